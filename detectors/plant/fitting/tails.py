"""How far each indicator of a residual went in the baseline: one rule for all of them."""

import math

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Array, Floats
from shiftwatch.detectors.plant.tuning import Tuning

LEAST_BLOCKS = 12
_SAME_PLACE, _BOUNDED = 0.97, 1e5


@kernel
def tail_of(values: Floats, floor: float, pieces: int, single: bool, tuning: Tuning, out: Array) -> None:
    """Fill in a Tail, from so many `pieces` of the baseline. Blocks may be `single` readings."""
    sample = np.sort(values[:: 1 + len(values) // 4_096])
    last = len(sample) - 1
    centre, usual = sample[last // 2], (sample[last - last // 10] - sample[last // 10]) / 2.563
    for _ in range(3):
        reach, total, squares = 2.5 * max(usual, floor), 0.0, 0.0
        for value in sample:
            near = min(max(value - centre, -reach), reach)
            total, squares = total + near, squares + near * near
        centre, usual = centre + total / len(sample), max(math.sqrt(squares / len(sample) / 0.977), floor)
    offs, peaks, swings, side = values - centre, np.zeros((2, pieces)), 0, 0.0
    for t in range(len(offs)):
        piece, off = t * pieces // len(offs), offs[t]
        peaks[0, piece], peaks[1, piece] = max(peaks[0, piece], off), max(peaks[1, piece], -off)
        side = 0.0 if side * off <= 0 else side
        if side == 0 and abs(off) > usual:
            swings, side = swings + 1, off
    rank = max(min(pieces // 4, swings // 16), 1)
    up, down = _furthest(peaks[0], rank, floor, tuning), _furthest(peaks[1], rank, floor, tuning)
    usually = min((np.median(peaks[0]) - 2 * floor) / up, (np.median(peaks[1]) - 2 * floor) / down)
    bulk, sums = np.empty(len(offs)), np.zeros(len(offs) + 1)
    for t in range(len(offs)):
        bulk[t] = min(max(offs[t], -2.5 * usual), 2.5 * usual)
        sums[t + 1] = sums[t] + min(max(offs[t], -down), up)
    chances = max(swings, 1) / (1 + rank)
    seen, lasting, window = math.sqrt(1 + 2 * math.log(1 + chances)), 0.0, 2
    while window * pieces <= 2 * len(offs):
        peaks[:] = 0.0
        for start in range(0, len(offs) - window + 1, max(window // 4, 1)):
            piece, mean = start * pieces // len(offs), (sums[start + window] - sums[start]) / window
            peaks[0, piece], peaks[1, piece] = max(peaks[0, piece], mean), max(peaks[1, piece], -mean)
        for place, far in enumerate((up, down)):
            share = _furthest(peaks[place], rank, 1e-3 * floor, tuning) / far
            lasting = max(lasting, seen * (share - seen / (4 * window)))
        window *= 2
    shown = lasting if 2 * lasting < seen else seen * seen / (4 * max(seen - lasting, 0.01))
    # What turns at the same place in every piece, as a tank between its switches does, has been tried enough.
    chances = _BOUNDED if usually > _SAME_PLACE and swings >= 2 * pieces else chances
    out[0], out[1], out[2], out[3] = centre, usual, up, down
    out[4], out[5] = (
        chances,
        max(
            _memory(bulk),
            shown if shown > 1.5 else 1.0,
            _for_outliers(sample, centre, usual) if single else 1.0,
        ),
    )


@kernel
def _for_outliers(sample: Floats, centre: float, usual: float) -> float:
    """The paper's λ asks that exp(Y) have a mean of 1. Frequent outliers break that, as some memory would."""
    total = 0.0
    for value in sample:
        total += math.exp(min(2 * (abs(value - centre) / usual - 1), 6.0)) / 2
    return min(1 + math.log(max(total / len(sample) / 1.2, 1.0)) * 0.75, 2.0)


@kernel
def _furthest(peaks: Floats, rank: int, floor: float, tuning: Tuning) -> float:
    ordered, logs = np.sort(np.maximum(peaks, floor))[::-1], 0.0
    sound = ordered[max(2 * rank // 3, min(rank, 2))]
    for peak in ordered[:rank]:
        logs += math.log(
            sound if peak > 2 * tuning.bad_piece * sound else min(peak, tuning.bad_piece * sound)
        )
    return math.exp(logs / rank)


@kernel
def _memory(x: Floats) -> float:
    """The values that are worth one independent one. A longer window counts if it shows more than chance."""
    sums, squares, mean = np.zeros(len(x) + 1), 0.0, x.mean()
    for t in range(len(x)):
        sums[t + 1], squares = sums[t] + x[t] - mean, squares + (x[t] - mean) ** 2
    memory, window = 1.0, 2
    while squares > 0 and window * 3 <= len(x):
        total, count = 0.0, 0
        for start in range(0, len(x) - window + 1, max(window // 4, 1)):
            total, count = total + (sums[start + window] - sums[start]) ** 2, count + 1
        shown = total / count / window / (squares / len(x)) / (1 - window / len(x))
        chance = min(3.0 * math.sqrt(1.4 * (window - 1.5) / len(x)), 1.5 / math.sqrt(math.sqrt(memory)))
        memory, window = shown if shown > memory * (1 + chance) else memory, 2 * window
    return memory
