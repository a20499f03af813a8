"""The life of a departure: from the finding that a sensor has left its **home**, until it is back there.

A sensor can be away in four ways at once: by a SHIFT of its level, by its SCATTER, by being STUCK, and by
DRIFT. Each is in one of three states, and only RULES moves it:

    HOME       normal
    AWAY       it has departed, and that has been reported
    UNHEARD    it was away when an operator shelved it, and has not been judged since

    FOUND      an indicator's W is enough: see `findings`
    CONFIRMED  the readings are still away
    RETURNED   they are back, in the part of the cycle in which the fault showed
    SHELVED    an operator has shelved the sensor

While a sensor is away its limits are widened to take in the fault, so only a further change is a finding.
"""

import numpy as np

from shiftwatch.compiler.vectorised import part
from shiftwatch.detectors.arrays import Array
from shiftwatch.detectors.model import reports
from shiftwatch.detectors.plant import indicators
from shiftwatch.detectors.plant.indicators import (
    ASPECT,
    LEVEL,
    MEAN,
    QUICK_LEVEL,
    QUICK_STEP,
    SCALE,
    SCALE_RATIO,
    STATISTIC,
    STEP,
)
from shiftwatch.detectors.plant.running.layout import LANES, Record, Scratch, State, Wiring
from shiftwatch.detectors.plant.running.scores import chord_log, clip
from shiftwatch.detectors.plant.tables import Tail
from shiftwatch.detectors.plant.tuning import Tuning

WAYS = SHIFT, SCATTER, STUCK, DRIFT = range(4)
HOME, AWAY, UNHEARD = range(3)
FOUND, CONFIRMED, RETURNED, SHELVED = range(4)
NOTHING = -1
# [state, event]: the next state, and what is reported.
RULES = np.array(
    [
        [(AWAY, reports.FOUND), (HOME, NOTHING), (HOME, NOTHING), (HOME, NOTHING)],
        [(AWAY, reports.FOUND), (AWAY, NOTHING), (HOME, reports.NORMAL), (UNHEARD, reports.SHELVED)],
        [(AWAY, reports.FOUND), (AWAY, reports.FOUND), (HOME, NOTHING), (UNHEARD, NOTHING)],
    ]
)
_USUAL, _UP, _DOWN, _MEMORY = map(Tail._fields.index, ("usual", "up", "down", "memory"))


@part
def move(departure: Record, event: int) -> int:
    """Return what is to be reported."""
    departure.state, says = RULES[departure.state, event, 0], RULES[departure.state, event, 1]
    return says  # type: ignore[no-any-return]


@part
def furthest(wiring: Wiring, slot: int, row: int, side: float) -> float:
    """That the indicator went in the baseline."""
    return wiring.tails[wiring.residual_of[slot], row, _UP if side > 0 else _DOWN]  # type: ignore[no-any-return]


@part
def usual(wiring: Wiring, slot: int, row: int) -> float:
    """The indicator's spread in the baseline."""
    return wiring.tails[wiring.residual_of[slot], row, _USUAL]  # type: ignore[no-any-return]


@part
def own_slot(slot: int, wiring: Wiring) -> int:
    """Of a residual against peers: that of the sensor alone, in the same mode."""
    return wiring.slots[wiring.residual_of[slot] - 1]  # type: ignore[no-any-return]


