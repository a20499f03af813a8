"""A departure has a home: it is found across gaps, and ends only when the readings are back there."""

import numpy as np
import pytest

from shiftwatch.detectors.model.overrides import Override
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.plant.fit import fit_plant
from shiftwatch.detectors.ticks import TickBlock
from tests.support.plants import Run, noise, pump_station

each_memory = pytest.mark.parametrize("memory", [0.0, 0.9, 0.995])


@each_memory
@pytest.mark.parametrize("baseline", [300, 3_000])
@pytest.mark.parametrize("unseen", ["gap", "shelf", "maintenance"])
def test_a_fault_that_begins_unseen_pages_when_the_readings_are_back(memory, baseline, unseen):
    run = Run(noise(baseline + 400, 4, memory), baseline)
    run.live["s1"][110:] += 30
    run.values[100:130] += np.nan if unseen == "gap" else 0
    shelf = Override("a", baseline + 100, baseline + 130, ("s1",) if unseen == "shelf" else None)
    (page,) = [event for event in run.events([shelf] * (unseen != "gap")) if "s1" in event.names]
    assert 130 <= page.row <= 142 and not page.drift and page.sensors[0].change == "up"


@each_memory
def test_a_fault_that_outlasts_its_shelf_is_a_new_incident_which_its_repair_clears(memory):
    run = Run(noise(count=4, memory=memory))
    run.live["s1"][100:1_000] += 30
    events = run.events([Override("a", 3_200, 3_500, ("s1",))])
    assert [event.kind for event in events] == ["opened", "cleared", "opened", "cleared"]
    assert 500 <= events[2].row < 530 and 1_000 <= events[3].row < 1_200


def refitted(run, rows):
    baseline = Baseline(run.baseline.sensors, run.baseline.ticks[rows], run.baseline.values[rows])
    return fit_plant(baseline, run.model.grid, 1e6)


@each_memory
@pytest.mark.parametrize("every", [1, 120])
def test_an_incident_stays_open_through_other_models_until_the_repair(memory, every):
    columns = noise(1_400, 3, memory)
    spaced = {name: np.full(1_400 * every, np.nan) if name == "s1" else None for name in columns}
    spaced |= {name: noise(1_400 * every, 1, seed=9 + n)["s0"] for n, name in enumerate(("s0", "s2"))}
    spaced["s1"][::every] = columns["s1"]
    run = Run(spaced, 1_000 * every, 1e8)
    run.live["s1"][30 * every : 250 * every] += 30
    other, monitor, alarms = refitted(run, slice(300 * every, None)), Monitor(run.model), []
    for start, stop, following in (
        (0, 60, other),
        (60, 120, run.model),
        (120, 200, other),
        (200, 400, other),
    ):
        rows = slice(start * every, stop * every)
        alarms += monitor.advance(TickBlock(run.ticks[rows], run.values[rows]))[1]
        assert len(monitor.tracker.incidents) == (stop < 250)
        alarms += monitor.switch(following, int(run.ticks[rows][-1]) + 1)
    assert [alarm.event for alarm in alarms if alarm.event != "standing"] == ["opened", "cleared"]


def test_a_repair_is_seen_under_a_model_that_no_longer_tells_the_modes_apart():
    columns = pump_station(8_000)
    run = Run(columns)
    run.live["pressure"][300:700] += 0.5 * (1 - run.live["on"][300:700])
    smooth = Run(columns | {"pressure": 4 + (noise(8_000, 1, 0.9)["s0"] - 50) / 2})
    assert "state" in run.treatment("pressure") and "state" not in smooth.treatment("pressure")
    monitor = Monitor(run.model)
    monitor.advance(TickBlock(run.ticks[:700], run.values[:700]))
    (incident,) = monitor.tracker.open_ids
    monitor.switch(smooth.model, int(run.ticks[700]))
    monitor.advance(TickBlock(run.ticks[700:], smooth.values[700:]))
    assert incident not in monitor.tracker.open_ids


def test_a_model_whose_modes_come_in_another_order_takes_over_quietly():
    station = pump_station(shortest=100, longest=300)
    station["pressure"] = 3 + 2 * station["on"] + (noise(count=1, memory=0.8)["s0"] - 50) / 20
    run, other = Run(station), Run(station | {"on": 1 - station["on"]})
    monitor = Monitor(run.model)
    monitor.advance(TickBlock(run.ticks[:700], run.values[:700]))
    monitor.switch(other.model, int(run.ticks[700]))
    alarms = monitor.advance(TickBlock(run.ticks[700:], other.values[700:]))[1]
    assert "state of on" in other.treatment("pressure") and alarms == []


