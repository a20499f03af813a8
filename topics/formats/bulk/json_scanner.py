"""The kernel that turns JSON messages of one shape into columns.

It checks the structure, and converts the numbers that take no care. Every other value becomes a token, which
it only delimits: a JSON library then checks and converts each different one.

A shape is a table of nodes, each followed by those inside it. Messages end with a zero byte, which is in no
JSON and stops every loop.
"""

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.compiler.vectorised import part
from shiftwatch.detectors.arrays import Array, Ints
from shiftwatch.topics.formats.bulk.tokens import (
    LENGTH_BITS,
    LENGTH_MASK,
    Word,
    byte_at,
    code_of,
    first_of,
    is_same,
    word_at,
)
from shiftwatch.topics.formats.limits import MAX_BULK_BYTES

# A node's kind. An object has fixed members. A map has a node for its keys and one for its values.
FLOAT, INTEGER, TOKEN, OBJECT, MAP, ARRAY = range(6)
# A node's fields. Its key is a span of the shape's keys, with the quotes. Siblings form a ring.
KIND, PARENT, MEMBERS, KEY_START, KEY_LENGTH, SIBLING = range(6)
# And those that change: where its cells start, how many it has filled, its tokens, its items so far, and
# the members that last came after it and first within it. Last, how many cells a misfit had reached.
FIRST_CELL, ROWS, TOKENS, _ITEMS, NEXT, FIRST, _SAVED_ROWS, _SAVED_TOKENS, MOST_ROWS = range(6, 15)
FIELDS = 16
NO_TOKEN = -1

MISFIT = -1
_QUOTE, _BACKSLASH, _COMMA, _COLON, _MINUS, _POINT, _ZERO, _SPACE = b'"\\,:-.0 '
_OPEN_BRACE, _CLOSE_BRACE, _OPEN_BRACKET, _CLOSE_BRACKET = b"{}[]"
_IS_BLANK = np.array([byte in b" \t\r\n" for byte in range(256)])
_IS_BARE = np.array([bytes([byte]).isalnum() or byte in b"+-." for byte in range(256)])
_EACH_BYTE = np.uint64(0x0101_0101_0101_0101)
_MOST_DIGITS = 19
_TENS = np.array([10**power for power in range(_MOST_DIGITS)])  # each is exact as a float too


@kernel
def scan_json(
    data: Array, keys: Array, nodes: Ints, room: int, cells: Ints, slots: Array, fits: Array
) -> int:
    """Fill each node's `room` cells, and say which messages fit. Returns the place after the last.

    The rows of `cells` are the numbers, with the bits of floats; the tokens' codes; and the tokens' spans.
    The number of a map or an array is that of its items.
    """
    numbers, codes, spans, at = cells[0], cells[1], cells[2], 0
    for message in range(len(fits)):
        begin_message(nodes)
        stop = _scan_message(data, at, keys, nodes, room, numbers, codes, spans, slots)
        fits[message], at = end_message(data, at, stop, nodes)
    return at


@part
def begin_message(nodes: Ints) -> None:
    for node in range(len(nodes)):
        nodes[node, _SAVED_ROWS], nodes[node, _SAVED_TOKENS] = nodes[node, ROWS], nodes[node, TOKENS]


@part
def end_message(data: Array, start: int, stop: int, nodes: Ints) -> tuple[bool, int]:
    """Whether it fits, and where the next one starts. One that does not fit leaves no cell."""
    if start < stop <= start + MAX_BULK_BYTES and not byte_at(data, stop):
        return True, stop + 1
    for node in range(len(nodes)):
        nodes[node, MOST_ROWS] = max(nodes[node, MOST_ROWS], nodes[node, ROWS])
        nodes[node, ROWS], nodes[node, TOKENS] = nodes[node, _SAVED_ROWS], nodes[node, _SAVED_TOKENS]
    return False, first_of(data, start, 0, 0) + 1


