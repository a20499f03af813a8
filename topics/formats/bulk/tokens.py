"""Numbers the different pieces of text in a batch, so that Python meets each of them only once.

A token is a span of an array of bytes, which ends with `PADDING`.
"""

from itertools import count
from typing import Any, TypeAlias, TypeVar

import numpy as np

from shiftwatch.compiler.byte_vectors import WIDTH, bytes_differ, bytes_equal, first_bit
from shiftwatch.compiler.kernels import kernel
from shiftwatch.compiler.vectorised import part
from shiftwatch.detectors.arrays import Array, Ints

Word: TypeAlias = Any  # np.uint64. With a signed integer beside it, numba would compute in floats.
Item = TypeVar("Item")
PADDING = bytes(2 * WIDTH)
LENGTH_BITS = 24  # a span is its start, shifted, plus its length
LENGTH_MASK = (1 << LENGTH_BITS) - 1
_MIXER = np.uint64(0x9E37_79B9_7F4A_7C15)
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
    if known == 1 and _is_at(data, start, length, spans[np.uint64(first)]):  # many fields never change
        return 0
    digest = _digest(data, start, length, first)
    for probe in range(_MOST_PROBES):
        slot = digest + np.uint64(probe) & np.uint64(len(slots) - 1)
        code = int(np.int64(slots[slot]))
        if code >= known:
            break
        if _is_at(data, start, length, spans[np.uint64(first + code)]):
            return code
    slots[slot], spans[first + known] = known, start << LENGTH_BITS | length
    return known


@part
def _is_at(data: Array, start: int, length: int, span: int) -> bool:
    return span & LENGTH_MASK == length and is_same(data, start, data, span >> LENGTH_BITS, length)


@part
def _digest(data: Array, start: int, length: int, seed: int) -> Word:
    digest, stop = np.uint64(seed), start + length
    while start + 8 < stop:
        digest = ((digest << np.uint64(29) | digest >> np.uint64(35)) ^ word_at(data, start, 8)) * _MIXER
        start += 8
    digest = (digest ^ digest >> np.uint64(32) ^ word_at(data, start, stop - start)) * _MIXER
    return (digest ^ digest >> np.uint64(32)) * _MIXER >> np.uint64(40)


@part
def first_of(data: Array, at: int, one: int, other: int) -> int:
    """The place of the next of these bytes, or of the next zero."""
    while True:
        here = data.ctypes.data + np.uint64(at)
        found = bytes_equal(here, 0) | bytes_equal(here, one) | bytes_equal(here, other)
        if found:
            return at + first_bit(found)
        at += WIDTH


@part
def is_same(one: Array, start: int, other: Array, other_start: int, length: int) -> bool:
    left, right = one.ctypes.data + np.uint64(start), other.ctypes.data + np.uint64(other_start)
    while True:
        found = bytes_differ(left, right)
        if found or length <= WIDTH:
            return first_bit(found) >= length
        left, right, length = left + np.uint64(WIDTH), right + np.uint64(WIDTH), length - WIDTH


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
def new_group_slots(sizes: Ints) -> Ints:
    """The hash table of `may_repeat`, for groups of these sizes."""
    size = 16
    for each in sizes:
        while size < min(4 * each, _GROUP_SLOTS):
            size *= 2
    return np.full(size, -1)


@part
def may_repeat(data: Array, codes: Ints, spans: Ints, first: int, stop: int, slots: Ints) -> bool:
    """Whether two of these rows may have the same token. Each call must be for later rows than the last."""
    if stop - first <= 2:
        span = spans[codes[first]] if stop - first == 2 else 0
        return span != 0 and _is_at(data, span >> LENGTH_BITS, span & LENGTH_MASK, spans[codes[first + 1]])
    if 2 * (stop - first) > len(slots):
        return True
    for row in range(first, stop):
        start, length = spans[codes[row]] >> LENGTH_BITS, spans[codes[row]] & LENGTH_MASK
        slot = _digest(data, start, length, 0) & np.uint64(len(slots) - 1)
        while slots[slot] >= first:
            if _is_at(data, start, length, spans[codes[slots[slot]]]):
                return True
            slot = slot + np.uint64(1) & np.uint64(len(slots) - 1)
        slots[slot] = row
    return False
