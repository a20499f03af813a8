"""A closer look at one sensor: its gaps, findings and departures, and the reports that tell of them."""

import numpy as np

from shiftwatch.compiler.vectorised import part
from shiftwatch.detectors.arrays import Array
from shiftwatch.detectors.model import reports, scheme
from shiftwatch.detectors.model.reports import BACK, BLIND, FOUND, HOLDS, NORMAL, REPORT_EVERY
from shiftwatch.detectors.model.scheme import AGAINST_PEERS, DOWN, NOISIER
from shiftwatch.detectors.plant import indicators
from shiftwatch.detectors.plant.indicators import ASPECT, SCALE, STEP
from shiftwatch.detectors.plant.running import departures, findings
from shiftwatch.detectors.plant.running.departures import AWAY, DRIFT, HOME, NOTHING, SCATTER, SHIFT, STUCK
from shiftwatch.detectors.plant.running.layout import (
    LANES,
    RESTART,
    STUCK_NOW,
    Record,
    Scratch,
    State,
    Tile,
    Wiring,
)
from shiftwatch.detectors.plant.running.scores import FLUSHING, clip
from shiftwatch.detectors.plant.tuning import Tuning

_BLIND_AFTER = 15  # readings
_HIGHEST_RANK = 1e3
_STUCK_RANK = 2.0  # as a step of so many times a sensor's limit


@part
def onset_of(tick: int, low_bits: int) -> int:
    return tick - np.int64(np.uint32(np.uint32(tick) - low_bits))  # type: ignore[return-value]