@kernel
def tokens_as_array(data: Array, spans: Ints) -> Array:
    """The tokens as one JSON array."""
    size = 1
    for span in spans:
        size += (span & LENGTH_MASK) + 1
    text, at = np.empty(size, np.uint8), 0
    for span in spans:
        start, length = span >> LENGTH_BITS, span & LENGTH_MASK
        text[at] = _COMMA
        for place in range(length):
            text[np.uint64(at + 1 + place)] = data[np.uint64(start + place)]
        at += length + 1
    text[0], text[at] = _OPEN_BRACKET, _CLOSE_BRACKET
    return text


@part
def _scan_message(
    data: Array,
    at: int,
    keys: Array,
    nodes: Ints,
    room: int,
    numbers: Ints,
    codes: Ints,
    spans: Ints,
    slots: Array,
) -> int:
    """Each turn reads the start of one node's value, and finds the node of the next."""
    node = np.uint64(0)
    while True:
        at, kind, row = after_blanks(data, at), nodes[node, KIND], nodes[node, ROWS]
        if row == room:
            return MISFIT
        nodes[node, ROWS] = row + 1
        if kind >= OBJECT:
            opener = _OPEN_BRACKET if kind == ARRAY else _OPEN_BRACE
            if byte_at(data, at) != opener:
                return MISFIT
            holder, hint, nodes[node, _ITEMS] = node, FIRST, 0
        else:
            cell, stop = np.uint64(nodes[node, FIRST_CELL] + row), MISFIT
            if kind != TOKEN:
                numbers[cell], stop = number_at(data, at, kind, 0)
                codes[cell] = NO_TOKEN
            if stop == MISFIT:
                stop = token_end(data, at)
                if not at < stop < at + MAX_BULK_BYTES:
                    return MISFIT
                known = nodes[node, TOKENS]
                code = code_of(data, at, stop, spans, nodes[node, FIRST_CELL], known, slots)
                codes[cell], nodes[node, TOKENS] = code, max(known, code + 1)
            at, holder, hint = after_blanks(data, stop), np.uint64(nodes[node, PARENT]), NEXT
            if nodes[holder, KIND] == MAP and node == holder + np.uint64(1):
                if byte_at(data, at) != _COLON:
                    return MISFIT
                at, node = at + 1, node + np.uint64(1)
                continue
            while byte_at(data, at) != _COMMA:
                if not _close(byte_at(data, at), nodes, holder, numbers):
                    return MISFIT
                at = after_blanks(data, at + 1)
                if not holder:
                    return at
                node, holder = holder, np.uint64(nodes[holder, PARENT])
        nodes[holder, _ITEMS] += 1
        if nodes[holder, KIND] != OBJECT:
            at, node = at + 1, holder + np.uint64(1)
            continue
        at = after_blanks(data, at + 1)
        member = _member_at(data, at, keys, nodes, np.uint64(nodes[node, hint]))
        if not member or nodes[member, ROWS] == nodes[holder, ROWS]:  # it is unknown, or has come before
            return MISFIT
        nodes[node, hint] = member
        at, node = after_blanks(data, at + nodes[member, KEY_LENGTH]), member
        if byte_at(data, at) != _COLON:
            return MISFIT
        at += 1


@part
def _close(byte: int, nodes: Ints, holder: Word, numbers: Ints) -> bool:
    kind, items = nodes[holder, KIND], nodes[holder, _ITEMS]
    if kind == OBJECT:
        return bool(byte == _CLOSE_BRACE and items == nodes[holder, MEMBERS])
    numbers[nodes[holder, FIRST_CELL] + nodes[holder, ROWS] - 1] = items
    closer = _CLOSE_BRACKET if kind == ARRAY else _CLOSE_BRACE
    return byte == closer


@part
def _member_at(data: Array, at: int, keys: Array, nodes: Ints, likeliest: Word) -> Word:
    """The member whose key stands here, or 0."""
    member = likeliest
    while not is_same(data, at, keys, nodes[member, KEY_START], nodes[member, KEY_LENGTH]):
        member = np.uint64(nodes[member, SIBLING])
        if member == likeliest:
            return np.uint64(0)
    return member


@part
def after_blanks(data: Array, at: int) -> int:
    while byte_at(data, at) <= _SPACE and _IS_BLANK[byte_at(data, at)]:
        at += 1
    return at