@part
def _limit(wiring: Wiring, slot: int, row: int, side: float) -> float:
    limits = wiring.limits[slot // LANES, row]
    return limits.up[slot % LANES] if side > 0 else limits.down[slot % LANES]  # type: ignore[no-any-return]


@part
def band(wiring: Wiring, slot: int, row: int, side: float) -> float:
    """How far the indicator may go in normal running."""
    far, limit = furthest(wiring, slot, row, side), _limit(wiring, slot, row, side)
    return far if far > limit else limit


@part
def may_show(tuning: Tuning, departure: Record, expected: float, reaches: float) -> bool:
    """Whether the expected value is about what it was while the fault showed."""
    size = (
        departure.rough if indicators.TABLE[departure.row, ASPECT] == indicators.SCATTER else departure.amount
    )
    return not abs(expected - departure.context) > max(tuning.near * abs(size), reaches * departure.reach)


@part
def follow(tuning: Tuning, departure: Record, wiring: Wiring, state: State, scratch: Scratch) -> int:
    """Take the latest block of the indicator that leads the departure. Return what is to be reported."""
    slot, row, scale = departure.slot, departure.row, wiring.indicators[departure.row, SCALE]
    tile, i, tail = slot // LANES, slot % LANES, wiring.tails[wiring.residual_of[slot], row]
    shape, track, score = wiring.shapes[tile], state.tracks[tile], scratch.scores[tile]
    if score.closed[i] & 1:
        stride = min(abs(track.past1[i] - track.past2[i]) / wiring.per_spread[slot], 1e38)
        departure.rough += tuning.recent_rate / 2 * (stride - departure.rough)
    if not score.closed[i] & 1 << scale:
        return NOTHING

    # All is in the indicator's own unit, counted from home towards the fault.
    level, side = wiring.indicators[row, ASPECT] == LEVEL, 1.0 if departure.peak > 0 else -1.0
    unit, readings = side / wiring.per_spread[slot] if level else side, SCALE_RATIO**scale
    home, off = departure.home / unit, side * state.cusums[tile, row].value[i] - departure.home / unit
    latest = off if scale else off + side * (score.residual[i] - track.clean[i])
    off += 0.0 if scale else side * (track.held[i] - track.clean[i])
    # A change that has dwindled, as a false one does, still counts as one that could have been found.
    least = shape.keenest[i] if wiring.indicators[row, STATISTIC] == MEAN else _limit(wiring, slot, row, side)
    size = max(departure.amount / unit, min(departure.peak / unit, tuning.further * least))
    halfway = min(size / 2, band(wiring, slot, row, side))
    if departure.wanders:
        # It would not have stayed where it was. In the end, home is anywhere that the baseline went.
        lost = min(departure.blocks / (tuning.wandered * tail[_MEMORY]), 1.0)
        halfway = max(halfway, np.sqrt(lost) * (furthest(wiring, slot, row, side) - home))

    # A block may close while its mode does not hold, and nothing is expected.
    expected = (
        scratch.expected[slot] if scratch.expected[slot] == scratch.expected[slot] else departure.context
    )
    departure.context = departure.context if departure.context == departure.context else expected
    shows = may_show(tuning, departure, expected, 1.0)
    if min(off, latest) > halfway:
        departure.hidden = max(departure.hidden - 8.0, 0.0)  # one reading may be chance
        departure.weight += min(off, size)
        departure.shown += readings
        share = min(max(min(off, size) / departure.weight, tuning.size_rate / 4 * readings), 1.0)
        departure.context += share * (expected - departure.context)
        departure.reach += (
            share * (abs(expected - departure.context) - departure.reach) if expected == expected else 0.0
        )
    elif not shows:
        # The clock and the modes come round again, but what other sensors did may not.
        departure.hidden += shape.against[i]
        own = own_slot(slot, wiring) if shape.against[i] else slot
        turn = max(departure.shown + readings, wiring.shapes[own // LANES].memory[own % LANES])
        if departure.hidden * readings <= tuning.hidden_for * turn:
            return NOTHING

    # The log-likelihood ratio of home to the fault. What took long to find takes a while to end.
    found_w = shape.found_w[i]
    most = tuning.most_step * found_w * (1.0 if level else 0.5)  # even a wide scatter has calm moments
    haste = tuning.resting_haste if shape.rests[i] else tuning.haste
    slope = min(
        size / (tail[_USUAL] * tail[_USUAL] * tail[_MEMORY]),
        found_w * readings / (haste * departure.took * halfway),
    )
    slope = max(slope, found_w * readings / (tuning.longest_return * halfway))
    away = max(off, latest, -off - band(wiring, slot, row, -side))
    # Where it would not count for a return, chance must not count against one.
    least = -most if shows or departure.state == UNHEARD else 0.0
    evidence = departure.returning + clip(slope * (halfway - away), least, most)
    departure.returning = evidence if departure.state == UNHEARD else max(evidence, 0.0)
    departure.blocks += 1
    seen = departure.blocks + departure.took / readings / 2  # the readings that found it told of its size too
    rate = max(1.0 / seen, min(tuning.size_rate * readings, tuning.block_rate))
    # A size that followed a return would slow it, since the two would be ever harder to tell apart.
    departure.amount += rate * (off * unit - departure.amount) * (evidence < tuning.near * found_w)
    if departure.blocks * readings < tuning.arriving and side * departure.amount > side * departure.peak:
        departure.peak = departure.amount  # the rest of a change that takes its time
    if abs(evidence) < found_w:
        return NOTHING
    departure.returning = 0.0
    return move(departure, RETURNED if evidence > 0 else CONFIRMED)


@part
def widen(tuning: Tuning, ways: Array, tolerated: Record, slot: int, wiring: Wiring, state: State) -> None:
    """Set a residual's slack, for its sensor's departures and for what operators have called false."""
    slacks, i, per_spread = state.slacks[slot // LANES], slot % LANES, wiring.per_spread[slot]
    up, down, step, noisier = _allowed(tuning, tolerated, slot, wiring)
    scatter, noise, quieter = ways[SCATTER], 0.0, tolerated.quieter
    for way, further in ((ways[SHIFT], tuning.unsettled), (ways[DRIFT], tuning.further)):
        if way.state != HOME:
            there, beyond = (way.home + way.peak) * per_spread, (way.home + further * way.peak) * per_spread
            up, down = max(up, there, beyond), max(down, -there, -beyond)
    if scatter.state != HOME and scatter.peak > 0:
        noisier = max(noisier, scatter.home + tuning.further * scatter.peak)
        noise = tuning.noise_reach * scatter.rough * per_spread
    elif scatter.state != HOME:
        quieter = max(quieter, -scatter.home - 2 * tuning.further * scatter.peak)
    if (scatter.state != HOME and scatter.peak <= 0) or ways[STUCK].state != HOME:
        # It may then stay anywhere within its range.
        up = max(up, furthest(wiring, slot, QUICK_LEVEL, 1.0))
        down = max(down, furthest(wiring, slot, QUICK_LEVEL, -1.0))
    slacks[LEVEL].up[i], slacks[LEVEL].down[i] = up + noise, down + noise
    slacks[STEP].up[i] = slacks[STEP].down[i] = step + noise
    slacks[indicators.SCATTER].up[i], slacks[indicators.SCATTER].down[i] = noisier, quieter


@part
def _allowed(
    tuning: Tuning, tolerated: Record, slot: int, wiring: Wiring
) -> tuple[float, float, float, float]:
    """The slack of a rise, a fall, a step and a scatter that what was called false needs.

    It counts only beyond the limits, so it costs nothing once a model has learned the change.
    """
    shape, i, per_spread = wiring.shapes[slot // LANES], slot % LANES, wiring.per_spread[slot]
    up, down, rough = tolerated.up * per_spread, tolerated.down * per_spread, tolerated.rough * per_spread
    noise = tuning.noise_reach / tuning.tolerance * rough
    quick = min(_limit(wiring, slot, QUICK_LEVEL, 1.0), _limit(wiring, slot, QUICK_LEVEL, -1.0))
    step = min(_limit(wiring, slot, QUICK_STEP, 1.0), _limit(wiring, slot, QUICK_STEP, -1.0))
    return (
        max(up - shape.keenest[i], noise - quick, 0.0),
        max(down - shape.keenest[i], noise - quick, 0.0),
        max(max(up, down, noise) - step, 0.0),
        max(chord_log(1 + 2 * rough / shape.stride[i]) - shape.keenest_scatter[i], tolerated.noisier, 0.0),
    )
