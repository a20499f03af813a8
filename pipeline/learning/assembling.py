"""From a prepared baseline to the tasks of its groups, and from their models to that of the plant."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.dates import Dates
from shiftwatch.detectors.model.matching import SensorMatcher
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant.combining import Part, combine, depending_on
from shiftwatch.detectors.plant.fitting.diagnostics import ticks_a_row
from shiftwatch.detectors.plant.outages import merged, with_outages
from shiftwatch.detectors.plant.settings import Pause, PlantSettings
from shiftwatch.detectors.plant_file.homes import assets_of, labelled
from shiftwatch.pipeline.learning.fitting import false_alarm_ticks, fit_model
from shiftwatch.pipeline.learning.groups import plan_groups, rows_to_learn_from
from shiftwatch.pipeline.learning.plant_files import placed, plant_settings
from shiftwatch.pipeline.learning.preparing import Prepared, interval_of
from shiftwatch.pipeline.learning.workers import Task, fit_tasks
from shiftwatch.pipeline.recordings.source import progress_bar
from shiftwatch.wording import counted, listed

if TYPE_CHECKING:
    from shiftwatch.detectors.paper.settings import PaperSettings

MAX_PAPER_VALUES = 1 << 29  # its fit holds the whole baseline: 4 GiB
_MOST_WARNINGS = 12


def fit_prepared(prepared: Prepared, settings: "PlantSettings | PaperSettings") -> Model:
    if isinstance(settings, PlantSettings):
        tasks = tasks_of(prepared, settings, prepared.excerpt.sensors)
        return assemble(prepared, parts_of(tasks, fit_all(prepared, tasks)))
    excerpt, source = prepared.excerpt, prepared.source
    if (values := len(excerpt.rows) * len(excerpt.sensors)) > MAX_PAPER_VALUES:
        raise InputError(
            f"{source.report.place} makes {values:,} values, and the paper's scheme takes at most "
            f"{MAX_PAPER_VALUES:,}. Leave out --scheme paper, or pass a later --since or a longer --tick."
        )
    baseline = prepared.baseline
    model = fit_model(
        baseline, prepared.grid, interval_of(source.known.plant), settings, facts=prepared.facts
    )
    model = with_outages(model, baseline, len(baseline.sensors))
    return _as_told(replace(model, dates=dates_of(prepared)), prepared)


def update_prepared(prepared: Prepared, old: Model, only: Sequence[str]) -> Model:
    """Learn the sensors that `only` matches, and keep the rest as `old` has them."""
    source = prepared.source
    wanted = SensorMatcher(prepared.excerpt.sensors, source.known.aliases).select(
        only, f"--only: {source.report.place}"
    )
    old = replace(old, sensors=tuple(source.known.aliases.get(name, name) for name in old.sensors))
    if len(old.index) < len(old.sensors):
        raise InputError("The plant file makes one sensor of two that the model has. Fit without --update.")
    tasks = tasks_of(prepared, plant_settings(source.known.plant), wanted, old)
    parts = parts_of(tasks, fit_all(prepared, tasks))
    model = assemble(prepared, parts, old, changed=wanted)
    notes = [f"Learned anew, in model {old.id}: {listed(wanted, 5)}."]
    if followers := depending_on(old, wanted, peers=True):
        notes.append(
            f"No longer checked against these, unless --only names them too: {listed(followers, 5)}."
        )
    return replace(model, notes=(*notes, *model.notes))


def tasks_of(
    prepared: Prepared, settings: PlantSettings, wanted: Collection[str], old: Model | None = None
) -> list[Task]:
    """Only sensors that the next model will have serve as guests."""
    excerpt, facts, wanted = prepared.excerpt, prepared.facts, set(wanted)
    sensors = [name for name in excerpt.sensors if name in wanted or (old and name in old.index)]
    present, rows = set(sensors), _rows(prepared)
    pauses, needs = _pauses(prepared, settings, sensors), defaultdict[str, list[str]](list)
    for name, known in facts.sensors.items():
        needs[name] += [other for other in known.follows if other in present]
    for pause in pauses:
        for name in pause.paused:
            needs[name].append(pause.sensor)

    def sample(count: int) -> Floats:
        return excerpt.baseline(sensors, np.sort(np.random.default_rng(0).permutation(rows)[:count])).values

    assets = (facts.assets and assets_of(prepared.source.known, sensors)) or Assets.from_names(sensors)
    inputs = {name for name, known in facts.sensors.items() if known.is_input}
    every = false_alarm_ticks(interval_of(prepared.source.known.plant), prepared.grid.tick_us)
    count, tasks = len(wanted.union(old.sensors if old else ())), []
    for group in plan_groups(sensors, wanted, len(rows), assets, needs, inputs, sample):
        members = dict.fromkeys(group.sensors + group.guests)
        own = tuple(
            replace(pause, paused=(pause.sensor, *(name for name in pause.paused if name in members)))
            for pause in pauses
            if pause.sensor in members
        )
        known_of = {name: facts.sensors[name] for name in members if name in facts.sensors}
        tasks.append(Task(group, prepared.grid, every, count, own, known_of, facts.timezone))
    return tasks


def reader_of(prepared: Prepared) -> Callable[[Sequence[str]], Baseline]:
    rows = _rows(prepared)
    return lambda sensors: prepared.excerpt.baseline(sensors, rows)


def fit_all(prepared: Prepared, tasks: Sequence[Task], shown: bool = True) -> list[Model]:
    models = []
    with progress_bar("Learning", shown and len(tasks) > 1) as show:
        for model in fit_tasks(tasks, reader_of(prepared)):
            models.append(model)
            show(len(models) / len(tasks))
    return models


def parts_of(tasks: Sequence[Task], models: Sequence[Model]) -> list[Part]:
    return [Part(model, task.group.sensors) for task, model in zip(tasks, models, strict=True)]


def assemble(
    prepared: Prepared, parts: Sequence[Part], old: Model | None = None, changed: Collection[str] = ()
) -> Model:
    """`old` gives every sensor that no part has. None of those is compared with a `changed` one any more."""
    excerpt, source, rows = prepared.excerpt, prepared.source, _rows(prepared)
    learned, ignored = {name for part in parts for name in part.sensors}, set(source.ignored)
    if all(_unwatched(part) for part in parts):
        raise InputError("No sensor has enough readings in the baseline to be watched. Record for longer.")
    needed = old and [name for name in ignored if name in old.index and depending_on(old, [name], False)]
    gone = ignored.difference(needed or ())
    known = [name for name in old.sensors if name not in gone] if old else []
    sensors = list(dict.fromkeys([*known, *(name for name in excerpt.sensors if name in learned)]))
    notes = [note for part in parts for note in part.model.notes]
    if len(rows) < len(excerpt.rows):
        notes.append(f"Of {len(excerpt.rows):,} ticks it learned from {len(rows):,}, spread over the whole.")
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.model.warnings))
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        warnings[_MOST_WARNINGS:] = [f"And {counted(more, 'warning')} like these, of other sensors."]
    stretches = merged(stretch for part in parts for stretch in part.model.suspect_stretches)
    like = replace(parts[0].model, dates=dates_of(prepared), notes=tuple(dict.fromkeys(notes)))
    if old:
        parts = [*parts, Part(old, [name for name in known if name not in learned], {*changed, *gone})]
        like = replace(old, notes=like.notes) if len(parts[-1].sensors) > len(learned) else like
    interval_rows = like.false_alarm_every_ticks / ticks_a_row(excerpt.baseline((), rows))
    assets = assets_of(source.known, sensors)
    model = combine(parts, sensors, like, assets, interval_rows, prepared.facts.standing_after_us)
    return _as_told(replace(model, warnings=tuple(warnings), suspect_stretches=stretches), prepared)


def dates_of(prepared: Prepared) -> Dates | None:
    excerpt = prepared.excerpt
    return Dates(*excerpt.span_us, len(excerpt.rows)) if prepared.source.report.timed else None


def _unwatched(part: Part) -> bool:
    smallest = part.model.profile.smallest_shift
    return smallest is not None and bool(np.isnan(smallest).all())


def _rows(prepared: Prepared) -> Ints:
    excerpt = prepared.excerpt
    return excerpt.rows[rows_to_learn_from(len(excerpt.rows), len(excerpt.sensors))]


def _as_told(model: Model, prepared: Prepared) -> Model:
    """With what it must keep of the plant file and the flags."""
    source, index = prepared.source, model.index
    known, ignored = source.known, dict.fromkeys((*model.ignored, *source.ignored))
    ignored |= {alias: None for alias, name in known.aliases.items() if name in ignored}
    return replace(
        model,
        assets=labelled(model.assets, known.plant.keys),
        units={name: unit for name, unit in source.units.items() if unit and name in index},
        aliases={alias: name for alias, name in known.aliases.items() if name in index},
        ignored=tuple(name for name in ignored if name not in index),
        missing={
            name: tuple(codes) for name, codes in known.values("missing").items() if codes and name in index
        },
        options=known.plant.stored(),
    )


def _pauses(prepared: Prepared, settings: PlantSettings, sensors: Sequence[str]) -> list[Pause]:
    """Those of the flags and those of the plant file's assets, with names in place of patterns."""
    known, matcher = prepared.source.known, SensorMatcher(sensors, prepared.source.known.aliases)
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
