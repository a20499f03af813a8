import pytest
from msgspec.structs import replace

from shiftwatch.detectors.times import SECOND_US, parse_time
from shiftwatch.pipeline.delivery.alertmanager import MAX_ALERTS, Alertmanager
from tests.support.receivers import ODD_NAME, alarm

NOW = 1_800_000_000


@pytest.fixture
def rig(rig_of):
    return rig_of(Alertmanager)


def key_of(alert):
    return alert["labels"]["incident"] + alert["labels"].get("update", "")


def firing(rig):
    """What an Alertmanager that got every request shows now, by incident and update."""
    latest = {key_of(alert): alert for body in rig.received for alert in body}
    assert all(parse_time(alert["startsAt"]) < parse_time(alert["endsAt"]) for alert in latest.values())
    return {key: alert for key, alert in latest.items() if parse_time(alert["endsAt"]) > rig.now * SECOND_US}


def test_incident_of_hours_fires_throughout_under_constant_labels(rig):
    rig.publish(alarm("opened", "a", NOW, "T1"))
    for minute in range(150):
        if minute == 30:
            rig.publish(alarm("updated", "a", rig.now, "T1", ODD_NAME))
        if minute == 90:
            rig.restart()
        assert len(rig.run(60)) >= 4
        assert firing(rig).keys() == ({"a"} if minute < 30 else {"a", "a1"})
    assert firing(rig)["a"]["annotations"]["sensors"] == 'T1, =<b>"T1"\\n\\x1b[2J{{ $x }}'
    rig.publish(alarm("cleared", "a", rig.now, "T1"))
    rig.run()
    assert firing(rig) == {}
    assert len({str(alert["labels"]) for body in rig.received for alert in body}) == 2


@pytest.mark.parametrize("restart", [False, True])
def test_each_update_is_a_new_alert_and_none_outlives_its_incident(rig, restart):
    shown = []
    for events in ["opened"], ["updated"], ["eased"], ["updated", "updated"], ["standing"], ["cleared"]:
        rig.publish(*(alarm(event, "a", rig.now - n, "T1") for n, event in enumerate(events)))
        if restart:
            rig.restart()
        rig.run(20)
        shown.append(" ".join(firing(rig)))
    assert shown == ["a", "a a1", "a a1", "a a3", "a a3", ""]


def test_more_open_incidents_than_fit_in_a_request_all_fire_and_keep_firing(rig):
    count = 2 * MAX_ALERTS + 7
    rig.publish(*(alarm("opened", str(n), NOW) for n in range(count)))
    rig.run()
    assert len(firing(rig)) == count
    rig.received.clear()  # Alertmanager has restarted
    assert max(map(len, rig.run(16))) == MAX_ALERTS and len(firing(rig)) == count


def test_end_is_repeated_for_a_slow_clock_but_not_for_ever(rig):
    rig.publish(alarm("opened", "a", NOW))
    rig.run(60)
    rig.publish(alarm("cleared", "a", rig.now))
    first, *later = rig.run(60)
    assert later and all(body == first for body in later)
    assert rig.run(1_000)[-1] == []


def test_incident_that_came_and_went_while_alertmanager_was_dead_still_pages(rig):
    rig.up = False
    rig.publish(alarm("opened", "a", NOW - 2, "T1"), alarm("cleared", "a", NOW, "T1"))
    rig.run(300)
    rig.restart()
    rig.up = True
    rig.run(35)
    assert "since cleared" in firing(rig)["a"]["annotations"]["description"]
    rig.run(10)
    assert firing(rig) == rig.queue.told == {}


def test_incident_that_was_over_days_ago_does_not_page_when_alertmanager_returns(rig):
    rig.up = False
    rig.publish(alarm("opened", "a", NOW - 2), alarm("cleared", "a", NOW))
    rig.run()
    rig.now += 3 * 86_400
    rig.up = True
    assert rig.run(20) == [[], []]


def test_incident_that_cleared_while_no_agent_ran_is_resolved(rig):
    rig.publish(alarm("opened", "a", NOW))
    rig.run(60)
    rig.publish(alarm("cleared", "a", rig.now))
    rig.restart()
    rig.run()
    assert firing(rig) == {}


def test_stalled_worker_idle_source_silent_sensor_and_gap_are_told_apart(rig):
    rig.publish(alarm("stalled", "w", 0), alarm("idle", "s", NOW + 7_200), alarm("gap", "g", NOW))
    rig.publish(alarm("silent", "q", NOW, "T1", detail="1 sensor has stopped reporting."))
    rig.run(60)
    assert {key: alert["labels"]["alertname"] for key, alert in firing(rig).items()} == {
        "w": "ShiftwatchWorkerStalled",
        "s": "ShiftwatchSourceIdle",
        "g": "ShiftwatchNotice",
        "q": "ShiftwatchSensorsSilent",
    }
    assert all(abs(parse_time(a["startsAt"]) / SECOND_US - NOW) < 99 for a in firing(rig).values())
    rig.publish(alarm("restored", "w", NOW), alarm("reporting", "r", rig.now, "T1"))
    rig.run(600)
    assert firing(rig).keys() == {"s"}


def test_silence_ends_with_its_model(rig):
    rig.publish(alarm("silent", "q", NOW, "T1"))
    rig.run(60)
    assert firing(rig).keys() == {"q"}
    rig.live = False
    rig.ingested(rig.now, model="another")
    rig.run(2)
    assert firing(rig) == {}


def test_flood_is_sent_in_bounded_requests_and_none_is_lost(rig):
    count = 2 * MAX_ALERTS + 7
    rig.publish(*(alarm(event, str(n), NOW) for n in range(count) for event in ("opened", "cleared")))
    bodies = rig.run(130)
    assert max(map(len, bodies)) <= 2 * MAX_ALERTS
    assert len({alert["labels"]["incident"] for body in bodies for alert in body}) == count
    assert firing(rig) == {}


def test_the_description_tells_of_the_likest_earlier_incident(rig):
    rig.likest = "Like 14 March, labelled real: seal replaced"
    rig.publish(alarm("opened", "a", rig.now, "T1"))
    (alert,) = rig.run()[-1]
    assert rig.likest in alert["annotations"]["description"].splitlines()


@pytest.mark.parametrize("event", ["updated", "standing"])
def test_a_rerouted_incident_fires_for_its_new_team_and_ends_for_the_old(rig, event):
    def teams():
        latest = {str(alert["labels"]): alert for body in rig.received for alert in body}.values()
        return {a["labels"]["team"] for a in latest if parse_time(a["endsAt"]) > rig.now * SECOND_US}

    rig.publish(replace(alarm("opened", "a", NOW, "T1"), labels={"team": "day"}))
    rig.run(20)
    assert teams() == {"day"}
    rig.publish(replace(alarm(event, "a", rig.now, "T1"), labels={"team": "night"}, reason="rerouted"))
    rig.run(5)
    assert teams() == {"night"}
    rig.restart()
    rig.publish(alarm("cleared", "a", rig.now, "T1"))
    rig.run(90)
    assert teams() == set()
