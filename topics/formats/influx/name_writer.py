"""The kernel that writes sensors' names, as `series.point_readings` does, from the bytes of the messages.

In a large plant each name comes once in a batch, so it must cost little with no cache.
"""

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.compiler.vectorised import part
from shiftwatch.detectors.arrays import Array, Ints
from shiftwatch.detectors.model.limits import MAX_NAME_CHARS
from shiftwatch.topics.formats.bulk.json_scanner import MISFIT, after_blanks, text_end
from shiftwatch.topics.formats.bulk.tokens import LENGTH_BITS, LENGTH_MASK, byte_at, word_at

_QUOTE, _BACKSLASH, _COMMA, _COLON, _EQUALS, _SPACE, _POINT, _OPEN, _CLOSE = b'"\\,:= .{}'
_OPEN_ARRAY, _CLOSE_ARRAY = b"[]"
QUALITY_WORD, _UNIT_WORD = (np.uint64(int.from_bytes(word, "little")) for word in (b"Quality", b"unit"))
_MOST_TAGS = 64
_TAKES_CARE = np.array([byte in b'"\\,= ' or byte < 32 for byte in range(256)])
_MEASUREMENT, _KEY, _VALUE, _IN_JSON = range(4)  # kinds of text, each with its own escapes


@kernel
def write_names(
    data: Array, measurements: Ints, keys: Ints, tags: Ints, is_json: bool, wants_units: bool
) -> tuple[Array, Ints]:
    """A JSON array of the names for these spans, and the place of the comma after each.

    A name that is left to the plain reader is empty.
    """
    size = 2
    for row in range(len(keys)):
        length = (measurements[row] & LENGTH_MASK) + (keys[row] & LENGTH_MASK) + (tags[row] & LENGTH_MASK)
        size += 2 * min(length, MAX_NAME_CHARS) + 8
    text, ends, at = np.empty(size, np.uint8), np.empty(len(keys), np.int64), 1
    pairs = np.empty((_MOST_TAGS, 4), np.int64)
    for row in range(len(keys)):
        text[at], stop = _QUOTE, MISFIT
        if (measurements[row] & LENGTH_MASK) + (keys[row] & LENGTH_MASK) + (
            tags[row] & LENGTH_MASK
        ) < MAX_NAME_CHARS - 3:
            count = _find_tags(data, tags[row], is_json, wants_units, pairs)
            stop = _write_name(data, measurements[row], keys[row], pairs, count, is_json, text, at + 1)
        at = max(stop, at + 1)
        text[at], text[at + 1], ends[row] = _QUOTE, _COMMA, at + 1
        at += 2
    at = max(at, 2)
    text[0], text[at - 1] = _OPEN_ARRAY, _CLOSE_ARRAY
    return text[:at], ends


@part
def _write_name(
    data: Array, measurement: int, key: int, pairs: Ints, tags: int, is_json: bool, text: Array, at: int
) -> int:
    if tags == MISFIT:
        return MISFIT
    for piece in range(2 + 2 * tags):
        if piece < 2:
            span, kind, before = (key, _KEY, _POINT) if piece else (measurement, _MEASUREMENT, 0)
            start, stop = (
                (span >> LENGTH_BITS) + is_json,
                (span >> LENGTH_BITS) + (span & LENGTH_MASK) - is_json,
            )
            if stop <= start or (is_json and byte_at(data, start - 1) != _QUOTE):
                return MISFIT
        else:
            tag, half = piece // 2 - 1, piece % 2
            start, stop = pairs[tag, 2 * half], pairs[tag, 2 * half + 1]
            kind, before = (_VALUE, _EQUALS) if half else (_KEY, _COMMA if tag else _OPEN)
        text[at] = before
        at = _copy(data, start, stop, _IN_JSON if is_json else kind, text, at + (piece > 0))
        if at == MISFIT:
            return MISFIT
    text[at] = _CLOSE
    return at + (tags > 0)


