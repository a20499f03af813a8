"""From a plant's sensors to the tasks of their groups, and from those models to that of the plant."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from shiftwatch.detectors.arrays import Floats
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.dates import Dates
from shiftwatch.detectors.model.matching import SensorMatcher
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.plant.applying import as_told
from shiftwatch.detectors.plant.combining import Part, combine, depending_on
from shiftwatch.detectors.plant.fitting.diagnostics import ticks_a_row
from shiftwatch.detectors.plant.outages import merged, with_outages
from shiftwatch.detectors.plant.settings import Pause, PlantSettings
from shiftwatch.detectors.plant_file.homes import assets_of
from shiftwatch.detectors.plant_file.sensors import PlantSensors
from shiftwatch.detectors.times import false_alarm_ticks
from shiftwatch.pipeline.learning.fitting import fit_model
from shiftwatch.pipeline.learning.groups import plan_groups, rows_to_learn_from
from shiftwatch.pipeline.learning.plant_files import placed, plant_settings
from shiftwatch.pipeline.learning.preparing import Prepared, Setup, interval_of
from shiftwatch.pipeline.learning.workers import Task, fit_task, on_all_cores
from shiftwatch.pipeline.recordings.source import progress_bar
from shiftwatch.wording import counted, listed

if TYPE_CHECKING:
    from shiftwatch.detectors.paper.settings import PaperSettings

MAX_PAPER_VALUES = 1 << 29  # its fit holds the whole baseline: 4 GiB
_MOST_WARNINGS = 12


def fit_prepared(prepared: Prepared, settings: "PlantSettings | PaperSettings") -> Model:
    excerpt, setup = prepared.excerpt, prepared.setup
    if isinstance(settings, PlantSettings):
        return _fit_in_groups(prepared, settings, excerpt.sensors)
    if (values := len(excerpt.rows) * len(excerpt.sensors)) > MAX_PAPER_VALUES:
        raise InputError(
            f"{prepared.report.place} makes {values:,} values, and the paper's scheme takes at most "
            f"{MAX_PAPER_VALUES:,}. Leave out --scheme paper, or pass a later --since or a longer --tick."
        )
    baseline, every = prepared.baseline, interval_of(setup.known.plant)
    model = fit_model(baseline, setup.grid, every, settings, facts=setup.facts(excerpt.sensors))
    model = with_outages(model, baseline, len(baseline.sensors))
    return _as_told(replace(model, dates=_dates_of(prepared)), setup)


def update_prepared(prepared: Prepared, old: Model, only: Sequence[str]) -> Model:
    """Learn the sensors that `only` matches, and keep the rest as `old` has them."""
    known, place = prepared.setup.known, f"--only: {prepared.report.place}"
    wanted = SensorMatcher(prepared.excerpt.sensors, known.aliases).select(only, place)
    old = replace(old, sensors=tuple(known.aliases.get(name, name) for name in old.sensors))
    if len(old.index) < len(old.sensors):
        raise InputError("The plant file makes one sensor of two that the model has. Fit without --update.")
    model = _fit_in_groups(prepared, plant_settings(known.plant), wanted, old)
    notes = [f"Learned anew, in model {old.id}: {listed(wanted, 5)}."]
    if followers := depending_on(old, wanted, peers=True):
        notes.append(
            f"No longer checked against these, unless --only names them too: {listed(followers, 5)}."
        )
    return replace(model, notes=(*notes, *model.notes))


def _fit_in_groups(
    prepared: Prepared, settings: PlantSettings, wanted: Collection[str], old: Model | None = None
) -> Model:
    excerpt, wanted, parts = prepared.excerpt, set(wanted), []
    rows = excerpt.rows[rows_to_learn_from(len(excerpt.rows), len(excerpt.sensors))]
    # Only sensors that the next model will have serve as guests.
    sensors = [name for name in excerpt.sensors if name in wanted or (old and name in old.index)]

    def sample(count: int) -> Floats:
        return excerpt.baseline(sensors, np.sort(np.random.default_rng(0).permutation(rows)[:count])).values

    tasks = tasks_of(
        prepared.setup, settings, sensors, wanted, len(rows), sample, old, len(rows) / len(excerpt.rows)
    )
    models = on_all_cores(fit_task, tasks, lambda task: excerpt.baseline(task.sensors, rows))
    with progress_bar("Learning", len(tasks) > 1) as show:
        for task, model in zip(tasks, models, strict=True):
            parts.append(Part(model, task.group.sensors))
            show(len(parts) / len(tasks))
    if all(_unwatched(part) for part in parts):
        raise InputError("No sensor has enough readings in the baseline to be watched. Record for longer.")
    order, spacing = [name for name in sensors if name in wanted], ticks_a_row(excerpt.baseline((), rows))
    model = assemble(prepared.setup, parts, order, spacing, old, wanted)
    sampled = f"Of {len(excerpt.rows):,} ticks it learned from {len(rows):,}, spread over the whole."
    dates = old.dates if old and 2 * len(wanted) < len(model.sensors) else _dates_of(prepared)
    return replace(model, dates=dates, notes=model.notes + (sampled,) * (len(rows) < len(excerpt.rows)))


def tasks_of(
    setup: Setup,
    settings: PlantSettings,
    sensors: Sequence[str],
    wanted: Collection[str],
    rows: int,
    sample: Callable[[int], Floats],
    old: Model | None = None,
    kept: float = 1.0,
) -> list[Task]:
    """Those of `sensors` that are not `wanted` may be guests. `sample` is as `plan_groups` takes it."""
    facts, present = setup.facts(sensors), set(sensors)
    pauses, needs = _pauses(setup.known, settings, sensors), defaultdict[str, list[str]](list)
    for name, known in facts.sensors.items():
        needs[name] += [other for other in known.follows if other in present]
    for pause in pauses:
        for name in pause.paused:
            needs[name].append(pause.sensor)
    assets = facts.assets or Assets.from_names(sensors)
    inputs = {name for name, known in facts.sensors.items() if known.is_input}
    every = false_alarm_ticks(interval_of(setup.known.plant), setup.grid.tick_us)
    count, tasks = len({*wanted, *(old.sensors if old else ())}), []
    for group in plan_groups(sensors, wanted, rows, assets, needs, inputs, sample):
        members = dict.fromkeys(group.sensors + group.guests)
        own = tuple(
            replace(pause, paused=(pause.sensor, *(name for name in pause.paused if name in members)))
            for pause in pauses
            if pause.sensor in members
        )
        known_of = {name: facts.sensors[name] for name in members if name in facts.sensors}
        tasks.append(Task(group, setup.grid, every, count, own, known_of, facts.timezone, kept))
    return tasks


def assemble(
    setup: Setup,
    parts: Sequence[Part],
    learned: Sequence[str],
    ticks_a_row: float,
    old: Model | None = None,
    changed: Collection[str] = (),
    retired: Collection[str] = (),
) -> Model:
    """`learned` are the parts' sensors in order, and `old` gives all others.

    None of those is compared with a `changed` one any more.
    """
    needed = old and [n for n in setup.ignored if n in old.index and depending_on(old, [n], peers=False)]
    gone = {*setup.ignored, *retired}.difference(needed or ())
    known = [name for name in old.sensors if name not in gone] if old else []
    sensors, notes = list(dict.fromkeys([*known, *learned])), (n for part in parts for n in part.model.notes)
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.model.warnings))
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        warnings[_MOST_WARNINGS:] = [f"And {counted(more, 'warning')} like these, of other sensors."]
    stretches = merged(stretch for part in parts for stretch in part.model.suspect_stretches)
    like = replace(parts[0].model, notes=tuple(dict.fromkeys(notes)))
    if old:
        parts = [*parts, Part(old, sorted(set(known).difference(learned)), {*changed, *gone})]
        like = replace(old, notes=like.notes) if len(parts[-1].sensors) > len(learned) else like
    interval_rows, assets = like.false_alarm_every_ticks / ticks_a_row, assets_of(setup.known, sensors)
    model = combine(parts, sensors, like, assets, interval_rows, setup.standing_after_us)
    unlearned = set(old.to_learn if old else ()).difference(learned)
    model = replace(model, fit="", to_learn=tuple(name for name in sensors if name in unlearned))
    return _as_told(replace(model, warnings=tuple(warnings), suspect_stretches=stretches), setup)


def _dates_of(prepared: Prepared) -> Dates | None:
    excerpt = prepared.excerpt
    return Dates(*excerpt.span_us, len(excerpt.rows)) if prepared.report.timed else None


def _unwatched(part: Part) -> bool:
    smallest = part.model.profile.smallest_shift
    return smallest is not None and bool(np.isnan(smallest).all())


def _as_told(model: Model, setup: Setup) -> Model:
    """With what it must keep of the plant file and the flags."""
    return as_told(model, setup.known, (*model.ignored, *setup.ignored), setup.units)


def _pauses(known: PlantSensors, settings: PlantSettings, sensors: Sequence[str]) -> list[Pause]:
    """Those of the flags and those of the plant file's assets, with names in place of patterns."""
    matcher = SensorMatcher(sensors, known.aliases)
    pauses = [
        replace(
            pause,
            sensor=matcher.select([pause.sensor], "--off-when: the baseline")[0],
            paused=matcher.select(pause.paused, "--pauses: the baseline"),
        )
        for pause in settings.pauses
    ]
    stopping = [(at, entry) for at, entry in enumerate(known.plant.keys.asset) if entry.off_when]
    assets = (stopping and assets_of(known, sensors)) or Assets.of([""] * len(sensors), "plant file")
    for at, entry in stopping:
        if entry.name in assets.index:
            inside = tuple(sensors[sensor] for sensor in assets.sensors_in(assets.index[entry.name]))
            with placed(known.plant, "asset", at, "off_when"):
                pause = Pause.parse(entry.off_when or "", inside)
                pauses.append(replace(pause, sensor=matcher.select([pause.sensor], "the baseline")[0]))
    return pauses
