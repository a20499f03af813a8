"""Equipment that switches, machines that stop, and what operators override."""

import numpy as np
import pytest

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.overrides import Override
from shiftwatch.detectors.plant.settings import Pause
from tests.support.plants import Run, cycling, noise, pump_station


@pytest.mark.parametrize("timing", [{}, {"shortest": 2, "longest": 12}])
@pytest.mark.parametrize("sends_state", [True, False])
def test_a_pump_that_cycles_is_normal_and_one_that_is_on_with_no_flow_is_one_incident(sends_state, timing):
    station = pump_station(9_000, **timing)
    on = station["on"][3_000:] if sends_state else station.pop("on")[3_000:]
    run = Run(station)
    assert run.events() == []
    run.live["flow"][2_000:4_000] = 0.0
    opened, cleared = (event for event in run.events() if event.kind != "updated")
    assert on[2_000 : opened.row].sum() <= 8 and "flow" in opened.names[:2]
    assert cleared.row > 3_850
    waited = 100 * any(sensor.times > 1 for sensor in cleared.sensors)  # for trouble that came and went
    assert on[4_000 : cleared.row - waited].sum() <= 25


def test_a_middle_speed_that_is_mostly_passed_through_leaves_a_machine_its_modes():
    random = np.random.default_rng(0)
    wanted = np.tile([0.0, 2.0, 0.0, 2.0, 0.0, 2.0, 1.0, 2.0], 20).repeat(random.integers(40, 120, 160))[
        :9_000
    ]
    speed = wanted.copy()
    leaps = np.flatnonzero(np.abs(np.diff(wanted)) == 2) + 1
    speed[leaps] = 1.0
    scatter = random.normal(size=(2, 9_000))
    run = Run(
        {"speed": 500 + 500 * speed + 3 * scatter[0], "current": 10 + 8 * speed + 0.1 * scatter[1]}, 6_000
    )
    assert run.events() == []
    run.live["current"][1_000:] += 0.5
    opened = run.events()[0]
    assert opened.names[0] == "current" and opened.row < 1_020
    assert "levels" in run.treatment("speed") or "by the state of" in run.treatment("speed")


def test_a_pump_may_run_for_another_share_of_the_time_than_in_the_baseline():
    run = Run(pump_station())
    on = (np.arange(2_000) % 200 < 170) * 1.0
    run.live["on"][:], run.live["pressure"][:] = on, 3 + 2 * on + 0.05 * (noise(2_000)["s1"] - 50)
    run.live["flow"][:] = on * (30 + noise(2_000)["s0"])
    assert run.events() == []


def test_a_shift_far_smaller_than_the_pumps_own_step_is_found():
    run = Run(pump_station())
    assert "by the state of on" in run.treatment("pressure")
    run.live["pressure"][500:] += 0.15
    assert run.kinds() == ["opened"] and run.events()[0].row < 515


def test_a_standby_pump_that_seldom_runs_is_normal_and_hides_nothing():
    station, rows = pump_station(12_000), np.arange(12_000)
    standby = (rows % 700 < 6) * 1.0
    station["pressure"] += 1.5 * standby
    scatter = np.random.default_rng(7).normal(size=len(rows))
    run = Run(station | {"standby": standby, "standby.flow": standby * (40 + scatter)}, 6_000)
    assert run.events() == []
    run.live["pressure"][3_000:] += 0.3
    opened = run.events()[0]
    assert opened.row < 3_015 and opened.names[0] == "pressure"


def test_a_state_that_is_sent_only_when_it_changes_still_sets_the_mode():
    station = pump_station()
    station["on"] = np.where(np.diff(station["on"], prepend=-1) != 0, station["on"], np.nan)
    run = Run(station)
    assert "by the state of on" in run.treatment("flow") and run.events() == []


def test_a_sensor_that_settles_slowly_after_a_switch_is_quiet_and_watched():
    on, heat = cycling(12_000, 200, 400), np.zeros(12_000)
    for row in range(1, len(on)):
        heat[row] = heat[row - 1] + (30 * on[row] - heat[row - 1]) / 10
    run = Run({"on": on, "heat": heat + 0.2 * noise(len(on))["s0"]}, 6_000)
    assert run.events() == []
    run.live["heat"][3_000:] += 2
    assert run.kinds() == ["opened"]


def test_the_normal_band_spans_every_mode_and_no_more():
    profile = Run(pump_station()).model.profile
    assert profile.low == pytest.approx([0, 0, 2.85, 17], abs=1.2)
    assert profile.high == pytest.approx([1, 83, 5.15, 23], abs=0.5)


def machine(**settings):
    """It never stops in the baseline. Live, it stops twice, and its sensors then read anything."""
    run = Run(noise(count=3) | {"m.on": np.ones(5_000), "m.load": noise(seed=1)["s0"]}, **settings)
    for rows in (slice(200, 600), slice(900, 1_000)):
        run.live["m.on"][rows], run.live["m.load"][rows] = 0, 0
    return run