@part
def _copy(data: Array, start: int, stop: int, kind: int, text: Array, at: int) -> int:
    while start < stop:
        byte = byte_at(data, start)
        start += 1
        if _TAKES_CARE[byte] and kind != _IN_JSON:
            following = byte_at(data, start) if start < stop else 0
            if byte == _BACKSLASH and (
                following in (_COMMA, _SPACE) or (following == _EQUALS and kind != _MEASUREMENT)
            ):
                byte, start = following, start + 1
            elif byte in (_BACKSLASH, _QUOTE):
                text[at], at = _BACKSLASH, at + 1
            elif byte != _EQUALS:
                return MISFIT
        text[np.uint64(at)], at = byte, at + 1
    return at


@part
def _find_tags(data: Array, span: int, is_json: bool, wants_units: bool, pairs: Ints) -> int:
    """Fill `pairs` with the start and the stop of each key and value, in the order of the keys."""
    at, end, count = span >> LENGTH_BITS, (span >> LENGTH_BITS) + (span & LENGTH_MASK), 0
    if is_json and byte_at(data, at) != _OPEN:
        return MISFIT
    if is_json and byte_at(data, after_blanks(data, at + 1)) == _CLOSE:
        return 0
    while at < end - is_json:
        if count == _MOST_TAGS or (count and byte_at(data, at) != _COMMA):
            return MISFIT
        key, key_stop, value, value_stop, at = _json_tag(data, at) if is_json else _line_tag(data, at, end)
        length = key_stop - key
        if (
            at == MISFIT
            or length <= 0
            or (length == len("Quality") and word_at(data, key, length) == QUALITY_WORD)
        ):
            return MISFIT
        if wants_units and word_at(data, key, len("unit")) == _UNIT_WORD:
            return MISFIT
        place = count
        while place:
            order = _compare(data, key, key_stop, pairs[place - 1, 0], pairs[place - 1, 1])
            if order > 0:
                break
            if not order:
                return MISFIT
            for column in range(4):
                pairs[place, column] = pairs[place - 1, column]
            place -= 1
        pairs[place, 0], pairs[place, 1], pairs[place, 2], pairs[place, 3] = key, key_stop, value, value_stop
        count += 1
    return count


@part
def _json_tag(data: Array, at: int) -> tuple[int, int, int, int, int]:
    key = after_blanks(data, at + 1)
    key_stop = text_end(data, key) if byte_at(data, key) == _QUOTE else MISFIT
    colon = after_blanks(data, max(key_stop, key))
    value = after_blanks(data, colon + 1)
    is_pair = key_stop != MISFIT and byte_at(data, colon) == _COLON and byte_at(data, value) == _QUOTE
    stop = text_end(data, value) if is_pair else MISFIT
    return key + 1, key_stop - 1, value + 1, stop - 1, MISFIT if stop == MISFIT else after_blanks(data, stop)


@part
def _line_tag(data: Array, at: int, end: int) -> tuple[int, int, int, int, int]:
    equals = at + 1
    while equals < end and (byte_at(data, equals) != _EQUALS or byte_at(data, equals - 1) == _BACKSLASH):
        equals += 1
    stop = equals + 1
    while stop < end and (byte_at(data, stop) != _COMMA or byte_at(data, stop - 1) == _BACKSLASH):
        stop += 1
    return at + 1, equals, equals + 1, stop, stop if equals + 1 < stop else MISFIT


@part
def _compare(data: Array, one: int, one_stop: int, other: int, other_stop: int) -> int:
    """Below 0 if the first key sorts first. 0 if they are the same, or if an escape has a say."""
    while one < one_stop and other < other_stop:
        if _BACKSLASH in (byte_at(data, one), byte_at(data, other)):
            return 0
        if byte_at(data, one) != byte_at(data, other):
            return byte_at(data, one) - byte_at(data, other)
        one, other = one + 1, other + 1
    return (one_stop - one) - (other_stop - other)
