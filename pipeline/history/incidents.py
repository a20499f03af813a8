"""The story of each incident, and the latest notices. `open_alerts` decides what is open."""

import copy
from collections import deque
from collections.abc import Iterable

import msgspec

from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS, PAGES, Alarm, Suspect
from shiftwatch.detectors.model.tags import short_name
from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.history.open_alerts import OpenAlerts
from shiftwatch.pipeline.history.similar import Match, Pattern, PatternIndex

MAX_INCIDENTS = 20_000  # past this, the oldest that has cleared is dropped
MAX_NOTICES = 1_000
MAX_EVENTS = 500  # of one incident: its first, and the latest
SENSORS_OF_AN_EVENT = 20
_SHIFTS = {"up", "down"}


class IncidentSensor(Suspect, frozen=True):
    peak_size: float | None = None  # the furthest that it is known to have gone
    short_name: str | None = None  # for a headline


class Event(msgspec.Struct, frozen=True):
    time: str
    event: str
    sensors: tuple[str, ...]  # those that it added
    id: str = ""  # of its alarm
    reason: str | None = None
    detail: str = ""
    subjects: tuple[Suspect, ...] = ()  # the first of the sensors that it is about, as they were then
    strength: float = 0.0  # its statistic over its threshold


class IncidentRecord(msgspec.Struct, frozen=True, kw_only=True):
    """An incident as its alarms so far describe it."""

    id: str
    model: str
    onset: str
    opened: str
    cleared: str | None
    sensors: tuple[IncidentSensor, ...]
    events: tuple[Event, ...]
    detail: str
    asset: str = ""
    labels: dict[str, str] = {}
    kind: str | None = None
    severity: str | None = None
    reason: str | None = None
    more_sensors: int = 0
    standing: str | None = None  # since when its new level has held
    paged: str = ""  # the time of the latest alarm that asked for a person ...
    page: str = ""  # ... and its id
    set_aside: tuple[str, ...] = ()  # while it is open: its sensors that were shelved or accepted

    @property
    def is_settled(self) -> bool:
        """It stands or drifts, so it asks for a decision more than for haste."""
        return self.standing is not None or self.kind == "drift"

    def pattern(self) -> Pattern:
        peaks = {(sensor.name, sensor.change): sensor.peak_size for sensor in self.sensors}
        paged = {(s.name, s.change): s for e in self.events if e.event in PAGES for s in e.subjects}
        for sensor in self.sensors:  # some join without a page
            paged.setdefault((sensor.name, sensor.change), sensor)
        sensors = ((sensor, peaks.get(key, sensor.size)) for key, sensor in paged.items())
        return Pattern.of(parse_time(self.opened), self.kind, self.asset, sensors)

    def brief(self) -> "IncidentRecord":
        """For a row of a list, which needs no event but the first."""
        return msgspec.structs.replace(self, events=self.events[:1])


class History:
    """The latest incidents and notices, oldest first. It takes each alarm once, in order."""

    def __init__(self) -> None:
        self.incidents: dict[str, IncidentRecord] = {}
        self.notices: deque[Alarm] = deque(maxlen=MAX_NOTICES)
        self.dropped = 0  # incidents that were too old to keep
        self.alerts = OpenAlerts()
        self._patterns = PatternIndex()

    @property
    def open_incidents(self) -> list[IncidentRecord]:
        """The most urgent first: critical, then not yet standing, then the latest to page."""
        records = [self.incidents[key] for key in self.alerts.open if key in self.incidents]
        records.sort(key=lambda record: record.paged.removesuffix("Z"), reverse=True)
        return sorted(records, key=lambda record: (record.severity == "warning", record.standing is not None))

    @property
    def open(self) -> IncidentRecord | None:
        """The most urgent."""
        return next(iter(self.open_incidents), None)

    @property
    def silent(self) -> dict[str, Alarm]:
        """By sensor, the notice that has not been withdrawn."""
        return {name: episode.alarm for episode in self.alerts.silences() for name in episode.silent}

    def like(self, incident: IncidentRecord) -> list[Match]:
        """The earlier incidents that were most like it. Any thread may ask."""
        return self._patterns.like(incident.pattern())

    def copy(self) -> "History":
        """Of the incidents, for a thread that reads them while this one grows."""
        other = History()
        other.alerts = copy.copy(self.alerts)
        other.alerts.open, other.incidents = self.alerts.open.copy(), self.incidents.copy()
        return other

    def take(self, alarms: Iterable[Alarm]) -> None:
        for alarm in alarms:
            self.alerts.fold(alarm)
            if alarm.event not in INCIDENT_EVENTS:
                self.notices.append(alarm)
                continue
            incident = self.incidents[alarm.incident] = continued(self.incidents.get(alarm.incident), alarm)
            self._patterns.put(incident.id, incident.pattern())
            if len(self.incidents) > MAX_INCIDENTS:
                self._drop_oldest()

    def _drop_oldest(self) -> None:
        if oldest := next((key for key in self.incidents if key not in self.alerts.open), None):
            del self.incidents[oldest]
            self._patterns.put(oldest, None)
            self.dropped += 1


