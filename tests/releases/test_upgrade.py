"""Upgrades in place on real Kafka: a release's agents stop within an incident, and today's go on."""

import base64
import json
import lzma
import os
import subprocess
import sys

import pytest

import shiftwatch
from shiftwatch.detectors.model.file import decode_model
from shiftwatch.detectors.times import SECOND_US, parse_time
from shiftwatch.pipeline.kafka.learning_topic import latest_learning
from shiftwatch.topics.client.connection import Connection
from tests.releases import record_deployment as learned
from tests.releases.plant import FOLDER
from tests.support.console import shifted_plant
from tests.support.deployment import Deployed
from tests.support.generated import START
from tests.support.kafka import create_topic
from tests.support.program import json_lines
from tests.support.release import RELEASES, release_environment, release_folder, release_program

# The rows up to which the release runs alone, under today's global agent, and as the ingest agent only.
OLD_ROWS, OLD_LOCAL_ROWS, OLD_INGEST_ROWS, ALL_ROWS = 150, 400, 450, 1_000
UNJUDGED_ROWS = 20
# Three sensors that are no peers of each other, and the rows of their faults.
FAULTS = {"s001": range(100, 600), "s003": range(330, 360), "s005": range(800, 900)}
SHELVED, SHELVED_FAULT = "s002", range(200, 260)


class Upgraded(Deployed):
    """Its commands and agents are a release's, until `upgrade`."""

    def __init__(self, release, *arguments):
        self.program, self.environment = release_program(release), os.environ | release_environment(release)
        super().__init__(*arguments)

    def upgrade(self):
        self.program, self.environment = Deployed.program, Deployed.environment


def row_of(alarm):
    return parse_time(alarm.time) // SECOND_US - START


def first_pages(alarms):
    """For each sensor that has led a page, the row of the first."""
    return {a.sensors[0].name: row_of(a) for a in reversed(alarms) if a.event in ("opened", "updated")}


def trail_of(deployed):
    return json_lines(deployed.run("actions", "--json").stdout)


@pytest.mark.parametrize("release", RELEASES)
def test_todays_agents_finish_the_incident_that_a_releases_agents_opened(release, bootstrap, tmp_path):
    file = FOLDER / release / "twelve.model"
    plant = shifted_plant(decode_model(file.read_bytes(), file.name), {}, ALL_ROWS)
    for name, rows in (FAULTS | {SHELVED: SHELVED_FAULT}).items():
        plant.values[rows, plant.sensors.index(name)] += 6
    flags = "--partitions=2", "--idle-after=10m", "--give-up-after=10m"
    with Upgraded(release, bootstrap, tmp_path, file, *flags) as deployed:
        topic = deployed.plant_topic()

        def watch(start, stop):
            deployed.send(topic, [(0, value) for _, value in plant.part(start, stop).messages()])
            return deployed.alarms_until(START + stop - UNJUDGED_ROWS)

        ingest = deployed.start("ingest", "--topic", topic, "--from-beginning")
        local, overall = deployed.start("local"), deployed.start("global", "--port=0")
        (opened,) = [alarm for alarm in watch(0, OLD_ROWS) if alarm.event == "opened"]
        seen = json.loads(deployed.run("acknowledge", "--by=operator", "--json").stdout)
        shelf = json.loads(deployed.run("shelve", SHELVED, "--for=9m", "--by=operator", "--json").stdout)

        # From the end of the pipeline to its start, as the manual has it.
        deployed.upgrade()
        deployed.stop(overall)
        deployed.start("global", "--port=0")
        watch(OLD_ROWS, OLD_LOCAL_ROWS)
        deployed.stop(local)
        deployed.start("local")
        watch(OLD_LOCAL_ROWS, OLD_INGEST_ROWS)
        assert opened.incident in deployed.status().global_.incidents
        deployed.stop(ingest)
        deployed.start("ingest", "--topic", topic)
        alarms = watch(OLD_INGEST_ROWS, ALL_ROWS)

        paged = first_pages(alarms)
        assert all(paged.get(name) in rows for name, rows in FAULTS.items()) and SHELVED not in paged, paged
        assert [a for a in alarms if a.event == "opened" and a.sensors[0].name == "s001"] == [opened]
        (cleared,) = [a for a in alarms if (a.incident, a.event) == (opened.incident, "cleared")]
        assert row_of(cleared) >= FAULTS["s001"].stop

        # Agents that had started afresh, and not from the release's checkpoints, would have repeated work.
        published = [json.loads(record)["id"] for record in deployed.records(deployed.topics.alarms)]
        assert len(published) == len(set(published))
        deployed.wait_for(lambda: deployed.status().counts["readings"] == plant.values.size)

        trail = trail_of(deployed)
        assert [(a["id"], a["state"]) for a in trail] == [(seen["id"], "done"), (shelf["id"], "ended")]
        assert trail[0]["incident"] == opened.incident


