"""Columns of floats in a stream of bits. docs/architecture.md defines the code.

Most readings were decimals of a few digits before they became floats. Such a value is stored as its digits
and its scale, but only once the reader's own formula has given every bit of it back. Any other is an
exception, and keeps its 64 bits.
"""

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.compiler.vectorised import part
from shiftwatch.detectors.arrays import Array, Floats
from shiftwatch.topics.records.packing.integers import DAMAGED, read_column, write_column

FLOAT_COLUMNS = 4  # of integers, that a column of floats takes
_MOST_POWER = 22  # a float holds 10 to this power exactly, so one operation rounds a decimal correctly
_TENS = np.array([float(10**power) for power in range(_MOST_POWER + 1)])
_LEAST_SIZE, _MOST_SIZE = -23, 22
_SIZES = np.array([float(f"1e{size}") for size in range(_LEAST_SIZE, _MOST_SIZE + 2)])
_MOST_DIGITS = 15  # that any decimal keeps as a float
_SAMPLE = 256


@kernel
def write_floats(words: Array, at: int, values: Floats, period: int) -> int:
    """Returns the place after them."""
    columns = np.empty((FLOAT_COLUMNS, len(values)), np.int64)
    scales, digits, places, exact = columns[0], columns[1], columns[2], columns[3]
    significant, bits, exceptions = (
        _best_length(values, np.zeros(_MOST_DIGITS + 2, np.int64)),
        values.view(np.int64),
        0,
    )
    for i in range(len(values)):
        fits, scales[i], digits[i] = _decimal(values[i], significant)
        if not fits:
            places[exceptions], exact[exceptions] = i, bits[i]
            exceptions += 1
        if not (fits and digits[i]) and i:  # what does not matter repeats, and so takes no bits
            earlier = i - period if i >= period else i - 1
            scales[i], digits[i] = scales[earlier], 0 if fits else digits[earlier]
    for column in (scales, digits, places[:exceptions], exact[:exceptions]):
        at = write_column(words, at, column, period)
    return at


@kernel
def read_floats(words: Array, at: int, end: int) -> tuple[Floats, int]:
    """The values, and the place after them, which is past `end` if the stream is damaged."""
    scales, at = read_column(words, at, end)
    digits, at = read_column(words, at, end)
    places, at = read_column(words, at, end)
    exact, at = read_column(words, at, end)
    values = digits.view(np.float64)
    if len(scales) != len(digits) or len(places) != len(exact):
        return values, DAMAGED
    for i in range(len(values)):
        if not -_MOST_POWER <= scales[i] >> 1 <= _MOST_POWER:
            return values, DAMAGED
        values[i] = _value(scales[i], digits[i])
    for i in range(len(places)):
        if not 0 <= places[i] < len(values):
            return values, DAMAGED
        digits[places[i]] = exact[i]
    return values, at


@part
def _value(scale: int, digits: int) -> float:
    """The scale is twice the power of ten, plus one if the decimal was rounded to a 32-bit float."""
    power = scale >> 1
    value: float = digits / _TENS[-power] if power < 0 else digits * _TENS[power]
    return float(np.float64(np.float32(value))) if scale & 1 else value


@part
def _decimal(value: float, significant: int) -> tuple[bool, int, int]:
    """Whether so many digits hold the value, and its scale and digits."""
    size, bits = abs(value), int(np.float64(value).view(np.int64))
    if not _SIZES[0] <= size < _SIZES[-2]:
        return bits == 0, 0, 0
    leading = ((bits >> 52 & 2_047) - 1_023) * 1_233 >> 12  # 1,233 / 4,096 is log10(2)
    leading += size >= _SIZES[leading + 1 - _LEAST_SIZE]
    power = min(max(leading + 1 - significant, -_MOST_POWER), _MOST_POWER)
    shifted = value * _TENS[-power] if power < 0 else value / _TENS[power]
    digits = int(np.rint(shifted))
    rounded = _value(2 * power, digits)
    if rounded == value:
        return True, 2 * power, digits
    return bool(np.float64(np.float32(rounded)) == value), 2 * power + 1, digits


@part
def _best_length(values: Floats, needing: Array) -> int:
    """The number of significant digits with which a sample takes the fewest bits."""
    sampled = 0
    for i in range(0, len(values), len(values) // _SAMPLE | 1):
        if values[i] == values[i]:
            length = 1
            while length <= _MOST_DIGITS and not _decimal(values[i], length)[0]:
                length += 1
            needing[length] += 1
            sampled += 1
    fewest, best, left = 80 * sampled, 1, sampled
    for length in range(1, _MOST_DIGITS + 1):
        left -= needing[length]
        bits = 10 * length * sampled // 3 + 80 * left  # an exception takes about 80, with its place
        if bits < fewest:
            fewest, best = bits, length
    return best