def with_peaks(sensors: Iterable[Suspect], before: Iterable[IncidentSensor]) -> tuple[IncidentSensor, ...]:
    """A shift either way is one measure. Any other change has its own, so its peak starts again."""
    known = {sensor.name: sensor for sensor in before}

    def peak(sensor: Suspect) -> float | None:
        last, sizes = known.get(sensor.name), [] if sensor.recovered else [sensor.size]
        if last and (not sizes or last.change == sensor.change or {last.change, sensor.change} == _SHIFTS):
            sizes.append(last.peak_size)
        furthest = min if sensor.change == "quieter" else max
        return furthest((size for size in sizes if size is not None), key=abs, default=None)

    return tuple(
        IncidentSensor(**msgspec.structs.asdict(each), peak_size=peak(each), short_name=short_name(each.name))
        for each in sensors
    )


def continued(earlier: IncidentRecord | None, alarm: Alarm) -> IncidentRecord:
    event = _event_of(alarm, earlier.sensors if earlier else ())
    events = (*earlier.events, event) if earlier else (event,)
    paged, page = (earlier.paged, earlier.page) if earlier else (alarm.time, alarm.id)
    if alarm.event in PAGES:
        paged, page = alarm.time, alarm.id
    return IncidentRecord(
        id=alarm.incident,
        model=alarm.model,
        onset=earlier.onset if earlier else alarm.onset,
        opened=earlier.opened if earlier else alarm.time,
        cleared=alarm.time if alarm.event == "cleared" else None,
        sensors=with_peaks(alarm.sensors, earlier.sensors if earlier else ()),
        events=events if len(events) <= MAX_EVENTS else (events[0], *events[2:]),
        detail=alarm.detail,
        asset=alarm.asset,
        labels=alarm.labels,
        kind=alarm.kind,
        severity=alarm.severity,
        reason=alarm.reason,
        more_sensors=alarm.more_sensors,
        standing=alarm.time if alarm.event == "standing" else earlier.standing if earlier else None,
        paged=paged,
        page=page,
    )


def _event_of(alarm: Alarm, before: Iterable[Suspect]) -> Event:
    recovered = {sensor.name: sensor.recovered for sensor in before}
    added = [sensor for sensor in alarm.sensors if sensor.name not in recovered]
    subjects: list[Suspect] = []
    if alarm.event in PAGES:
        # An alarm with no kind, as the first release wrote them, shares the evidence among all sensors.
        subjects = added if alarm.kind is None else [sensor for sensor in alarm.sensors if sensor.share]
    elif alarm.event == "eased":
        subjects = [sensor for sensor in alarm.sensors if sensor.recovered and not recovered.get(sensor.name)]
    shown = tuple((subjects or alarm.sensors)[:SENSORS_OF_AN_EVENT])
    names = tuple(sensor.name for sensor in added)
    strength = round(alarm.statistic / alarm.threshold, 3) if alarm.threshold > 0 else 0.0
    return Event(alarm.time, alarm.event, names, alarm.id, alarm.reason, alarm.detail, shown, strength)
