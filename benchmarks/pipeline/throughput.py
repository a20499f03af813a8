"""Plant messages to alarms, for each CPU-second of all our stages, beside peers."""

import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.peers import python_with
from benchmarks.pipeline import gateways
from benchmarks.pipeline.gateways import PARTITIONS, PER_MESSAGE, Gateway
from benchmarks.pipeline.peers import kafka_streams
from benchmarks.pipeline.rig import Plant, cpu_s, deployment
from benchmarks.tables import print_note, print_table, verdict
from shiftwatch.detectors.arrays import Floats
from shiftwatch.topics.records.heartbeats import SourceProgress
from tests.support.deployment import Deployed
from tests.support.generated import START

_SENSORS, _WARM_TICKS, _TICKS, _LATENESS, _ROUNDS = 1_000, 300, 5_000, 10, 3
PATIENT = "--idle-after=1h", "--give-up-after=1h"
_ONE_READING = "JSON, one reading"
_GATEWAYS: dict[str, Gateway] = {
    _ONE_READING: gateways.one_reading,
    f"Telegraf, a metric of {PER_MESSAGE} fields": gateways.telegraf_fields,
    f"Telegraf, a batch of {PER_MESSAGE} metrics": gateways.telegraf_batch,
    f"Kepware, {PER_MESSAGE} tags": gateways.kepware,
    f"Sparkplug B, {PER_MESSAGE} metrics": gateways.sparkplug_data,
}


class Pipeline:
    """Our three agents on one topic of the plant."""

    def __init__(self, deployed: Deployed, plant: Plant, ingest_only: bool = False) -> None:
        self._deployed, self._plant, self._tick = deployed, plant, START
        self._topic = deployed.plant_topic(PARTITIONS)
        jobs = ("ingest", "--topic", self._topic, "--from-beginning"), ("local",), ("global", "--port=0")
        self.agents = [deployed.start(*job) for job in jobs[: 1 if ingest_only else None]]
        settings = {"transactional.id": self._topic, "transaction.timeout.ms": 900_000}
        self._producer = deployed.connection.producer(settings)
        self._producer.init_transactions()

    def cost_ns(self, gateway: Gateway, ticks: int) -> Floats:
        """Of a reading, in each agent. One transaction lets them meet all of the messages at once."""
        plant, deployed = self._plant, self._deployed
        self._producer.begin_transaction()
        for tick in range(self._tick, self._tick + ticks):
            gateways.send(self._producer, self._topic, gateway(plant.sensors, tick * 1_000, plant.row()))
        self._producer.flush()
        self._tick, before = self._tick + ticks, cpu_s(self.agents)
        self._producer.commit_transaction()
        sent = (self._tick - START) * len(plant.sensors)
        if len(self.agents) > 1:
            deployed.wait_for(lambda: deployed.judged(self._tick - _LATENESS - 2), 600)
        else:
            deployed.wait_for(lambda: self._readings() == sent, 600)
        spent_s = cpu_s(self.agents) - before
        deployed.wait_for(lambda: self._readings() == sent, 30)
        return spent_s * 1e9 / (ticks * len(plant.sensors))

    def _readings(self) -> int:
        beats = self._deployed.deployment.read_progress().values()
        return sum(beat.counts.get("readings", 0) for beat in beats if isinstance(beat, SourceProgress))


def main(bootstrap: str, folder: Path) -> None:
    plant, count = Plant(_SENSORS), _SENSORS * _TICKS
    costs_ns, rates = defaultdict[str, list[Floats]](list), defaultdict[str, list[float]](list)
    with deployment(bootstrap, folder, plant.model, *PATIENT) as deployed:
        topic, pipeline = (
            topic_for_peers(deployed, plant, gateways.one_reading, _TICKS),
            Pipeline(deployed, plant),
        )
        for gateway in (gateways.sparkplug_births, *_GATEWAYS.values()):
            pipeline.cost_ns(gateway, _WARM_TICKS)
        script = partial(_rate_of_script, bootstrap, topic, folder)
        quix = python_with("quixstreams", "3.28.1")
        with kafka_streams.kafka_streams(bootstrap, topic, count, folder) as streams:
            peers: dict[str, tuple[Callable[[], float], float]] = {
                f"Kafka Streams {kafka_streams.VERSION}, stateful": (streams, 1.5),
                "A bare `consume()` loop, collector off": (partial(script, "bare_loop.py", count), 0.75),
                "Quix Streams, stateful": (partial(script, "quix_cusum.py", 200_000, quix), 10),
                "A Faust agent with a table": (partial(script, "faust_cusum.py", 20_000), 50),
            }
            # In turns, so that all meet the machine in the same state.
            for _ in range(_ROUNDS):
                for name, gateway in reversed(_GATEWAYS.items()):
                    costs_ns[name].append(pipeline.cost_ns(gateway, _TICKS))
                for name, (peer, _) in peers.items():
                    rates[name].append(peer())
    ours = {name: 1e9 / np.sum(costs, axis=1) for name, costs in costs_ns.items()}
    single = ours[_ONE_READING]
    rows = [("shiftwatch: ingest, local and global", f"{np.median(single):,.0f}", "", "")]
    rows += [
        (n, f"{np.median(rates[n]):,.0f}", *judged(single / rates[n], goal)) for n, (_, goal) in peers.items()
    ]
    print_table(
        "One-reading JSON messages", ("What", "Messages a CPU-second", "Ours to theirs", "Target"), rows
    )
    print_table(
        "Messages of many readings",
        (
            "Messages",
            "Ingest, ns",
            "Local, ns",
            "Global, ns",
            "Readings a CPU-second",
            "To one reading",
            "Target",
        ),
        (
            (
                name,
                *(f"{cost:,.0f}" for cost in (*np.median(costs_ns[name], axis=0), np.median(ours[name]))),
                *(("", "") if name == _ONE_READING else judged(ours[name] / single, 3)),
            )
            for name in _GATEWAYS
        ),
    )
    print_note(
        f"Medians of {_ROUNDS} rounds of {count:,} readings. In brackets, the least and greatest ratio."
    )


def judged(ratios: Floats, goal: float) -> tuple[str, str]:
    ratio = float(np.median(ratios))
    return f"{ratio:.3g}× ({ratios.min():.3g} to {ratios.max():.3g})", f"≥ {goal}×: {verdict(ratio >= goal)}"


def topic_for_peers(deployed: Deployed, plant: Plant, gateway: Gateway, ticks: int) -> str:
    topic, producer = deployed.plant_topic(PARTITIONS, suffix="-peers"), deployed.connection.producer({})
    deployed.plant_topic(suffix="-peers.alarms")
    for tick in range(START, START + _WARM_TICKS + ticks):
        gateways.send(producer, topic, gateway(plant.sensors, tick * 1_000, plant.row()))
    producer.flush()
    return topic


def _rate_of_script(
    bootstrap: str, topic: str, folder: Path, script: str, messages: int, python: object = sys.executable
) -> float:
    command = [str(python), Path(__file__).with_name("peers") / script, bootstrap, topic, str(messages)]
    return float(subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, timeout=900).stdout)
