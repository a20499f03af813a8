"""A deployment that learns by itself, on a real broker."""

import json
import os
import re
import signal
import time
import urllib.request
from dataclasses import replace
from functools import partial

import numpy as np
from confluent_kafka import TopicPartition

from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS, PAGES
from shiftwatch.detectors.model.dates import Dates
from shiftwatch.detectors.times import format_time
from shiftwatch.pipeline.kafka import rollout
from shiftwatch.pipeline.kafka.blobs import read_blob
from shiftwatch.pipeline.kafka.learning_topic import has_learning_topic, latest_learning
from shiftwatch.topics.records.history import CATALOGUE
from tests.support.deployment import Deployed
from tests.support.generated import START, Plant, model_of
from tests.support.seasons import Seasons

MACHINES, EACH = 300, 7  # more sensors than fit in one group
NEW = [f"new.s{n}" for n in range(EACH)]
OLD = [f"m{machine:03}.s{n}" for machine in range(MACHINES) for n in range(EACH)]


class LivePlant:
    """One message a second, with every sensor in it."""

    def __init__(self, deployed):
        self.deployed, self.topic = deployed, deployed.plant_topic()
        self.second, self.random = int(time.time()) - 900, np.random.default_rng(0)
        self.sensors, self.faults = list(OLD), {}

    def runs_for(self, seconds):
        messages = []
        for second in range(self.second, self.second + seconds):
            values = (10 + self.random.standard_normal(len(self.sensors))).round(2).tolist()
            row = dict(zip(self.sensors, values, strict=True))
            row |= {name: row[name] + size for name, size in self.faults.items()}
            messages.append((0, json.dumps({"timestamp": second * 1_000, **row}).encode()))
        self.deployed.send(self.topic, messages)
        self.second += seconds


def test_run_learns_goes_live_and_adds_a_machine_beside_an_open_incident_while_workers_die(
    bootstrap, tmp_path
):
    with Deployed(bootstrap, tmp_path, None) as deployed:
        plant, wait_for = LivePlant(deployed), deployed.wait_for

        def beat():
            return latest_learning(deployed.deployment)

        def says(words):
            return lambda: beat() and words in beat().detail

        def opened():
            return [(a.asset, a.sensors[0].name) for a in deployed.alarms() if a.event == "opened"]

        def run_until_judged(seconds):
            plant.runs_for(seconds)
            wait_for(lambda: deployed.judged(plant.second - 3))

        flags = f"--topic={plant.topic}", "--learn-for=100s", "--lateness=0"
        scores = deployed.plant_topic(suffix="-scores")
        run = deployed.start("run", *flags, "--port=0", "--partitions=2", f"--scores-topic={scores}")
        wait_for(says("there are no messages"))
        plant.runs_for(40)
        wait_for(says(f"The first model is learned at {format_time((plant.second + 60) * 10**6)}"))
        status = json.loads(deployed.run("status", "--json").stdout)
        assert (status["verdict"], status["model"]) == ("learning", None)
        with urllib.request.urlopen(
            re.search(r"Serving (\S+/)", deployed.log(run))[1] + "api/overview"
        ) as page:
            assert b"Nothing is watched yet" in page.read()

        other = deployed.start("learn", *flags, "--partitions=2", ends=True)
        wait_for(lambda: "Took" in deployed.log(other))
        plant.runs_for(160)
        leader = wait_for(lambda: (now := beat()).groups > 1 and now.worker)
        os.kill(int(leader.rpartition(":")[2]), signal.SIGKILL)  # `other`, or the one that `run` started
        wait_for(lambda: beat().young)
        assert beat().worker != leader and beat().young == len(OLD)

        run_until_judged(30)
        plant.faults["m007.s3"] = 20
        run_until_judged(20)
        assert opened() == [("m007", "m007.s3")]
        (incident,) = {alarm.incident for alarm in deployed.alarms() if alarm.event == "opened"}
        deployed.run("label", incident[:8], "real", "--note=A worn seal")
        (label,) = deployed.deployment.read_actions()
        assert (label.incident, label.label, label.note) == (incident, "real", "A worn seal")

        plant.sensors += NEW
        run_until_judged(70)
        wait_for(says("not yet learned: new.s0"))
        assert deployed.status().unknown_sensors == tuple(NEW)
        first = beat().model
        plant.runs_for(45)
        wait_for(lambda: beat().model != first)
        (switch,) = [action for action in deployed.deployment.read_actions() if action.kind == "switch"]
        assert switch.by == "learn" and "Learned 7 of 2,107 sensors" in switch.note and "trial" in switch.note

        deployed.kill(other)
        run_until_judged(20)
        wait_for(lambda: deployed.status().unknown_sensors == ())
        plant.faults["new.s2"] = -20
        run_until_judged(130)
        assert opened() == [("m007", "m007.s3"), ("new", "new.s2")]
        assert len(deployed.status().global_.incidents) == 2
        deployed.stop(run)
        told = [score for score in map(json.loads, deployed.records(scores)) if score["asset"] == "new"]
        assert max(score["statistic"] for score in told) > 10 and told[-1]["incidents"] == 1


