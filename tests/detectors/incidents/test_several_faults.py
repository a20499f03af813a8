"""One fault never hides another."""

from collections import Counter
from itertools import pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch.detectors.incidents import tracker
from shiftwatch.detectors.incidents.register import OpenIncidents
from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.model.overrides import Override
from shiftwatch.detectors.monitoring.monitor import Monitor, add_up, judge
from shiftwatch.detectors.monitoring.partition_detector import PartitionDetector
from shiftwatch.detectors.ticks import TickBlock
from tests.support.lines import SCHEMES, STANDING_TICKS, Lines, events_of, lines_model, row_of

PROBE, OTHER = "line0.m0.s0", "line0.m0.s1"


@pytest.fixture(params=SCHEMES, scope="module")
def scheme(request):
    return request.param


@pytest.fixture
def plant(scheme):
    return Lines(lines_model(scheme))


def of_asset(alarms, asset):
    return [alarm for alarm in alarms if alarm.asset == asset]


def test_a_machine_fails_twice_while_a_probe_is_bad_and_each_is_its_own_incident(scheme):
    plant = Lines(lines_model(scheme), 3_000).add(PROBE, 8, 50, 2_500)
    alarms = plant.add("line1.m2.s3", 10, 900, 1_200).add("line1.m2.s3", 10, 1_600, 1_900).alarms()
    assert events_of(of_asset(alarms, "line0.m0")) == ["opened", "standing", "cleared"]
    assert events_of(of_asset(alarms, "line1.m2")) == ["opened", "cleared"] * 2
    assert len({alarm.incident for alarm in alarms}) == 3 and alarms[-1].reason == "recovered"


@pytest.mark.parametrize("size", [2, 30])
def test_two_lines_that_fail_in_one_tick_are_two_incidents_with_their_own_labels(plant, size):
    alarms = plant.add("line1.m0", size, 100).add("line2.m3", -size, 100).alarms()
    opened = sorted((alarm.asset, alarm.labels["team"]) for alarm in alarms if alarm.event == "opened")
    assert opened == [("line1.m0", "team1"), ("line2.m3", "team2")]
    assert all(sensor.name.startswith(alarm.asset) for alarm in alarms for sensor in alarm.sensors)


def test_a_sensor_that_recovers_and_fails_again_eases_and_then_pages(plant):
    alarms = plant.add(PROBE, 20, 100).add(OTHER, 20, 100, 200).add(OTHER, 20, 450).alarms()
    _, eased, updated = alarms
    assert events_of(alarms) == ["opened", "eased", "updated"] and updated.reason == "relapsed"
    assert [(s.name, s.recovered) for s in eased.sensors] == [(PROBE, False), (OTHER, True)]
    assert (updated.sensors[0].name, updated.sensors[0].share, row_of(updated.onset)) == (OTHER, 1, 450)


@pytest.mark.parametrize(("then", "reason"), [(100, "further"), (-10, "reversed")])
def test_a_sensor_that_goes_much_further_or_reverses_pages_with_the_new_onset(plant, then, reason):
    opened, updated = plant.add(PROBE, 10, 100, 500).add(PROBE, then, 500).alarms()
    assert (updated.event, updated.reason, updated.incident) == ("updated", reason, opened.incident)
    assert row_of(updated.onset) == 500 and row_of(updated.time) < 510
    assert updated.sensors[0].size == pytest.approx(then, abs=3)


def test_a_fault_that_eases_shows_its_present_size_and_pages_nobody(plant):
    alarms = plant.add(PROBE, 20, 100, 300).add(PROBE, 4, 300).alarms()
    assert events_of(alarms) == ["opened", "eased", "standing"]
    assert alarms[-1].sensors[0].size == pytest.approx(4, abs=0.5) and not alarms[-1].sensors[0].recovered


def test_after_standing_the_next_change_is_a_new_incident_and_each_return_clears_its_own(scheme):
    alarms = (
        Lines(lines_model(scheme), 2_000).add(PROBE, 10, 100, 1_700).add(PROBE, 10, 1_000, 1_300).alarms()
    )
    assert events_of(alarms) == ["opened", "standing", "opened", "cleared", "cleared"]
    assert [alarms[0].incident == alarm.incident for alarm in alarms] == [True, True, False, False, True]
    assert row_of(alarms[1].time) == row_of(alarms[0].time) + STANDING_TICKS


def test_one_more_sensor_pages_when_hundreds_are_in_incidents(scheme):
    plant = Lines(lines_model(scheme, 3, 13, 10, 1_000), 400).add("line0", 9, 50).add("line1", 9, 50)
    last = plant.add("line2.m5.s5", 50, 300).pages()[-1]
    assert (last.event, last.sensors[0].name) == ("opened", "line2.m5.s5") and row_of(last.time) < 308
    wide = plant.add("line0.m5.s5", 50, 350).pages()[-1]
    assert wide.sensors[0].name == "line0.m5.s5" and 350 <= row_of(wide.time) < 358


def test_a_weak_shift_of_one_machine_is_found_as_soon_beside_an_open_incident(scheme):
    for seed in range(5):
        alone, beside = (Lines(lines_model(scheme), 500, seed).add("line1.m1", 0.7, 300) for _ in range(2))
        first, second = alone.pages()[0], of_asset(beside.add("line2.m0", 10, 50).pages(), "line1.m1")[0]
        assert (first.asset, first.time) == ("line1.m1", second.time) and row_of(first.time) < 350


