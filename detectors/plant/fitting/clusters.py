"""Finds groups of values that lie well apart, as the flows of a pump that is on or off do."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from shiftwatch.detectors.arrays import Bools, Floats, Ints
from shiftwatch.detectors.plant.fitting.robust import centre_and_spread, median, quantiles, steps_of

MAX_MODES = 16
LONGEST_CROSSING = 5  # readings; a sensor that takes longer cannot say which mode holds
_CELLS = 400  # the sorted values are looked at in cells of equal count
_LEAST_IN_A_CELL = 4
_VALLEY = 10.0  # times thinner than the densest stretch on either side
_APART = 6.0  # in spreads of the groups on either side


def cluster_cuts(x: Floats, resolution: float) -> Floats:
    """The values that part the groups, rising; none if there is one group, or too many."""
    ordered = np.sort(x)
    edges = ordered[:: max(len(x) // _CELLS, _LEAST_IN_A_CELL)]
    cuts = _split(edges, resolution, float(edges[-2] - edges[1]) if len(edges) > 3 else 0.0, MAX_MODES)
    return np.array(cuts if len(cuts) < MAX_MODES else [], np.float64)


def cut_from_rest(x: Floats, rest: float) -> Floats:
    """The cut between a value that the sensor rests at and all others, if they lie well to one side of it."""
    others = x[x != rest] - rest
    if len(others) < _LEAST_IN_A_CELL:
        return np.zeros(0)
    near, middle = quantiles(others * np.sign(median(others)), 0.15, 0.5)
    return np.array([rest + np.sign(median(others)) * near / 2] if near > 0.5 * middle else [])


def dwell_ticks(ticks: Ints, x: Floats, cuts: Floats) -> tuple[Floats, float]:
    """How long a visit to each group usually lasts, and the share of moves that leap over a group.

    To pass through a group on the way to the next is no visit.
    """
    groups = np.searchsorted(cuts, x, side="right")
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    lengths, visited = np.diff(ticks[starts], append=ticks[-1] + 1), groups[starts]
    moves, stays = np.diff(visited), visited.copy()
    stays[1:-1][(moves[:-1] * moves[1:] > 0) & (np.diff(starts)[1:] <= LONGEST_CROSSING)] = -1
    dwell = [median(lengths[stays == g]) if g in stays else 0.0 for g in range(len(cuts) + 1)]
    return np.array(dwell), float(np.mean(np.abs(moves) > 1)) if len(starts) > 1 else 0.0


def cores_of(x: Floats, cuts: Sequence[float]) -> Floats:
    """The lowest and highest reading of each group that is not on the way to another."""
    groups = np.searchsorted(cuts, x, side="right")
    cores = np.tile([-np.inf, np.inf], (len(cuts) + 1, 1))
    shapes = [centre_and_spread(x[groups == group]) for group in range(len(cuts) + 1)]
    for group, ((low, low_spread), (high, high_spread)) in enumerate(pairwise(shapes)):
        least, most = 0.1 * (high - low), 0.3 * (high - low)
        cores[group, 1] = low + min(max(3 * low_spread, least), most)
        cores[group + 1, 0] = high - min(max(3 * high_spread, least), most)
    return cores


def in_cores(x: Floats, cores: Floats) -> Bools:
    inside: Bools = np.searchsorted(cores.ravel(), x, side="right") % 2 == 1
    return inside


def crossing_readings(x: Floats, cuts: Sequence[float]) -> float:
    """How many readings usually lie on the way from one group to the next."""
    groups = np.searchsorted(cuts, x, side="right")
    if len(np.unique(groups)) <= len(cuts):
        return np.inf
    return np.count_nonzero(~in_cores(x, cores_of(x, cuts))) / int(np.abs(np.diff(groups)).sum())


def _split(edges: Floats, resolution: float, extent: float, depth: int) -> list[float]:
    if len(edges) < 8 or not depth:
        return []
    widths = steps_of(edges)
    dense = np.maximum((edges[3:] - edges[:-3]) / 3, resolution / 3)
    # For each cell, the densest stretch wholly below it and wholly above it.
    below, above = np.minimum.accumulate(dense)[:-4], np.minimum.accumulate(dense[::-1])[::-1][4:]
    inner = widths[3:-3]
    valleys = (inner > _VALLEY * np.maximum(below, above)) & (inner > 0.01 * extent)
    if not valleys.any():
        return []
    cell = 3 + int(np.argmax(np.where(valleys, inner, 0.0)))
    lower, upper = edges[: cell + 1], edges[cell + 1 :]
    lower_cuts, upper_cuts = (_split(side, resolution, extent, depth - 1) for side in (lower, upper))
    near_low = lower[lower > lower_cuts[-1]] if lower_cuts else lower
    near_high = upper[upper < upper_cuts[0]] if upper_cuts else upper
    low, high = median(near_low), median(near_high)
    spread = 1.48 * (median(np.abs(near_low - low)) + median(np.abs(near_high - high))) / 2
    if high - low < _APART * spread:
        return []
    return [*lower_cuts, float(edges[cell] + edges[cell + 1]) / 2, *upper_cuts]
