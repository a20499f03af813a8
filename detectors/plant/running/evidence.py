"""From indicators to evidence: one of the paper's L-alpha CUSUMs on each, for both sides at once."""

from typing import Any

import numpy as np

from shiftwatch.compiler.vectorised import part, pick, single, tile_step
from shiftwatch.detectors.arrays import Array
from shiftwatch.detectors.model.scheme import DOWN, GRADUAL, NOISIER, QUIETER, UP
from shiftwatch.detectors.plant.indicators import (
    ASPECT,
    LEVEL,
    POOLED,
    QUICK_LEVEL,
    QUICK_STEP,
    SCALE,
    SCALE_RATIO,
    SCATTER,
    STATISTIC,
    STEP,
)
from shiftwatch.detectors.plant.running import scores
from shiftwatch.detectors.plant.running.layout import LANES, State, Tile, Wiring
from shiftwatch.detectors.plant.tuning import Tuning

# Integers would keep the loops from vectorising.
_UP, _DOWN, _NOISIER, _QUIETER = float(UP), float(DOWN), float(NOISIER), float(QUIETER)
_GRADUAL, _ANY = float(GRADUAL), 1e30


@part
@single
def increment(tuning: Tuning, u: float) -> float:
    """The paper's Y with its extremes held, scaled so that they are −1 and 1, at u = −1 and 1."""
    u = scores.clip(u, -1.0, 1.0)
    linear = tuning.linear
    return u * (linear + u * u * ((2.5 - 2.0 * linear) + u * u * (linear - 1.5)))


@part
@single
def _weigh(
    tick: int, tuning: Tuning, x: float, up: float, down: float, known: bool, found_w: float,
    limits: Tile, cusum: Tile, i: int,
) -> float:  # fmt: skip
    """W ← max(W + Y, 0) on each side, with so much added to the limits. 1 if W has become enough, or 0."""
    w, x, most = cusum.w[i], x - limits.centre[i], limits.most[i]
    rise = max(w, 0.0) + most * increment(tuning, (x - limits.up[i] - up) * limits.up_per_width[i])
    fall = max(-w, 0.0) + most * increment(tuning, (-x - limits.down[i] - down) * limits.down_per_width[i])
    new = pick(known, pick(rise >= fall, max(rise, 0.0), -max(fall, 0.0)), w)
    # What W was by chance is no onset of a large change.
    begins = (w * new <= 0.0) | (abs(new) > 3.0 * abs(w) + 0.5 * most)
    cusum.onset[i] = pick(known & begins, np.uint32(tick), cusum.onset[i])
    cusum.w[i], cusum.value[i] = new, pick(known, x, cusum.value[i])
    return 1.0 if abs(new) >= found_w else 0.0


@tile_step
@single
def _take_reading(
    tick: int, tuning: Tuning, shape: Tile, track: Tile, score: Tile, closed: Tile, block: Tile,
    slack: Tile, limits: Tile, cusum: Tile,
) -> None:  # fmt: skip
    for i in range(LANES):
        scores.take(tuning, shape, track, score, closed, i)
        scores.gather(closed, block, i)
    for i in range(LANES):
        known, rounding = closed.count[i] > 0.0, 2.0 * score.rounding[i]
        up, down = slack.up[i] + rounding, slack.down[i] + rounding
        score.urgent[i] += _weigh(
            tick, tuning, track.clean[i], up, down, known, shape.found_w[i], limits, cusum, i
        )


@tile_step
@single
def _weigh_block(
    tick: int, tuning: Tuning, statistic: int, up_rounding: Any, down_rounding: Any,
    shape: Tile, score: Tile, closed: Tile, slack: Tile, limits: Tile, cusum: Tile,
) -> None:  # fmt: skip
    for i in range(LANES):
        x, rounding = scores.statistic_of(tuning, statistic, shape, score, closed, i), score.rounding[i]
        known = x == x
        up, down = slack.up[i] + up_rounding * rounding, slack.down[i] + down_rounding * rounding
        score.urgent[i] += _weigh(tick, tuning, x, up, down, known, shape.found_w[i], limits, cusum, i)


@tile_step
@single
def _weigh_step(
    tick: int, tuning: Tuning, quick: bool, shape: Tile, track: Tile, score: Tile, closed: Tile,
    slack: Tile, reference: Tile, limits: Tile, cusum: Tile,
) -> None:  # fmt: skip
    rate = tuning.recent_rate if quick else tuning.block_rate
    for i in range(LANES):
        known, doubt, clean, mean = closed.count[i] > 0.0, reference.doubt[i], track.clean[i], closed.mean[i]
        level, start, w = reference.level[i], reference.start[i], cusum.w[i]
        x = scores.step_of(rate, pick(quick, clean, mean), closed, reference, i)
        both = doubt + 2.0 * score.rounding[i]
        up, down = slack.up[i] + both, slack.down[i] + both
        score.urgent[i] += _weigh(tick, tuning, x, up, down, known, shape.found_w[i], limits, cusum, i)
        reference.start[i] = pick(w * cusum.w[i] <= 0.0, level, start)
        reference.doubt[i] = pick(known, pick(doubt > 1e-6, (1.0 - rate) * doubt, 0.0), doubt)


