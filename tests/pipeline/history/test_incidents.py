import numpy as np

from shiftwatch.pipeline.history import incidents as module
from shiftwatch.pipeline.history.incidents import History
from tests.support.console import FAULT_ROW, shifted_plant
from tests.support.generated import model_of
from tests.support.lines import Lines, lines_model, row_of


def gathered(alarms):
    history = History()
    history.take(alarms)
    return history


def test_an_incident_says_when_each_sensor_joined():
    plant = shifted_plant(model_of(12), {1: 6})
    plant.values[FAULT_ROW + 20 :, 5] -= 6
    alarms = plant.scan(model_of(12, "soft"))[:2]
    incident = gathered(alarms).open
    assert [(e.event, e.sensors) for e in incident.events] == [("opened", ("s001",)), ("updated", ("s005",))]
    assert incident.opened == alarms[0].time
    assert [(s.name, s.size) for s in incident.sensors] == [(s.name, s.size) for s in alarms[-1].sensors]


def test_a_cleared_incident_is_not_open():
    plant = shifted_plant(model_of(12), {1: 6})
    plant.values[FAULT_ROW + 50 :, 1] -= 6
    alarms = plant.scan(model_of(12))
    history = gathered(alarms)
    assert history.open is None
    assert [incident.cleared for incident in history.incidents.values()] == [alarms[-1].time]


def test_a_sensor_is_silent_until_it_reports_again():
    plant = shifted_plant(model_of(12), {})
    plant.values[50:200, 2] = plant.values[50:, 3] = np.nan
    history = gathered(plant.scan(model_of(12)))
    assert list(history.silent) == ["s003"]
    assert [notice.event for notice in history.notices] == ["silent", "reporting"]


def test_sensors_that_come_back_in_a_crowd_are_silent_no_more():
    plant = shifted_plant(model_of(40), {})
    plant.values[50:300, :12] = plant.values[60:300, 12:24] = np.nan
    history = gathered(plant.scan(model_of(40)))
    assert [len(notice.sensors) for notice in history.notices] == [12, 12, 16]
    assert history.silent == {}


def test_past_the_limit_the_oldest_incidents_are_counted_and_dropped(monkeypatch):
    monkeypatch.setattr(module, "MAX_INCIDENTS", 2)
    plant = shifted_plant(model_of(12), {}, 1_000)
    plant.values[np.arange(1_000) % 200 >= 170, 1] += 6
    alarms = plant.scan(model_of(12, "soft"))
    opened, history = [alarm.incident for alarm in alarms if alarm.event == "opened"], gathered(alarms)
    assert (list(history.incidents), history.dropped) == (opened[-2:], len(opened) - 2)
    assert history.dropped


def test_each_incident_keeps_its_own_story_and_the_most_urgent_comes_first():
    lines = Lines(lines_model("paper"), 1_200).add("line0.m1.s1", 8, 50).add("line0.m1.s2", 8, 70, 300)
    history = gathered(lines.add("line1.m0.s0", 8, 100, 200).add("line2.m3.s4", -6, 1_100).alarms())
    fresh, standing = history.open_incidents
    assert (fresh.asset, fresh.labels, fresh.severity) == ("line2.m3", {"team": "team2"}, "critical")
    assert (history.open, len(history.incidents)) == (fresh, 3)
    story = [(e.event, [s.name[-2:] for s in e.subjects]) for e in standing.events]
    assert story == [("opened", ["s1"]), ("updated", ["s2"]), ("eased", ["s2"]), ("standing", ["s1", "s2"])]
    assert (standing.standing, standing.page) == (standing.events[3].time, standing.events[1].id)
    assert row_of(standing.onset) <= 50


def test_an_open_incident_is_never_dropped(monkeypatch):
    monkeypatch.setattr(module, "MAX_INCIDENTS", 2)
    lines = Lines(lines_model("paper")).add("line0.m1.s1", 8, 50).add("line1.m0.s0", 8, 200, 250)
    history = gathered(lines.add("line2.m3.s4", 8, 500).alarms())
    assert [each.asset for each in history.incidents.values()] == ["line0.m1", "line2.m3"]
