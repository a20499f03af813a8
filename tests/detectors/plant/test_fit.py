"""What the fit promises and says."""

import numpy as np
import pytest

from benchmarks.detection import plants, public, rivals, water
from shiftwatch.detectors.errors import InputError
from tests.support.plants import Run, noise
from tests.support.program import shared


def test_a_baseline_that_is_too_short_for_the_rate_is_said_to_be_with_how_much_to_record():
    (warning,) = Run(noise(), 3_600, interval=30 * 86_400).model.warnings
    assert "too short" in warning and "Record at least 3d" in warning


def test_a_long_baseline_is_trusted():
    model = Run(noise(), 4_000, interval=1_000).model
    assert model.warnings == () and "measured" in model.notes[0]


@pytest.mark.parametrize("size", [3, 8, 100])
@pytest.mark.parametrize("rows", [slice(1_500, 1_800), slice(2_700, 3_000)])
def test_a_fault_in_the_baseline_is_pointed_out(size, rows):
    columns = noise()
    columns["s4"][rows] += size
    (warning,) = Run(columns, interval=1e4).model.warnings
    assert "seems to hold a fault" in warning and ": s4." in warning


def test_a_mild_fault_in_the_baseline_is_not_learned():
    columns = noise()
    columns["s4"][1_500:1_800] += 3
    run = Run(columns)
    run.live["s4"][500:] += 3
    assert run.kinds() == ["opened"] and run.events()[0].row < 515


def test_spikes_and_gaps_in_the_baseline_cost_little():
    columns, random = noise(), np.random.default_rng(1)
    for column in columns.values():
        column[random.random(len(column)) < 0.02] += 1_000
        column[random.random(len(column)) < 0.1] = np.nan
        column[[5, 700]] = np.inf, -1e308
    run = Run(columns, interval=1e4)
    assert run.model.warnings == ()
    run.live["s4"][1_000:] += 2
    assert 1_000 <= run.events()[0].row < 1_030


def test_a_sensor_without_readings_is_named_and_the_others_are_watched():
    run = Run(noise() | {"dead": np.full(5_000, np.nan)})
    assert run.treatment("dead").startswith("not watched") and "dead" in run.model.warnings[-1]
    run.live["dead"][:] = 1.0
    assert run.events() == []


@pytest.mark.parametrize(
    ("column", "words"), [(np.ones(20), "at least 30"), (np.full(99, np.nan), "No sensor")]
)
def test_a_baseline_with_nothing_to_learn_is_refused(column, words):
    with pytest.raises(InputError, match=words):
        Run({"only": column}, len(column))


@pytest.mark.parametrize("seed", range(40))
def test_any_short_and_odd_baseline_gives_a_model_of_finite_numbers(seed):
    random = np.random.default_rng(seed)
    rows = int(random.choice([30, 45, 200, 700]))
    columns = {"plain": random.normal(size=2 * rows)}
    for place in range(8):
        column = random.standard_cauchy(2 * rows) * 10.0 ** random.integers(-20, 20)
        shapes = (
            column,
            np.sign(column),
            np.maximum(column, 0),
            np.cumsum(abs(column)),
            np.round(column),
            columns["plain"],
        )
        column = shapes[random.integers(len(shapes))].repeat(random.choice([1, 1, 3, 25, 300]))[: 2 * rows]
        columns[f"s{place}"] = np.where(
            random.random(2 * rows) < random.choice([0, 0, 0.3, 0.9]), np.nan, column
        )
    with np.errstate(divide="raise", invalid="raise"):
        run = Run(columns, rows, tick_s=int(random.choice([1, 3_600])))
    assert np.isfinite(run.model.scheme.shapes).all() and 0 < run.model.policy.threshold < 1e4
    assert all(np.isfinite(sensor.size) for event in run.events() for sensor in event.sensors)


def test_the_papers_case_is_found_in_fifteen_ticks():
    scored, _ = plants.paper_case(0, normal=0, faults=40).run(rivals.plant)
    assert scored.found == 40 and np.mean([finding.delay_ticks + 1 for finding in scored.findings]) <= 15


def test_false_alarms_keep_to_the_budget_on_correlated_slow_heavy_tailed_and_spiky_running():
    """The budget is 30 for three plants together. One alone scatters by a factor of two."""
    results = [plants.process(seed, normal=50_000).run(rivals.plant) for seed in range(3)]
    assert 30 / 6 <= sum(false_alarms for _, false_alarms in results) <= 30
    assert all(scored.found == len(scored.findings) for scored, _ in results)


def test_on_its_own_case_the_papers_scheme_clears_each_fault_before_the_next():
    scored, _ = plants.paper_case(0, normal=1_000).run(rivals.paper)
    assert sum(bool(finding.incidents) for finding in scored.findings) >= 18


def test_a_water_network_is_quiet_and_each_of_its_faults_is_found():
    scored, false_alarms = water.water(0).run(rivals.plant)
    assert false_alarms <= 2 * 4 and scored.found == 6


@pytest.mark.parametrize(("spike_seed", "delay"), [(None, 13.5), (1, 15)])
def test_tennessee_eastman(spike_seed, delay):
    result = public.tep(shared("data/tep"), rivals.plant, spike_seed)
    assert result.false_alarms <= 1 and result.found == 18 and result.delay <= delay
    if spike_seed is None:
        assert result.most_pages <= 8
        assert "XMV_10" in result.named[4][:3] and result.named[6][0] == "XMEAS_1"
        assert all({"XMV_10", "XMEAS_9", "XMEAS_21"} & set(result.named[fault][:3]) for fault in (11, 14))


def test_skab():
    result = public.skab(shared("data/skab"), rivals.plant)
    assert result.f1 >= 0.78 and result.flagged_normal <= 0.22


def test_thirty_times_the_budget_finds_clearly_more():
    def found(interval):
        run = Run(noise(23_000, 10, 0.95), interval=interval)
        for start in range(100, 20_000, 400):
            run.live[f"s{start // 400 % 10}"][start : start + 100] += 2.5
        return len({event.row // 400 for event in run.events() if event.kind == "opened"})

    assert found(1e6 / 30) >= 1.3 * found(1e6) > 0


@pytest.mark.parametrize("memory", [0.0, 0.8, 0.98])
def test_a_step_of_the_promised_size_is_found_four_times_in_five(memory):
    run, found = Run(noise(5_600, 1, memory), 5_000), 0
    size, ticks = run.model.profile.smallest_shift[0], run.model.profile.found_in_ticks[0]
    for seed in range(100):
        run.live["s0"][:] = noise(600, 1, memory, 1 + seed)["s0"] + (-1) ** seed * size * (
            np.arange(600) >= 200
        )
        found += any(200 <= event.row <= 200 + 2 * ticks for event in run.events())
    assert found >= 80


def test_more_history_makes_no_sound_sensor_deafer_and_two_bad_days_cost_about_half():
    columns = noise(40_000, 4, 0.9)
    for start in (9_000, 21_000):
        columns["s1"][start : start + 150] += 15
    short, long = (Run(columns, rows, tick_s=600).model.profile.smallest_shift for rows in (4_000, 40_000))
    assert (long <= np.array([1.1, 2.2, 1.1, 1.1]) * short).all()


def test_frequent_spikes_on_independent_sensors_keep_to_the_budget():
    assert plants.process(0, 0, 0, 1_000, 0.02, normal=50_000).run(rivals.plant)[1] <= 10
