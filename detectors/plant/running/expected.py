"""What each residual's sensor should read at this tick: its centre, plus a term of each kind that it has.

Most sensors have no mode, cycle, input or pause, so these loops visit only those that do. The tables are
those of `Tables`, as `Wiring` has them.
"""

from typing import Any

import numpy as np

from shiftwatch.compiler.vectorised import part, pick, tile_step
from shiftwatch.detectors.arrays import Array, Floats, Ints
from shiftwatch.detectors.plant.running.layout import LANES, RESTART, UNSURE, Wiring
from shiftwatch.detectors.plant.tables import PEERS, SISTERS

LONG_AGO = -(2.0**60)  # a tick before all others


@part
def place_of(sensor: int) -> tuple[Any, Any]:
    """Its tile and lane. Unsigned, since a signed index costs a test for counting from the end."""
    return np.uint64(np.uint32(sensor)) // np.uint64(LANES), np.uint64(np.uint32(sensor)) % np.uint64(LANES)


@part
def shared(readings: Array, sensor: int) -> float:
    tile, lane = place_of(sensor)
    return readings[tile].shared[lane]  # type: ignore[no-any-return]


@part
def _between(knots: Array, first: int, following: int, share: float) -> float:
    low = np.float64(knots[first])
    return low + share * (np.float64(knots[following]) - low)


@part
def apply_pauses(
    tick: int, raw: Floats, pauses: Floats, state: Floats, traits: Array, readings: Array
) -> None:
    """`state` has when each machine was last off, when and what its sensor last said, and when it last ran.

    A machine whose sensor has fallen silent, or is shelved, counts as running, so that it is still watched.
    """
    for row in range(len(pauses)):
        sensor, source = int(pauses[row, 0]), int(pauses[row, 1])
        if raw[source] == raw[source]:
            state[row, 1], state[row, 2] = tick, pauses[row, 2] <= raw[source] <= pauses[row, 3]
        tile, lane = traits[source // LANES], source % LANES
        if state[row, 2] and tick - state[row, 1] <= max(tile.carry_ticks[lane], tile.gap_ticks[lane]):
            state[row, 0] = tick
        reading = readings[sensor // LANES]
        if tick - state[row, 0] <= pauses[row, 4]:
            reading.value[sensor % LANES], reading.flags[sensor % LANES] = np.nan, RESTART
            reading.gap[sensor % LANES] = tick - state[row, 3]
        else:
            state[row, 3] = tick


@part
def add_cycles(time_us: int, changes: Ints, cycles: Ints, knots: Array, expected: Floats) -> None:
    change = 0
    while change + 1 < len(changes) and changes[change + 1, 0] <= time_us:
        change += 1
    local_us = time_us + changes[change, 1]
    for row in range(len(cycles)):
        period, first, count = cycles[row, 1], cycles[row, 3], cycles[row, 4]
        position = ((local_us if cycles[row, 2] else time_us) % period) * count / period
        knot = min(int(position), count - 1)
        following = knot + 1 if knot + 1 < count else 0
        expected[cycles[row, 0]] += _between(knots, first + knot, first + following, position - knot)


@part
def add_curves(curves: Floats, lagged: Floats, knots: Array, readings: Array, expected: Floats) -> None:
    """Straight lines between knots, which go on beyond the ends, of each input after a first-order lag.

    `lagged` has each lag's value, and the share of its past that it has seen.
    """
    for row in range(len(curves)):
        x, rate = shared(readings, int(curves[row, 1])), curves[row, 2]
        before, seen = lagged[row, 0], lagged[row, 1]
        if x == x:
            seen = lagged[row, 1] = seen + rate * (1.0 - seen)
            x = lagged[row, 0] = before + rate / seen * (x - before)
        position = (x - curves[row, 3]) * curves[row, 4]
        knot = int(min(position if position > 0.0 else 0.0, curves[row, 6] - 2.0))
        first = int(curves[row, 5]) + knot
        expected[int(curves[row, 0])] += _between(knots, first, first + 1, position - knot)


@part
def apply_modes(
    tick: int, modes: Floats, state: Floats, sensor_of: Array, readings: Array, expected: Floats
) -> None:
    """Blank the residuals of modes that do not hold, and mark sensors whose mode is unknown or settling.

    `state` has when each mode last did not hold, and when its switch was last well inside any mode.
    """
    for row in range(len(modes)):
        residual, x = int(modes[row, 0]), shared(readings, int(modes[row, 1]))
        if state[row, 0] == LONG_AGO:
            state[row, 0] = tick - 1  # the mode may have only just begun
        holds = modes[row, 2] <= x < modes[row, 3]
        if x == x and not holds:
            state[row, 0] = state[row, 1] = tick
        elif modes[row, 4] <= x <= modes[row, 5]:
            state[row, 1] = tick
        settling = tick - state[row, 0] <= modes[row, 6] or 0 < tick - state[row, 1] <= modes[row, 7]
        if not holds or settling:
            expected[residual] = np.nan
        if x != x or (holds and settling):
            readings[sensor_of[residual] // LANES].flags[sensor_of[residual] % LANES] |= UNSURE


@part
def add_peers(places: Array, weights: Array, readings: Floats, expected: Floats) -> None:
    """Most sensors have peers, so `readings` are the tiles as a plain array, and `places` point into it."""
    for row in range(len(places)):
        total = 0.0
        for k in range(PEERS):
            total += weights[row, k] * readings[places[row, k + 1]]
        expected[places[row, 0]] += total


@part
def add_sisters(wiring: Wiring, readings: Floats, said: Floats, expected: Floats) -> None:
    """The median of what each sister says. One that has failed is outvoted, and three must be known."""
    places, weights, offsets, slots = (
        wiring.sister_places,
        wiring.sister_weights,
        wiring.sister_offsets,
        wiring.sister_slots,
    )
    for k in range(SISTERS):
        for row in range(len(slots)):
            said[k, row] = weights[k, row] * readings[places[k, row]] + offsets[k, row]
    _take_medians(said[0], said[1], said[2], said[3], said[4])
    for row in range(len(slots)):
        expected[slots[row]] += said[0, row]


@tile_step
def _take_medians(a: Floats, b: Floats, c: Floats, d: Floats, e: Floats) -> None:
    """Into the first."""
    for row in range(len(a)):
        count, first, second, third = 0.0, np.inf, np.inf, np.inf  # the lowest, of which the median is one
        for said in (a[row], b[row], c[row], d[row], e[row]):
            count, x = count + pick(said == said, 1.0, 0.0), pick(said == said, said, np.inf)
            first, second, third = min(first, x), min(second, max(first, x)), min(third, max(second, x))
        middle = pick(count == 5.0, third, pick(count == 4.0, (second + third) / 2, second))
        a[row] = pick(count >= 3.0, middle, np.nan)