def test_a_weak_shift_all_over_the_plant_is_a_wide_incident_for_each_team(plant):
    opened = [alarm for alarm in plant.add("", 0.8, 100).alarms() if alarm.event == "opened"]
    assert {"line0", "line1", "line2"} <= {alarm.asset for alarm in opened} and row_of(opened[0].time) < 115
    assert max(Counter(alarm.labels["team"] for alarm in opened).values()) <= 3


def test_a_power_cut_is_one_page_for_each_team_and_a_later_fault_is_another(scheme):
    plant = Lines(lines_model(scheme, 11, 30, 10, 300), 300)
    plant.values[50:, :3_000] -= np.random.default_rng(2).uniform(5, 50, 3_000)
    *cut, later = plant.add("line10.m3.s3", 30, 200).pages()
    assert [(page.asset, page.labels["team"]) for page in cut] == [
        (f"line{n}", f"team{n}") for n in range(10)
    ]
    assert all(len(page.sensors) == 200 and page.more_sensors > 50 for page in cut)
    assert (later.event, later.asset) == ("opened", "line10.m3")


def test_at_the_limit_of_open_incidents_a_fault_still_pages_and_says_so(plant, monkeypatch):
    monkeypatch.setattr(tracker, "MAX_OPEN_INCIDENTS", 2)
    names = [f"line1.m{machine}.s0" for machine in range(4)]
    for place, name in enumerate(names):
        plant.add(name, 20, 100 * place + 100)
    pages = plant.pages()
    assert [page.sensors[0].name for page in pages] == names
    assert [page.reason for page in pages] == [None, None, "overflow", "overflow"] and "limit" in pages[
        -1
    ].detail


@pytest.mark.parametrize(("offsets", "reason"), [(None, "shelved"), ((20.0,), "accepted")])
def test_an_operators_action_clears_an_incident_and_says_which_it_was(plant, offsets, reason):
    action = Override("a", Lines.START + 300, sensors=(PROBE,), offsets=offsets)
    _, cleared = plant.add(PROBE, 20, 100).alarms([action])
    assert (cleared.event, cleared.reason, row_of(cleared.time)) == ("cleared", reason, 300)


def test_open_incidents_carry_over_to_a_new_model_with_no_second_page(plant, scheme):
    block, monitor = plant.add(PROBE, 20, 100).add("line1.m0.s0", 20, 100, 800).block, Monitor(plant.model)
    before = monitor.advance(TickBlock(block.ticks[:300], block.values[:300]))[1]
    ended = monitor.switch(lines_model(scheme, rows=2_000), Lines.START + 300)
    after = monitor.advance(TickBlock(block.ticks[300:], block.values[300:]))[1]
    assert ended == [] and events_of(after) == ["standing", "standing", "cleared"]
    assert {alarm.incident for alarm in after} == {alarm.incident for alarm in before}


FAULTS = st.tuples(
    st.integers(0, 3),
    st.sampled_from(["", ".s0"]),
    st.sampled_from([-50, -1, 0.7, 3, 20]),
    st.integers(20, 250),
)


@settings(max_examples=40)
@given(mine=FAULTS, others=st.lists(FAULTS, min_size=1, max_size=3), seed=st.integers(0, 99))
def test_unrelated_faults_never_delay_or_remove_a_page(scheme, mine, others, seed):
    def first_page(plant):
        pages = (
            page for page in plant.pages() for s in page.sensors if s.name.startswith("line0") and s.share
        )
        return min((row_of(page.time) for page in pages if row_of(page.time) >= mine[3]), default=np.inf)

    plant = Lines(lines_model(scheme), 400, seed).add(f"line0.m{mine[0]}{mine[1]}", *mine[2:])
    alone = first_page(plant)
    for place, (machine, sensor, size, start) in enumerate(others):
        plant.add(f"line{1 + place % 2}.m{machine}{sensor}", size, start)
    assert first_page(plant) <= alone


@settings(max_examples=15)
@given(
    faults=st.lists(st.tuples(st.integers(0, 2), FAULTS), max_size=5),
    partitions=st.integers(2, 9),
    cuts=st.lists(st.integers(1, 399), max_size=5),
)
def test_partitions_that_cut_through_assets_and_restarts_change_no_alarm(scheme, faults, partitions, cuts):
    model = lines_model(scheme)
    plant = Lines(model, 400)
    for line, (machine, sensor, size, start) in faults:
        plant.add(f"line{line}.m{machine}{sensor}", size, start, start + 100)
    parts = [PartitionDetector(model, model.owned(part, partitions)) for part in range(partitions)]
    held, stored, alarms = np.zeros((partitions, 1), np.int64), msgspec.msgpack.encode(OpenIncidents()), []
    for start, stop in pairwise(sorted({0, *cuts, 400})):
        incidents = AssetTracker(model, msgspec.msgpack.decode(stored, type=OpenIncidents))
        ticks, values = plant.block.ticks[start:stop], plant.values[start:stop]
        said = [part.advance(TickBlock(ticks, values.take(part.inputs, axis=1))) for part in parts]
        alarms += judge(model, incidents, add_up(model, incidents, said, held))
        stored = msgspec.msgpack.encode(incidents.state)
    assert alarms == plant.alarms()


def test_machines_of_another_team_that_fail_just_after_a_wide_trip_page_that_team(plant):
    plant.add("line1", 30, 100)
    for machine, later in enumerate((5, 13, 21)):
        plant.add(f"line2.m{machine}", 30, 100 + later)
    pages = plant.pages()
    for line in "12":
        own = [page for page in pages if any(s.name.startswith(f"line{line}") for s in page.sensors)]
        assert 1 <= len(own) <= 4 and {page.labels["team"] for page in own} == {f"team{line}"}
