"""The manual's way from Telegraf to a page. Only the ports and names differ, and the test plays Telegraf."""

import re
import shlex
import subprocess
import time
import tomllib

import numpy as np

from shiftwatch.topics.records.heartbeats import GlobalProgress
from tests.support.deployment import Deployed
from tests.support.program import ROOT
from tests.support.programs import program
from tests.support.receivers import Hook, RealAlertmanager

PAGE = (ROOT / "docs/telegraf.md").read_text()
HISTORY_S, FAULT_S = 2_400, 90


def blocks(language):
    return [text for kind, text in re.findall(r"```(\w*)\n(.*?)```", PAGE, re.DOTALL) if kind == language]


def lines_of(configuration, time_s, values):
    """One gathering of the OPC UA input, in line protocol."""
    (server,) = configuration["inputs"]["opcua"]
    assert configuration["agent"]["omit_hostname"] and server["tagexclude"] == ["id"]  # so it has no tags
    nodes = [(group["name"], node["name"]) for group in server["group"] for node in group["nodes"]]
    quality = 'Quality="The operation succeeded. StatusGood (0x0)"'
    return [f"{g} {n}={v:g},{quality} {time_s * 10**9}\n" for (g, n), v in zip(nodes, values, strict=True)]


def test_a_step_in_telegrafs_readings_pages_the_team_of_its_line(bootstrap, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    configuration = tomllib.loads(blocks("toml")[0])
    assert lines_of(configuration, 1_769_932_800, [4.21] * 4)[0] == blocks("")[0]
    (tmp_path / "plant.toml").write_text(blocks("toml")[1])
    values = np.random.default_rng(0).normal(4.2, 0.05, (HISTORY_S + FAULT_S, 4))
    values[HISTORY_S:, 0] -= 0.5
    start_s = int(time.time()) - len(values)

    with (
        Hook() as operators,
        Hook() as filling,
        RealAlertmanager(tmp_path, operators.url, "alertmanager-teams.yml", filling=filling.url) as manager,
        Deployed(bootstrap, tmp_path, None) as deployed,
    ):
        topic, producer = deployed.plant_topic(), deployed.connection.producer()
        text = "".join(blocks("sh")).replace("http://127.0.0.1:9093", manager.url)
        text = text.replace(configuration["outputs"]["kafka"][0]["topic"], topic)
        inspect, _, run, query = (shlex.split(line, comments=True)[1:] for line in text.splitlines())

        def send(seconds):
            for second in seconds:
                for line in lines_of(configuration, start_s + second, values[second]):
                    producer.produce(topic, line)
            assert producer.flush(60) == 0

        send(range(HISTORY_S))
        seen = deployed.run(*inspect).stdout
        assert "influx" in seen and "line2.pump07.pressure_bar" in seen

        agent = deployed.start(*run, "--port=0")
        watching = {GlobalProgress.key, f"source {topic}/0"}
        deployed.wait_for(lambda: deployed.deployment.read_plan(), 300)
        deployed.wait_for(lambda: watching <= deployed.deployment.read_progress().keys())
        send(range(HISTORY_S, len(values)))
        deployed.wait_for(lambda: filling.taken)
        assert "changed in line2.pump07" in subprocess.check_output([program("amtool"), *query], text=True)
        assert operators.taken == []
        deployed.stop(agent)
