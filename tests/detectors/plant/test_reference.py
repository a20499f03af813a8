"""The kernels do what the plain reference does, and their loops are vector instructions."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.plant.limits import limits_of
from shiftwatch.detectors.plant.running import evidence
from shiftwatch.detectors.plant.running.departures import AWAY, DRIFT, SCATTER, SHIFT
from shiftwatch.detectors.plant.tables import Tail
from shiftwatch.detectors.plant.tuning import TUNING
from shiftwatch.detectors.ticks import TickBlock
from tests.detectors.plant import reference
from tests.support.plants import Run, noise

WAYS = {"shift": SHIFT, "scatter": SCATTER, "drift": DRIFT}
ROWS = 3_000


def troubled(seed):
    """One sensor with random steps, ramps, spikes and changes of scatter, which overlap."""
    random = np.random.default_rng(seed)
    column = noise(3_000 + ROWS, 1, (0, 0.7, 0.99)[seed % 3], seed)["s0"]
    run = Run(
        {"s0": column + 20 * (seed % 4 == 3) * np.sin(np.arange(len(column)) * 2 * np.pi / 144)}, tick_s=600
    )
    live, scatter = run.live["s0"], column[3_000:] - 50
    for _ in range(6):
        start, size = random.integers(ROWS - 100), random.choice([-1, 1]) * np.exp(random.uniform(0, 3.5))
        rows = slice(start, start + random.integers(50, 900))
        kinds = size, np.linspace(0, size / 3, len(live[rows])), scatter[rows] * random.choice([-0.9, 4])
        live[rows] += kinds[random.choice([0, 0, 1, 2])]
    live[random.integers(ROWS, size=10)] += 100
    return run


@pytest.mark.parametrize("seed", range(12))
def test_the_kernels_follow_the_reference(seed):
    run = troubled(seed)
    scheme, watch = run.model.scheme, Monitor(run.model).watch
    state, scratch, wiring = watch._cusums._state, watch._cusums._scratch, watch._cusums._wiring
    shape = SimpleNamespace(**{name: float(wiring.shapes[name][0, 0]) for name in wiring.shapes.dtype.names})
    limits = limits_of(scheme.tails, scheme.shapes, scheme.watches, scheme.spread, TUNING)[0].astype(float)
    plain, found = reference.Detector(shape, list(map(Tail._make, scheme.tails[0].tolist())), limits), 0
    for row, tick in enumerate(run.ticks.tolist()):
        watch.advance(TickBlock(run.ticks[row : row + 1], run.values[row : row + 1]))
        plain.take(tick, float(scratch.scores["residual"][0, 0]), scratch.expected[0] / shape.spread)
        assert state.cusums["w"][0, :, 0] == pytest.approx([each.w for each in plain.cusums], abs=0.05), row
        ways = {name: state.departures[0, way] for name, way in WAYS.items()}
        sizes = {
            name: way["amount"] / (1 if name == "scatter" else shape.spread)
            for name, way in ways.items()
            if way["state"] == AWAY
        }
        assert sizes == pytest.approx({name: way.size for name, way in plain.away.items()}, abs=0.02), row
        found += bool(sizes)
    assert found > 50


def test_the_increment_is_the_papers_with_its_extremes_held():
    """(f1^α − f0^α) / α for normal laws one apart and α = 0.5, which is largest 1.4438 from their middle."""
    u = np.linspace(-3, 3, 601)
    x = np.clip(u, -1, 1) * 1.4438 + 0.5
    papers = np.sqrt(norm.pdf(x - 1)) - np.sqrt(norm.pdf(x))
    assert list(map(reference.increment, u)) == pytest.approx(papers / papers[-1], abs=0.01)


def test_the_step_of_each_reading_uses_vector_instructions_and_no_fast_math():
    cusums, step = Run(noise(count=2)).model.scheme.cusums(range(2)), evidence._take_reading
    wiring, state, scratch = cusums._wiring, cusums._state, cusums._scratch
    tiles = wiring.shapes[0], state.tracks[0], scratch.scores[0], scratch.closed[0], state.blocks[0, 0]
    arguments = 1, cusums._tuning, *tiles, state.slacks[0, 0], wiring.limits[0, 0], state.cusums[0, 0]
    types = tuple(map(step.typeof_pyval, arguments))
    step.compile(types)
    code = step.inspect_llvm(types)
    assert "fadd <" in code and not any(word in code for word in (" fast ", " contract ", "fmuladd"))
