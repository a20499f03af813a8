"""The loop that takes a partition through ticks: residuals, their evidence, and a verdict on each sensor."""

import numpy as np

from shiftwatch.compiler.bundles import Bundle
from shiftwatch.compiler.kernels import kernel
from shiftwatch.compiler.vectorised import part, pick, single, tile_step
from shiftwatch.detectors.arrays import Array, Floats, Ints
from shiftwatch.detectors.model.scheme import AGAINST_PEERS, DOWN, UP, Evidence
from shiftwatch.detectors.plant.indicators import QUICK_LEVEL, QUICK_STEP
from shiftwatch.detectors.plant.running import evidence, residuals, scores, verdicts
from shiftwatch.detectors.plant.running.departures import furthest
from shiftwatch.detectors.plant.running.layout import LANES, RESTART, STUCK_NOW, Scratch, State, Tile, Wiring
from shiftwatch.detectors.plant.tables import NO_LIMIT
from shiftwatch.detectors.plant.tuning import Tuning

_ALL = -1  # lanes
_SHOWN_WIDTHS = 0.35  # beyond a limit: about as far as normal readings go
_UP, _DOWN, _AGAINST = float(UP), float(DOWN), float(AGAINST_PEERS)  # integers would not vectorise


@part
@single
def _offer_one(
    tuning: Tuning, shape: Tile, track: Tile, score: Tile, limits: Tile, level: Tile, step: Tile,
    i: int, verdict: Tile, lane: int,
) -> None:  # fmt: skip
    """Of a sensor's pooled indicators, the one with the most evidence describes it."""
    faint, slow = limits.most[i] <= tuning.faint_step, track.w[i]
    by_level = evidence.pooled(level.w[i], not faint, shape, i)
    by_step = evidence.pooled(step.w[i], True, shape, i)
    steps, quick = by_step > by_level, max(by_step, by_level)
    size = pick(
        steps, step.value[i], pick(faint, track.median[i], level.value[i])
    )  # one reading is mostly noise
    onset = pick(steps, step.onset[i], level.onset[i])
    change = pick(pick(steps, step.w[i], level.w[i]) >= 0.0, _UP, _DOWN)
    change += pick(steps, 0.0, evidence.gradual(tuning, track, limits, i))
    sooner, w = quick > slow, max(quick, slow)
    change, size = pick(sooner, change, track.change[i]), pick(sooner, size, track.amount[i])
    leads, residual, size = w > verdict.w[lane], score.residual[i], size * shape.spread[i]
    verdict.change[lane] = pick(leads, change + _AGAINST * shape.against[i], verdict.change[lane])
    verdict.amount[lane] = pick(leads, scores.clip(size, -1e38, 1e38), verdict.amount[lane])
    verdict.onset[lane] = pick(leads, pick(sooner, onset, track.onset[i]), verdict.onset[lane])
    verdict.w[lane] = max(w, verdict.w[lane])
    verdict.urgent[lane] += score.urgent[i]
    verdict.judged[lane] += 1.0 if residual == residual else 0.0


@tile_step
def _offer_tile(
    tuning: Tuning, shape: Tile, track: Tile, score: Tile, limits: Tile, level: Tile, step: Tile,
    only: int, verdict: Tile, lane: int,
) -> None:  # fmt: skip
    if only == _ALL:
        for i in range(LANES):
            _offer_one(tuning, shape, track, score, limits, level, step, i, verdict, i)
    else:
        _offer_one(tuning, shape, track, score, limits, level, step, only, verdict, lane)


@part
def _offer(
    tuning: Tuning, at: int, only: int, lane: int, wiring: Wiring, state: State, scratch: Scratch
) -> None:
    """A tile of slots, each to the sensor in its lane; or `only` one of them, to that in `lane`."""
    _offer_tile(
        tuning, wiring.shapes[at], state.tracks[at], scratch.scores[at], wiring.limits[at, QUICK_LEVEL],
        state.cusums[at, QUICK_LEVEL], state.cusums[at, QUICK_STEP], only, scratch.verdicts[0], lane,
    )  # fmt: skip


@tile_step
@single
def _conclude(tuning: Tuning, traits: Tile, reading: Tile, cover: Tile, verdict: Tile) -> bool:
    """Say whether any sensor needs a closer look."""
    count = 0
    for i in range(LANES):
        w = verdict.w[i]
        waited = min(cover.unjudged[i] + (1.0 if reading.value[i] == reading.value[i] else 0.0), 30_000.0)
        cover.unjudged[i] = 0.0 if verdict.judged[i] > 0.0 else waited
        verdict.w[i] = min(w, tuning.own_w + (w - tuning.own_w) * traits.sharing[i])
        urgent = (verdict.urgent[i] + cover.followed[i] > 0.0) | (
            (reading.flags[i] & (STUCK_NOW | RESTART)) != 0
        )
        verdict.urgent[i] = 1.0 if urgent else 0.0
        count += urgent
    return count > 0


