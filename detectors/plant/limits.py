"""From a residual's tails and what people have asked for, to the limits of its CUSUMs.

They are derived whenever a model is loaded, in arithmetic on which every processor agrees. `docs/detector.md`
explains the formulas.
"""

import math
from typing import Any

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.compiler.portable_math import exp, log
from shiftwatch.compiler.vectorised import part, pick, tile_step
from shiftwatch.detectors.arrays import Array, Floats
from shiftwatch.detectors.plant.indicators import (
    ASPECT,
    LEVEL,
    MEAN,
    RANGE,
    ROUGHNESS,
    SCALE,
    SCALE_RATIO,
    SCATTER,
    STATISTIC,
    STEP,
    TABLE,
    Indicator,
)
from shiftwatch.detectors.plant.tables import NO_LIMIT, Shape, Tail, Watch
from shiftwatch.detectors.plant.tuning import Tuning

CENTRE, UP, DOWN, UP_PER_WIDTH, DOWN_PER_WIDTH, MOST = range(6)
_FOUR_IN_FIVE = 0.84  # a normal score
_PROMISED_READINGS = 300
_SPIKE_FREE = 16  # readings: spikes may fill a shorter block, so several must show a scatter
_AT_ONCE = 512  # residuals


def found_w_of(rarity: Any, tuning: Tuning) -> Any:
    """The W at which one sensor has departed."""
    return np.maximum(np.asarray(rarity, np.float64) + tuning.found_margin, tuning.least_found_w)


