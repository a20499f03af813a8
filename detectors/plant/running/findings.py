"""What it means that an indicator's W is enough: which way the sensor has left, from where, and how far."""

import numpy as np

from shiftwatch.compiler.vectorised import part
from shiftwatch.detectors.arrays import Array
from shiftwatch.detectors.model.reports import BACK
from shiftwatch.detectors.model.scheme import DOWN, NOISIER, QUIETER, RHYTHM, UP
from shiftwatch.detectors.plant import indicators
from shiftwatch.detectors.plant.indicators import ASPECT, QUICK_SCATTER, SCALE, SCALE_RATIO, STEP
from shiftwatch.detectors.plant.running.departures import (
    AWAY,
    DRIFT,
    FOUND,
    HOME,
    NOTHING,
    RETURNED,
    SCATTER,
    SHIFT,
    band,
    furthest,
    may_show,
    move,
    own_slot,
)
from shiftwatch.detectors.plant.running.layout import LANES, Record, Scratch, State, Tile, Wiring
from shiftwatch.detectors.plant.running.scores import clip
from shiftwatch.detectors.plant.tables import NO_LIMIT
from shiftwatch.detectors.plant.tuning import Tuning


@part
def take_finding(
    tuning: Tuning,
    ways: Array,
    slot: int,
    row: int,
    took: float,
    wiring: Wiring,
    state: State,
    scratch: Scratch,
) -> tuple[int, int, float]:
    """Return the way that it concerns, what to report, and the step. It `took` so many readings."""
    tile, i, aspect, scale = (
        slot // LANES,
        slot % LANES,
        wiring.indicators[row, ASPECT],
        wiring.indicators[row, SCALE],
    )
    shape, value = wiring.shapes[tile], np.float64(state.cusums[tile, row].value[i])
    spread, expected, shift, drift = (
        1.0 / wiring.per_spread[slot],
        scratch.expected[slot],
        ways[SHIFT],
        ways[DRIFT],
    )
    rhythm, rough = shape.switches[i] > 0, _zigzag(state.tracks[tile], i)
    # A much wider scatter can carry the CUSUM of a level up first. A step makes only one rough reading.
    roughest = band(wiring, slot, QUICK_SCATTER, 1.0)
    if (
        aspect != indicators.SCATTER
        and roughest < NO_LIMIT / 2
        and rough > max(tuning.near * abs(value), 3 * shape.stride[i])
    ):
        aspect, row, value = indicators.SCATTER, QUICK_SCATTER, np.float64(clip(roughest, 1.0, 3.0))
    if aspect == indicators.SCATTER:
        scatter = ways[SCATTER]
        if shape.against[i] and 2 * moved(own_slot(slot, wiring), wiring, state) < moved(slot, wiring, state):
            return SCATTER, NOTHING, 0.0  # it is a peer that is rough
        scatter.rough = min(max(rough, shape.stride[i] * (value > 0)) * spread, 1e38)
        scatter.change = RHYTHM if rhythm else NOISIER if value > 0 else QUIETER
        if (
            value > 0
            and shift.state != HOME
            and shift.blocks < 4 * tuning.arriving
            and abs(shift.amount) < tuning.noise_reach * scatter.rough
        ):
            move(shift, RETURNED)  # it was this scatter
        return SCATTER, _depart(scatter, slot, row, 0.0, value, expected), 0.0

    # Levels are in the sensor's unit from here on. A step is followed by the level of its own scale.
    start, leads = state.tracks[tile].settled[i] * spread, shift.state != HOME and shift.slot == slot
    if aspect == STEP:
        row = wiring.first_row[scale]
        start = (state.references[tile, scale].start[i] - wiring.limits[tile, row].centre[i]) * spread
    new = state.cusums[tile, row].value[i] * spread
    normal = band(wiring, slot, row, new - start) * spread
    if wiring.limits[tile, row].most[i] <= tuning.faint_step:  # one reading would be mostly noise
        new, normal = _middle(state.tracks[tile], i) * spread, min(normal, 2 * spread)
    if aspect != STEP and not scale and took * tuning.recent_rate >= 1:
        new = state.references[tile, 0].level[i] * spread
    step = new - start
    if aspect != STEP:
        base, age = (
            (shift.home + shift.peak) * leads,
            shift.blocks * SCALE_RATIO ** wiring.indicators[shift.row, SCALE],
        )
        moving = shift.state != HOME and age * shape.settles[i] < 4
        # The settled level has gone some of the way even after a step.
        sharp = abs(step) * min(1 + took * shape.settles[i], 1.5) >= abs(new - base) / 2
        if shape.sets[i] or not (sharp or moving or rhythm):
            drift.change = UP if new > base else DOWN
            return DRIFT, _depart(drift, slot, row, base, new - base, expected), step
    elif shift.state != HOME:
        # The plant may have wandered meanwhile, so a step that undoes all earlier ones is a return too.
        undone = abs(shift.steps + step) < min(abs(shift.steps) * tuning.near, normal)
        if leads and (undone or abs(new - shift.home) < min(abs(shift.amount) * tuning.near, normal)):
            # A repair may come anywhere in the cycle. A fault that dwindles may only be out of sight.
            reaches = 2.5 if abs(shift.amount) > tuning.near * shift.furthest else 1.0
            shows = may_show(tuning, shift, expected, reaches)
            return SHIFT, move(shift, RETURNED) if shows else NOTHING, step
        if (
            leads
            and (new - shift.home) * shift.amount < 0
            and abs(new - shift.home) < min(abs(shift.amount), tuning.further * normal)
        ):
            return SHIFT, NOTHING, step  # it is about home, which `follow` will confirm
        if undone and not shape.against[i]:
            return SHIFT, move(shift, RETURNED), step

    strayed = abs(start) > furthest(wiring, slot, row, start) * spread
    beyond = furthest(wiring, slot, row, -start) * spread / 2
    mends = aspect == STEP and strayed and -beyond < new * np.sign(start) < abs(start)
    if not leads and (mends or _adds_nothing(ways, slot, step, wiring)):
        return SHIFT, NOTHING, step
    was, before, was_away, steps = shift.amount, shift.before, shift.state == AWAY, shift.steps + step
    home, wanders = shift.home, shift.wanders
    if not leads:
        wanders = (
            aspect == STEP
            and shape.memory[i] >= tuning.wandering_memory
            and not (strayed and shift.state != HOME)
        )
        home = start if wanders or drift.state != HOME else 0.0
        if abs(new - home) < tuning.near * abs(step):
            return SHIFT, NOTHING, step
    says = _depart(shift, slot, row, home, new - home, expected)
    shift.steps, shift.wanders = steps if leads else new - home, wanders
    shift.change = RHYTHM if rhythm else UP if new > home else DOWN
    back = (
        was_away and before != 0 and abs(new - home - before) < min(abs(was - before) * tuning.near, normal)
    )
    return SHIFT, BACK if back else says, step


