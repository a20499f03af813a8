"""The demo from start to end. Its steps are undone in reverse: agents, topics, broker, files."""

import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS, Alarm
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.detectors.times import SECOND_US, parse_time
from shiftwatch.pipeline.actions.requests import Label
from shiftwatch.pipeline.actions.service import ActionService
from shiftwatch.pipeline.console.seen_before import SeenBefore
from shiftwatch.pipeline.demo import on_kafka
from shiftwatch.pipeline.demo.brokers import first_broker
from shiftwatch.pipeline.demo.commands import Commands
from shiftwatch.pipeline.demo.plant import SENSORS, Story, Stretch
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.pipeline.runtime.files import load_model
from shiftwatch.pipeline.runtime.processes import interrupting
from shiftwatch.topics.client.connection import Connection

LIVE_HOURS = 8
_NOTE = "bearing replaced"


@dataclass(frozen=True)
class DemoSettings:
    broker: Connection | None  # the one that the user named
    client_file: Path | None
    name: str
    port: int | None  # the console's, as for `global`


@dataclass(frozen=True)
class Demo:
    """The pipeline once the story's run has been through it."""

    story: Story
    model: Model
    alarms: list[Alarm]
    commands: Commands
    deployment: Deployment | None  # None if all ran in this process
    console: str  # its address, if there is a deployment

    def seen_before(self, incident: str) -> str:
        """What an alert would say of the likest earlier incident."""
        history, trail = (
            History(),
            [] if self.deployment is None else ActionService.of(self.deployment).trail(),
        )
        history.take(self.alarms)
        return SeenBefore(history, lambda: trail).in_words(
            [a for a in self.alarms if a.incident == incident][-1]
        )

    def keep_running(self) -> None:
        """Send the plant's next hours in real time, so that the console is live and actions take effect."""
        if self.deployment is None:
            return
        plant = self.story.plant
        missed_s = max(1, int(time.time()) - plant.next_tick)  # while the demo started
        for seconds, speed in ((missed_s, None), (LIVE_HOURS * 3_600, 1.0)):
            later = plant.read(seconds, self.story.fault_tick)
            on_kafka.send(self.commands, self.deployment, _block(self.model, later), speed)


@contextmanager
def run_demo(
    story: Story, settings: DemoSettings, stop: threading.Event, say: Callable[[str], None]
) -> Iterator[Demo]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="shiftwatch-demo-")))
        commands, model_file = stack.enter_context(Commands(folder, stop)), folder / "plant.model"
        say("Learning normal running with `shiftwatch fit`. The first time is slow: it compiles.")
        fit = commands.start("fit", story.save(folder)[0], "-o", model_file)
        with interrupting():
            connection = stack.enter_context(first_broker(settings.broker, say))
        commands.finish(fit)
        model = load_model(model_file)
        run = _block(model, story.earlier, story.run)
        _, alarms = Monitor(model).advance(run)  # before the agents start, so that they find compiled code
        deployment, console = None, ""
        if connection is not None:
            commands.check()
            say(f"Starting {on_kafka.LOCAL_AGENTS} local agents and the global agent.")
            deployment = stack.enter_context(on_kafka.deployed(connection, settings.name, model))
            commands = stack.enter_context(Commands(folder, stop))
            console = on_kafka.start_agents(commands, deployment, settings.client_file, settings.port)
            on_kafka.wait_for_agents(commands, deployment)
            say(f"Sending {run.values.size:,} readings to {connection.bootstrap}.")
            on_kafka.send(commands, deployment, run, speed=None)
            scanned, alarms = alarms, on_kafka.published_alarms(commands, deployment)
            if scanned != [alarm for alarm in alarms if alarm.event in INCIDENT_EVENTS]:
                raise ShiftwatchError(
                    "The alarms from Kafka differ from those of `scan`. That is a bug of ours."
                )
            for alarm in alarms:
                if alarm.event == "opened" and parse_time(alarm.time) < story.run.ticks[0] * SECOND_US:
                    label = Label(by="Day shift", note=_NOTE, incident=alarm.incident, label="real")
                    ActionService.of(deployment).submit(label)
        yield Demo(story, model, alarms, commands, deployment, console)


def _block(model: Model, *stretches: Stretch) -> TickBlock:
    values = np.vstack([stretch.values for stretch in stretches])
    ticks = np.concatenate([stretch.ticks for stretch in stretches])
    return TickBlock(ticks, values.take([SENSORS.index(name) for name in model.sensors], axis=1))
