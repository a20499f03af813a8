"""A round of learning: history, baseline, fit, trial, and the model to switch to. No Kafka, no clock.

`scan --learn-for` and the `learn` agent both keep a `Learner`, and differ only in who reads and who fits.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Floats
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.incidents.alarms import derive_id
from shiftwatch.detectors.model.dates import Dates
from shiftwatch.detectors.model.file import decode_model, encode_model
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant.combining import Part, depending_on
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.plant_file.sensors import PlantSensors
from shiftwatch.detectors.times import format_duration, format_time
from shiftwatch.pipeline.learning.assembling import assemble, tasks_of
from shiftwatch.pipeline.learning.baseline import Lessons, without_wear
from shiftwatch.pipeline.learning.edits import Edit, edited, edits_for
from shiftwatch.pipeline.learning.history import DAY_US, PlantHistory
from shiftwatch.pipeline.learning.levels import day_ticks
from shiftwatch.pipeline.learning.plant_files import plant_settings
from shiftwatch.pipeline.learning.preparing import Setup, exclusions_of
from shiftwatch.pipeline.learning.schedule import LEAST_TICKS, Schedule
from shiftwatch.pipeline.learning.spells import Spells
from shiftwatch.pipeline.learning.trial import hold_trial
from shiftwatch.pipeline.learning.workers import Task, fit_task
from shiftwatch.pipeline.learning.youth import youth_in_words
from shiftwatch.topics.records.actions import LEARNER, Action, labels_of, overrides_of
from shiftwatch.topics.records.learning import Timetable, Trial
from shiftwatch.topics.records.plan import NEVER
from shiftwatch.wording import counted, listed

_YEAR_US = 360 * DAY_US  # a history of so long has seen all that any model has
_UNDATED_US = 30 * DAY_US  # taken for the baseline of a model that does not say
_NEARLY = 0.9
_SAMPLED_STRETCHES = 8
_TOO_FEW = "No sensor that is due has enough readings, exclusions, incidents and shelves aside."
_HABIT = "Came and went so often that it is learned as normal, unless you label it real"


class GroupFit(msgspec.Struct, frozen=True, tag=True):
    """With the history of the task's sensors, all that one group needs."""

    task: Task
    edits: list[Edit]


class Fitted(msgspec.Struct, frozen=True, tag=True):
    model: bytes  # empty if none of its sensors has enough readings
    thin: tuple[str, ...] = ()  # those that have too few
    wearing: tuple[str, ...] = ()


Fitter = Callable[[list[GroupFit]], Iterable[Fitted]]


@dataclass(frozen=True)
class Outcome:
    model: Model | None  # that is to take over
    summary: str
    trial: Trial | None = None
    answers: Sequence[Action] = ()  # of the round's own, which must hold for a tick before it does
    carried: Sequence[Action] = ()  # accepted levels that it has not learned, and which must hold under it
    failed: bool = False  # and not merely found nothing to do
    warnings: Sequence[str] = ()


def fit_group(job: GroupFit, history: Baseline) -> Fitted:
    own, had = job.task.group.sensors, np.isfinite(history.values).sum(axis=0)
    baseline = edited(history, job.edits)
    wearing = set(without_wear(baseline, day_ticks(job.task.grid)))
    thin = (np.isfinite(baseline.values).sum(axis=0) < np.clip(had / 2, 1, LEAST_TICKS))[: len(own)]
    try:
        model = fit_task(job.task, baseline, validates=False)  # the trial does that
    except InputError:
        return Fitted(b"")
    if model.profile.smallest_shift is not None:
        thin |= np.isnan(model.profile.smallest_shift[: len(own)])
    few = tuple(name for name, lacks in zip(own, thin.tolist(), strict=True) if lacks)
    return Fitted(bytes(encode_model(model)), few, tuple(name for name in own if name in wearing))


