"""The kernel that turns line protocol into the columns that `scan_json` makes of a batch of Telegraf's JSON.

A value that takes care becomes a token, which is then read as JSON. If it is none, its message is left out.
"""

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.compiler.vectorised import part
from shiftwatch.detectors.arrays import Array, Ints
from shiftwatch.topics.formats.bulk.json_scanner import (
    FIRST_CELL,
    FLOAT,
    INTEGER,
    MISFIT,
    NO_TOKEN,
    ROWS,
    TOKENS,
    begin_message,
    end_message,
    number_at,
    text_end,
    token_end,
)
from shiftwatch.topics.formats.bulk.tokens import Word, byte_at, code_of, first_of

# The nodes of `points.BATCH`, in their order.
_MESSAGE, _POINTS, _POINT, _FIELDS, _KEY, _VALUE, _NAME, _TAGS, _TIME = range(9)
_QUOTE, _BACKSLASH, _COMMA, _EQUALS, _SPACE, _NEWLINE, _RETURN, _I, _U, _N, _BRACE = b'"\\,= \n\riun{'
_MINUS = ord("-")
# Any other start may be a comment, or be claimed by another format.
_STARTS_A_LINE = np.array([bytes([byte]).isalnum() or byte == ord("_") for byte in range(256)])


@kernel
def scan_lines(
    data: Array, keys: Array, nodes: Ints, room: int, cells: Ints, slots: Array, fits: Array
) -> int:
    numbers, codes, spans, at = cells[0], cells[1], cells[2], 0
    for message in range(len(fits)):
        begin_message(nodes)
        stop, lines = at, 0
        while stop != MISFIT and byte_at(data, stop):
            stop, lines = _scan_line(data, stop, nodes, room, numbers, codes, spans, slots), lines + 1
        if nodes[_POINTS, ROWS] < room:
            numbers[_new_cell(nodes, _POINTS)] = lines
        else:
            stop = MISFIT
        fits[message], at = end_message(data, at, stop, nodes)
    return at


@part
def _scan_line(
    data: Array, at: int, nodes: Ints, room: int, numbers: Ints, codes: Ints, spans: Ints, slots: Array
) -> int:
    if not _STARTS_A_LINE[byte_at(data, at)] or nodes[_KEY, ROWS] == room:
        return MISFIT
    name_stop = _unescaped(data, at, _COMMA, _SPACE)
    tags_stop = _unescaped(data, name_stop, _SPACE, _SPACE)
    if byte_at(data, tags_stop) != _SPACE:
        return MISFIT
    _put_token(data, at, name_stop, nodes, _NAME, codes, spans, slots)
    _put_token(data, name_stop, tags_stop, nodes, _TAGS, codes, spans, slots)
    at, fields = tags_stop, 0
    while not fields or byte_at(data, at) == _COMMA:
        start = _unescaped(data, at + 1, _EQUALS, _EQUALS) + 1
        if byte_at(data, start - 1) != _EQUALS or start == at + 2 or nodes[_KEY, ROWS] == room:
            return MISFIT
        _put_token(data, at + 1, start - 1, nodes, _KEY, codes, spans, slots)
        at, fields = _put_value(data, start, nodes, numbers, codes, spans, slots), fields + 1
        if at == MISFIT:
            return MISFIT
    if byte_at(data, at) != _SPACE:
        return MISFIT
    numbers[_new_cell(nodes, _FIELDS)], cell = fields, _new_cell(nodes, _TIME)
    numbers[cell], at = number_at(data, at + 1, INTEGER, 0)
    codes[cell] = NO_TOKEN
    if at == MISFIT:
        return MISFIT
    at += byte_at(data, at) == _RETURN
    return at + 1 if byte_at(data, at) == _NEWLINE else MISFIT if byte_at(data, at) else at


@part
def _put_value(
    data: Array, start: int, nodes: Ints, numbers: Ints, codes: Ints, spans: Ints, slots: Array
) -> int:
    first = byte_at(data, start)
    if first == _QUOTE:
        stop = text_end(data, start)
    else:
        bits, stop = number_at(data, start, FLOAT, 0)
        if stop == MISFIT:
            stop = token_end(data, start)
            last = byte_at(data, max(stop - 1, start))
            if last == _I or (last == _U and first != _MINUS):
                whole, stop = number_at(data, start, INTEGER, last)
                bits = int(np.float64(whole).view(np.int64))
            elif first in (_N, _BRACE) or (stop == start + 2 and first == _MINUS):
                return MISFIT  # JSON has null, objects, and no -0
            else:
                bits = MISFIT  # which are those of no number that can be written
        if bits != MISFIT:
            cell = _new_cell(nodes, _VALUE)
            numbers[cell], codes[cell] = bits, NO_TOKEN
            return stop
    if stop <= start:
        return MISFIT
    _put_token(data, start, stop, nodes, _VALUE, codes, spans, slots)
    return stop


@part
def _unescaped(data: Array, at: int, one: int, other: int) -> int:
    """The place of the first of these bytes that has no backslash before it, or the end of the message."""
    while True:
        at = first_of(data, at, one, other)
        if not byte_at(data, at) or byte_at(data, at - 1) != _BACKSLASH:
            return at
        at += 1


@part
def _new_cell(nodes: Ints, node: int) -> Word:
    nodes[node, ROWS] += 1
    return np.uint64(nodes[node, FIRST_CELL] + nodes[node, ROWS] - 1)


@part
def _put_token(
    data: Array, start: int, stop: int, nodes: Ints, node: int, codes: Ints, spans: Ints, slots: Array
) -> None:
    known, cell = nodes[node, TOKENS], _new_cell(nodes, node)
    code = code_of(data, start, stop, spans, nodes[node, FIRST_CELL], known, slots)
    codes[cell], nodes[node, TOKENS] = code, max(known, code + 1)
