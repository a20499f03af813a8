"""Delivery by the real program, with a real broker and a real Alertmanager."""

import json
import os
import time

from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.cores.stages import Stages
from shiftwatch.topics.records.heartbeats import DeliveryProgress
from shiftwatch.topics.records.statistics import Notice
from tests.support.deployment import Deployed
from tests.support.generated import Plant, model_of
from tests.support.receivers import Hook, RealAlertmanager, get, served_at


def cursors(deployed):
    return [r for r in deployed.deployment.read_progress().values() if isinstance(r, DeliveryProgress)]


def all_dealt_with(deployed, receivers):
    end = len(deployed.records(deployed.topics.alarms))
    return [cursor.offset for cursor in cursors(deployed)] == [end] * receivers


def test_live_incident_fires_then_resolves_through_restarts_of_both_sides(bootstrap, tmp_path):
    model, plant = (
        model_of(12, "soft"),
        Plant.generate(ticks=700, start=int(time.time()) - 800, fault_every=9_999),
    )
    plant.values = Plant.generate(ticks=3_000, fault_every=3_000).values[:700]
    plant.values[30:80, 4] += 3
    expected = [alarm for alarm in plant.scan(model) if alarm.event in ("opened", "cleared")]
    assert [alarm.event for alarm in expected] == ["opened", "cleared"]
    with (
        Deployed(
            bootstrap,
            tmp_path,
            model,
            "--partitions=1",
            "--lateness=0s",
            "--idle-after=1h",
            "--give-up-after=1h",
        ) as deployed,
        Hook() as hook,
        Hook() as pager,
    ):
        manager, topic = RealAlertmanager(tmp_path, pager.url), deployed.plant_topic()
        flags = (
            f"--alertmanager={manager.url}",
            f"--webhook={hook.url}",
            "--console-url=https://plant.example/",
        )

        def incidents():
            own = [alert for alert in manager.firing() if "update" not in alert["labels"]]
            return [alert for alert in own if alert["labels"]["alertname"] == "ShiftwatchIncident"]

        def resolved():
            return [body["alerts"][0]["fingerprint"] for body in pager.taken if body["status"] == "resolved"]

        with manager:
            first = deployed.start("global", "--port=0", *flags)
            local = deployed.start("local")
            deployed.start("ingest", "--topic", topic, "--from-beginning")
            served_at(deployed, first)
            deployed.send(topic, [(0, message) for _, message in plant.part(0, 80).messages()])
            (alert,) = deployed.wait_for(incidents)
            deployed.wait_for(lambda: pager.taken and hook.taken and all_dealt_with(deployed, 2))
        assert alert["labels"] == {
            "alertname": "ShiftwatchIncident",
            "deployment": deployed.name,
            "incident": expected[0].incident,
            "namespace": f"{deployed.name}/{expected[0].incident}",
            "severity": "critical",
        } | {name: value for name in ("asset", "kind") if (value := getattr(expected[0], name))}
        assert "s004 up" in alert["annotations"]["summary"]
        assert alert["generatorURL"] == f"https://plant.example/#/incidents/{expected[0].incident}"
        assert pager.taken[0]["status"] == "firing"

        deployed.kill(first)
        with manager:  # it has forgotten the alert
            deployed.start("global", "--port=0", *flags)
            assert [again["fingerprint"] for again in deployed.wait_for(incidents)] == [alert["fingerprint"]]
            deployed.send(topic, [(0, message) for _, message in plant.part(80).messages()])
            deployed.wait_for(lambda: alert["fingerprint"] in resolved())
            assert incidents() == []

            deployed.run("deploy", "--idle-after=2s", "--give-up-after=3s")
            deployed.kill(local)
            notices = {"ShiftwatchWorkerStalled", "ShiftwatchSourceIdle"}
            deployed.wait_for(lambda: notices <= {a["labels"]["alertname"] for a in manager.firing()})
        deployed.wait_for(lambda: expected[1].id in hook.ids())
        assert [body["id"] for body in hook.taken if body["event"] in ("opened", "cleared")] == [
            alarm.id for alarm in expected
        ]


def test_a_notice_from_before_the_first_tick_is_dated_by_kafka(bootstrap, tmp_path):
    with Deployed(bootstrap, tmp_path, model_of(12, "soft"), "--partitions=1") as deployed:
        stages = Stages(deployed.topics, 1, deployed.deployment.writer)
        before_s = int(time.time())
        stages.report(Notice("gap", "kafka", "Kafka was out of reach."))
        stages.outbox.flush()
        after_s = time.time()
        deployed.start("global", "--port=0")
        (record,) = deployed.wait_for(lambda: deployed.records(deployed.topics.alarms))
        assert before_s <= parse_time(json.loads(record)["time"]) / 1e6 <= after_s


def test_replay_pages_nobody_until_asked_and_a_dead_receiver_holds_nothing_up(bootstrap, tmp_path):
    model, plant = (
        model_of(12, "soft"),
        Plant.generate(ticks=1_200, start=int(time.time()) - 2_000, fault_every=600),
    )
    with (
        Deployed(bootstrap, tmp_path, model, "--partitions=1") as deployed,
        Hook() as hook,
        Hook(None) as dead,
    ):
        agent = deployed.start("global", "--port=0", f"--webhook={hook.url}")
        deployed.start("local")
        served_at(deployed, agent)
        deployed.run("replay", plant.part(0, 900).save(tmp_path / "first.csv"))
        earlier = deployed.alarms_until(plant.ticks[899])
        assert earlier[-1].event == "cleared"
        deployed.wait_for(lambda: all_dealt_with(deployed, 1))
        deployed.stop(agent)
        assert hook.requests == []
        assert "--page-replays" in deployed.log(agent)

        secret = {"SHIFTWATCH_WEBHOOK": f"{hook.url} http://me:SECRET@{dead.address}/SECRET?key=SECRET"}
        agent = deployed.start(
            "global", "--port=0", "--page-replays", "--log-level=debug", env=os.environ | secret
        )
        url = served_at(deployed, agent)
        deployed.run("replay", plant.part(900).save(tmp_path / "second.csv"))
        assert deployed.alarms_until(plant.ticks[-1]) == plant.scan(model)
        later = [alarm.id for alarm in plant.scan(model)[len(earlier) :]]
        deployed.wait_for(lambda: later and hook.ids() == later)
        deployed.wait_for(lambda: "did not answer within" in deployed.log(agent))
        metrics = get(f"{url}/metrics")
        assert 'receiver="webhook-2"} 1.0' in metrics.partition("TYPE shiftwatch_delivery_failing")[2][:300]
        deployed.stop(agent)
        assert "SECRET" not in deployed.log(agent) + metrics + repr(cursors(deployed))
        assert all(json.loads(line)["stage"] == "global" for line in deployed.log(agent).splitlines())
