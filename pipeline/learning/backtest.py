"""What a deployment that learns by itself would have done with a recording."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.incidents.alarms import Alarm, derive_id
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER, Override
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.detectors.times import format_duration, parse_time
from shiftwatch.pipeline.actions.requests import labelled
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.pipeline.learning.history import PlantHistory, empty_catalogue, rows_of
from shiftwatch.pipeline.learning.preparing import set_up
from shiftwatch.pipeline.learning.rounds import Fitted, GroupFit, Learner, Outcome, fit_group
from shiftwatch.pipeline.learning.schedule import Schedule
from shiftwatch.pipeline.learning.spells import Spells
from shiftwatch.pipeline.learning.workers import on_all_cores
from shiftwatch.pipeline.recordings.recording import Recording
from shiftwatch.topics.records.actions import Action, overrides_of
from shiftwatch.topics.records.plan import NEVER, Blob
from shiftwatch.wording import listed, quoted

# The operator of --answers: the ticks after which an incident is labelled, and those around its opening in
# which a fault makes it real.
_ANSWERS_AFTER, _REAL_BEFORE, _REAL_AFTER = 30, 30, 3
_COLLECTED_VALUES = 1 << 22  # that wait in memory


class Learned(NamedTuple):
    time_us: int
    outcome: Outcome


class Memory(dict[Blob, bytes]):
    """In place of Kafka."""

    written = 0

    def write(self, data: bytes | bytearray) -> Blob:
        self.written += 1
        self[blob := Blob("", 1, self.written, self.written, 0)] = bytes(data)
        return blob

    def read(self, blob: Blob) -> bytes:
        return self[blob]


class Backtest:
    """A model takes over one tick after its round began, as it does where a round takes less than a tick."""

    def __init__(
        self, recording: Recording, plant: Plant, schedule: Schedule, answers: str | None = None
    ) -> None:
        place = recording.report.place
        if not recording.report.timed:
            raise InputError(f"{place} has no times, which --learn-for needs. See --time-column.")
        if answers is not None and answers not in recording.sensors:
            raise InputError(
                f"--answers: {place} has no column of numbers named {quoted(answers)}. It has "
                f"{listed(recording.sensors, 8)}. Name the one that is not 0 during a fault."
            )
        self._recording, setup = set_up(recording.without([answers]), plant)
        self._store, self._units, grid = Memory(), setup.units, setup.grid
        history = PlantHistory(empty_catalogue(grid, len(self._recording.sensors)), self._store)
        self.learner = Learner(schedule, plant, history, Spells(grid))
        self.monitor: Monitor | None = None
        self.actions: list[Action] = []  # add to them while it runs, as an operator would
        self.learner.actions = self.actions
        self.watched_ticks, self.watched = 0, range(0)
        self._faulty = None if answers is None else _ticks_not_zero(recording, answers, history)
        self._incidents, self._unanswered = History(), list[tuple[int, str]]()
        self._uncollected: list[Baseline] = []
        self.coming: tuple[int, Model] | None = None  # a model, with the tick at which it takes over
        self._overrides: tuple[object, list[Override]] = None, []

    def run(self) -> Iterator[Alarm | Learned]:
        learner, look, refusal = self.learner, NEVER, ""
        for readings in self._recording.present_ticks(learner.history.catalogue.grid):
            while len(readings.ticks):
                first = int(readings.ticks[0])
                if self._uncollected and (now := int(self._uncollected[-1].ticks[-1]) + 1) >= look:
                    self._collect(now)
                    if learner.timetable().next_us <= learner.now_us:
                        outcome = self._learn(now)
                        refusal = outcome.summary
                        yield from [Learned(learner.now_us, outcome)] * (learner.model is not None)
                    catalogue = learner.history.catalogue
                    due = -(-learner.timetable().next_us // catalogue.grid.tick_us)
                    look = min(due, now + learner.schedule.first_ticks(catalogue) // 2)
                yield from self._act(first)
                rows = max(int(readings.ticks.searchsorted(min(look, self._next_act(first)))), 1)
                self._uncollected.append(rows_of(readings, slice(rows)))
                yield from self._watch(self._uncollected[-1])
                readings = rows_of(readings, slice(rows, None))
            if sum(part.values.size for part in self._uncollected) > _COLLECTED_VALUES:
                look = NEVER
        if self.monitor is None:
            needs_us = learner.history.catalogue.grid.time_of(
                learner.schedule.first_ticks(learner.history.catalogue)
            )
            raise InputError(
                refusal
                or f"{self._recording.report.place} ends within --learn-for: a first model needs "
                f"{format_duration(needs_us)} of readings. Give a shorter time, or a longer recording."
            )

    def _collect(self, now: int) -> None:
        history, marks = self.learner.history, self.learner.marks()
        ticks = range(int(self._uncollected[0].ticks[0]), now)
        wanted = history.wanted(ticks, marks)
        addition = history.stored(self._uncollected, set(wanted))
        addition.units, self._units, self._uncollected = self._units, {}, []
        self.learner.history = history.extended([addition], ticks, wanted, marks)
        for blob in self._store.keys() - self.learner.history.blobs:
            del self._store[blob]

    def _learn(self, now: int) -> Outcome:
        def fit(jobs: list[GroupFit]) -> Iterator[Fitted]:
            return on_all_cores(fit_group, jobs, lambda job: self.learner.history.read(job.task.sensors))

        outcome = self.learner.learn(fit)
        self.actions += [msgspec.structs.replace(action, start=now + 1) for action in outcome.answers]
        self.actions += outcome.carried
        if outcome.model:
            self.coming = now + (1 + bool(outcome.answers) if self.monitor else 0), outcome.model
        self.learner.ended(outcome.model)
        return outcome

    def switch_to(self, model: Model, tick: int) -> None:
        """As `deploy` would, or a rollback."""
        self.coming = tick, model
        self.learner.adopt(model, model.grid.time_of(tick))

    def _next_act(self, tick: int) -> int:
        answer = (
            FOREVER
            if self._faulty is None
            else min([tick, *(t for t, _ in self._unanswered[:1])]) + _ANSWERS_AFTER
        )
        return min(answer, self.coming[0] if self.coming else FOREVER)

    def _act(self, tick: int) -> Iterator[Alarm]:
        """What is due before this tick is watched."""
        while (
            self._faulty is not None and self._unanswered and self._unanswered[0][0] + _ANSWERS_AFTER <= tick
        ):
            opened, key = self._unanswered.pop(0)
            start, stop = self._faulty.searchsorted((opened - _REAL_BEFORE, opened + _REAL_AFTER + 1))
            grid = self.learner.history.catalogue.grid
            fields = labelled(self._incidents.incidents[key], "real" if start < stop else "false", grid)
            self.actions.append(
                Action(id=derive_id(key, "label"), kind="label", by="", written_ms=0, start=tick, **fields)
            )
        if self.coming and self.coming[0] <= tick:
            (start, model), self.coming = self.coming, None
            if self.monitor:
                yield from self._noted(
                    self.monitor.switch(model, start, overrides_of(self.actions, model.id))
                )
            self.monitor = self.monitor or Monitor(model)

    def _watch(self, readings: Baseline) -> list[Alarm]:
        if self.monitor is None:
            return []
        model = self.monitor.model
        columns = np.array([model.index.get(name, -1) for name in readings.sensors])
        values = np.full((len(readings.ticks), len(model.sensors)), np.nan)
        values[:, columns[columns >= 0]] = readings.values[:, columns >= 0]
        if not (heard := np.isfinite(values).any(axis=1)).any():
            return []
        if self._overrides[0] != (key := (model.id, len(self.actions))):
            self._overrides = key, overrides_of(self.actions, model.id)
        ticks = readings.ticks[heard]
        self.watched = range(self.watched.start if self.watched else int(ticks[0]), int(ticks[-1]) + 1)
        self.watched_ticks += len(ticks)
        return self._noted(self.monitor.advance(TickBlock(ticks, values[heard]), self._overrides[1])[1])

    def _noted(self, alarms: list[Alarm]) -> list[Alarm]:
        self.learner.spells.take(alarms)
        if self._faulty is not None:
            self._incidents.take(alarms)
            tick_of = self.learner.history.catalogue.grid.tick_of
            self._unanswered += [
                (tick_of(parse_time(a.time)), a.incident) for a in alarms if a.event == "opened"
            ]
        return alarms


def _ticks_not_zero(recording: Recording, column: str, history: PlantHistory) -> Ints:
    blocks = recording.ticks([column], history.catalogue.grid)
    return np.concatenate([np.empty(0, np.int64), *(b.ticks[b.values[:, 0] != 0] for b in blocks)])
