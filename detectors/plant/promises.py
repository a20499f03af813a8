"""What follows from a scheme and its settings: the thresholds of sums, and each sensor's smallest shift."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from shiftwatch.detectors.arrays import Bools
from shiftwatch.detectors.incidents.budget import SUSPECT_W, budgets_of, levels_of, own_thresholds, waits_of
from shiftwatch.detectors.model.assets import PLANT, Assets
from shiftwatch.detectors.model.facts import SensorFacts
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.policy import AssetPolicy
from shiftwatch.detectors.model.profile import Profile
from shiftwatch.detectors.plant import tuning as plant_tuning
from shiftwatch.detectors.plant.indicators import QUICK_LEVEL
from shiftwatch.detectors.plant.limits import found_w_of, limits_of, smallest_shifts
from shiftwatch.detectors.plant.scheme import PlantScheme
from shiftwatch.detectors.plant.tables import Shape, Tables, Tail, Watch
from shiftwatch.detectors.plant.tuning import Tuning
from shiftwatch.detectors.rules.soft import Soft
from shiftwatch.detectors.ticks import TickGrid

_SUMS_SHARE = 0.5  # of the budget; single sensors have the rest
_RARE_MODE = 0.2  # of the readings of a sensor's commonest


def watch_of(sensors: int, interval_rows: float, facts: SensorFacts, tuning: Tuning) -> Watch:
    """For one of so many `sensors`, which together may give a false alarm in so many rows."""
    stated = facts.least_change is not None or facts.least_share is not None
    share = facts.least_share or 0.0 if stated else tuning.least_share
    return Watch(
        math.log(sensors * interval_rows),
        facts.least_change or 0.0,
        share,
        facts.direction != "down",
        facts.direction != "up",
    )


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
        float(thresholds[PLANT]), d, thresholds, found_w, SUSPECT_W, interval_rows=interval_rows, **waits
    )


def interval_rows_of(model: Model) -> float:
    return model.policy.interval_rows or model.false_alarm_every_ticks


def promised(
    model: Model,
    facts: Mapping[str, SensorFacts],
    asset_ticks: Mapping[str, float],
    standing_after_us: int | None,
) -> Model:
    """The same fit, watched as people have asked. An asset with its own rate changes no limit outside it."""
    scheme, assets, rows, tuned = model.scheme, model.assets, interval_rows_of(model), plant_tuning.TUNING
    assert isinstance(scheme, PlantScheme)
    count, rows_a_tick = len(model.sensors), rows / model.false_alarm_every_ticks
    watches = np.tile(np.array(watch_of(count, rows, SensorFacts(), tuned), np.float32), (count, 1))
    for name, known in facts.items():
        watches[model.index[name]] = watch_of(count, rows, known, tuned)
    rule, policy = policy_of(assets, model.grid, rows, standing_after_us, tuned)
    apart = {
        assets.index[name]: ticks * rows_a_tick for name, ticks in asset_ticks.items() if name in assets.index
    }
    budgets = budgets_of(assets, apart)
    of_sensor = budgets[assets.of_sensor]
    for asset, own_rows in apart.items():
        sensors = np.flatnonzero(of_sensor == asset)
        watches[sensors, 0] = rarity = math.log(max(len(sensors), 1) * own_rows)
        sums = own_thresholds(assets, policy.d, budgets, own_rows / _SUMS_SHARE, asset, tuned.pooled_tail)
        for each, threshold in sums.items():
            policy.thresholds[each] = max(threshold, found_w_of(rarity, tuned) - policy.d[each])
    changed = (watches != scheme.watches).any(axis=1)
    scheme = dataclasses.replace(scheme, watches=watches)
    profile = _renewed(model.profile, scheme, changed, tuned) if changed.any() else model.profile
    return dataclasses.replace(model, scheme=scheme, rule=rule, policy=policy, profile=profile)


def _renewed(profile: Profile, tables: Tables, sensors: Bools, tuning: Tuning) -> Profile:
    """With the smallest shifts of the marked sensors derived again."""
    if profile.smallest_shift is None or profile.found_in_ticks is None:
        return with_smallest_shifts(profile, tables, tuning)
    counts = np.diff(tables.first_residual)
    part = {name: getattr(tables, name)[sensors.repeat(counts)] for name in ("spread", "shapes", "tails")}
    part |= {name: getattr(tables, name)[sensors] for name in ("traits", "watches")}
    part["first_residual"] = np.append(0, np.cumsum(counts[sensors]))
    found = with_smallest_shifts(profile, dataclasses.replace(tables, **part), tuning)
    shifts, ticks = profile.smallest_shift.copy(), profile.found_in_ticks.copy()
    shifts[sensors], ticks[sensors] = found.smallest_shift, found.found_in_ticks
    return dataclasses.replace(profile, smallest_shift=shifts, found_in_ticks=ticks)


def with_smallest_shifts(profile: Profile, tables: Tables, tuning: Tuning) -> Profile:
    """In each mode the keener of a sensor's residuals counts, and of its common modes the least keen."""
    owner = np.repeat(np.arange(len(tables.traits)), np.diff(tables.first_residual))
    shape, watches = Shape._make(tables.shapes.T), tables.watches[owner]
    limits = limits_of(tables.tails, tables.shapes, watches, tables.spread, tuning)
    shifts, readings = smallest_shifts(
        tables.tails, limits, np.array(found_w_of(watches[:, 0], tuning)), tuning
    )
    quick = Tail._make(tables.tails[:, QUICK_LEVEL].T)
    ranged = (quick.width > 0) & (quick.up == 1)  # any value in its range is normal, so it counts from there
    shifts, ticks = (
        (shifts - np.where(ranged, 1 - quick.width, 0)) * tables.spread,
        readings * shape.spacing_ticks,
    )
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
