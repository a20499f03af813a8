"""What can be wrong with a plant file whatever the plant's sensors are."""

import math
import re

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.limits import MAX_ASSET_DEPTH, MAX_NAME_CHARS
from shiftwatch.detectors.plant_file.keys import AssetKeys, SensorKeys
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.plant_file.toml_text import KeyPath
from shiftwatch.detectors.times import false_alarm_ticks, parse_duration
from shiftwatch.wording import quoted

OUR_LABELS = ("alertname", "deployment", "incident", "update", "asset", "kind", "severity")
MAX_LABELS = 16  # of one asset
MAX_LABEL_CHARS = 200
MAX_UNIT_CHARS = 40
MAX_MISSING = 16
MAX_OPEN_PATTERNS = 1_000  # that start with * or ?, and so are tried on every sensor
_LABEL = re.compile(r"(?!__)[a-zA-Z_][a-zA-Z0-9_]*")
_SHARE = re.compile(r"\s*(\d{1,9}(?:\.\d*)?|\.\d+)\s*%\s*")


def check(plant: Plant) -> None:
    keys = plant.keys
    for name in ("tick", "standing_after"):
        if (text := getattr(keys, name)) is not None and not parse_duration(text, plant.at(name)):
            raise plant.error((name,), f'`{name}` must be longer than zero. Write it as {name} = "1h".')
    if "@" in (keys.schema_registry or ""):
        raise plant.error(
            ("schema_registry",),
            "a password does not belong in a plant file. Pass that address as SHIFTWATCH_SCHEMA_REGISTRY.",
        )
    first: dict[str, int] = {}
    for at, asset in enumerate(keys.asset):
        _check_asset(plant, ("asset", at), asset)
        if (earlier := first.setdefault(asset.name, at)) != at:
            line = plant.line("asset", earlier)
            raise plant.error(("asset", at), f"{quoted(asset.name)} is on line {line} too. Join the two.")
    for at, sensor in enumerate(keys.sensor):
        _check_sensor(plant, ("sensor", at), sensor)
    for at, exclusion in enumerate(keys.exclude):
        if exclusion.start is None and exclusion.until is None:
            cure = 'Give `from` or `until`. To leave sensors out for good, give them role = "ignore".'
            raise plant.error(("exclude", at), f"this would exclude all time. {cure}")
    _check_aliases(plant)
    _check_patterns(plant)


def patterns_of(sensor: SensorKeys) -> list[str]:
    return [sensor.match] if isinstance(sensor.match, str) else sensor.match


def share_of(least_change: float | str | None) -> float | None:
    """0.01 for "1%"."""
    found = _SHARE.fullmatch(least_change) if isinstance(least_change, str) else None
    return float(found[1]) / 100 if found else None


def _check_asset(plant: Plant, path: KeyPath, asset: AssetKeys) -> None:
    levels = re.split(r"[./\\]", asset.name)
    if len(levels) > MAX_ASSET_DEPTH or len(asset.name) > MAX_NAME_CHARS:
        limits = f"{MAX_ASSET_DEPTH} levels and {MAX_NAME_CHARS:,} characters"
        raise plant.error((*path, "name"), f"an asset's name has at most {limits}. Shorten it.")
    if asset.name and not levels[-1]:
        raise plant.error((*path, "name"), f"{quoted(asset.name)} ends in a separator. Leave that out.")
    if asset.false_alarm_every is not None:
        if not asset.name:
            raise plant.error((*path, "false_alarm_every"), "the whole plant's goes above the first table.")
        false_alarm_ticks(asset.false_alarm_every, 1, plant.at(*path, "false_alarm_every"))
    if len(asset.labels or {}) > MAX_LABELS:
        raise plant.error((*path, "labels"), f"an asset has at most {MAX_LABELS} labels. Leave some out.")
    for name, value in (asset.labels or {}).items():
        fault = None
        if name in OUR_LABELS:
            cure = "Set it beside `labels`" if name == "severity" else f"Call yours {quoted(f'plant_{name}')}"
            fault = f"is one that shiftwatch sets. {cure}"
        elif not _LABEL.fullmatch(name) or len(name) > MAX_LABEL_CHARS:
            fault = "is no name for Alertmanager. Start with a letter, and use only A to Z, digits and _"
        elif not (0 < len(value) <= MAX_LABEL_CHARS and value.isprintable()):
            fault = f"has no usable value. Give 1 to {MAX_LABEL_CHARS} characters, on one line"
        if fault:
            raise plant.error((*path, "labels", name), f"the label {quoted(name)} {fault}.")


def _check_sensor(plant: Plant, path: KeyPath, sensor: SensorKeys) -> None:
    least = sensor.least_change
    if least is not None and (
        share_of(least) is None if isinstance(least, str) else not 0 <= least < math.inf
    ):
        cure = 'Write a number in the sensor\'s unit, such as 0.5, or a share, such as "1%".'
        raise plant.error((*path, "least_change"), f"`least_change` cannot have this value. {cure}")
    if len(sensor.unit or "") > MAX_UNIT_CHARS:
        raise plant.error((*path, "unit"), f"a unit has at most {MAX_UNIT_CHARS} characters. Shorten it.")
    if not all(map(math.isfinite, sensor.missing or ())):
        raise plant.error((*path, "missing"), "nan and inf never count as readings. Leave them out.")
    if len(sensor.missing or ()) > MAX_MISSING:
        raise plant.error((*path, "missing"), f"`missing` has at most {MAX_MISSING} values. Leave some out.")


def _check_aliases(plant: Plant) -> None:
    owners = {name: name for each in plant.keys.sensor if each.aliases for name in patterns_of(each)}
    for at, sensor in enumerate(plant.keys.sensor):
        path, names = ("sensor", at, "aliases"), patterns_of(sensor)
        if sensor.aliases and (len(names) != 1 or re.search(r"[*?]", "".join((*names, *sensor.aliases)))):
            raise plant.error(path, "aliases are of one sensor. Give exact names, here and in `match`.")
        for alias in sensor.aliases or ():
            if (owner := owners.setdefault(alias, names[0])) != names[0]:
                raise plant.error(path, f"{quoted(alias)} is already a name of {quoted(owner)}. Keep one.")


def _check_patterns(plant: Plant) -> None:
    keys = plant.keys
    lists = [keys.ignore, *(each.sensors for each in keys.asset), *(each.sensors for each in keys.exclude)]
    lists += [patterns for each in keys.sensor for patterns in (patterns_of(each), each.follows)]
    patterns = {pattern for patterns in lists for pattern in patterns or ()}
    if sum(pattern.strip().startswith(("*", "?")) for pattern in patterns) > MAX_OPEN_PATTERNS:
        raise InputError(
            f"{plant.place} has over {MAX_OPEN_PATTERNS:,} patterns that start with * or ?, the limit. "
            "Start them with the first letters of the names."
        )
