"""One replica's part in delivery to one receiver: when it sends, and what it stores. No I/O, no clock.

1. A stored record and the alarms topic together hold all that the receiver has yet to be told.
2. A replica that gets the lease starts from the record that gave it the lease, as a new process would.
3. A replica that loses the lease keeps nothing.

So it does no harm if records come out of order, or if two replicas send for a moment: that costs repeats.
"""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from shiftwatch.pipeline.delivery.freshness import FreshnessFilter
from shiftwatch.pipeline.delivery.lease import Lease
from shiftwatch.pipeline.delivery.queue import DeliveryQueue
from shiftwatch.pipeline.delivery.sender import Failure, Request, Sender
from shiftwatch.topics.records.heartbeats import DeliveryProgress

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 30.0


@dataclass
class Tenure:
    """What a replica has while it holds the lease. The shell fills the queue, from `queue.first` on."""

    queue: DeliveryQueue
    sender: Sender
    reading: bool = True
    pause_s: float = 0.0
    retry_s: float = 0.0


class Replica:
    def __init__(self, worker: str, sender_of: Callable[[DeliveryQueue], Sender]) -> None:
        self.tenure: Tenure | None = None
        self.failing = False
        self._worker, self._sender_of, self._lease = worker, sender_of, Lease(worker)
        self._asking: Tenure | None = None

    def tend(self, stored: DeliveryProgress | None, now_s: float) -> DeliveryProgress | None:
        """Hear the latest record. Returns the one to store, if it is time for one."""
        self._lease.hear(stored, now_s)
        if (latest := self._lease.latest) is None:
            return None
        if not self._lease.held:
            self.tenure, self.failing = None, latest.failing
        elif self.tenure is None:
            queue = DeliveryQueue(latest.offset, latest.told, latest.memo, latest.ended)
            self.tenure, self.failing = Tenure(queue, self._sender_of(queue)), self.failing or latest.failing
        record = self._record(latest)
        if not self._lease.should_write(record != latest, now_s):
            return None
        self._lease.wrote(now_s)
        return replace(record, told=dict(record.told), ended=dict(record.ended))

    def let_go(self) -> DeliveryProgress | None:
        """The record that lets another replica take over at once."""
        latest = self._lease.latest
        return replace(self._record(latest), worker="") if latest and self._lease.held else None

    def request(self, freshness: FreshnessFilter, now_s: float) -> Request | None:
        if (tenure := self.tenure) is None:
            return None
        tenure.reading = not tenure.queue.catch_up()
        if tenure.reading or now_s < tenure.retry_s:
            return None
        self._asking, request = tenure, tenure.sender.request(freshness)
        if request is None and tenure.queue.read_all:
            self.failing = False  # what failed was given up, and the next alarm may be weeks away
        return request

    def answered(self, failure: Failure | None, now_s: float, now_ms: int) -> bool:
        """Hear how the latest request went. Returns whether its alarm is given up."""
        if (tenure := self.tenure) is None or tenure is not self._asking:
            return False
        self.failing = failure is not None
        if failure is None:
            tenure.sender.accepted(now_ms)
            tenure.pause_s = 0.0
            return False
        given_up = failure.status is not None and tenure.sender.declined(failure.status)
        tenure.pause_s = 0.0 if given_up else min(_LONGEST_RETRY_S, 2 * tenure.pause_s or _FIRST_RETRY_S)
        tenure.retry_s = now_s + max(tenure.pause_s, failure.retry_after_s)
        return given_up

    def _record(self, latest: DeliveryProgress) -> DeliveryProgress:
        record = replace(latest, worker=self._worker, failing=self.failing)
        if self.tenure is None:
            return record
        queue, reading = self.tenure.queue, self.tenure.reading
        return replace(
            record,
            offset=queue.offset,
            told=queue.told,
            ended=queue.ended,
            memo=queue.checkpoint,
            reading=reading,
        )
