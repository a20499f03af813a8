"""A column of the baseline as the intake passes it on, so that the fit sees what the running scheme will."""

import math
from dataclasses import dataclass

import numpy as np

from shiftwatch.detectors.arrays import Bools, Floats, Ints
from shiftwatch.detectors.plant.fitting.robust import extent, repeats_in, steps_of
from shiftwatch.detectors.plant.fitting.sensor_kind import SensorKind, filled, unwrapped
from shiftwatch.detectors.plant.running.intake import LARGEST_READING, RESET_FALL
from shiftwatch.detectors.plant.tables import Traits
from shiftwatch.detectors.plant.tuning import TUNING

_LEAST_REPEATS = 15  # that make a sensor stuck; a gateway may freeze for a few readings


@dataclass(frozen=True)
class Series:
    """A sensor's fresh readings, as the intake passes them on."""

    rows: Ints
    values: Floats
    repeated: Bools
    restarts: Bools  # after a gap
    resting: Bools  # it repeats an end of its range


def series_of(ticks: Ints, column: Floats, traits: Traits) -> Series:
    rows = (np.abs(column) < LARGEST_READING).nonzero()[0]
    x, when = column[rows], ticks[rows]
    repeated = repeats_in(x)
    if traits.hold_ticks > 1 and len(x):
        holds = (
            when - when[np.maximum.accumulate(np.where(repeated, 0, np.arange(len(x))))]
        ) // traits.hold_ticks
        fresh = ~repeated | (np.diff(holds, prepend=0) > 0)
        rows, x, when, repeated = rows[fresh], x[fresh], when[fresh], repeated[fresh]
    elapsed = when + 2**60
    elapsed[1:] = steps_of(when)
    restarts = elapsed > traits.gap_ticks
    if traits.counter:
        x = np.diff(x, prepend=np.nan) / elapsed
        kept = x > -RESET_FALL * traits.high
        return Series(rows[kept], x[kept], repeated[kept], restarts[kept], np.zeros(kept.sum(), np.bool_))
    return Series(rows, x, repeated, restarts, repeated & ((x <= traits.floor) | (x >= traits.ceiling)))


def shared_column(ticks: Ints, column: Floats, traits: Traits) -> Floats:
    """What other sensors see of this one at every row; NaN where they may not rely on it."""
    series, shared = series_of(ticks, column, traits), np.full(len(ticks), np.nan)
    shared[series.rows] = series.values
    if traits.carry_ticks > 0 and 0 < len(series.rows) < len(ticks):
        latest = np.maximum.accumulate(np.where(shared == shared, np.arange(len(ticks)), 0))
        shared = np.where(ticks - ticks[latest] <= traits.carry_ticks, shared[latest], np.nan)
    shared[(shared < traits.low) | (shared > traits.high)] = np.nan
    return shared


def as_taken_in(column: Floats, kind: SensorKind) -> Floats:
    column = filled(column) if kind.on_change else column
    return unwrapped(column, kind.turn, kind.direction) if kind.turn else column


def stuck_after(column: Floats, traits: Traits, may_rest: bool) -> Traits:
    """Stuck is far more repeats than the sensor ever made: the fewer its runs, the more.

    An end of its range that it has come back to exactly is a limit, as 100% is, and it may rest there.
    """
    x = column[np.abs(column) < LARGEST_READING]
    starts = (~repeats_in(x)).nonzero()[0]
    if may_rest or len(starts) < 8 or traits.carry_ticks == np.inf:
        return traits
    values, lengths = x[starts], steps_of(np.concatenate([starts, [len(x)]]))
    ends = zip(extent(values), ("floor", "ceiling"), (np.inf, -np.inf), strict=True)
    for end, name, inwards in ends:
        there = values == end
        few_levels = traits.stepped and len(np.unique(values)) <= 3
        if (
            lengths[there].sum() >= 3
            and (there.sum() >= 2 or end in (0, 100))
            and not (traits.counter or few_levels)
        ):
            traits = traits._replace(**{name: float(np.nextafter(np.float32(end), np.float32(inwards)))})
            lengths = np.where(there, 0, lengths)
    longest = _longest_sound_run(lengths, starts / len(x))
    return traits._replace(stuck_after=max(_LEAST_REPEATS, longest * (4 + 20 / math.sqrt(len(starts)))))


def _longest_sound_run(lengths: Ints, places: Floats) -> int:
    """As for a tail: one or two pieces of the baseline whose runs are far beyond the others' held a fault."""
    longest = np.zeros(int(TUNING.pieces), np.int64)
    np.maximum.at(longest, (places * len(longest)).astype(np.int64), lengths)
    sound = np.sort(longest)[-3] if np.median(longest) else longest.max()
    return int(longest[longest <= 2 * TUNING.bad_piece * sound].max())
