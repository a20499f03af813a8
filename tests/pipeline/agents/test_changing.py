"""A site that began with only a topic changes its settings and its size, on a real broker."""

import json
import time
from itertools import product

import numpy as np

from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS, PAGES
from shiftwatch.detectors.model.file import decode_model
from shiftwatch.pipeline.kafka.learning_topic import latest_learning
from shiftwatch.pipeline.kafka.settings import apply_if_edited
from shiftwatch.pipeline.learning.plant_files import load_plant
from tests.support.console import Console
from tests.support.deployment import Deployed
from tests.support.program import json_lines, shiftwatch

MACHINES, FIELDS = list(product((1, 2), (1, 2, 3))), ("flow", "temp", "amps")
FAULTY = "pump.flow{host=edge1,line=line2,machine=P3}"
TEAM = '[[asset]]\nname = "line2"\nlabels = {{ team = "{}" }}\n'
FOLLOWS = '[[sensor]]\nmatch = "pump.temp*line1,machine=P1}"\nfollows = ["pump.amps*line1,machine=P1}"]\n'


class Telegraf:
    def __init__(self, deployed):
        self.deployed, self.topic, self.host = deployed, deployed.plant_topic(), "edge1"
        self.second, self.random, self.lines = int(time.time()) - 3_000, np.random.default_rng(0), []

    def sends(self, seconds, fault=0):
        lines = []
        for second, (line, machine) in product(range(self.second, self.second + seconds), MACHINES):
            values = self.random.normal(10, 1, 3)
            values[0] += fault * ((line, machine) == MACHINES[-1])
            fields = ",".join(f"{field}={value:.2f}" for field, value in zip(FIELDS, values, strict=True))
            lines.append(
                f"pump,host={self.host},line=line{line},machine=P{machine} {fields} {second}000000000"
            )
        self.deployed.send(self.topic, [(0, line.encode()) for line in lines])
        self.second, self.lines = self.second + seconds, self.lines + lines

    def is_watched_for(self, seconds, fault=0):
        self.sends(seconds, fault)
        self.deployed.wait_for(lambda: self.deployed.judged(self.second - 2))


def test_a_site_changes_teams_hosts_and_partitions_within_an_open_incident(bootstrap, tmp_path):
    with Deployed(bootstrap, tmp_path, None) as deployed:
        site, file, deployment = Telegraf(deployed), tmp_path / "plant.toml", deployed.deployment
        flags = f"--topic={site.topic}", "--learn-for=900s", "--lateness=0", "--idle-after=1h", "--port=0"

        def story():
            alarms = (alarm for alarm in deployed.alarms() if alarm.event in INCIDENT_EVENTS)
            return [(alarm.event, alarm.asset, alarm.labels.get("team")) for alarm in alarms]

        def apply(text, *more, **options):
            (tmp_path / "edited.toml").write_text(text)
            return deployed.run("apply", tmp_path / "edited.toml", *more, **options)

        file.write_text(TEAM.format("day"))
        site.sends(901)
        run = deployed.start("run", *flags, "--partitions=2", f"--plant={file}")
        deployed.wait_for(lambda: (beat := latest_learning(deployment)) and beat.young)
        site.is_watched_for(30)
        site.is_watched_for(20, fault=30)
        assert story() == [("opened", "line2.P3", "day")]

        assert "has 8 partitions from" in deployed.run("deploy", "--partitions=8").stdout
        deployed.start("local")
        site.host = "edge2"
        site.is_watched_for(20, fault=30)
        deployed.wait_for(lambda: len(set(owners := deployed.owners()) - {None}) == 2 and all(owners))
        status = deployed.status()
        assert (len(status.partitions), status.unknown_sensors) == (8, ())
        assert (
            len(deployed.alarms()) == 1
            and "cannot take any away" in deployed.run("deploy", "--partitions=4", expect=2).stderr
        )

        before = deployment.read_plan()
        assert "line 3: " in apply(TEAM.format(""), expect=2).stderr
        assert "is empty" in apply("", input="", expect=2).stderr
        tried = json.loads(apply(TEAM.format("night"), "--dry-run", "--json").stdout)["last_week"]
        assert [[page["labels"]["team"] for page in tried[key]] for key in ("present", "proposed")] == [
            ["day"],
            ["night"],
        ]
        assert deployment.read_plan() == before
        said = apply(TEAM.format("night"), "--note=Handover").stdout
        assert "At once, with no refit:\n  labels: 1 asset (line2), was team=day, is team=night" in said
        site.is_watched_for(10, fault=30)

        deployment.plan = deployment.read_plan()
        assert apply_if_edited(deployment, load_plant(file), "") == []  # so a restart undoes nothing
        deployed.stop(run)
        file.write_text(TEAM.format("weekend") + FOLLOWS)
        run = deployed.start("run", *flags, "--partitions=2", f"--plant={file}")
        console = Console(deployed, run)
        site.is_watched_for(10, fault=30)
        site.is_watched_for(70)
        assert story() == [
            ("opened", "line2.P3", "day"),
            ("updated", "line2.P3", "night"),
            ("updated", "line2.P3", "weekend"),
            ("cleared", "line2.P3", "weekend"),
        ]
        assert len({alarm.incident for alarm in deployed.alarms()}) == 1
        notes = [action.note for action in deployment.read_actions()]
        assert "Grows from 2 to 8" in notes[0] and "Handover" in notes[1] and "team=weekend" in notes[2]

        told = deployment.read_plan().epochs[-1].model
        site.is_watched_for(90)
        deployed.wait_for(lambda: deployment.read_plan().epochs[-1].model != told)
        assert "Learned 1 of 18 sensors" in deployed.wait_for(lambda: deployment.read_actions()[3:])[0].note
        apply(TEAM.format("late") + FOLLOWS)
        deployed.run("deploy", "--rollback")
        site.lines, earlier = [], len(deployed.alarms())
        site.is_watched_for(100)
        site.is_watched_for(20, fault=30)
        assert story()[4:] == [("opened", "line2.P3", "late")]

        deployed.run("export", "-o", exported := tmp_path / "running.model")
        assert console.fetch("api/model/file") == exported.read_bytes()
        assert decode_model(exported.read_bytes(), "").id == deployed.status().model
        (recording := tmp_path / "later.lp").write_text("\n".join(site.lines) + "\n")
        scanned = json_lines(shiftwatch("scan", recording, "-m", exported, "--json").stdout)
        pages = [alarm for alarm in deployed.alarms()[earlier:] if alarm.event in PAGES]
        assert [(a["id"], a["sensors"][0]["name"]) for a in scanned] == [(a.id, FAULTY) for a in pages]
