"""From a tick's raw values to each residual: the reading less its expected value, in spreads."""

from typing import Any

import numpy as np

from shiftwatch.compiler.vectorised import part, single, tile_step
from shiftwatch.detectors.arrays import Array, Floats
from shiftwatch.detectors.plant.running import expected
from shiftwatch.detectors.plant.running.intake import take_in, unwrapped
from shiftwatch.detectors.plant.running.layout import LANES, UNSURE, Scratch, State, Tile, Wiring
from shiftwatch.detectors.plant.tables import PEERS

FARTHEST, _NEGLIGIBLE, _BY_CHANCE = 1e15, 0.3, 4.0  # spreads


@part
def take_readings(
    tick: int, raw: Floats, offsets: Floats, wiring: Wiring, state: State, readings: Array
) -> None:
    """`offsets` has operators' new levels: a row for a sensor's own use, and one for its peers'."""
    traits, intake, angles = wiring.traits, state.intake, wiring.angles
    for tile in range(len(readings)):
        reading, first = readings[tile], tile * LANES
        count = min(LANES, len(raw) - first)
        for i in range(LANES):
            reading.value[i] = raw[np.uint64(first + i)] if i < count else np.nan
    for row in range(len(angles)):
        reading, i = readings[int(angles[row, 0]) // LANES], int(angles[row, 0]) % LANES
        reading.value[i] = unwrapped(reading.value[i], angles[row, 1], angles[row, 2])
    for tile in range(len(readings)):
        take_in(np.float64(tick), traits[tile], intake[tile], readings[tile])
    for sensor in range(offsets.shape[1]):
        reading, i = readings[sensor // LANES], sensor % LANES
        reading.value[i] -= offsets[0, sensor]
        reading.shared[i] -= offsets[1, sensor]
        reading.flags[i] *= offsets[0, sensor] == offsets[0, sensor]
    expected.apply_pauses(tick, raw, wiring.pauses, state.pauses, traits, readings)


@part
def expect(tick: int, wiring: Wiring, state: State, scratch: Scratch) -> None:
    """Fill in each slot's expected value."""
    readings, now = scratch.readings, scratch.expected
    centre = wiring.centre
    for slot in range(len(now)):
        now[slot] = centre[slot]
    expected.add_cycles(tick * wiring.tick_us, wiring.clock_changes, wiring.cycles, wiring.knots, now)
    expected.add_curves(wiring.curves, state.lagged, wiring.knots, readings, now)
    expected.apply_modes(tick, wiring.modes, state.modes, wiring.sensor_of, readings, now)
    expected.add_sisters(wiring, scratch.reading_doubles, scratch.said, now)
    expected.add_peers(wiring.peer_places, wiring.weights, scratch.reading_doubles, now)


@part
def fill(offsets: Floats, wiring: Wiring, state: State, scratch: Scratch) -> None:
    readings, _, now, now_tiles, per_spread_tiles, scores = scratch[:6]
    per_spread, second_tile, rounded = wiring.per_spread, wiring.second_tile, 0
    for tile in range(len(second_tile)):
        _fill_tile(readings[tile], now_tiles[tile], per_spread_tiles[tile], scores[tile])
        second = second_tile[tile]
        if second >= 0:
            _fill_tile(readings[tile], now_tiles[second], per_spread_tiles[second], scores[second])
    for slot in range(wiring.first_other, len(now)):
        sensor = min(wiring.sensor_of[slot], len(wiring.first_residual) - 2)
        _fill_one(
            readings[sensor // LANES],
            sensor % LANES,
            now[slot],
            per_spread[slot],
            scores[slot // LANES],
            slot % LANES,
        )
    for tile in range(len(readings)):
        reading = readings[tile]
        for i in range(LANES):
            rounded += reading.slack[i] > 0
    if rounded:
        _add_peers_rounding(wiring, readings, scores)
    _blank_unseen_lags(wiring, state.lagged, scores)
    _mend_modes(offsets, wiring, readings, scores)


@tile_step
def _fill_tile(reading: Tile, now: Tile, per_spread: Tile, score: Tile) -> None:
    for i in range(LANES):
        x = (reading.value[i] - now.value[i]) * per_spread.value[i]
        score.residual[i] = _bounded(np.float32(x))
    for i in range(LANES):
        score.rounding[i] = reading.slack[i] * np.float32(per_spread.value[i])
    for i in range(LANES):
        score.flags[i] = reading.flags[i]


@part
@single
def _bounded(x: Any) -> Any:
    """NaN stays."""
    x = -FARTHEST if x < -FARTHEST else x
    return FARTHEST if x > FARTHEST else x


@part
def _fill_one(reading: Tile, lane: int, now: float, per_spread: float, score: Tile, i: int) -> None:
    score.residual[i] = _bounded(np.float32((reading.value[lane] - now) * per_spread))
    score.rounding[i], score.flags[i] = reading.slack[lane] * np.float32(per_spread), reading.flags[lane]


@part
def _add_peers_rounding(wiring: Wiring, readings: Array, scores: Array) -> None:
    peers, weights = wiring.peers, wiring.weights
    for row in range(len(peers)):
        slot, slack = peers[row, 0], 0.0
        for k in range(PEERS):
            tile, lane = expected.place_of(peers[row, k + 1])
            slack += abs(weights[row, k]) * readings[tile].slack[lane]
        if slack > 0:
            scores[slot // LANES].rounding[slot % LANES] += slack * wiring.per_spread[slot]


@part
def _blank_unseen_lags(wiring: Wiring, lagged: Floats, scores: Array) -> None:
    """Before watching began, an input may have been anywhere. Only a residual beyond that is known."""
    for row in range(len(lagged)):
        tile, i = expected.place_of(int(wiring.curves[row, 0]))
        unseen = (1.0 - lagged[row, 1]) * wiring.shapes[tile].explained[i]
        if unseen > _NEGLIGIBLE and abs(scores[tile].residual[i]) < unseen + _BY_CHANCE:
            scores[tile].residual[i] = np.nan


@part
def _mend_modes(offsets: Floats, wiring: Wiring, readings: Array, scores: Array) -> None:
    for row in range(len(wiring.modes)):
        slot = int(wiring.modes[row, 0])
        sensor, i = wiring.sensor_of[slot], slot % LANES
        score, reading, lane = scores[slot // LANES], readings[sensor // LANES], sensor % LANES
        if reading.flags[lane] & UNSURE and slot == sensor:
            # With its mode unknown, only a reading that fits no mode at all is evidence.
            traits, x = wiring.traits[sensor // LANES], reading.value[lane]
            if x < traits.low[lane] or x > traits.high[lane]:
                x = (x - wiring.centre[slot]) * wiring.per_spread[slot]
                score.residual[i] = min(max(x, -FARTHEST), FARTHEST)
        elif offsets.shape[1]:
            # A new level may hold in one mode alone: a worn pump gives less flow, and still none when off.
            plain = score.residual[i] + offsets[0, sensor] * wiring.per_spread[slot]
            score.residual[i] = plain if abs(plain) < abs(score.residual[i]) else score.residual[i]
