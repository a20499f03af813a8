"""Inputs, such as set points, load and weather: a curve of each, after a first-order lag."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Floats
from shiftwatch.detectors.plant.expected.term import Rows, Sample
from shiftwatch.detectors.plant.fitting.robust import centre_and_spread, despiked, median, quantiles

MOST_INPUTS = 4
_LAGS = 2.0 ** np.arange(9)  # in ticks; the best is then refined
_KNOTS = (2, 5, 13)
_LEAST_CUT = 0.15  # of the variance, on stretches that the curve was not learned on
_READINGS_A_KNOT = 50
_STRETCHES = 12
_MOST_READINGS = 4_000
_SAME_LEVEL = 0.1  # of a set point: a sensor so near to it is in the same unit


@dataclass(frozen=True)
class Curve:
    sensor: int
    rate: float
    low: float
    per_unit: float
    knots: Floats
    lagged: Floats  # the input, at every row of the baseline
    of_peer: bool = False

    def at(self, sample: Sample) -> Floats:
        return _hats((self.lagged[sample.rows] - self.low) * self.per_unit, len(self.knots)) @ self.knots

    def store(self, residual: int, rows: Rows) -> None:
        rows.curves.append(
            (residual, self.sensor, self.rate, self.low, self.per_unit, *rows.add_knots(self.knots))
        )

    def words(self, names: tuple[str, ...]) -> str:
        return "checked against a curve in a peer" if self.of_peer else f"follows {names[self.sensor]}"


def learn_curves(sample: Sample, candidates: Mapping[int, Floats], stated: bool) -> list[Curve]:
    """The inputs that explain the sample, by forward selection. Those that were `stated` are all kept."""
    x = despiked(sample.values, sample.resolution)[0]
    sample = replace(sample, values=x - median(x))
    sample = sample.only(np.arange(len(x)) % -(-len(x) // _MOST_READINGS) == 0)
    curves: dict[int, Curve] = {}

    def rest(but: int = -1) -> Sample:
        left = sample
        for sensor, curve in curves.items():
            left = left if sensor == but else left.less(curve)
        return left

    while len(curves) < (len(candidates) if stated else min(len(candidates), MOST_INPUTS)):
        left = rest()
        tried = [_best_curve(left, s, column) for s, column in candidates.items() if s not in curves]
        share, curve = min(tried, key=lambda each: each[0])
        if curve is None or (share > 1 - _LEAST_CUT and not stated):
            break
        curves[curve.sensor] = curve
        for sensor in 3 * list(curves) if len(curves) > 1 else ():  # inputs that move together share the work
            curves[sensor] = _best_curve(rest(sensor), sensor, candidates[sensor])[1] or curves[sensor]
    # A set point that never moved shows no slope. If the sensor sits at it, the slope is 1.
    for sensor, column in candidates.items() if stated else ():
        level = median(column[column == column]) if (column == column).any() else np.nan
        if sensor not in curves and abs(median(x) - level) <= _SAME_LEVEL * abs(level):
            curves[sensor] = Curve(sensor, 1.0, level, 1.0, np.array([0.0, 1.0]), column)
    return list(curves.values())


def learn_bend(sample: Sample, sensor: int, column: Floats) -> Curve | None:
    """A curve in a peer, as power has in the wind. Readings far from it, as of a stop, count for little."""
    sample = sample.only(column[sample.rows] == column[sample.rows])
    if len(sample.rows) < _READINGS_A_KNOT * _KNOTS[-1]:
        return None
    sample = sample.only(np.arange(len(sample.rows)) % -(-len(sample.rows) // _MOST_READINGS) == 0)
    low, high = quantiles(column[sample.rows], 0.002, 0.998)
    per_unit, x = (_KNOTS[-1] - 1) / max(high - low, 1e-300), sample.values - median(sample.values)
    hats, trust = _hats((column[sample.rows] - low) * per_unit, _KNOTS[-1]), np.ones(len(x))
    for _ in range(4):
        knots = _solved(hats * trust[:, None], x * trust)
        errors = np.abs(x - hats @ knots)
        trust = 1 / np.maximum(errors / max(quantiles(errors, 0.9)[0], 1e-300), 1)
    return (
        Curve(sensor, 1.0, low, per_unit, knots.astype(np.float32), column, of_peer=True)
        if high > low
        else None
    )


def _best_curve(sample: Sample, sensor: int, column: Floats) -> tuple[float, Curve | None]:
    """The share of the variance that the input leaves, and its curve."""
    known = column[sample.rows] == column[sample.rows]
    if np.count_nonzero(known) < max(0.5 * len(known), 30) or not np.ptp(column[sample.rows][known]):
        return np.inf, None
    sample = sample.only(known)

    def tried(lag: float, count: int) -> tuple[float, Curve]:
        lagged = _lagged(column, 1 / lag)
        low, high = float(lagged[sample.rows].min()), float(lagged[sample.rows].max())
        per_unit = (count - 1) / max(high - low, 1e-300)
        hats = _hats((lagged[sample.rows] - low) * per_unit, count)
        odd = np.arange(len(hats)) * _STRETCHES // len(hats) % 2 == 1
        errors = np.concatenate(
            [sample.values[~h] - hats[~h] @ _solved(hats[h], sample.values[h]) for h in (odd, ~odd)]
        )
        curve = Curve(sensor, 1 / lag, low, per_unit, _solved(hats, sample.values).astype(np.float32), lagged)
        bound = 6 * centre_and_spread(sample.values)[1]
        return float(
            np.clip(errors, -bound, bound).var() / max(np.clip(sample.values, -bound, bound).var(), 1e-300)
        ), curve

    def best(*choices: tuple[float, Curve]) -> tuple[float, Curve]:
        return min(choices, key=lambda each: each[0])

    share, curve = best(*(tried(lag, _KNOTS[1]) for lag in _LAGS))
    for factor in (1.4, 1.15, 1.05) if share < 1 - _LEAST_CUT / 2 else ():
        lags = (max(1 / curve.rate * each, 1.0) for each in (1 / factor, factor))
        share, curve = best((share, curve), *(tried(lag, _KNOTS[1]) for lag in lags))
    share, curve = tried(1 / curve.rate, _KNOTS[0])
    for count in _KNOTS[1:]:
        finer = tried(1 / curve.rate, count)
        share, curve = finer if finer[0] < (1 - _LEAST_CUT) * share else (share, curve)
    return share, curve


def _hats(position: Floats, count: int) -> Floats:
    """The weight of each knot at each position. Beyond the ends the last line goes on."""
    knot = np.clip(np.nan_to_num(position), 0, count - 2).astype(np.int64)
    hats, rows = np.zeros((len(position), count)), np.arange(len(position))
    hats[rows, knot], hats[rows, knot + 1] = 1 - (position - knot), position - knot
    return hats


def _solved(hats: Floats, x: Floats) -> Floats:
    """Least squares. A knot with no readings lies in line with its neighbours."""
    bends = np.diff(np.eye(hats.shape[1]), 2, axis=0)
    gram = hats.T @ hats + 0.1 * bends.T @ bends + 1e-9 * np.eye(hats.shape[1])
    return np.linalg.solve(gram, hats.T @ x).astype(np.float64)


@kernel
def _lagged(column: Floats, rate: float) -> Floats:
    out, before = np.empty(len(column)), np.nan
    for row in range(len(column)):
        out[row] = column[row]
        if column[row] == column[row]:
            before = out[row] = before + rate * (column[row] - before) if before == before else column[row]
    return out