@part
def _put(
    tick: int, count: int, verdict: Tile, w: Floats, change: Array, onset: Ints, size: Array, at: int
) -> None:
    for i in range(count):
        w[np.uint64(at + i)] = verdict.w[i]
    for i in range(count):
        change[np.uint64(at + i)] = np.int32(verdict.change[i])
    for i in range(count):
        onset[np.uint64(at + i)] = verdicts.onset_of(tick, verdict.onset[i])
    for i in range(count):
        size[np.uint64(at + i)] = verdict.amount[i]


@part
def _show_bands(
    tuning: Tuning, offsets: Floats, wiring: Wiring, state: State, scratch: Scratch, out: Floats
) -> None:
    """`out` is [value, expected, low, high; sensor], at the latest tick. The narrowest band is shown."""
    for sensor in range(out.shape[1]):
        offset = offsets[0, sensor] if offsets.shape[1] else 0.0
        out[0, sensor] = scratch.readings[sensor // LANES].value[sensor % LANES] + offset
        out[1, sensor] = out[2, sensor] = out[3, sensor] = np.nan
        for slot in wiring.slots[wiring.first_residual[sensor] : wiring.first_residual[sensor + 1]]:
            tile, i, spread = slot // LANES, slot % LANES, 1 / wiring.per_spread[slot]
            shift = state.departures[sensor, 0]
            for row in (QUICK_LEVEL, QUICK_STEP):
                limits, level = wiring.limits[tile, row], state.references[tile, 0].level[i] * spread
                level -= shift.amount * (shift.state != 0)
                middle = scratch.expected[slot] + offset + (level if row == QUICK_STEP else 0.0)
                up = (limits.up[i] + _SHOWN_WIDTHS / limits.up_per_width[i]) * spread
                down = (limits.down[i] + _SHOWN_WIDTHS / limits.down_per_width[i]) * spread
                if limits.most[i] <= tuning.faint_step:  # it adds up readings that are normal one by one
                    up = max(up, furthest(wiring, slot, row, 1.0) * spread)
                    down = max(down, furthest(wiring, slot, row, -1.0) * spread)
                narrower = not (up + down) * (1 + row) >= out[3, sensor] - out[2, sensor]
                if middle == middle and min(up, down) < spread * NO_LIMIT / 2 and narrower:
                    out[1, sensor], out[2, sensor], out[3, sensor] = middle, middle - down, middle + up


@kernel
def advance(
    ticks: Ints, values: Floats, offsets: Floats, bundle: Bundle, out: Evidence, reports: Array, bands: Floats
) -> int:
    """Return the number of reports. `bands` is filled only if it has rows."""
    tuning, wiring, state, scratch = bundle.parts
    readings, scored, verdict = scratch.readings, scratch.scores, scratch.verdicts[0]
    second_tile, sensor_of = wiring.second_tile, wiring.sensor_of
    traits, cover, owned, count = wiring.traits, state.cover, out.w.shape[1], 0
    for t in range(len(ticks)):
        tick, other = ticks[t], wiring.first_other
        residuals.take_readings(tick, values[t], offsets, wiring, state, readings)
        residuals.expect(tick, wiring, state, scratch)
        residuals.fill(offsets, wiring, state, scratch)
        ended, state.clock[0] = scores.scales_ended(state.clock[0], tick, len(wiring.first_row) - 1), tick
        for tile in range(len(scored)):
            evidence.weigh_tile(tick, ended, tile, tuning, wiring, state, scored[tile], scratch.closed[0])
        if len(bands):
            _show_bands(tuning, offsets, wiring, state, scratch, bands[t])
        w, change, onset, size = out.w[t], out.change[t], out.onset[t], out.size[t]
        for tile in range(len(second_tile)):
            first = tile * LANES
            lanes = min(LANES, owned - first)
            for i in range(LANES):
                verdict.w[i], verdict.urgent[i], verdict.judged[i] = -1.0, 0.0, 0.0
            for at in (tile, np.int64(second_tile[tile])):
                if at >= 0:
                    _offer(tuning, int(at), _ALL, 0, wiring, state, scratch)
            while other < len(sensor_of) and sensor_of[other] < first + lanes:
                _offer(
                    tuning, other // LANES, other % LANES, sensor_of[other] - first, wiring, state, scratch
                )
                other += 1
            if _conclude(tuning, traits[tile], readings[tile], cover[tile], verdict):
                for sensor in range(first, first + lanes):
                    if verdict.urgent[sensor - first]:
                        count = verdicts.judge(tick, sensor, tuning, wiring, state, scratch, reports, count)
            _put(tick, lanes, verdict, w, change, onset, size, first)
    return count
