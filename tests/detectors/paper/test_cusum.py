"""The compiled kernel and rules against the method, written out plainly and slowly."""

import math
import re

import numba
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from shiftwatch.compiler import portable_math as portable
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.policy import AssetPolicy
from shiftwatch.detectors.model.profile import Profile
from shiftwatch.detectors.model.scheme import DOWN, UP, Evidence
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.monitoring.summaries import statistics
from shiftwatch.detectors.paper.families import FAMILIES, family_module
from shiftwatch.detectors.paper.scheme import PaperCusums, PaperScheme
from shiftwatch.detectors.rules.chan import Chan
from shiftwatch.detectors.rules.soft import Soft
from shiftwatch.detectors.rules.top import Top
from shiftwatch.detectors.ticks import TickBlock, TickGrid

LOG_DENSITIES = {
    "normal": lambda z: -z * z / 2 - math.log(2 * math.pi) / 2,
    "laplace": lambda z: -abs(z) - math.log(2),
    "logistic": lambda z: -abs(z) - 2 * math.log1p(math.exp(-abs(z))),
}
RULES = {
    Soft(0.7): lambda ws: sum(max(w - 0.7, 0) for w in ws),
    Soft(0.0): sum,
    Top(1): max,
    Top(3): lambda ws: sum(sorted(ws)[-3:]),
    Chan(0.1): lambda ws: sum(math.log(1 - 0.1 + 0.64 * 0.1 * math.exp(w)) for w in ws),
}
CAP = 500.0
SENSORS = 11  # vector lanes, and some left over for the scalar loop


def increment(family, alpha, shift, z):
    before, after = LOG_DENSITIES[family](z), LOG_DENSITIES[family](z - shift)
    return (math.exp(alpha * after) - math.exp(alpha * before)) / alpha if alpha else after - before


def plain_cusums(scheme, sensor, readings):
    """W up and W down after each reading."""
    up, down, last, path = 0.0, 0.0, None, []
    for x in readings:
        if math.isfinite(x) and x != last:
            z = min(max((x - float(scheme.centre[sensor])) / float(scheme.spread[sensor]), -1e6), 1e6)
            up = min(max(up + increment(scheme.family, scheme.alpha, scheme.shift, z), 0), CAP)
            down = min(max(down + increment(scheme.family, scheme.alpha, -scheme.shift, z), 0), CAP)
            last = x
        path.append((up, down))
    return path


def plain_paths(scheme, values):
    """[tick, sensor, side]"""
    return np.stack([plain_cusums(scheme, *column) for column in enumerate(values.T.tolist())], axis=1)


def scheme_of(family="normal", alpha=0.51, shift=1.0):
    """No sensor ever departs under it, so that its W stay those of the plain method."""
    scales = np.linspace(-1, 1, SENSORS), np.geomspace(0.5, 2, SENSORS)
    return PaperScheme(*scales, family, alpha, shift, CAP, 1.0, math.inf, math.inf, math.inf)


def evidence(scheme, values, owned=range(SENSORS), cuts=()):
    cusums, out = PaperCusums(scheme, owned), Evidence.empty(len(values), len(owned))
    values = np.ascontiguousarray(values[:, owned.start : owned.stop])
    for rows in np.split(np.arange(len(values)), cuts):
        if len(rows):
            part = slice(rows[0], rows[-1] + 1)
            cusums.advance(rows, values[part], Evidence._make(array[part] for array in out))
    return out


@st.composite
def readings(draw):
    """Shifted noise, with odd values and repeats written over it."""
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    values = random.normal(draw(st.floats(-25, 25) | st.floats(-2, 2)), 1.5, (30, SENSORS))
    odd = st.sampled_from([math.nan, math.inf, -math.inf, 1e308, -1e308, 1e3, 5e-324, None]) | st.floats()
    for row, sensor, value in draw(st.lists(st.tuples(st.integers(0, 29), st.integers(0, SENSORS - 1), odd))):
        values[row, sensor] = values[row - 1, sensor] if value is None else value
    return values