def test_ten_weeks_on_a_topic_that_keeps_three_days_give_the_alarms_of_scan_while_agents_die(
    bootstrap, tmp_path
):
    plant = Seasons.generate(70, machines=1, tick_s=1_200, season=0)
    for saturday in range(5, 70, 7):
        plant.shift("pump0.flow", -40, saturday, saturday + 2)
    plant.shift("pump0.vibration", 1.5, 65.3, 66.5)
    expected, rounds = plant.backtest()
    rows = [int(plant.times_us.searchsorted(each.time_us)) for each in rounds]
    with Deployed(bootstrap, tmp_path, None) as deployed:
        topic, flags = deployed.plant_topic(), ("--lateness=0", "--partitions=1")
        commands = [("learn", f"--topic={topic}", *flags), ("ingest", f"--topic={topic}"), ("local",)]
        commands.append(("global", "--port=0"))
        agents, sent = [deployed.start(*commands[0])], 0

        def send_up_to(row):
            """Then wait until it is in the history. The topic loses all that is over three days old."""
            nonlocal sent
            deployed.send(topic, [(0, message) for message in plant.messages(sent, row + (row > rows[0]))])
            sent = row + (row > rows[0])
            cut = TopicPartition(topic, 0, max(sent - 3 * 72, 0))
            deployed.deployment.admin.delete_records([cut])[cut].result()
            deployed.wait_for(lambda: collected_until_us(deployed) >= plant.times_us[row])

        for number, (row, done) in enumerate(zip(rows, rounds, strict=True)):
            for stop in [*range(sent + 200, row - 4, 200), row]:
                send_up_to(stop)
            if number in (3, 7):  # the learn agent within its round, and then the one that watches
                deployed.kill(agents[victim := 0 if number == 3 else 2])
                agents[victim] = deployed.start(*commands[victim])
            deployed.wait_for(partial(has_ended, deployed, done.time_us))
            agents += [deployed.start(*command) for command in commands[len(agents) :]]
        deployed.send(topic, [(0, message) for message in plant.messages(sent, len(plant.times_us))])
        alarms = deployed.alarms_until(int(plant.times_us[-3]) // 1_200_000_000)
    assert [alarm for alarm in alarms if alarm.event in INCIDENT_EVENTS] == expected
    late = [(a.sensors[0].name, int(plant.day_of(a.time))) for a in expected if a.event in PAGES]
    assert late[0] == ("pump0.flow", 5) and [page for page in late if page[1] >= 26] == [
        ("pump0.vibration", 65)
    ]


def test_recordings_give_a_grown_first_model_at_once_and_those_that_do_not_fit_are_refused(
    bootstrap, tmp_path
):
    plant = Seasons.generate(20.2, machines=1)
    hourly = Seasons(plant.sensors, plant.times_us[::6], plant.values[::6])
    with Deployed(bootstrap, tmp_path, None) as deployed:
        deployed.send(topic := deployed.plant_topic(), [(0, m) for m in plant.messages(20 * 144, None)])
        for file, cause in (
            (
                replace(plant, sensors=list("abcd")).save(tmp_path / "a.csv"),
                "has none of the plant's sensors",
            ),
            (hourly.save(tmp_path / "b.csv"), "has a reading every 1h, and the plant's tick is 10m"),
        ):
            agent = deployed.start("learn", f"--topic={topic}", f"--history={file}", ends=True)
            assert agent.wait(120) == 2 and cause in " ".join(deployed.log(agent).split())
        files = plant.save(tmp_path / "c.csv", 0, 9), plant.save(tmp_path / "d.csv", 9, 20.1)
        deployed.start("learn", f"--topic={topic}", "--history", *files)
        model = deployed.deployment.model(deployed.wait_for(deployed.deployment.read_plan).epochs[0].model)
        assert model.dates.ticks == len(plant.times_us)


def has_ended(deployed, round_us):
    beat = latest_learning(deployed.deployment)
    return beat.timetable.looked_us >= round_us and not beat.round


def collected_until_us(deployed):
    beat, deployment = latest_learning(deployed.deployment), deployed.deployment
    if not (beat and beat.history):
        return 0
    catalogue = CATALOGUE.decode(read_blob(deployment.log, deployment.topics.learning, 1, beat.history))
    return catalogue.grid.time_of(catalogue.until)


def test_a_restart_with_an_old_model_leaves_the_new_one_and_says_that_it_is_stale(bootstrap, tmp_path):
    old, last_year = model_of(12), Dates(*((START - days * 86_400) * 10**6 for days in (365, 358)), 3_000)
    with Deployed(bootstrap, tmp_path, old) as deployed:
        for number in range(9):  # more than the plan keeps
            new = replace(model_of(9), notes=(str(number),), dates=last_year)
            outcome = rollout.deploy(deployed.deployment, new, rollout.DeploySettings())
            assert number or "lacks 3 sensors that the old one had" in outcome.warnings[0]
        topic, plant = deployed.plant_topic(), Plant.generate(ticks=30, fault_every=1)
        deployed.send(topic, [(0, message) for _, message in plant.messages()])
        flags = f"--topic={topic}", "--from-beginning", "--port=0"
        run = deployed.start("run", f"--model={deployed.model_file(old)}", *flags)
        deployed.wait_for(lambda: deployed.judged(START))
        assert deployed.deployment.read_plan().epochs[-1].model == new.id
        assert "has been replaced since" in deployed.log(run)

        def page(path):
            address = re.search(r"(http://[\d.:]+/)", deployed.log(run))[1]
            with urllib.request.urlopen(address + path) as answer:
                return answer.read().decode()

        deployed.wait_for(lambda: re.search(r"^shiftwatch_model_stale\S* 1", page("metrics"), re.MULTILINE))
        assert "getting stale" in json.loads(page("api/overview"))["learning"][0]
        assert deployed.status().learning.stale and not has_learning_topic(deployed.deployment)
        deployed.stop(run)
