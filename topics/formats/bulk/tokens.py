"""Numbers the different pieces of text in a batch, so that Python meets each of them only once.

A token is a span of an array of bytes, which has at least 8 more after it.
"""

from itertools import count
from typing import Any, TypeAlias, TypeVar

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.compiler.vectorised import part
from shiftwatch.detectors.arrays import Array, Bools, Ints

Word: TypeAlias = Any  # np.uint64. With a signed integer beside it, numba would compute in floats.
Item = TypeVar("Item")
LENGTH_BITS = 24  # a span is its start, shifted, plus its length
_MIXER = np.uint64(0x9E37_79B9_7F4A_7C15)
_EACH_BYTE, _BACKSLASH = np.uint64(0x0101_0101_0101_0101), ord("\\")
_MOST_SLOTS, _MOST_PROBES, _GROUP_SLOTS = 1 << 17, 4, 1 << 13


def new_slots(most_tokens: int) -> Array:
    """The hash table of `code_of`. Its size is a power of two."""
    return np.full(min(_MOST_SLOTS, 1 << (4 * most_tokens).bit_length()), 2**31 - 1, np.int32)


@part
def code_of(data: Array, start: int, stop: int, spans: Ints, first: int, known: int, slots: Array) -> int:
    """The token's place among the `known` that `spans` lists from `first` on. A new one is put after them.

    In a crowded table a token may get several codes, which costs only time.
    """
    length = stop - start
    digest = _digest(data, start, length, first)
    for probe in range(_MOST_PROBES):
        slot = digest + np.uint64(probe) & np.uint64(len(slots) - 1)
        code = int(np.int64(slots[slot]))
        if code >= known:
            break
        span = spans[np.uint64(first + code)]
        if span & (1 << LENGTH_BITS) - 1 == length and is_same(
            data, start, data, span >> LENGTH_BITS, length
        ):
            return code
    slots[slot], spans[first + known] = known, start << LENGTH_BITS | length
    return known


@part
def _digest(data: Array, start: int, length: int, seed: int) -> Word:
    digest = np.uint64(seed)
    for at in range(0, length, 8):
        digest = (digest ^ word_at(data, start + at, length - at)) * _MIXER
        digest ^= digest >> np.uint64(32)
    return digest * _MIXER >> np.uint64(40)


@part
def first_of(data: Array, at: int, one: int, other: int) -> int:
    """The place of the next of these bytes, or of the next zero. It looks at 8 at a time."""
    while True:
        word = word_at(data, at, 8)
        found = _zeros_in(word) | _zeros_in(word ^ _EACH_BYTE * np.uint64(one))
        found |= _zeros_in(word ^ _EACH_BYTE * np.uint64(other))
        if found:
            lowest = (found & ~found + np.uint64(1)) >> np.uint64(7)
            return at + int(np.int64(lowest * np.uint64(0x0001_0203_0405_0607) >> np.uint64(56)))
        at += 8


@part
def _zeros_in(word: Word) -> Word:
    """The top bit of the first byte that is zero, and perhaps of later ones."""
    return word - _EACH_BYTE & ~word & _EACH_BYTE << np.uint64(7)


@part
def is_same(one: Array, start: int, other: Array, other_start: int, length: int) -> bool:
    for at in range(0, length, 8):
        if word_at(one, start + at, length - at) != word_at(other, other_start + at, length - at):
            return False
    return True


@part
def byte_at(data: Array, at: int) -> int:
    """An unsigned index spares the test for one that counts from the end."""
    return int(np.int64(data[np.uint64(at)]))


@part
def word_at(data: Array, at: int, length: int) -> Word:
    """Up to 8 bytes, the first one lowest. The compiler makes one load of them."""
    word = np.uint64(0)
    for place in range(8):
        word |= np.uint64(data[np.uint64(at + place)]) << np.uint64(8 * place)
    return word & np.uint64(2**64 - 1) >> np.uint64(64 - 8 * min(length, 8))


def token_at(data: Array, span: int) -> bytes:
    start, length = divmod(int(span), 1 << LENGTH_BITS)
    return data[start : start + length].tobytes()


def codes_of(items: list[Item]) -> tuple[list[Item], Ints]:
    """The different items, and each one's place among those."""
    index = dict(zip(dict.fromkeys(items), count()))
    return list(index), np.fromiter(map(index.__getitem__, items), np.int64, len(items))


@kernel
def pair_codes(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """A code for each row's pair of codes, and for each such code a row that has it."""
    size = 16
    while size < min(4 * len(left), _MOST_SLOTS):
        size *= 2
    slots, codes, rows, known = np.zeros(size, np.int32), np.empty_like(left), np.empty_like(left), 0
    for row in range(len(left)):
        digest = (np.uint64(left[row]) * _MIXER + np.uint64(right[row])) * _MIXER >> np.uint64(40)
        code = -1
        for probe in range(_MOST_PROBES):
            slot = digest + np.uint64(probe) & np.uint64(size - 1)
            other = slots[slot] - 1
            if other < 0:
                break
            if left[rows[other]] == left[row] and right[rows[other]] == right[row]:
                code = other
                break
        if code < 0:
            code, known = known, known + 1
            rows[code], slots[slot] = row, known
        codes[row] = code
    return codes, rows[:known]


@kernel
def repeats_within(data: Array, groups: Ints, spans: Ints, is_json: bool) -> Bools:
    """Whether a row's token may have come before in its group. Groups rise.

    In JSON an escape may spell any other token.
    """
    repeats, slots, first = np.zeros(len(spans), np.bool_), np.full(_GROUP_SLOTS, -1), 0
    for row in range(len(spans)):
        first = first if groups[row] == groups[first] else row
        start, length = spans[row] >> LENGTH_BITS, spans[row] & (1 << LENGTH_BITS) - 1
        if 2 * (row - first) > _GROUP_SLOTS or (is_json and _has_escape(data, start, length)):
            repeats[row] = True
            continue
        slot = _digest(data, start, length, 0) & np.uint64(_GROUP_SLOTS - 1)
        while slots[slot] >= first and not repeats[row]:
            other = spans[slots[slot]]
            is_as_long = other & (1 << LENGTH_BITS) - 1 == length
            repeats[row] = is_as_long and is_same(data, start, data, other >> LENGTH_BITS, length)
            slot = slot + np.uint64(1) & np.uint64(_GROUP_SLOTS - 1)
        slots[slot] = row
    return repeats


@part
def _has_escape(data: Array, start: int, length: int) -> bool:
    found = np.uint64(0)
    for at in range(0, length, 8):
        found |= _zeros_in(word_at(data, start + at, length - at) ^ _EACH_BYTE * np.uint64(_BACKSLASH))
    return bool(found)
