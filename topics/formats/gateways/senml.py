"""SenML in JSON (RFC 8428): an array of records, whose base fields hold for those that follow."""

from collections.abc import Iterator
from typing import Any

from shiftwatch.topics.formats.decoder import Reading
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.numbers import number_in
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.values.outcomes import Malformed, quoted

_BASE = ("bn", "bt", "bu", "bv", "bs")
_VALUES = frozenset(("v", "vb", "vs", "vd", "s", "bv"))
_FIELDS = _VALUES | {*_BASE, "bver", "ver", "n", "u", "t", "ut", "l", "ct", "sv", "e"}
_FIRST_ABSOLUTE_S = 2**28  # a smaller time counts from now


class SenMl(Format):
    is_fixed_json = True
    marks = ("bn", "bt", "n")

    def claims(self, raw: RawMessage) -> bool:
        first = raw.first_object
        if type(first.get("bn")) is str:
            return type(raw.document) is list or first.keys() <= _FIELDS
        if type(raw.document) is not list:
            return False
        is_named = type(first.get("n")) is str and not _VALUES.isdisjoint(first)
        return (is_named or "bt" in first) and first.keys() <= _FIELDS

    def read(self, raw: RawMessage) -> Iterator[Reading]:
        base: dict[str, Any] = {}
        for outer in raw.objects("SenML"):
            # The drafts before the standard list the records under "e".
            for record in [outer, *(outer["e"] if type(outer.get("e")) is list else ())]:
                if type(record) is not dict:
                    raise Malformed(f"{quoted(record)} is not a SenML record")
                base |= {key: record[key] for key in _BASE if key in record}
                if (key := next((key for key in ("v", "vb", "s") if key in record), None)) is not None:
                    yield self._reading(record, key, base, raw)

    def _reading(self, record: dict[str, Any], key: str, base: dict[str, Any], raw: RawMessage) -> Reading:
        parts = base.get("bn", ""), record.get("n", "")
        if set(map(type, parts)) != {str}:
            raise Malformed("the name of a SenML record is not text")
        name = "".join(parts)
        self.findings.note_unit(name, record.get("u", base.get("bu")))
        time_s = _number(base.get("bt") or 0) + _number(record.get("t") or 0)
        if abs(time_s) < _FIRST_ABSOLUTE_S:
            time_s += self.time_reader.time_us(None, raw) / 1e6
        offset = _number(base.get(f"b{key}") or 0)
        return name, self.time_reader.time_us(time_s, raw), offset + _number(record[key])


def _number(content: object) -> float:
    if (number := number_in(content)) is None:
        raise Malformed(f"{quoted(content)} stands where SenML has a number")
    return number
