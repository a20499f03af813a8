"""Shares the plant's false-alarm budget out among its assets, and gives each a threshold.

Every level of the tree gets an equal share, and within a level each asset gets a share by its sensors.
"""

import math
from collections.abc import Collection
from functools import cache

import numpy as np

from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.detectors.model.assets import PLANT, Assets
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import SECOND_US

ABOVE_D = 7.0  # sensors of an asset whose W is above d in normal running, however large the asset is
SUSPECT_W = 4.0  # a sound sensor's W is under this 98% of the time
_TAIL = 1.4  # the largest of a sensor's CUSUMs passes w about so many times e^−w of the time
_LEAST_D = 1.0
_CROSSING_TICKS = 2.0  # a sum that reaches a rare level stays there for about so long
_DAY_US = 86_400 * SECOND_US
_STANDING_TICKS, _STANDING_US = 48, 3_600 * SECOND_US
_PATIENCE_TICKS, _PATIENCE_US = 100, 12 * 3_600 * SECOND_US
_LEAST_OPEN_TICKS, _LEAST_OPEN_US = 45, 3 * 3_600 * SECOND_US


def shares_of(assets: Assets) -> Floats:
    """Each asset's share of the budget. One with a single sensor, or the same as its parent, needs none."""
    sizes = assets.sizes
    summed = (sizes > 1) & (sizes < sizes[assets.parent])
    summed[PLANT] = True
    shares: Floats = summed * sizes / sizes[PLANT]
    return shares / float(shares.sum())


def levels_of(assets: Assets, interval_rows: float, tail: float = _TAIL) -> tuple[Floats, Floats]:
    """Each asset's d and threshold, for independent W that pass w about e^−w of the time."""
    shares, d = shares_of(assets), np.maximum(np.log(assets.sizes / ABOVE_D), _LEAST_D)
    thresholds = [
        sum_threshold(size, level, share / interval_rows, tail) if share else math.inf
        for size, level, share in zip(assets.sizes.tolist(), d.tolist(), shares.tolist(), strict=True)
    ]
    return d, np.array(thresholds)


def own_thresholds(
    assets: Assets, d: Floats, budgets: Ints, interval_rows: float, asset: int, tail: float
) -> dict[int, float]:
    """Of the sums that share the budget of this asset. `budgets` has for each asset the one whose it uses."""
    sizes, inside = assets.sizes, np.flatnonzero(budgets == asset)
    summed = inside[
        (sizes[inside] > 1) & ((sizes[inside] < sizes[assets.parent[inside]]) | (inside == asset))
    ]
    shares = sizes[summed] / max(sizes[summed].sum(), 1)
    return {
        each: sum_threshold(int(sizes[each]), float(d[each]), share / interval_rows, tail)
        for each, share in zip(summed.tolist(), shares.tolist(), strict=True)
    }


def budgets_of(assets: Assets, apart: Collection[int]) -> Ints:
    """For each asset, the nearest of those with a budget apart that it is in, or else the plant."""
    budgets = np.full(len(assets.names), PLANT)
    budgets[list(apart)] = list(apart)
    for depth in range(1, int(assets.depths.max()) + 1):
        level = np.flatnonzero((assets.depths == depth) & (budgets == PLANT))
        budgets[level] = budgets[assets.parent[level]]
    return budgets


@cache
def sum_threshold(sensors: int, d: float, rate: float, tail: float) -> float:
    """The level that Σ max(W − d, 0) crosses at that rate: a binomial number of exponentials is gamma."""
    from scipy.special import bdtrc, gammaincc

    above = np.arange(1, min(sensors, 200) + 1)
    chances = -np.diff(bdtrc(np.append(0, above), sensors, min(tail * math.exp(-d), 1.0)))
    low, high = 0.0, 1_000.0
    for _ in range(30):
        middle = (low + high) / 2
        often = chances @ gammaincc(above, middle) > rate * _CROSSING_TICKS
        low, high = (middle, high) if often else (low, middle)
    return high


def waits_of(grid: TickGrid, standing_after_us: int | None) -> dict[str, int]:
    """The waits of an `AssetPolicy` that depend on the length of a tick."""
    usual = max(_STANDING_TICKS, -(-_STANDING_US // grid.tick_us))
    return {
        "standing_after_ticks": -(-standing_after_us // grid.tick_us) if standing_after_us else usual,
        "day_ticks": _DAY_US // grid.tick_us,
        "patience_ticks": min(_PATIENCE_TICKS, _PATIENCE_US // grid.tick_us),
        "least_open_ticks": min(_LEAST_OPEN_TICKS, _LEAST_OPEN_US // grid.tick_us),
    }
