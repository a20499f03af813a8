"""From the history to a baseline: what is learned of each stretch of time. No Kafka, no clock.

    a stretch that                                     is
    was shelved, in maintenance or excluded            left out
    was labelled real                                  left out, with the rest of its asset
    was labelled false                                 learned. A step that holds for a week is accepted.
    follows an accepted change                         learned, and all before it is moved to the new level
    paged and came back by itself                      left out
      ... again and again, or slowly as a season does  learned
    follows a change that still stands                 moved back to the level that it left
      ... and moves otherwise, as when it has stopped    left out
      ... and comes and goes for much of the time        learned, and accepted where it is
      ... of most of a machine, in its first days      accepted, since the machine had been standing still
    creeps one way from the first day to the last      moved back to the first day's level

Each rule makes `Edit`s, which leave readings out or move them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from shiftwatch.detectors.arrays import Floats
from shiftwatch.detectors.incidents.alarms import derive_id
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.pipeline.learning.edits import Draft, Edit, edited
from shiftwatch.pipeline.learning.history import PlantHistory
from shiftwatch.pipeline.learning.levels import (
    Line,
    day_ticks,
    days_of,
    has_stepped,
    is_off,
    is_season,
    line_through,
    moves_as_before,
    times_away,
    usual_level,
    wear_in,
)
from shiftwatch.pipeline.learning.spells import HABIT_SHARE, HABIT_TIMES, Spell, Spells
from shiftwatch.topics.records.actions import LEARNER, Accepted, Action, accepted_in, labels_of, pauses_in
from shiftwatch.topics.records.plan import NEVER

_MARGIN_TICKS = 10  # an onset is a guess, and so is an end
_WEEKEND_DAYS = 3  # the longest
_HOLDS_DAYS = 7  # after which a step that was labelled false is no part of the week
_MOST_OF_IT = 0.5  # of a sensor's past: what came before is then the exception
_SENSORS_AT_ONCE = 256
_HOW_IT_RUNS = (
    "It has come and gone for much of the time, so it is how the plant runs. If not, label it real."
)


def without_wear(readings: Baseline, day: int) -> list[str]:
    """It changes the values in place, and names the sensors that wear. `day` is in ticks."""
    columns = zip(readings.sensors, readings.values.T, strict=True)
    return [
        name for name, column in columns if _level_wear(Draft(name, readings.ticks, column, []), FOREVER, day)
    ]


def _level_wear(draft: Draft, stop: int, day: int) -> bool:
    if wear := wear_in(*draft.between(NEVER, stop), day):
        draft.move(wear.start, stop, 0.0, -wear.slope)
    return wear is not None


def _starts(spells: Sequence[Spell]) -> list[int]:
    """The ticks at which they began, and paged."""
    return sorted({tick for spell in spells for tick in (spell.onset, *spell.pages)})


class Lessons:
    """The table above, for one round. It reads the history of only the sensors that have been away."""

    def __init__(
        self, history: PlantHistory, spells: Spells, actions: Sequence[Action], model: Model
    ) -> None:
        self._history, self._spells, self._model = history, spells, model
        self._labels, self._accepted = labels_of(actions), accepted_in(actions)
        self._now, self._day = history.catalogue.until, day_ticks(history.catalogue.grid)
        self.edits = [Edit(pause.start, pause.stop, pause.sensors) for pause in pauses_in(actions)]
        self.faults: list[Edit] = []  # what was labelled real. The trial needs it, and the fit must not.
        self.answers: list[Action] = []  # that the round gives itself, if its model takes over
        self.kept: set[str] = set()  # away, with nothing new to learn, so their fit stays
        found = spells.habits(self._labels, history.catalogue)
        self.habits = [*found.frequent, *found.regular]
        self.answered = {spell.sensor for spell in self.habits}  # the model is to be less keen on these
        self._tolerate(found.regular)
        habits, by_sensor = set(self.habits), defaultdict[str, list[Spell]](list)
        for spell in spells.all:
            if self._label_of(spell.incident) != "real" and spell not in habits:
                by_sensor[spell.sensor].append(spell)
        self._whole_incidents()
        self._started()
        for draft in self._drafts(sorted({*by_sensor, *self._accepted})):
            away = self._follow_accepted(draft, by_sensor[draft.name])
            false = [spell for spell in away if self._is_false(spell)]
            unanswered = [spell for spell in away if spell not in false]
            self._came_back(draft, [spell for spell in unanswered if spell.stop < FOREVER])
            self._labelled_false(draft, false)
            self._stands(draft, [spell for spell in unanswered if spell.stop == FOREVER])

    def _label_of(self, incident: str) -> str | None:
        return self._labels[incident].label if incident in self._labels else None

    def _is_false(self, spell: Spell) -> bool:
        """A label says nothing of the sensors that joined its incident later."""
        label = self._labels.get(spell.incident)
        return label is not None and label.label == "false" and spell.sensor in (label.sensors or ())

    def _drafts(self, names: Sequence[str]) -> Iterator[Draft]:
        for start in range(0, len(names), _SENSORS_AT_ONCE):
            readings = self._history.read(names[start : start + _SENSORS_AT_ONCE])
            readings = edited(readings, [*self.edits, *self.faults])
            for name, column in zip(readings.sensors, readings.values.T, strict=True):
                if name in self._history.catalogue.sensors:
                    yield Draft(name, readings.ticks, column, self.edits)

    def _levels(self, draft: Draft, start: int, stop: int) -> Floats:
        return days_of(*draft.between(start, stop), self._day).levels

    def _roughness(self, draft: Draft, start: int, stop: int) -> Floats:
        """Of each day: how far its rougher readings are from the ones before."""
        ticks, values = draft.between(start, stop)
        return days_of(ticks[1:], np.abs(np.diff(values)), self._day, share=0.75).levels

    def _is_early(self, sensor: str, tick: int) -> bool:
        """Whether all that came before this tick may have been one weekend, and what came since was none."""
        first = self._history.catalogue.sensors.get(sensor, (NEVER,))[0]
        return tick - first <= _WEEKEND_DAYS * self._day < self._now - tick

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
            start, stop = min(s.onset for s in spells) - _MARGIN_TICKS, max(s.stop for s in spells)
            if label == "real":
                self.faults.append(Edit(start, stop + _MARGIN_TICKS, named))
            ended = stop < FOREVER  # or the rest of the asset would learn nothing for as long as it stands
            if (label == "real" and alarm.asset) or (alarm.more_sensors and label != "false" and ended):
                others = tuple(set(self._sensors_of(alarm.asset)).difference(named))
                self.edits.append(Edit(start, stop + _MARGIN_TICKS, others))

    def _started(self) -> None:
        """Accepts the change of a machine, or of the whole plant, that was first seen standing still."""
        away = defaultdict[str, dict[str, Spell]](dict)
        for spell in self._spells.all:
            stands = spell.stop == FOREVER and spell.incident not in self._labels
            if stands and self._is_early(spell.sensor, spell.onset):
                for asset in {"", self._spells.latest[spell.incident].asset}:
                    away[asset].setdefault(spell.sensor, spell)
        for asset, spells in sorted(away.items()):
            sensors, incidents = self._sensors_of(asset), {spell.incident for spell in spells.values()}
            count = len(spells) + sum(self._spells.latest[key].more_sensors for key in incidents)
            if count > max(len(sensors) / 2, 1):
                onset, offsets = min(spell.onset for spell in spells.values()), {}
                for draft in self._drafts([name for name in sensors if name not in self._accepted]):
                    before, after = draft.between(NEVER, onset)[1], draft.between(onset, FOREVER)[1]
                    if len(before) and len(after):
                        offsets[draft.name] = float(np.median(after) - np.median(before))
                self._accept(offsets, onset, min(incidents), "It had been standing still, and now runs.")

    def _tolerate(self, regular: Sequence[Spell]) -> None:
        """Labels the latest of each habit `false`."""
        changes = defaultdict[str, list[tuple[str, str, float]]](list)
        for spell in {(spell.sensor, spell.change): spell for spell in regular}.values():
            if spell.incident not in self._labels:
                changes[spell.incident].append((spell.sensor, spell.change, spell.peak))
        for incident, own in changes.items():
            action = Action(
                id=derive_id(incident, LEARNER, self._now),
                kind="label",
                by=LEARNER,
                note="It has come three times, a week or a month apart. If it is a fault, label it real.",
                written_ms=0,
                start=self._now,
                sensors=tuple(sensor for sensor, _, _ in own),
                incident=incident,
                label="false",
                changes=tuple(own),
            )
            self.answers.append(action)

    def _accept(self, offsets: Mapping[str, float], onset: int, incident: str, note: str) -> None:
        names, label = list(offsets), self._labels.get(incident)
        for start in range(0, len(names), _SENSORS_AT_ONCE):
            some = tuple(names[start : start + _SENSORS_AT_ONCE])
            action = Action(
                id=derive_id(incident, some[0], self._now),
                kind="rebaseline",
                by=LEARNER,
                note=note,
                written_ms=0,
                start=self._now,
                sensors=some,
                offsets=tuple(offsets[name] for name in some),
                model=self._model.id,
                incident=incident,
                onset=onset,
                follows=label.id if label else None,
            )
            self.answers.append(action)
        for name, offset in offsets.items():
            self._accepted.setdefault(name, []).append(Accepted(self._now, onset, offset))

    def _follow_accepted(self, draft: Draft, spells: list[Spell]) -> list[Spell]:
        """Gives the spells that no accepted change explains."""
        for accepted in self._accepted.get(draft.name, ()):
            ended = [
                spell
                for spell in spells
                if spell.onset <= accepted.start and spell.stop >= (accepted.onset or accepted.start)
            ]
            onset = accepted.onset or min((spell.onset for spell in ended), default=accepted.start)
            if accepted.holds:
                self._move_past(draft, onset, accepted.offset)
                draft.leave_out(onset, accepted.onset or accepted.start)  # it may have been on its way
                spells = [spell for spell in spells if spell not in ended]
            elif all(spell.onset <= accepted.start for spell in spells) and self._has_stepped(draft, onset):
                # It was taken back, and nothing has paged for it again, since a model had learned it.
                draft.move(onset, FOREVER, -accepted.offset)
        return spells

    def _move_past(self, draft: Draft, onset: int, offset: float) -> None:
        """Of a sensor's first days, nothing is worth keeping at another level."""
        draft.move(NEVER, onset, math.nan if self._is_early(draft.name, onset) else offset)
        draft.leave_out(onset - _MARGIN_TICKS, onset + _MARGIN_TICKS)

    def _came_back(self, draft: Draft, spells: Sequence[Spell]) -> None:
        for spell in spells:
            if not is_season(self._levels(draft, spell.onset - self._day, spell.stop + self._day)):
                draft.leave_out(spell.onset - _MARGIN_TICKS, spell.stop + _MARGIN_TICKS)

    def _labelled_false(self, draft: Draft, spells: Sequence[Spell]) -> None:
        """Only the latest can be a step that still holds."""
        for spell in spells[-1:]:
            self.answered.add(draft.name)
            before, after = self._levels(draft, NEVER, spell.onset), self._levels(draft, spell.onset, FOREVER)
            if not has_stepped(before, after):
                continue
            if self._now - spell.onset < _HOLDS_DAYS * self._day:
                draft.leave_out(spell.onset - _MARGIN_TICKS, FOREVER)
            else:
                offset = float(np.median(after) - np.median(before))
                self._accept(
                    {draft.name: offset}, spell.onset, spell.incident, "It was labelled false, and has held."
                )
                self._move_past(draft, spell.onset, offset)

    def _stands(self, draft: Draft, spells: list[Spell]) -> None:
        """An incident also stays open through lulls, so only the readings tell what has come and gone."""
        if not (starts := _starts(spells)):
            return
        onset, of_level = starts[0], [spell for spell in spells if spell.change in ("up", "down")]
        _level_wear(draft, onset, self._day)
        before, after = draft.between(NEVER, onset)[1], draft.between(onset, FOREVER)[1]
        if not (len(before) and len(after)):
            return
        by_day = self._levels if of_level == spells else self._roughness
        days = by_day(draft, NEVER, onset), by_day(draft, onset, FOREVER)
        times, share = times_away(*days), len(after) / (len(before) + len(after))
        off = of_level == spells and times <= 1 and (is_off(before, after) or is_off(*days))
        steps = [tick for tick in _starts(of_level) if self._has_stepped(draft, tick)]
        # Where it was in its first days may have been the exception.
        plain = any(not self._is_early(draft.name, tick) for tick in steps)
        if (steps or off) and moves_as_before(before, after):
            self._move_home(draft, starts, before)
        elif plain or share <= (HABIT_SHARE if times >= HABIT_TIMES else _MOST_OF_IT):
            draft.leave_out(onset - _MARGIN_TICKS, FOREVER)
            self.kept.add(draft.name)
        else:
            self.habits += spells
            self.answered.add(draft.name)
            # Its incident ends too, but only where the readings show that it has been back.
            back = times >= HABIT_TIMES or (
                of_level == spells and not any(spell.against_peers for spell in spells)
            )
            if back and self._now - onset >= _HOLDS_DAYS * self._day:
                self._accept({draft.name: 0.0}, onset, spells[0].incident, _HOW_IT_RUNS)

    def _has_stepped(self, draft: Draft, tick: int) -> bool:
        return has_stepped(self._levels(draft, NEVER, tick), self._levels(draft, tick, FOREVER))

    def _move_home(self, draft: Draft, starts: Sequence[int], before: Floats) -> None:
        """Each of the `starts` may be of a further change."""
        home = usual_level(*draft.between(NEVER, starts[0]), self._day)
        draft.leave_out(starts[0] - _MARGIN_TICKS, starts[0] + _MARGIN_TICKS)
        for start, stop in pairwise([*starts, FOREVER]):
            ticks, away = draft.between(start, stop)
            if len(ticks) and ticks[-1] - ticks[0] >= self._day / 2:
                line = line_through(days_of(ticks, away, self._day), start)
                # A move by whole steps keeps a sensor's rounding as it is.
                if abs(line.slope) * (ticks[-1] - start) < np.ptp(before) / 2:
                    line = Line(start, usual_level(ticks, away, self._day), 0.0)
                draft.move(start, stop, home - line.level, -line.slope)
            else:
                draft.leave_out(start, stop)
