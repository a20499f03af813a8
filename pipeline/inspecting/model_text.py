"""A model in words, for `inspect` and `fit`."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import TypeAlias

from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.plant_file.keys import TABLES
from shiftwatch.detectors.plant_file.toml_text import written
from shiftwatch.detectors.times import format_duration, format_time
from shiftwatch.wording import counted, listed

Rows: TypeAlias = list[Sequence[str]]
_ASSETS_SHOWN = 12
_SHIFTS_SHOWN = 3


def model_facts(model: Model) -> Rows:
    every = format_duration(model.false_alarm_every_ticks * model.grid.tick_us)
    rows: Rows = [
        ("model", f"{model.id}, {model.scheme.name} scheme, {model.rule.name} rule"),
        ("tick", f"{format_duration(model.grid.tick_us)}, taking the {model.grid.reduction} of its readings"),
        ("threshold", f"{model.policy.threshold:.4g}, aiming at one false alarm in {every}"),
        ("sensors", f"{len(model.sensors):,}"),
    ]
    if dates := model.dates:
        span = f"{format_time(dates.from_us)} to {format_time(dates.until_us)}"
        rows.insert(1, ("dates", span + ", learned by itself" * dates.learned_by_itself))
    rows += [("", f"{len(names):,} {how}: {listed(names, 4)}") for how, names in _sensors_by_treatment(model)]
    rows += _sensitivity_facts(model)
    if model.ignored:
        rows.append(("ignored", listed(model.ignored)))
    rows += _asset_facts(model.assets)
    if options := [f"{key} = {written(value)}" for key, value in model.options.items() if key not in TABLES]:
        rows.append(("options", ", ".join(options)))
    return rows


def _sensors_by_treatment(model: Model) -> list[tuple[str, list[str]]]:
    """The sensors that are treated alike, the largest group first."""
    groups: dict[str, list[str]] = defaultdict(list)
    for sensor, treatment in zip(model.sensors, model.treatments, strict=True):
        groups[treatment].append(sensor)
    return sorted(groups.items(), key=lambda group: -len(group[1]))


def _sensitivity_facts(model: Model) -> Rows:
    """Of the first few sensors."""
    found = [
        (name, _smallest_shift(model, sensor)) for sensor, name in enumerate(model.sensors[:_SHIFTS_SHOWN])
    ]
    shown = [
        f"{shift} {model.units.get(name, '')}".rstrip() + f" on {name} in {time}"
        for name, (shift, time) in found
        if shift
    ]
    more = " (`inspect MODEL` has each sensor's)" * (len(model.sensors) > _SHIFTS_SHOWN)
    return [("finds", "shifts of " + ", ".join(shown) + more)] if shown else []


def _smallest_shift(model: Model, sensor: int) -> tuple[str, str]:
    """The smallest shift that the model is tuned to find, and about how soon. Empty if it cannot say."""
    shifts, ticks = model.profile.smallest_shift, model.profile.found_in_ticks
    if shifts is None or ticks is None or math.isnan(shifts[sensor]):
        return "", ""
    return f"{float(f'{shifts[sensor]:.2g}'):g}", format_duration(
        round(float(ticks[sensor])) * model.grid.tick_us
    )


def _asset_facts(assets: Assets) -> Rows:
    """The topmost, if they are many."""
    if len(assets.names) == 1:
        return [("assets", "only the plant as a whole. To name machines and lines, see `shiftwatch init`.")]
    origin = {
        "plant file": "the plant file",
        "names": "the sensors' names",
        "relations": "which sensors move together",
    }
    rows: Rows = [("assets", f"{len(assets.names) - 1:,}, from {origin[assets.origin]}")]
    for asset in sorted(assets.depths.argsort(kind="stable")[1 : _ASSETS_SHOWN + 1].tolist()):
        facts = [counted(int(assets.sizes[asset]), "sensor"), assets.severity_of(asset)]
        facts += [f"{key}={value}" for key, value in assets.labels_of(asset).items()]
        rows.append(("", f"{assets.names[asset]}: {', '.join(filter(None, facts))}"))
    if (more := len(assets.names) - len(rows)) > 0:
        rows.append(("", f"and {more:,} more (`inspect MODEL --all` has each sensor's)"))
    return rows


def model_sensor_facts(model: Model, at_most: int | None) -> Rows:
    rows: Rows = [
        ("sensor", "normal from", "to", "finds a shift of", "in about", "unit", "asset", "treatment")
    ]
    for sensor, name in enumerate(model.sensors[:at_most]):
        band = (f"{end[sensor]:.6g}" for end in (model.profile.low, model.profile.high))
        asset = model.assets.names[model.assets.of_sensor[sensor]]
        shift = _smallest_shift(model, sensor)
        rows.append((name, *band, *shift, model.units.get(name, ""), asset, model.treatments[sensor]))
    used = [any(row[column] for row in rows[1:]) for column in range(len(rows[0]))]
    return [tuple(compress(row, used)) for row in rows]