def test_a_model_that_takes_over_from_itself_changes_no_bit():
    run = Run(pump_station() | noise(count=3, memory=0.9))
    run.live["s1"][500:1_200] += 4
    run.live["flow"][700:] *= 0.9
    whole, monitor = Monitor(run.model).advance(TickBlock(run.ticks, run.values))[0], Monitor(run.model)
    monitor.advance(TickBlock(run.ticks[:901], run.values[:901]))
    monitor.switch(run.model, int(run.ticks[901]))
    rest = monitor.advance(TickBlock(run.ticks[901:], run.values[901:]))[0]
    assert rest.reports.tobytes() == whole.reports[whole.reports["tick"] >= run.ticks[901]].tobytes()
    assert np.array_equal(rest.terms, whole.terms[901:])


def test_each_of_300_steps_is_up_is_sized_within_its_error_and_lasts_until_its_repair():
    run, sizes = Run(noise(3_700, 1)), []
    for seed in range(300):
        run.live["s0"][:] = noise(700, 1, seed=100 + seed)["s0"] + 6 * (np.arange(700) // 100 % 6 > 0)
        summaries, alarms = Monitor(run.model).advance(TickBlock(run.ticks, run.values))
        opened, cleared = (alarm for alarm in alarms if alarm.event in ("opened", "updated", "cleared"))
        assert opened.sensors[0].change == "up" and run.row_of(cleared.time) >= 600
        sizes.append(summaries.reports[summaries.reports["tick"] < run.ticks[600]]["size"][-1])
    assert np.mean(sizes) == pytest.approx(6, abs=0.08) and np.std(sizes) < 0.12


def test_a_fault_that_shows_only_while_a_pump_runs_is_one_incident():
    run = Run(pump_station(8_000, shortest=100, longest=300))
    run.live["pressure"][500:4_000] += run.live["on"][500:4_000]
    opened, cleared = run.events()
    assert opened.names[0] == "pressure" and cleared.row > 4_000


@pytest.mark.parametrize("seed", range(6))
def test_a_repair_in_one_mode_raises_nothing_when_the_other_comes(seed):
    station = pump_station(8_000, seed, shortest=100, longest=300)
    station["pressure"] = 3 + 2 * station["on"] + (noise(8_000, 1, 0.8, seed)["s0"] - 50) / 20
    run = Run(station)
    run.live["pressure"][500:3_000] += 10
    events = run.events()
    assert run.kinds() == ["opened", "cleared"] and events[-2].row < 1_500


def test_a_fault_that_shows_only_by_day_is_one_incident():
    rows = np.arange(144 * 50)
    sun = np.maximum(np.sin(rows * 2 * np.pi / 144), 0)
    run = Run({"power": 100 * sun + noise(len(rows), 1)["s0"] - 50}, 144 * 25, 1e5, tick_s=600)
    run.live["power"][144 * 2 : 144 * 20] -= 40 * sun[: 144 * 18]
    events = run.events()
    assert run.kinds() == ["opened", "cleared"] and len(events) <= 3 and events[-1].row > 144 * 20


def test_an_incident_whose_sensor_stays_noisy_comes_to_stand():
    run = Run(noise(9_000, 3), tick_s=60)
    random = np.random.default_rng(1)
    run.live["s1"][100:] += 8 * random.standard_t(3, 5_900)
    alarms = Monitor(run.model).advance(TickBlock(run.ticks, run.values))[1]
    assert len({alarm.incident for alarm in alarms}) == 1 and alarms[-1].event == "standing"


@pytest.mark.parametrize(("then", "pages"), [(10, False), (40, True), (-10, True)])
def test_a_change_that_is_tolerated_pages_no_more_but_a_larger_or_another_one_does(then, pages):
    run = Run(noise(count=4))
    run.live["s1"][100:400] += 10
    run.live["s1"][800:1_000] += then
    events = run.events([Override("a", 3_200, sensors=("s1",), tolerated=(("up", 10.0),))])
    assert [event.kind for event in events] == ["opened", "cleared"] * (1 + pages)
    assert events[1].row <= 202


def test_what_is_tolerated_costs_nothing_where_the_limits_are_wider_already():
    run = Run(noise(count=4, memory=0.9))
    run.live["s1"][800:] += 5
    tolerated = Override("a", 3_100, sensors=("s1",), tolerated=(("up", 0.3),))
    assert run.events([tolerated]) == run.events() != []


def test_a_change_pages_again_once_it_is_no_longer_tolerated():
    run = Run(noise(count=4))
    run.live["s1"][100:] += 10
    events = run.events([Override("a", 3_200, 3_600, ("s1",), tolerated=(("up", 10.0),))])
    assert [event.kind for event in events] == ["opened", "cleared", "opened"] and 600 <= events[2].row < 680
