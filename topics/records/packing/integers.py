"""Columns of integers in a stream of bits. docs/architecture.md defines the code.

Each number is stored as its change from an earlier one, and each block of changes in as many bits as its
range needs. All arithmetic wraps, so any int64 comes back as it was.
"""

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.compiler.vectorised import part
from shiftwatch.detectors.arrays import Array, Ints
from shiftwatch.topics.records.packing.bits import (
    LENGTH_BITS,
    get,
    get_length,
    get_signed,
    length_of,
    put,
    put_signed,
)

DAMAGED = 1 << 62  # as a place, it is past the end of any stream
HEAD_WORDS = 8  # hold a column's head and its first block's. So many may be read past a stream's end.
_BLOCK = 64


@kernel
def write_column(words: Array, at: int, numbers: Ints, period: int) -> int:
    """Returns the place after the column. Numbers that are `period` places apart may be alike."""
    count = len(numbers)
    at = put_signed(words, at, count)
    if not count:
        return at
    levels, changes = np.empty(count, np.int64), np.empty(count, np.int64)
    step = _fill_levels(numbers, levels)
    fewest, best = DAMAGED, 0
    for lag in (period, 1, 0):
        if fewest > count // 8:  # or there is next to nothing left to gain
            _fill_changes(levels, lag, changes)
            bits = _bits_for(changes)
            if bits < fewest:
                fewest, best = bits, lag
    for number in (numbers[0], step, best):
        at = put_signed(words, at, number)
    _fill_changes(levels, best, changes)
    before = 0
    for start in range(0, count, _BLOCK):
        block = changes[start : start + _BLOCK]
        least, width = _range_of(block)
        at = put(words, put_signed(words, at, _minus(least, before)), np.uint64(width), LENGTH_BITS)
        before = least
        if width:
            for i in range(len(block)):
                at = put(words, at, np.uint64(_minus(block[i], least)), width)
    return at


@kernel
def read_column(words: Array, at: int, end: int) -> tuple[Ints, int]:
    """The numbers, and the place after them, which is past `end` if the stream is damaged."""
    count, at = get_signed(words, at) if at <= end else (0, DAMAGED)
    if not 0 < count <= (end - at) // (2 * LENGTH_BITS) * _BLOCK:
        return np.empty(0, np.int64), DAMAGED if count else at
    first, at = get_signed(words, at)
    step, at = get_signed(words, at)
    lag, at = get_signed(words, at)
    numbers, least = np.empty(count, np.int64), 0
    for start in range(0, count, _BLOCK):
        block = numbers[start : start + _BLOCK]
        rise, at = get_signed(words, at)
        least, width, at = _plus(least, rise), get_length(words, at), at + LENGTH_BITS
        if at + width * len(block) > end or lag < 0:
            return numbers, DAMAGED
        for i in range(len(block)):
            change = _plus(least, get(words, at + i * width, width)) if width else least
            block[i] = np.uint64(change) * np.uint64(step)
        at += width * len(block)
    _add_up(numbers, first, lag)
    return numbers, at


@part
def _fill_levels(numbers: Ints, levels: Ints) -> int:
    """Each number's distance from the first, in the longest step that divides all. Returns the step."""
    first, step = numbers[0], 0
    for i in range(len(numbers)):
        levels[i] = _minus(numbers[i], first)
    for i in range(1, len(levels)):
        if levels[i] != levels[i - 1]:
            distance = max(levels[i], _minus(0, levels[i]))
            if distance < 0:  # the least int64 has no absolute value
                return 1
            while step:
                distance, step = step, distance % step
            step = distance
            if step == 1:
                return 1
    if not step:
        return 0
    before = level = 0
    for i in range(len(levels)):
        if levels[i] != before:
            before, level = levels[i], levels[i] // step
        levels[i] = level
    return step


@part
def _fill_changes(levels: Ints, lag: int, changes: Ints) -> None:
    """From the level `lag` places before, or else from the one just before. A lag of 0 leaves the levels."""
    changes[0] = 0
    for i in range(1, min(lag, len(levels))):
        changes[i] = _minus(levels[i], levels[i - 1])
    later, into = levels[lag:], changes[lag:]
    for i in range(len(later)):
        into[i] = _minus(later[i], levels[i]) if lag else later[i]


@part
def _add_up(numbers: Ints, first: int, lag: int) -> None:
    """Turn changes into numbers, in place."""
    total, running = first, len(numbers) if lag == 1 else min(lag, len(numbers))
    for i in range(running):
        numbers[i] = total = _plus(total, numbers[i])
    later = numbers[running:]
    for i in range(len(later)):
        earlier = numbers[i] if lag else first
        later[i] = _plus(later[i], earlier)


@part
def _bits_for(changes: Ints) -> int:
    bits = 0
    for start in range(0, len(changes), _BLOCK):
        block = changes[start : start + _BLOCK]
        _, width = _range_of(block)
        bits += width * len(block)
    return bits


@part
def _range_of(block: Ints) -> tuple[int, int]:
    """The least, and the bits that any other's distance from it needs."""
    least = most = block[0]
    for i in range(len(block)):
        least, most = min(least, block[i]), max(most, block[i])
    return least, length_of(np.uint64(_minus(most, least)))


@part
def _plus(one: int, other: int) -> int:
    """The compiler may assume that signed numbers never overflow."""
    return int(np.int64(np.uint64(one) + np.uint64(other)))


@part
def _minus(one: int, other: int) -> int:
    return int(np.int64(np.uint64(one) - np.uint64(other)))
