"""The ingest agent: a consumer group over the plant's topics, around an `IngestCore`."""

import logging
import threading
import time
from contextlib import closing, suppress
from functools import lru_cache, partial

from confluent_kafka import KafkaException

from shiftwatch.compiler.signs_of_life import while_compiling
from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.agents.reading_warnings import ReadingWarnings
from shiftwatch.pipeline.cores.ingestion import IngestCore
from shiftwatch.pipeline.cores.offsets import Run
from shiftwatch.pipeline.cores.partitioner import SensorPartitioner
from shiftwatch.pipeline.cores.source import SourceCore, start_at
from shiftwatch.pipeline.cores.stages import Stages, read_source_checkpoint
from shiftwatch.pipeline.kafka.deployment import WORKER, Deployment, now_ms
from shiftwatch.pipeline.kafka.follower import Follower
from shiftwatch.pipeline.kafka.holds import wait_out_holds
from shiftwatch.pipeline.kafka.member import GroupMember
from shiftwatch.pipeline.kafka.reader import Place
from shiftwatch.pipeline.kafka.sparkplug_births import BirthSearch
from shiftwatch.pipeline.kafka.subscription import Subscription
from shiftwatch.pipeline.kafka.topic_facts import topic_ids
from shiftwatch.topics.formats.schemas.registry import RegistryUnavailableError
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.source_decoder import SourceDecoder
from shiftwatch.topics.formats.sparkplug.births import BirthsUnreadError
from shiftwatch.topics.formats.table import decoder_for
from shiftwatch.topics.records.frames import source_name
from shiftwatch.topics.records.heartbeats import Origin, Progress, SourceProgress

_MESSAGES_AT_ONCE = 50_000
_WAIT_S, _LINGER_S = 0.1, 0.01
# A frame costs every stage far more than a reading does, and each turn sends one to every partition. So with
# many partitions and short ticks, a turn gathers several ticks.
_FRAMES_PER_S, _LONGEST_TURN_S = 250, 0.25
_TEND_EVERY_S = 0.1
_SOURCES_SAVED_PER_S = 200
_BIRTHS_EVERY_S = 10.0  # between saves of the search, and between words on it
_BIRTHS_BYTES_PER_S = 50_000
_log = logging.getLogger(__name__)


