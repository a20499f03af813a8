"""What is found, how soon, and what is said of it."""

import numpy as np
import pytest

from tests.support.plants import Run, noise

MEMORIES = (0.0, 0.9)


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("wild", [1_000, -1e300, np.nan, np.inf])
@pytest.mark.parametrize("rows", [slice(0, 1), slice(100, 101), slice(100, 102)])
def test_a_spike_on_all_sensors_raises_no_alarm_and_leaves_no_blindness(memory, wild, rows):
    run = Run(noise(3_400, 20, memory))
    run.values[rows] += wild
    run.live["s3"][110:] += 20
    (opened,) = run.events()
    assert 110 <= opened.row <= 117 and opened.names[0] == "s3"


@pytest.mark.parametrize("memory", MEMORIES)
def test_three_wild_readings_of_one_sensor_are_still_a_spike(memory):
    run = Run(noise(memory=memory))
    for start in range(100, 2_000, 100):
        run.live["s3"][start : start + 3] += 1_000
    assert run.events() == []


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("size", [20, -20, 1_000, -1_000])
def test_a_jump_is_found_within_a_few_ticks_sized_and_cleared_soon_after_it_ends(memory, size):
    run = Run(noise(memory=memory))
    run.live["s3"][500:1_500] += size
    opened, cleared = run.events()
    assert 500 <= opened.row <= 505 and opened.onset == 500
    assert (opened.names[0], opened.sensors[0].change) == ("s3", "up" if size > 0 else "down")
    assert opened.sensors[0].size == pytest.approx(size, abs=4)
    assert cleared.kind == "cleared" and 1_500 < cleared.row <= 1_520


def test_a_fall_is_found_as_fast_as_a_rise():
    run, delays = Run(noise(13_000, 20), 5_000), {1: [], -1: []}
    starts = range(0, 8_000, 200)
    for start in starts:
        run.values[start : start + 80, :5] += 1 if start % 400 else -1
    pages = [event.row for event in run.events() if event.kind != "cleared"]
    for start in starts:
        row = next(row for row in pages if row >= start)
        delays[1 if start % 400 else -1].append(row - start)
    assert max(np.mean(delays[1]), np.mean(delays[-1])) < 20
    assert abs(np.mean(delays[1]) - np.mean(delays[-1])) < 4


@pytest.mark.parametrize(("memory", "size"), [(0.0, 1), (0.0, 20), (0.9, 5), (0.9, 20)])
def test_a_fault_that_lasts_for_days_is_one_incident_that_stays_open(memory, size):
    run = Run(noise(120_000, 3, memory))
    run.live["s1"][100:] += size
    assert run.kinds() == ["opened"]


def test_a_second_fault_updates_the_incident_with_its_sensors():
    run = Run(noise(count=40))
    run.values[100:, :20] += 10
    run.live["s30"][600:] -= 5
    opened, *updates = run.events()
    assert "s30" not in opened.names and {event.kind for event in updates} == {"updated"}
    assert 600 <= updates[-1].row <= 610 and "s30" in updates[-1].names


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("spread", [3, 30, 1_000])
def test_a_noisier_sensor_is_one_incident_that_says_so(memory, spread):
    run, found = Run(noise(memory=memory)), []
    normal = run.live["s3"][500:1_500].copy()
    for seed in range(1, 6):
        run.live["s3"][500:1_500] = normal + spread * np.random.default_rng(seed).normal(size=1_000)
        opened, cleared = run.events()
        assert opened.row >= 500 and 1_500 < cleared.row <= 1_560
        assert (cleared.names[0], cleared.sensors[0].change) == ("s3", "noisier")
        found.append(opened.row)
    assert np.mean(found) <= 550


def test_a_sensor_that_freezes_is_stuck_and_one_that_pauses_briefly_is_not():
    run = Run(noise())
    run.values[100:110] = run.values[100]
    run.live["s3"][500:900] = run.live["s3"][500]
    opened, cleared = run.events()
    assert (opened.names[0], opened.sensors[0].change, opened.onset) == ("s3", "stuck", 500)
    assert opened.row <= 525 and 900 <= cleared.row <= 915


def test_a_sensor_that_fails_to_zero_is_found_at_once():
    run = Run(noise())
    run.live["s3"][500:] = 0.0
    (opened,) = run.events()
    assert opened.row <= 505 and opened.sensors[0].size == pytest.approx(-50, abs=1)


def test_a_fault_that_comes_and_goes_does_not_chatter():
    run = Run(noise())
    rows = np.arange(100, 1_900)
    run.live["s3"][rows] += 4 * np.sin(rows / 12)
    assert run.kinds() == ["opened", "cleared"]


def test_a_sensor_that_leaves_its_peers_is_found_though_it_stays_in_its_own_range():
    common, own = noise(count=1, memory=0.95, seed=1)["s0"], noise(count=6)
    run = Run({name: 10 * common + column for name, column in own.items()})
    run.live["s3"][500:] += 5  # half of its own spread
    opened = run.events()[0]
    assert "peers" in run.treatment("s3") and 500 <= opened.row <= 510 and opened.names[0] == "s3"


def test_peers_are_found_anywhere_in_a_large_plant():
    columns = noise(300, 1_200)
    for place in range(0, 100, 10):
        columns[f"s{1_199 - place}"] = columns[f"s{place}"] + 0.2 * columns[f"s{1_199 - place}"]
    run = Run(columns, 300)
    assert sum("peers" in run.treatment(f"s{place}") for place in range(0, 100, 10)) >= 9
    assert sum("peers" in treatment for treatment in run.model.treatments) <= 25


def test_a_weekend_without_readings_raises_no_alarm():
    columns = noise(memory=0.99)
    run = Run(columns)
    run.ticks[1_000:] += 200_000
    run.values[1_000:] = np.column_stack(list(noise(2_000, memory=0.99, seed=5).values()))[1_000:]
    assert run.events() == []


def test_the_sensor_that_moved_outweighs_the_peers_that_lean_on_it():
    common, own = noise(count=1, seed=1)["s0"], noise(count=4)
    run = Run({name: common + 0.5 * column for name, column in own.items()})
    run.live["s2"][500:1_000] += 3
    first, *others = run.events()[-1].sensors
    assert first.name == "s2" and all(first.share > 2 * other.share for other in others)
