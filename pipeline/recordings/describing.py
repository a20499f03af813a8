"""A recording or a model in words, for `inspect` and `fit`."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import TypeAlias

import msgspec

from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.plant_file.keys import TABLES
from shiftwatch.detectors.plant_file.toml_text import written
from shiftwatch.detectors.times import format_duration, format_time
from shiftwatch.pipeline.recordings.batch import ROW_US
from shiftwatch.pipeline.recordings.overview import Overview, readings_of
from shiftwatch.pipeline.recordings.recording import Recording
from shiftwatch.wording import counted, listed

Rows: TypeAlias = list[Sequence[str]]
_ASSETS_SHOWN = 12
_SHIFTS_SHOWN = 3
_FIRST_FACTS = (
    "format",
    "sheet",
    "other sheets",
    "encoding",
    "separator",
    "decimal mark",
    "header",
    "layout",
)


def recording_facts(recording: Recording, overview: Overview) -> Rows:
    report = recording.report
    headings = dict.fromkeys([*(h for h in _FIRST_FACTS if h in report.facts), *report.facts])
    rows: Rows = [(heading, report.facts[heading]) for heading in headings]
    rows.append(("sensors", f"{len(recording.sensors):,}"))
    rows.append(("readings", f"{overview.good.sum():,} good, {overview.bad.sum():,} bad or missing"))
    first_us, last_us = recording.spool.span_us
    if report.timed:
        span = f"{format_time(first_us)} to {format_time(last_us)} ({format_duration(last_us - first_us)})"
        rate = (
            f", {overview.good.sum() * 1e6 / (last_us - first_us + overview.tick_us):,.4g} readings a second"
        )
        rows += [
            ("span", span),
            ("tick", format_duration(overview.tick_us) + rate),
            ("gaps", _gaps(overview)),
        ]
    else:
        rows.append(("rows", f"{last_us // ROW_US + 1:,}"))
    by_reason: dict[str, list[str]] = {}
    for name, why in report.not_sensors.items():
        by_reason.setdefault(why, []).append(name)
    rows += [("not a sensor", f"{listed(names)}: {why}") for why, names in by_reason.items() if why]
    if report.unused_columns:
        rows.append(("columns not used", listed(list(report.unused_columns))))
    for reason, skip in report.skips.items():
        rows.append(("skipped", f"{skip.count:,} × {reason}" + f" (first: {skip.first})" * bool(skip.first)))
    return rows


def sensor_facts(recording: Recording, overview: Overview, at_most: int | None) -> Rows:
    rows: Rows = [("sensor", "good", "bad", "every", "least", "greatest", "unit")]
    for sensor, name in enumerate(recording.sensors[:at_most]):
        good, span_us = overview.good[sensor], int(overview.last_us[sensor]) - int(overview.first_us[sensor])
        every = format_duration(span_us / (good - 1)) if good > 1 and recording.report.timed else "-"
        extremes = (f"{end[sensor]:.6g}" if good else "-" for end in (overview.least, overview.greatest))
        rows.append(
            (name, f"{good:,}", f"{overview.bad[sensor]:,}", every, *extremes, recording.units.get(name, ""))
        )
    return rows if recording.units else [row[:-1] for row in rows]


def reading_lines(recording: Recording) -> Iterator[str]:
    """`[sensor, time, value]` a line, many lines at once. Without times, the row's number stands in."""
    for sensors, times_us, values in readings_of(recording):
        times = {
            time_us: format_time(time_us) if recording.report.timed else time_us // ROW_US
            for time_us in set(times_us.tolist())
        }
        names = map(recording.sensors.__getitem__, sensors.tolist())
        readings = zip(names, map(times.__getitem__, times_us.tolist()), values.tolist(), strict=True)
        yield msgspec.json.Encoder().encode_lines(readings).decode()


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


def _gaps(overview: Overview) -> str:
    longest = [
        f"{format_duration(g.length_us)} after {format_time(g.after_us)}" for g in overview.longest_gaps
    ]
    if overview.gaps > len(longest):
        return f"{counted(overview.gaps, 'gap')}, the longest being {', '.join(longest)}"
    return ", ".join(longest) or "none"
