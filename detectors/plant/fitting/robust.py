"""Summaries of a series that spikes do not move."""

import math

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Array, Bools, Floats

_SPIKE = 4.0  # in spreads of the step from one reading to the next, over √2
_MOST_SORTED = 4_096
_LONG = 4 * _MOST_SORTED
_NEAR = 0.025  # three standard errors of a quantile of so many
_STRETCHES = 32


def median(x: Array) -> float:
    return quantile(x, 0.5)


def quantile(x: Array, share: float) -> float:
    """A value of the series itself. Far quicker than numpy's."""
    place = round(share * (len(x) - 1))
    if len(x) > _LONG:
        # A sample nearly always shows between which two values it lies, and only those need sorting.
        low, high = quantiles(x[:: len(x) // _MOST_SORTED], max(share - _NEAR, 0), min(share + _NEAR, 1))
        below, between = int(np.count_nonzero(x < low)), x[(x >= low) & (x <= high)]
        if below <= place < below + len(between):
            x, place = between, place - below
    ordered = x.copy()
    ordered.sort()
    return float(ordered[place])


def quantiles(x: Array, *shares: float) -> list[float]:
    if len(x) > _LONG:
        return [quantile(x, share) for share in shares]
    ordered = x.copy()
    ordered.sort()
    return [float(ordered[round(share * (len(x) - 1))]) for share in shares]


def mean(x: Array) -> float:
    return float(x.sum()) / len(x)


def mean_and_deviation(x: Floats) -> tuple[float, float]:
    off = x - (centre := mean(x))
    return centre, math.sqrt(off @ off / len(x))


def extent(x: Floats) -> tuple[float, float]:
    """The lowest and the highest."""
    return _extent(np.ascontiguousarray(x, np.float64))


@kernel
def _extent(x: Floats) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for value in x:
        low, high = min(low, value), max(high, value)
    return low, high


def span_of(x: Floats) -> float:
    low, high = extent(x)
    return high - low


def held_range(x: Floats) -> tuple[float, float]:
    """The lowest and the highest that it held for three readings in five."""
    return _extent(running_median(x))


def steps_of(x: Array) -> Array:
    """As `np.diff`, whose checks take longer than a short series does."""
    steps: Array = x[1:] - x[:-1]
    return steps


def repeats_in(x: Floats) -> Bools:
    """Marks each reading that is the same as the one before."""
    repeated = np.zeros(len(x), np.bool_)
    repeated[1:] = x[1:] == x[:-1]
    return repeated


def usual_step(x: Floats) -> float:
    """The spread of the step from one reading to the next, over √2."""
    return quantile(np.abs(x[1:] - x[:-1]), 0.68) / math.sqrt(2)


def centre_and_spread(x: Floats, floor: float = 0.0) -> tuple[float, float]:
    """The mean and standard deviation of the bulk: for a normal law, of all."""
    x = np.ascontiguousarray(x, np.float64)
    ordered = x[:: 1 + 2 * (len(x) // (2 * _MOST_SORTED))].copy()
    ordered.sort()
    return _of_bulk(x, ordered, float(floor))


@kernel
def _of_bulk(x: Floats, ordered: Floats, floor: float) -> tuple[float, float]:
    last = len(ordered) - 1
    centre, spread = (
        ordered[round(0.5 * last)],
        (ordered[round(0.9 * last)] - ordered[round(0.1 * last)]) / 2.563,
    )
    for _ in range(2):
        reach, total, squares = 2.5 * max(spread, floor), 0.0, 0.0
        for value in x:
            near = min(max(value - centre, -reach), reach)
            total, squares = total + near, squares + near * near
        centre, spread = centre + total / len(x), math.sqrt(squares / len(x) / 0.977)
    return centre, max(spread, floor)


def running_median(x: Floats) -> Floats:
    """The median of each reading and the two on either side of it."""
    return np.full(len(x), median(x)) if len(x) < 5 else _running_median(np.ascontiguousarray(x, np.float64))


@kernel
def _running_median(x: Floats) -> Floats:
    out = np.empty(len(x))
    for t in range(len(x) - 4):
        a, b, c, d = x[t], x[t + 1], x[t + 2], x[t + 3]
        low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
        out[t + 2] = max(min(low, high), min(max(low, high), x[t + 4]))
    out[0] = out[1] = out[2]
    out[-1] = out[-2] = out[-3]
    return out


def despiked(x: Floats, floor: float) -> tuple[Floats, Bools]:
    """The series with its spikes replaced by their neighbours' median, and where they were."""
    if len(x) < 10:
        return x, np.zeros(len(x), np.bool_)
    smooth = running_median(x)
    spikes = np.abs(x - smooth) > _SPIKE * max(usual_step(x), floor)
    return np.where(spikes, smooth, x), spikes


def odd_stretch(x: Floats, resolution: float) -> slice | None:
    """One stretch whose level stands far apart from an otherwise steady series, as a fault's does."""
    length = len(x) // _STRETCHES
    if length < 8:
        return None
    x = running_median(x)
    ordered = np.sort(x[len(x) - _STRETCHES * length :].reshape(_STRETCHES, length), axis=1)
    means = ordered[:, length // 4 : -(length // 4)].mean(axis=1)
    off = np.abs(means - median(means))
    scatter = max(1.48 * median(off), resolution / 4)
    far = np.flatnonzero(off > 8 * scatter)
    if not len(far) or far[-1] - far[0] >= min(len(far) + 1, 0.4 * _STRETCHES):
        return None
    first, last = max(int(far[0]) - 1, 0), int(far[-1]) + 2
    start = len(x) - _STRETCHES * length
    stretch = slice(start + first * length if first else 0, start + last * length)
    steady = np.delete(off, slice(first, last)).max() < 5 * scatter
    return stretch if steady and off.max() > 1.5 * centre_and_spread(np.delete(x, stretch))[1] else None


def regress(columns: Floats, x: Floats) -> Floats:
    """The weights of `columns[term, row]` by least squares, repeated without the readings that fit worst."""
    table, scale = _standardised(columns)
    weights, errors = np.zeros(len(table)), x - median(x)
    _correct(table, weights, errors, 0.0, np.inf)
    for _ in range(3):
        centre, spread = centre_and_spread(errors)
        _correct(table, weights, errors, centre, 3.5 * spread)
    return weights[:-1] / scale


@kernel
def _standardised(columns: Floats) -> tuple[Floats, Floats]:
    """With a column of ones at the end; and the scales."""
    terms, rows = columns.shape
    table, scale = np.ones((terms + 1, rows)), np.empty(terms)
    for term in range(terms):
        total = squares = 0.0
        for row in range(rows):
            total += columns[term, row]
        for row in range(rows):
            table[term, row] = columns[term, row] - total / rows
            squares += table[term, row] * table[term, row]
        scale[term] = max(math.sqrt(squares / rows), 1e-300)
        for row in range(rows):
            table[term, row] /= scale[term]
    return table, scale


@kernel
def _correct(table: Floats, weights: Floats, errors: Floats, centre: float, reach: float) -> None:
    """Fit the errors that are within reach of the centre, and add that to the weights.

    As a correction, so that a weight stays as it was if all the rows that show it have been left out.
    """
    terms = len(weights)
    system = np.zeros((terms, terms + 1))
    for row in range(len(errors)):
        if abs(errors[row] - centre) <= reach:
            for term in range(terms):
                for other in range(terms):
                    system[term, other] += table[term, row] * table[other, row]
                system[term, terms] += table[term, row] * errors[row]
    for term in range(terms):
        system[term, term] += 1e-4
    solve(system)
    for term in range(terms):
        weights[term] += system[term, terms]
        for row in range(len(errors)):
            errors[row] -= system[term, terms] * table[term, row]


@kernel
def solve(system: Floats) -> None:
    """Solves a few positive definite equations. The last column has their right side, and then the answer."""
    terms = len(system)
    for term in range(terms):
        for place in range(terms, term - 1, -1):
            system[term, place] /= system[term, term]
        for other in range(terms):
            if other != term:
                for place in range(terms, term - 1, -1):
                    system[other, place] -= system[other, term] * system[term, place]
