"""Every key of a plant file. Reading it, its errors and its JSON Schema all follow from these types."""

from typing import Annotated, Any, Literal

import msgspec

from shiftwatch.detectors.model.assets import Severity
from shiftwatch.detectors.ticks import Reduction

VERSION = 1


def _about(description: str, example: object) -> msgspec.Meta:
    return msgspec.Meta(description=description, examples=[example])


class TomlTable(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class AssetKeys(TomlTable, frozen=True, kw_only=True):
    """A machine, a line or an area."""

    name: Annotated[str, _about('A dot puts it inside another asset. The whole plant is "".', "line2.pump07")]
    sensors: Annotated[
        list[str] | None,
        _about("Names or patterns. By default, those that start with its name.", ["L2_P07_*"]),
    ] = None
    labels: Annotated[
        dict[str, str] | None, _about("For its alerts, and those of the assets in it.", {"team": "utilities"})
    ] = None
    severity: Annotated[Severity | None, _about("Of its sudden changes.", "critical")] = None
    off_when: Annotated[str | None, _about("When it is off, and is not watched.", "L2_P07_SPEED<10")] = None
    false_alarm_every: Annotated[
        str | float | None, _about("Its own mean time between false alarms, apart from the plant's.", "2d")
    ] = None


class SensorKeys(TomlTable, frozen=True, kw_only=True):
    """What is known of some sensors. Where two tables give a sensor the same key, the later one wins."""

    match: Annotated[str | list[str], _about("A name, a pattern with * and ?, or a list of them.", "*_SP")]
    role: Annotated[
        Literal["watch", "input", "ignore"] | None,
        _about("An input explains other sensors, as a set point, the load or the weather does.", "input"),
    ] = None
    unit: Annotated[str | None, _about("Shown beside its sizes.", "°C")] = None
    least_change: Annotated[
        float | str | None, _about('A smaller change is no fault. In its unit, or as "1%" of its level.', 0.5)
    ] = None
    direction: Annotated[
        Literal["up", "down", "both"] | None, _about("Which way is a fault. The other is none.", "up")
    ] = None
    follows: Annotated[list[str] | None, _about("The sensors to watch it against.", ["L2_P07_TEMP_SP"])] = (
        None
    )
    missing: Annotated[list[float] | None, _about('Values that mean "no reading".', [-9999])] = None
    aliases: Annotated[list[str] | None, _about("Other names for the same sensor.", ["L2_P07_T"])] = None
    kind: Annotated[
        Literal["level", "angle", "counter", "state", "events"] | None,
        _about("What it measures. By default the fit finds that out.", "counter"),
    ] = None


class ExcludeKeys(TomlTable, frozen=True, kw_only=True):
    """A stretch of the baseline that is not to be learned from."""

    start: Annotated[str | None, _about("Its first time. By default, the start.", "2026-11-21T06:00:00")] = (
        msgspec.field(name="from", default=None)
    )
    until: Annotated[
        str | None, _about("The first time after it. By default, the end.", "2026-11-21T20:00:00")
    ] = None
    sensors: Annotated[list[str] | None, _about("Names or patterns. By default, all.", ["L2_*"])] = None


class Options(TomlTable, frozen=True, kw_only=True):
    """Each is named after its flag. A model keeps them."""

    false_alarm_every: Annotated[
        str | float | None, _about("The mean time between false alarms, or a number of ticks.", "30d")
    ] = None
    standing_after: Annotated[str | None, _about("How long a new level holds before it stands.", "1d")] = None
    asset_tags: Annotated[
        list[str] | None,
        _about("The tags of a series that make its asset, outermost first.", ["line", "machine"]),
    ] = None
    tick: Annotated[str | None, _about("How often sensors are judged.", "10s")] = None
    reduce: Annotated[Reduction | None, _about("How several readings in a tick become one.", "mean")] = None
    ignore: Annotated[list[str] | None, _about("Sensors to leave out: names or patterns.", ["spare*"])] = None
    off_when: Annotated[list[str] | None, _about("When a machine is off.", ["pump1.running=0"])] = None
    pauses: Annotated[list[str] | None, _about("The sensors of each such machine.", ["pump1.*,flow3"])] = None
    topic: Annotated[
        list[str] | None, _about("The topics to fit on, if no recording is named.", ["plant"])
    ] = None
    since: Annotated[str | None, _about("The first time to learn from, or how long ago.", "7d")] = None
    until: Annotated[str | None, _about("The first time to leave out, or how long ago.", "1h")] = None

    scheme: Annotated[Literal["plant", "paper"] | None, _about("The detector.", "plant")] = None
    rule: Annotated[
        Literal["soft", "top", "max", "sum", "chan"] | None, _about("The paper's scheme: its rule.", "soft")
    ] = None
    alpha: Annotated[float | None, _about("The paper's scheme: α. 0 is the classical CUSUM.", 0.5)] = None
    d: Annotated[float | None, _about("The paper's scheme: what the soft rule takes off each W.", 1.0)] = None
    r: Annotated[int | None, _about("The paper's scheme: how many sensors the top rule adds.", 10)] = None
    p0: Annotated[float | None, _about("The paper's scheme: the share that chan expects to shift.", 0.1)] = (
        None
    )
    family: Annotated[
        Literal["normal", "laplace", "logistic"] | None,
        _about("The paper's scheme: the law of noise.", "normal"),
    ] = None
    shift: Annotated[float | None, _about("The paper's scheme: the shift to look for.", 1.0)] = None
    outliers: Annotated[float | None, _about("The paper's scheme: the share of outliers.", 0.1)] = None

    timezone: Annotated[
        str | None, _about("Of times with no zone, and of daily and weekly cycles.", "Europe/Berlin")
    ] = None
    day_first: Annotated[bool | None, _about("Whether 03/04/2026 is 3 April.", True)] = None
    time_column: Annotated[list[str] | None, _about('The columns of times, or "none".', ["Date", "Time"])] = (
        None
    )
    time_format: Annotated[str | None, _about("How a table writes times.", "%y-%m-%d %H:%M")] = None
    sensor_column: Annotated[list[str] | None, _about("The columns that name a row's sensor.", ["Tag"])] = (
        None
    )
    value_column: Annotated[list[str] | None, _about("Read values from these columns only.", ["Value"])] = (
        None
    )
    decimal: Annotated[Literal["point", "comma"] | None, _about("The decimal mark.", "comma")] = None
    separator: Annotated[str | None, _about('Between cells: a character, "tab" or "space".', ";")] = None
    header_line: Annotated[int | None, _about("The line that names the columns; 0 if none does.", 3)] = None
    encoding: Annotated[str | None, _about("The text encoding of a table.", "cp1251")] = None
    sheet: Annotated[str | None, _about("The sheet of a workbook.", "Data")] = None

    format: Annotated[str | None, _about("The format of messages.", "sparkplug")] = None
    schema: Annotated[
        str | None, _about("The schema of Avro messages: a path from this file.", "plant.avsc")
    ] = None
    schema_registry: Annotated[
        str | None, _about("Where to get schemas, without a password.", "https://registry.example")
    ] = None
    readings_path: Annotated[str | None, _about("What holds a message's readings.", "data.values")] = None
    sensor_path: Annotated[list[str] | None, _about("What makes up a sensor's name.", ["@key", "tag"])] = None
    device_path: Annotated[list[str] | None, _about("What to put before each name.", ["machine"])] = None
    time_path: Annotated[str | None, _about("Where a message has its time.", "meta.sampled")] = None
    value_path: Annotated[str | None, _about("Where a reading has its value.", "v")] = None
    quality_path: Annotated[str | None, _about("Where a reading has its quality code.", "q")] = None
    good_quality: Annotated[list[str] | None, _about("Quality codes that mean good.", ["192"])] = None
    full_names: Annotated[bool | None, _about("Put the node or publisher before each name.", True)] = None
    node_ids: Annotated[
        bool | None,
        _about("Name OPC UA samples by only their node ids, or if false by only their display names.", True),
    ] = None


class PlantKeys(Options, frozen=True, kw_only=True):
    """What people know of their plant, for shiftwatch. Every key is optional."""

    version: Annotated[int, _about("Of this file's format.", VERSION)] = VERSION
    asset: list[AssetKeys] = []
    sensor: list[SensorKeys] = []
    exclude: list[ExcludeKeys] = []


TABLES: dict[str, type[TomlTable]] = {"asset": AssetKeys, "sensor": SensorKeys, "exclude": ExcludeKeys}
_KEYS = Options.__struct_fields__
MESSAGE_KEYS = ("timezone", *_KEYS[_KEYS.index("format") :])  # those that bear on how a message is read


def json_schema() -> dict[str, Any]:
    """For editors. `python -m shiftwatch.detectors.plant_file.keys` prints it."""
    (root,), parts = msgspec.json.schema_components([PlantKeys], ref_template="#/definitions/{name}")
    for key in (key for part in parts.values() for key in part["properties"].values()):
        # TOML has no null.
        if key.get("default", True) is None:
            del key["default"]
        choices = [choice for choice in key.pop("anyOf", ()) if choice != {"type": "null"}]
        key |= {"anyOf": choices} if len(choices) > 1 else dict(*choices)
    whole = parts.pop(root["$ref"].rpartition("/")[2]) | {"title": "shiftwatch plant file"}
    return {"$schema": "http://json-schema.org/draft-07/schema#", **whole, "definitions": parts}


if __name__ == "__main__":
    print(msgspec.json.format(msgspec.json.encode(json_schema())).decode())
