"""The plant scheme as it is stored in a model: tables whose columns are the fields of the tuples below.

A sensor has one or more **residuals**: its reading less an expected value, in spreads. There is one for each
of its modes, and another for each mode in which it has peers.
"""

from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shiftwatch.detectors.arrays import Array, Floats, Ints

PEERS = 4  # the most that a sensor is compared with
SISTERS = 5  # the most whose median is taken
NO_LIMIT = 1e30


class Traits(NamedTuple):
    """How a sensor's raw readings are taken in. Flags are 0 or 1."""

    counter: float = 0  # it is watched by its rise in a tick
    stepped: float = 0  # it has few values, so a repeat is a reading like any other
    resolution: float = 0
    hold_ticks: float = 1  # a repeat within this time is the old reading over again
    gap_ticks: float = 1  # after this long without a reading, the last one says nothing of the next
    carry_ticks: float = 0  # for how long the last reading stands for other sensors; for ever, if on change
    low: float = np.inf  # outside this band it has surely failed, and other sensors do not rely on it
    high: float = -np.inf
    floor: float = -np.inf  # it may rest at these ends of its range
    ceiling: float = np.inf
    stuck_after: float = np.inf  # repeats
    sharing: float = 1  # 1 over the number of sensors whose evidence moves as its own does


class Shape(NamedTuple):
    """What one residual is like from reading to reading, in spreads. Flags are 0 or 1."""

    noise: float = 1  # the spread of its steps, over √2
    stride: float = 1  # nine steps in ten are no larger
    resolution: float = 0  # no smaller change can be told
    rests: float = 0  # it mostly reads one value, so that a repeat is a reading like any other
    against: float = 0  # it is against other sensors, which may be the ones that have changed
    switches: float = 0  # it goes between states, so that its slow indicators tell of its rhythm
    sets: float = 0  # it is an input, so that any change is only a warning
    spacing_ticks: float = 1
    span: float = 0  # from the lowest to the highest that its sensor has held
    explained: float = 0  # the swing of its expected value
    level: float = 0  # its sensor's usual distance from 0, where that means anything
    readings: float = 0  # in the baseline; 0 if it is not watched


class Tail(NamedTuple):
    """How far one indicator of one residual went in the baseline, from its centre."""

    centre: float = np.nan  # as are all, if the baseline was too short for the indicator
    usual: float = np.nan  # its standard deviation
    up: float = np.nan  # the furthest that it went, but for a few bad stretches
    down: float = np.nan
    swings: float = np.nan  # the independent chances that it had to go so far
    memory: float = np.nan  # blocks that are worth one independent one
    width: float = 0  # if not 0, `up` and `down` are the limits themselves, and this is their width


class Watch(NamedTuple):
    """What people have asked for one sensor."""

    rarity: float  # the log of the readings of all sensors that share one false alarm with it
    least_change: float = 0  # in its own unit ...
    least_share: float = 0  # ... or as a share of its level
    up: float = 1  # 0 if a rise is no fault
    down: float = 1


@dataclass(frozen=True, eq=False)
class Tables:
    traits: Array  # [sensor, field of Traits]
    watches: Array  # [sensor, field of Watch]
    first_residual: Array  # [sensor + 1]
    centre: Floats  # [residual], as is the next
    spread: Floats
    shapes: Array  # [residual, field of Shape]
    tails: Array  # [residual, row of INDICATORS, field of Tail]
    # All that follow are sorted by their first column.
    related: Array  # [(residual, PEERS sensors)]; spare places repeat the first
    weights: Array  # [row of `related`, PEERS]
    sisters: Floats  # [(residual, sensor, weight, offset)]: the median of a residual's rows is expected
    modes: Floats  # [(residual, switch, from, below, core low, core high, ticks to settle, ticks to cross)]
    cycles: Ints  # [(residual, period in microseconds, whether in local time, first knot, knots)]
    curves: (
        Floats  # [(residual, input, rate of its lag, first knot's input, knots a unit, first knot, knots)]
    )
    knots: Array  # what a cycle or a curve adds to the centre, at even steps
    angles: Floats  # [(sensor, a full turn, the usual direction)]
    pauses: Floats  # [(sensor, the sensor that says so, low, high, ticks to settle)]: off from low to high
    clock_changes: Ints  # [(time, local time less UTC from then on)], in microseconds
    tick_us: int
    first_tick: int  # of the baseline
    last_tick: int

    def residuals_of(self, owned: range) -> range:
        return range(int(self.first_residual[owned.start]), int(self.first_residual[owned.stop]))

    def inputs(self, owned: range) -> Ints:
        residuals = self.residuals_of(owned)
        others = np.concatenate(
            [self.related[rows_of(self.related, residuals), 1:].ravel()]
            + [table[rows_of(table, residuals), 1] for table in (self.sisters, self.modes, self.curves)]
            + [self.pauses[rows_of(self.pauses, owned), 1]]
        ).astype(np.int64)
        others = np.unique(others[(others < owned.start) | (others >= owned.stop)])
        return np.concatenate([np.arange(owned.start, owned.stop), others])

    def peers_of(self, sensor: int) -> list[int]:
        """Its switch counts as one. Its inputs do not, since the weather acts on everything."""
        residuals = self.residuals_of(range(sensor, sensor + 1))
        peers = self.related[rows_of(self.related, residuals), 1:].ravel().tolist()
        curves = self.curves[rows_of(self.curves, residuals)]
        against = self.shapes[curves[:, 0].astype(np.int64), Shape._fields.index("against")] > 0
        others = [table[rows_of(table, residuals), 1] for table in (self.modes, self.sisters)]
        return sorted({*peers, *map(int, np.concatenate([*others, curves[against, 1]]))} - {sensor})

    def sisters_of(self, sensor: int) -> list[int]:
        sisters = self.sisters[rows_of(self.sisters, self.residuals_of(range(sensor, sensor + 1))), 1]
        return sorted(set(map(int, sisters)))


def rows_of(table: Array, keys: range) -> slice:
    """The rows whose first column is among the keys."""
    return slice(bisect_left(table[:, 0], keys.start), bisect_left(table[:, 0], keys.stop))
