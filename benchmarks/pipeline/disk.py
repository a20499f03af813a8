"""The bytes that `NAME.readings` takes on a broker's disk, for readings of four significant digits."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.pipeline import gateways
from benchmarks.pipeline.gateways import PARTITIONS, Sent
from benchmarks.pipeline.rig import Plant, deployment
from benchmarks.tables import print_table, verdict
from shiftwatch.detectors.arrays import Floats
from shiftwatch.topics.records.codecs import BinaryCodec
from shiftwatch.topics.records.frames import FRAME, Mark, Part, Readings, Roster, Rows
from tests.support.generated import START
from tests.support.kafka import Cluster

_SENSORS, _TICKS, _SLICES, _GOAL_BYTES = 10_000, 20, 100, 5
_VERSION_1 = BinaryCodec[list[Part]]("frame", list[Readings | Rows | Mark | Roster])


class Case(NamedTuple):
    name: str
    gateway: gateways.Gateway = gateways.one_reading
    is_live: bool = True  # each second's messages are spread over that second
    is_irregular: bool = False  # a new order in each second, and a time of its own for each reading
    sensors: int = _SENSORS  # that report


_CASES = (
    Case("A backlog of one-reading messages", is_live=False),
    Case("Live, one reading to a message"),
    Case("Live, 100 to a message", gateways.kepware),
    Case("Live, in no fixed order, each with its own time", is_irregular=True),
    Case("Live, only 1,000 readings a second", sensors=1_000),
)


def main(_bootstrap: str, folder: Path) -> None:
    """It starts a broker of its own, whose files it can see."""
    plant = Plant(_SENSORS)
    with Cluster(folder) as cluster, deployment(cluster.bootstrap, folder, plant.model) as deployed:
        topic, producer = deployed.plant_topic(PARTITIONS), deployed.connection.producer({})
        deployed.start("ingest", "--topic", topic, "--from-beginning")
        name, partitions = deployed.topics.readings, range(deployed.deployment.plan.partitions)
        tick, sent = START, 0

        def run(case: Case) -> None:
            nonlocal tick, sent
            begun_s = time.monotonic()
            for second in range(_TICKS):
                messages = list(_messages(case, plant, tick + second))
                for at, piece in enumerate(np.array_split(np.arange(len(messages)), _SLICES)):
                    gateways.send(producer, topic, map(messages.__getitem__, piece.tolist()))
                    if case.is_live:
                        time.sleep(max(0.0, begun_s + second + at / _SLICES - time.monotonic()))
            producer.flush()
            tick, sent = tick + _TICKS, sent + _TICKS * case.sensors
            deployed.wait_for(lambda: deployed.status().counts.get("readings") == sent)

        def sizes() -> Floats:
            frames = (FRAME.decode(frame) for p in partitions for frame in deployed.records(name, p))
            on_disk = sum(file.stat().st_size for file in folder.glob(f"node1/topics/{name}-*/*.log"))
            return np.array([on_disk, sum(len(_VERSION_1.encode(frame)) for frame in frames)], float)

        run(_CASES[0])  # to start the agent
        rows = []
        for case in _CASES:
            before = sizes()
            run(case)
            ours, first = (sizes() - before) / (_TICKS * case.sensors)
            outcome = f"≤ {_GOAL_BYTES}: {verdict(ours <= _GOAL_BYTES)}"
            rows.append((case.name, f"{ours:.1f}", f"{first:.0f}", outcome))
    print_table(
        "Frames on disk", ("Readings", "Bytes a reading", "As version 1, uncompressed", "Target"), rows
    )


def _messages(case: Case, plant: Plant, tick: int) -> Iterator[Sent]:
    """The sensors differ in size by up to a million times."""
    sensors = plant.sensors[: case.sensors]
    row = np.array([float(f"{value:.2f}e{at % 7 - 3}") for at, value in enumerate(plant.row(case.sensors))])
    if not case.is_irregular:
        yield from case.gateway(sensors, tick * 1_000, row)
        return
    for turn, at in enumerate(np.random.default_rng(tick).permutation(len(row)).tolist()):
        time_ms = tick * 1_000 + turn * 1_000 // len(row)
        yield from case.gateway(sensors[at : at + 1], time_ms, row[at : at + 1])
