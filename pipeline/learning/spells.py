"""When each sensor was away from normal, by a deployment's alarms, and which of that is a habit. No I/O."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from heapq import nlargest
from typing import NamedTuple

from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS, PAGES, Alarm, Suspect
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.learning.history import DAY_US
from shiftwatch.topics.records.actions import Action
from shiftwatch.topics.records.history import Catalogue

HABIT_TIMES = 3
HABIT_SHARE = 0.06  # of a sensor's past. Outliers are a small share, so more than this is how it runs.
# What comes back by the calendar is a habit from a smaller share. Each period has how far it may be off.
_CALENDAR_SHARE = 0.02
_CALENDAR_DAYS = (7, 0.5), (30, 3)
_ALIKE = 1.5  # times as far


@dataclass(eq=False)
class Spell:
    """One sensor in one incident, from its onset until it was back."""

    incident: str
    sensor: str
    change: str
    onset: int
    stop: int = FOREVER
    peak: float = 0.0  # the furthest that an alarm said it was
    against_peers: bool = False  # as the latest alarm had it
    eased: int = FOREVER  # since when it has been under half as far
    pages: list[int] = field(default_factory=list)  # the ticks of those that it caused

    @property
    def at_its_worst(self) -> range:
        return range(self.onset, min(self.stop, self.eased))

    def take(self, sensor: Suspect, tick: int, pages: bool) -> None:
        size, self.against_peers = sensor.size or 0.0, sensor.against_peers
        if abs(size) > abs(self.peak):
            self.change, self.peak = sensor.change, size
        self.eased = min(self.eased, tick) if 2 * abs(size) < abs(self.peak) else FOREVER
        self.pages += [tick] * (pages and sensor.share > 0)


class Habits(NamedTuple):
    frequent: list[Spell]  # which a fit learns
    regular: list[Spell]  # which come by the calendar, but so seldom that a fit takes them for a few bad days


class Spells:
    """It takes each alarm once, in order."""

    def __init__(self, grid: TickGrid) -> None:
        self.all: list[Spell] = []
        self.alarms = 0  # that it has taken
        self.latest: dict[str, Alarm] = {}  # by incident
        self._opened: dict[str, int] = {}
        self._grid = grid
        # By incident and sensor: the spells that go on, and the ticks at which others ended.
        self._open: dict[str, tuple[dict[str, Spell], dict[str, int]]] = {}

    def take(self, alarms: Iterable[Alarm]) -> None:
        for alarm in (alarm for alarm in alarms if alarm.event in INCIDENT_EVENTS):
            now, (spells, ended) = self._tick_of(alarm.time), self._open.setdefault(alarm.incident, ({}, {}))
            self.latest[alarm.incident], self.alarms = alarm, self.alarms + 1
            self._opened.setdefault(alarm.incident, now)
            for sensor in alarm.sensors:
                if sensor.recovered and sensor.name in spells:
                    spells.pop(sensor.name).stop = ended[sensor.name] = now
                elif not sensor.recovered and sensor.name not in spells and alarm.event != "cleared":
                    # One that comes back with no page may still show the onset of its first time.
                    onset = self._tick_of(sensor.onset or alarm.onset)
                    onset = now if onset < ended.get(sensor.name, onset) else onset
                    spells[sensor.name] = Spell(alarm.incident, sensor.name, sensor.change, onset)
                    self.all.append(spells[sensor.name])
                if sensor.name in spells:
                    spells[sensor.name].take(sensor, now, alarm.event in PAGES)
            if alarm.event == "cleared":
                for spell in self._open.pop(alarm.incident)[0].values():
                    spell.stop = now

    def marks(self, labels: Mapping[str, Action]) -> list[int]:
        """The ticks at which incidents opened: those with a label first, and of each kind the latest."""
        ranked = sorted((key in labels, tick) for key, tick in self._opened.items())
        return [tick for _, tick in reversed(ranked)]

    def habits(self, labels: Mapping[str, Action], catalogue: Catalogue) -> Habits:
        """Of the spells that have ended. One label `real` overrules all of its kind on a sensor."""
        real = {key for key, action in labels.items() if action.label == "real"}
        faults = {(spell.sensor, spell.change) for spell in self.all if spell.incident in real}
        kinds, habits = defaultdict[tuple[str, str], list[Spell]](list), Habits([], [])
        for spell in sorted(self.all, key=lambda spell: spell.onset):
            if spell.stop < FOREVER and spell.sensor in catalogue.sensors:
                kinds[spell.sensor, spell.change].append(spell)
        for (sensor, _), spells in (each for each in kinds.items() if each[0] not in faults):
            furthest = _ALIKE * _usual_peak(spells, catalogue.sensors[sensor][0])
            habits.frequent.extend(spell for spell in spells if abs(spell.peak) <= furthest)
            rest = [spell for spell in spells if abs(spell.peak) > furthest]
            regular = {
                each for days, slack in _CALENDAR_DAYS for each in _regular(rest, days, slack, self._grid)
            }
            habits.regular.extend(spell for spell in rest if spell in regular)
        return habits

    def _tick_of(self, time: str) -> int:
        return self._grid.tick_of(parse_time(time))


def _usual_peak(spells: Sequence[Spell], first: int) -> float:
    """The furthest that it has gone several times, and for much of the time since `first`; or else -1.

    Spells that overlap are one time, and one or two long times make no habit of a few short ones.
    """
    times: list[tuple[float, int, int]] = []  # the peak, onset and stop of each
    for spell in spells:
        peak, onset, stop = times.pop() if times and spell.onset < times[-1][2] else (0.0, spell.onset, 0)
        times.append((max(peak, abs(spell.peak)), onset, max(stop, spell.at_its_worst.stop)))
    ticks, until, longest = 0, first, list[int]()
    for peak, onset, stop in sorted(times, reverse=True):
        ticks, until, longest = (
            ticks + stop - onset,
            max(until, stop),
            nlargest(HABIT_TIMES, [*longest, stop - onset]),
        )
        beyond = sum(max(length - 2 * longest[-1], 0) for length in longest)
        if len(longest) == HABIT_TIMES and ticks - beyond > HABIT_SHARE * (until - first):
            return peak
    return -1.0


def _regular(spells: Sequence[Spell], days: float, slack_days: float, grid: TickGrid) -> set[Spell]:
    period, slack = (length * DAY_US / grid.tick_us for length in (days, slack_days))
    long = [spell for spell in spells if len(spell.at_its_worst) >= _CALENDAR_SHARE * period]
    onsets, found = [spell.onset for spell in long], set[Spell]()
    for onset in onsets:
        times = [onset - earlier * period for earlier in range(HABIT_TIMES)]
        series = [long[bisect_left(onsets, time - slack)] for time in times]
        peaks = [abs(spell.peak) for spell in series]
        on_time = all(spell.onset <= time + slack for spell, time in zip(series, times, strict=True))
        if on_time and max(peaks) <= _ALIKE * min(peaks):
            found.update(series)
    return found
