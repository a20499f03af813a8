"""Kepware's IoT Gateway, with its default template: {"timestamp", "values": [{"id", "v", "q", "t"}]}.

The wide template of its manual has the keys TAG_value, TAG_quality and TAG_timestamp instead.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from shiftwatch.topics.formats.bulk.columns import BulkRead, Columns
from shiftwatch.topics.formats.bulk.json_columns import ITEM, NAME, WHOLE_NUMBER, Shape, number_or, one_of
from shiftwatch.topics.formats.bulk.times import NO_TIME, from_ints
from shiftwatch.topics.formats.decoder import Message, Reading
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.numbers import number_in, numbers_under, reading_in
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.values.outcomes import Malformed, Reason, Skipped
from shiftwatch.topics.values.quality import Convention

_WIDE_MEMBERS = {"value": "v", "quality": "q", "timestamp": "t"}
_ROW_IN_TEXT = re.compile(r"\[([^\[\]]*+)\]")

_TAG = {
    "id": NAME,
    "v": number_or(bool | str | None),
    "q": one_of(bool | int | str | None),
    "t": WHOLE_NUMBER,
}
_DEFAULT_TEMPLATE = Shape({"timestamp": WHOLE_NUMBER, "values": [_TAG]})


class Kepware(Format):
    is_fixed_json = True

    def claims(self, raw: RawMessage) -> bool:
        if "." in next(iter(raw.first_object), "") and _is_wide(raw.first_object):
            return True
        values = raw.first_object.get("values")
        first = values[0] if type(values) is list and values else None
        # An edited template, with other names for the quality or the time, is left to plain JSON.
        return type(first) is dict and first.keys() >= {"id", "q", "t"} and ("v" in first or len(first) == 3)

    def read(self, raw: RawMessage) -> Iterator[Reading]:
        tags: list[tuple[Any, object]] = []
        for record in raw.objects("a Kepware message"):
            values = _wide_tags(record) if _is_wide(record) else record.get("values", [record])
            if type(values) is not list:
                raise Malformed('"values" is not an array; read an edited template with --format json')
            tags += [(tag, record.get("timestamp")) for tag in values]
        if not tags:
            raise Skipped(Reason.EMPTY)
        for tag, sent in tags:
            if type(tag) is not dict or type(tag.get("id")) is not str or not ("v" in tag or "q" in tag):
                raise Malformed(
                    'a Kepware value needs "id" and "v"; read an edited template with --format json'
                )
            value, good = _unpacked(tag.get("v")), self._is_good(tag.get("q"))
            # A tag that has never been read has the time 0.
            time_us = self.time_reader.time_us(tag.get("t") or sent, raw)
            if type(value) is list:
                for name, element in numbers_under(tag["id"], value):
                    yield name, time_us, element if good else math.nan
            elif (number := reading_in(value)) is not None:
                yield tag["id"], time_us, number if good else math.nan

    def bulk_reader(self, raw: RawMessage) -> BulkRead | None:
        return self._read_in_bulk if raw.first_object.keys() == {"timestamp", "values"} else None

    def _read_in_bulk(self, messages: Sequence[Message]) -> Columns:
        table = _DEFAULT_TEMPLATE.read(messages)
        names, values, qualities, times = (table.columns["values", ITEM, key] for key in _TAG)
        rows, stamps = table.holders(("values",)), times.numbers()
        if not stamps.all():
            stamps = np.where(stamps, stamps, table.columns["timestamp",].numbers()[rows])
        numbers = values.numbers(_number_if_plain)
        numbers[~qualities.each(self._is_good, np.bool_)] = np.nan
        columns = Columns(names.tokens, names.codes, from_ints(stamps, None), numbers, table.places[rows])
        doubtful = (columns.times_us == NO_TIME) | ~values.each(_is_plain, np.bool_, True)
        is_reading = values.each(lambda value: _number_if_plain(value) is not None, np.bool_, True)
        return columns.only(columns.without_messages_of(doubtful) & is_reading)

    def _is_good(self, quality: object) -> bool:
        return quality is True or self.judge.is_good_by_standard(quality, Convention.QUALITY)


def _is_plain(value: object) -> bool:
    """One reading or none, and nothing to complain of."""
    try:
        reading_in(value)
    except Malformed:
        return False
    return _unpacked(value) is value


def _number_if_plain(value: object) -> float | None:
    return reading_in(value) if _is_plain(value) else None


def _is_wide(record: dict[str, Any]) -> bool:
    """Every key is of a CHANNEL.DEVICE.TAG that has a value and a time."""
    for key in record:
        tag, _, member = key.rpartition("_")
        if member not in _WIDE_MEMBERS or "." not in tag:
            return False
        if f"{tag}_value" not in record or f"{tag}_timestamp" not in record:
            return False
    return bool(record)


def _wide_tags(record: dict[str, Any]) -> list[dict[str, Any]]:
    tags: dict[str, dict[str, Any]] = {}
    for key, content in record.items():
        tag, _, member = key.rpartition("_")
        tags.setdefault(tag, {"id": tag})[_WIDE_MEMBERS[member]] = content
    return list(tags.values())


def _unpacked(value: Any) -> Any:
    """The gateway writes an array as text: "[1,2]", or "[1,2][3,4]" for two rows."""
    if type(value) is not str or not value.startswith("[") or _ROW_IN_TEXT.sub("", value).strip():
        return value
    rows = [[number_in(cell) for cell in row.split(",")] for row in _ROW_IN_TEXT.findall(value)]
    if any(None in row for row in rows):
        return value  # an array of text
    return rows[0] if len(rows) == 1 else rows
