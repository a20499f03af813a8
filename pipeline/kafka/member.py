"""Membership of a consumer group whose offsets come from our own checkpoints."""

import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Protocol, Self

from confluent_kafka import Consumer, KafkaException, TopicPartition

from shiftwatch.pipeline.cores.offsets import Run, runs_of
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.pipeline.kafka.reader import Fetched, Place, Reader
from shiftwatch.pipeline.kafka.topic_facts import TopicFacts, topic_ids
from shiftwatch.topics.records.frames import source_name
from shiftwatch.wording import listed

_WAIT_S = 0.1
_IDS_EVERY_S = 3.0
_KEPT_UP_S = 2.0  # since a partition's end was last reached. No cleaner is so quick.
_GROUP_SETTINGS = {
    "partition.assignment.strategy": "cooperative-sticky",
    "session.timeout.ms": 6_000,  # the least that brokers allow by default
    "heartbeat.interval.ms": 500,
    "topic.metadata.refresh.interval.ms": 5_000,
    "fetch.wait.max.ms": 200,
    # So that a poll of a backlog is of one or two partitions. Each costs every stage a millisecond or so.
    "max.partition.fetch.bytes": 4 << 20,
}
_log = logging.getLogger(__name__)


class Owner(Protocol):
    """The agent, which holds the state of its partitions."""

    def take(self, places: list[Place]) -> None: ...
    def release(self, places: list[Place], lost: bool) -> None:
        """`lost` partitions may already have another owner."""

    def next_offset(self, place: Place) -> int: ...
    def identify(self, place: Place, topic_id: str) -> None:
        """Hear the id of the topic. If it was made anew, `next_offset` is then of the new one."""


