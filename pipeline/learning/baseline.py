"""From the history to a baseline: what is learned of each stretch of time. No Kafka, no clock.

    a stretch that                                     is
    was shelved, in maintenance or excluded            left out
    was labelled real                                  left out, with the rest of its asset
    was labelled false                                 learned. A step that holds for a week is accepted.
    follows an accepted change                         learned, and all before it is moved to the new level
    paged and came back by itself                      left out
      ... again and again, or slowly as a season does  learned
    follows a change that still stands                 moved back to the level that it left
      ... of most of a machine, in its first days      accepted, since the machine had been standing still
    creeps one way from the first day to the last      moved back to the first day's level

So each rule is an `Edit`, which leaves readings out or moves them.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.detectors.incidents.alarms import derive_id
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.pipeline.learning.history import PlantHistory
from shiftwatch.pipeline.learning.levels import days_of, has_stepped, is_season, line_through, wear_in
from shiftwatch.pipeline.learning.spells import MARGIN_TICKS, Spell, Spells
from shiftwatch.topics.records.actions import LEARNER, Action, accepted_in, labels_of, overrides_of
from shiftwatch.topics.records.plan import NEVER

_HOLDS_DAYS = 7  # longer than any weekend
_FIRST_DAYS = 3  # as long as a weekend
_STEADY_SHARE = 0.9  # of its readings on one side of the level that it left
_SENSORS_AT_ONCE = 256


class Edit(msgspec.Struct, frozen=True, array_like=True):
    """From `start` up to `stop`, readings get `offset` + `slope` × the ticks since `start`."""

    start: int
    stop: int
    sensors: tuple[str, ...] | None  # None for all
    offset: float = math.nan  # which leaves them out
    slope: float = 0.0


def edited(readings: Baseline, edits: Sequence[Edit]) -> Baseline:
    """It changes the values in place. Ticks that are left out for all sensors lose their rows."""
    ticks, index = readings.ticks, {name: column for column, name in enumerate(readings.sensors)}
    kept = np.ones(len(ticks), np.bool_)
    for edit in edits:
        rows = slice(*ticks.searchsorted((edit.start, edit.stop)))
        if edit.sensors is None:
            kept[rows] = False
        elif columns := [index[name] for name in edit.sensors if name in index]:
            slopes = edit.slope and edit.slope * (ticks[rows, None] - edit.start)
            readings.values[rows, columns] += edit.offset + slopes
    return readings if kept.all() else Baseline(readings.sensors, ticks[kept], readings.values[kept])


def without_wear(readings: Baseline, day_ticks: int) -> list[str]:
    """It changes the values in place, and names the sensors that wear."""
    edits = []
    for name, column in zip(readings.sensors, readings.values.T, strict=True):
        good = np.isfinite(column)
        if wear := wear_in(readings.ticks[good], column[good], day_ticks):
            edits.append(Edit(wear.start, FOREVER, (name,), 0.0, -wear.slope))
    edited(readings, edits)
    return [name for edit in edits for name in edit.sensors or ()]


class Lessons:
    """The table above, for one round. It reads the history of only the sensors that have been away."""

    def __init__(
        self, history: PlantHistory, spells: Spells, actions: Sequence[Action], model: Model, day_ticks: int
    ) -> None:
        self._history, self._spells, self._model, self._day = history, spells, model, day_ticks
        self._labels, self._now = labels_of(actions), history.catalogue.until
        self.edits = [Edit(o.start, o.stop, o.sensors) for o in overrides_of(actions, "") if not o.offsets]
        self.faults: list[Edit] = []  # what was labelled real. The trial needs it, and the fit must not.
        self.accepts: list[Action] = []  # that the round makes itself, if its model takes over
        self.habits = spells.habits(self._labels, history.catalogue.sensors)
        self.answered = {spell.sensor for spell in self.habits}  # the model is to be less keen on these
        self._accepted = accepted_in(actions)
        habits, by_sensor = set(map(id, self.habits)), defaultdict[str, list[Spell]](list)
        for spell in spells.all:
            if self._label_of(spell.incident) != "real" and id(spell) not in habits:
                by_sensor[spell.sensor].append(spell)
        self._whole_incidents()
        self._started()
        names = sorted({*by_sensor, *self._accepted} & history.catalogue.sensors.keys())
        for name, ticks, values in self._series(names):
            self._judge(name, ticks, values, by_sensor[name])

    def _label_of(self, incident: str) -> str | None:
        return self._labels[incident].label if incident in self._labels else None

    def _series(self, names: Sequence[str]) -> Iterator[tuple[str, Ints, Floats]]:
        for start in range(0, len(names), _SENSORS_AT_ONCE):
            readings = self._history.read(names[start : start + _SENSORS_AT_ONCE])
            readings = edited(readings, [*self.edits, *self.faults])
            for name, column in zip(readings.sensors, readings.values.T, strict=True):
                yield name, readings.ticks[np.isfinite(column)], column[np.isfinite(column)]

    def _sensors_of(self, asset: str) -> tuple[str, ...]:
        model = self._model
        if asset not in model.assets.index:
            return ()
        return tuple(model.sensors[sensor] for sensor in model.assets.sensors_in(model.assets.index[asset]))

    def _whole_incidents(self) -> None:
        """The rest of a machine may have felt a real fault too, and alarms name only so many sensors."""
        by_incident = defaultdict[str, list[Spell]](list)
        for spell in self._spells.all:
            by_incident[spell.incident].append(spell)
        for key, spells in by_incident.items():
            label, alarm = self._label_of(key), self._spells.latest[key]
            named = tuple(dict.fromkeys(spell.sensor for spell in spells))
            start, stop = min(s.onset for s in spells) - MARGIN_TICKS, max(s.stop for s in spells)
            if label == "real":
                self.faults.append(Edit(start, stop + MARGIN_TICKS, named))
            ended = stop < FOREVER  # or the rest of the asset would learn nothing for as long as it stands
            if (label == "real" and alarm.asset) or (alarm.more_sensors and label != "false" and ended):
                others = tuple(set(self._sensors_of(alarm.asset)).difference(named))
                self.edits.append(Edit(start, stop + MARGIN_TICKS, others))

    def _started(self) -> None:
        """Accepts the change of a machine, or of the whole plant, that was first seen standing still."""
        lives, away = self._history.catalogue.sensors, defaultdict[str, dict[str, Spell]](dict)
        for spell in self._spells.all:
            age = spell.onset - lives.get(spell.sensor, (NEVER,))[0]
            early = age <= min(_FIRST_DAYS * self._day, self._now - spell.onset)
            if early and spell.stop == FOREVER and spell.incident not in self._labels:
                for asset in {"", self._spells.latest[spell.incident].asset}:
                    away[asset].setdefault(spell.sensor, spell)
        for asset, spells in sorted(away.items()):
            sensors, incidents = self._sensors_of(asset), {spell.incident for spell in spells.values()}
            count = len(spells) + sum(self._spells.latest[key].more_sensors for key in incidents)
            if count <= max(len(sensors) / 2, 1):
                continue
            onset, note = min(s.onset for s in spells.values()), "It had been standing still, and now runs."
            offsets = {
                name: float(np.median(values[ticks >= onset]) - np.median(values[ticks < onset]))
                for name, ticks, values in self._series([n for n in sensors if n not in self._accepted])
                if len(ticks) and ticks[0] < onset <= ticks[-1]
            }
            self._accept(offsets, onset, note, min(incidents))

    def _accept(self, offsets: Mapping[str, float], onset: int, note: str, incident: str) -> None:
        names, label = list(offsets), self._labels.get(incident)
        make = partial(Action, kind="rebaseline", by=LEARNER, note=note, written_ms=0, incident=incident)
        for start in range(0, len(names), _SENSORS_AT_ONCE):
            some = tuple(names[start : start + _SENSORS_AT_ONCE])
            action = make(
                id=derive_id(incident, some[0], self._now),
                start=self._now,
                onset=onset,
                sensors=some,
                offsets=tuple(offsets[name] for name in some),
                model=self._model.id,
                follows=label.id if label else None,
            )
            self.accepts.append(action)
            for name in some:
                self._accepted.setdefault(name, []).append((action, offsets[name]))

    def _judge(self, name: str, ticks: Ints, values: Floats, spells: Sequence[Spell]) -> None:
        """Each edit is made here too, since the next rule must see the readings as the fit will."""

        def edit(start: int, stop: int, offset: float = math.nan, slope: float = 0.0) -> None:
            self.edits.append(Edit(start, stop, (name,), offset, slope))
            edited(Baseline((name,), ticks, values[:, None]), self.edits[-1:])

        def between(start: int, stop: int) -> tuple[Ints, Floats]:
            rows = slice(*ticks.searchsorted((start, stop)))
            good = np.isfinite(values[rows])
            return ticks[rows][good], values[rows][good]

        def levels(start: int, stop: int) -> Floats:
            return days_of(*between(start, stop), self._day).levels

        def move_to(onset: int, offset: float) -> None:
            before = onset - self._history.catalogue.sensors[name][0]
            brief = before <= min(_FIRST_DAYS * self._day, self._now - onset)
            edit(NEVER, onset, math.nan if brief else offset)
            edit(onset - MARGIN_TICKS, onset + MARGIN_TICKS)

        for action, offset in self._accepted.get(name, ()):
            ended = [spell for spell in spells if spell.onset <= action.start <= spell.stop]
            onset = action.onset or min((spell.onset for spell in ended), default=action.start)
            move_to(onset, offset)
            spells = [
                spell
                for spell in spells
                if not onset - MARGIN_TICKS <= spell.stop or spell.onset > action.start
            ]
            if action.onset is None:
                edit(onset, action.start)  # it may have been on its way
        false = [spell for spell in spells if self._label_of(spell.incident) == "false"]
        for spell in (spell for spell in spells if spell.stop < FOREVER and spell not in false):
            if not is_season(levels(spell.onset - self._day, spell.stop + self._day)):
                edit(spell.onset - MARGIN_TICKS, spell.stop + MARGIN_TICKS)
        self.answered.update(spell.sensor for spell in false)
        for spell in false[-1:]:
            before, after = levels(NEVER, spell.onset), levels(spell.onset, FOREVER)
            if has_stepped(before, after) and self._now - spell.onset < _HOLDS_DAYS * self._day:
                edit(spell.onset - MARGIN_TICKS, FOREVER)
            elif has_stepped(before, after):
                offset = float(np.median(after) - np.median(before))
                self._accept(
                    {name: offset}, spell.onset, "It was labelled false, and has held.", spell.incident
                )
                move_to(spell.onset, offset)
        standing = [spell for spell in spells if spell.stop == FOREVER and spell not in false]
        if not (starts := sorted({tick for spell in standing for tick in (spell.onset, *spell.pages[1:])})):
            return
        edit(starts[0] - MARGIN_TICKS, starts[0] + MARGIN_TICKS)
        if wear := wear_in(*between(NEVER, starts[0]), self._day):
            edit(wear.start, starts[0], 0.0, -wear.slope)
        left = between(NEVER, starts[0])[1]
        home = float(np.median(left)) if len(left) else math.nan
        for start, stop in pairwise([*starts, FOREVER]):
            when, away = between(start, stop)
            lasted = len(when) and when[-1] - when[0] >= self._day / 2
            if lasted and max((away > home).mean(), (away < home).mean()) >= _STEADY_SHARE:
                line = line_through(days_of(when, away, self._day), start)
                edit(start, stop, home - line.level, -line.slope)
            else:
                edit(start, stop)


def edits_for(edits: Sequence[Edit], sensors: Collection[str]) -> list[Edit]:
    wanted = set(sensors)
    narrowed = (
        edit
        if edit.sensors is None
        else msgspec.structs.replace(edit, sensors=tuple(wanted & {*edit.sensors}))
        for edit in edits
    )
    return [edit for edit in narrowed if edit.sensors != ()]