@pytest.fixture
def restored(bootstrap, monkeypatch):
    """Puts the recorded topics on the broker, has `Deployed` take their name, and gives the plant's topic."""
    topics = json_lines(lzma.decompress((FOLDER / "ffa8094" / "learned.jsonl.xz").read_bytes()).decode())
    names, connection = {topic["topic"] for topic in topics}, Connection(bootstrap)
    producer, admin = connection.producer({}), connection.admin()
    for topic in topics:
        create_topic(connection, topic["topic"], len(topic["partitions"]))
        for partition, records in enumerate(topic["partitions"]):
            for _, *texts, _ in records:
                key, value = (text and base64.b64decode(text) for text in texts)
                producer.produce(topic["topic"], value, key, partition)
    assert producer.flush(60) == 0
    (plant_topic,) = [name for name in names if name.startswith("plant-")]
    monkeypatch.setattr("tests.support.deployment.unique_name", lambda: plant_topic.removeprefix("plant-"))
    yield plant_topic
    for deletion in admin.delete_topics(list(names & admin.list_topics(timeout=30).topics.keys())).values():
        deletion.result(60)


def test_a_deployment_that_learned_by_itself_goes_on_with_its_incident_and_its_shelf(
    bootstrap, tmp_path, restored
):
    stopped, new = learned.STOPPED_AT_ROW, "pump2.flow"
    faults = {
        learned.FAULTY: range(stopped - 40, stopped + 300),
        learned.SHELVED: range(stopped + 50, stopped + 100),
        new: range(stopped + 600, stopped + 700),
    }
    with Deployed(bootstrap, tmp_path, None) as deployed:
        (opened,) = [alarm for alarm in deployed.alarms() if alarm.event == "opened"]
        deployed.start("run", f"--topic={restored}", "--learn-for=30m", "--lateness=0", "--port=0")
        deployed.send(restored, learned.messages(learned.plant(faults).part(stopped, stopped + 720)))
        alarms = deployed.alarms_until(START + stopped + 700)

        paged = first_pages(alarms)
        assert paged.keys() == {learned.FAULTY, new} and paged[new] in faults[new]
        (cleared,) = [a for a in alarms if (a.incident, a.event) == (opened.incident, "cleared")]
        assert row_of(cleared) >= faults[learned.FAULTY].stop
        trail = {action["kind"]: action for action in trail_of(deployed)}
        assert (trail["acknowledge"]["incident"], trail["shelve"]["state"]) == (opened.incident, "active")
        assert deployed.status().sensors == len(learned.SENSORS)
        assert deployed.wait_for(lambda: latest_learning(deployed.deployment)).state != "failed"


@pytest.mark.parametrize("release", RELEASES)
def test_the_release_and_not_todays_code_runs_under_its_environment(release):
    code, environment = (
        "import shiftwatch; print(shiftwatch.__file__)",
        os.environ | release_environment(release),
    )
    file = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip()
    assert file.startswith(str(release_folder(release))) and file != shiftwatch.__file__


def test_a_clone_without_the_release_is_told_how_to_get_it():
    with pytest.raises(RuntimeError, match="git fetch --unshallow"):
        release_folder("0" * 7)
