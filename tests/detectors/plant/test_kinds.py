"""Sensors that are not plain: each is quiet in normal running, is described, and is still watched."""

import numpy as np
import pytest

from tests.support.plants import Run, cycling, noise

ROWS = 9_000


def kinds_of_sensor():
    random, rows = np.random.default_rng(3), np.arange(ROWS)
    slow = noise(ROWS, 1, 0.9, 4)["s0"]
    return {
        "constant": (np.full(ROWS, 21.5), "constant", 0.5),
        "zero": (np.zeros(ROWS), "constant", 1),
        "spiky constant": (7 + (random.random(ROWS) < 0.01) * random.normal(size=ROWS), "constant", 1),
        "on/off": (cycling(ROWS), "on/off", 5),
        "mode": ((rows // 200 % 3) * 1.0, "a mode", 4),
        "coarse": (np.round(10 + 0.4 * random.normal(size=ROWS)), "quantised", 2),
        "slow and coarse": (np.round(slow / 2) * 2, "quantised", 10),
        "counter": (1e9 + np.cumsum(random.poisson(20, ROWS)), "counter", 15 * rows),
        "clock": (rows * 0.1, "counter", 0.1 * rows),
        "counter that rolls over": (np.cumsum(random.uniform(5, 6, ROWS)) % 4_096, "counter", 3 * rows),
        "held": ((50 + random.normal(size=ROWS)).repeat(30)[:ROWS], "held", 10),
        "seldom": (np.where(rows % 60 == 0, 50 + random.normal(size=ROWS), np.nan), "level", 10),
        "on change": (
            np.where(np.diff(np.round(slow, 0), prepend=0) != 0, np.round(slow, 0), np.nan),
            "",
            10,
        ),
        "huge": (1e12 + random.normal(size=ROWS), "level", 10),
        "tiny": (1e-12 * random.normal(size=ROWS), "level", 1e-11),
        "skewed": (np.exp(random.normal(size=ROWS)), "level", 30),
        "ramp": (rows / 500 + random.normal(size=ROWS), "drifts", 10),
        "walk": (np.cumsum(0.05 * random.normal(size=ROWS)) + random.normal(size=ROWS), "drifts", 20),
    }


@pytest.mark.parametrize("kind", kinds_of_sensor())
def test_a_sensor_of_each_kind_is_described_quiet_and_watched(kind):
    column, words, change = kinds_of_sensor()[kind]
    run = Run(noise(ROWS, 3) | {"it": column})
    # A ramp that goes on to five times as far as it has ever been is warned of.
    expected = [("opened", True)] * (kind == "ramp")
    assert words in run.treatment("it") and [(event.kind, event.drift) for event in run.events()] == expected
    run.live["it"][5_000:] += change if np.isscalar(change) else change[:1_000]
    opened = run.events()[len(expected)]
    assert 5_000 <= opened.row < 5_400 and opened.names[0] == "it"


def test_a_sensor_that_reports_once_an_hour_is_fitted_and_watched():
    hours = 40
    hourly = np.full(hours * 3_600, np.nan)
    hourly[::3_600] = np.random.default_rng(0).normal(size=hours)
    run = Run(noise(len(hourly), 1) | {"hourly": hourly}, 12 * 3_600, interval=1e7)
    assert run.events() == []
    run.live["hourly"][20 * 3_600 :] += 20
    assert run.events()[0].names[0] == "hourly"


def test_a_held_value_is_one_reading_however_long_it_is_held():
    run = Run(noise(ROWS, 3) | {"held": noise(ROWS, 1, seed=2)["s0"].repeat(30)[:ROWS]})
    run.live["held"][300:330] = 1_000
    assert run.events() == []


@pytest.mark.parametrize("kind", ["counter", "on/off"])
def test_a_counter_or_a_pump_that_stops_moving_is_stuck(kind):
    run = Run(noise(ROWS, 3) | {"it": kinds_of_sensor()[kind][0]})
    run.live["it"][1_000:] = run.live["it"][1_000]
    (opened,) = run.events()
    assert (opened.names[0], opened.sensors[0].change) == ("it", "stuck")


def test_a_noisy_sensor_that_also_wanders_is_soon_stuck_when_it_freezes():
    run = Run(
        noise(ROWS, 3) | {"it": noise(ROWS, 1, 0.998, 1)["s0"] + 0.5 * noise(ROWS, 1, seed=2)["s0"] - 70}
    )
    run.live["it"][1_000:] = run.live["it"][1_000]
    opened = next(event for event in run.events() if event.sensors[0].change == "stuck")
    assert opened.names[0] == "it" and opened.row < 1_020


@pytest.mark.parametrize("narrow", [np.float64, np.float32])
def test_live_values_with_fewer_decimals_than_the_baseline_raise_no_alarm(narrow):
    plain, slow = noise(ROWS, 6), noise(ROWS, 6, 0.99, 1)
    columns = {"constant": np.full(ROWS, 3.141593)}
    for place, spread in enumerate((1, 0.1, 0.01, 0.004, 0.001, 0.0001)):
        columns[f"plain{place}"] = np.round(0.2537 + spread * (plain[f"s{place}"] - 50), 6)
        columns[f"slow{place}"] = np.round(-7.1249 + spread * (slow[f"s{place}"] - 50), 6)
    columns["twin"] = np.round(0.37 * columns["plain0"], 6)
    run = Run(columns)
    run.values[:] = np.round(run.values, 2).astype(narrow)
    assert run.events() == []
    run.live["plain4"][3_000:] += 0.05
    assert run.events()[0].names[0] == "plain4"


def test_a_daily_cycle_is_learned_so_that_a_shift_within_its_swing_is_found():
    rows = np.arange(30 * 288)
    columns = noise(len(rows), 2) | {
        "demand": 20 * np.sin(rows * np.pi / 144) + noise(len(rows), 1, seed=1)["s0"]
    }
    run = Run(columns, 10 * 288, tick_s=300)
    assert "daily cycle" in run.treatment("demand") and run.events() == []
    run.live["demand"][4_000:] += 3
    assert run.kinds() == ["opened"] and run.events()[0].row < 4_015


def test_a_large_step_of_a_drifting_sensor_is_never_followed():
    rows = np.arange(40_000)
    run = Run(noise(len(rows), 2) | {"ramp": rows / 3_000 + noise(len(rows), 1, seed=1)["s0"]})
    run.live["ramp"][1_000:] += 20
    step, *later = run.events()
    assert (step.kind, step.drift) == ("opened", False)
    assert [(event.kind, event.drift) for event in later] == [("opened", True)]  # the ramp, 13 baselines on


def test_a_drift_that_runs_far_ahead_of_the_baselines_is_found():
    rows = np.arange(20_000)
    run = Run(noise(len(rows), 2) | {"ramp": rows / 3_000 + noise(len(rows), 1, seed=1)["s0"]})
    run.live["ramp"][1_000:] += np.arange(16_000) / 300
    assert run.events()[0].names[0] == "ramp"


def test_a_set_point_that_steps_to_new_values_is_a_peer_of_what_it_sets():
    random = np.random.default_rng(1)
    wanted = random.uniform(40, 60, 60).repeat(random.integers(200, 400, 60))[:ROWS]
    run = Run({"wanted": wanted, "got": wanted + 0.3 * noise(ROWS, 1, 0.5)["s0"]}, 6_000)
    run.live["got"][2_000:] += 3
    (opened,) = run.events()
    assert 2_000 <= opened.row < 2_010 and opened.names[0] == "got"


def test_slow_swings_that_keep_step_by_chance_are_no_peers():
    swings = 5 * np.sin(np.arange(15_000) * 2 * np.pi / np.random.default_rng(7).uniform(50, 2_000, (10, 1)))
    run = Run(
        {name: x + swing for (name, x), swing in zip(noise(15_000).items(), swings, strict=True)}, 6_000
    )
    assert run.events() == [] and not any("peers" in treatment for treatment in run.model.treatments)


def test_the_repair_of_a_fault_that_came_as_slowly_as_drift_leaves_no_incident_open():
    rows = np.arange(20_000)
    run = Run(noise(len(rows), 2) | {"it": np.sin(rows / 700) + noise(len(rows), 1, seed=1)["s0"]})
    assert "drifts" in run.treatment("it")
    run.live["it"][2_000:10_000] += np.arange(8_000) / 600
    last = run.events()[-1]
    assert last.kind == "cleared" and 10_000 < last.row < 11_500


@pytest.mark.parametrize("seed", range(3))
def test_a_sensor_with_bursts_of_error_codes_makes_neither_itself_nor_the_plant_deaf(seed):
    random, plant = np.random.default_rng(seed), noise(20_000, 6)
    coded = plant["s0"].copy()
    for start in random.integers(0, len(coded), 25):
        coded[start : start + random.integers(3, 6)] = -999
    plain, run = (Run(plant | {"s0": s0}, 10_000, interval=20_000) for s0 in (plant["s0"], coded))
    assert run.model.policy.threshold < 1.3 * plain.model.policy.threshold
    assert run.kinds().count("opened") <= plain.kinds().count("opened") + 1
    assert run.treatment("s1") == plain.treatment("s1")
    run.live["s0"][9_000:] += 10
    assert any(9_000 <= event.row < 9_020 and event.names[0] == "s0" for event in run.events())
