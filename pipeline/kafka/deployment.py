"""A deployment as a command or an agent holds it: its topics, its plan and its models."""

import os
import socket
import threading
import time
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Self

import msgspec
from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.detectors.model.model import Model
from shiftwatch.pipeline.kafka.blobs import read_blob
from shiftwatch.pipeline.kafka.log import Log
from shiftwatch.pipeline.kafka.waiting import Waiting
from shiftwatch.pipeline.kafka.writer import Writer
from shiftwatch.pipeline.runtime.mapped_arrays import read_mapped
from shiftwatch.topics.client.connection import Connection
from shiftwatch.topics.names import Topics
from shiftwatch.topics.records.actions import ACTION, Action
from shiftwatch.topics.records.heartbeats import PROGRESS, Progress
from shiftwatch.topics.records.plan import PLAN, PLAN_KEY, Plan

WORKER = f"{socket.gethostname()}:{os.getpid()}"


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class Deployment:
    """With `stop`, it waits out any outage until that is set. Without, it gives up after a few seconds.

    `writer` may be used from any thread. Whatever reads (`log`, `model`, `read_…`) needs one at a time.
    """

    def __init__(self, connection: Connection, name: str, stop: threading.Event | None = None) -> None:
        self.topics = Topics(name)
        connection.check()
        self.connection = connection
        self.waiting = Waiting(connection.bootstrap, stop)
        self.log = Log(connection, self.topics.group("reader"), self.waiting)
        self.model = lru_cache(maxsize=3)(self._read_model)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.log.close()

    @cached_property
    def admin(self) -> AdminClient:
        return self.connection.admin()

    @cached_property
    def writer(self) -> Writer:
        return Writer(self.connection, self.waiting)

    @cached_property
    def plan(self) -> Plan:
        """The plan as first read. A `Follower` keeps it current."""
        plan = self.read_plan()
        if plan is None:
            known = sorted(
                t.removesuffix(".checkpoints") for t in self.partition_counts() if t.endswith(".checkpoints")
            )
            others = f", or pass --name with one of: {', '.join(known[:10])}" if known else ""
            raise InputError(
                f"There is no deployment named {self.topics.name!r} on {self.connection.bootstrap}. "
                f"Create it with `shiftwatch run --topic TOPIC` or `shiftwatch deploy MODEL`{others}."
            )
        return plan

    def partition_counts(self) -> dict[str, int]:
        """Of every topic that we may see."""
        return self.waiting.retry(self.list_partition_counts, "list topics")

    def list_partition_counts(self) -> dict[str, int]:
        """One attempt at `partition_counts`."""
        metadata = self.admin.list_topics(timeout=3)
        gone = KafkaError.UNKNOWN_TOPIC_OR_PART
        found = metadata.topics.items()
        return {name: len(t.partitions) for name, t in found if t.error is None or t.error.code() != gone}

    def check_layout(self, counts: dict[str, int]) -> None:
        for topic, layout in self.topics.layout(self.plan.first_partitions).items():  # `counts` may be older
            if topic not in counts:
                raise ShiftwatchError(
                    f"Topic {topic} no longer exists. If the deployment is still wanted, run `shiftwatch "
                    "undeploy` to remove the rest, then `shiftwatch deploy`."
                )
            if counts[topic] < layout.partitions:
                raise ShiftwatchError(
                    f"Topic {topic} has {counts[topic]} partitions, but was deployed with "
                    f"{layout.partitions}, so it has been made anew. Run `shiftwatch undeploy` to remove the "
                    "rest, then `shiftwatch deploy`."
                )

    def end_offsets(self, places: list[tuple[str, int]], work_s: float = 0.0) -> dict[tuple[str, int], int]:
        """The offset after the last record of each partition."""

        def attempt() -> dict[tuple[str, int], int]:
            self.list_partition_counts()  # or the client may go by a leader, or an absence, that it remembers
            return self.list_end_offsets(places)

        return self.waiting.retry(attempt, "find the ends of topics", work_s)

    def list_end_offsets(self, places: list[tuple[str, int]]) -> dict[tuple[str, int], int]:
        """One attempt at `end_offsets`, in one round trip."""
        if not places:
            return {}
        wanted = {TopicPartition(*place): OffsetSpec.latest() for place in places}
        answers = self.admin.list_offsets(
            wanted, isolation_level=IsolationLevel.READ_COMMITTED, request_timeout=3
        )
        ends = {(place.topic, place.partition): answer.result().offset for place, answer in answers.items()}
        if min(ends.values()) < 0:  # how the client reports a leader that has not answered
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return ends

    def read_plan(self) -> Plan | None:
        if self.topics.models not in self.partition_counts():
            return None
        entry = self.log.last(self.topics.models, 0, PLAN_KEY)
        return None if entry is None else PLAN.decode(entry.value)

    def read_progress(self) -> dict[str, Progress]:
        _ = self.plan  # says so if there is no such deployment
        progress: dict[str, Progress] = {}
        self.update_progress(progress, 0)
        return progress

    def update_progress(self, progress: dict[str, Progress], offset: int) -> int:
        """Take in the heartbeats from an offset on, and return the next offset."""
        topic = self.topics.progress
        for key, entry in {entry.key: entry for entry in self.log.read(topic, 0, offset)}.items():
            offset = max(offset, entry.offset + 1)
            if entry.value is None:
                progress.pop((key or b"").decode(errors="replace"), None)
            elif record := PROGRESS.decode_or_skip(entry.value, topic, entry.offset):
                progress[record.key] = record
        return offset

    def read_actions(self) -> list[Action]:
        topic = self.topics.actions
        actions = (ACTION.decode_or_skip(entry.value, topic, entry.offset) for entry in self.log.read(topic))
        return [action for action in actions if action]

    def complete_trail(self) -> None:
        """Copy the plan's latest change to the actions' topic, if its command died before it could."""
        for action in self.plan.unrecorded(self.read_actions()):
            self.record(action)

    def record(self, action: Action) -> None:
        self.writer.send(self.topics.actions, 0, ACTION.encode(action))
        self.writer.flush()

    def report(self, progress: Progress) -> None:
        self.writer.send(self.topics.progress, 0, PROGRESS.encode(progress), progress.key.encode())

    def report_again(self, beats: Iterable[Progress]) -> None:
        """Say that their worker lives, though it has got no further."""
        for beat in beats:
            self.report(msgspec.structs.replace(beat, written_ms=now_ms()))

    def _read_model(self, model_id: str) -> Model:
        return read_mapped(lambda: self.model_file(model_id), f"Model {model_id} on {self.topics.models}")

    def model_file(self, model_id: str) -> bytearray:
        blob = self.plan.models.get(model_id) or (self.read_plan() or self.plan).models.get(model_id)
        if blob is None:
            raise ShiftwatchError(
                f"Model {model_id} was replaced so often that {self.topics.models} no longer has it, yet "
                "unread records need it. Deploy under a new --name."
            )
        return read_blob(self.log, self.topics.models, 0, blob)
