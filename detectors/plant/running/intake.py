"""Takes a tick's raw readings in: counters become rates, held values are dropped, rounding is noticed.

It depends on a sensor's own readings alone, so every partition that needs the sensor gets the same result.
"""

import numpy as np

from shiftwatch.compiler.vectorised import part, tile_step
from shiftwatch.detectors.plant.running.layout import DOUBTFUL, LANES, RESTART, RESTING, STUCK_NOW, Tile

LARGEST_READING = 1e30  # anything beyond is a code for "no value", such as the largest float
RESET_FALL = 10.0  # times a counter's highest rate: a greater fall is a reset
_COARSER = 4.0  # a live step must be this many times the baseline's to count as new rounding
_ROUNDER = 1.5 * 2.0**52


@part
def _on_grid(x: float, per_step: float) -> bool:
    steps = abs(x) * per_step
    # The tolerance lets through a decimal that has been a 32-bit float on its way.
    return (abs(steps - ((steps + _ROUNDER) - _ROUNDER)) <= 1.2e-7 * steps) & (steps < 2e6)


@part
def _decimal_step(x: float) -> float:
    """The last decimal place that a value uses; 0 beyond the fourth. Near zero a round value shows little."""
    step = 1e-4 if _on_grid(x, 1e4) else 0.0
    step = 1e-3 if _on_grid(x, 1e3) else step
    step = 1e-2 if _on_grid(x, 1e2) else step
    step = 1e-1 if _on_grid(x, 1e1) & (x != 0.0) else step
    return 1.0 if _on_grid(x, 1.0) & (abs(x) > 1.0) else step


@part
def unwrapped(x: float, turn: float, usual: float) -> float:
    """An angle as the value nearest to the usual direction."""
    return x - turn * np.floor((x - usual) / turn + 0.5)  # type: ignore[no-any-return]


@tile_step
def take_in(tick: float, traits: Tile, state: Tile, reading: Tile) -> None:
    """Turn `reading.value` from the raw value into evidence, and fill in the rest."""
    for i in range(LANES):
        x, last, elapsed = reading.value[i], state.last[i], tick - state.last_tick[i]
        x = last if (x != x) & (traits.carry_ticks[i] == np.inf) else x
        present, repeated = abs(x) < LARGEST_READING, x == last
        changed = present & (not repeated)
        resting = repeated & ((x <= traits.floor[i]) | (x >= traits.ceiling[i]))
        fresh = changed | (repeated & (elapsed >= traits.hold_ticks[i]))

        # One round value may be chance or a failure, so the step grows only with values that differ.
        old_step = np.float64(state.step[i])
        step = min(_decimal_step(x), max(2.0 * old_step, 2.0 * traits.resolution[i], 1e-4))
        step = step if changed else old_step
        slack = 0.5 * step if (step > _COARSER * traits.resolution[i]) & (present | (last == last)) else 0.0

        counter = traits.counter[i] > 0
        rate = (x - last) / elapsed
        rate = rate if rate > -RESET_FALL * traits.high[i] else np.nan
        value = (rate if counter else x) if fresh else np.nan
        shared = last if (not changed) & (elapsed <= traits.carry_ticks[i]) else value
        # Coarser rounding than the baseline's makes repeats, and without end once it hides the noise.
        repeats = state.repeats[i] + np.float32(repeated & (not resting) & (slack == 0))

        state.last[i] = x if present else last
        state.last_tick[i] = tick if fresh else state.last_tick[i]
        state.step[i], state.repeats[i] = step, np.float32(0) if changed else repeats
        reading.value[i] = value
        reading.shared[i] = shared if (shared >= traits.low[i]) & (shared <= traits.high[i]) else np.nan
        reading.slack[i] = 2.0 * slack if counter else slack
        reading.gap[i] = elapsed
        reading.flags[i] = (
            DOUBTFUL * (repeated & (not resting) & (traits.stepped[i] == 0) & (slack == 0))
            + RESTING * resting
            + RESTART * (fresh & (elapsed > traits.gap_ticks[i]))
            + STUCK_NOW * (state.repeats[i] >= traits.stuck_after[i])
        )
