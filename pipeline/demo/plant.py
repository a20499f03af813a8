"""A made-up plant of three lines of pumps. Its sensors move together and spike often, and two pumps fail."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.detectors.times import SECOND_US, format_time


class _Instrument(NamedTuple):
    name: str
    level: float
    spread: float
    load: float  # its correlation with its pump's load
    wear: float  # how far a worn bearing moves it, in spreads
    leak: float  # ... and a leaking seal


_INSTRUMENTS = (
    _Instrument("flow_m3h", 120.0, 1.5, 0.7, -3.0, 0.0),
    _Instrument("pressure_bar", 6.0, 0.08, -0.6, 0.0, -6.0),
    _Instrument("current_A", 41.0, 0.5, 0.7, 0.0, 5.0),
    _Instrument("vibration_mms", 2.8, 0.12, 0.4, 4.0, 0.0),
    _Instrument("bearing_degC", 62.0, 0.4, 0.3, 3.5, 0.0),
)
PUMPS, _PUMPS_A_LINE = 12, 4
_WORN_PUMP, _LEAKING_PUMP, _MENDED_PUMP = 7, 10, 3
_LOAD_MEMORY = 0.6
_SPIKE_SHARE = 0.002
_SURGE_SHARE = 0.001  # of ticks, at which every sensor spikes at once
_SPIKE_SPREADS = (8.0, 40.0)

_LAYOUT = [(pump, instrument) for pump in range(1, PUMPS + 1) for instrument in _INSTRUMENTS]
SENSORS = tuple(
    f"line{(pump - 1) // _PUMPS_A_LINE + 1}.pump{pump:02}.{instrument.name}" for pump, instrument in _LAYOUT
)
_LEVEL, _SPREAD, _LOAD = np.array([(one.level, one.spread, one.load) for _, one in _LAYOUT]).T
_WEAR = np.array([instrument.wear * (pump == _WORN_PUMP) for pump, instrument in _LAYOUT])
_LEAK = np.array([instrument.leak * (pump == _LEAKING_PUMP) for pump, instrument in _LAYOUT])
_EARLIER_WEAR = np.array([instrument.wear * (pump == _MENDED_PUMP) for pump, instrument in _LAYOUT])
_BASELINE_S, _RUN_S, _FAULT_S = 7_200, 1_800, 180
_EARLIER_S, _EARLIER_FAULT_S = 900, slice(200, 320)


class Fault(NamedTuple):
    what: str
    after_s: int  # the first
    spreads: Floats  # for each sensor

    @property
    def changes(self) -> dict[str, str]:
        moves = zip(SENSORS, self.spreads, strict=True)
        return {name: "up" if move > 0 else "down" for name, move in moves if move}


FAULTS = (Fault("a bearing wears", 0, _WEAR), Fault("a seal leaks on another line", 90, _LEAK))


@dataclass(frozen=True)
class Stretch:
    """A row of readings for each second."""

    ticks: Ints  # seconds since the Unix epoch
    values: Floats
    without_spikes: Floats

    def spikes(self, before_tick: int) -> int:
        return int(np.count_nonzero((self.values != self.without_spikes)[self.ticks < before_tick]))

    def csv(self) -> bytes:
        rows = zip(self.ticks.tolist(), self.values.tolist(), strict=True)
        lines = (",".join([format_time(tick * SECOND_US), *map(repr, row)]) for tick, row in rows)
        return "\n".join([",".join(["time", *SENSORS]), *lines, ""]).encode()


class Plant:
    """Each reading of it goes on from the last."""

    def __init__(self, first_tick: int, seed: int = 0) -> None:
        self.next_tick = first_tick
        self._random = np.random.default_rng(seed)
        self._loads = self._random.standard_normal(PUMPS)

    def read(self, count: int, worn_from_tick: float = np.inf) -> Stretch:
        random, shape = self._random, (count, len(SENSORS))
        ticks = np.arange(self.next_tick, self.next_tick + count)
        self.next_tick += count
        loads = random.standard_normal((count, PUMPS)) * np.sqrt(1 - _LOAD_MEMORY**2)
        for row in loads:
            row += _LOAD_MEMORY * self._loads
            self._loads = row
        moves = _LOAD * loads.repeat(len(_INSTRUMENTS), axis=1)
        moves += np.sqrt(1 - _LOAD**2) * random.standard_normal(shape)
        for fault in FAULTS:
            moves += np.outer(ticks >= worn_from_tick + fault.after_s, fault.spreads)
        spiked = (random.random(shape) < _SPIKE_SHARE) | (random.random((count, 1)) < _SURGE_SHARE)
        spikes = spiked * random.uniform(*_SPIKE_SPREADS, shape) * random.choice((-1, 1), shape)
        return Stretch(ticks, _in_units(moves + spikes), _in_units(moves))


def _in_units(spreads: Floats) -> Floats:
    values: Floats = _LEVEL + _SPREAD * spreads
    return values.round(3)


@dataclass(frozen=True)
class Story:
    """Normal running to learn from, then a run in whose last minutes `FAULTS` begin."""

    baseline: Stretch
    earlier: Stretch  # between the two: a sister pump's bearing wears, and is replaced
    run: Stretch
    fault_tick: int
    plant: Plant  # for what comes after

    @classmethod
    def until(cls, end_tick: int, seed: int = 0) -> Self:
        """The readings depend on the seed alone."""
        plant, fault_tick = Plant(end_tick - _RUN_S - _BASELINE_S, seed), end_tick - _FAULT_S
        baseline, run = plant.read(_BASELINE_S), plant.read(_RUN_S, fault_tick)
        earlier = Plant(int(run.ticks[0]) - _EARLIER_S, seed + 1_000).read(_EARLIER_S)
        for values in (earlier.values, earlier.without_spikes):
            values[_EARLIER_FAULT_S] += (_SPREAD * _EARLIER_WEAR).round(3)
        return cls(replace(baseline, ticks=baseline.ticks - _EARLIER_S), earlier, run, fault_tick, plant)

    def save(self, folder: Path) -> tuple[Path, Path]:
        """Write baseline.csv and run.csv."""
        baseline, run = folder / "baseline.csv", folder / "run.csv"
        baseline.write_bytes(self.baseline.csv())
        run.write_bytes(self.run.csv())
        return baseline, run
