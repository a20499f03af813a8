"""Which other sensors explain a sensor: the switch that sets its mode, and the peers that it moves with.

Both are chosen on a sample of the baseline's rows, and among a few candidates, so the work grows in step
with the number of sensors.
"""

from collections.abc import Sequence

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Array, Bools, Floats, Ints
from shiftwatch.detectors.plant.fitting.robust import despiked, mean_and_deviation, solve
from shiftwatch.detectors.plant.fitting.sensor_kind import SensorKind
from shiftwatch.detectors.plant.tables import PEERS, SISTERS

_LEAST_SAMPLE = 2_048  # rows
_SAMPLE_CELLS = 500_000
_GROUP = 512  # sensors that are all compared with each other
_SKETCH_ROWS = 512
_REGROUPINGS = 2
_CANDIDATES = 12
_ALL_ARE_CANDIDATES = 64
_SWITCHES_TRIED = 32
_STRETCHES = 12
_LEAST_ROWS = 40
_PEER_CUT = 0.1  # of the variance that is left, for each peer
_SWITCH_CUT = 0.4
_SISTERLY = 0.8  # of its variance, which each sister explains
_SURE_LEFT = 0.15
_BY_CHANCE = 16.0  # four standard errors of a correlation, squared


class Relations:
    """Give it each sensor's shared readings with `add`, the switches first; call `index`, then ask."""

    def __init__(self, rows: int, sensor_kinds: Sequence[SensorKind]) -> None:
        self.rows = np.sort(
            np.random.default_rng(0).permutation(rows)[
                : max(_LEAST_SAMPLE, _SAMPLE_CELLS // len(sensor_kinds))
            ]
        )
        self._stretch = self.rows * _STRETCHES // rows
        self._sensor_kinds = sensor_kinds
        self._sample = np.full((len(sensor_kinds), len(self.rows)), np.nan, np.float32)
        self._states: dict[int, Array] = {}
        self._rare = np.zeros(rows, np.bool_)
        self._visits: dict[int, int] = {}
        self._switches = self._candidates = np.zeros(0, np.int64)

    def add(self, sensor: int, shared: Floats, sensor_kind: SensorKind) -> None:
        known = (shared == shared).nonzero()[0]
        if (
            len(known) < _LEAST_ROWS
            or sensor_kind.name in ("constant", "input")
            or (sensor_kind.name == "events" and not sensor_kind.dwells)
        ):
            return
        if sensor_kind.dwells:
            states = states_of(shared, sensor_kind.cuts)
            self._states[sensor] = states[self.rows].astype(np.int8)
            self._rare |= (np.bincount(states + 1)[states + 1] < 0.1 * len(states)) & (states >= 0)
            self._visits[sensor] = int(np.count_nonzero(np.diff(states[known]))) + 1
        clean = shared.copy()
        if not sensor_kind.cuts:
            clean[known] = despiked(shared[known], sensor_kind.traits.resolution)[0]
            clean[self._rare] = shared[self._rare]  # a short run of a pump looks like a spike, and is none
        centre, spread = mean_and_deviation(clean[known])
        if spread:
            self._sample[sensor] = (clean[self.rows] - centre) / spread

    def index(self) -> None:
        self._switches = np.array(sorted(self._states), np.int64)
        if len(self._sample) > _ALL_ARE_CANDIDATES:
            rows = np.arange(0, len(self.rows), max(1, len(self.rows) // _SKETCH_ROWS))
            sensors = np.arange(len(self._sample))
            self._candidates = _most_alike(_within_stretches(self._sample, sensors, rows, self._stretch)[0])

    def switches_for(self, sensor: int, watched: Bools) -> list[tuple[int, bool]]:
        """The switches that explain much of a sensor, the best first, and whether each leaves no doubt.

        `watched` marks rows of the sample.
        """
        if not len(self._switches):
            return []
        rows = watched & np.isfinite(self._sample[sensor])
        x, found = self._sample[sensor, rows].astype(np.float64), []
        if len(x) < _LEAST_ROWS or not x.var():
            return []
        for switch in self._switches_near(sensor).tolist():
            states = self._states[switch][rows] + 1
            counts = np.bincount(states)
            if switch == sensor or counts[0] > 0.2 * len(x) or np.count_nonzero(counts[1:] >= 4) < 2:
                continue
            means = np.bincount(states, x) / np.maximum(counts, 1)
            variances = (np.bincount(states, x * x) / np.maximum(counts, 1) - means**2)[1:] / x.var()
            shares = counts[1:] / counts[1:].sum()
            left = float(shares @ variances)
            # A mode may change only how much a sensor scatters.
            typical = float(np.exp(shares @ np.log(np.maximum(variances, 0.02))))
            by_scatter, left = left > 0.8, min(left, 1.15 * typical)
            # A slow wander lines up with a switch that has moved only a few times, by chance.
            if left > self._visits[switch] / 25:
                continue
            if left < 1 - _SWITCH_CUT:
                # A state that is sent as such is surer than one read off a measurement.
                sent = self._sensor_kinds[switch].name in ("modes", "on/off")
                rank = float(shares @ variances) * (1.0 if sent else 1.5) + (0.0 if sent else 0.02)
                found.append((rank, switch, by_scatter or left < _SURE_LEFT))
        return [(switch, sure) for _, switch, sure in sorted(found)]

    def peers_for(self, sensor: int, marked: Bools) -> list[int]:
        """Up to PEERS sensors that explain this one in the marked rows of the sample, the best first."""
        rows, sensors = (
            (marked & np.isfinite(self._sample[sensor])).nonzero()[0],
            self._last_of_its_like(sensor),
        )
        if len(rows) < _LEAST_ROWS or len(sensors) < 2:
            return []
        # Two drifts look alike whatever they are, so only what happens within a stretch counts.
        table, known, odd = _within_stretches(self._sample, sensors, rows, self._stretch)
        usable = known >= 0.8
        table, count = table[usable].astype(np.float64), np.count_nonzero(odd)
        if min(count, len(rows) - count) < _LEAST_ROWS / 4:
            odd = np.arange(len(rows)) >= len(rows) // 2
        one, other = table.compress(odd, axis=1), table.compress(~odd, axis=1)
        chosen: list[int] = sensors[usable][_chosen(one @ one.T, other @ other.T)].tolist()
        return chosen

    def sisters_for(self, sensor: int, marked: Bools) -> list[int]:
        """Up to SISTERS sensors that each move much as this one does in the marked rows, the likest first."""
        rows, sensors = (
            (marked & np.isfinite(self._sample[sensor])).nonzero()[0],
            self._last_of_its_like(sensor),
        )
        squares = self._likeness(sensors, rows)
        likest = np.argsort(-squares, kind="stable")[:SISTERS]
        chosen: list[int] = sensors[likest[squares[likest] > _SISTERLY]].tolist()
        return chosen

    def alike_count(self, sensor: int) -> float:
        """How many sensors move as this one does, itself included: the sum of squared correlations."""
        squares = self._likeness(self._last_of_its_like(sensor), np.arange(len(self.rows)))
        return 1.0 + float(squares[squares > _BY_CHANCE / len(self.rows)].sum())

    def _likeness(self, sensors: Ints, rows: Ints) -> Floats:
        """The squared correlation of the last sensor with each of the others."""
        table = _within_stretches(self._sample, sensors, rows, self._stretch)[0]
        lengths = np.maximum(np.sqrt(np.vecdot(table, table)), 1e-20)
        squares: Floats = (table[:-1] @ table[-1] / lengths[:-1] / lengths[-1]) ** 2
        return squares

    def _last_of_its_like(self, sensor: int) -> Ints:
        """Its candidates, and then itself."""
        others = self._candidates[sensor].tolist() if len(self._candidates) else range(len(self._sample))
        return np.array([*(other for other in others if 0 <= other != sensor), sensor])

    def _switches_near(self, sensor: int) -> Ints:
        if len(self._switches) <= _SWITCHES_TRIED:
            return self._switches
        start = int(np.searchsorted(self._switches, sensor)) - _SWITCHES_TRIED // 4
        near = self._switches[max(start, 0) : max(start, 0) + _SWITCHES_TRIED // 2]
        alike = self._candidates[sensor].tolist() if len(self._candidates) else self._switches.tolist()
        return np.union1d(near, [other for other in alike if other in self._states]).astype(np.int64)


def states_of(shared: Floats, cuts: Sequence[float]) -> Ints:
    """The state of a switch at each row; -1 where it is not known."""
    return np.where(shared == shared, np.searchsorted(cuts, shared, side="right"), -1)


@kernel
def _within_stretches(sample: Array, sensors: Ints, rows: Ints, stretch: Ints) -> tuple[Array, Floats, Bools]:
    """Those rows of each sensor less its mean in each stretch of time, with 0 for what is missing.

    Also the share of each that is known, and marks on every other stretch.
    """
    table, known = np.empty((len(sensors), len(rows)), np.float32), np.zeros(len(sensors))
    odd, is_odd, start = np.empty(len(rows), np.bool_), False, 0
    while start < len(rows):
        stop = start
        while stop < len(rows) and stretch[rows[stop]] == stretch[rows[start]]:
            odd[stop], stop = is_odd, stop + 1
        for place in range(len(sensors)):
            total, count = 0.0, 0
            for at in range(start, stop):
                table[place, at] = x = sample[sensors[place], rows[at]]
                if x == x:
                    total, count = total + x, count + 1
            known[place], centre = known[place] + count, total / max(count, 1)
            for at in range(start, stop):
                x = table[place, at]
                table[place, at] = x - centre if x == x else 0.0
        start, is_odd = stop, not is_odd
    for place in range(len(sensors)):
        known[place] /= len(rows)
    return table, known, odd


@kernel
def _chosen(one: Floats, other: Floats) -> Ints:
    """Forward selection, in which a peer must also help on each half when it is weighted on the other.

    The arguments have the products of the candidates and, last, the sensor, in each half.
    """
    last, chosen, count = len(one) - 1, np.empty(PEERS, np.int64), 0
    left, whole, pivot = np.empty((last + 1, last + 1)), np.empty(last + 1), np.empty(last + 1)
    for row in range(last + 1):
        for column in range(last + 1):
            left[row, column] = one[row, column] + other[row, column]
        whole[row] = left[row, row]
    errors = one[last, last], other[last, last]
    while count < min(PEERS, last):
        best, most = 0, 0.0
        for place in range(last):
            gain = left[last, place] * left[last, place] / left[place, place]
            if left[place, place] > 1e-5 * whole[place] + 1e-12 and gain > most:
                best, most = place, gain
        if most <= _PEER_CUT * left[last, last] or left[last, last] < 1e-6 * whole[last]:
            break
        chosen[count] = best
        trial = chosen[: count + 1]
        tried = _error_on(one, other, trial, whole), _error_on(other, one, trial, whole)
        if tried[0] > (1 - _PEER_CUT / 2) * errors[0] or tried[1] > (1 - _PEER_CUT / 2) * errors[1]:
            break
        count, errors = count + 1, tried
        for row in range(last + 1):
            pivot[row] = left[best, row]
        for row in range(last + 1):
            for column in range(last + 1):
                left[row, column] -= pivot[row] * pivot[column] / pivot[best]
    return chosen[:count]


@kernel
def _error_on(test: Floats, train: Floats, peers: Ints, whole: Floats) -> float:
    """The sum of squares that the peers leave of the sensor in one half, with the weights of the other."""
    count, system = len(peers), np.empty((len(peers), len(peers) + 1))
    for row in range(count):
        for column in range(count):
            system[row, column] = train[peers[row], peers[column]]
        system[row, row] += 1e-9 * whole[peers[row]]
        system[row, count] = train[-1, peers[row]]
    solve(system)
    error: float = test[-1, -1]
    for row in range(count):
        error -= 2 * system[row, count] * test[-1, peers[row]]
        for column in range(count):
            error += system[row, count] * system[column, count] * test[peers[row], peers[column]]
    return error


def _most_alike(sketch: Array) -> Ints:
    """For each sensor, those that correlate most with it; -1 in spare places.

    Sensors are compared with their neighbours in the list, and then in groups that are likely to hold
    their like: those that lie along the same few directions.
    """
    sketch /= np.maximum(np.linalg.norm(sketch, axis=1, keepdims=True), 1e-20)
    count, random = len(sketch), np.random.default_rng(0)
    best = np.full((count, _CANDIDATES), -1, np.int64)
    likeness = np.full((count, _CANDIDATES), min(4 / np.sqrt(sketch.shape[1]), 0.25), np.float32)
    groups = [np.arange(start, min(start + _GROUP, count)) for start in range(0, count - 1, 3 * _GROUP // 4)]
    for _ in range(_REGROUPINGS if count > _GROUP else 0):
        groups += _grouped(sketch, np.arange(count), random)
    for group in groups:
        alike = np.abs(sketch[group] @ sketch[group].T)
        np.fill_diagonal(alike, 0)
        places = np.minimum(np.searchsorted(group, best[group]), len(group) - 1)
        again = np.nonzero(group[places] == best[group])
        alike[again[0], places[again]] = 0
        alike = np.concatenate([likeness[group], alike], axis=1)
        sensors = np.concatenate([best[group], np.broadcast_to(group, (len(group), len(group)))], axis=1)
        top = np.argpartition(-alike, _CANDIDATES - 1, axis=1)[:, :_CANDIDATES]
        likeness[group], best[group] = np.take_along_axis(alike, top, 1), np.take_along_axis(sensors, top, 1)
    return best


def _grouped(sketch: Array, sensors: Ints, random: np.random.Generator) -> list[Ints]:
    """Split by the nearest of a few sensors drawn at random, until each group is small."""
    if len(sensors) <= _GROUP:
        return [sensors] if len(sensors) > 1 else []
    pivots = sketch[random.choice(sensors, min(2 * len(sensors) // _GROUP + 1, 32), replace=False)]
    nearest = np.abs(sketch[sensors] @ pivots.T).argmax(axis=1)
    parts = [sensors[nearest == pivot] for pivot in range(len(pivots))]
    if max(map(len, parts)) > 0.9 * len(sensors):
        parts = np.array_split(sensors, 2)
    return [group for part in parts for group in _grouped(sketch, part, random)]
