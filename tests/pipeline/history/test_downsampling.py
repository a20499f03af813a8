import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch.pipeline.history.downsampling import Downsampled, Downsampler


def drawn(times_us, values, points=100, pieces=1):
    downsampler = Downsampler(1_000, points)
    for part in np.array_split(np.arange(len(values)), pieces):
        downsampler.add(times_us[part], values[part])
    return downsampler.series()


def test_few_readings_are_drawn_as_they_are_without_the_bad_ones():
    series = drawn(np.arange(5) * 1_000, np.array([1.5, np.nan, 3.0, np.inf, -2.0]))
    assert series == Downsampled(1, [0, 2, 4], [1.5, 3.0, -2.0])


def test_no_readings_give_no_points():
    assert drawn(np.arange(2), np.full(2, np.nan)).values == []


def test_one_spike_in_a_million_readings_stays_in_sight_and_off_the_line():
    values = np.zeros(1_000_000)
    values[123_456] = 1e6
    series = drawn(np.arange(len(values)) * 1_000, values, pieces=300)
    assert 50 <= len(series.values) <= 100
    assert set(series.values) == {0.0}
    place = series.most.index(1e6)
    assert series.times_ms[place - 1] < 123_456 <= series.times_ms[place]


def test_a_long_gap_costs_no_detail():
    times_us = np.r_[0:40, 10**9 : 10**9 + 40] * 1_000
    assert drawn(times_us, np.arange(80.0)).values == list(range(80))


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.integers(1, 40_000), st.integers(1, 9))
def test_order_cuts_and_repeats_change_nothing(seed, count, pieces):
    random = np.random.default_rng(seed)
    times_us, values = np.sort(random.integers(-(10**7), 10**8, count)), random.standard_normal(count)
    shuffled = random.permutation(np.r_[0:count, 0 : count // 2])
    assert drawn(times_us[shuffled], values[shuffled], pieces=pieces) == drawn(times_us, values)


def test_rounding_keeps_a_small_wobble_on_a_large_level():
    series = Downsampled(1, [0, 1, 2], [1e9 + 0.123456789, 0.1 + 0.2, 1e308]).rounded(1.0)
    assert series.values == [1000000000.1235, 0.3, 1e308]