class IngestAgent:
    def __init__(
        self,
        deployment: Deployment,
        subscription: Subscription,
        formats: FormatSettings,
        from_beginning: bool,
    ) -> None:
        self.deployment = deployment
        self.alive_s = time.monotonic()  # when the loop last turned
        decoder_for(formats, "")  # a fault in the settings shows now, not at the first message
        self._formats, self._subscription = formats, subscription
        self._follower = Follower(deployment)
        subscription.check(self._follower.partition_counts, deployment.connection.bootstrap)
        self._stages = Stages(deployment.topics, deployment.plan.partitions, deployment.writer)
        self._partitioner = lru_cache(maxsize=3)(
            lambda model, partitions: SensorPartitioner(deployment.model(model), partitions)
        )
        self._core = IngestCore(self._stages, deployment.plan, self._follower.progress)
        self._core.topics = subscription.among(self._follower.partition_counts)
        self._save_s, self._taken = 0.0, False
        self._warnings = ReadingWarnings()
        self._births = BirthSearch(
            deployment.connection,
            deployment.topics,
            deployment.waiting,
            formats,
            lambda: [(topic, p) for topic, count in self._core.topics.items() for p in range(count)],
            self._follower.progress,
        )
        self._decoders: dict[Place, SourceDecoder] = {}
        self._held: dict[Place, Run] = {}  # runs that wait for a birth, while their partitions are paused
        self._ahead = set[Place]()
        self._births_save_s = self._births_said_s = 0.0
        self._note_origins(from_beginning)

    def heartbeats(self) -> list[Progress]:
        """The latest of each source that we read. Safe to call from another thread."""
        return [source.beat for source in list(self._core.sources.values()) if source.beat]

    def run(self, stop: threading.Event) -> None:
        if not self._core.topics:
            _log.warning("No topic matches yet. Waiting for one.")
        member = GroupMember(self.deployment, "ingest", list(self._core.topics), self)
        turn_s, read_s = min(self.deployment.plan.partitions / _FRAMES_PER_S, _LONGEST_TURN_S), 0.0
        with closing(self._follower), closing(self._births), member, while_compiling(self._beat_again):
            while not stop.is_set():
                self._births.expire()
                held = bool(self._held)
                linger_s = _LINGER_S if held else max(_LINGER_S, read_s + turn_s - time.monotonic())
                for place, run in member.runs(_MESSAGES_AT_ONCE, linger_s, 0.0 if held else _WAIT_S):
                    read_s = time.monotonic()
                    if place not in self._held and not self._read_when_possible(place, run, stop):
                        break
                if held or self._held:
                    self._look_for_births(member, stop)
                self._stages.send_frames()
                if self._taken or time.monotonic() - self.alive_s >= _TEND_EVERY_S:
                    self._tend(member, stop)
                    self.alive_s, self._taken = time.monotonic(), False

    def take(self, places: list[Place]) -> None:
        self._follower.catch_up()
        for topic, partition in places:
            beat = self._follower.progress.get(f"source {source_name(topic, partition)}")
            saved = beat if isinstance(beat, SourceProgress) else None
            self._core.take(self._recover(topic, partition, saved), saved, _now_us())
        # Before any mark, so that no tick closes without a source that another worker reads.
        self._core.list_sources(_now_us())
        self._taken = True

    def release(self, places: list[Place], lost: bool) -> None:
        if not lost:
            self._core.save(places, "", _now_us(), self.deployment.report)
            self._save_births()
            self.deployment.writer.flush()
        for place in places:
            del self._core.sources[place], self._decoders[place]
            self._held.pop(place, None)
            self._ahead.discard(place)

    def next_offset(self, place: Place) -> int:
        return self._core.sources[place].core.state.offset

    def identify(self, place: Place, topic_id: str) -> None:
        if self._core.sources[place].core.state.topic_id not in ("", topic_id):
            self._decoders[place].unread_before = 0
            self._held.pop(place, None)
        self._core.identify(place, topic_id)

    def _recover(self, topic: str, partition: int, saved: SourceProgress | None) -> SourceCore:
        decoder, origin = decoder_for(self._formats, topic), self._follower.progress.get(f"origin {topic}")
        if saved is not None:
            state = read_source_checkpoint(saved.checkpoint)
        elif isinstance(origin, Origin) and partition in origin.offsets:
            state = start_at(origin.offsets[partition], origin.topic_id)
            decoder.unread_before = state.offset
        else:
            state = start_at(self.deployment.log.ends(topic, partition)[0])
        self._decoders[topic, partition] = self._births.serve(decoder, (topic, partition))
        core = SourceCore(topic, partition, decoder, self._partitioner, state)
        core.observer = partial(self._warnings.survey.trace, decoder)
        return core

    def _note_origins(self, from_beginning: bool) -> None:
        """Fix where topics that are new to the deployment start, so that no rebalance skips anything."""
        new = {t: n for t, n in self._core.topics.items() if f"origin {t}" not in self._follower.progress}
        places = [] if from_beginning else [(topic, p) for topic, count in new.items() for p in range(count)]
        ends, ids = self.deployment.end_offsets(places), topic_ids(self.deployment.admin, new)
        for topic, count in new.items():
            offsets, topic_id = {p: ends[topic, p] for p in range(count) if places}, ids.get(topic, "")
            self.deployment.report(
                Origin(worker=WORKER, written_ms=now_ms(), topic=topic, offsets=offsets, topic_id=topic_id)
            )
        self.deployment.writer.flush()

    def _read_when_possible(self, place: Place, run: Run, stop: threading.Event) -> bool:
        """A message is not malformed because its schema is out of reach. Meanwhile we count as stalled."""
        while True:
            try:
                self._core.read(place, run, _now_us())
                return True
            except BirthsUnreadError:
                self._held[place] = run
                return True
            except RegistryUnavailableError as outage:
                _log.warning("%s Still trying.", outage)
                if stop.wait(1.0):
                    return False

    def _look_for_births(self, member: GroupMember, stop: threading.Event) -> None:
        """One step for the run that has waited longest, so that the loop goes on turning."""
        if place := next(iter(self._held), None):
            member.hold_back(self._ahead | self._held.keys())  # resuming it will seek to where it then stands
            if time.monotonic() >= self._births_said_s:
                self._births_said_s = time.monotonic() + _BIRTHS_EVERY_S
                _log.info(
                    "Searching earlier messages for a Sparkplug birth that %s needs.", source_name(*place)
                )
            self._births.step_back(self._decoders[place], place)
            self._read_when_possible(place, self._held.pop(place), stop)
        member.hold_back(self._ahead | self._held.keys())

    def _save_births(self) -> None:
        size = 0
        for found in self._births.unsaved():
            self.deployment.report(found)
            size += len(found.births)
        if size:
            self._births_save_s = time.monotonic() + max(_BIRTHS_EVERY_S, size / _BIRTHS_BYTES_PER_S)

    def _tend(self, member: GroupMember, stop: threading.Event) -> None:
        core = self._core
        if self._taken:
            # Either whoever wants a hold sees that we read these sources, or we see the hold.
            self._save()
            self.deployment.writer.flush()
            self._follower.catch_up()
        self._follower.poll()
        wait_out_holds(self.deployment, self._follower, self._save, stop)
        if (latest := self.deployment.plan.epochs[-1]) != core.plan.epochs[-1]:
            _log.info("Model %s is to take over.", latest.model)
        core.plan, core.actions_heard = self.deployment.plan, len(self._follower.actions)
        self._stages.follow(core.plan)
        if time.monotonic() >= self._save_s:
            self._update_roster(member)
            core.review(_now_us(), self._ends)
            self._warnings.review(
                [source.core for source in core.sources.values()],
                self._partitioner(core.plan.epochs[-1].model, core.plan.partitions).model,
                self._follower.progress.values(),
            )
            self._save()
            if time.monotonic() >= self._births_save_s:
                self._save_births()
            member.publish_offsets(list(core.sources))
            longest_s = core.plan.timing.give_up_after_us / SECOND_US / 6
            self._save_s = time.monotonic() + max(
                1.0, min(longest_s, len(core.sources) / _SOURCES_SAVED_PER_S)
            )
        self._ahead = core.too_far_ahead()
        member.hold_back(self._ahead | self._held.keys())

    def _update_roster(self, member: GroupMember) -> None:
        topics = self._subscription.among(self._follower.partition_counts)
        if topics.keys() != self._core.topics.keys():
            member.subscribe(list(topics))
        self._core.topics = topics
        self._core.list_sources(_now_us())

    def _ends(self, places: list[Place]) -> dict[Place, int]:
        with suppress(KafkaException):
            return self.deployment.list_end_offsets(places)
        return {}  # with no word from the broker, nobody is taken for idle

    def _beat_again(self) -> None:
        self.alive_s = time.monotonic()
        self.deployment.report_again(self.heartbeats())

    def _save(self, holds: tuple[str, ...] = ()) -> None:
        def report(beat: SourceProgress) -> None:
            self.deployment.report(self._warnings.added_to(beat))

        self._core.save(list(self._core.sources), WORKER, _now_us(), report, holds)


def _now_us() -> int:
    return time.time_ns() // 1_000
