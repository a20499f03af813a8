"""Many points at once, from Telegraf's JSON or from line protocol."""

from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Array, Bools, Ints
from shiftwatch.topics.formats.bulk.columns import Columns
from shiftwatch.topics.formats.bulk.json_columns import (
    BYTES,
    ITEM,
    KEY,
    WHOLE_NUMBER,
    Column,
    Entries,
    Table,
    number_or,
)
from shiftwatch.topics.formats.bulk.times import NO_TIME
from shiftwatch.topics.formats.bulk.tokens import LENGTH_BITS, pair_codes, repeats_within, token_at
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.influx.name_writer import write_names
from shiftwatch.topics.formats.influx.series import QUALITY, is_good_point

POINT = {
    "fields": Entries(number_or(bool | str | None)),
    "name": BYTES,
    "tags": BYTES,
    "timestamp": WHOLE_NUMBER,
}
BATCH = {"metrics": [POINT]}
_decode_names = msgspec.json.Decoder(list[str]).decode


def stamps_in(table: Table) -> Ints:
    return table.columns[*_path(table), "timestamp"].numbers()


def readings_in(table: Table, times_us: Ints, reader: Format, *, is_json: bool) -> Columns:
    """Of a table of `POINT` or `BATCH`, with the time of each point."""
    path, data = _path(table), table.data
    places = table.places[table.holders(("metrics",))] if path else table.places
    keys, values = (table.columns[*path, "fields", key] for key in (KEY, ITEM))
    points = table.holders((*path, "fields"))
    # Fields are typed, so text is not a number, whatever it looks like.
    is_text_token = data[values.spans >> LENGTH_BITS] == ord('"')
    tokens = np.array([*values.tokens, None], object)
    tokens[:-1][is_text_token] = None
    numbers = np.where(values.codes < 0, values.plain_numbers, tokens.astype(np.float64)[values.codes])
    is_text = np.append(is_text_token, False)[values.codes]

    is_doubtful = times_us == NO_TIME
    is_doubtful[points[repeats_within(data, points, keys.spans[keys.codes], is_json)]] = True
    is_bad, texts = np.zeros(len(places), np.bool_), np.flatnonzero(is_text)
    for code in np.flatnonzero(np.bincount(keys.codes[texts])).tolist():
        key = _plain_key(token_at(data, keys.spans[code]), is_json)
        if key in (None, QUALITY):
            rows = texts[keys.codes[texts] == code]
            is_doubtful[points[rows]] |= key is None
            is_bad[points[rows]] |= _are_bad(data, values, rows, reader, is_json)

    # A point with no number still has a name to check.
    is_named = ~is_text | (np.bincount(points[~is_text], minlength=len(places)) == 0)[points]
    is_doubtful |= table.columns[*path, "fields"].plain_numbers == 0
    rows = np.flatnonzero(is_named)
    points, key_codes = points[rows], keys.codes[rows]
    measurements, tags = table.columns[*path, "name"], table.columns[*path, "tags"]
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
    numbers = np.where(is_bad[points], np.nan, numbers[rows])
    columns = Columns(names, codes, times_us[points], numbers, places[points])
    if is_doubtful.any():
        return columns.only(~is_text[rows] & ~np.isin(columns.places, places[is_doubtful]))
    return columns.only(~is_text[rows])


def _path(table: Table) -> tuple[str, ...]:
    return ("metrics", ITEM) if ("metrics",) in table.columns else ()


def _plain_key(token: bytes, is_json: bool) -> str | None:
    """The key of a field of text, or None if it is left to the plain reader."""
    with suppress(msgspec.DecodeError, UnicodeDecodeError):
        if is_json:
            return msgspec.json.decode(token, type=str)
        bare = token.replace(b"\\ ", b"").replace(b"\\,", b"")
        return token.decode() if set(bare).isdisjoint(b" ,\n") else None
    return None


def _are_bad(data: Array, values: Column, rows: Ints, reader: Format, is_json: bool) -> Bools:
    codes, is_bad = values.codes[rows], np.zeros(len(values.tokens), np.bool_)
    for code in np.flatnonzero(np.bincount(codes)).tolist():
        # Line protocol has other escapes than JSON, as which its tokens were read.
        text = values.tokens[code] if is_json else token_at(data, values.spans[code])[1:-1].decode()
        is_bad[code] = not is_good_point(text, reader.judge)
    return is_bad[codes]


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
