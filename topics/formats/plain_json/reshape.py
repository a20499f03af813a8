"""Ways of packing readings into JSON that come down to the plain ones."""

import re
from collections.abc import Iterator
from typing import Any

from shiftwatch.topics.formats.envelopes.connect import decimal_of
from shiftwatch.topics.formats.field_roles import Roles, roles_of
from shiftwatch.topics.formats.limits import check_name_length
from shiftwatch.topics.formats.numbers import number_in
from shiftwatch.topics.values.outcomes import Malformed, quoted
from shiftwatch.topics.values.times import is_plausible

_UNION_BRANCHES = frozenset(
    (
        "double",
        "float",
        "long",
        "int",
        "boolean",
        "string",
        "$date",
        "$numberDouble",
        "$numberInt",
        "$numberLong",
        "$numberDecimal",
    )
)
_BASE64 = re.compile(r"(?=(?:....)++$)[A-Za-z0-9+/]++={0,2}")
_SINGULARS = {"values": "value", "qualities": "quality"}


def without_wrappers(node: dict[str, Any], roles: Roles) -> dict[str, Any]:
    """Such as Avro's {"double": 1.5}, MongoDB's {"$date": …} and OPC UA clients' {"dataType", "value"}."""
    bare = {}
    for key, member in node.items():
        if type(member) is not dict:
            continue
        if len(member) == 1 and not _UNION_BRANCHES.isdisjoint(member):
            (bare[key],) = member.values()
        elif (decimal := decimal_in(member)) is not None:
            bare[key] = decimal
        elif key == roles.value:
            inner = roles_of(member)
            is_wrapper = all(type(part) is str for name, part in member.items() if name != inner.value)
            if inner.value and is_wrapper and not (inner.time or inner.quality or inner.sensor):
                bare[key] = member[inner.value]
                bare |= {inner.unit: member[inner.unit]} if inner.unit and roles.unit is None else {}
    return node | bare if bare else node


def decimal_in(node: dict[str, Any]) -> float | None:
    """Debezium's decimal of no fixed scale, with its digits as bytes or in base64."""
    if len(node) != 2 or type(node.get("scale")) not in (int, float, str):
        return None
    digits = node.get("value")
    is_encoded = type(digits) is bytes or (type(digits) is str and _BASE64.fullmatch(digits))
    scale = number_in(node["scale"]) if is_encoded else None
    return decimal_of(digits, scale) if scale is not None and scale.is_integer() else None


def rows_in(node: dict[str, Any], time_key: str, roles: Roles) -> Iterator[dict[str, Any]] | None:
    """The rows of an object that has an array of times and, beside it, an array for each column."""
    times = node[time_key]
    if time_key != roles.time and not (times and _is_time(times[0])):
        return None
    columns = {
        _SINGULARS.get(key.lower(), key): column
        for key, column in node.items()
        if type(column) is list and key not in roles.time_arrays
    }
    if not columns or any(len(column) != len(times) for column in columns.values()):
        raise Malformed(
            f"the {len(times):,} times in {quoted(time_key)} need arrays of that length beside them"
        )
    columns[time_key if time_key == roles.time else "timestamp"] = times
    keys = (roles.device, roles.sensor, roles.quality, roles.unit)
    shared = {key: node[key] for key in keys if key and type(node[key]) is not dict}
    for text in shared.values():
        if type(text) is str:
            check_name_length(text)  # before it is read again for each row
    return (shared | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def is_timed_pair(node: list[Any]) -> bool:
    return len(node) == 2 and _is_time(node[0])


def _is_time(stamp: Any) -> bool:
    """ISO 8601, or the years 2001 to 2099 in some unit."""
    if type(stamp) is str:
        return stamp[:4].isdigit() and stamp[4:5] == "-" and stamp[13:14] == ":"
    return isinstance(stamp, int | float) and is_plausible(stamp)
