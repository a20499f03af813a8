"""InfluxDB's line protocol: `measurement,tag=value field=1.5,count=3i 1700000000000000000`."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

from shiftwatch.detectors.model.limits import MAX_NAME_CHARS
from shiftwatch.topics.formats.bulk.columns import BulkRead, Columns
from shiftwatch.topics.formats.bulk.json_columns import Shape
from shiftwatch.topics.formats.bulk.times import from_ints
from shiftwatch.topics.formats.decoder import Message, Reading
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.influx.line_scanner import scan_lines
from shiftwatch.topics.formats.influx.points import BATCH, readings_in, stamps_in
from shiftwatch.topics.formats.influx.series import point_readings, tag_suffix
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.values.outcomes import Malformed, Reason, Skipped, quoted

# A backslash escapes a space, a comma or an equals sign. Before anything else it is itself, since
# Telegraf writes Windows paths as they are. Every repeat is possessive, so no input makes matching slow.
_KEY = r"(?:[^\\ ,=\n]++|\\[ ,=]?+)++"
_WORD = r"(?:[^\\ ,\n]++|\\[ ,]?+)++"
_SERIES = re.compile(rf"({_WORD}(?:,{_KEY}={_WORD})*+) ++")
_MEASUREMENT = re.compile(_WORD)
_TAG = re.compile(rf",({_KEY})=({_WORD})")
_FIELD = re.compile(rf'({_KEY})=(?:"((?:[^"\\]++|\\.)*+)"|([^", \t\r\n]++))(,?)', re.DOTALL)
_END = re.compile(r"(?: ++(-?\d{1,20}+))?+[ \t\r]*+(?:\n|\Z)", re.ASCII)
_GAP = re.compile(r"(?:[ \t\r\n]++|#[^\n]*+)*+")
_FLOAT = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|[-+]?(?i:nan|inf|infinity)", re.ASCII)
_INTEGER = re.compile(r"[-+]?\d{1,19}i|\d{1,20}u", re.ASCII)
_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), 1.0)
_BOOLEANS |= dict.fromkeys(("f", "F", "false", "False", "FALSE"), 0.0)
_LOOKS_LIKE = re.compile(
    rb'(?:\xef\xbb\xbf)?(?:\s++|#[^\n]*+)*+(?=[^\0-\x20"{\[])(?:[^\\ \n]++|\\ ?+)++ [^=\n]++='
)
_LINES = Shape(BATCH, scan_lines)


class InfluxLines(Format):
    marks = ()

    def claims(self, raw: RawMessage) -> bool:
        return raw.document is None and _LOOKS_LIKE.match(raw.payload) is not None

    def read(self, raw: RawMessage) -> Iterator[Reading]:
        try:
            text = raw.payload.decode().removeprefix("\ufeff")
        except UnicodeDecodeError as error:
            raise Malformed(f"broken line protocol: byte {error.start + 1} is not UTF-8") from None
        at = _after_gap(text, 0)
        if at == len(text):
            raise Skipped(Reason.EMPTY)
        while at < len(text):
            series = _SERIES.match(text, at)
            if series is None:
                raise _broken("a measurement, its tags and a space", text, at)
            if len(series[1]) > 2 * MAX_NAME_CHARS:  # even if every character is escaped
                raise Malformed(
                    f"the series {quoted(series[1])} is past the limit of {MAX_NAME_CHARS:,} characters"
                )
            fields, at = _fields(text, series.end())
            end = _END.match(text, at)
            if end is None:
                raise _broken("a whole number as the time, or the end of the line", text, at)
            time_us = self.time_reader.time_us(int(end[1]) if end[1] else None, raw)
            yield from point_readings(*_parse_series(series[1]), fields, time_us, self)
            at = _after_gap(text, end.end())

    def bulk_reader(self, raw: RawMessage) -> BulkRead | None:
        is_avro_first = self.settings.schema or self.settings.schema_registry
        return None if is_avro_first else self._read_in_bulk

    def _read_in_bulk(self, messages: Sequence[Message]) -> Columns:
        table = _LINES.read(messages)
        return readings_in(table, from_ints(stamps_in(table), None), self, is_json=False)


@lru_cache(maxsize=2**14)
def _parse_series(series: str) -> tuple[str, str, dict[str, str]]:
    measurement = _MEASUREMENT.findall(series)[0]
    tags = {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(series, len(measurement))}
    return measurement.replace("\\,", ",").replace("\\ ", " "), tag_suffix(tags), tags


def _fields(text: str, at: int) -> tuple[dict[str, object], int]:
    fields: dict[str, object] = {}
    while field := _FIELD.match(text, at):
        key, string, bare, comma = field.groups()
        if string is not None:
            fields[_unescaped(key)] = string
        elif _FLOAT.fullmatch(bare):
            fields[_unescaped(key)] = float(bare)
        elif _INTEGER.fullmatch(bare):
            fields[_unescaped(key)] = float(bare[:-1])
        elif bare in _BOOLEANS:
            fields[_unescaped(key)] = _BOOLEANS[bare]
        else:
            raise _broken("a number, a boolean or quoted text", text, field.start(3))
        at = field.end()
        if not comma:
            return fields, at
    raise _broken("FIELD=VALUE", text, at)


def _unescaped(name: str) -> str:
    return name.replace("\\,", ",").replace("\\ ", " ").replace("\\=", "=") if "\\" in name else name


def _after_gap(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at


def _broken(expected: str, text: str, at: int) -> Malformed:
    found = quoted(text[at : at + 61]) if at < len(text) else "the end"
    return Malformed(f"broken line protocol: expected {expected} at character {at + 1}, and found {found}")
