"""A webhook gets each alarm in turn, as the JSON of the alarms topic with a few fields more."""

from urllib.parse import quote

import msgspec

from shiftwatch.detectors.incidents.alarms import PAGES
from shiftwatch.pipeline.delivery.freshness import FreshnessFilter
from shiftwatch.pipeline.delivery.queue import DeliveryQueue, Notification
from shiftwatch.pipeline.delivery.sender import Request
from shiftwatch.pipeline.delivery.wording import DeploymentInfo, summary

# These say that the request is at fault. Sending it for ever would keep all later alarms back.
_HOPELESS = (400, 409, 413, 415, 422)
_TRIES_WHEN_HOPELESS = 3


class Webhook:
    def __init__(self, queue: DeliveryQueue, info: DeploymentInfo) -> None:
        self._queue, self._info = queue, info
        self._notification: Notification | None = None
        self._refusals = 0

    def request(self, freshness: FreshnessFilter) -> Request | None:
        notification = self._queue.due(freshness)
        if notification != self._notification:
            self._notification, self._refusals = notification, 0
        if notification is None:
            for episode in self._queue.told_episodes():
                if episode.over:
                    self._queue.forget(episode.id)
            return None
        alarm, info = notification.alarm, self._info
        likest = info.seen_before(alarm) if alarm.event in PAGES else ""
        text = summary(alarm) + f". {likest}" * bool(likest)
        more = {"deployment": info.deployment, "summary": text, "url": info.link(alarm) or None}
        body = msgspec.json.encode(msgspec.json.decode(alarm.to_json()) | more)
        return Request(body, (("Idempotency-Key", quote(f"{info.deployment}.{alarm.id}")),))

    def accepted(self, now_ms: int) -> None:
        self._finish("delivered", now_ms)

    def declined(self, status: int) -> bool:
        self._refusals += status in _HOPELESS
        if self._refusals >= _TRIES_WHEN_HOPELESS:
            self._finish("refused", 0)
        return self._refusals >= _TRIES_WHEN_HOPELESS

    def _finish(self, outcome: str, heard_ms: int) -> None:
        assert self._notification is not None
        for episode in self._notification.episodes:
            if episode.over:
                self._queue.forget(episode.id)
            else:
                self._queue.tell(episode, heard_ms)
        self._queue.outcomes[outcome] += 1
        self._queue.done(self._notification)
