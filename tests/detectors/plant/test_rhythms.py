"""Faults that no single reading shows, and expected values that need no plant file."""

import numpy as np
import pytest

from tests.support.plants import Run, noise

each_seed = pytest.mark.parametrize("seed", range(2))
DAY = 144  # ticks of ten minutes


def scatter(rows, seed, memory=0.0):
    return noise(rows, 1, memory, seed)["s0"] - 50


def found(run, start, within, sensor):
    """It must be one fault to people: at most two incidents, the last of which stays open."""
    events = run.events()
    assert events and start <= events[0].row <= start + within and events[0].names[0] == sensor
    assert run.kinds().count("opened") <= 2 and events[-1].kind != "cleared"
    return events[0].sensors[0]


def switching(random, rows, on, off):
    lengths = (np.tile([on, off], rows) * random.uniform(0.8, 1.2, 2 * rows)).astype(int)
    return (np.arange(2 * rows) % 2 == 0).repeat(lengths)[:rows]


@each_seed
@pytest.mark.parametrize(("on", "off"), [(6, 9), (42, 8)], ids=["short cycles", "twice the duty"])
def test_a_compressor_that_changes_its_rhythm(seed, on, off):
    random = np.random.default_rng(seed)
    runs = np.append(switching(random, 11_000, 20, 30), switching(random, 3_000, on, off))
    run = Run({"amps": 40 * runs + 0.5 * scatter(14_000, seed)}, 10_000, 43_200, tick_s=60)
    assert found(run, 1_000, 720, "amps").change == "rhythm"


