import time
from dataclasses import replace

import msgspec
import pytest

from shiftwatch.detectors.times import SECOND_US, format_time
from shiftwatch.pipeline.delivery.alertmanager import Alertmanager
from shiftwatch.pipeline.delivery.webhook import Webhook
from tests.support.kafka import wait_for
from tests.support.lines import Lines, events_of, lines_model
from tests.support.receivers import Hook, RealAlertmanager, alarm

# How kube-prometheus groups and inhibits.
BY_NAMESPACE = """
route: {receiver: operators, group_by: [namespace], group_wait: 0s, group_interval: 1s}
inhibit_rules:
  - {source_matchers: [severity=critical], target_matchers: [severity=warning], equal: [namespace, alertname]}
receivers:
  - name: operators
"""


def three_lines():
    """A probe of line 1 is bad throughout. Line 2 fails, gets worse and is repaired, and line 3 meanwhile."""
    model = lines_model("paper", lines=4, machines=2)
    labels = {"line2": {"team": "filling"}, "line3": {"team": "packing"}}
    model = replace(model, assets=replace(model.assets, labels=labels), units={"line2.m0.s1": "bar"})
    lines = Lines(model, 1_400).add("line1.m1.s3", 30, 10).add("line2.m0.s1", 8, 700, 1_000)
    return lines.add("line3.m1.s7", -8, 750, 1_200).add("line2.m0.s2", 8, 720, 900).alarms()


def test_faults_on_two_lines_reach_their_own_teams_and_resolve_separately(rig_of, tmp_path):
    rig, heard = rig_of(Alertmanager, page_replays=True), []
    rig.now = int(time.time()) - 1_200  # so that each end is past for Alertmanager when it comes
    with (
        Hook() as operators,
        Hook() as filling,
        Hook() as packing,
        RealAlertmanager(
            tmp_path, operators.url, "alertmanager-teams.yml", filling=filling.url, packing=packing.url
        ) as alertmanager,
    ):
        hooks = {"line1.m1": operators, "line2.m0": filling, "line3.m1": packing}
        for one in three_lines():
            hook, before = hooks[one.asset], len(hooks[one.asset].taken)
            rig.publish(msgspec.structs.replace(one, onset=format_time(rig.now * SECOND_US)))
            alertmanager.post(rig.run(45))
            if one.event in ("opened", "updated", "cleared"):
                wait_for(lambda hook=hook, before=before: len(hook.taken) > before)
            heard.append((one.asset, one.event))
        wait_for(lambda: len(filling.taken) == 4)
        (chronic,) = alertmanager.firing()
    assert {("line1.m1", "standing"), ("line2.m0", "eased")} <= set(heard)
    assert (chronic["labels"]["asset"], chronic["annotations"]["event"]) == ("line1.m1", "standing")
    assert {asset: [body["status"] for body in hook.taken] for asset, hook in hooks.items()} == {
        "line1.m1": ["firing"],
        "line2.m0": ["firing", "firing", "resolved", "resolved"],
        "line3.m1": ["firing", "resolved"],
    }
    first = filling.taken[0]
    route = {"asset": "line2.m0", "kind": "sudden", "severity": "critical", "team": "filling"}
    assert first["commonLabels"].items() >= route.items()
    assert first["commonAnnotations"]["summary"].startswith("1 sensor changed in line2.m0: line2.m0.s1 up by")
    assert first["commonAnnotations"]["summary"].endswith(" bar")


@pytest.mark.parametrize("file", ["alertmanager.yml", "alertmanager-teams.yml", None])
def test_each_page_reaches_pagerduty_under_a_key_of_its_own_and_none_is_muted(rig_of, tmp_path, file):
    rig = rig_of(Alertmanager, page_replays=True)
    rig.now = int(time.time()) - 1_200
    (tmp_path / "stock.yml").write_text(BY_NAMESPACE)

    def keys(action):
        return {body["dedup_key"] for body in pager.taken if body["event_action"] == action}

    with (
        Hook(202) as pager,
        RealAlertmanager(
            tmp_path, pager.url, file or tmp_path / "stock.yml", pagerduty=True, tickets=pager.url
        ) as alertmanager,
    ):
        pages = [("opened", "a", "critical"), ("updated", "a", "critical"), ("opened", "b", "warning")]
        for count, (event, incident, severity) in enumerate(pages, 1):
            rig.publish(msgspec.structs.replace(alarm(event, incident, rig.now, "T1"), severity=severity))
            alertmanager.post(rig.run(45))
            wait_for(lambda count=count: len(keys("trigger")) == count)
        rig.publish(alarm("cleared", "a", rig.now), alarm("cleared", "b", rig.now))
        alertmanager.post(rig.run(45))
        wait_for(lambda: keys("resolve") == keys("trigger"))
        rig.publish(alarm("idle", "source", rig.now), alarm("silent", "of another source", rig.now, "T2"))
        alertmanager.post(rig.run())
        assert [alert["status"]["state"] for alert in alertmanager.firing()] == ["active"] * 2


def test_a_new_receiver_hears_of_a_standing_incident_by_its_page(rig_of):
    opened, standing = [one for one in three_lines() if one.asset == "line1.m1"]
    assert events_of([opened, standing]) == ["opened", "standing"]
    rig = rig_of(Webhook, [opened])
    rig.publish(standing)
    assert [(body["id"], body["asset"]) for body in rig.run(5)] == [(opened.id, "line1.m1")]
