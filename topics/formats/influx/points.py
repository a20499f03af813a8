"""Many points at once, from Telegraf's JSON or from line protocol."""

from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.compiler.vectorised import part
from shiftwatch.detectors.arrays import Array, Bools, Floats, Ints
from shiftwatch.topics.formats.bulk.columns import Columns
from shiftwatch.topics.formats.bulk.json_columns import (
    BYTES,
    ITEM,
    KEY,
    WHOLE_NUMBER,
    Column,
    Entries,
    ScannedBatch,
    number_or,
)
from shiftwatch.topics.formats.bulk.times import NO_TIME
from shiftwatch.topics.formats.bulk.tokens import (
    LENGTH_BITS,
    LENGTH_MASK,
    byte_at,
    first_of,
    may_repeat,
    new_group_slots,
    pair_codes,
    token_at,
    word_at,
)
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.influx.name_writer import QUALITY_WORD, write_names
from shiftwatch.topics.formats.influx.series import is_good_point

POINT = {
    "fields": Entries(number_or(bool | str | None)),
    "name": BYTES,
    "tags": BYTES,
    "timestamp": WHOLE_NUMBER,
}
BATCH = {"metrics": [POINT]}
_QUOTE, _BACKSLASH = b'"\\'
_IS_PLAIN = np.array([32 < byte < 127 and byte not in b",\\" for byte in range(256)])  # in a key
_decode_names = msgspec.json.Decoder(list[str]).decode


def stamps_in(table: ScannedBatch) -> Ints:
    return table.columns[*_path(table), "timestamp"].numbers()


def readings_in(table: ScannedBatch, times_us: Ints, reader: Format, *, is_json: bool) -> Columns:
    """Of a table of `POINT` or `BATCH`, with the time of each point."""
    path, data = _path(table), table.data
    places = table.places[table.holders(("metrics",))] if path else table.places
    keys, values = (table.columns[*path, "fields", key] for key in (KEY, ITEM))
    measurements, tags = table.columns[*path, "name"], table.columns[*path, "tags"]
    counts, is_doubtful = table.columns[*path, "fields"].plain_numbers, times_us == NO_TIME
    # Fields are typed, so text is not a number, whatever it looks like.
    others = np.array([None if type(token) is str else token for token in values.tokens], np.float64)
    points, key_codes, numbers, is_number, qualities = _fields_to_name(
        data,
        counts,
        keys.codes,
        keys.spans,
        values.codes,
        values.spans,
        values.plain_numbers,
        others,
        is_json,
        is_doubtful,
    )
    is_bad = _are_bad(data, values, qualities, reader, is_json)
    if is_bad.any():
        numbers[is_bad[qualities[points]]] = np.nan
    codes, firsts = pair_codes(pair_codes(measurements.codes, tags.codes)[0][points], key_codes)
    text, ends = write_names(
        data,
        measurements.spans[measurements.codes[points[firsts]]],
        keys.spans[key_codes[firsts]],
        tags.spans[tags.codes[points[firsts]]],
        is_json,
        reader.findings.units is not None,
    )
    names = _names_in(text, ends)
    if not all(names):
        is_doubtful[points[np.array([not name for name in names])[codes]]] = True
    columns = Columns(names, codes, times_us[points], numbers, places[points])
    if is_doubtful.any():
        is_number &= ~np.isin(columns.places, places[is_doubtful])
    return columns.only(is_number)


def _path(table: ScannedBatch) -> tuple[str, ...]:
    return ("metrics", ITEM) if ("metrics",) in table.columns else ()


@kernel
def _fields_to_name(
    data: Array,
    counts: Ints,
    key_codes: Ints,
    key_spans: Ints,
    codes: Ints,
    spans: Ints,
    plain_numbers: Floats,
    others: Floats,
    is_json: bool,
    is_doubtful: Bools,
) -> tuple[Ints, Ints, Floats, Bools, Ints]:
    """Their points, keys and values, and which are numbers. Last, the code of each point's quality or -1.

    A text is among them only so that its name is checked: in a point with no number, or under an odd key.
    """
    points, keys, numbers = np.empty_like(codes), np.empty_like(codes), np.empty(len(codes))
    is_number, qualities = np.empty(len(codes), np.bool_), np.full(len(counts), -1)
    slots, stop, kept = new_group_slots(counts), 0, 0
    for point in range(len(counts)):
        start, stop, kept_before = stop, stop + counts[point], kept
        is_doubtful[point] |= start == stop or may_repeat(data, key_codes, key_spans, start, stop, slots)
        for row in range(start, stop):
            code, key = codes[row], key_spans[key_codes[row]]
            key_start, key_length = (key >> LENGTH_BITS) + is_json, (key & LENGTH_MASK) - 2 * is_json
            is_text = code >= 0 and byte_at(data, spans[code] >> LENGTH_BITS) == _QUOTE
            if is_json and (byte_at(data, key_start - 1) != _QUOTE or _has_escape(data, key_start)):
                is_doubtful[point] = True  # it may spell any other key
            is_quality = key_length == len("Quality") and word_at(data, key_start, key_length) == QUALITY_WORD
            if is_text and is_quality:
                qualities[point] = code
            has_other = kept > kept_before or row + 1 < stop
            if is_text and has_other and (is_quality or _is_plain(data, key_start, key_length)):
                continue
            points[kept], keys[kept], is_number[kept] = point, key_codes[row], not is_text
            numbers[kept] = plain_numbers[row] if code < 0 else others[code]
            kept += 1
    return points[:kept], keys[:kept], numbers[:kept], is_number[:kept], qualities


@part
def _has_escape(data: Array, start: int) -> bool:
    return byte_at(data, first_of(data, start, _QUOTE, _BACKSLASH)) != _QUOTE


@part
def _is_plain(data: Array, start: int, length: int) -> bool:
    is_plain = True
    for at in range(start, start + length):
        is_plain &= _IS_PLAIN[byte_at(data, at)]
    return is_plain


def _are_bad(data: Array, values: Column, qualities: Ints, reader: Format, is_json: bool) -> Bools:
    """For each token, and last for no quality."""
    is_met, is_bad = np.zeros((2, len(values.tokens) + 1), np.bool_)
    is_met[qualities] = True
    for code in is_met[:-1].nonzero()[0].tolist():
        # Line protocol has other escapes than JSON, as which its tokens were read.
        text = values.tokens[code] if is_json else token_at(data, values.spans[code])[1:-1].decode()
        is_bad[code] = not is_good_point(text, reader.judge)
    return is_bad


def _names_in(text: Array, ends: Ints) -> list[str]:
    """One with a wrong escape, or that is not UTF-8, is empty."""
    written: Any = text.data
    with suppress(msgspec.DecodeError, UnicodeDecodeError):
        return _decode_names(written)
    names, start = [""] * len(ends), 1
    for place, end in enumerate(ends.tolist()):
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            names[place] = msgspec.json.decode(written[start:end], type=str)
        start = end + 1
    return names
