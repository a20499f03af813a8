from zoneinfo import ZoneInfo

import pytest

from shiftwatch.detectors.incidents.alarms import Alarm, Suspect
from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.pipeline.history.load import load_of
from tests.support.generated import model_of


def test_only_pages_count_on_the_readers_days_and_only_those_of_the_last_thirty():
    history = History()
    for incident, event, time, sensor in (
        ("old", "opened", "2026-01-01T00:00:00Z", "a"),
        ("old", "standing", "2026-01-01T01:00:00Z", "a"),
        ("one", "opened", "2026-03-01T22:55:00Z", "b"),
        ("one", "updated", "2026-03-01T23:04:00Z", "b"),
        ("one", "cleared", "2026-03-01T23:04:30Z", "b"),
        ("two", "opened", "2026-03-02T10:00:00Z", "c"),
    ):
        ids = {"id": time, "incident": incident, "model": "m", "sensors": (Suspect(sensor, "up", 1.0),)}
        history.take([Alarm(**ids, event=event, time=time, onset=time, statistic=0, threshold=0)])
    until_us, zone = parse_time("2026-03-03T12:00:00Z"), ZoneInfo("Europe/Berlin")
    load = load_of(history.incidents.values(), model_of(12), until_us, 0, false={"two"}, zone=zone)
    assert [(day.pages, day.false) for day in load.days] == [(0, 0)] * 27 + [(1, 0), (2, 1), (0, 0)]
    assert (load.peak, load.peak_from, load.worst) == (2, "2026-03-01T22:55:00Z", [("b", 2), ("c", 1)])
    assert [incident.id for incident in load.oldest] == ["old"]
    assert load.budget == pytest.approx(86_400 / 1e6)


def test_quiet_days_before_the_first_incident_count_and_a_part_of_a_day_counts_as_a_part():
    from_us, until_us = parse_time("2026-03-01T18:00:00Z"), parse_time("2026-03-12T06:00:00Z")
    load = load_of([], model_of(12), until_us, from_us)
    assert (len(load.days), load.watched_days) == (12, 10.5)
