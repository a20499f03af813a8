"""When each sensor was away from normal, by a deployment's alarms, and which of that is a habit. No I/O."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS, PAGES, Alarm
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.learning.history import DAY_US
from shiftwatch.topics.records.actions import Action

MARGIN_TICKS = 10  # an onset is a guess, and so is an end
HABIT_TIMES = 3
HABIT_SHARE = 0.06  # of a sensor's past. Outliers are a small share, so more than this is how it runs.
# What comes back by the calendar is a habit from a smaller share. Each period has how far it may be off.
_CALENDAR_SHARE = 0.02
_CALENDAR_DAYS = (1, 0.05), (7, 0.5), (30, 3)


@dataclass
class Spell:
    """One sensor in one incident, from its onset until it was back."""

    incident: str
    sensor: str
    change: str
    onset: int
    stop: int = FOREVER
    pages: list[int] = field(default_factory=list)  # the ticks of those that it caused


class Spells:
    """It takes each alarm once, in order."""

    def __init__(self, grid: TickGrid) -> None:
        self.all: list[Spell] = []
        self.latest: dict[str, Alarm] = {}  # by incident
        self._opened: dict[str, int] = {}
        self._grid, self._open = grid, defaultdict[str, dict[str, Spell]](dict)

    def take(self, alarms: Iterable[Alarm]) -> None:
        for alarm in (alarm for alarm in alarms if alarm.event in INCIDENT_EVENTS):
            now, spells = self._tick_of(alarm.time), self._open[alarm.incident]
            self.latest[alarm.incident] = alarm
            self._opened.setdefault(alarm.incident, now)
            for sensor in alarm.sensors:
                if sensor.recovered and sensor.name in spells:
                    spells.pop(sensor.name).stop = now
                elif not sensor.recovered and sensor.name not in spells and alarm.event != "cleared":
                    onset = self._tick_of(sensor.onset or alarm.onset)
                    spells[sensor.name] = Spell(alarm.incident, sensor.name, sensor.change, onset)
                    self.all.append(spells[sensor.name])
                if alarm.event in PAGES and sensor.share and sensor.name in spells:
                    spells[sensor.name].pages.append(now)
            if alarm.event == "cleared":
                for spell in self._open.pop(alarm.incident).values():
                    spell.stop = now

    def marks(self, labels: Mapping[str, Action]) -> list[int]:
        """The ticks at which incidents opened: those with a label first, and of each kind the latest."""
        ranked = sorted((key in labels, tick) for key, tick in self._opened.items())
        return [tick for _, tick in reversed(ranked)]

    def habits(self, labels: Mapping[str, Action], lives: Mapping[str, tuple[int, int]]) -> list[Spell]:
        """The spells that are how the plant runs. One label `real` overrules all of its kind on a sensor."""
        real = {key for key, action in labels.items() if action.label == "real"}
        faults = {(spell.sensor, spell.change) for spell in self.all if spell.incident in real}
        by_sensor = defaultdict[str, list[Spell]](list)
        for spell in sorted(self.all, key=lambda spell: spell.onset):
            if spell.stop < FOREVER and spell.sensor in lives and (spell.sensor, spell.change) not in faults:
                by_sensor[spell.sensor].append(spell)
        found = []
        for sensor, spells in by_sensor.items():
            count = _filling(spells, lives[sensor][0])
            regular = {n for days, slack in _CALENDAR_DAYS for n in _regular(spells, days, slack, self._grid)}
            found += [spell for number, spell in enumerate(spells) if number < count or number in regular]
        return found

    def _tick_of(self, time: str) -> int:
        return self._grid.tick_of(parse_time(time))


def _filling(spells: Sequence[Spell], first: int) -> int:
    """How many of the earliest had, by the end of the last, filled much of the time since `first`."""
    totals = accumulate(spell.stop - spell.onset for spell in spells)
    filled = (total > HABIT_SHARE * (spell.stop - first) for spell, total in zip(spells, totals, strict=True))
    return max((count for count, full in enumerate(filled, 1) if full and count >= HABIT_TIMES), default=0)


def _regular(spells: Sequence[Spell], days: float, slack_days: float, grid: TickGrid) -> set[int]:
    period, slack = (length * DAY_US / grid.tick_us for length in (days, slack_days))
    long = [n for n, spell in enumerate(spells) if spell.stop - spell.onset >= _CALENDAR_SHARE * period]
    onsets, found = [spells[number].onset for number in long], set[int]()
    for onset in onsets:
        times = [onset - earlier * period for earlier in range(HABIT_TIMES)]
        places = [bisect_left(onsets, time - slack) for time in times]
        if all(onsets[place] <= time + slack for place, time in zip(places, times, strict=True)):
            found.update(long[place] for place in places)
    return found
