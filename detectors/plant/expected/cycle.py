"""Cycles of a day, a week or any steady period: learned on some periods, kept if they hold on the others."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.detectors.plant.expected.term import Rows, Sample
from shiftwatch.detectors.plant.fitting.robust import centre_and_spread, despiked, median, quantile
from shiftwatch.detectors.times import SECOND_US, format_duration

DAY_US = 86_400 * SECOND_US
WEEK_US = 7 * DAY_US
_KNOTS = {DAY_US: (12, 24, 96, 288), WEEK_US: (168, 336, 1_008)}
_LEAST_PERIODS = 1.9
_FEWEST_KNOTS = 7
_SPECTRUM_TICKS = 1 << 14
_LEAST_STEADY_PERIODS = 12
_IN_STEP = 0.9  # of the power at the best period, which the nearest whole one must keep
_PURE = 0.9  # of the variance: only a sine that explains so much is followed to a fraction of a tick
_LEAST_CUT = 0.15  # of the variance
_STRETCHES = 12
_CLOCK_YEARS = 20
_EXACT_TURN = 0.1  # in spreads; the extremes of noise scatter by about 0.35
_NEAR_A_TURN = 0.02  # of the swing
_SHARP_TURN = 0.06  # the share of readings that near: a saw has 0.02, and a sine 0.09


@dataclass(frozen=True)
class Cycle:
    period_us: int
    local: bool
    knots: Floats
    unseen: Floats  # at each reading, the cycle as learned from other periods than the reading's

    def at(self, sample: Sample) -> Floats:
        return self.unseen

    def store(self, residual: int, rows: Rows) -> None:
        rows.cycles.append((residual, self.period_us, self.local, *rows.add_knots(self.knots)))

    def words(self, names: tuple[str, ...]) -> str:
        named = {DAY_US: "daily cycle", WEEK_US: "weekly cycle"}.get(self.period_us)
        return (named or f"cycle of {format_duration(self.period_us)}") + " in local time" * self.local


def clock_changes(timezone: str | None, start_us: int) -> Ints:
    """As `Tables.clock_changes`. They are stored, so that every machine runs a model alike."""
    if timezone is None:
        return np.zeros((1, 2), np.int64)
    zone = ZoneInfo(timezone)

    def offset_us(quarter: int) -> int:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(minutes=15 * quarter)
        return (moment.astimezone(zone).utcoffset() or timedelta()) // timedelta(microseconds=1)

    quarter_us, week = 900 * SECOND_US, 7 * 96
    first = start_us // quarter_us - 53 * week
    changes = [(first * quarter_us, offset_us(first))]
    for start in range(first, first + _CLOCK_YEARS * 53 * week, week):
        if offset_us(start + week) != changes[-1][1]:
            at = start + bisect_left(
                range(start, start + week), True, key=lambda q: offset_us(q) != changes[-1][1]
            )
            changes.append((at * quarter_us, offset_us(at)))
    return np.array(changes, np.int64)


def learn_cycle(sample: Sample, tick_us: int, changes: Ints) -> Cycle | None:
    """In local time, unless the sensor ignored a change of the clocks in the baseline, as the sun does."""
    times_us = sample.ticks * tick_us
    x = despiked(sample.values, sample.resolution)[0]
    centre, spread = centre_and_spread(x, sample.resolution)
    reach = max(6 * spread, quantile(np.abs(x - centre), 0.99))
    x = np.clip(x - centre, -reach, reach)
    offsets = changes[np.maximum(np.searchsorted(changes[:, 0], times_us, side="right") - 1, 0), 1]
    cycles = [_find_cycle(times_us + offsets, tick_us, x, _KNOTS, local=bool(changes[:, 1].any()))]
    if np.ptp(offsets):
        cycles.append(_find_cycle(times_us, tick_us, x, _KNOTS, local=False))
    if (period_us := _steady_period(sample.ticks, x, tick_us)) and period_us not in _KNOTS:
        cycles.append(_find_cycle(times_us, tick_us, x, {period_us: _KNOTS[DAY_US]}, local=False))
    return min(filter(None, cycles), key=lambda cycle: float(((x - cycle.unseen) ** 2).sum()), default=None)


def _steady_period(ticks: Ints, x: Floats, tick_us: int) -> int:
    """The microseconds in which the series repeats, or 0. Any but a pure sine must keep to whole ticks."""
    late = ticks > ticks[-1] - _SPECTRUM_TICKS
    span = int(ticks[-1] - ticks[late][0]) + 1
    series = np.zeros(4 << span.bit_length())
    series[ticks[late] - ticks[late][0]] = x[late] - x[late].mean()
    power = np.abs(np.fft.rfft(series)) ** 2
    slowest = len(series) * _LEAST_STEADY_PERIODS // span
    if slowest >= len(power) // 4:
        return 0
    peak = slowest + int(power[slowest : len(power) // 4].argmax())
    best = 2 * power[slowest:].max() / np.count_nonzero(late) ** 2 * len(x) / max(x @ x, 1e-300)

    def explained(period: float) -> float:
        """The share of the variance, by a sine."""
        return float(2 * abs(np.exp(2j * np.pi * (ticks % period) / period) @ x) ** 2 / len(x) / (x @ x))

    if best < _LEAST_CUT:
        return 0
    period, doubt = len(series) / peak, len(series) / peak**2
    if best < _PURE:
        return round(period) * tick_us * (explained(round(period)) > max(_IN_STEP * best, _LEAST_CUT))
    for _ in range(8):
        period, doubt = max(period + doubt * np.linspace(-1, 1, 9), key=explained), doubt / 4
    # The roundest period that fits as well, but for chance.
    least = explained(period) - 9 * (1 - explained(period)) / len(x)
    rounded = (round(period * tick_us / unit_us) * unit_us for unit_us in (tick_us, SECOND_US, 1))
    return next((each for each in rounded if each and explained(each / tick_us) >= least), 0)


def _find_cycle(
    times_us: Ints, tick_us: int, x: Floats, knots: Mapping[int, tuple[int, ...]], local: bool
) -> Cycle | None:
    """`x` is centred and free of spikes."""
    span_us = int(times_us[-1] - times_us[0]) + tick_us
    best, best_error = None, float(x @ x)
    for period_us, counts in knots.items():
        if span_us < _LEAST_PERIODS * period_us:
            break
        periods = span_us / period_us
        folds, phase_us = (times_us - times_us[0]) // period_us % min(round(periods), 4), times_us % period_us
        # Over few periods, a slow wander can repeat itself by chance.
        bar = (1 - max(_LEAST_CUT, 1.5 / periods)) * best_error
        for count in counts:
            count = min(count, period_us // tick_us)
            if count < _FEWEST_KNOTS or len(x) < 4 * count:
                break
            position = phase_us * count / period_us
            sums = _sums(position, x, folds, int(folds.max()) + 1, count)
            without = [_knots(np.delete(sums, fold, axis=0).sum(axis=0)) for fold in range(len(sums))]
            unseen = _at(np.array(without), position, folds)
            error = float((x - unseen) @ (x - unseen))
            if error < bar:
                best, best_error = Cycle(period_us, local, _knots(sums.sum(axis=0)), unseen), error
                bar = 0.95 * error
            elif error > 0.97 * best_error:
                break
    return best


def turns_at_a_limit(x: Floats, spread: float, resolution: float) -> bool:
    """Whether a series turns sharply at one level, far more exactly than it keeps to its cycle.

    That is a controller's work, as in a tank between its switches. Such a swing may keep step with the clock
    for weeks, and then slip. `spread` is the scatter around the cycle.
    """
    x = despiked(x, resolution)[0]
    stretches = x[len(x) % _STRETCHES :].reshape(_STRETCHES, -1)
    lows, highs = stretches.min(axis=1), stretches.max(axis=1)
    near = _NEAR_A_TURN * (median(highs) - median(lows))
    return any(
        max(1.48 * median(np.abs(turns - median(turns))), resolution / 4) < _EXACT_TURN * spread
        and np.mean(np.abs(x - median(turns)) <= near) < _SHARP_TURN
        for turns in (lows, highs)
    )


@kernel
def _at(knots: Floats, position: Floats, folds: Ints) -> Floats:
    """At each position, the line through `knots[fold]`."""
    values, count = np.empty(len(position)), knots.shape[1]
    for t in range(len(position)):
        low = int(position[t])
        here, following = knots[folds[t], low], knots[folds[t], low + 1 if low + 1 < count else 0]
        values[t] = here + (position[t] - low) * (following - here)
    return values


@kernel
def _sums(position: Floats, x: Floats, folds: Ints, fold_count: int, count: int) -> Floats:
    """For each fold and knot, the products of its weight with itself, with the next knot's, and with x."""
    sums = np.zeros((fold_count, 3, count))
    for t in range(len(x)):
        low, fold = int(position[t]), folds[t]
        high, upper = low + 1 if low + 1 < count else 0, position[t] - low
        lower = 1 - upper
        sums[fold, 0, low] += lower * lower
        sums[fold, 0, high] += upper * upper
        sums[fold, 1, low] += lower * upper
        sums[fold, 2, low] += lower * x[t]
        sums[fold, 2, high] += upper * x[t]
    return sums


def _knots(sums: Floats) -> Floats:
    """Least squares for straight lines between knots. A knot with no readings lies between its neighbours."""
    squares, with_next, with_x = sums
    here, matrix = np.arange(len(squares)), np.diag(squares + 0.101)
    following = (here + 1) % len(here)
    matrix[here, following] = matrix[following, here] = with_next - 0.05
    knots: Floats = np.linalg.solve(matrix, with_x)
    return knots