@each_seed
def test_a_daily_job_that_no_longer_comes(seed):
    rows = np.arange(45 * DAY)
    flush = (rows % DAY // 6 == 6) & (rows < 35 * DAY)
    found(
        Run({"flow": 5 + 30 * flush + scatter(len(rows), seed)}, 30 * DAY, 30 * DAY, 600),
        5 * DAY,
        300,
        "flow",
    )


@each_seed
@pytest.mark.parametrize("period", [23.3, 47, 171.5])
def test_a_step_under_a_cycle_of_any_period(seed, period):
    wave = 25 * np.sin(np.arange(12_000) * 2 * np.pi / period)
    run = Run({"heat": 80 + wave + scatter(12_000, seed)}, 9_000, 43_200, 60)
    run.live["heat"][1_000:] += 7
    assert found(run, 1_000, 20, "heat").change == "up"


@each_seed
def test_a_valve_that_begins_to_hunt(seed):
    run = Run({"valve": 40 + scatter(12_000, seed, 0.8)}, 8_000, 43_200, 60)
    run.live["valve"][1_000:] += 8 * np.sin(np.arange(3_000) * 2 * np.pi / 20)
    found(run, 1_000, 240, "valve")


@each_seed
def test_a_flow_that_no_longer_returns_to_zero(seed):
    random = np.random.default_rng(seed)
    use = switching(random, 40 * DAY, 5, 9) * random.uniform(5, 30, 40 * DAY)
    run = Run({"flow": use}, 30 * DAY, 30 * DAY, 600)
    run.live["flow"][2 * DAY :] += 1.5 + 0.1 * scatter(8 * DAY, seed)
    found(run, 2 * DAY, 2 * DAY, "flow")


@each_seed
def test_a_probe_that_goes_flat_but_for_its_last_digit(seed):
    run = Run({"ph": np.round(7 + 0.3 * scatter(40 * DAY, seed, 0.9), 2)}, 30 * DAY, 30 * DAY, 600)
    run.live["ph"][2 * DAY :] = 7.1 + 0.01 * np.random.default_rng(seed).integers(0, 2, 8 * DAY)
    assert found(run, 2 * DAY, 2 * DAY, "ph").change == "quieter"


@each_seed
def test_a_probe_that_sticks_as_it_once_did_in_the_baseline(seed):
    ph = np.round(7 + 0.3 * scatter(40 * DAY, seed, 0.9), 2)
    ph[10 * DAY : 12 * DAY], ph[32 * DAY :] = ph[10 * DAY], ph[32 * DAY]
    assert found(Run({"ph": ph}, 30 * DAY, 30 * DAY, 600), 2 * DAY, DAY, "ph").change == "stuck"


@each_seed
def test_a_wider_scatter_of_a_sensor_that_is_calm_and_rough_by_turns(seed):
    rough = np.exp(0.9 * scatter(40 * DAY, seed, 0.98)) * scatter(40 * DAY, seed + 5)
    run = Run({"flow": 30 * scatter(40 * DAY, seed + 9, 0.999) + rough}, 30 * DAY, 30 * DAY, 600)
    run.live["flow"][2 * DAY :] += 9 * (-1) ** np.arange(8 * DAY)
    assert found(run, 2 * DAY, 100, "flow").change == "noisier"


@each_seed
def test_a_tank_that_drains_three_times_as_fast(seed):
    drained = np.cumsum(np.where(np.arange(70 * DAY) < 62 * DAY, 0.2, 0.6))
    run = Run({"level": 90 - drained % 70 + 0.1 * scatter(70 * DAY, seed)}, 60 * DAY, 30 * DAY, 600)
    found(run, 2 * DAY, 2 * DAY, "level")


@each_seed
def test_a_tank_that_runs_cool_between_weekly_heatings(seed):
    rows = np.arange(70 * DAY)
    usual = 55 - 5 * (rows >= 46 * DAY)
    run = Run(
        {"tank": np.where(rows % (7 * DAY) < 18, 70, usual) + 0.4 * scatter(len(rows), seed)},
        42 * DAY,
        30 * DAY,
        600,
    )
    assert found(run, 4 * DAY, 72, "tank").change == "down"


@each_seed
def test_a_step_while_one_of_a_dozen_products_is_made(seed):
    random = np.random.default_rng(seed)
    product = np.concatenate([random.permutation(12) for _ in range(7)]).repeat(200)
    heat = random.uniform(100, 200, 12)[product] + scatter(len(product), seed)
    run = Run({"product": product, "heat": heat}, 14_400, 43_200, 60)
    run.live["heat"][1_050:1_170] += 7.5
    opened, _ = run.events()
    assert 1_050 <= opened.row <= 1_080 and opened.names[0] == "heat"


@each_seed
def test_power_that_leaves_its_curve_in_the_wind(seed):
    wind = np.abs(8 + 4 * scatter(10_000, seed, 0.98))
    power = 2_000 / (1 + np.exp(9 - wind)) + 15 * scatter(10_000, seed + 5)
    run = Run({"wind": wind, "power": power}, 8_000, 30 * DAY, 600)
    start = 200 + int(np.argmax(run.live["wind"][200:] > 10))
    run.live["power"][start:] *= 0.7
    events = run.events()
    assert start <= events[0].row <= start + 20 and "power" in events[0].names
    assert run.kinds().count("opened") <= 2


@each_seed
def test_of_sister_machines_the_one_that_stops_is_blamed(seed):
    sun = np.maximum(np.sin(np.arange(40 * DAY) * 2 * np.pi / DAY), 0) * np.exp(
        0.4 * scatter(40 * DAY, seed, 0.97)
    )
    columns = {
        f"inverter{n}.power": (90 + 5 * n) * sun + 0.5 * scatter(40 * DAY, 10 * seed + n + 1)
        for n in range(6)
    }
    run = Run(columns, 30 * DAY, 30 * DAY, 600)
    run.live["inverter2.power"][2 * DAY :] = 0.5 * scatter(8 * DAY, 99)
    assert found(run, 2 * DAY, 36, "inverter2.power").change == "down"
    assert {event.names[0] for event in run.events()} == {"inverter2.power"}


@each_seed
def test_a_sound_sister_is_not_named_first_when_most_of_hers_stop_at_once(seed):
    sun = 100 + 20 * scatter(4_000, seed, 0.97)
    run = Run({f"inverter{n}.power": sun + scatter(4_000, 10 * seed + n + 1) for n in range(4)})
    run.values[300:, :2] -= 40
    assert set(run.events()[0].names[:2]) == {"inverter0.power", "inverter1.power"}
