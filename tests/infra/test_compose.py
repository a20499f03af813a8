"""docker-compose.yml with no Docker engine: its services run as plain processes, on free loopback ports."""

import json
import os
import re
import subprocess
import sys
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from shiftwatch.pipeline.broker.container import IMAGE
from shiftwatch.pipeline.broker.node import HOST, Node, free_ports, new_cluster_id
from shiftwatch.pipeline.cli.console_flags import ConsoleFlags
from shiftwatch.pipeline.demo.plant import FAULTS
from shiftwatch.pipeline.runtime import processes
from tests.support.kafka import wait_for
from tests.support.program import ROOT, json_lines, shiftwatch
from tests.support.programs import program


@pytest.fixture(scope="module")
def services():
    printed = subprocess.check_output([program("docker-compose"), "config"], cwd=ROOT, text=True)
    return yaml.safe_load(printed.replace("$$", "$"))["services"]


def test_workers_can_be_scaled_and_nothing_is_open_to_other_machines(services):
    for worker in ("local", "ingest", "learn"):
        assert not services[worker].keys() & {"ports", "container_name"}
    assert {port["host_ip"] for each in services.values() for port in each.get("ports", ())} == {HOST}
    console = services["global"]["environment"]
    assert ConsoleFlags(host=console["SHIFTWATCH_HOST"], no_token="SHIFTWATCH_NO_TOKEN" in console).access()
    assert services["kafka"]["image"] == IMAGE


def test_every_file_that_is_mounted_or_copied_is_there(services):
    mounts = [v["source"] for each in services.values() for v in each.get("volumes", ()) if "bind" in v]
    lines = re.findall(r"^COPY (.+) \S+$", (ROOT / "infra/Dockerfile").read_text(), re.M)
    copied = " ".join(lines).split()
    assert mounts and copied
    assert all((ROOT / path).exists() for path in mounts + copied)
    assert set(copied) == set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.M))


class Stack(ExitStack):
    """Starts services with each address in their settings moved to a free port of this machine."""

    def __init__(self, services, folder):
        super().__init__()
        self.services, self.folder = services, folder
        self.free = free_ports(12)
        self.ports = {port: self.free.pop() for port in ("9092", "19092", "19093", "9093", "8470")}
        self.running = {}

    def moved(self, text):
        text = re.sub(r"[\w.]*:(\d{4,5})\b", lambda found: f"{HOST}:{self.ports[found[1]]}", text)
        return {"0.0.0.0": HOST, "8470": str(self.ports["8470"])}.get(text, text)

    def start_kafka(self):
        given = self.services["kafka"]["environment"].items()
        properties = {name[6:].lower().replace("_", "."): self.moved(value) for name, value in given}
        node = Node(self.folder / "kafka", properties | {"log.dirs": self.folder / "kafka/topics"})
        self.callback(node.stop, grace_s=0)
        node.format(new_cluster_id())
        node.start()
        node.wait_until_ready()

    def start_alertmanager(self):
        flags = [f"--config.file={self.services['alertmanager']['volumes'][0]['source']}"]
        flags += [f"--web.listen-address={self.moved(':9093')}", "--cluster.listen-address="]
        process = processes.start([program("alertmanager"), *flags, f"--storage.path={self.folder}/alerts"])
        self.callback(processes.stop, process)
        wait_for(lambda: process.poll() is not None or self.get("http://alertmanager:9093/-/ready"))
        assert process.poll() is None

    def start(self, name):
        service = self.services[name]
        words = [*(service.get("entrypoint") or ["shiftwatch"]), *map(self.moved, service["command"])]
        variables = {key: self.moved(value) for key, value in service["environment"].items()}
        if "SHIFTWATCH_METRICS_PORT" in variables:
            variables["SHIFTWATCH_METRICS_PORT"] = str(self.free.pop())
        path = f"{Path(sys.executable).parent}:{os.defpath}"
        variables |= {"PATH": path, "TMPDIR": str(self.folder), "HOME": str(Path.home())}
        process = processes.start(words, env=variables, cwd=self.folder)
        self.callback(processes.stop, process)
        self.running[process] = (service, variables)
        return process

    def get(self, address):
        assert [process.poll() for process in self.running] == [None] * len(self.running)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(self.moved(address), timeout=10) as reply:
                return reply.read().decode()
        except OSError:
            return ""


def test_the_services_take_the_live_plants_fault_to_alertmanager(services, tmp_path):
    with Stack(services, tmp_path) as stack:
        stack.start_kafka()
        stack.start_alertmanager()
        assert stack.start("deploy").wait() == 0
        stack.running.clear()
        for name in ("plant", "ingest", "learn", "local", "local", "global"):
            stack.start(name)

        def incidents():
            alerts = json.loads(stack.get("http://alertmanager:9093/api/v2/alerts") or "[]")
            return [alert for alert in alerts if alert["labels"]["alertname"] == "ShiftwatchIncident"]

        (firing,) = wait_for(incidents, timeout_s=200)
        printed = shiftwatch("alarms", "--json", "--bootstrap", stack.moved(":9092")).stdout
        (opened,) = [alarm for alarm in json_lines(printed) if alarm["event"] == "opened"]
        assert firing["labels"]["incident"] == opened["incident"]
        moved = {
            sensor["name"]: sensor["change"] for sensor in opened["sensors"] if not sensor["against_peers"]
        }
        assert moved and moved.items() <= FAULTS[0].changes.items()

        metrics = stack.get("http://global:8470/metrics")
        scaling = (ROOT / "infra/kubernetes/scaling.yaml").read_text()
        scaled_on = re.findall(r"query: max\((.+)\)", scaling)
        assert scaled_on and all(series in metrics for series in scaled_on)
        for service, variables in stack.running.values():
            if check := service["healthcheck"].get("test"):
                wait_for(lambda c=check, v=variables: subprocess.run(c[1:], env=v).returncode == 0)
        processes.stop(*stack.running)
        assert [process.returncode for process in stack.running] == [0] * 6
