"""`deploy` and `undeploy` on real Kafka, and what each command says when there is no deployment."""

import socket
from dataclasses import replace

import numpy as np
import pytest
from confluent_kafka.admin import ConfigResource

from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.pipeline.kafka import growth, rollout
from shiftwatch.pipeline.kafka.checkpoints import Checkpoints
from shiftwatch.pipeline.learning.fitting import fit_model
from shiftwatch.pipeline.runtime.files import save_model
from shiftwatch.pipeline.runtime.web_server import LOOPBACK, listen
from shiftwatch.topics.client.connection import Connection
from shiftwatch.topics.records.actions import LEARNER
from tests.support.deployment import Deployed
from tests.support.generated import GRID, START, Plant, model_of, names, normal_running, without_handovers
from tests.support.kafka import create_topic, unique_name
from tests.support.program import shiftwatch


def test_a_new_model_and_a_rollback_each_switch_every_stage_at_one_tick(bootstrap, tmp_path):
    plant, old = Plant.generate(14, 1_200), model_of(12)
    values = normal_running(np.random.default_rng(5), 3_000, 14)[:, 2:].copy()
    new = fit_model(Baseline(names(14)[2:], np.arange(3_000), values), GRID, 1e6)  # two go, and two come
    with Deployed(bootstrap, tmp_path, old, "--partitions=3", "--idle-after=2s") as deployed:
        topic = deployed.plant_topic(partitions=2)
        agents = deployed.start("run", "--topic", topic, "--from-beginning", "--workers=2", "--port=0")

        def send(start, stop):
            messages = plant.part(start, stop).messages()
            deployed.send(topic, [(number % 2, value) for number, (_, value) in enumerate(messages)])
            deployed.wait_for(lambda: deployed.judged(START + stop - 1))

        send(0, 400)
        assert (
            "too early"
            in deployed.run("deploy", deployed.model_file(new), "--at=2025-03-01", expect=2).stderr
        )
        assert new.id in deployed.run("deploy", deployed.model_file(new)).stdout
        deployed.wait_for(lambda: f"{new.id} is to take over" in deployed.log(agents))
        send(400, 800)
        assert deployed.status().model == new.id
        assert old.id in deployed.run("deploy", "--rollback").stdout
        deployed.wait_for(lambda: f"{old.id} is to take over" in deployed.log(agents))
        send(800, 1_200)
        _, first, second = (epoch.start for epoch in deployed.deployment.read_plan().epochs)
        expected = plant.scan_through([(old, START), (new, first), (old, second)])
        assert expected and without_handovers(deployed.alarms()) == expected
        assert deployed.rejects() == []


def test_changes_that_cannot_be_made_are_refused_with_the_way_on(bootstrap, tmp_path):
    model = model_of(12)
    with Deployed(bootstrap, tmp_path, model, "--partitions=2") as deployed:
        slower = deployed.model_file(replace(model, grid=TickGrid(5_000_000)))
        assert "--tick 1s" in deployed.run("deploy", slower, expect=2).stderr
        assert "only one model" in deployed.run("deploy", "--rollback", expect=2).stderr
        assert "no topic 'absent'" in deployed.run("ingest", "--topic=absent", expect=2).stderr
        assert "have changed" in deployed.run("deploy", "--lateness=45s").stdout
        assert deployed.deployment.read_plan().timing.lateness_us == 45_000_000


def test_each_rollback_goes_further_back(bootstrap, tmp_path):
    models = [replace(model_of(12), notes=(note,)) for note in "abc"]
    with Deployed(bootstrap, tmp_path, models[0], "--partitions=1") as deployed:
        for model in models[1:]:
            rollout.deploy(deployed.deployment, model, rollout.DeploySettings())
        for model in models[1::-1]:
            assert rollout.roll_back(deployed.deployment).plan.epochs[-1].model == model.id
        assert "back at the earliest" in deployed.run("deploy", "--rollback", expect=2).stderr


