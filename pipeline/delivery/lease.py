"""Which replica sends to a receiver. No I/O, no clock.

It is the one that wrote the latest record of the receiver's progress, which all read in one order.
Another claims the job by writing one. Two may overlap for a moment, which costs a repeat and no more.
"""

from shiftwatch.topics.records.heartbeats import DeliveryProgress

_RENEW_S = 1.5
_LAPSE_S = 6.0
_TURN_S = 60.0  # for which a sender may fail, before a replica with a better network gets a try
_UNANSWERED_S = 60.0


class Lease:
    def __init__(self, worker: str) -> None:
        self.latest: DeliveryProgress | None = None
        self._worker = worker
        self._heard_s = self._well_s = 0.0
        self._wrote_s: float | None = None
        self._unanswered = False

    @property
    def held(self) -> bool:
        """It stays held through an outage of Kafka, so that what is firing goes on firing."""
        return self.latest is not None and self.latest.worker == self._worker

    def hear(self, record: DeliveryProgress | None, now_s: float) -> None:
        if record is None or record == self.latest:
            return
        earlier, self.latest = self.latest, record
        self._heard_s, self._unanswered = now_s, False
        if earlier is None or earlier.worker != record.worker or record.reading or not record.failing:
            self._well_s = now_s

    def should_write(self, changed: bool, now_s: float) -> bool:
        since_s = _UNANSWERED_S if self._wrote_s is None else now_s - self._wrote_s
        if self._unanswered and since_s < _UNANSWERED_S:
            return False  # so that records do not pile up while Kafka is away
        if self.held:
            return changed or since_s >= _RENEW_S
        if self.latest is None or not self.latest.worker:
            return True
        return now_s - self._heard_s >= _LAPSE_S or now_s - self._well_s >= _TURN_S

    def wrote(self, now_s: float) -> None:
        self._wrote_s, self._unanswered = now_s, True
