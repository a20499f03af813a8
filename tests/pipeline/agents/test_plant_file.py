import json
import time
from datetime import UTC, datetime, timedelta

import numpy as np

from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS
from tests.support.console import Console
from tests.support.deployment import Deployed
from tests.support.program import ROOT, json_lines, shiftwatch

PLANT = """timezone = "+05:00"
scheme = "paper"
reduce = "mean"
standing_after = "100s"

[[asset]]
name = "line1"
labels = { team = "filling" }

[[sensor]]
match = "line1.temp"
unit = "°C"
missing = [-9999]
aliases = ["T1"]
"""
NAMES = ["line1.temp", "line1.flow", "line2.temp", "line2.flow"]


def messages(values, start_s, temp="line1.temp"):
    """With the plant's local times. Each second, the probe also says that it has no reading."""
    for second, row in enumerate(values.round(3).tolist(), start_s):
        stamp = (datetime.fromtimestamp(second, UTC) + timedelta(hours=5)).replace(tzinfo=None).isoformat()
        for name, value in (*zip([temp, *NAMES[1:]], row, strict=True), (temp, -9999)):
            yield json.dumps({"sensor": name, "time": stamp, "value": value})


def test_a_deployment_reads_as_the_fit_did_and_keeps_two_incidents_apart(bootstrap, tmp_path):
    normal, later = (np.random.default_rng(rows).normal(20, 1, (rows, 4)) for rows in (1_000, 300))
    later[50:, 0] += 8
    later[250:, 3] -= 8
    start_s = int(time.time()) - 400
    live = [*messages(later[:30], start_s), *messages(later[30:], start_s + 30, "T1")]
    for name, lines in (("normal.jsonl", messages(normal, start_s - 2_000)), ("later.jsonl", live)):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
    (tmp_path / "plant.toml").write_text(PLANT)
    shiftwatch("fit", "normal.jsonl", "--plant=plant.toml", "-om", cwd=tmp_path)
    expected = json_lines(shiftwatch("scan", "later.jsonl", "-mm", "--json", cwd=tmp_path).stdout)
    story = [(alarm["event"], alarm["asset"]) for alarm in expected]
    assert story == [("opened", "line1"), ("standing", "line1"), ("opened", "line2")]
    old, _, new = (alarm["incident"] for alarm in expected)

    with Deployed(bootstrap, tmp_path, tmp_path / "m", "--partitions=2", "--lateness=0s") as deployed:
        deployed.send(topic := deployed.plant_topic(), [(0, line.encode()) for line in live])
        console = Console(deployed, deployed.start("run", "--port=0", "--topic", topic, "--from-beginning"))
        alarms = deployed.alarms_until(start_s + 290)
        assert [json.loads(alarm.to_json()) for alarm in alarms if alarm.event in INCIDENT_EVENTS] == expected
        overall = deployed.status().global_
        assert (overall.incident, overall.incidents, overall.refit) == (new, (new, old), None)
        assert f"INCIDENT {old[:8]} is open in line1." in deployed.run("status").stdout

        def listed(**query):
            return [incident["id"] for incident in console.get("incidents", **query)["items"]]

        deployed.wait_for(lambda: listed(state="open") == [new, old])
        assert listed(state="standing") == listed(asset="line1") == [old] and listed(state="cleared") == []
        assert "2 incidents are open" in console.act(400, kind="rebaseline")["error"]
        accepted = console.act(kind="rebaseline", incident=old)
        assert accepted["sensors"] == ["line1.temp"] and abs(accepted["offsets"][0] - 8) < 0.5
        shelf = json.loads(deployed.run("shelve", "--asset=line2", "--for=1h", "--json").stdout)
        assert (shelf["asset"], shelf["sensors"], shelf["incident"]) == ("line2", NAMES[2:], new)

        said = deployed.run("deploy", ROOT / "tests/shiftwatch/frozen/soft-normal.model").stderr
        assert "another timezone. Restart ingest" in said
