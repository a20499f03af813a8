"""The checkpoints of one partition, or of the global agent."""

import time

from shiftwatch.pipeline.kafka.blobs import delete_blob, read_blob, write_blob
from shiftwatch.pipeline.kafka.deployment import Deployment, now_ms
from shiftwatch.topics.names import MESSAGE_BYTES
from shiftwatch.topics.records.checkpoints import CHECKPOINT_KEY, HEAD, Head
from shiftwatch.topics.records.plan import Blob

_EVERY_S = 2.0
_PARTITIONS_PER_S, _MOST_SHARED_S = 8, 10.0
_BYTES_PER_S = 2_000_000  # large checkpoints come less often, to spare the worker and the broker


class Checkpoints:
    def __init__(self, deployment: Deployment, partition: int | None) -> None:
        """None is the global agent. Its place is between those of the first partitions and added ones."""
        self.written_ms, first = 0, deployment.plan.first_partitions
        self._deployment = deployment
        self._partition = first if partition is None else partition + (partition >= first)
        self._topic = deployment.topics.checkpoints
        self._blob: Blob | None = None
        self._written_s, self._size = time.monotonic(), 0

    def is_due(self, partitions: int = 1) -> bool:
        """`partitions` is how many the worker has. With many, each waits longer."""
        shared_s = min(partitions / _PARTITIONS_PER_S, _MOST_SHARED_S)
        return time.monotonic() - self._written_s >= max(_EVERY_S, shared_s, self._size / _BYTES_PER_S)

    def read(self) -> bytes | bytearray | None:
        log = self._deployment.log
        entry = log.last(self._topic, self._partition, CHECKPOINT_KEY)
        if entry is None:
            return None
        head = HEAD.decode(entry.value)
        self.written_ms = head.written_ms
        if not isinstance(head.content, Blob):
            return head.content
        self._blob = head.content
        return read_blob(log, self._topic, self._partition, head.content)

    def write(self, data: bytearray) -> None:
        writer, place = self._deployment.writer, (self._topic, self._partition)
        blob = write_blob(writer, *place, data) if len(data) > MESSAGE_BYTES else None
        self.written_ms = now_ms()
        writer.send(*place, bytes(HEAD.encode(Head(self.written_ms, blob or bytes(data)))), CHECKPOINT_KEY)
        if self._blob is not None:
            delete_blob(writer, *place, self._blob)  # in the same partition, so never before the new head
        self._blob = blob
        self._written_s, self._size = time.monotonic(), len(data)