def test_a_machines_sensors_pause_while_it_is_off_and_others_do_not():
    assert machine().kinds()[0] == "opened"
    run = machine(pauses=(Pause.parse("m.on=0", ("m.*",)),))
    assert "paused" in run.treatment("m.load") and "paused" not in run.treatment("s0")
    assert run.events() == [] and any("never starts" in warning for warning in run.model.warnings)
    run.live["s0"][300:400] += 10
    run.live["m.load"][1_200:] += 10
    assert [event.names[0] for event in run.events() if event.kind == "opened"] == ["s0", "m.load"]


@pytest.mark.parametrize(
    ("pause", "words"),
    [
        (Pause.parse("m.onn=0"), 'Did you mean "m.on"'),
        (Pause.parse("m.on=0", ("x*",)), "--pauses"),
        (Pause.parse("m.on>=1"), "off throughout"),
    ],
)
def test_a_pause_that_cannot_be_meant_is_refused(pause, words):
    with pytest.raises(InputError, match=words):
        machine(pauses=(pause,))


def related():
    common = noise(count=1, memory=0.8, seed=1)["s0"]
    return Run({name: 3 * common + column for name, column in noise(count=5).items()})


@pytest.mark.parametrize("size", [5, 1_000])
def test_shelving_a_faulty_sensor_clears_the_incident_and_its_end_opens_another(size):
    run = related()
    run.live["s2"][100:] += size
    events = run.events([Override("a", run.split + 500, run.split + 1_500, ("s2",))])
    _, cleared, again = (event for event in events if event.kind != "updated")
    assert 500 <= cleared.row < 530 and 1_500 <= again.row < 1_510 and again.names[0] == "s2"


def test_maintenance_on_all_sensors_hides_whatever_they_do_meanwhile():
    run = related()
    run.values[500:900] *= 3
    assert run.events([Override("a", run.split + 500, run.split + 900)]) == []


def test_shelving_a_pumps_state_raises_no_alarm_on_what_follows_it():
    station = pump_station()
    station["on"] = np.where(np.diff(station["on"], prepend=-1) != 0, station["on"], np.nan)
    run = Run(station)
    assert run.events([Override("a", run.split + 300, sensors=("on",))]) == []


@pytest.mark.parametrize("size", [5, -1_000])
def test_accepting_the_reported_size_as_a_new_level_holds_until_it_is_undone(size):
    run = related()
    run.live["s2"][100:] += size
    reported = run.events([Override("a", run.split + 500)])[-1].sensors[0]
    assert reported.name == "s2" and reported.size == pytest.approx(size, abs=2)
    events = run.events([Override("a", run.split + 500, run.split + 1_500, ("s2",), (float(size),))])
    _, cleared, again = (event for event in events if event.kind != "updated")
    assert 500 <= cleared.row < 530 and 1_500 <= again.row < 1_510


def test_a_worn_pumps_new_flow_is_accepted_while_no_flow_stays_normal_when_it_is_off():
    run = Run(pump_station())
    run.live["flow"][100:] -= 10 * run.live["on"][100:]
    events = run.events([Override("a", run.split + 500, sensors=("flow",), offsets=(-10.0,))])
    assert [event.kind for event in events] == ["opened", "cleared"]


def test_a_counters_new_level_is_a_new_rate():
    run = Run(noise(count=2) | {"count": np.cumsum(noise(seed=1)["s0"])})
    run.live["count"][100:] += 10 * np.arange(1, 1_901)
    events = run.events([Override("a", run.split + 500, sensors=("count",), offsets=(10.0,))])
    assert [event.kind for event in events] == ["opened", "cleared"]
    assert events[0].sensors[0].size == pytest.approx(10, abs=3)


def test_reading_as_if_it_were_off_is_a_fault_while_the_machine_runs():
    on = cycling(5_000, 300, 600)
    run = Run({"on": on, "load": on * noise()["s0"]}, pauses=(Pause.parse("on=0"),))
    assert run.events() == []
    run.live["load"][1_000:] = 0
    assert run.kinds() == ["opened"]


def test_the_flow_of_a_pump_that_switches_every_few_ticks_is_not_taken_for_rounding():
    run = Run(pump_station(9_000, shortest=1, longest=4))
    assert "quantised" not in run.treatment("flow") and run.events() == []
    run.live["flow"][2_000:] *= 0.9
    opened = run.events()[0]
    assert 2_000 <= opened.row < 2_030 and opened.names[0] == "flow"


def test_a_tank_between_its_switches_may_fall_out_of_step_with_the_day():
    rows, day = np.arange(90 * 96), 96
    slip = 0.1 * (noise(len(rows), 1, memory=0.99, seed=3)["s0"] - 50) + np.maximum(rows / day - 30, 0) / 10
    level = 3 + 4 * np.abs((rows / day + slip) % 1 - 0.5) + 0.005 * (noise(len(rows), 1, seed=4)["s0"] - 50)
    run = Run(noise(len(rows), 3) | {"tank": level}, 30 * day, tick_s=900)
    assert "cycle" not in run.treatment("tank") and run.events() == []
    run.live["tank"][4_000:] += 1
    opened = run.events()[0]
    assert 4_000 <= opened.row < 4_000 + day and opened.names[0] == "tank"


def test_a_state_is_not_called_coarse():
    assert not Run(pump_station()).model.profile.too_coarse.any()
