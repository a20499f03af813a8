import numpy as np
import pytest

from shiftwatch.pipeline.history.downsampling import Downsampled
from shiftwatch.pipeline.history.machine import Machine, MachineSensor, surroundings_of
from shiftwatch.pipeline.history.traces import Expected, Trace

TIMES = np.arange(250.0)
LATE = 1.0 * (TIMES >= 120)


def judged(values, member=MachineSensor("sensor"), band=(-3, 3), expected=None):  # noqa: B008
    if expected is not None:
        edges = (list(expected + edge) for edge in (0, -3, 3))
        expected = Expected(list(TIMES), *edges, derived=False)
    trace = Trace(
        "a", *band, Downsampled(1, list(TIMES[: len(values)]), list(values)), 0, 249, expected=expected
    )
    (found,) = surroundings_of(Machine("m", {"a": member}, 0), [trace], {}).neighbours
    return found.verdict, [(step.what, pytest.approx(step.time_ms, abs=6)) for step in found.steps]


def noise(seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=250) + 40 * (random.random(250) < 0.01)


def test_noise_and_spikes_are_normal():
    assert {judged(noise(seed), expected=0 * TIMES)[0] for seed in range(100)} == {"normal"}


@pytest.mark.parametrize("size", [-2.5, 8])
def test_a_move_is_dated(size):
    assert judged(noise() + size * LATE) == ("moved", [("moved", 120)])


def test_a_move_that_the_model_expected_is_told_apart_and_one_within_a_wide_band_is_found():
    assert judged(noise() + 20 * LATE, band=(-10, 30), expected=20 * LATE)[0] == "followed"
    assert judged(noise() + 5 * LATE, band=(-100, 100), expected=0 * LATE) == ("moved", [("moved", 120)])


def test_neither_an_old_fault_nor_silence_is_called_normal():
    assert (judged(noise() + 9)[0], judged([])[0]) == ("outside", "unknown")


def test_set_points_starts_and_stops_are_listed_each_time():
    values = 50.0 * ((TIMES < 60) | (TIMES >= 200))
    assert judged(values, MachineSensor("input"), (0, 500))[1] == [("set", 60), ("set", 200)]
    state = MachineSensor("state", (-np.inf, 10))
    assert judged(values + np.sin(TIMES), state, (0, 50))[1] == [("stopped", 60), ("started", 200)]
