"""Follows a sensor of the paper's scheme once its change is found: from its new level, until it returns.

The paper's increment falls back to 0 far from the level, so it cannot see a large jump. A run of far
readings that is too long to be spikes counts as a change too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shiftwatch.compiler.kernels import inlined, kernel
from shiftwatch.detectors.arrays import Array, Floats, Ints
from shiftwatch.detectors.model.reports import BACK, FOUND, HOLDS, NORMAL, REPORT_EVERY, SUDDEN
from shiftwatch.detectors.model.scheme import DOWN, UP, Evidence
from shiftwatch.detectors.paper import cusum

FAR = 4.0  # in spreads
_NEAR = 1.5  # spreads: the most by which a level that counts as the same may differ
_FAINT = 0.3  # spreads: half of the smallest shift that is held
_RETURN_BEGUN = 3.0  # of its evidence, which a lasting change passes a twentieth of the time
_YOUNG = 300.0  # readings
_MOST_AVERAGED = 1_000.0


class Limits(NamedTuple):
    found_w: float
    far_readings: float  # in a row
    return_w: float  # of the log-likelihood ratio of normal to the new level


class Departures(NamedTuple):
    """Levels are in spreads from `normal`."""

    normal: Floats
    level: Floats
    before: Floats  # the level before the latest change
    averaged: Floats  # the readings that `level` rests on; 0 while the sensor is normal
    returning: Floats
    far: Floats  # the run of far readings; negative below the level
    far_onset: Ints
    since: Ints  # the onset of the latest change
    unreported: Floats
    previous: Floats  # the latest reading since it departed


@inlined
def advance(
    differences: Callable[[float, float, float, bool], tuple[float, float]],
    ticks: Ints,
    values: Floats,
    tuning: cusum.Tuning,
    state: cusum.State,
    limits: Limits,
    kept: Departures,
    out: Evidence,
    reports: Array,
) -> int:
    """As `cusum.advance`, a tick at a time. It moves `tuning.centre`, and counts its reports."""
    count = 0
    for t in range(len(ticks)):
        row = Evidence(out.w[t : t + 1], out.change[t : t + 1], out.onset[t : t + 1], out.size[t : t + 1])
        cusum.advance(differences, ticks[t : t + 1], values[t : t + 1], tuning, state, row)
        count = _follow(ticks[t], values[t], tuning, state, limits, kept, row, reports, count)
    return count


@kernel
def _count_far(
    tick: int, values: Floats, precision: Floats, w: Floats, limits: Limits, kept: Departures
) -> int:
    """Advance the runs of far readings, and count the sensors that need a closer look. It vectorises."""
    normal, levels, averaged, far, far_onset = (
        kept.normal,
        kept.level,
        kept.averaged,
        kept.far,
        kept.far_onset,
    )
    count = 0
    for i in range(len(values)):
        off, run, onset = (values[i] - normal[i]) * precision[i] - levels[i], far[i], far_onset[i]
        known, side = (abs(values[i]) < np.inf) & (precision[i] > 0), 1.0 if off > 0 else -1.0
        is_far, goes_on = known & (abs(off) > FAR), run * side > 0
        run = (run + side if goes_on else side) if is_far else 0.0 if known else run
        far[i], far_onset[i] = run, tick if is_far & (not goes_on) else onset
        count += (averaged[i] > 0) | (abs(run) >= limits.far_readings) | (w[i] >= limits.found_w)
    return count


@kernel
def _follow(
    tick: int,
    values: Floats,
    tuning: cusum.Tuning,
    state: cusum.State,
    limits: Limits,
    kept: Departures,
    out: Evidence,
    reports: Array,
    count: int,
) -> int:
    normal, levels, befores, averaged, returning, far, far_onset, since, unreported, previous = kept
    w, centre, spread, precision = out.w[0], tuning.centre, tuning.spread, tuning.precision
    if not _count_far(tick, values, precision, w, limits, kept):
        return count
    for i in range(len(values)):
        departed, jumped = averaged[i] > 0, abs(far[i]) >= limits.far_readings
        if not (departed or jumped or w[i] >= limits.found_w):
            continue
        x, level = values[i], levels[i]
        z = min(max((x - normal[i]) * precision[i], -1e30), 1e30)
        known = abs(x) < np.inf and precision[i] > 0
        fresh, previous[i] = known and x != previous[i], x if known else previous[i]
        says, evidence = -1, max(w[i], limits.found_w)
        if jumped or w[i] >= limits.found_w:
            new = z if jumped else level + out.size[0, i] * precision[i]
            says, since[i] = FOUND, far_onset[i] if jumped else out.onset[0, i]
            if departed and abs(new) < min(abs(level) / 2, _NEAR + jumped):
                says = NORMAL
            elif departed and abs(new - befores[i]) < min(abs(level - befores[i]) / 2, _NEAR + jumped):
                says = BACK
            befores[i], level, averaged[i] = level, new, 1.0 if jumped else 5.0
            state.up[i] = state.down[i] = far[i] = returning[i] = 0.0
        elif fresh:
            averaged[i] = min(averaged[i] + 1.0, _MOST_AVERAGED)
            # A level that followed a return would slow it, since the two would be ever harder to tell apart.
            follows = far[i] == 0 and returning[i] < _RETURN_BEGUN
            level += min(max(z - level, -2.5), 2.5) / averaged[i] if follows else 0.0
            # A young level is known too little, so it counts as at least the shift that was looked for.
            least = max(_FAINT, tuning.shift / 2) if averaged[i] < _YOUNG else _FAINT
            half, towards = min(max(abs(level) / 2, least), _NEAR), z if level > 0 else -z
            step = 2 * half * min(half - towards, towards + 2 * _NEAR)
            returning[i] = max(returning[i] + min(max(step, -4.0), 4.0), 0.0)
            says = NORMAL if returning[i] >= limits.return_w else says
        unreported[i] += 1
        says = HOLDS if says < 0 and unreported[i] >= min(REPORT_EVERY, averaged[i] / 2 + 4) else says
        if says == NORMAL:
            level = befores[i] = averaged[i] = returning[i] = state.up[i] = state.down[i] = 0.0
        levels[i], centre[i] = level, normal[i] + level * spread[i]
        w[i] = w[i] if says == FOUND and not departed else 0.0
        if says >= 0:
            report, unreported[i] = reports[count], 0.0
            report["tick"], report["sensor"], report["kind"], report["says"] = tick, i, SUDDEN, says
            report["change"], report["onset"] = UP if level > 0 else DOWN, since[i]
            report["w"] = evidence * (1.0 + min(abs(level - befores[i]) / 5.0, 1e3))
            report["size"] = min(max(level * spread[i], -1e38), 1e38)
            count += 1
    return count
