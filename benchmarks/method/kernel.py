"""The detectors at 1,000 sensors, beside vectorised numpy and gridcp, in CPU time at its best."""

import math
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.peers import python_with
from benchmarks.tables import print_head, print_row, verdict
from shiftwatch.detectors.arrays import Floats
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import Baseline, Evidence
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.paper.fit import fit_paper
from shiftwatch.detectors.paper.scheme import PaperScheme
from shiftwatch.detectors.plant.fit import fit_plant
from shiftwatch.detectors.rules.rule import SCALE
from shiftwatch.detectors.rules.soft import Soft
from shiftwatch.detectors.ticks import TickBlock, TickGrid

SENSORS = 1_000
_TICKS = 1_024
_ROWS = 32  # as many as the product gives its kernel at once
_NUMPY_ROWS = 8  # where numpy is fastest
_ROUNDS, _REPEATS = 3, 5
_GRIDCP_TICKS = 5_000
_COMPARISONS = (  # ours, its peer, and the target
    ("The paper's kernel", "numpy, over sensors", 5),
    ("The paper's kernel", "numpy, over sensors and ticks", 5),
    ("The paper's kernel", "gridcp", 20),
    ("The paper's model, readings to alarms", "gridcp", 0),
    ("The paper's model, a tick a call", "gridcp", 0),
    ("The plant model, readings to alarms", "gridcp", 2.5),
    ("The plant model, a tick a call", "gridcp", 1.5),
)


def main() -> None:
    random = np.random.default_rng(0)
    independent, related = random.normal(size=(3 * _TICKS, SENSORS)), _plant_like(random, 3 * _TICKS)
    paper, plant = _fitted(fit_paper, independent), _fitted(fit_plant, related)
    independent, related = independent[-_TICKS:], related[-_TICKS:]
    if not np.allclose(_ours(paper, independent), _numpy(paper, independent, _ROWS), atol=1e-3):
        sys.exit("The kernel and numpy disagree, so their times cannot be compared.")
    jobs = {
        "The paper's kernel": lambda: _ours(paper, independent),
        "numpy, over sensors": lambda: _numpy(paper, independent, 1),
        "numpy, over sensors and ticks": lambda: _numpy(paper, independent, _NUMPY_ROWS),
        "The paper's model, readings to alarms": lambda: _monitor(paper, independent, _TICKS),
        "The paper's model, a tick a call": lambda: _monitor(paper, independent, 1),
        "The plant model, readings to alarms": lambda: _monitor(plant, related, _TICKS),
        "The plant model, a tick a call": lambda: _monitor(plant, related, 1),
    }
    python, best_us = python_with("gridcp", "0.1.0"), dict.fromkeys([*jobs, "gridcp"], math.inf)
    # All take turns, so that a busy spell of the machine slows them alike.
    for _ in range(_ROUNDS):
        best_us["gridcp"] = min(best_us["gridcp"], _gridcp_us(python))
        for name, job in [*jobs.items()] * _REPEATS:
            start = time.process_time()
            job()
            best_us[name] = min(best_us[name], (time.process_time() - start) / _TICKS * 1e6)
    print_head(
        f"Detection at {SENSORS:,} sensors", "What", "µs a tick", "Peer", "Its µs a tick", "Ratio", "Target"
    )
    for ours, peer, target in _COMPARISONS:
        ratio = best_us[peer] / best_us[ours]
        outcome = f"≥ {target}×: {verdict(ratio >= target)}" if target else ""
        print_row(ours, f"{best_us[ours]:.1f}", peer, f"{best_us[peer]:.1f}", f"{ratio:.1f}×", outcome)


def _plant_like(random: np.random.Generator, ticks: int) -> Floats:
    """Groups of five sensors follow one slow cause each, so that every sensor has peers."""
    causes = random.normal(size=(ticks, SENSORS // 5))
    for tick in range(1, ticks):
        causes[tick] += 0.8 * causes[tick - 1]
    return causes.repeat(5, axis=1) + 0.5 * random.normal(size=(ticks, SENSORS))


def _fitted(fit: Callable[[Baseline, TickGrid, float], Model], values: Floats) -> Model:
    names = tuple(f"sensor{number}" for number in range(SENSORS))
    return fit(Baseline(names, np.arange(2 * _TICKS), values[: 2 * _TICKS]), TickGrid(1_000_000), 2_592_000)


def _ours(model: Model, values: Floats) -> Floats:
    """The two-sided CUSUM and the soft sum. It also finds each change's direction, onset and size."""
    cusums, out, ticks = (
        model.scheme.cusums(range(SENSORS)),
        Evidence.empty(_ROWS, SENSORS),
        np.arange(_TICKS),
    )
    scores, totals = np.empty((_ROWS, SENSORS), np.int64), np.empty(_TICKS)
    for start in range(0, _TICKS, _ROWS):
        rows = slice(start, start + _ROWS)
        cusums.advance(ticks[rows], values[rows], out)
        model.rule.score(out.w.reshape(-1), scores.reshape(-1))
        totals[rows] = scores.sum(axis=1)
    return totals / SCALE


def _numpy(model: Model, values: Floats, rows: int) -> Floats:
    """The statistic alone, with the increments of `rows` ticks at once."""
    scheme, rule = model.scheme, model.rule
    assert isinstance(scheme, PaperScheme) and isinstance(rule, Soft)
    exponent, weight = -scheme.alpha / 2, (2 * math.pi) ** (-scheme.alpha / 2) / scheme.alpha
    shifts, precision = np.array([[scheme.shift], [-scheme.shift]]), 1 / scheme.spread
    w, totals = np.zeros((2, SENSORS)), np.empty(_TICKS)
    for start in range(0, _TICKS, rows):
        z = ((values[start : start + rows] - scheme.centre) * precision)[:, None]
        steps = (np.exp(exponent * (z - shifts) ** 2) - np.exp(exponent * z**2)) * weight
        steps[~np.isfinite(steps)] = 0.0
        for step in steps:
            w = np.maximum(w + step, 0.0, out=step)
        totals[start : start + rows] = np.maximum(np.maximum(steps[:, 0], steps[:, 1]) - rule.d, 0.0).sum(
            axis=1
        )
    return totals


def _monitor(model: Model, values: Floats, rows: int) -> None:
    monitor, ticks = Monitor(model), np.arange(_TICKS)
    for start in range(0, _TICKS, rows):
        monitor.advance(TickBlock(ticks[start : start + rows], values[start : start + rows]))


def _gridcp_us(python: Path) -> float:
    peer = [python, "-I", Path(__file__).with_name("gridcp_peer.py"), str(SENSORS), str(_GRIDCP_TICKS)]
    return 1e6 * float(subprocess.run(peer, check=True, stdout=subprocess.PIPE).stdout)