@dataclass
class Learner:
    """All that learning goes by. Whoever keeps it brings the fields up to date."""

    schedule: Schedule
    plant: Plant
    history: PlantHistory
    spells: Spells
    model: Model | None = None
    actions: Sequence[Action] = ()
    last: Timetable = field(default_factory=Timetable)  # as the latest round left it
    _timetable: tuple[object, Timetable] = None, Timetable()

    @property
    def now_us(self) -> int:
        return self.history.catalogue.grid.time_of(self.history.catalogue.until)

    def marks(self) -> list[int]:
        return self.spells.marks(labels_of(self.actions))

    def timetable(self) -> Timetable:
        """It goes through all sensors and spells, so it is made again only when something has changed."""
        catalogue, model = self.history.catalogue, self.model
        key = catalogue, model, self.last, len(self.actions), self.spells.alarms
        if self._timetable[0] != key:
            self._timetable = (
                key,
                self.schedule.timetable(self.last, catalogue, self._news(model) if model else None),
            )
        return self._timetable[1]

    def lacks_us(self) -> int:
        """How much longer the history must grow until it knows as much as the model in use."""
        if self.model is None:
            return 0
        dates, grid = self.model.dates, self.history.catalogue.grid
        known_us = min(grid.time_of(dates.ticks), _YEAR_US) if dates else _UNDATED_US
        return max(round(_NEARLY * known_us) - grid.time_of(self.history.catalogue.heard_ticks), 0)

    def learn(self, fit: Fitter) -> Outcome:
        """It changes nothing. Call `ended` once the outcome is in place."""
        old, setup = self.model, self._setup()
        lessons = Lessons(self.history, self.spells, self.actions, old) if old else None
        answers, faults = (lessons.answers, lessons.faults) if lessons else ([], [])
        edits = [*self._excluded(setup), *(lessons.edits if lessons else ())]
        accepted, retired = self._accepted([*self.actions, *answers]), self._retired()
        kept = lessons.kept - accepted.keys() if lessons else ()
        if not (wanted := self._wanted(accepted.keys()).difference(setup.ignored, retired, kept)):
            return Outcome(None, self._nothing_due(), failed=old is None)

        # A sensor that keeps its fit is read as that fit knows it, also where it explains another.
        as_known = [Edit(NEVER, FOREVER, (n,), -offset) for n, offset in accepted.items() if n not in wanted]
        parts, wearing = self._fit(setup, wanted, [*edits, *faults, *as_known], fit)
        if not (learned := {name for part in parts for name in part.sensors}):
            return Outcome(None, _TOO_FEW, failed=True)
        model, trial, worse = self._assembled(setup, parts, learned, accepted.keys()), None, set[str]()

        if old and lessons:
            moved = {*accepted, *_depending(old, accepted.keys()), *wearing}
            tried = [name for name in old.sensors if name in learned and name not in moved]
            models = (old, accepted), (model, {n: size for n, size in accepted.items() if n not in learned})
            trial, worse = hold_trial(self.history, edits, faults, models, tried, lessons.answered)
            if not (learned := learned - worse):
                return Outcome(None, f"A new model was not taken. {trial.summary}", trial, failed=True)
            model = self._assembled(setup, parts, learned, accepted.keys()) if worse else model

        lately = setup.grid.tick_of(self.last.looked_us - self.schedule.learn_for_us)
        remarks = {
            _HABIT: [spell.sensor for spell in (lessons.habits if lessons else ()) if spell.stop > lately],
            "Accepted at their new level": [
                name for action in answers if any(action.offsets or ()) for name in action.sensors or ()
            ],
            "Creeping one way, which is not learned": wearing,
            "Left as they were, since they did worse": sorted(worse),
            "Retired, since they have long been silent": sorted(retired & old.index.keys()) if old else [],
        }
        summary = self._summary(model, len(learned), trial, remarks)
        carried = list(self._carried(model, learned, answers))
        return Outcome(model, summary, trial, answers, carried, warnings=setup.known.take_warnings())

    def ended(self, model: Model | None) -> None:
        """With the model that has taken over, if any."""
        catalogue, retired = self.history.catalogue, self._retired()
        if model and self.model and self.lacks_us():
            added = (name for name in model.sensors if name not in self.model.index)
            self.history = self.history.changed(added=(*catalogue.added, *added))
        self.model = model or self.model
        self.last = self.schedule.after(self.last, catalogue, self.model is not None)
        self.history = self.history.without(retired.difference(self.model.sensors if self.model else ()))

    def adopt(self, model: Model, now_us: int) -> None:
        """A model that somebody has just deployed, or gone back to, gets its time."""
        self.model, self.last = model, Timetable(now_us + self.schedule.relearn_every_us, now_us)
        self.history = self.history.changed(added=())

    def _news(self, model: Model) -> Iterator[tuple[str, int, int]]:
        """Sensors to learn before the whole plant is, each with since when, and when it is due."""
        catalogue, ignored = self.history.catalogue, set(model.ignored)
        least = self.schedule.first_ticks(catalogue)
        yield from (
            each for each in self.schedule.of_new_sensors(catalogue, model.index) if each[0] not in ignored
        )
        if self.lacks_us():
            return
        until = catalogue.until
        yield from ((name, until, until) for name in model.to_learn if name in catalogue.sensors)
        for override in overrides_of(self.actions, model.id):
            if override.offsets and override.stop == FOREVER:
                yield from ((name, override.start, override.start + least) for name in override.sensors or ())
        habits = chain(*self.spells.habits(labels_of(self.actions), catalogue))
        ends = {spell.sensor: spell.stop for spell in sorted(habits, key=lambda spell: spell.stop)}
        yield from ((name, stop, stop + least // 2) for name, stop in ends.items())

    def _wanted(self, accepted: Collection[str]) -> set[str]:
        """What the model in use knows is never replaced by less."""
        old, catalogue = self.model, self.history.catalogue
        lasting = self.schedule.lasting(catalogue)
        if old is None:
            return set(lasting)
        new = {name for name in lasting if name not in old.index}
        if self.now_us < self.last.whole_us:
            due = {name for name, (_, due_us) in self.timetable().waiting.items() if due_us <= self.now_us}
            moved = set() if self.lacks_us() else {*accepted, *_depending(old, accepted)}
            return new | (due | moved) & catalogue.sensors.keys()
        return new | catalogue.sensors.keys() & (catalogue.added if self.lacks_us() else old.index)

    def _summary(self, model: Model, learned: int, trial: Trial | None, remarks: dict[str, list[str]]) -> str:
        heard = format_duration(model.grid.time_of(self.history.catalogue.heard_ticks))
        sentences = [
            f"Learned {learned:,} of {counted(len(model.sensors), 'sensor')} from {heard} up to "
            f"{format_time(self.now_us)}.",
            youth_in_words(model),
            trial.summary if trial else "",
            *(
                f"{words}: {listed(list(dict.fromkeys(names)), 5)}."
                for words, names in remarks.items()
                if names
            ),
        ]
        return " ".join(filter(None, sentences))

    def _nothing_due(self) -> str:
        if self.model and (lacks_us := self.lacks_us()):
            return (
                f"Model {self.model.id} has seen more than the history has, and stays for "
                f"{format_duration(lacks_us)} more. Pass --history with recordings to shorten that."
            )
        if self.model:
            return "No sensor has anything new to learn."
        return "No sensor has reported for long enough to be learned."

    def _retired(self) -> set[str]:
        """Less those that an incident holds, or that explain another sensor."""
        old, retired = self.model, self.schedule.retired(self.history.catalogue)
        retired -= {spell.sensor for spell in self.spells.all if spell.stop == FOREVER}
        if old and not retired.issuperset(depending_on(old, retired, peers=False)):
            retired -= {name for name in retired & old.index.keys() if depending_on(old, [name], peers=False)}
        return retired

    def _accepted(self, actions: Sequence[Action]) -> dict[str, float]:
        """By sensor, how far the model in use is from the level that has been accepted."""
        offsets: dict[str, float] = {}
        for override in overrides_of(actions, self.model.id) if self.model else ():
            if override.offsets and override.stop == FOREVER:
                for name, offset in zip(override.sensors or (), override.offsets, strict=True):
                    offsets[name] = offsets.get(name, 0.0) + offset
        return offsets

    def _setup(self) -> Setup:
        old, catalogue = self.model, self.history.catalogue
        known = PlantSensors(self.plant, (*sorted(catalogue.sensors), *(old.sensors if old else ())))
        units = (old.units if old else {}) | catalogue.units | known.values("unit")
        return Setup(known, catalogue.grid, known.ignored("the history"), units)

    def _excluded(self, setup: Setup) -> Iterator[Edit]:
        for from_us, until_us, names in exclusions_of(setup.known):
            ticks = setup.grid.tick_of(from_us), setup.grid.tick_of(until_us - 1) + 1
            yield Edit(*ticks, None if names is None else tuple(names))

    def _fit(
        self, setup: Setup, wanted: set[str], edits: list[Edit], fit: Fitter
    ) -> tuple[list[Part], list[str]]:
        """And the sensors that wear. One that the model has, and that has too few readings, is in no part."""
        history, known = self.history, self.model.index if self.model else {}
        sensors = sorted(wanted | known.keys() & history.catalogue.sensors.keys() - self._retired())

        def sample(count: int) -> Floats:
            numbers = sorted(history.catalogue.stretches)
            values = history.read(sensors, numbers[:: -(-len(numbers) // _SAMPLED_STRETCHES)]).values
            return values[:: -(-len(values) // count)]

        tasks = tasks_of(
            setup,
            plant_settings(self.plant),
            sensors,
            wanted,
            history.rows,
            sample,
            self.model,
            min(history.kept_ticks / history.catalogue.heard_ticks, 1.0),
        )
        jobs, parts, wearing = (
            [GroupFit(task, edits_for(edits, task.sensors)) for task in tasks],
            [],
            list[str](),
        )
        for task, fitted in zip(tasks, fit(jobs), strict=True):
            if fitted.model:
                kept = known.keys() & fitted.thin
                own = [name for name in task.group.sensors if name not in kept]
                parts.append(Part(decode_model(fitted.model, "A group's model"), own))
                wearing += fitted.wearing
        return parts, wearing

    def _assembled(self, setup: Setup, parts: list[Part], learned: set[str], moved: Collection[str]) -> Model:
        old, history, catalogue = self.model, self.history, self.history.catalogue
        parts = [Part(part.model, [name for name in part.sensors if name in learned]) for part in parts]
        model = assemble(
            setup,
            parts,
            sorted(learned),
            history.kept_ticks / history.rows,
            old,
            learned & {*moved},
            self._retired(),
        )
        since = max(history.since, min(catalogue.stretches) * catalogue.length)
        dates = Dates(
            catalogue.grid.time_of(since), self.now_us, catalogue.heard_ticks, learned_by_itself=True
        )
        if old and (self.lacks_us() or self.now_us < self.last.whole_us):
            return replace(model, dates=old.dates and replace(old.dates, learned_by_itself=True))
        return replace(model, dates=dates)

    def _carried(self, model: Model, learned: set[str], answers: Sequence[Action]) -> Iterator[Action]:
        actions = {action.id: action for action in (*self.actions, *answers)}
        for override in overrides_of(actions.values(), self.model.id) if self.model else ():
            pairs = zip(override.sensors or (), override.offsets or (), strict=False)
            if (left := {n: size for n, size in pairs if n not in learned}) and override.stop == FOREVER:
                yield msgspec.structs.replace(
                    actions[override.id],
                    id=derive_id(override.id, model.id),
                    by=LEARNER,
                    note=f"Carries action {override.id} over to model {model.id}, which has yet to learn it.",
                    sensors=tuple(left),
                    offsets=tuple(left.values()),
                    model=model.id,
                    request=None,
                )


def _depending(model: Model, sensors: Collection[str]) -> list[str]:
    return (
        [name for peers in (True, False) for name in depending_on(model, sensors, peers)] if sensors else []
    )
