"""Alertmanager gets the whole state, again and again: it keeps none across a restart.

An incident is one alert, from `opened` to `cleared`. Alertmanager notifies at once only of an alert with
new labels, so the incident's latest `updated` is a second alert, which has the label `update` too.

Each alert has a `namespace` of its own. The Alertmanager of kube-prometheus makes one notification of all
alerts that agree in that label, and lets a critical one mute the warnings that have its name.
"""

from dataclasses import replace
from typing import NamedTuple

import msgspec

from shiftwatch.detectors.model.limits import MAX_OPEN_INCIDENTS
from shiftwatch.detectors.times import format_time, parse_time
from shiftwatch.pipeline.delivery import wording
from shiftwatch.pipeline.delivery.freshness import FreshnessFilter
from shiftwatch.pipeline.delivery.queue import DeliveryQueue, Notification
from shiftwatch.pipeline.delivery.sender import Request
from shiftwatch.pipeline.history.open_alerts import Episode

RESEND_MS = 15_000
LIFE_MS = 3_600_000  # long, so that an outage of ours does not read as the end of an incident
# Alertmanager tells nobody of an alert that ends within its group_wait, which is 30 s by default.
LEAST_FIRING_MS = 40_000
NOTICE_FIRING_MS = 600_000
MAX_ALERTS = 500  # episodes in one request
MAX_FIRING = MAX_OPEN_INCIDENTS + 2 * MAX_ALERTS  # past this, alarms wait for some to end
_UPDATES_TO_END = 20  # of those that another replica may have left firing
# Ends are repeated too. By a clock behind ours an end has not come yet, and is ignored, and a late request
# from a replica that was frozen undoes one.
_REPEAT_END_MS = 900_000
_NAMES = {
    "shift": ("ShiftwatchIncident", "critical"),
    "stalled": ("ShiftwatchWorkerStalled", "critical"),
    "idle": ("ShiftwatchSourceIdle", "warning"),
    "silent": ("ShiftwatchSensorsSilent", "warning"),
    "notice": ("ShiftwatchNotice", "warning"),
}


class _Alert(msgspec.Struct, rename={"start": "startsAt", "end": "endsAt", "link": "generatorURL"}):
    labels: dict[str, str]
    annotations: dict[str, str]
    start: str
    end: str
    link: str | msgspec.UnsetType


class _Sent(NamedTuple):
    at_ms: int
    update: int


