"""Learns one residual: its centre and spread, its shape, and the tail of each indicator."""

from dataclasses import dataclass, replace

import numpy as np

from shiftwatch.detectors.arrays import Array, Bools, Floats
from shiftwatch.detectors.plant import tuning
from shiftwatch.detectors.plant.expected.modes import Mode
from shiftwatch.detectors.plant.expected.term import Sample, Term
from shiftwatch.detectors.plant.fitting import robust
from shiftwatch.detectors.plant.fitting.blocks import indicators_of
from shiftwatch.detectors.plant.fitting.tails import LEAST_BLOCKS, tail_of
from shiftwatch.detectors.plant.indicators import (
    ASPECT,
    INDICATORS,
    LEVEL,
    MEAN,
    QUICK_LEVEL,
    SCALE,
    SCATTER,
    STATISTIC,
    STEP,
    TABLE,
)
from shiftwatch.detectors.plant.tables import Shape, Tail

_RESTING = 0.85  # of the readings
_LEAST_READINGS = 28
_ROUGHNESS_OF_A_SWITCH = 2.8  # over that of any other reading
_DAY_US = 86_400 * 10**6
_NO_SPIKES = 1e9  # as its noise, which makes no reading far
_EVERY_ROW = np.ones(len(TABLE), np.bool_)
_RHYTHM_ROWS = (TABLE[:, SCALE] > 2) & (TABLE[:, ASPECT] != STEP)
_RATE_ROWS = (TABLE[:, ASPECT] == LEVEL) & (TABLE[:, STATISTIC] == MEAN)


@dataclass(frozen=True)
class Range:
    """Of a sensor in all of its modes, in its own unit."""

    span: float  # from the lowest to the highest that it has held
    level: float  # its usual distance from 0, if that means anything
    tick_us: int


@dataclass(frozen=True)
class Residual:
    centre: float
    spread: float
    shape: Shape
    tails: Array  # [row of INDICATORS, field of Tail]
    terms: tuple[Term, ...] = ()

    def tail(self, row: int = QUICK_LEVEL) -> Tail:
        return Tail._make(self.tails[row].tolist())


def unwatched() -> Residual:
    return Residual(0.0, 1.0, Shape(), _no_tails())


def within_range(x: Floats, margin: float, whole: Range, sets: bool = False) -> Residual:
    """Any value is normal that is within `margin` of the range that the baseline held."""
    low, high, margin = float(x.min()), float(x.max()), max(margin, 1e-6 * float(np.abs(x).max()), 1e-9)
    spread, tails = (high - low) / 2 + margin, _no_tails()
    width = margin / spread
    tails[QUICK_LEVEL] = Tail(0.0, width / 4, 1.0, 1.0, 1.0, 1.0, width)
    shape = Shape(width / 7, 1.0, sets=sets, rests=1.0, level=whole.level / spread, readings=len(x))
    return Residual((low + high) / 2, spread, shape, tails)


def fit_rhythm(sample: Sample, whole: Range) -> Residual:
    """How much of the time a sensor with states spends in each, and how often it switches."""
    spread = max(whole.span / 2, 1e-30)
    # To switch twice as often adds about this to its scatter. Less is no fault.
    doubled = _ROUGHNESS_OF_A_SWITCH * robust.mean(1.0 * (np.abs(robust.steps_of(sample.values)) > spread))
    shape = Shape(noise=0.1, stride=2.0, resolution=doubled, rests=1.0, switches=1.0)
    return _with_tails(sample, robust.mean(sample.values), spread, shape, whole, _RHYTHM_ROWS, 1.0)


def fit_events(sample: Sample, whole: Range) -> Residual:
    """Rare events are each a spike. It is their rate that is watched."""
    x, rate = sample.values, max(float(sample.values.mean()), 1 / len(sample.values))
    spread = (rate * max(robust.median(x[x > 0]) if (x > 0).any() else 1.0, 1.0)) ** 0.5
    shape = Shape(noise=_NO_SPIKES, stride=_NO_SPIKES, rests=1.0)
    return _with_tails(sample, rate, spread, shape, whole, _RATE_ROWS, 1.0)


def rests(x: Floats) -> bool:
    return int(np.count_nonzero(x == robust.median(x))) / len(x) >= _RESTING


def fit_residual(sample: Sample, terms: tuple[Term, ...], whole: Range, against: bool = False) -> Residual:
    """`sample` is what the terms leave."""
    finest = 1e-12 * float(min(map(abs, sample.values[:5].tolist())))
    floor = max(0.4 * sample.resolution, 1e-3 * whole.span, finest, 1e-30)
    if len(sample.values) < _LEAST_READINGS:
        wide = within_range(sample.values, max(float(np.ptp(sample.values)), 3 * floor), whole)
        return replace(wide, terms=terms)
    centre, spread = robust.centre_and_spread(robust.despiked(sample.values, floor)[0], floor)
    steps = robust.steps_of(sample.values)
    noise = robust.quantile(np.abs(steps), 0.68)
    stride = robust.quantile(np.minimum(np.abs(steps[1:]), np.abs(robust.steps_of(steps))), 0.9)
    resting, in_mode = rests(sample.values), any(isinstance(term, Mode) for term in terms)
    shape = Shape(
        noise=min(max(noise / 2**0.5, floor) / spread, _NO_SPIKES),
        stride=min(max(stride, sample.resolution, 0.1 * floor) / spread, _NO_SPIKES),
        # What rests at one value moves there in a long tail, as a flow does after its pump has stopped.
        resolution=max(0.75 * sample.resolution, 0.02 * whole.span * resting, floor) / spread,
        rests=resting,
        against=against,
        explained=(whole.span if in_mode else min(sample.explained, whole.span)) / spread,
    )
    return replace(_with_tails(sample, centre, spread, shape, whole, _EVERY_ROW, 0.0), terms=terms)


def _with_tails(
    sample: Sample, centre: float, spread: float, shape: Shape, whole: Range, rows: Bools, least: float
) -> Residual:
    """No indicator is taken to scatter less than the mean of independent readings with the `least` spread."""
    spacing = max(robust.median(robust.steps_of(sample.ticks)), 1.0)
    count = len(sample.ticks)
    shape = shape._replace(
        spacing_ticks=spacing,
        span=min(whole.span / spread, 1e30),
        level=min(whole.level / spread, 1e30),
        readings=count,
    )
    z = ((sample.values - centre) / spread).clip(-1e15, 1e15)
    pieces, tails = (
        int(max(tuning.TUNING.pieces, count * spacing * whole.tick_us / _DAY_US / tuning.TUNING.piece_days)),
        _no_tails(),
    )
    for row, values in enumerate(indicators_of(z, sample, shape, tuning.TUNING)):
        if rows[row] and len(values) >= LEAST_BLOCKS:
            readings = INDICATORS[row].readings
            if shape.switches:
                floor = 2.0 / readings
            elif TABLE[row, ASPECT] == SCATTER:
                floor = 0.5 / readings**0.5
            else:
                floor = max(least, min(0.5 * shape.resolution, 1.0)) / readings**0.5
            tail_of(
                values, floor, min(pieces, len(values)), readings == 1, tuning.TUNING.single(), tails[row]
            )
    return Residual(centre, spread, shape, tails)


def _no_tails() -> Array:
    return np.tile(np.array(Tail(), np.float32), (len(INDICATORS), 1))
