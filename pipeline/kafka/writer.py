"""Writing to our topics: in order, once, and never dropping a record."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from confluent_kafka import KafkaError, KafkaException, Message

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.pipeline.kafka.waiting import Waiting, check_error
from shiftwatch.topics.client.connection import Connection
from shiftwatch.topics.names import PROGRESS_MESSAGE_BYTES

_NEW_PARTITION_S = 10.0
_SETTINGS = {
    "enable.idempotence": True,
    "enable.gapless.guarantee": True,
    "acks": "all",
    "message.timeout.ms": 0,  # a record that timed out would leave a hole, so it waits for the broker
    "linger.ms": 1,
    "compression.type": "lz4",
    "message.max.bytes": PROGRESS_MESSAGE_BYTES,
    "batch.size": 900_000,
    "queue.buffering.max.kbytes": 16_384,
    "socket.nagle.disable": True,
    "reconnect.backoff.max.ms": 1_000,
}


class Writer:
    def __init__(self, connection: Connection, waiting: Waiting) -> None:
        self._producer = connection.producer(_SETTINGS)
        self._waiting = waiting
        self._failure: tuple[KafkaError, str] | None = None
        self._partitions: dict[str, int] = {}  # by topic, as many as the producer is known to know

    def send(
        self,
        topic: str,
        partition: int,
        value: bytes | None,
        key: bytes | None = None,
        on_offset: Callable[[int], None] | None = None,
    ) -> None:
        """Queue a record. While the queue is full this waits, which slows the caller to the broker's pace."""

        def delivered(error: KafkaError | None, message: Message) -> None:
            if error is not None:
                self._failure = self._failure or (error, topic)
            elif on_offset is not None:
                on_offset(message.offset() or 0)

        since_s = time.monotonic()
        if partition >= self._partitions.get(topic, 1):
            self._find(topic, partition)
        with self._checked(topic):
            while True:
                try:
                    self._producer.produce(topic, value, key, partition, on_delivery=delivered)
                    break
                except BufferError:
                    self._producer.poll(0.05)
                    self._waiting.check(since_s, f"write to {topic}")
            self._producer.poll(0)

    def flush(self) -> None:
        since_s, left = time.monotonic(), len(self._producer)
        with self._checked("our topics"):
            while (still := self._producer.flush(0.5)) and self._failure is None:
                if still < left:
                    since_s, left = time.monotonic(), still
                self._waiting.check(since_s, "write")

    def _find(self, topic: str, partition: int) -> None:
        """The producer refuses a partition that was added after it last asked, and a broker may hear late."""
        until_s = time.monotonic() + _NEW_PARTITION_S
        while True:
            found = self._waiting.retry(lambda: self._producer.list_topics(topic, 3), f"write to {topic}")
            self._partitions[topic] = max(len(found.topics[topic].partitions), 1)
            if partition < self._partitions[topic] or found.topics[topic].error or time.monotonic() > until_s:
                return
            time.sleep(0.1)

    @contextmanager
    def _checked(self, topic: str) -> Iterator[None]:
        try:
            yield
            if self._failure is not None:
                self._producer.poll(0)  # raises the cause, if this record merely fell with another
        except KafkaException as failure:
            self._failure = failure.args[0], topic
            try:
                self._producer.poll(0)  # `produce` says only "Fatal error", and this raises the cause
            except KafkaException as cause:
                self._failure = cause.args[0], topic
        if self._failure is not None:
            error, topic = self._failure
            check_error(error, f"write to {topic}")
            raise ShiftwatchError(
                f"Kafka did not take a record for {topic}: {error.str()}. No checkpoint covers it, so "
                "nothing is lost. Check that the topic exists with the settings that `deploy` gave it, and "
                "start again."
            )
