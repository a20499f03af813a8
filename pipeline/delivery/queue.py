"""What one receiver has yet to be told. No I/O, no clock.

The alarms topic is the queue. Only alarms from `offset` on are sent. Earlier ones are read to learn what
is open, from the latest checkpoint on, and which records are repeats. The rules:

1. An alarm is sent if it is news, or if it bears on something that the receiver was told of.
2. What is open now is announced, even if its beginning was no news or came before the receiver did.
   That is done by its latest page, since `eased` and `standing` ask for nobody.
"""

from collections import Counter, OrderedDict, deque
from collections.abc import Mapping
from typing import NamedTuple

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.pipeline.delivery.checkpoint import DeliveryCheckpoint
from shiftwatch.pipeline.delivery.freshness import FreshnessFilter
from shiftwatch.pipeline.history.open_alerts import Episode

MAX_QUEUED = 200
MAX_ENDED = 500
IDS_REMEMBERED = 100_000
CHECKPOINT_EVERY_RECORDS = 10_000
_SETTLE_MS = 2_000  # a heartbeat may come before the alarm that ends an episode, as their topics differ


class Published(NamedTuple):
    offset: int
    written_ms: int
    alarm: Alarm | None  # None for a record that is no alarm


class Notification(NamedTuple):
    alarm: Alarm
    episodes: list[Episode]
    offset: int | None = None  # None under rule 2
    written_ms: int = 0


class DeliveryQueue:
    """`offset`, `told`, `ended` and `checkpoint` are stored. It wants the records from `first` on."""

    def __init__(
        self,
        offset: int,
        told: Mapping[str, int],
        checkpoint: bytes = b"",
        ended: Mapping[str, int] | None = None,
    ) -> None:
        known = DeliveryCheckpoint.decode(checkpoint)
        self.offset, self.checkpoint = offset, checkpoint
        self.first = max(0, known.offset - IDS_REMEMBERED)
        self.told, self.ended = dict(told), dict(ended or {})
        self.read_all = False  # set by whoever reads the topic
        self.outcomes: Counter[str] = Counter()
        self._open_alerts, self._checkpoint_offset = known.open_alerts, known.offset
        self._known = {episode.id: episode for episode in known.ended if self._is_followed(episode)}
        self._queue: deque[Published] = deque()
        self._head: Notification | None = None
        self._seen: OrderedDict[str, None] = OrderedDict()
        self._folded = 0
        self._untold_since_ms: dict[str, int] = {}

    @property
    def room(self) -> int:
        return MAX_QUEUED - len(self._queue)

    def add(self, record: Published) -> None:
        self._queue.append(record)

    def catch_up(self) -> bool:
        """Take in the alarms that are dealt with. Returns whether those were all."""
        while self._queue and self._queue[0].offset < self.offset:
            self._fold(self._queue.popleft())
        return self._folded >= self.offset or bool(self._queue) or self.read_all

    def due(self, freshness: FreshnessFilter) -> Notification | None:
        """The same notification each time, until it is `done` or is news no more."""
        while self._head is not None or self._queue:
            notification = self._head = self._head or self._fold(self._queue.popleft())
            if notification is None:
                self.offset = max(self.offset, self._folded)
                continue
            if any(episode.id in self.told for episode in notification.episodes):
                return notification
            if notification.alarm.event in ("eased", "standing"):
                self.done(notification)
                continue
            verdict = freshness.judge(notification.alarm, notification.written_ms)
            if verdict in ("news", "unknown"):
                return notification if verdict == "news" else None
            self.outcomes[verdict] += 1
            self.done(notification)
        return self._lasting(freshness) if self.read_all else None

    def done(self, notification: Notification) -> None:
        if notification.offset is not None:
            self.offset, self._head = notification.offset + 1, None

    def tell(self, episode: Episode, heard_ms: int = 0) -> None:
        self.told[episode.id] = self.told.get(episode.id) or heard_ms
        self._known[episode.id] = episode

    def forget(self, episode_id: str) -> None:
        self.told.pop(episode_id, None)
        self._known.pop(episode_id, None)

    def end(self, episode_id: str, at_ms: int) -> None:
        """The receiver has heard of its end, which is to be repeated."""
        del self.told[episode_id]
        self.ended[episode_id] = at_ms

    def ended_since(self, since_ms: int) -> list[tuple[Episode, int]]:
        """The latest few, each with its time. Call it once caught up. The others are forgotten."""
        recent = [one for one in self.ended.items() if one[1] >= since_ms and one[0] in self._known]
        self.ended = dict(recent[-MAX_ENDED:])
        self._known = {id_: episode for id_, episode in self._known.items() if self._is_followed(episode)}
        return [(self._known[id_], at_ms) for id_, at_ms in self.ended.items()]

    def told_episodes(self) -> list[Episode]:
        """Call it once caught up. Any whose alarms were deleted from the topic are forgotten."""
        for id_ in self.told.keys() - self._known.keys():
            if id_ in self._open_alerts.open:
                self._known[id_] = self._open_alerts.open[id_]
            else:
                self.forget(id_)
        return [self._known[id_] for id_ in self.told]

    def _fold(self, record: Published) -> Notification | None:
        if record.offset >= self._checkpoint_offset + CHECKPOINT_EVERY_RECORDS:
            ended = tuple(episode for episode in self._known.values() if episode.over)
            self.checkpoint = (
                DeliveryCheckpoint(record.offset, self._open_alerts, ended).encode() or self.checkpoint
            )
            self._checkpoint_offset = record.offset
        self._folded, alarm = record.offset + 1, record.alarm
        if alarm is None or alarm.id in self._seen:
            return None
        self._seen[alarm.id] = None
        if len(self._seen) > IDS_REMEMBERED:
            self._seen.popitem(last=False)
        if record.offset < self._checkpoint_offset:
            return None
        return Notification(
            alarm, self._noted(self._open_alerts.fold(alarm)), record.offset, record.written_ms
        )

    def _is_followed(self, episode: Episode) -> bool:
        return episode.id in self.told or episode.id in self.ended

    def _noted(self, episodes: list[Episode]) -> list[Episode]:
        self._known.update((episode.id, episode) for episode in episodes if self._is_followed(episode))
        return episodes

    def _lasting(self, freshness: FreshnessFilter) -> Notification | None:
        overall, silences = freshness.overall, self._open_alerts.silences()
        if overall and silences and overall.last_tick > freshness.tick_of(silences[-1].alarm):
            self._noted(self._open_alerts.change_model(overall.model))
        self._untold_since_ms = {
            id_: min(freshness.now_ms, self._untold_since_ms.get(id_, freshness.now_ms))
            for id_, episode in self._open_alerts.open.items()
            if id_ not in self.told and freshness.still_matters(episode.alarm)
        }
        for id_, since_ms in self._untold_since_ms.items():
            if freshness.now_ms - since_ms >= _SETTLE_MS:
                return Notification(self._open_alerts.open[id_].page, [self._open_alerts.open[id_]])
        return None