@part
def moved(slot: int, wiring: Wiring, state: State) -> float:
    """The mean of its last three strides, in the sensor's unit."""
    track, i = state.tracks[slot // LANES], slot % LANES
    one, two, three, four = track.past1[i], track.past2[i], track.past3[i], track.past4[i]
    return (abs(one - two) + abs(two - three) + abs(three - four)) / 3 / wiring.per_spread[slot]  # type: ignore[no-any-return]


@part
def _middle(track: Tile, i: int) -> float:
    """Of its last three readings."""
    return clip(track.past1[i], min(track.past2[i], track.past3[i]), max(track.past2[i], track.past3[i]))


@part
def _zigzag(track: Tile, i: int) -> float:
    """The middle one of the last three strides, unless all went one way."""
    one, two, three = (
        track.past1[i] - track.past2[i],
        track.past2[i] - track.past3[i],
        track.past3[i] - track.past4[i],
    )
    middle = max(min(abs(one), abs(two)), min(max(abs(one), abs(two)), abs(three)))
    return middle if one * two < 0 or two * three < 0 else 0.0


@part
def _adds_nothing(ways: Array, slot: int, step: float, wiring: Wiring) -> bool:
    """Of a residual that does not lead. Peers say nothing of a sensor that is off, or has left them."""
    shift, drift = ways[SHIFT], ways[DRIFT]
    if _is_against(slot, wiring):
        left = drift.state != HOME and _is_against(drift.slot, wiring)
        return left or shift.state != HOME or ways[SCATTER].state != HOME
    return shift.state != HOME and not _is_against(shift.slot, wiring) and abs(step) <= abs(shift.amount)


@part
def _is_against(slot: int, wiring: Wiring) -> bool:
    return bool(wiring.shapes[slot // LANES].against[slot % LANES] > 0)


@part
def _depart(departure: Record, slot: int, row: int, home: float, size: float, expected: float) -> int:
    if departure.state == HOME or departure.slot != slot:
        departure.context, departure.reach, departure.weight, departure.hidden = expected, 0.0, 0.0, 0.0
        departure.furthest = departure.shown = 0.0
    departure.before = departure.amount if departure.state != HOME else 0.0
    departure.slot, departure.row, departure.home = slot, row, clip(home, -1e38, 1e38)
    departure.amount = departure.peak = clip(size, -1e38, 1e38)
    departure.furthest = max(departure.furthest, abs(departure.peak))
    departure.blocks, departure.returning = 1.0, 0.0
    return move(departure, FOUND)