@tile_step
@single
def _close(least: Any, bit: Any, block: Tile, closed: Tile, longer: Tile, score: Tile) -> None:
    for i in range(LANES):
        scores.close(least, block, closed, i)
        scores.gather(closed, longer, i)
        score.closed[i] += pick(closed.count[i] > 0.0, bit, np.int32(0))


@part
@single
def gradual(tuning: Tuning, track: Tile, limits: Tile, i: int) -> float:
    """GRADUAL if the level has long been most of the way to its limit, or 0."""
    settled = track.settled[i]
    far = (settled > tuning.gradual * limits.up[i]) | (-settled > tuning.gradual * limits.down[i])
    return _GRADUAL if far else 0.0


@part
@single
def pooled(w: float, handicapped: bool, shape: Tile, i: int) -> float:
    """One wild block moves a W that is tuned for a large shift, so only what is beyond that is added up."""
    beyond = max(abs(w) - shape.handicap[i], 0.0) * shape.regained[i]
    return pick(handicapped, beyond, abs(w))  # type: ignore[no-any-return]


@tile_step
@single
def _pool(
    tuning: Tuning,
    first: bool,
    aspect: int,
    handicapped: bool,
    shape: Tile,
    limits: Tile,
    cusum: Tile,
    track: Tile,
) -> None:
    scatter = aspect == SCATTER
    rise, fall = (_NOISIER, _QUIETER) if scatter else (_UP, _DOWN)
    for i in range(LANES):
        w, value, stride, onset = (
            pooled(cusum.w[i], handicapped, shape, i),
            cusum.value[i],
            shape.stride[i],
            cusum.onset[i],
        )
        change = pick(cusum.w[i] >= 0.0, rise, fall) + pick(
            aspect == LEVEL, gradual(tuning, track, limits, i), 0.0
        )
        most, was_change, was_amount, was_onset = track.w[i], track.change[i], track.amount[i], track.onset[i]
        leads = first | (w > most)
        track.change[i] = pick(leads, change, was_change)
        track.amount[i] = pick(leads, pick(scatter, stride, value), was_amount)
        track.w[i], track.onset[i] = pick(leads, w, most), pick(leads, onset, was_onset)


@part
def weigh_tile(
    tick: int, ended: int, tile: int, tuning: Tuning, wiring: Wiring, state: State, score: Tile, closed: Tile
) -> None:
    """Take a tile's residuals, and weigh the blocks of the scales that have `ended`."""
    shape, limits, table, first_row = wiring.shapes[tile], wiring.limits, wiring.indicators, wiring.first_row
    track, slacks, cusums, references = state.tracks[tile], state.slacks, state.cusums, state.references
    blocks = state.blocks[tile]
    _take_reading(
        tick, tuning, shape, track, score, closed, blocks[0],
        slacks[tile, LEVEL], limits[tile, QUICK_LEVEL], cusums[tile, QUICK_LEVEL],
    )  # fmt: skip
    readings = 1
    for scale in range(ended):
        if scale:
            readings *= SCALE_RATIO
            least = np.float32(tuning.full_block * readings)
            _close(least, np.int32(1 << scale), blocks[scale - 1], closed, blocks[scale], score)
        for row in range(max(first_row[scale], QUICK_STEP), first_row[scale + 1]):
            aspect, began = table[row, ASPECT], tick + 1 - readings
            slack, own, cusum = slacks[tile, aspect], limits[tile, row], cusums[tile, row]
            if aspect == STEP:
                reference = references[tile, scale]
                _weigh_step(
                    began, tuning, not scale, shape, track, score, closed, slack, reference, own, cusum
                )
            else:
                up, down = (0.0, _ANY) if aspect == SCATTER else (2.0, 2.0)  # rounding can hide all noise
                _weigh_block(
                    began, tuning, table[row, STATISTIC], np.float32(up), np.float32(down),
                    shape, score, closed, slack, own, cusum,
                )  # fmt: skip
    if ended > 1:
        _pool_all(tuning, table, shape, limits[tile], cusums[tile], track)


@part
def _pool_all(tuning: Tuning, table: Array, shape: Tile, limits: Array, cusums: Array, track: Tile) -> None:
    """Of the slow indicators. The loop adds the two quickest at each tick."""
    for row in range(QUICK_STEP + 1, len(table)):
        if table[row, POOLED]:
            first, aspect = row == QUICK_STEP + 1, table[row, ASPECT]
            handicapped = table[row, SCALE] == 1 or aspect == SCATTER
            _pool(tuning, first, aspect, handicapped, shape, limits[row], cusums[row], track)
