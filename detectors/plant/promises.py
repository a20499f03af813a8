"""What follows from a scheme and its settings: the thresholds of sums, and each sensor's smallest shift."""

import dataclasses
import math

import numpy as np

from shiftwatch.detectors.incidents.budget import SUSPECT_W, levels_of, waits_of
from shiftwatch.detectors.model.assets import PLANT, Assets
from shiftwatch.detectors.model.facts import SensorFacts
from shiftwatch.detectors.model.policy import AssetPolicy
from shiftwatch.detectors.model.profile import Profile
from shiftwatch.detectors.plant.limits import found_w_of, limits_of, smallest_shifts
from shiftwatch.detectors.plant.tables import Shape, Tables, Watch
from shiftwatch.detectors.plant.tuning import Tuning
from shiftwatch.detectors.rules.soft import Soft
from shiftwatch.detectors.ticks import TickGrid

_SUMS_SHARE = 0.5  # of the budget; single sensors have the rest
_RARE_MODE = 0.2  # of the readings of a sensor's commonest


def watch_of(sensors: int, interval_rows: float, facts: SensorFacts, tuning: Tuning) -> Watch:
    """For one of so many `sensors`, which together may give a false alarm in so many rows."""
    stated = facts.least_change is not None or facts.least_share is not None
    share = facts.least_share or 0.0 if stated else tuning.least_share
    return Watch(math.log(sensors * interval_rows), facts.least_change or 0.0, share)


def policy_of(
    assets: Assets, grid: TickGrid, interval_rows: float, standing_after_us: int | None, tuning: Tuning
) -> tuple[Soft, AssetPolicy]:
    """Every W is on one scale, so the thresholds follow from the assets' sizes alone."""
    found_w = float(found_w_of(math.log(len(assets.of_sensor) * interval_rows), tuning))
    d, thresholds = levels_of(assets, interval_rows / _SUMS_SHARE, tuning.pooled_tail)
    # A sum is for shifts of several sensors. One sensor is left to its own `found_w`.
    thresholds = np.maximum(thresholds, found_w - d)
    waits = waits_of(grid, standing_after_us)
    return Soft(float(d[PLANT])), AssetPolicy(
        float(thresholds[PLANT]), d, thresholds, found_w, SUSPECT_W, **waits
    )


def with_smallest_shifts(profile: Profile, tables: Tables, tuning: Tuning) -> Profile:
    """In each mode the keener of a sensor's residuals counts, and of its common modes the least keen."""
    owner = np.repeat(np.arange(len(tables.traits)), np.diff(tables.first_residual))
    shape, watches = Shape._make(tables.shapes.T), tables.watches[owner]
    limits = limits_of(tables.tails, tables.shapes, watches, tables.spread, tuning)
    shifts, readings = smallest_shifts(
        tables.tails, limits, np.array(found_w_of(watches[:, 0], tuning)), tuning
    )
    shifts, ticks = shifts * tables.spread, readings * shape.spacing_ticks
    keener = np.flatnonzero(shape.against)
    keener = keener[shifts[keener] < shifts[keener - 1]]  # it follows that of its mode
    shifts[keener - 1], ticks[keener - 1] = shifts[keener], ticks[keener]
    counts = np.where(np.logical_or(shape.against, shape.switches) | np.isinf(shifts), 0, shape.readings)
    common = counts > _RARE_MODE * np.maximum.reduceat(counts, tables.first_residual[:-1])[owner]
    worst = np.lexsort((np.where(common, shifts, -1), owner))[tables.first_residual[1:] - 1]
    found = np.where(common[worst], np.minimum([shifts[worst], ticks[worst]], 1e38), np.nan).astype(
        np.float32
    )
    return dataclasses.replace(profile, smallest_shift=found[0], found_in_ticks=found[1])
