"""The protocols of the two public data sets: Tennessee Eastman, and the Skoltech Anomaly Benchmark."""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.detection.trial import Detector, spiked
from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.detectors.incidents.evaluation import Episode, score, spans_of
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.ticks import TickBlock, TickGrid

_TEP_GRID = TickGrid(180_000_000)
_TEP_NORMAL_ROWS = 160
_TEP_MISS = 801
_TEP_FAINT = (3, 9, 15)
_SKAB_GRID = TickGrid(1_000_000)
_SKAB_BASELINE_ROWS = 400
_NAB_WINDOW_TICKS = 60


@dataclass(frozen=True)
class Tep:
    false_alarms: int
    incidents: int  # opened during the 18 faults; one for each would be ideal
    most_pages: int  # of any one fault
    delays: dict[int, int]  # by fault, in rows
    named: dict[int, tuple[str, ...]]  # by each fault's latest page within two rows of its first

    @property
    def found(self) -> int:
        return sum(delay < _TEP_MISS for delay in self.delays.values())

    @property
    def delay(self) -> float:
        return float(np.exp(np.log(list(self.delays.values())).mean()))


@dataclass(frozen=True)
class Skab:
    f1: float
    flagged_normal: float
    nab: float
    false_guesses: int


def tep(folder: Path, detector: Detector, spike_seed: int | None = None) -> Tep:
    """Fit on train.csv, for a false alarm in 30 days. With a seed, 2% of all cells are spiked."""
    sensors, ticks, train = _read(folder / "train.csv", ",", _TEP_GRID)
    random, share = np.random.default_rng(spike_seed), 0.0 if spike_seed is None else 0.02
    spread = 10 * train.std(axis=0)
    scan = detector(Baseline(sensors, ticks, spiked(train, share, spread, random)), _TEP_GRID, 30 * 480)
    false_alarms, incidents, most_pages, delays, named = 0, 0, 0, {}, {}
    for fault in range(22):
        _, ticks, values = _read(folder / (f"fault{fault:02}.csv" if fault else "normal.csv"), ",", _TEP_GRID)
        episodes = scan(TickBlock(ticks, spiked(values, share, spread, random)))
        start = int(ticks[_TEP_NORMAL_ROWS]) if fault else FOREVER
        false_alarms += sum(episode.span.start < start for episode in episodes)
        if fault and fault not in _TEP_FAINT:
            incidents += sum(episode.span.start >= start for episode in episodes)
            said = [said for episode in episodes for said in episode.announcements if said[0] >= start]
            most_pages = max(most_pages, len(said))
            delays[fault] = min(said)[0] - start + 1 if said else _TEP_MISS
            named[fault] = max((page for page in said if page[0] <= min(said)[0] + 2), default=(0, ()))[1]
    return Tep(false_alarms, incidents, most_pages, delays, named)


def skab(folder: Path, detector: Detector) -> Skab:
    """Fit on the first 400 rows of each run, for a false alarm in an hour, and scan the rest."""
    counts, total, windows, false_guesses = np.zeros(4), 0.0, 0, 0
    for path in sorted(path for path in folder.glob("*/*.csv") if path.parent.name != "anomaly-free"):
        sensors, ticks, values = _read(path, ";", _SKAB_GRID)
        first, rest = slice(_SKAB_BASELINE_ROWS), slice(_SKAB_BASELINE_ROWS, None)
        scan = detector(Baseline(sensors[:-2], ticks[first], values[first, :-2]), _SKAB_GRID, 3_600)
        episodes = scan(TickBlock(ticks[rest], np.ascontiguousarray(values[rest, :-2])))
        scored = score(ticks[rest], spans_of(ticks[rest], values[rest, -2]), episodes)
        counts += (
            scored.faulty_ticks,
            scored.normal_ticks,
            scored.flagged_faulty_ticks,
            scored.flagged_normal_ticks,
        )
        changes = ticks[rest][values[rest, -1] != 0]
        earned, wrong = nab(changes, episodes)
        total, windows, false_guesses = total + earned, windows + len(changes), false_guesses + wrong
    faulty, normal, hits, misfires = counts
    return Skab(
        2 * hits / (hits + misfires + faulty),
        misfires / normal,
        50 * (total + windows) / windows,
        false_guesses,
    )


def nab(changes: Ints, episodes: list[Episode]) -> tuple[float, int]:
    """One run's total by the standard profile, and its guesses outside every window."""
    guesses = [
        tick for episode in episodes for tick in (episode.span.start, episode.span.stop) if tick < FOREVER
    ]
    total, inside, end = 0.0, set(), -FOREVER
    for change in changes.tolist():
        start, end = max(change, end), change + _NAB_WINDOW_TICKS
        within = [guess for guess in guesses if start <= guess <= end]
        inside.update(within)
        share = (within[0] - start) / (end - start) if within else None
        total += (
            -1
            if share is None
            else 0.445 - 0.555 * math.tanh(math.pi * (share - 0.5)) / math.tanh(math.pi / 2)
        )
    return total - 0.11 * (len(guesses) - len(inside)), len(guesses) - len(inside)


@cache
def _read(path: Path, separator: str, grid: TickGrid) -> tuple[tuple[str, ...], Ints, Floats]:
    frame = pl.read_csv(path, separator=separator, try_parse_dates=True, infer_schema_length=None)
    ticks = grid.tick_of(frame[:, 0].dt.epoch("us").to_numpy())
    return tuple(frame.columns[1:]), ticks, frame[:, 1:].cast(pl.Float64).to_numpy(order="c")
