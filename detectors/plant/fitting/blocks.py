"""The indicators of one residual of the baseline, by the very functions that the running scheme uses."""

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Array, Bools, Floats, Ints
from shiftwatch.detectors.plant.expected.term import Sample
from shiftwatch.detectors.plant.indicators import ASPECT, SCALE, SCALE_RATIO, STATISTIC, STEP, TABLE
from shiftwatch.detectors.plant.running import layout, scores
from shiftwatch.detectors.plant.tables import Shape
from shiftwatch.detectors.plant.tuning import Tuning

_SCALES = int(TABLE[-1, SCALE]) + 1
_UNSURE_BLOCKS = 2  # after a gap, in which a step is not told from what moved meanwhile


def indicators_of(z: Floats, sample: Sample, shape: Shape, tuning: Tuning) -> list[Floats]:
    """For each row of the table, its value at each block. `z` is in spreads."""
    room = (len(z) / (tuning.full_block * float(SCALE_RATIO) ** TABLE[:, SCALE])).astype(np.int64) + 1
    starts = np.cumsum(room) - room
    ends, values = starts.copy(), np.empty(int(room.sum()))
    shapes = np.zeros(1, layout.SHAPE)
    shapes["noise"], shapes["stride"], shapes["spacing_ticks"] = (
        shape.noise,
        shape.stride,
        shape.spacing_ticks,
    )
    shapes["switches"] = shape.switches
    state = np.zeros(1, layout.TRACK), np.zeros(1, layout.SCORE)
    blocks = np.zeros(_SCALES + 1, layout.BLOCK), np.zeros(_SCALES, layout.REFERENCE)
    _run(
        z,
        sample.ticks,
        sample.restarts,
        sample.resting,
        TABLE,
        tuning.single(),
        shapes,
        *state,
        *blocks,
        values,
        ends,
    )
    return [values[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


@kernel
def _run(
    z: Floats, ticks: Ints, restarts: Bools, resting: Bools, table: Ints, tuning: Tuning, shapes: Array,
    tracks: Array, scored: Array, blocks: Array, references: Array, values: Floats, ends: Ints,
) -> None:  # fmt: skip
    shape, track, score, closed = shapes[0], tracks[0], scored[0], blocks[0]
    since, last_tick = np.zeros(len(references), np.int64), ticks[0] - 1
    for t in range(len(z)):
        if restarts[t] or not t:
            track.waiting[0], since[:] = scores.FLUSHING, 0
            # Stretches from far apart would average out what a block of the running plant does not.
            for scale in range(1, len(references)):
                if ticks[t] - last_tick > SCALE_RATIO**scale * shape.spacing_ticks[0]:
                    blocks[scale].count[0] = blocks[scale].mean[0] = blocks[scale].roughness[0] = 0.0
        score.residual[0], score.flags[0] = z[t], layout.RESTING * resting[t]
        scores.take(tuning, shape, track, score, closed, 0)
        row, readings = 0, 1
        for scale in range(scores.scales_ended(last_tick, ticks[t], len(references))):
            if scale:
                readings *= SCALE_RATIO
                scores.close(np.float32(tuning.full_block * readings), blocks[scale], closed, 0)
            scores.gather(closed, blocks[scale + 1], 0)
            while row < len(table) and table[row, SCALE] == scale:
                x = scores.statistic_of(tuning, table[row, STATISTIC], shape, score, closed, 0)
                x, counts = x if scale else track.clean[0], x == x
                if table[row, ASPECT] == STEP and counts:
                    if not since[scale]:
                        references[scale].level[0] = closed.mean[0]
                    rate, since[scale] = tuning.block_rate if scale else tuning.recent_rate, since[scale] + 1
                    x, counts = (
                        scores.step_of(rate, x, closed, references[scale], 0),
                        since[scale] > _UNSURE_BLOCKS,
                    )
                if counts:
                    values[ends[row]], ends[row] = x, ends[row] + 1
                row += 1
        last_tick = ticks[t]
