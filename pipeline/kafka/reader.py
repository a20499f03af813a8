"""The one loop that takes messages from a consumer. Every reader of ours is built on it."""

import logging
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from types import MappingProxyType
from typing import Any, TypeAlias

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from shiftwatch.pipeline.kafka.waiting import Waiting, check_error
from shiftwatch.topics.client.connection import Connection

Place: TypeAlias = tuple[str, int]  # a topic and a partition
READER_SETTINGS = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    # Whoever needs every offset accounts for a jump, and announces it.
    "auto.offset.reset": "earliest",
    "fetch.queue.backoff.ms": 10,
    "queued.max.messages.kbytes": 16_384,
    "fetch.max.bytes": 8 << 20,
    "socket.nagle.disable": True,
    "reconnect.backoff.max.ms": 1_000,
    "fetch.error.backoff.ms": 100,
}
_MESSAGES_A_CALL = 500
_BYTES_A_POLL = 4 << 20  # if all messages are of the size of the first
_log = logging.getLogger(__name__)


@dataclass
class Fetched:
    """What one poll brought from one partition."""

    place: Place
    messages: list[Message] = field(default_factory=list)
    end: int | None = None  # the partition's end, if these messages lead up to it


class Reader:
    """For one thread at a time. The client always wants a group, even where it joins none."""

    def __init__(
        self,
        connection: Connection,
        group: str,
        waiting: Waiting,
        settings: Mapping[str, Any] = MappingProxyType({}),
        member: bool = False,
        needs_group: bool = True,
    ) -> None:
        self.consumer = connection.consumer({**READER_SETTINGS, "group.id": group, **settings})
        self._waiting, self._member, self._needs_group = waiting, member, needs_group
        self._complaint = ""
        self.topics = set[str]()  # all that it has ever been assigned

    def close(self) -> None:
        self.consumer.close()

    def assign(self, offsets: Mapping[Place, int]) -> None:
        self.topics.update(topic for topic, _ in offsets)
        self.consumer.assign([TopicPartition(*place, offset) for place, offset in offsets.items()])

    def poll(self, at_most: int, wait_s: float = 0.0, linger_s: float = 0.0) -> list[Fetched]:
        """Wait up to `wait_s` for one message, then `linger_s` for more."""
        first = self.consumer.poll(wait_s)
        if first is None:
            return []
        fetched: dict[Place, Fetched] = {}
        for messages in self._following(first, at_most, linger_s):
            for place, run in self._by_place(messages):
                self._take(fetched.setdefault(place, Fetched(place)), run)
        return [one for one in fetched.values() if one.messages or one.end is not None]

    def read(
        self, ranges: Mapping[Place, range], at_most: int, linger_s: float = 0.0
    ) -> Generator[Fetched, None, None]:
        """The messages at these offsets. The last of each partition has its `end` set.

        That is the range's stop, or less if the partition itself now ends sooner.
        """
        unread = {place: offsets for place, offsets in ranges.items() if offsets}
        self.assign({place: offsets.start for place, offsets in unread.items()})
        try:
            since_s = time.monotonic()
            while unread:
                for fetched in self.poll(at_most, 0.5, linger_s):
                    if (offsets := unread.get(fetched.place)) is None:
                        continue
                    if fetched.messages and (fetched.messages[-1].offset() or 0) + 1 >= offsets.stop:
                        kept = [m for m in fetched.messages if (m.offset() or 0) < offsets.stop]
                        fetched.messages, fetched.end = kept, offsets.stop
                    if fetched.end is not None:
                        fetched.end = min(fetched.end, offsets.stop)
                        del unread[fetched.place]
                        if unread:
                            self.consumer.pause([TopicPartition(*fetched.place)])
                    yield fetched
                    since_s = time.monotonic()
                if unread:
                    self._waiting.check(since_s, f"read {min(unread)[0]}", self._complaint)
        finally:
            if len(ranges) > 1:  # a pause outlasts the assignment
                self.consumer.resume(self.consumer.assignment())
            self.consumer.unassign()

    def ends(self, place: Place) -> tuple[int, int]:
        """The first offset, and the one after the last."""

        def attempt() -> tuple[int, int]:
            try:
                return self.consumer.get_watermark_offsets(TopicPartition(*place), timeout=3)
            except KafkaException:
                # The client would go on asking a dead leader until its metadata expired, minutes later.
                self.consumer.list_topics(place[0], timeout=3)
                raise

        return self._waiting.retry(attempt, f"read {place[0]}")

    def ends_as_fetched(self, place: Place) -> tuple[int, int]:
        """As `ends`, by the broker's latest answer to a fetch. Negative before the first."""
        return self.consumer.get_watermark_offsets(TopicPartition(*place), cached=True)

    def _following(self, first: Message, at_most: int, linger_s: float) -> Iterator[list[Message]]:
        """The first and those after it, so few at a time that they are still in the processor's cache."""
        yield [first]
        left, until_s = min(at_most - 1, _BYTES_A_POLL // (len(first) + 1)), time.monotonic() + linger_s
        while left > 0:
            wanted = min(left, _MESSAGES_A_CALL)
            messages = self.consumer.consume(wanted, max(0.0, until_s - time.monotonic()))
            yield messages
            left = left - wanted if len(messages) == wanted else 0

    def _by_place(self, messages: list[Message]) -> Iterator[tuple[Place, list[Message]]]:
        """Messages come in long runs of one partition, and each look at one costs a tenth of decoding it."""
        partitions = list(map(Message.partition, messages)) if len(self.topics) == 1 else []
        if partitions and partitions.count(partitions[0]) == len(partitions):
            yield (min(self.topics), partitions[0] or 0), messages
            return
        for topic, of_topic in groupby(messages, Message.topic):
            for partition, of_partition in groupby(of_topic, Message.partition):
                yield (topic or "", partition or 0), list(of_partition)

    def _take(self, fetched: Fetched, messages: Sequence[Message]) -> None:
        if not any(map(Message.error, messages)):
            fetched.messages += messages
            fetched.end = None
            return
        for message in messages:
            if (error := message.error()) is None:
                fetched.messages.append(message)
                fetched.end = None
            elif error.code() == KafkaError._PARTITION_EOF:
                fetched.end = message.offset() or 0
            elif self._needs_group or error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
                check_error(error, f"read {message.topic() or 'as a group'}")
                self._complaint = f" ({error.str()})"
                _log.log(logging.WARNING if self._member else logging.DEBUG, "Kafka: %s", error.str())