class GroupMember:
    """Yields each partition's offsets in order, each once, whatever the group or the topic does."""

    def __init__(self, deployment: Deployment, stage: str, topics: Sequence[str], owner: Owner) -> None:
        self._deployment, self._owner = deployment, owner
        self._owned: set[Place] = set()
        self._paused: set[Place] = set()
        self._ended_s: dict[Place, float] = {}
        self._rebalanced = False
        self._facts = TopicFacts(deployment.admin, deployment.log)
        self._asker = ThreadPoolExecutor(1, "topic-ids")
        self._asked: Future[dict[str, str]] | None = None
        self._ask_s = time.monotonic() + _IDS_EVERY_S
        self._ids: dict[Place, str] = {}
        group = deployment.topics.group(stage)
        self._reader = Reader(deployment.connection, group, deployment.waiting, _GROUP_SETTINGS, member=True)
        self._consumer = self._reader.consumer
        self.subscribe(topics)

    def subscribe(self, topics: Sequence[str]) -> None:
        if not topics:
            self._consumer.unsubscribe()
            return
        self._consumer.subscribe(
            list(topics),
            on_assign=self._assigned,
            on_revoke=lambda _, places: self._revoked(places, lost=False),
            on_lost=lambda _, places: self._revoked(places, lost=True),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        """Leave at once, so that others take over. After a failure, no state is saved."""
        owned, self._owned = sorted(self._owned), set()
        try:
            if failure is None:
                self._owner.release(owned, lost=False)
        finally:
            self._asker.shutdown(wait=False, cancel_futures=True)
            self._consumer.close()

    def runs(
        self, at_most: int, linger_s: float = 0.0, wait_s: float = _WAIT_S
    ) -> Iterator[tuple[Place, Run]]:
        """Wait `wait_s` for one message, then `linger_s` for more. The owner must take each run in turn."""
        self._watch_ids()
        self._rebalanced = False
        for fetched in self._reader.poll(at_most, wait_s, linger_s):
            place = fetched.place
            if place not in self._owned:
                continue
            if self._rebalanced:
                self._seek(place)  # these may have been fetched for a state that has since been replaced
                continue
            if self._goes_back(fetched) and self._start_anew([place]):
                continue
            kept_up = time.monotonic() - self._ended_s.get(place, -_KEPT_UP_S) < _KEPT_UP_S
            facts = self._facts.of(place, self._reader, kept_up)
            for run in runs_of(self._owner.next_offset(place), fetched.messages, fetched.end, facts):
                yield place, run
            if fetched.end is not None:
                self._ended_s[place] = time.monotonic()

    def hold_back(self, places: set[Place]) -> None:
        """Pause these partitions, and resume all others."""
        if paused := places - self._paused:
            self._consumer.pause([TopicPartition(*place) for place in paused])
        if resumed := self._paused - places:
            self._consumer.resume([TopicPartition(*place) for place in resumed])
            for place in resumed:
                self._seek(place)
        self._paused = places

    def publish_offsets(self, places: Sequence[Place]) -> None:
        """For tools that watch a group's lag. We never read these offsets back."""
        with suppress(KafkaException):
            offsets = [TopicPartition(*place, self._owner.next_offset(place)) for place in places]
            self._consumer.commit(offsets=offsets, asynchronous=True)

    def _goes_back(self, fetched: Fetched) -> bool:
        offsets = [message.offset() or 0 for message in fetched.messages[:1] + fetched.messages[-1:]]
        offsets += [] if fetched.end is None else [fetched.end]
        return min(offsets) < self._owner.next_offset(fetched.place)

    def _watch_ids(self) -> None:
        """A topic that is made anew may pass our offset before we fetch again, so offsets alone miss it."""
        if self._asked is None and time.monotonic() >= self._ask_s:
            self._asked = self._asker.submit(topic_ids, self._facts.admin, {t for t, _ in self._owned})
        elif self._asked is not None and self._asked.done():
            asked, self._asked, self._ask_s = self._asked, None, time.monotonic() + _IDS_EVERY_S
            ids = asked.result()
            self._start_anew([p for p in self._owned if p[0] in ids and ids[p[0]] != self._ids.get(p)])

    def _start_anew(self, places: list[Place]) -> bool:
        """Returns whether any of their topics has another id than it had."""
        before = dict(self._ids)
        self._identify(places)
        changed = [place for place in places if self._ids.get(place) != before.get(place)]
        for place in changed:
            self._seek(place)
        return bool(changed)

    def _identify(self, places: list[Place]) -> None:
        ids = topic_ids(self._facts.admin, (topic for topic, _ in places))
        for place in places:
            if place[0] in ids:
                self._ids[place] = ids[place[0]]
                self._owner.identify(place, ids[place[0]])

    def _seek(self, place: Place) -> None:
        position = TopicPartition(*place, self._owner.next_offset(place))
        self._ended_s.pop(place, None)
        self._deployment.waiting.retry(lambda: self._consumer.seek(position), f"seek in {place[0]}")

    def _assigned(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        places = [(one.topic, one.partition) for one in assigned]
        if places:
            self._rebalanced = True
            self._owner.take(places)
            self._owned.update(places)
            self._reader.topics.update(topic for topic, _ in places)
            self._identify(places)
            _log.info("Took %s.", _listed(places))
        consumer.incremental_assign(
            [TopicPartition(*place, self._owner.next_offset(place)) for place in places]
        )

    def _revoked(self, revoked: list[TopicPartition], lost: bool) -> None:
        places = sorted(self._owned & {(one.topic, one.partition) for one in revoked})
        if not places:
            return
        self._rebalanced = True
        if paused := self._paused.intersection(places):
            self._consumer.resume([TopicPartition(*place) for place in paused])
        self._owner.release(places, lost)
        self._owned.difference_update(places)
        self._paused -= paused
        for place in places:
            self._ended_s.pop(place, None)
            self._ids.pop(place, None)
        _log.info("%s %s.", "Lost" if lost else "Handed over", _listed(places))


def _listed(places: list[Place]) -> str:
    return listed([source_name(*place) for place in places], 12)