@pytest.mark.parametrize("family", FAMILIES)
@given(
    values=readings(),
    alpha=st.sampled_from([0.0, 0.21, 0.51, 1.0]) | st.floats(1e-3, 5),
    shift=st.just(1.0) | st.floats(0.01, 20),
)
@example(values=np.random.default_rng(0).normal(size=(30, SENSORS)), alpha=3.0, shift=20.0)
def test_kernel_agrees_with_the_plain_method(family, values, alpha, shift):
    scheme = scheme_of(family, alpha, shift)
    out, expected = evidence(scheme, values), plain_paths(scheme, values)
    np.testing.assert_allclose(out.w, expected.max(axis=2), rtol=1e-7, atol=1e-8 / (alpha or 1))
    rise = expected[..., 0] - expected[..., 1]
    assert (out.change[rise > 1e-4] == UP).all()
    assert (out.change[rise < -1e-4] == DOWN).all()
    assert np.isfinite(out.size).all()


@pytest.mark.parametrize("rule", RULES, ids=repr)
@settings(max_examples=25)
@given(values=readings(), alpha=st.sampled_from([0.0, 0.51]))
def test_statistic_agrees_with_the_plain_rule(rule, values, alpha):
    scheme, names = scheme_of(alpha=alpha), tuple("abcdefghijk")
    profile = Profile(np.zeros(SENSORS), np.ones(SENSORS), np.full(SENSORS, 60))
    policy = AssetPolicy(9.0, np.ones(1), np.zeros(1), CAP, 4.0, 48)
    model = Model(
        names, TickGrid(1), scheme, rule, policy, profile, 1e3, names, Assets.of([""] * SENSORS, "names")
    )
    summaries, _ = Monitor(model).advance(TickBlock(np.arange(len(values)), values))
    expected = [RULES[rule](ws) for ws in plain_paths(scheme, values).max(axis=2).tolist()]
    np.testing.assert_allclose(statistics(model, summaries), expected, atol=SENSORS * 2**-20)


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=20)
@given(values=readings(), first=st.integers(0, SENSORS - 1), cut=st.integers(0, 30))
def test_evidence_is_the_same_to_the_bit_in_any_partition_and_blocks(family, values, first, cut):
    whole = evidence(scheme_of(family), values)
    part = evidence(scheme_of(family), values, range(first, SENSORS), [cut])
    for all_sensors, some in zip(whole, part, strict=True):
        assert all_sensors[:, first:].tobytes() == some.tobytes()


def test_tiny_alpha_tends_to_the_classical_cusum():
    values = np.random.default_rng(0).normal(0.5, 1, (30, SENSORS))
    classical = evidence(scheme_of(alpha=0.0), values).w
    for alpha in (1e-300, 1e-9, 2e-7, 1e-6):
        np.testing.assert_allclose(evidence(scheme_of(alpha=alpha), values).w, classical, atol=5e-3)


def test_onset_and_size_are_those_of_the_shift():
    scheme = scheme_of()
    z = np.random.default_rng(0).normal(0, 0.05, (60, SENSORS)) - 1.5 * (np.arange(60) >= 20)[:, None]
    out = evidence(scheme, scheme.centre + z * scheme.spread)
    assert (out.onset[-1] == 20).all()
    np.testing.assert_allclose(out.size[-1], -1.5 * scheme.spread, rtol=0.03)


def test_kernel_compiles_to_vector_instructions():
    # Cached code cannot be inspected, so compile it again.
    cusums = PaperCusums(scheme_of(), range(SENSORS))
    cusums._advance = fresh = numba.njit(error_model="numpy")(family_module("normal").advance.py_func)
    cusums.advance(np.arange(1), np.zeros((1, SENSORS)), Evidence.empty(1, SENSORS))
    code = fresh.inspect_llvm(fresh.signatures[0])
    assert len(re.findall(r"fmul <\d+ x double>", code)) >= 20
    assert not re.search(r"fmul (fast|contract|reassoc)", code)


@given(st.floats(-340, 690))
def test_portable_exp_has_ten_digits(x):
    assert portable.exp(x) == pytest.approx(math.exp(x), rel=1e-10, abs=0)


@given(st.floats(1e-300, 1e300))
def test_portable_log_has_ten_digits(x):
    assert portable.log(x) == pytest.approx(math.log(x), rel=1e-10, abs=1e-15)
