"""A Protobuf schema from a registry, which turns messages into records."""

from collections.abc import Callable, MutableSequence, Sequence
from datetime import UTC, datetime, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from shiftwatch.topics.formats.limits import MAX_MESSAGE_READINGS, MAX_NESTING
from shiftwatch.topics.formats.numbers import scaled_decimal
from shiftwatch.topics.formats.schemas.protobuf_files import ProtobufFiles
from shiftwatch.topics.values.outcomes import Malformed

_MOST_FIELDS = 10 * MAX_MESSAGE_READINGS  # fields that are left at zero take no bytes


class ProtobufSchema:
    def __init__(self, files: Sequence[tuple[str, str]]) -> None:
        """Each file's name, and its text or its descriptor in base64. The last is the message's own.

        Raises Malformed.
        """
        known = ProtobufFiles()
        self._file, self._pool = [known.add(name, text) for name, text in files][-1], known.pool

    def read(self, encoded: bytes) -> Any:
        """Before the message stand its places among the file's types: a count, and one for each level."""
        from google.protobuf import message, message_factory

        count, at = _zigzag(encoded, 0)
        choices, names = self._file.message_type, [self._file.package] if self._file.package else []
        for _ in range(max(1, min(count, MAX_NESTING))):
            place, at = _zigzag(encoded, at) if count else (0, at)
            if not 0 <= place < len(choices):
                raise Malformed("the message names a type that its Protobuf schema lacks")
            names, choices = [*names, choices[place].name], choices[place].nested_type
        kind = self._pool.FindMessageTypeByName(".".join(names))
        if kind.full_name == "org.eclipse.tahu.protobuf.Payload":
            return encoded[at:]  # Sparkplug B
        try:
            return _Converter().record(message_factory.GetMessageClass(kind).FromString(encoded[at:]), 0)
        except (message.DecodeError, ValueError, OverflowError, ZoneInfoNotFoundError):
            raise Malformed("the message does not fit its Protobuf schema") from None


class _Converter:
    def __init__(self) -> None:
        self._fields = 0

    def record(self, message: Any, depth: int) -> Any:
        """A field that cannot be told from zero is zero. One that can, and is not set, is left out."""
        kind = message.DESCRIPTOR
        self._fields += len(kind.fields)
        if depth > MAX_NESTING or self._fields > _MOST_FIELDS:
            raise Malformed("the Protobuf message is past the limit of its nesting or of its fields")
        if as_value := _ONE_VALUE.get(kind.full_name):
            return as_value(message)
        record: dict[str, Any] = {}
        for field in kind.fields:
            content = getattr(message, field.name)
            if field.message_type and field.message_type.GetOptions().map_entry:
                inner = field.message_type.fields_by_name["value"]
                record[field.name] = {str(k): self._value(inner, content[k], depth) for k in sorted(content)}
            elif isinstance(content, MutableSequence):
                record[field.name] = [self._value(field, element, depth) for element in content]
            elif not field.has_presence or message.HasField(field.name):
                record[field.name] = self._value(field, content, depth)
        return record["value"] if kind.file.name == "google/protobuf/wrappers.proto" else record

    def _value(self, field: Any, content: Any, depth: int) -> Any:
        if field.enum_type and content in field.enum_type.values_by_number:
            # By custom a name begins with that of its type, as QUALITY_GOOD does.
            return field.enum_type.values_by_number[content].name.removeprefix(
                f"{field.enum_type.name.upper()}_"
            )
        return self.record(content, depth + 1) if field.message_type else content


def _date_and_time(at: Any) -> datetime | str:
    """With no zone it is text, which is then read in --timezone."""
    time = datetime(at.year, at.month, at.day, at.hours, at.minutes, at.seconds, at.nanos // 1_000, UTC)
    if at.HasField("time_zone"):
        return time.replace(tzinfo=ZoneInfo(at.time_zone.id))
    if at.HasField("utc_offset"):
        return time.replace(tzinfo=timezone(timedelta(seconds=at.utc_offset.seconds)))
    return time.replace(tzinfo=None).isoformat()


# Types whose fields are no readings, but the parts of one value.
_ONE_VALUE: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": lambda time: time.ToDatetime(UTC),
    "google.type.DateTime": _date_and_time,
    "google.type.Date": lambda date: f"{date.year:04}-{date.month:02}-{date.day:02}",
    "google.type.TimeOfDay": lambda time: f"{time.hours:02}:{time.minutes:02}:{time.seconds:02}",
    "google.type.Decimal": lambda number: float(number.value or 0),
    "confluent.type.Decimal": lambda number: scaled_decimal(number.value, number.scale),
}


def _zigzag(encoded: bytes, at: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(encoded[at : at + 5]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return number >> 1 ^ -(number & 1), at + place + 1
    raise Malformed("the Protobuf message is cut short")