@part
def judge(
    tick: int, sensor: int, tuning: Tuning, wiring: Wiring, state: State, scratch: Scratch,
    out: Array, count: int,
) -> int:  # fmt: skip
    """Return the new number of reports in `out`."""
    tile, i, ways = sensor // LANES, sensor % LANES, state.departures[sensor]
    slots = wiring.slots[wiring.first_residual[sensor] : wiring.first_residual[sensor + 1]]
    reading, was_away = scratch.readings[tile], _any_sudden(ways)
    for each in slots:
        _bridge_gap(tuning, reading.gap[i] * ((reading.flags[i] & RESTART) != 0), each, wiring, state)
    sudden = slow = NOTHING
    for way in (SHIFT, SCATTER, DRIFT):
        if ways[way].state != HOME:
            says = departures.follow(tuning, ways[way], wiring, state, scratch)
            if says != NOTHING:
                ways[way].found = tick
                sudden, slow = (sudden, says) if way == DRIFT else (_either(sudden, says), slow)
                _start_again(slots, -1, 0.0, says == NORMAL and way != DRIFT, wiring, state)
                if says == NORMAL and way == SHIFT:
                    _settle(slots, ways[way], wiring, state, scratch.scores)
    slot, row, rank = _strongest_finding(slots, wiring, state, scratch.scores)
    if slot >= 0:
        onset = onset_of(tick, state.cusums[slot // LANES, row].onset[slot % LANES])
        took = (tick + 1 - onset) / wiring.shapes[slot // LANES].spacing_ticks[slot % LANES]
        level = state.cusums[slot // LANES, wiring.first_row[wiring.indicators[row, SCALE]]].value[
            slot % LANES
        ]
        way, says, step = findings.take_finding(tuning, ways, slot, row, took, wiring, state, scratch)
        if says in (FOUND, BACK):
            departure = ways[way]
            departure.onset, departure.found = onset, tick
            departure.rank = min(max(rank, _plain_rank(tuning, way, departure, wiring)), _HIGHEST_RANK)
            departure.took = took
            departure.onset -= 2 * (wiring.indicators[row, SCALE] == 0)  # the readings that were withheld
            departure.change += AGAINST_PEERS * _only_against_peers(departure, wiring, state)
        sudden, slow = (sudden, _either(slow, says)) if way == DRIFT else (_either(sudden, says), slow)
        _start_again(slots, slot, step, way != DRIFT or says == NOTHING, wiring, state)
        if way == SHIFT and says == NORMAL:
            _settle(slots, ways[way], wiring, state, scratch.scores)
        elif way == SHIFT:
            state.tracks[slot // LANES].settled[slot % LANES] = level
    repeats = (
        state.intake[tile].repeats[i]
        if reading.flags[i] & STUCK_NOW and not state.tolerated[sensor].stuck
        else 0.0
    )
    if reading.value[i] == reading.value[i] or repeats:
        sudden = _either(sudden, _judge_repeats(tick, int(repeats), ways))
    for each in slots:
        departures.widen(tuning, ways, state.tolerated[sensor], each, wiring, state)

    lead = _leading_way(tuning, ways)
    sudden = HOLDS if sudden == NORMAL and _any_sudden(ways) else sudden
    found_w, verdict = wiring.shapes[tile].found_w[i], scratch.verdicts[0]
    count += _report(tick, sensor, reports.SUDDEN, sudden, found_w, ways, lead, wiring, scratch, out[count])
    count += _report(tick, sensor, reports.DRIFT, slow, found_w, ways, DRIFT, wiring, scratch, out[count])
    verdict.w[i] = (
        0.0 if was_away or (slot >= 0 and sudden != FOUND) else max(verdict.w[i], found_w * (sudden == FOUND))
    )
    state.cover[tile].followed[i] = max(
        ways[SHIFT].state, ways[SCATTER].state, ways[STUCK].state, ways[DRIFT].state
    )
    return count


@part
def _either(says: int, other: int) -> int:
    """A finding matters most."""
    return other if says == NOTHING or other == FOUND else says


@part
def _any_sudden(ways: Array) -> bool:
    return ways[SHIFT].state == AWAY or ways[SCATTER].state == AWAY or ways[STUCK].state == AWAY  # type: ignore[no-any-return]


@part
def _bridge_gap(tuning: Tuning, gap_ticks: float, slot: int, wiring: Wiring, state: State) -> None:
    """What a residual may have wandered unseen is no step. The rest is, and no level is sought afresh."""
    tile, i = slot // LANES, slot % LANES
    shape, track = wiring.shapes[tile], state.tracks[tile]
    if gap_ticks > 0:
        missed = gap_ticks / shape.spacing_ticks[i]
        wandered = shape.wander[i] * np.sqrt(min(missed / shape.memory[i], 1.0))
        track.unseen[i] = max(track.unseen[i], min(wandered, tuning.gate * shape.stride[i] * missed))
        track.waiting[i] = track.waiting[i] or FLUSHING - 1
    elif track.unseen[i] > 0 and track.waiting[i] == 0:
        for reference in state.references[tile]:
            moved = abs(track.held[i] - reference.level[i]) + shape.noise[i]
            reference.doubt[i] = max(reference.doubt[i], min(moved, track.unseen[i]))
        if shape.memory[i] >= tuning.wandering_memory:
            track.settled[i] += clip(track.held[i] - track.settled[i], -track.unseen[i], track.unseen[i])
        track.unseen[i] = 0.0


@part
def _strongest_finding(slots: Array, wiring: Wiring, state: State, scores: Array) -> tuple[int, int, float]:
    """The slot and row of a W that is enough, or -1; and how many times its limit the indicator is.

    The sensor's own residual comes before one against others, and a step before the level that it moves.
    """
    best, best_slot, best_row, rank = -1, -1, -1, 0.0
    for slot in slots:
        tile, i = slot // LANES, slot % LANES
        shape = wiring.shapes[tile]
        for row in range(len(wiring.indicators) if scores[tile].urgent[i] else 0):
            cusum, limits = state.cusums[tile, row], wiring.limits[tile, row]
            if abs(cusum.w[i]) >= shape.found_w[i]:
                aspect = wiring.indicators[row, ASPECT]
                order = 4 * (shape.against[i] == 0) + (2 if aspect == STEP else aspect != indicators.SCATTER)
                if order > best:
                    best, best_slot, best_row = order, slot, row
                up = cusum.w[i] > 0
                far = (
                    limits.up[i] + 1 / limits.up_per_width[i]
                    if up
                    else limits.down[i] + 1 / limits.down_per_width[i]
                )
                if aspect == STEP:
                    far = min(far, _whole_range(shape, i))
                elif row == indicators.QUICK_LEVEL:
                    far = max(far, departures.furthest(wiring, slot, row, cusum.w[i]))
                rank = max(rank, abs(cusum.value[i]) / far * (0.5 if shape.against[i] else 1.0))
    return best_slot, best_row, rank


@part
def _whole_range(shape: Tile, i: int) -> float:
    return max(shape.span[i], 8 * shape.noise[i]) / 1.5  # type: ignore[no-any-return]


@part
def _plain_rank(tuning: Tuning, way: int, departure: Record, wiring: Wiring) -> float:
    """What has grown by small steps, or is beyond what an indicator can show, is clear by its size."""
    shape, i = wiring.shapes[departure.slot // LANES], departure.slot % LANES
    if way == SCATTER:
        return departure.rough / (2 * tuning.rough_ceiling * shape.stride[i] * shape.spread[i])  # type: ignore[no-any-return]
    grown = way == SHIFT and abs(departure.amount) >= departure.furthest
    return abs(departure.amount) / (_whole_range(shape, i) * shape.spread[i]) * grown  # type: ignore[no-any-return]


@part
def _start_again(slots: Array, moved: int, step: float, settles: bool, wiring: Wiring, state: State) -> None:
    """Forget the sensor's evidence. Steps are from now on measured from where the `moved` residual is."""
    for slot in slots:
        tile, i = slot // LANES, slot % LANES
        track = state.tracks[tile]
        track.w[i] = 0.0
        for row, cusum in enumerate(state.cusums[tile]):
            # A scatter that has grown passes for shifts until it is found, so they leave its evidence.
            grown = wiring.indicators[row, ASPECT] == indicators.SCATTER and cusum.w[i] > 0
            cusum.w[i] *= grown and cusum.w[i] < wiring.shapes[tile].found_w[i]
        for block in state.blocks[tile] if settles else state.blocks[tile, :0]:
            block.count[i] = block.mean[i] = block.roughness[i] = 0.0
        if settles:
            track.held[i] = track.clean[i]
            for reference in state.references[tile]:
                # Another residual may show the step, now or when its mode next holds, or not at all.
                if slot == moved:
                    reference.level[i] = track.held[i]
                    reference.doubt[i] = 2 * wiring.shapes[tile].noise[i]
                else:
                    off = max(abs(track.held[i] - reference.level[i]), abs(step) * wiring.per_spread[slot])
                    reference.doubt[i] = max(reference.doubt[i], off)


@part
def _settle(slots: Array, shift: Record, wiring: Wiring, state: State, scores: Array) -> None:
    """A shift that has ended leaves no trace that could pass for drift, or for another step."""
    for slot in slots:
        home = shift.home * wiring.per_spread[slot] if slot == shift.slot else 0.0
        track, i = state.tracks[slot // LANES], slot % LANES
        if np.isnan(scores[slot // LANES].residual[i]):  # its mode last held during the fault
            track.settled[i], track.waiting[i] = home, FLUSHING
            for reference in state.references[slot // LANES]:
                reference.doubt[i] = max(reference.doubt[i], abs(reference.level[i] - home))
        else:
            track.settled[i] = track.held[i] if shift.wanders else home


@part
def _only_against_peers(departure: Record, wiring: Wiring, state: State) -> bool:
    """Not if the sensor by itself has just moved by about as much, or is rough."""
    if not wiring.shapes[departure.slot // LANES].against[departure.slot % LANES]:
        return False
    own, size = departures.own_slot(departure.slot, wiring), departure.amount - departure.before
    tile, i = own // LANES, own % LANES
    shape, track = wiring.shapes[tile], state.tracks[tile]
    if departure.change > DOWN:
        return bool(findings.moved(own, wiring, state) < 2 * shape.stride[i] * shape.spread[i])
    scale = min(wiring.indicators[departure.row, SCALE], 1)
    level, by_chance = (
        state.references[tile, scale].level[i],
        departures.usual(wiring, own, wiring.first_row[scale] + 1),
    )
    moved = (min(track.clean[i], track.past2[i]) if size > 0 else max(track.clean[i], track.past2[i])) - level
    return not (abs(moved) > 2 * by_chance and 0.5 < moved * shape.spread[i] / size < 3)


@part
def _judge_repeats(tick: int, repeats: int, ways: Array) -> int:
    """A sensor that failed to one value has been reported for that, and is not called stuck as well."""
    stuck, shift = ways[STUCK], ways[SHIFT]
    if not repeats:
        return departures.move(stuck, departures.RETURNED)
    if stuck.state == AWAY or (shift.state != HOME and tick - repeats <= shift.found):
        return NOTHING
    stuck.onset, stuck.found, stuck.change, stuck.rank = tick - repeats, tick, scheme.STUCK, _STUCK_RANK
    return departures.move(stuck, departures.FOUND)


@part
def _leading_way(tuning: Tuning, ways: Array) -> int:
    """The sudden departure that describes the sensor: one that is away, or else the latest."""
    shift, scatter = ways[SHIFT], ways[SCATTER]
    if ways[STUCK].state == AWAY:
        return STUCK
    if shift.state == AWAY and scatter.state == AWAY:
        noisy = (scatter.change & ~AGAINST_PEERS) == NOISIER and tuning.noise_reach * scatter.rough > abs(
            shift.amount
        )
        return SCATTER if noisy else SHIFT
    if shift.state == AWAY or scatter.state == AWAY:
        return SHIFT if shift.state == AWAY else SCATTER
    lead = SHIFT if shift.found > scatter.found else SCATTER
    return STUCK if ways[STUCK].found > ways[lead].found else lead


@part
def _report(
    tick: int, sensor: int, kind: int, says: int, found_w: float, ways: Array, way: int,
    wiring: Wiring, scratch: Scratch, row: Record,
) -> int:  # fmt: skip
    """Fill in the row if there is news, or the size is due. Return how many rows that makes."""
    departure, counted = ways[way], ways[DRIFT if way == DRIFT else SHIFT]
    if says == NOTHING and departure.state != AWAY:
        return 0
    slot, reading = departure.slot, scratch.readings[sensor // LANES].value[sensor % LANES]
    judged = scratch.scores[slot // LANES].residual[slot % LANES]
    if reading == reading and way != STUCK:
        unjudged = judged != judged and wiring.shapes[slot // LANES].against[slot % LANES] > 0
        departure.blind = departure.blind + 1 if unjudged else 0.0
    counted.unreported += 1
    blind = max(departure.blind, departure.hidden) >= _BLIND_AFTER
    counted.unreported = REPORT_EVERY if departure.hidden == _BLIND_AFTER else counted.unreported
    # A young change's size is still settling, so it is told more often.
    if says == NOTHING and counted.unreported < min(REPORT_EVERY, 4 + (tick - departure.found) // 2):
        return 0
    counted.unreported = 0
    size = 0.0 if says == NORMAL or way == STUCK else departure.rough if way == SCATTER else departure.amount
    row.tick, row.sensor, row.kind = tick, sensor, kind
    row.says = says if says not in (NOTHING, HOLDS) else BLIND if blind else HOLDS
    row.change, row.onset, row["size"] = departure.change, departure.onset, clip(size, -1e38, 1e38)
    row.w = found_w * (1.0 + departure.rank)
    return 1
