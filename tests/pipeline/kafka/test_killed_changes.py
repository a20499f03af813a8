"""A change whose command dies at any step holds whole, with its line in the audit trail, or not at all."""

import threading
from contextlib import closing, suppress
from dataclasses import replace
from itertools import count

import pytest

from shiftwatch.pipeline.actions.rewind import rewind
from shiftwatch.pipeline.actions.service import ActionService
from shiftwatch.pipeline.kafka import holds, rollout, settings
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.pipeline.kafka.follower import Follower
from shiftwatch.pipeline.learning.plant_files import load_plant
from shiftwatch.topics.records.heartbeats import PartitionProgress
from tests.support.deployment import Deployed
from tests.support.generated import GRID, START, Plant, model_of


class Killed(BaseException):
    pass


class Doomed(Deployment):
    """Kafka gets so many of its writes. The rest are lost, those of its `finally` blocks too."""

    def __init__(self, deployed, writes):
        super().__init__(deployed.connection, deployed.name)
        self.writes_left = writes
        self.writer.send = self._counted(self.writer.send)
        self.admin.create_partitions = self._counted(self.admin.create_partitions)

    def _counted(self, write):
        def counted(*arguments, **options):
            self.writes_left -= 1
            if self.writes_left < 0:
                self.writer.flush()
                raise Killed
            return write(*arguments, **options)

        return counted


def survives(deployed, change, writes):
    with Doomed(deployed, writes) as doomed, suppress(Killed):
        change(doomed, f"Try {writes}.", deployed.folder)
    return doomed.writes_left >= 0


def apply(deployment, note, folder):
    (folder / "plant.toml").write_text(f'[[sensor]]\nmatch = "s001"\nunit = "{note}"\n')
    proposal = settings.propose(deployment, load_plant(folder / "plant.toml"))
    settings.apply(deployment, proposal, rollout.DeploySettings(note=note))


def grow(deployment, note, _):
    more = deployment.partition_counts()[deployment.topics.checkpoints]  # so that both topics need some
    rollout.deploy(deployment, None, rollout.DeploySettings(more, note=note))


def deploy(deployment, note, _):
    rollout.deploy(deployment, replace(model_of(12), notes=(note,)), rollout.DeploySettings(note=note))


def go_back(deployment, note, _):
    rewind(deployment, GRID.time_of(START), "ada", note)


def let_holds_lapse(deployment):
    """As ingest does."""
    with closing(Follower(deployment)) as follower, pytest.MonkeyPatch.context() as patch:
        patch.setattr(holds, "HOLD_LAPSES_S", 0.0)
        holds.wait_out_holds(deployment, follower, lambda _: None, threading.Event())


def notes_in_trail(deployment):
    deployment.plan = deployment.read_plan()
    return [record.note for record in ActionService.of(deployment).trail()]


@pytest.mark.parametrize("change", [apply, grow, deploy, go_back])
def test_a_change_and_its_line_in_the_trail_come_together_or_not_at_all(bootstrap, tmp_path, change):
    with Deployed(bootstrap, tmp_path, None) as deployed:
        deployment, held = deployed.deployment, []
        rollout.deploy(deployment, model_of(12), rollout.DeploySettings(1))
        unused = dict.fromkeys(("offset", "ticks_done", "open_readings", "checkpoint_ms", "written_ms"), 0)
        deployment.report(  # a rewind needs closed ticks
            PartitionProgress(partition=0, closed=START + 9, worker="", waiting_for="", counts={}, **unused)
        )
        deployment.writer.flush()
        for writes in count():
            before, told = deployment.plan, notes_in_trail(deployment)
            survived = survives(deployed, change, writes)
            trail, plan = notes_in_trail(deployment), deployment.plan
            held.append(plan != before)
            if held[-1]:
                assert trail[:-1] == told and f"Try {writes}." in trail[-1]
                assert plan.epochs[:-1] == before.epochs and deployment.model(plan.epochs[-1].model)
                assert deployment.partition_counts()[deployed.topics.readings] >= plan.partitions
            else:
                assert trail == told
            if survived:
                break
        assert not held[0] and held[-2] and held == sorted(held)
        assert [action.note for action in deployment.read_actions()] == trail


def test_changes_that_die_at_every_step_leave_the_alarms_as_they_would_have_been(bootstrap, tmp_path):
    plant, model = Plant.generate(), model_of(12)
    with Deployed(bootstrap, tmp_path, model, "--partitions=1", "--idle-after=1s") as deployed:
        deployment, topic = deployed.deployment, deployed.plant_topic()
        deployed.start("run", "--topic", topic, "--from-beginning", "--port=0")

        def watch(start, stop):
            deployed.send(topic, [(0, value) for _, value in plant.part(start, stop).messages()])
            deployed.wait_for(lambda: deployed.judged(START + stop - 1))

        watch(0, 170)
        for writes in count():
            survived = survives(deployed, grow, writes)
            let_holds_lapse(deployment)
            assert notes_in_trail(deployment) == [action.note for action in deployment.read_actions()]
            watch(170 + 20 * writes, 190 + 20 * writes)
            if survived:
                break
        deployed.run("deploy", "--partitions=16")
        watch(190 + 20 * writes, 400)
        assert deployed.alarms() == plant.scan(model) and len(deployed.status().partitions) == 16
