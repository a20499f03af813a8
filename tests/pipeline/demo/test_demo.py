import os
import re
import signal
import subprocess
import time
import urllib.request
from contextlib import contextmanager

import pytest

from shiftwatch.detectors.times import SECOND_US, format_time
from shiftwatch.pipeline.demo.plant import FAULTS
from shiftwatch.pipeline.health.status import read_status
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.pipeline.runtime import processes
from shiftwatch.topics.client.connection import Connection
from tests.support.kafka import unique_name, wait_for
from tests.support.processes import descendants, is_running
from tests.support.program import PROGRAM, shiftwatch


def topics_of(bootstrap, name):
    return [t for t in Connection(bootstrap).admin().list_topics(timeout=30).topics if t.startswith(name)]


@contextmanager
def running_demo(bootstrap, folder, name):
    """It runs among a user's own modules, and must leave no process, topic or file behind."""
    own = folder.with_name(name)
    own.mkdir()
    for module in ("pipeline", "topics", "detectors"):
        (own / f"{module}.py").write_text("raise SystemExit('A module of the user was imported.')")
    # Were the agents to read this variable, they would refuse to start.
    environment = {**os.environ, "TMPDIR": str(folder), "SHIFTWATCH_ALERTMANAGER": "not an address"}
    command = [PROGRAM, "demo", f"--bootstrap={bootstrap}", f"--name={name}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with processes.start(
        command, cwd=own, env=environment | {"PYTHONPATH": str(own)}, text=True, **pipes
    ) as demo:
        started = []
        try:
            yield demo, started
        finally:
            processes.stop(demo, grace_s=60)
    assert len(started) >= 3
    assert not any(map(is_running, started))
    wait_for(lambda: not topics_of(bootstrap, name))
    assert not list(folder.iterdir())


def assert_tells_the_story(text):
    assert re.search(r"shiftwatch +0 false alarms", text)
    assert int(re.search(r"classical CUSUM +(\d+) false alarms", text)[1]) > 50
    assert text.count("OPENED") == 2
    assert re.search(r"seen before. Like .* on line1.pump03", text)
    for sensor, change in (FAULTS[0].changes | FAULTS[1].changes).items():
        against = "high" if change == "up" else "low"
        assert re.search(rf"{sensor} +({change}|{against} for its peers)", text)


def test_the_demo_goes_through_kafka_stays_live_and_tidies_up_on_ctrl_c(bootstrap, tmp_path):
    with running_demo(bootstrap, tmp_path, unique_name()) as (demo, started):
        text = ""
        while "shiftwatch status" not in text:
            text += (line := demo.stdout.readline())
            assert line, demo.stderr.read()
        started += descendants(demo.pid)
        assert "through Kafka" in text and "labelled real: bearing replaced" in text
        assert_tells_the_story(text)
        with Deployment(Connection(bootstrap), re.search(r"--name (\S+)", text)[1]) as deployment:
            first = read_status(deployment)
            assert len({partition.owner for partition in first.partitions}) == 2
            soon = format_time((int(time.time()) + 2) * SECOND_US)
            wait_for(lambda: read_status(deployment).global_.last_tick > soon)
        console, incident = re.search(r"(http://127.0.0.1:\d+/)#/incidents/(\w+)", text).groups()
        assert incident == first.global_.incidents[1]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(console, timeout=30) as page:
            assert b"shiftwatch" in page.read()
        demo.send_signal(signal.SIGINT)
        assert demo.wait() == 0


@pytest.mark.parametrize("victim", ["demo", "agent"])
def test_a_demo_that_is_cut_short_says_so_and_tidies_up(bootstrap, tmp_path, victim):
    with running_demo(bootstrap, tmp_path, unique_name()) as (demo, started):
        started += wait_for(lambda: len(found := descendants(demo.pid)) >= 3 and found, timeout_s=200)
        os.kill(*((demo.pid, signal.SIGINT) if victim == "demo" else (started[0], signal.SIGKILL)))
        assert demo.wait() == 1
        said = demo.stderr.read()
        assert ("was stopped" if victim == "demo" else "ended with code -9") in said
        assert "Traceback" not in said


def test_with_a_failing_docker_and_no_java_it_runs_in_one_process_and_says_why(tmp_path):
    docker = tmp_path / "docker"
    docker.write_text('#!/bin/sh\n[ "$1" != run ] || { echo "docker: Error: no such image"; exit 125; }\n')
    docker.chmod(0o755)
    # With no cache and an empty mirror, even a Java that `make test` installed has no Kafka to run.
    nothing = {"HOME": tmp_path, "XDG_CACHE_HOME": tmp_path, "SHIFTWATCH_MAVEN_URL": "nowhere"}
    done = shiftwatch("demo", env={"PATH": tmp_path, **nothing})
    assert "no such image" in done.stderr
    assert "in one process" in done.stdout
    assert "through Kafka" not in done.stdout
    assert_tells_the_story(done.stdout)


def test_a_named_broker_is_never_replaced():
    assert "not a broker's address" in shiftwatch("demo", "--bootstrap=a:b", expect=2).stderr


def test_saving_the_plant_overwrites_nothing(tmp_path):
    shiftwatch("demo", "--save", tmp_path / "new")
    assert sorted(file.name for file in (tmp_path / "new").iterdir()) == ["baseline.csv", "run.csv"]
    (tmp_path / "run.csv").write_text("mine")
    assert "run.csv exists" in shiftwatch("demo", "--save", tmp_path, expect=2).stderr
    assert (tmp_path / "run.csv").read_text() == "mine"
