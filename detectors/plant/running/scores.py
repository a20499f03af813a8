"""From a residual to its indicators: spikes are taken out, and readings are gathered into blocks.

    clean     the reading. If that is far from the median of the last five, whichever of the two is nearer
              to what was held, so that two wild readings in a row leave no trace.
    held      the clean value, but one reading late where the median jumps, so that three leave none
    settled   the held values' average over some hundreds of readings

The quickest indicators see the clean values, and all blocks are made of the held ones. Each function here
takes one lane of a tile, so the fit calls the very same for one residual at a time.
"""

from typing import Any

import numpy as np

from shiftwatch.compiler.vectorised import part, pick, single
from shiftwatch.detectors.plant.indicators import LOWEST, MEAN, RANGE, ROUGHNESS, SCALE_RATIO
from shiftwatch.detectors.plant.running.layout import DOUBTFUL, RESTING, Tile
from shiftwatch.detectors.plant.tuning import Tuning

FLUSHING = 4.0  # readings, until the held value is a new one
_LN2, _UNKNOWN = 0.6931471805599453, float("nan")


@part
@single
def clip(x: float, low: float, high: float) -> float:
    x = x if x > low else low
    return x if x < high else high


@part
@single
def median5(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@part
@single
def chord_log(x: float) -> float:
    """The natural log at each power of two, and a straight line between. Every processor agrees on it."""
    return (np.float32(np.float32(x).view(np.int32)) * 1.1920928955078125e-07 - 127.0) * _LN2  # type: ignore[return-value]


@part
@single
def roughness(x: float, past1: float, past2: float) -> float:
    """What a reading shows of noise. A change that repeats the last one shows a slope instead."""
    return min(abs(x - past1), abs((x - past1) - (past1 - past2)))


@part
@single
def _nearer(x: float, other: float, held: float) -> float:
    return x if abs(x - held) < abs(other - held) else other


@part
@single
def take(tuning: Tuning, shape: Tile, track: Tile, score: Tile, closed: Tile, i: int) -> None:
    """Make a block of the one reading. Its count is 0 if that is no evidence."""
    x, rounding, held, clean = score.residual[i], score.rounding[i], track.held[i], track.clean[i]
    past1, past2, past3, past4 = track.past1[i], track.past2[i], track.past3[i], track.past4[i]
    gate = tuning.gate * shape.noise[i] + 2.0 * rounding
    # A repeat may be an old reading over again, unless it is so far off that the sensor has failed.
    fresh = ((score.flags[i] & DOUBTFUL) == 0) | (shape.rests[i] > 0.0) | (abs(x - held) > gate)
    taken = (x == x) & fresh
    median, last_median = median5(x, past1, past2, past3, past4), track.median[i]
    new_clean = _nearer(x, median, held) if abs(x - median) > gate else x
    new_held = _nearer(new_clean, clean, held) if abs(median - last_median) > gate else new_clean
    track.median[i] = pick(taken, median, last_median)
    strides = clip((roughness(x, past1, past2) - 4.0 * rounding) / shape.stride[i], 0.0, tuning.rough_ceiling)
    # To rest at an end of its range, as at 100%, is no loss of scatter.
    strides = (
        tuning.rough_resting if ((score.flags[i] & RESTING) != 0) & (shape.switches[i] == 0.0) else strides
    )
    track.past1[i], track.past2[i] = pick(taken, x, past1), pick(taken, past1, past2)
    track.past3[i], track.past4[i] = pick(taken, past2, past3), pick(taken, past3, past4)
    track.clean[i], track.held[i] = pick(taken, new_clean, clean), pick(taken, new_held, held)
    # After a gap, the first readings only flush the old ones out.
    waiting = track.waiting[i]
    counts = taken & (waiting == 0.0)
    track.waiting[i] = pick(taken, max(waiting - 1.0, 0.0), waiting)
    track.settled[i] += pick(counts, shape.settles[i] * (new_held - track.settled[i]), 0.0)
    closed.count[i], closed.roughness[i] = 1.0 if counts else 0.0, chord_log(strides + tuning.rough_floor)
    closed.mean[i] = closed.lowest[i] = closed.highest[i] = new_held
    score.closed[i], score.urgent[i] = 1 if counts else 0, 1.0 if taken & (waiting == 1.0) else 0.0


@part
@single
def gather(closed: Tile, block: Tile, i: int) -> None:
    count, had, lowest, highest = closed.count[i], block.count[i], block.lowest[i], block.highest[i]
    mean, roughness, low, high = closed.mean[i], closed.roughness[i], closed.lowest[i], closed.highest[i]
    first, known = had == 0.0, count > 0.0
    block.count[i] = had + count
    block.mean[i] += count * pick(known, mean, 0.0)
    block.roughness[i] += count * pick(known, roughness, 0.0)
    block.lowest[i] = pick(known & (first | (low < lowest)), low, lowest)
    block.highest[i] = pick(known & (first | (high > highest)), high, highest)


@part
@single
def close(least: Any, block: Tile, closed: Tile, i: int) -> None:
    """A block with too few readings stays open, so a sensor that seldom reports has blocks like any other."""
    count, mean, roughness = block.count[i], block.mean[i], block.roughness[i]
    full = count >= least
    closed.count[i], closed.mean[i], closed.roughness[i] = (
        count if full else 0.0,
        mean / count,
        roughness / count,
    )
    closed.lowest[i], closed.highest[i] = block.lowest[i], block.highest[i]
    block.count[i], block.mean[i] = pick(full, 0.0, count), pick(full, 0.0, mean)
    block.roughness[i] = pick(full, 0.0, roughness)


@part
def scales_ended(last_tick: int, tick: int, scales: int) -> int:
    """How many scales may close a block at this tick. Blocks end together, which lets them share the work."""
    count, ticks = 1, SCALE_RATIO
    while count < scales and (tick + 1) // ticks != (last_tick + 1) // ticks:
        count, ticks = count + 1, ticks * SCALE_RATIO
    return count


@part
@single
def statistic_of(tuning: Tuning, statistic: int, shape: Tile, score: Tile, closed: Tile, i: int) -> float:
    """NaN where the block says nothing of it."""
    mean, roughness, low, high = closed.mean[i], closed.roughness[i], closed.lowest[i], closed.highest[i]
    moved = chord_log((high - low) / shape.stride[i] + tuning.range_floor)
    x = pick(
        statistic == MEAN, mean, pick(statistic == ROUGHNESS, roughness, pick(statistic == LOWEST, low, high))
    )
    x = pick(statistic == RANGE, pick((score.flags[i] & RESTING) != 0, _UNKNOWN, moved), x)
    return pick(closed.count[i] > 0.0, x, _UNKNOWN)  # type: ignore[no-any-return]


@part
@single
def step_of(rate: float, x: float, closed: Tile, reference: Tile, i: int) -> float:
    """How far `x` is from the level of earlier blocks, which then moves towards this one."""
    level = reference.level[i]
    reference.level[i] = pick(closed.count[i] > 0.0, level + rate * (closed.mean[i] - level), level)
    return x - level  # type: ignore[no-any-return]
