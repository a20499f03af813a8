"""Sensors as plants really have them: angles, events, inputs, limits, tags sent on change, local time."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.detection.trial import lagged
from shiftwatch.detectors.model.facts import SensorFacts
from shiftwatch.detectors.model.overrides import Override
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.monitoring.scores import Scorer
from shiftwatch.detectors.plant.settings import Pause
from shiftwatch.detectors.ticks import TickBlock
from tests.support.plants import Run, cycling, noise, pump_station

ROWS = 9_000


def wander(rows=ROWS, memory=0.0, seed=7):
    return noise(rows, 1, memory, seed)["s0"] - 50


@pytest.mark.parametrize(("turn", "low"), [(360, 0), (360, -180), (2 * np.pi, 0)])
@pytest.mark.parametrize("side", [1, -1])
def test_an_angle_that_wraps_round_is_found_as_soon_as_anywhere_else_and_the_right_way(turn, low, side):
    def first_event(direction):
        angle = direction + turn / 120 * wander()
        angle[5_000:] += side * turn / 18
        return Run(noise(ROWS, 2) | {"vane": (angle - low) % turn + low}).events()[0]

    wrapping, elsewhere = first_event(low), first_event(low + turn / 3)
    assert 2_000 <= wrapping.row <= elsewhere.row + 1 < 2_010
    assert wrapping.sensors[0].size == pytest.approx(side * turn / 18, rel=0.3)


def test_an_angle_that_never_wrapped_in_the_baseline_may_be_stated():
    run = Run({"vane": 350 + wander()}, sensors={"vane": SensorFacts(kind="angle")})
    run.live["vane"][1_000:] = (run.live["vane"][1_000:] + 20) % 360
    assert run.events()[0].sensors[0].size == pytest.approx(20, abs=3)


@pytest.mark.parametrize("rate", [0.01, 0.03, 0.08])
@pytest.mark.parametrize("most", [1, 100])
def test_rare_events_that_get_ten_times_as_frequent_are_one_incident(rate, most):
    rates = np.where(np.arange(ROWS) < 7_000, rate, 10 * rate)
    run = Run(noise(ROWS, 2) | {"rejects": np.minimum(np.random.default_rng(1).poisson(rates), most)}, 5_000)
    assert run.kinds() == ["opened"]
    opened = run.events()[0]
    assert "events" in run.treatment("rejects") and 2_000 <= opened.row < 2_000 + 4 / rate


def test_a_flag_that_is_seldom_up_is_found_when_it_stays_up():
    run = Run(noise(ROWS, 2) | {"flag": np.arange(ROWS) % 500 < 5}, 6_000)
    run.live["flag"][1_100:] = 1
    assert 1_100 < run.events()[0].row < 1_200


def on_change(x, deadband):
    sent, last = np.full(len(x), np.nan), np.inf
    for row, value in enumerate(x):
        if abs(value - last) > deadband:
            sent[row] = last = value
    return sent


@pytest.mark.parametrize("memory", [0.99, 0.999])
def test_a_step_of_a_tag_that_is_sent_on_change_is_found_within_a_few_ticks(memory):
    tank = 70 + wander(memory=memory) + 30 * (np.arange(ROWS) >= 8_000)
    run = Run(noise(ROWS, 2) | {"tank": on_change(tank, 0.5)}, 6_000)
    assert "sent on change" in run.treatment("tank") and 2_000 <= run.events()[0].row < 2_010


def test_a_sensor_that_is_only_slow_is_not_taken_for_one_sent_on_change():
    run = Run(noise(ROWS, 2) | {"lab": np.where(np.arange(ROWS) % 20 == 0, wander(), np.nan)})
    run.live["lab"][1_000] = 1_000
    assert "on change" not in run.treatment("lab") and run.events() == []


@pytest.mark.parametrize(("limit", "side"), [(100, 1), (0, -1)])
def test_a_value_may_rest_at_a_limit_that_it_has_touched(limit, side):
    beyond = 4 * wander(memory=0.98) - 8
    beyond[5_000:5_200] = 1
    beyond[4_900:5_000] += np.linspace(0, 1 - beyond[4_999], 100)
    beyond[5_200:5_300] += np.linspace(1 - beyond[5_200], 0, 100)
    assert Run(noise(ROWS, 2) | {"humidity": limit + side * np.minimum(beyond, 0)}).events() == []


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Chicago", "Australia/Sydney"])
def test_a_cycle_in_local_time_is_quiet_when_the_clocks_change(zone):
    start = datetime(2026, 2, 1, tzinfo=UTC)
    times = [(start + timedelta(minutes=15 * row)).astimezone(ZoneInfo(zone)) for row in range(75 * 96)]
    hours = np.array([time.hour + time.minute / 60 for time in times])
    columns = {"demand": 100 + 30 * np.sin(hours * np.pi / 12) + wander(len(hours))}
    settings = {"split": 28 * 96, "tick_s": 900, "first_tick": int(start.timestamp()) // 900}
    assert Run(columns, **settings).events() != []
    run = Run(columns, timezone=zone, **settings)
    assert "local time" in run.treatment("demand") and run.events() == []


def controlled(setpoints, lag=12):
    return {"setpoint": setpoints, "heat": lagged(setpoints, lag) + 0.1 * wander(len(setpoints), 0.5)}


@pytest.mark.parametrize("levels", [(60.0, 65.0, 70.0), np.linspace(55, 75, 41)])
@pytest.mark.parametrize("stated", [True, False])
def test_a_set_point_within_its_range_is_no_incident_unless_the_sensor_does_not_follow(levels, stated):
    random = np.random.default_rng(2)
    setpoints = random.choice(levels, 60).repeat(random.integers(200, 400, 60))[:ROWS]
    setpoints[7_000:7_500], setpoints[7_500:] = 61.3, 68.8
    facts = {"setpoint": SensorFacts(is_input=True), "heat": SensorFacts(follows=("setpoint",))}
    run = Run(controlled(setpoints), 6_000, sensors=facts if stated else {})
    assert "follows setpoint" in run.treatment("heat") and run.events() == []
    run.live["heat"][1_500:] -= 7.5 * (1 - (11 / 12) ** np.arange(1, 1_501))  # it stays where it was
    (opened,) = (event for event in run.events() if event.kind == "opened")
    assert opened.names == ["heat"] and opened.row < 1_520


@pytest.mark.parametrize("seed", range(4))
def test_watching_may_begin_while_a_sensor_is_still_on_its_way_to_its_set_point(seed):
    target = np.random.default_rng(seed).uniform(20, 80, 40).repeat(200)
    heat = lagged(target, 40) + noise(8_000, 1)["s0"] / 10
    facts = {"heat": SensorFacts(follows=("target",)), "target": SensorFacts(is_input=True)}
    run = Run({"target": target, "heat": heat}, 6_010, sensors=facts)
    assert run.events() == []
    run.live["heat"][1_000:] += 15
    assert [event.names[0] for event in run.events()] == ["heat"]


def test_a_set_point_that_never_moved_is_followed_one_for_one_and_warns_beyond_its_range():
    facts = {"setpoint": SensorFacts(is_input=True), "heat": SensorFacts(follows=("setpoint",))}
    run = Run(controlled(np.where(np.arange(ROWS) < 6_000, 60.0, 70.0), lag=1), sensors=facts)
    (opened,) = run.events()
    assert (opened.names, opened.drift) == (["setpoint"], True)


def test_an_input_explains_a_sensor_also_when_the_relation_is_not_linear():
    outside = 15 + 8 * wander(20_000, 0.99)
    power = 50 + 0.2 * (outside - 15) ** 2 + wander(20_000, seed=8)
    run = Run({"outside": outside, "power": power}, 15_000, sensors={"outside": SensorFacts(is_input=True)})
    assert run.events() == []
    run.live["power"][2_000:] += 6  # a third of its own spread
    assert 2_000 <= run.events()[0].row < 2_030


@pytest.mark.parametrize(
    ("facts", "quiet", "found"),
    [
        (SensorFacts(), 0.03, 0.3),
        (SensorFacts(least_change=0.5), 0.4, 1.5),
        (SensorFacts(least_share=0.02), 1.5, 6),
    ],
)
def test_a_change_too_small_to_matter_is_no_fault(facts, quiet, found):
    run = Run({"heat": 100 + 0.001 * wander()}, sensors={"heat": facts})
    run.live["heat"][1_000:] += quiet
    assert run.events() == []
    run.live["heat"][3_000:] += found
    assert 3_000 <= run.events()[0].row < 3_010


@pytest.mark.parametrize("seed", range(3))
def test_a_skewed_and_bursty_sensor_is_quiet_and_a_huge_shift_still_pages_at_once(seed):
    x = np.exp(wander(30_000, 0.8, seed) + 0.7 * wander(30_000, 0.995, seed + 10))
    run = Run(noise(30_000, 3) | {"emission": x}, 15_000)
    assert len(run.events()) <= 2 and run.model.profile.low[-1] >= 0
    run.live["emission"][9_000:] += 2 * np.ptp(x[:15_000])
    assert any(9_000 <= event.row < 9_006 for event in run.events())


def test_a_plant_that_wanders_gets_one_warning_and_is_still_watched():
    rows, drifts = np.arange(60_000), np.random.default_rng(3).uniform(1, 2, 8)
    season = np.sin(rows / 900) + np.maximum(rows - 5_000, 0) / 1_500
    run = Run(
        {f"hall.{n}": x + d * season for (n, x), d in zip(noise(60_000, 8).items(), drifts, strict=True)},
        5_000,
    )
    run.live["hall.s3"][50_000:] += 15
    opened = [(event.drift, event.names[0], event.row) for event in run.events() if event.kind == "opened"]
    assert [drift for drift, *_ in opened] == [True, False] and opened[1][1:] <= ("hall.s3", 50_005)
    assert sum(event.drift for event in run.events()) < 8  # fewer than its sensors


@pytest.mark.parametrize("memory", [0.0, 0.9, 0.995])
def test_slow_wear_is_found(memory):
    run = Run(noise(40_000, 3, memory), 10_000)
    run.live["s1"] += np.arange(30_000) / 1_000
    assert run.events()[0].names[0] == "s1" and run.events()[0].row < 15_000


def test_slow_wear_is_found_behind_a_change_that_stands():
    run = Run(noise(40_000, 3))
    run.live["s1"][100:] += 5
    run.live["s1"][10_000:] += np.arange(27_000) / 1_000
    step, wear, *doublings = ((event.kind, event.drift) for event in run.events())
    assert (step, wear) == (("opened", False), ("opened", True)) and set(doublings) == {("updated", True)}


@pytest.mark.parametrize("plant", range(4, 10))
def test_of_steps_planted_on_correlated_sensors_nine_in_ten_lead_with_the_right_one(plant):
    random, common = (
        np.random.default_rng(plant),
        np.column_stack([wander(40_000, 0.95, seed) for seed in (1, 2)]),
    )
    mixed = common @ random.normal(size=(2, 8))
    own = noise(40_000, 8, 0.5)
    run = Run({name: mixed[:, k] * 5 + own[name] for k, name in enumerate(own)}, 10_000)
    planted = [(start, f"s{random.integers(8)}") for start in range(100, 29_900, 500)]
    for start, name in planted:
        run.live[name][start : start + 60] += random.choice([-1, 1]) * random.choice([8, 20, 100])
    pages = [event for event in run.events() if event.kind != "cleared"]
    leads = [
        next((page.names[0] for page in pages if 0 <= page.row - start < 60), None) for start, _ in planted
    ]
    assert np.mean([lead == name for lead, (_, name) in zip(leads, planted, strict=True)]) >= 0.9


def test_a_sensor_that_is_only_low_for_its_peers_says_so():
    common = 10 * wander(memory=0.95)
    run = Run({name: common + column for name, column in noise(ROWS, 4).items()})
    run.live["s2"][500:] -= 8
    run.live["s0"][3_000:] -= 200
    first, *_, last = (
        event.sensors[0] for event in run.events() if event.kind != "cleared" and event.row < 3_010
    )
    assert (first.name, first.change, first.against_peers) == ("s2", "down", True)
    assert (last.name, last.against_peers) == ("s0", False)


@pytest.mark.parametrize("lost_by", ["shelf", "silence"])
def test_without_its_switch_a_sensor_counts_as_unwatched_and_a_huge_change_still_pages(lost_by):
    run, shelf = Run(pump_station()), [Override("a", 3_200, sensors=("on",))] * (lost_by == "shelf")
    run.live["on"][200:] += 0 if shelf else np.nan
    run.live["flow"][1_500:] += 500
    monitor = Monitor(run.model)
    monitor.advance(TickBlock(run.ticks[:1_000], run.values[:1_000]), shelf)
    assert monitor.watch.unwatched == (2 if shelf else 3)
    assert [(event.row < 1_510, event.names[0]) for event in run.events(shelf)][:1] == [(True, "flow")]


@pytest.mark.parametrize("lost_by", ["shelf", "silence"])
def test_a_machine_whose_off_signal_is_lost_while_it_is_off_is_watched_again(lost_by):
    on = cycling(5_000, 300, 600)
    on[3_100:3_300], on[3_300:] = 0, 1
    run = Run(
        {"on": on, "load": on * noise()["s0"], "air": noise()["s1"]}, pauses=(Pause.parse("on=0", ("load",)),)
    )
    run.live["on"][290:] += 0 if lost_by == "shelf" else np.nan
    run.live["load"][1_000:] += 10
    events = run.events([Override("a", 3_290, sensors=("on",))] * (lost_by == "shelf"))
    assert any(1_000 <= event.row < 1_010 and event.names[0] == "load" for event in events)


def test_scores_show_the_expected_value_and_a_band_that_the_fault_leaves():
    common = 10 * wander(memory=0.95)
    run = Run({name: common + column for name, column in noise(ROWS, 4).items()})
    run.live["s2"][500:] -= 10
    scorer = Scorer(run.model, range(2, 3))
    scores = scorer.advance(TickBlock(run.ticks, run.values.take(scorer.inputs, axis=1)))
    inside = ((scores.low < scores.value) & (scores.value < scores.high))[:, 0]
    assert inside[:500].mean() > 0.98 and inside[500:].mean() < 0.05
    assert np.nanstd((scores.value - scores.expected)[:500]) < 1.5


def test_fit_says_the_smallest_shift_and_how_soon_and_keeps_its_word():
    run = Run(noise(30_000, 3, 0.8), 10_000)
    shift, ticks = run.model.profile.smallest_shift[1], run.model.profile.found_in_ticks[1]
    starts = range(0, 20_000, 2_000)
    for start in starts:
        run.live["s1"][start : start + 1_000] += shift if start % 4_000 else -shift
    opened = [event.row for event in run.events() if event.kind == "opened"]
    assert shift < 3 and ticks / 2 < np.mean(np.subtract(opened, starts)) < 2 * ticks
    assert "0 false pages" in run.model.notes[-1] and "0.0% of the time" in run.model.notes[-1]
