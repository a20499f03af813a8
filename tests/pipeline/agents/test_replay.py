"""Recordings through real Kafka, against `scan`."""

import json

import pytest

from tests.support.deployment import Deployed
from tests.support.generated import START, Plant, model_of
from tests.support.program import json_lines, shared, shiftwatch


@pytest.fixture(scope="module")
def tep_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("tep") / "tep.model"
    shiftwatch("fit", shared("data/tep/train.csv"), "-o", path)
    return path


@pytest.mark.parametrize(("partitions", "workers"), [(1, 1), (5, 2)])
def test_a_replayed_fault_prints_exactly_what_scan_prints(
    bootstrap, tmp_path, tep_model, partitions, workers
):
    recording = shared("data/tep/fault07.csv")
    scanned = shiftwatch("scan", recording, "--model", tep_model, "--json").stdout
    with Deployed(bootstrap, tmp_path, tep_model, f"--partitions={partitions}") as deployed:
        deployed.start("run", f"--workers={workers}", "--port=0")
        deployed.wait_for(lambda: len(set(deployed.owners()) - {None}) == workers and all(deployed.owners()))
        deployed.run("replay", recording)
        assert deployed.run("alarms", "--json", "--until-end").stdout == scanned
        status = json.loads(deployed.run("status", "--json").stdout)
        assert (status["verdict"], len(status["partitions"])) == ("healthy", partitions)
        assert deployed.run("status").stdout.startswith("HEALTHY: The replay has ended")
    opened = [alarm["time"] for alarm in json_lines(scanned) if alarm["event"] == "opened"]
    assert any("2026-02-01T08:00:00Z" <= time <= "2026-02-01T09:00:00Z" for time in opened)


def test_every_rule_gives_the_alarms_of_scan_across_partitions(bootstrap, tmp_path):
    """Each rule takes over from the last, so one set of agents serves them all."""
    rules = ("soft", "top", "max", "sum", "chan")
    plant, expected = Plant.generate(40, 300 * len(rules), fault_every=300), []
    with Deployed(bootstrap, tmp_path, model_of(40, rules[0]), "--partitions=3") as deployed:
        deployed.start("run", "--port=0")
        for number, rule in enumerate(rules):
            model, part = model_of(40, rule), plant.part(300 * number, 300 * (number + 1))
            deployed.run("deploy", deployed.model_file(model))
            deployed.run("replay", part.save(tmp_path / f"{rule}.csv"))
            assert "opened" in [alarm.event for alarm in part.scan(model)]
            expected += part.scan(model)
        alarms = deployed.alarms_until_end()
    assert [alarm for alarm in alarms if "took over" not in alarm.detail] == expected
    assert len(alarms) == len(expected) + len(rules) - 1


def test_a_replay_is_never_counted_twice_and_time_never_goes_back(bootstrap, tmp_path):
    plant, model = Plant.generate(), model_of(12)
    recording = plant.save(tmp_path / "plant.csv")
    with Deployed(bootstrap, tmp_path, model, "--partitions=2") as deployed:
        own = deployed.topics
        for topic in (own.readings, own.statistics, own.alarms, own.actions, own.progress, own.models):
            deployed.deployment.writer.send(topic, 0, b"somebody's stray message", b"\xff")
        deployed.deployment.writer.flush()
        deployed.start("run", "--port=0")
        slow = deployed.start("replay", recording, "--speed=5x")
        deployed.wait_for(lambda: deployed.judged(START + 3))
        deployed.kill(slow)
        assert "Sent" in deployed.run("replay", recording).stdout
        assert "already has all" in deployed.run("replay", recording).stdout
        earlier = Plant.generate(seed=2).save(tmp_path / "other.csv")
        assert "time only moves forward" in deployed.run("replay", earlier, expect=2).stderr
        assert deployed.alarms_until_end() == plant.scan(model) != []