@part
def number_at(data: Array, start: int, kind: int, suffix: int) -> tuple[int, int]:
    """The number, and the place after it or MISFIT. `suffix` is a letter that may end it, or 0."""
    is_negative = byte_at(data, start) == _MINUS
    first = start + is_negative
    number, at = _digits_at(data, first, np.uint64(0))
    whole, decimals = at - first, 0
    if not whole or (whole > 1 and byte_at(data, first) == _ZERO):
        return 0, MISFIT
    if kind == FLOAT and byte_at(data, at) == _POINT:
        number, stop = _digits_at(data, at + 1, number)
        decimals = stop - at - 1
        at = stop if decimals else at
    signed = int(np.int64(number))
    at += suffix != 0 and byte_at(data, at) == suffix
    if whole + decimals > _MOST_DIGITS or signed < is_negative or _IS_BARE[byte_at(data, at)]:
        return 0, MISFIT
    if kind != FLOAT:
        return -signed if is_negative else signed, at
    bits = int(np.float64(signed / _TENS[decimals]).view(np.int64))
    if signed > 2**53:  # as when a 32-bit float is written in 17 digits
        bits = _nearest(bits, number, decimals)
    return bits | -is_negative << 63, MISFIT if bits == MISFIT else at


@part
def _nearest(guess: int, digits: Word, decimals: int) -> int:
    """The bits of the float nearest to digits / 10^decimals, from those of one that is a few steps off.

    In such steps, and times the power of ten, the guess errs by a whole number. That is small, so it comes
    out right though its terms overflow. A tie, or a step across a power of two, is a MISFIT.
    """
    mantissa, shift, ten = guess & 2**52 - 1 | 2**52, 1_075 - (guess >> 52), _TENS[decimals]
    if not (0 <= shift < 64 and 2**52 + 4 < mantissa < 2**53 - 4):
        return MISFIT
    error = int(np.int64((digits << np.uint64(shift)) - np.uint64(mantissa) * np.uint64(ten)))
    steps = int(np.rint(error / ten))
    return guess + steps if 2 * abs(error - steps * ten) < ten else MISFIT


@part
def _digits_at(data: Array, at: int, number: Word) -> tuple[Word, int]:
    while True:  # eight at a time, as a time has them
        word = word_at(data, at, 8) ^ _EACH_BYTE * np.uint64(_ZERO)
        if (word | word + _EACH_BYTE * np.uint64(128 - 10)) & _EACH_BYTE * np.uint64(128):
            break
        pairs = word * np.uint64(10) + (word >> np.uint64(8)) & np.uint64(0x00FF_00FF_00FF_00FF)
        fours = pairs * np.uint64(100) + (pairs >> np.uint64(16)) & np.uint64(0x0000_FFFF_0000_FFFF)
        eight = fours * np.uint64(10_000) + (fours >> np.uint64(32)) & np.uint64(0xFFFF_FFFF)
        number, at = number * np.uint64(10**8) + eight, at + 8
    while np.uint64(byte_at(data, at) - _ZERO) < np.uint64(10):
        number = number * np.uint64(10) + np.uint64(byte_at(data, at) - _ZERO)
        at += 1
    return number, at


@part
def token_end(data: Array, at: int) -> int:
    """Of a text, a bare word or an object of those. Anything else ends where it starts, or before."""
    if byte_at(data, at) == _QUOTE:
        return text_end(data, at)
    if byte_at(data, at) != _OPEN_BRACE:
        while _IS_BARE[byte_at(data, at)]:
            at += 1
        return at
    at += 1
    while at != MISFIT and byte_at(data, at) != _CLOSE_BRACE:
        byte = byte_at(data, at)
        if byte == 0 or byte | 32 == _OPEN_BRACE:  # or a bracket
            return MISFIT
        at = text_end(data, at) if byte == _QUOTE else at + 1
    return at + 1


@part
def text_end(data: Array, at: int) -> int:
    at = first_of(data, at + 1, _QUOTE, _BACKSLASH)
    while byte_at(data, at) == _BACKSLASH and byte_at(data, at + 1):
        at = first_of(data, at + 2, _QUOTE, _BACKSLASH)
    return at + 1 if byte_at(data, at) == _QUOTE else MISFIT
