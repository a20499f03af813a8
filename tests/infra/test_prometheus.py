import json
import re
import subprocess

import pytest

from tests.support.program import ROOT
from tests.support.programs import program

FOLDER = ROOT / "infra/prometheus"
ALERTS = set(re.findall(r"- alert: Shiftwatch(\w+)", (FOLDER / "rules.yml").read_text()))

# A live deployment in good health, a sample a minute. Each case replaces some series.
WELL = {
    'agent_info{stage="global"}': "1x60",
    'loop_age_seconds{stage="local"}': "0.1x60",
    'sources{state="live"}': "2x60",
    "incident_open{}": "0x60",
    "tick_seconds{}": "1x60",
    "last_tick_timestamp_seconds{}": "0+60x60",
    "messages_total{}": "0+6000x60",
    "readings_total{}": "0+6000x60",
    'unused_total{reason="late"}': "0+6x60",
    'delivery_failing{receiver="webhook-1"}': "0x60",
}
NO_RECEIVER = {'delivery_failing{receiver="webhook-1"}': None}
INCIDENT = {"incident_open{}": "1x60"}
STALLED = {'problems{kind="stalled"}': "1x60"}
LAGGING = {'problems{kind="lagging"}': "1x60"}
STILL = {"last_tick_timestamp_seconds{}": "0x60"}
CASES = {
    "well": ({}, set()),
    "agent tells of its own troubles": (INCIDENT | STALLED, set()),
    "no receiver": (NO_RECEIVER | INCIDENT | STALLED, {"IncidentUndelivered", "TroubleUndelivered"}),
    "no receiver for a second fault": (
        NO_RECEIVER | INCIDENT | {'alarms_total{event="opened"}': "1x42 2x17"},
        {"IncidentUndelivered", "PageUndelivered"},
    ),
    "dead receiver": (
        INCIDENT | {'delivery_failing{receiver="webhook-1"}': "1x60"},
        {"DeliveryFailing", "IncidentUndelivered"},
    ),
    "replay": (NO_RECEIVER | INCIDENT | STALLED | LAGGING | {'sources{state="live"}': "0x60"}, set()),
    "old readings": (NO_RECEIVER | INCIDENT | {"last_tick_timestamp_seconds{}": "-999999+60x60"}, set()),
    "agent gone": ({'agent_info{stage="global"}': "1x10"}, {"GlobalAgentMissing"}),
    "agent never seen": (dict.fromkeys(WELL), {"GlobalAgentMissing"}),
    "agent of one deployment gone": (
        {'agent_info{deployment="b",stage="global"}': "1x10"},
        {"GlobalAgentMissing"},
    ),
    "stuck": ({'loop_age_seconds{stage="local"}': "0+60x60"}, {"AgentStuck"}),
    "given up": ({'deliveries_total{receiver="webhook-1",outcome="old"}': "0x20 1x40"}, {"AlarmsNotSent"}),
    "ticks stopped": (STILL, {"NothingJudged"}),
    "hourly ticks unjudged": (
        {"tick_seconds{}": "3600x60", 'problems{kind="unjudged"}': "1x60"},
        {"NothingJudged"},
    ),
    "hourly ticks": (STILL | {"tick_seconds{}": "3600x60"}, set()),
    "plant at rest": (STILL | {"messages_total{}": "9x60"}, set()),
    "a round fails": ({"learning_failures{}": "1x60"}, set()),
    "no first model": ({"learning_failures{}": "1x60", "tick_seconds{}": None}, {"LearningFailing"}),
    "learning fails": ({"learning_failures{}": "3x60"}, {"LearningFailing"}),
    "lagging": (LAGGING, {"Lagging"}),
    "late": ({'unused_total{reason="late"}': "0+600x60"}, {"ReadingsLost"}),
}


def run(tool, *arguments):
    done = subprocess.run([program(tool), *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_promtool_accepts_the_configuration_and_the_rules():
    assert f"{len(ALERTS)} rules found" in run("promtool", "check", "config", FOLDER / "prometheus.yml")


@pytest.mark.parametrize(
    ("labels", "receiver"),
    [
        ("alertname=ShiftwatchIncident severity=critical", "operators"),
        ("alertname=ShiftwatchIncidentUndelivered severity=critical", "operators"),
        ("alertname=ShiftwatchWorkerStalled severity=critical", "platform"),
        ("alertname=ShiftwatchSensorsSilent severity=warning", "tickets"),
    ],
)
def test_alertmanager_routes_each_alert_to_those_who_can_act(labels, receiver):
    config = f"--config.file={FOLDER / 'alertmanager.yml'}"
    assert run("amtool", "config", "routes", "test", config, *labels.split()).strip() == receiver


def test_every_rule_has_a_case_and_is_documented():
    assert set().union(*(alerts for _, alerts in CASES.values())) == ALERTS
    assert set(re.findall(r"`Shiftwatch(\w+)`", (ROOT / "docs/alerting.md").read_text())) >= ALERTS


@pytest.mark.parametrize("case", CASES)
def test_rules_fire_when_they_should_and_only_then(case, tmp_path):
    changes, alerts = CASES[case]
    series = [
        {"series": f"shiftwatch_{name if 'deployment' in name else _of_deployment(name)}", "values": values}
        for name, values in (WELL | changes).items()
        if values
    ]
    check = {
        "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "45m",
        "exp_samples": [{"labels": f'{{alertname="Shiftwatch{name}"}}', "value": 1} for name in alerts],
    }
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [check]}
    (tmp_path / "case.yml").write_text(
        json.dumps({"rule_files": [str(FOLDER / "rules.yml")], "tests": [test]})
    )
    assert "SUCCESS" in run("promtool", "test", "rules", tmp_path / "case.yml")


def _of_deployment(name):
    return name.replace("{", '{deployment="a",')
