"""Kafka Connect's JSON with its schema: {"schema", "payload"}. Only the schema says what a value means."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any

from shiftwatch.topics.formats.numbers import scaled_decimal
from shiftwatch.topics.formats.raw_message import from_base64
from shiftwatch.topics.values.outcomes import Malformed, quoted

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# By the last part of the name of a logical type, Connect's or Debezium's.
_TIME_UNITS_NS = {"Timestamp": 10**6, "MicroTimestamp": 10**3, "NanoTimestamp": 1, "Date": 86_400 * 10**9}
_TIMES_OF_DAY = ("Time", "MicroTime", "NanoTime")


def is_connect(node: dict[str, Any]) -> bool:
    return len(node) == 2 and "payload" in node and isinstance(node.get("schema", 0), dict | None)


def typed(value: Any, schema: Any) -> Any:
    """Decimals become numbers, times datetimes, and base64 bytes."""
    if type(schema) is not dict or value is None:
        return value
    name = schema.get("name")
    is_logical = type(name) is str and name.startswith(("org.apache.kafka.connect.data.", "io.debezium."))
    logical = name.rpartition(".")[2] if name and is_logical else ""
    if logical == "VariableScaleDecimal" and type(value) is dict:
        return decimal_of(value.get("value"), value.get("scale"))
    if logical == "Decimal" and type(value) is str:
        parameters = schema.get("parameters")
        return decimal_of(value, parameters.get("scale", 0) if type(parameters) is dict else 0)
    if logical in _TIME_UNITS_NS and type(value) is int:
        try:
            return _EPOCH + timedelta(microseconds=value * _TIME_UNITS_NS[logical] // 1_000)
        except OverflowError:
            raise Malformed(f"the time {quoted(value)} is outside the years 1 to 9999") from None
    if logical in _TIMES_OF_DAY:
        return ""
    if type(value) is dict:
        fields = schema.get("fields")
        by_name = {str(f.get("field")): f for f in fields if type(f) is dict} if type(fields) is list else {}
        return {key: typed(member, by_name.get(key, schema.get("values"))) for key, member in value.items()}
    if type(value) is list:
        return [typed(element, schema.get("items")) for element in value]
    return _bytes(value) if schema.get("type") == "bytes" else value


def _bytes(value: Any) -> bytes:
    # Padding keeps base64 that is all digits from being taken for a number.
    decoded = from_base64(value.rstrip("=").encode(errors="replace") + b"=") if type(value) is str else None
    if decoded is None and value != "":
        raise Malformed(f"{quoted(value)} is not base64, as its schema says")
    return decoded or b""


def decimal_of(unscaled: Any, scale: Any) -> float:
    try:
        digits = unscaled if type(unscaled) is bytes or not unscaled else _bytes(unscaled)
        return scaled_decimal(digits, int(scale)) if digits else math.nan
    except (ValueError, TypeError, OverflowError):
        raise Malformed(f"{quoted(unscaled)} with the scale {quoted(scale)} is not a decimal") from None
