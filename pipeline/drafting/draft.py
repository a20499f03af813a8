"""A drafted plant file. What the recording states is set, and what it only suggests is a comment."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.tags import asset_tags, series_of
from shiftwatch.detectors.plant_file.checks import MAX_MISSING, MAX_UNIT_CHARS
from shiftwatch.detectors.plant_file.keys import VERSION
from shiftwatch.detectors.plant_file.toml_text import written
from shiftwatch.pipeline.drafting.guesses import guesses_of
from shiftwatch.pipeline.recordings.recording import Recording
from shiftwatch.wording import counted

MAX_ASSETS = 200  # the topmost. The fit finds the rest in the names.
MAX_NAMES = 2_000  # in one table
MAX_UNITS = 200
_WIDTH = 100


def draft_of(recording: Recording, options: Mapping[str, Any]) -> str:
    """`options` are the flags that it was read with."""
    head = [
        f"# A plant file for shiftwatch, drafted from {written(recording.report.place)}.",
        "# Every key is optional. To use a suggestion, take away the # before each of its lines.",
        f"version = {VERSION}",
    ]
    return "\n".join([*head, *_options(options), *_assets(recording.sensors), *_sensors(recording), ""])


def _options(options: Mapping[str, Any]) -> Iterator[str]:
    for key, value in options.items():
        if key == "schema_registry" and "@" in value:
            yield "# The registry's address holds a password, so pass it as SHIFTWATCH_SCHEMA_REGISTRY."
        else:
            yield f"{key} = {written(value)}"
    if "timezone" not in options:
        yield '# timezone = "Europe/Berlin"  # of times with no zone, and of daily and weekly cycles'
    yield '# false_alarm_every = "30d"  # for the whole plant'
    yield '# standing_after = "1d"  # a new level that holds so long is watched from there'


def _assets(sensors: Sequence[str]) -> Iterator[str]:
    if tags := asset_tags(list(map(series_of, sensors))):
        yield f"asset_tags = {written(tags)}  # the tags that make a sensor's asset, outermost first"
    yield ""
    if (assets := Assets.from_names(sensors)) is None:
        yield "# Assets are machines, lines and areas, each with its own incidents. These names show none."
        yield "# Name yours like this. A dot puts one inside another."
        yield from _suggested(
            ["[[asset]]", 'name = "line1.pump1"', f"sensors = {written(list(sensors[:2]))}"]
        )
        yield '# labels = { team = "utilities" }'
        return
    yield "# Assets, from the sensors' names. An asset's labels go on the alerts of all that is in it."
    shown = sorted(assets.depths.argsort(kind="stable")[1 : MAX_ASSETS + 1].tolist())
    # A plant file cannot state a name that ends in a separator, though the fit may find one.
    shown = [asset for asset in shown if not assets.names[asset].endswith((".", "/", "\\"))]
    for asset in shown:
        yield "[[asset]]"
        yield f"name = {written(assets.names[asset])}  # {counted(int(assets.sizes[asset]), 'sensor')}"
        if assets.depths[asset] == 1:
            yield from _suggested(['labels = { team = "utilities" }', 'severity = "critical"'])
        yield ""
    if more := len(assets.names) - 1 - len(shown):
        yield f"# The fit finds {more:,} more in the names. List one only to give it labels or a severity."


def _sensors(recording: Recording) -> Iterator[str]:
    by_unit: dict[str, list[str]] = defaultdict(list)
    for name, unit in recording.units.items():
        if 0 < len(unit) <= MAX_UNIT_CHARS:
            by_unit[unit].append(name)
    for unit, names in list(by_unit.items())[:MAX_UNITS]:
        yield from ("", "# The recording gives this unit.", *_table(names, unit=unit))
    guesses = guesses_of(recording)
    codes: dict[str, list[float]] = defaultdict(list)
    for code, names in guesses.missing.items():
        for name in names:
            codes[name].append(int(code) if code % 1 == 0 and abs(code) < 1e15 else code)
    by_codes: dict[tuple[float, ...], list[str]] = defaultdict(list)
    for name, own in codes.items():
        by_codes[tuple(own[:MAX_MISSING])].append(name)
    suggestions: list[tuple[str, list[str], dict[str, Any]]] = [
        (
            "By their names, these may explain others, as set points and weather do.",
            guesses.inputs,
            {"role": "input"},
        ),
        ("These hardly ever fall, as counters do.", guesses.counters, {"kind": "counter"}),
        ("These rest on a few whole numbers, as states do.", guesses.states, {"kind": "state"}),
    ]
    why = 'This lies far from their other readings, and often means "no reading".'
    suggestions += [(why, names, {"missing": list(own)}) for own, names in by_codes.items()]
    for reason, names, keys in suggestions:
        if names:
            yield from ("", f"# {reason}", *_suggested(_table(names, **keys)))
    yield from ("", "# Say what else you know of a sensor, or of all that match a pattern with * and ?.")
    yield from _suggested(_table(recording.sensors[:1], least_change="1%"))
    yield from ("", "# Leave out a stretch that was not normal running.")
    yield from _suggested(["[[exclude]]", "from = 2026-01-31T06:00:00", "until = 2026-01-31T20:00:00"])


def _table(names: Sequence[str], **keys: Any) -> list[str]:
    rows = [""]
    for name in map(written, names[:MAX_NAMES]):
        if rows[-1] and len(rows[-1]) + len(name) > _WIDTH:
            rows.append("")
        rows[-1] += f" {name},"
    match = (
        [f"match = [{rows[0][1:-1]}]"]
        if len(rows) == 1
        else ["match = [", *(f"   {row}" for row in rows), "]"]
    )
    if len(names) > MAX_NAMES:
        match[-1] += f"  # and {len(names) - MAX_NAMES:,} more"
    return ["[[sensor]]", *match, *(f"{key} = {written(value)}" for key, value in keys.items())]


def _suggested(lines: Sequence[str]) -> Iterator[str]:
    return (f"# {line}" for line in lines)