def limits_of(tails: Array, shapes: Array, watches: Array, spreads: Floats, tuning: Tuning) -> Array:
    """[residual, row of INDICATORS, (CENTRE, UP, DOWN, UP_PER_WIDTH, DOWN_PER_WIDTH, MOST)], in spreads.

    Each argument has a row for each residual.
    """
    limits = np.empty((*tails.shape[:2], 6), np.float32)
    for start in range(0, len(tails), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        # With the residuals side by side, the loops over them vectorise.
        tail, shape, watch = (
            np.moveaxis(each[some].astype(np.float32), 0, -1).astype(np.float64, order="C")
            for each in (tails, shapes, watches)
        )
        out, found_w = np.empty((len(tail), 6, tail.shape[2])), found_w_of(watch[0], tuning)
        _derive(tail, shape, watch, np.array(spreads[some]), found_w, TABLE, tuning.single(), out)
        limits[some] = np.moveaxis(out, -1, 0)
    return limits


@kernel
def _derive(
    tails: Floats, shapes: Floats, watches: Floats, spreads: Floats, found_w: Floats, table: Array,
    tuning: Tuning, out: Floats,
) -> None:  # fmt: skip
    asked, doubted = np.empty(len(spreads)), np.empty(len(spreads))
    for i in range(len(spreads)):
        shape, watch = _shape_at(shapes, i), _watch_at(watches, i)
        asked[i] = max(watch.least_change / spreads[i], watch.least_share * shape.level)
        # An expected value is trusted less, the further beyond its baseline the rate asked reaches.
        reach = math.sqrt(math.sqrt(min(exp(watch.rarity) / max(shape.readings, 1.0), 625.0)))
        doubted[i] = shape.explained * _unsteadiness(tails, i, table) * reach
    for row in range(len(tails)):
        of = Indicator(table[row, ASPECT], table[row, STATISTIC], table[row, SCALE], False)
        for side in (UP, DOWN):
            _derive_side(
                side, of, tails[row], shapes, watches, asked, doubted, found_w, tuning,
                out[row, CENTRE], out[row, side], out[row, side + 2], out[row, MOST],
            )  # fmt: skip


@tile_step
def _derive_side(
    side: int, of: Indicator, t: Floats, shapes: Floats, watches: Floats, asked: Floats, doubted: Floats,
    found_w: Floats, tuning: Tuning, centres: Floats, limits: Floats, per_widths: Floats, mosts: Floats,
) -> None:  # fmt: skip
    readings, quick_level = float(SCALE_RATIO**of.scale), of.aspect == LEVEL and of.scale == 0
    for i in range(len(asked)):
        tail, shape = (
            Tail(t[0, i], t[1, i], t[2, i], t[3, i], t[4, i], t[5, i], t[6, i]),
            _shape_at(shapes, i),
        )
        known, faint = tail.centre == tail.centre, quick_level and tail.memory < tuning.faint_memory
        faint = faint and not tail.width
        limit, width = _limit(tail, side, of, readings, faint, shape, found_w[i], tuning)
        limit = max(limit, _least(tail, side, of, shape, asked[i], doubted[i], tuning))
        watched = _is_watched(side, of, shape, _watch_at(watches, i)) and known and limit < NO_LIMIT
        limits[i], per_widths[i] = (
            pick(watched, limit, NO_LIMIT),
            pick(watched, 1 / max(width, limit / 10), 1.0),
        )
        centres[i] = pick(known, tail.centre, 0.0)
        mosts[i] = pick(faint, tuning.faint_step, tuning.most_step * found_w[i])


@part
def _shape_at(s: Floats, i: int) -> Shape:
    return Shape(
        s[0, i], s[1, i], s[2, i], s[3, i], s[4, i], s[5, i],
        s[6, i], s[7, i], s[8, i], s[9, i], s[10, i], s[11, i],
    )  # fmt: skip


@part
def _watch_at(w: Floats, i: int) -> Watch:
    return Watch(w[0, i], w[1, i], w[2, i], w[3, i], w[4, i])


@part
def _is_watched(side: int, of: Indicator, shape: Shape, watch: Watch) -> bool:
    """More scatter shows in the roughness, and less in the range. A rhythm has only a roughness."""
    if of.aspect != SCATTER:
        return (watch.up if side == UP else watch.down) > 0
    if of.statistic == RANGE:
        return side == DOWN and not (shape.against or shape.rests)
    return side == UP or shape.switches > 0


@part
def _unsteadiness(tails: Floats, i: int, table: Array) -> float:
    """From 0 for a residual with a steady scatter, to 1 for one whose scatter comes and goes."""
    most = 1.0  # as it is for any steady law
    for row in range(len(tails)):
        usual = tails[row, 1, i]
        if table[row, STATISTIC] == ROUGHNESS and table[row, SCALE] <= 3 and usual == usual:
            most = max(most, usual * math.sqrt(SCALE_RATIO ** table[row, SCALE]))
    return min(max(2 * (most - 1.25), 0.0), 1.0)


@part
def _limit(
    tail: Tail,
    side: int,
    of: Indicator,
    readings: float,
    faint: bool,
    shape: Shape,
    found_w: float,
    tuning: Tuning,
) -> tuple[float, float]:
    """The value from which W rises, and how much further a block gives the most."""
    furthest, other = (tail.up, tail.down) if side == UP else (tail.down, tail.up)
    if tail.width:
        return furthest, tail.width
    # The normal scores of the furthest that it went, and of the furthest that it is to go: Rice's formula.
    seen = math.sqrt(1 + 2 * log(1 + tail.swings))
    between = max(shape.readings / tail.swings / 2, readings)
    wanted = math.sqrt(max(1 + 2 * (found_w - log(between)), 9.0))
    # A Weibull tail through the usual value and the furthest.
    far = max(furthest, min(other, tuning.other_side * furthest))
    power = log(max(far / tail.usual, 1e-3)) / log(max(seen, 2.0))
    power = min(max(power, tuning.lightest if seen >= 2 else 1.0), tuning.heaviest)
    far = max(far, 0.9 * tail.usual * exp(power * log(min(seen, 3.0))))
    unseen = max(power, min(1 + tuning.heavier * (power - 1), 2.0))
    student = 1 + tuning.student * wanted * wanted / (4 * tail.swings + 1)

    def value_at(score: float) -> float:
        return far * exp((unseen if score > seen else power) * log(score / seen)) * student

    slope = tuning.faint_slope if faint else tuning.slope
    most = tuning.faint_step if faint else tuning.most_step * found_w
    # The likelihood ratio's own limit, until the memory is so long that only the furthest score matters.
    score = max(tail.memory, tuning.faint_margin * faint) * slope / 2
    if 2 * score < wanted:
        limit = max(value_at(score), score * tail.usual)
    else:
        score = wanted - wanted * wanted / (4 * score)
        limit = value_at(score)
    wider = max(tuning.least_width, tuning.heavy_width * (1 - 4 * (student - 1)) * (of.aspect != SCATTER))
    heavy = (1.0 if faint else wider) * (value_at(math.sqrt(2 * most)) - limit)
    width = max(most * tuning.linear / slope * limit / score, heavy)
    if of.scale == 0 and power >= tuning.heaviest and not faint:
        limit = max(limit, furthest)  # such a tail is one of bursts, whose readings come together
    # A scatter has a floor and a ceiling, and a fault that takes it there must still show.
    room = (
        log(tuning.rough_ceiling) - tail.centre if side == UP else tail.centre - log(2 * tuning.range_floor)
    )
    if of.aspect == SCATTER and not shape.switches and room > tuning.plain * furthest:
        limit = min(limit, max(room / 2, tuning.plain * furthest))
        return limit, min(width, (room - limit) * max(_SPIKE_FREE / readings, 1.0))
    if of.aspect == STEP and shape.span > 8 * shape.noise:
        huge = max(tuning.huge * shape.span, 1.2 * far)
        return min(limit, huge), min(width, huge)
    return limit, width


@part
def _least(
    tail: Tail, side: int, of: Indicator, shape: Shape, asked: float, doubted: float, tuning: Tuning
) -> float:
    """The limit under which a change is no fault, or cannot be trusted."""
    least, aspect = max(shape.resolution, asked), of.aspect
    if aspect == SCATTER and shape.switches:
        return shape.resolution * (1.0 if side == UP else 0.6)
    if aspect == SCATTER and side == UP:
        return max(tuning.least_scatter, log(max(0.75 * least / shape.stride, 1e-9)) - tail.centre)
    if aspect == SCATTER:
        return NO_LIMIT if least > 2 * shape.stride else 2 * tuning.least_scatter
    if tail.width:
        return least
    unseen = tuning.least_shift + min(tuning.unseen_wander / shape.readings, 1.5)
    if aspect == STEP:
        return max(least, unseen * shape.noise, tuning.step_trust * doubted)
    if of.statistic != MEAN:
        unseen *= min(tuning.least_shift + 4 * tail.usual, 1.0)  # a floor may stay put while the level moves
    return max(least, unseen, tuning.level_trust * doubted)


def smallest_shifts(tails: Array, limits: Array, found_w: Array, tuning: Tuning) -> tuple[Floats, Floats]:
    """For each residual: the step that is found four times in five, in spreads, and in how many readings.

    It is infinite where no indicator would find one soon.
    """
    rows = np.flatnonzero(TABLE[: tails.shape[1], STATISTIC] == MEAN)
    table, tail = TABLE[rows], Tail._make(np.moveaxis(tails[:, rows].astype(np.float64), 2, 0))
    steps, readings = table[:, ASPECT] == STEP, SCALE_RATIO ** table[:, SCALE]
    most = limits[:, rows, MOST]
    # A step fades as its level follows it, so it has fewer blocks, and less of its size in each.
    blocks = np.where(steps, 1.5, 3.0) * found_w[:, None] / most
    left = np.where(steps, 1 - np.where(readings > 1, tuning.block_rate, tuning.recent_rate), 1.0) ** (
        blocks / 2
    )
    beyond = np.where(steps, 0.46, 0.21)  # widths: where Y is that share of its most
    sides = [limits[:, rows, side] + beyond / limits[:, rows, side + 2] for side in (UP, DOWN)]
    limit = np.where(np.maximum(*sides) < NO_LIMIT / 2, np.maximum(*sides), np.minimum(*sides))
    luck = _FOUR_IN_FIVE * tail.usual * np.sqrt(np.minimum(tail.memory / blocks, 1.0))
    useful = (limit < NO_LIMIT / 2) & (blocks * readings <= _PROMISED_READINGS)
    shifts = np.where(useful, (limit + luck) / left, np.inf)
    best = np.arange(len(shifts)), shifts.argmin(axis=1)
    return shifts[best], (blocks * readings)[best] + 2