def test_models_outlast_a_day_of_edits_while_they_are_small(bootstrap, tmp_path, monkeypatch):
    def team(name):
        return replace(model, fit=model.id, assets=replace(model.assets, labels={"": {"team": name}}))

    with Deployed(bootstrap, tmp_path, None) as deployed:
        deployment, model, settings = deployed.deployment, model_of(12), rollout.DeploySettings(1)
        rollout.deploy(deployment, model, settings)
        for number in range(12):
            outcome = rollout.deploy(deployment, team(str(number)), settings)
        assert outcome.differences == ("Other labels or severity, 1 asset: the whole plant.",)
        assert model.id in outcome.plan.models
        monkeypatch.setattr(rollout, "_MOST_CHUNKS", 1)
        assert len(rollout.deploy(deployment, team("last"), settings).plan.models) == 8


@pytest.mark.parametrize(("chosen", "partitions"), [(None, 5), (2, 2)])
def test_a_round_adds_partitions_for_a_larger_plant_unless_somebody_chose_them(
    bootstrap, tmp_path, monkeypatch, chosen, partitions
):
    monkeypatch.setattr(growth, "_SUITED", ((10, 5), (0, 1)))
    with Deployed(bootstrap, tmp_path, None) as deployed:
        rollout.deploy(deployed.deployment, model_of(6), rollout.DeploySettings(chosen))
        plan = rollout.deploy(deployed.deployment, model_of(12), rollout.DeploySettings(by=LEARNER)).plan
        assert (
            plan.partitions == deployed.deployment.partition_counts()[deployed.topics.readings] == partitions
        )


def test_undeploy_asks_first_and_removes_only_its_own_topics(bootstrap, tmp_path):
    with Deployed(bootstrap, tmp_path, model_of(12)) as deployed:
        neighbour = f"{deployed.name}.telemetry"
        create_topic(deployed.connection, neighbour)

        def topics():
            return {t for t in deployed.deployment.partition_counts() if t.startswith(deployed.name)}

        before = topics()
        for answer in ("", "n\n"):
            assert "Nothing was deleted" in deployed.run("undeploy", input=answer, expect=2).stderr
        assert topics() == before
        deployed.run("undeploy", input="y\n")
        assert deployed.wait_for(lambda: topics() == {neighbour})


def test_a_topic_of_somebody_else_is_never_taken_over(bootstrap, tmp_path):
    name = unique_name()
    create_topic(Connection(bootstrap), f"{name}.readings", 4)
    save_model(model_of(12), tmp_path / "m")
    flags = f"--bootstrap={bootstrap}", f"--name={name}"
    assert "belongs to no deployment" in shiftwatch("deploy", tmp_path / "m", *flags, expect=2).stderr
    assert "no deployment named" in shiftwatch("undeploy", "--yes", *flags, expect=2).stderr


def test_topics_keep_what_recovery_needs_and_a_large_checkpoint_is_whole_or_absent(bootstrap, tmp_path):
    with Deployed(bootstrap, tmp_path, model_of(12)) as deployed:
        deployment, topics = deployed.deployment, deployed.topics

        def setting(topic, name):
            (answer,) = deployment.admin.describe_configs([ConfigResource("topic", topic)]).values()
            return answer.result(30)[name].value

        assert (
            setting(topics.checkpoints, "cleanup.policy")
            == setting(topics.models, "cleanup.policy")
            == "compact"
        )
        assert setting(topics.alarms, "retention.ms") == setting(topics.actions, "retention.ms") == "-1"
        checkpoints = Checkpoints(deployment, 1)
        for seed in range(2):
            data = bytearray(np.random.default_rng(seed).bytes(2_500_000))
            checkpoints.write(data)
        deployment.writer.send(topics.checkpoints, 1, b"a chunk whose writer died", b"0123/0")
        deployment.writer.flush()
        assert Checkpoints(deployment, 1).read() == data
        assert Checkpoints(deployment, 0).read() is None


@pytest.mark.parametrize("command", ["local", "global", "run", "alarms", "status", "ingest --topic=t"])
def test_a_deployment_that_does_not_exist_is_bad_input(bootstrap, command):
    with listen(LOOPBACK, None):  # as with a replica on this machine, the usual port is taken
        done = shiftwatch(*command.split(), f"--bootstrap={bootstrap}", "--name=nowhere", expect=2)
    assert "no deployment named 'nowhere'" in done.stderr and len(done.stderr.splitlines()) == 1


def test_an_unreachable_broker_is_a_failure_that_names_it():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        assert address in shiftwatch("status", "--bootstrap", address, expect=1).stderr