class Alertmanager:
    def __init__(self, queue: DeliveryQueue, info: wording.DeploymentInfo) -> None:
        self._queue, self._info = queue, info
        self._firing: list[Episode] = []
        self._ending: list[tuple[Episode, int]] = []
        self._unsent = 0  # alarms
        self._sent: dict[str, _Sent] = {}  # by episode
        self._sent_ms = 0  # when the ends were last repeated
        self._repeats = False

    def request(self, freshness: FreshnessFilter) -> Request | None:
        queue, now_ms = self._queue, freshness.now_ms
        while len(queue.told) < MAX_FIRING and (notification := queue.due(freshness)):
            self._take(notification)
        self._firing, self._ending = [], []
        for episode in queue.told_episodes():
            heard_ms = queue.told[episode.id]
            least_ms = NOTICE_FIRING_MS if episode.kind == "notice" else LEAST_FIRING_MS
            is_old = episode.over and not heard_ms and freshness.judge(episode.alarm, now_ms) == "old"
            if is_old and not episode.updates:
                queue.forget(episode.id)
                queue.outcomes["old"] += 1
            elif is_old or (episode.over and heard_ms and abs(now_ms - heard_ms) >= least_ms):
                self._ending.append((episode, now_ms))
            elif abs(now_ms - self._last_sent(episode).at_ms) >= RESEND_MS:
                self._firing.append(episode)
        self._firing.sort(key=self._last_sent)  # news first
        del self._firing[MAX_ALERTS:], self._ending[MAX_ALERTS - len(self._firing) :]
        self._repeats = abs(now_ms - self._sent_ms) >= RESEND_MS
        if not (self._unsent or self._firing or self._ending or self._repeats):
            return None
        repeated = queue.ended_since(now_ms - _REPEAT_END_MS) if self._repeats else []
        # Even an empty list is sent, so that a wrong address shows before the first incident.
        alerts = [alert for episode in self._firing for alert in self._alerts(episode, now_ms, LIFE_MS)]
        for episode, at_ms in (*repeated, *self._ending):
            alerts += self._alerts(episode, at_ms, 0)
        return Request(msgspec.json.encode(alerts))

    def accepted(self, now_ms: int) -> None:
        for episode in self._firing:
            self._queue.tell(episode, now_ms)
            self._sent[episode.id] = _Sent(now_ms, episode.updates)
        for episode, at_ms in self._ending:
            self._queue.end(episode.id, at_ms)
        self._sent = {key: sent for key, sent in self._sent.items() if key in self._queue.told}
        self._queue.outcomes["delivered"] += self._unsent
        self._unsent, self._sent_ms = 0, now_ms if self._repeats else self._sent_ms

    def declined(self, status: int) -> bool:
        return False

    def _take(self, notification: Notification) -> None:
        for episode in notification.episodes:
            if notification.alarm.event == "updated":
                self._queue.forget(episode.id)  # so that this page too fires for long enough to be noticed
            if not episode.over or episode.kind in ("shift", "notice"):
                self._queue.tell(episode)
            self._sent[episode.id] = self._last_sent(episode)._replace(at_ms=0)
        self._queue.done(notification)
        self._unsent += 1

    def _last_sent(self, episode: Episode) -> _Sent:
        return self._sent.get(episode.id) or _Sent(0, 0)

    def _alerts(self, episode: Episode, now_ms: int, life_ms: int) -> list[_Alert]:
        """The episode's own, that of its latest update, and the ends of the updates which that replaces."""
        alerts = [self._alert(episode, now_ms, now_ms + life_ms)]
        sent = self._last_sent(episode).update
        recent = range(max(0, episode.updates - _UPDATES_TO_END), episode.updates + 1)
        for update in sorted({sent, *recent} - {0}):
            end_ms = now_ms + life_ms * (update == episode.updates)
            alerts.append(self._alert(episode, now_ms, end_ms, update))
        if episode.left is not None:
            earlier = replace(episode, route=episode.left)
            alerts += [self._alert(earlier, now_ms, now_ms, update) for update in sorted({0, sent, *recent})]
        return alerts

    def _alert(self, episode: Episode, now_ms: int, end_ms: int, update: int = 0) -> _Alert:
        name, severity = _NAMES[episode.kind]
        ours = {"deployment": self._info.deployment, "incident": episode.id}
        ours |= {"update": str(update)} if update else {}
        defaults = {"severity": severity, "namespace": "/".join(ours.values())}
        labels = defaults | episode.route | ours | {"alertname": name}
        # A plant's clock may be ahead of ours, or may count from 1970.
        onset_us, latest_us = parse_time(episode.alarm.onset), (now_ms - 1_000) * 1_000
        start = format_time(onset_us if 0 < onset_us < latest_us else latest_us)
        link = self._info.link(episode.alarm) or msgspec.UNSET
        return _Alert(labels, _annotations(episode, self._info), start, format_time(end_ms * 1_000), link)


def _annotations(episode: Episode, info: wording.DeploymentInfo) -> dict[str, str]:
    alarm = episode.alarm
    annotations = {"summary": wording.summary(alarm), "onset": alarm.onset}
    if episode.kind == "shift":
        cleared = "\nIt has since cleared." if episode.over else ""
        annotations["event"] = alarm.event
        annotations["description"] = wording.description(alarm, info.seen_before(episode.page)) + cleared
        annotations["sensors"] = wording.names([sensor.name for sensor in alarm.sensors])
    elif episode.silent:
        annotations["sensors"] = wording.names(episode.silent)
    return annotations
