"""What is amiss, according to the alarms so far. No I/O, no clock.

an incident                      opened, updated   until cleared, also once it has eased or stands
a stalled worker, an idle source stalled, idle     until restored
sensors that fell silent at once silent            until all of them report, or the model is replaced
anything else, such as a gap     is over as soon as it is told
"""

from dataclasses import dataclass, field

from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS, PAGES, Alarm
from shiftwatch.pipeline.history.released_alarms import migrated

MAX_SILENCES = 100
_KINDS = dict.fromkeys(INCIDENT_EVENTS, "shift") | {"stalled": "stalled", "idle": "idle"}


@dataclass
class Episode:
    """An incident, or a spell of trouble with the monitor's cover."""

    kind: str  # shift, stalled, idle, silent or notice
    alarm: Alarm  # the latest that describes it
    over: bool = False
    silent: list[str] = field(default_factory=list)  # of the sensors that it names, those still silent
    updates: int = 0  # how often an incident has paged again
    earlier_page: Alarm | None = None  # its latest page, if `alarm` is none
    route: dict[str, str] = field(default_factory=dict)  # labels, as it opened or was last rerouted
    left: dict[str, str] | None = None  # the route before that, whose alert is to end

    @property
    def id(self) -> str:
        return self.alarm.incident

    @property
    def page(self) -> Alarm:
        """What to tell someone who has not heard of it yet."""
        return self.earlier_page or self.alarm

    def take(self, alarm: Alarm) -> None:
        self.earlier_page = self.page if self.kind == "shift" and alarm.event not in PAGES else None
        self.updates += alarm.event == "updated"
        self.alarm = alarm
        if alarm.reason == "rerouted" and _route(alarm) != self.route:
            self.left, self.route = self.route, _route(alarm)


@dataclass
class OpenAlerts:
    open: dict[str, Episode] = field(default_factory=dict)
    silent_sensors: int = 0
    model: str = ""  # under which those fell silent

    def fold(self, alarm: Alarm) -> list[Episode]:
        """Take the next alarm, and return the episodes that it begins, changes or ends."""
        if alarm.event in ("silent", "reporting"):
            ended = self.change_model(alarm.model)
            return ended + (self._fall_silent(alarm) if alarm.event == "silent" else self._report(alarm))
        episode = self.open.get(alarm.incident)
        if alarm.event in ("cleared", "restored"):
            return self._end([episode] if episode else [])
        if alarm.event not in _KINDS:
            return [Episode("notice", alarm, over=True)]
        if episode is None:
            episode = self.open[alarm.incident] = Episode(_KINDS[alarm.event], alarm, route=_route(alarm))
        else:
            episode.take(alarm)
        return [episode]

    def change_model(self, model: str) -> list[Episode]:
        """A new model counts silences afresh, and no alarm says so."""
        if model == self.model:
            return []
        self.model, self.silent_sensors = model, 0
        return self._end(self.silences())

    def silences(self) -> list[Episode]:
        return [episode for episode in self.open.values() if episode.kind == "silent"]

    def _fall_silent(self, alarm: Alarm) -> list[Episode]:
        self.silent_sensors += sensors_in(alarm)
        crowded_out = self._end(self.silences()[: 1 - MAX_SILENCES])
        episode = Episode("silent", alarm, silent=[sensor.name for sensor in alarm.sensors])
        self.open[episode.id] = episode
        return [*crowded_out, episode]

    def _report(self, alarm: Alarm) -> list[Episode]:
        self.silent_sensors = max(0, self.silent_sensors - sensors_in(alarm))
        if not self.silent_sensors:
            return self._end(self.silences())
        back = {sensor.name for sensor in alarm.sensors}
        changed = [episode for episode in self.silences() if not back.isdisjoint(episode.silent)]
        for episode in changed:
            episode.silent = [name for name in episode.silent if name not in back]
        # Of sensors that a notice only counts, we know that they are back once none at all is silent.
        self._end([e for e in changed if not e.silent and sensors_in(e.alarm) == len(e.alarm.sensors)])
        return changed

    def _end(self, episodes: list[Episode]) -> list[Episode]:
        for episode in episodes:
            episode.over = True
            del self.open[episode.id]
        return episodes


def sensors_in(alarm: Alarm) -> int:
    """With those that it has no room to name."""
    return len(alarm.sensors) + migrated(alarm).more_sensors


def _route(alarm: Alarm) -> dict[str, str]:
    ours = {"asset": alarm.asset, "kind": alarm.kind, "severity": alarm.severity}
    return alarm.labels | {name: value for name, value in ours.items() if value}
