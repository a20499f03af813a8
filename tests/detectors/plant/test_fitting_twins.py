"""Each compiled step of the fit against a plain version that reads like its formula."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from shiftwatch.detectors.plant.expected import cycle
from shiftwatch.detectors.plant.fitting import relations, robust
from shiftwatch.detectors.plant.tables import PEERS


@pytest.fixture(params=range(24))
def random(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def x(random):
    """Of any length, with a light or a heavy tail, and with or without a wander."""
    count = random.integers(30, 3_000)
    wander = random.choice([0, 0.01, 0.1]) * random.normal(size=count).cumsum()
    return random.standard_t(random.choice([2, 5, 50]), count) + wander


def test_the_robust_summaries_are_the_plain_ones(x):
    medians = np.median(sliding_window_view(x, 5), axis=1)
    assert_array_equal(robust.running_median(x), np.pad(medians, 2, "edge"))
    assert robust.held_range(x) == (medians.min(), medians.max())
    low, centre, high = np.quantile(x, (0.1, 0.5, 0.9), method="nearest")
    spread = max((high - low) / 2.563, 1.1)
    for _ in range(2):
        near = np.clip(x - centre, -2.5 * spread, 2.5 * spread)
        centre, spread = centre + near.mean(), max(np.sqrt((near**2).mean() / 0.977), 1.1)
    assert_allclose(robust.centre_and_spread(x, 1.1), (centre, spread))


def test_a_quantile_of_a_long_series_is_exact_even_where_a_sample_misleads():
    x, shares = np.random.default_rng(0).normal(size=40_960), (0, 0.001, 0.5, 0.68, 1)
    for series in (x, x.round(), x + 9 * (np.arange(len(x)) % 10 == 0)):
        assert robust.quantiles(series, *shares) == np.quantile(series, shares, method="nearest").tolist()


def test_the_regression_is_least_squares_without_the_worst_readings(x, random):
    columns = random.normal(5, 2, (random.integers(1, PEERS + 1), len(x)))
    y, kept = x + columns.sum(axis=0), np.ones(len(x), np.bool_)
    table = np.column_stack([*columns, np.ones(len(x))])
    for _ in range(4):
        weights = np.linalg.lstsq(table[kept], y[kept])[0]
        centre, spread = robust.centre_and_spread(errors := y - table @ weights)
        kept = np.abs(errors - centre) <= 3.5 * spread
    assert_allclose(robust.regress(columns, y), weights[:-1], atol=1e-5)


def test_a_cycle_is_straight_lines_between_knots(x, random):
    position, folds, knots = random.uniform(0, 12, len(x)), np.arange(len(x)) % 2, random.normal(size=(2, 12))
    weights = np.column_stack([np.interp(position, np.arange(12), knot, period=12) for knot in np.eye(12)])
    assert_allclose(cycle._at(knots, position, folds), (weights * knots[folds]).sum(axis=1), atol=1e-12)
    own, following = weights[1::2], np.roll(weights[1::2], -1, axis=1)
    plain = (own * own).sum(axis=0), (own * following).sum(axis=0), x[1::2] @ own
    assert_allclose(cycle._sums(position, x, folds, 2, 12)[1], plain, atol=1e-9)


def test_each_stretch_loses_its_own_mean(random):
    sample = np.where(random.random((6, 240)) < 0.1, np.nan, random.normal(size=(6, 240))).astype(np.float32)
    sensors, rows, stretch = np.array([4, 1]), np.flatnonzero(random.random(240) < 0.7), np.arange(240) // 20
    table, known, odd = relations._within_stretches(sample, sensors, rows, stretch)
    parts = [sample[sensors][:, rows[stretch[rows] == each]] for each in range(12)]
    plain = np.hstack([part - np.nanmean(part, axis=1, keepdims=True) for part in parts])
    assert_allclose(table, np.nan_to_num(plain), atol=1e-6)
    assert_allclose(known, np.isfinite(plain).mean(axis=1))
    assert_array_equal(odd, stretch[rows] % 2 == 1)


def test_peers_are_chosen_one_by_one_while_each_helps_on_both_halves(random):
    table = random.normal(size=(200, 5)) @ random.normal(size=(5, 9)) + random.normal(size=(200, 9))
    one, other = table[:100], table[100:]

    def left(peers, train, test):
        weights = np.linalg.lstsq(train[:, peers], train[:, -1])[0]
        return ((test[:, -1] - test[:, peers] @ weights) ** 2).sum()

    chosen = []
    while len(chosen) < PEERS:
        more = min(([*chosen, peer] for peer in range(8)), key=lambda peers: left(peers, table, table))
        tests = (table, table, 0.9), (one, other, 0.95), (other, one, 0.95)
        if any(left(more, train, test) > cut * left(chosen, train, test) for train, test, cut in tests):
            break
        chosen = more
    assert relations._chosen(one.T @ one, other.T @ other).tolist() == chosen
