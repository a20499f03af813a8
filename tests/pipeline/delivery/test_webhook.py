import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shiftwatch.pipeline.delivery.queue import MAX_QUEUED
from shiftwatch.pipeline.delivery.webhook import Webhook
from tests.support.receivers import ODD_NAME, alarm

DAY = 86_400
NOW = 1_800_000_000


@pytest.fixture
def rig(rig_of):
    return rig_of(Webhook)


def events(bodies):
    return [(body["event"], body["incident"]) for body in bodies]


def incident(name, second):
    return alarm("opened", name, second, "T1"), alarm("cleared", name, second + 1, "T1")


def test_body_is_the_alarm_with_its_deployment_a_summary_and_a_link(rig):
    opened = alarm("opened", "a", NOW, ODD_NAME)
    rig.publish(opened)
    assert rig.run() == [
        json.loads(opened.to_json())
        | {
            "deployment": "plant",
            "summary": '1 sensor changed: =<b>"T1"\\n\\x1b[2J{{ $x }} up',
            "url": "http://console/#/incidents/a",
        }
    ]


def test_repeats_on_the_topic_are_sent_once_even_after_a_restart(rig):
    opened, cleared = incident("a", NOW - 5)
    rig.publish(opened, opened, None, cleared)
    assert events(rig.run()) == [("opened", "a"), ("cleared", "a")]
    rig.restart()
    rig.publish(opened, cleared)
    assert rig.run(30) == []
    assert rig.queue.offset == len(rig.topic)


def test_new_receiver_hears_of_what_is_open_and_of_no_history(rig_of):
    history = [each for number in range(500) for each in incident(f"old{number}", NOW - 2_000 + 2 * number)]
    rig = rig_of(Webhook, [*history, alarm("opened", "a", NOW - 9 * DAY), alarm("updated", "a", NOW - DAY)])
    assert events(rig.run(60)) == [("updated", "a")]
    rig.restart()
    assert rig.run(60) == []


def test_alarms_wait_in_the_topic_for_a_dead_receiver_and_keep_their_order(rig):
    rig.up = False
    alarms = [each for number in range(2 * MAX_QUEUED) for each in incident(str(number), NOW - 900 + number)]
    rig.publish(*alarms)
    rig.run(5)
    assert (rig.queue.offset, rig.queue.room) == (0, 0)
    rig.up = True
    assert [body["id"] for body in rig.run()] == [each.id for each in alarms]


def test_after_days_away_only_recent_alarms_open_incidents_and_awaited_ends_are_sent(rig):
    rig.publish(alarm("opened", "known", NOW))
    rig.run()
    rig.publish(alarm("cleared", "known", NOW + 10), *incident("missed", NOW + 20))
    rig.publish(alarm("stalled", "worker", NOW + 30))
    rig.now += 3 * DAY
    rig.publish(*incident("recent", rig.now - 3_600))
    rig.restart()
    assert events(rig.run(10)) == [
        ("cleared", "known"),
        ("opened", "recent"),
        ("cleared", "recent"),
        ("stalled", "worker"),
    ]
    assert rig.queue.outcomes["old"] == 3


@pytest.mark.parametrize("age", [60, 365 * DAY])
@pytest.mark.parametrize("asked", [False, True])
def test_replay_pages_only_when_asked(rig_of, age, asked):
    rig = rig_of(Webhook, page_replays=asked)
    rig.replayed(NOW - age)
    rig.publish(*incident("a", NOW - age - 9), alarm("gap", "g", 0), alarm("opened", "b", NOW - age))
    assert len(rig.run(60)) == (4 if asked else 0)


def test_alarm_that_outruns_the_heartbeat_of_its_replay_pages_nobody(rig):
    rig.live = False
    rig.publish(alarm("opened", "a", NOW - 5))
    assert rig.run(3) == []
    rig.replayed(NOW - 100)  # and it is killed before its next
    assert rig.run(60) == []
    assert rig.queue.outcomes == {"replayed": 1}


def test_live_plant_pages_after_a_replay(rig):
    rig.replayed(NOW - 100)
    rig.publish(*incident("replayed", NOW - 200), alarm("opened", "live", NOW))
    rig.live = True
    assert events(rig.run()) == [("opened", "live")]


def test_incident_found_in_old_readings_pages_once_it_proves_to_last_until_now(rig):
    rig.live = False
    rig.ingested(NOW - 5 * DAY)
    rig.publish(*incident("over", NOW - 7 * DAY), alarm("opened", "lasting", NOW - 6 * DAY))
    assert rig.run(30) == []
    rig.live = True
    assert events(rig.run(30)) == [("opened", "lasting")]


def test_worker_that_stalls_while_the_plant_has_long_stood_still_is_announced(rig):
    rig.live = False
    rig.ingested(NOW - 9 * DAY)
    rig.publish(alarm("stalled", "w", NOW - 9 * DAY))
    assert events(rig.run()) == [("stalled", "w")]


@pytest.mark.parametrize(("status", "given_up"), [(400, True), (413, True), (401, False), (503, False)])
def test_only_an_alarm_that_can_never_be_taken_is_given_up(rig, status, given_up):
    rig.up = False
    rig.publish(*incident("a", NOW - 5))
    for _ in range(3):
        rig.run()
        rig.sender.declined(status)
    rig.up = True
    assert [body["event"] for body in rig.run()] == ["opened", "cleared"][given_up:]


def test_every_alarm_arrives_in_order_whatever_crashes(rig_of):
    @given(st.lists(st.sampled_from(["publish", "repeat", "run", "flip", "save", "crash"]), max_size=60))
    def check(steps):
        rig, stored, published = rig_of(Webhook), (0, {}), []
        for step in steps:
            if step == "publish":
                count = len(published)
                published.append(alarm(("opened", "updated", "cleared")[count % 3], str(count // 3), rig.now))
                rig.publish(published[-1])
            elif step == "repeat":
                rig.publish(*published[-3:])
            elif step == "flip":
                rig.up = not rig.up
            elif step == "save":
                stored = rig.queue.offset, dict(rig.queue.told)
            elif step == "crash":
                rig.restart(*stored)
            rig.run(step in ("run", "publish"))
        rig.up = True
        rig.run(5)
        ids = [body["id"] for body in rig.received]
        assert (list(dict.fromkeys(ids)) if "crash" in steps else ids) == [each.id for each in published]

    check()


def test_a_page_tells_of_the_likest_earlier_incident_and_its_end_does_not(rig):
    rig.likest = "Like 14 March, labelled real: seal replaced"
    rig.publish(*incident("a", NOW))
    opened, cleared = (body["summary"] for body in rig.run())
    assert opened == f"1 sensor changed: T1 up. {rig.likest}" and "Like" not in cleared
