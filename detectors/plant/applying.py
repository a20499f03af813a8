"""A plant file's settings, put on a model whose fit stays as it is."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import msgspec

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.model import Model, fit_of
from shiftwatch.detectors.plant.combining import Part, combine, depending_on
from shiftwatch.detectors.plant.fitting.related_assets import assets_from_relations
from shiftwatch.detectors.plant.promises import interval_rows_of, promised
from shiftwatch.detectors.plant.scheme import PlantScheme
from shiftwatch.detectors.plant_file.changes import changes_between
from shiftwatch.detectors.plant_file.checks import patterns_of
from shiftwatch.detectors.plant_file.homes import assets_of, labelled
from shiftwatch.detectors.plant_file.keys import Options
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.plant_file.sensors import PlantSensors
from shiftwatch.detectors.times import parse_duration

_OF_THE_FILE_ALONE = ("ignore", "standing_after", "asset_tags")  # any other key that it lacks stays as it was
_OF_THE_PLANT_SCHEME = (
    "assets",
    "ignore",
    "least_change",
    "direction",
    "false_alarm_every",
    "standing_after",
)


def as_told(model: Model, known: PlantSensors, ignored: Collection[str], units: dict[str, str]) -> Model:
    """With all of the plant file that needs no readings. The model already has its assets."""
    index, plant, left_out = model.index, known.plant, dict.fromkeys(ignored)
    left_out |= {alias: None for alias, name in known.aliases.items() if name in left_out}
    missing = known.values("missing")
    model = replace(
        model,
        assets=labelled(model.assets, plant.keys),
        units={name: unit for name, unit in units.items() if unit and name in index},
        aliases={alias: name for alias, name in known.aliases.items() if name in index},
        ignored=tuple(name for name in left_out if name not in index),
        missing={name: tuple(codes) for name, codes in missing.items() if codes and name in index},
        options=plant.stored(),
    )
    if not isinstance(model.scheme, PlantScheme):
        return model
    rates = plant.asset_intervals(model.grid.tick_us)
    return promised(model, known.facts(index), rates, plant.duration_us("standing_after"))


def applied(model: Model, plant: Plant) -> tuple[Model, list[str]]:
    """The model with these settings in place of its own, and warnings. If nothing changes, it is itself."""
    was, plant = Plant.of_model(model), _with_stored_names(plant, model)
    _check_same_fit(plant, model)
    kept = {
        key: value for key, value in was.options.items() if key not in (*plant.options, *_OF_THE_FILE_ALONE)
    }
    plant = replace(plant, keys=msgspec.structs.replace(plant.keys, **kept))
    names = (*model.sensors, *model.ignored)
    before, known = PlantSensors(was, names), PlantSensors(plant, names)
    ignored, every = known.ignored("the model"), plant.interval_ticks(model.grid.tick_us)
    new = replace(_without(model, ignored, known), false_alarm_every_ticks=every)
    rows = interval_rows_of(model) * (every / model.false_alarm_every_ticks)
    new = replace(new, assets=_assets(new, known), policy=replace(new.policy, interval_rows=rows))
    stated = before.values("unit")
    units = {name: unit for name, unit in model.units.items() if name not in stated} | known.values("unit")
    new = as_told(new, known, ignored, units)
    changes = changes_between(model, new, before, known)
    if not isinstance(model.scheme, PlantScheme):
        for change in changes:
            if change.key in _OF_THE_PLANT_SCHEME or change.holds == "once learned":
                raise InputError(
                    f"{plant.place} changes `{change.key}`, which the paper's scheme takes only from a fit. "
                    "Run `shiftwatch fit --plant` with this file, and deploy that model."
                )
    if not changes and plant.stored() == was.stored():
        return model, known.warnings
    due = {*model.to_learn, *(name for c in changes if c.holds == "once learned" for name in c.names)}
    return replace(
        new, fit=fit_of(model.id), to_learn=tuple(n for n in new.sensors if n in due)
    ), known.warnings


def _check_same_fit(plant: Plant, model: Model) -> None:
    keys = plant.keys
    same: dict[str, Any] = {
        "scheme": keys.scheme in (None, model.scheme.name),
        "tick": keys.tick is None or parse_duration(keys.tick, plant.at("tick")) == model.grid.tick_us,
        "reduce": keys.reduce in (None, model.grid.reduction),
    }
    fields = Options.__struct_fields__
    for key in fields[fields.index("rule") : fields.index("timezone")]:
        same[key] = getattr(keys, key) in (None, model.options.get(key))
    for key in (key for key in same if not same[key]):
        cure = (
            "Deploy under another --name" if key == "tick" else "Run `shiftwatch fit`, and deploy that model"
        )
        raise plant.error(
            (key,), f"the running model was fitted with another `{key}`. {cure}, or leave it out."
        )


def _with_stored_names(plant: Plant, model: Model) -> Plant:
    """A sensor keeps the name that its history has, whichever of its names the file puts first."""
    entries = list(plant.keys.sensor)
    for at, entry in enumerate(entries):
        names = list(dict.fromkeys((*patterns_of(entry), *entry.aliases))) if entry.aliases else []
        stored = [name for name in names if name in model.index]
        if len(stored) > 1:
            cure = 'Leave one out of `aliases`, and give it role = "ignore" if it reports no more.'
            text = f"the running model watches both {stored[0]!r} and {stored[1]!r}. {cure}"
            raise plant.error(("sensor", at, "aliases"), text)
        if stored and stored[0] != names[0]:
            others = [name for name in names if name != stored[0]]
            entries[at] = msgspec.structs.replace(entry, match=stored[0], aliases=others)
    return replace(plant, keys=msgspec.structs.replace(plant.keys, sensor=entries))


def _without(model: Model, ignored: Collection[str], known: PlantSensors) -> Model:
    gone = {name for name in ignored if name in model.index}
    if not gone:
        return model
    if not isinstance(model.scheme, PlantScheme):
        raise InputError("The paper's scheme drops no sensor without a fit. Shelve it, or fit again.")
    while depending_on(model, gone, peers=False):
        for name in sorted(gone):
            if users := set(depending_on(model, [name], peers=False)) - gone:
                gone.remove(name)
                known.warn(
                    ("ignore",), f"{name!r} stays watched, since it explains {min(users)!r}. Shelve it."
                )
    if not (sensors := [name for name in model.sensors if name not in gone]):
        raise InputError(f"{known.plant.place} leaves no sensor to watch. Ignore fewer.")
    homes = [model.assets.names[model.assets.of_sensor[model.index[name]]] for name in sensors]
    assets = Assets.of(homes, model.assets.origin)
    rest = combine([Part(model, sensors, gone)], sensors, model, assets, interval_rows_of(model), None)
    assert isinstance(rest.scheme, PlantScheme)
    rest.scheme.watches[:] = model.scheme.watches[
        [model.index[name] for name in sensors]
    ]  # as its profile has them
    return rest


def _assets(model: Model, known: PlantSensors) -> Assets:
    if assets := assets_of(known, model.sensors) or Assets.from_names(model.sensors):
        return assets
    if model.assets.origin == "relations":
        return model.assets
    if isinstance(model.scheme, PlantScheme):
        return assets_from_relations(model.sensors, model.scheme)
    return Assets.of([""] * len(model.sensors), "names")
