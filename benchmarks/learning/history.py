"""What a round costs, as one learn agent holds it, and how much of a topic it reads.

In `round` and `first` a file takes Kafka's place, and only stretches that the history wants are generated.
Run as a module with the sensors, the tick in seconds, the days and `first` or `later`, it is one such round.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from unittest.mock import patch

import msgspec
import numpy as np

from benchmarks.learning.size import cost_of, levels_and_noises
from benchmarks.tables import print_head, print_note, print_row
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.learning import history as histories
from shiftwatch.pipeline.learning.history import DAY_US, PlantHistory, empty_catalogue
from shiftwatch.pipeline.learning.rounds import Fitted, GroupFit, Learner, fit_group
from shiftwatch.pipeline.learning.schedule import Schedule
from shiftwatch.pipeline.learning.spells import Spells
from shiftwatch.topics.records.plan import Blob, Timing

_MACHINE = 10  # sensors, which share a load
_START_DAY = 20_000
_COLUMNS = "Sensors", "Tick", "Past", "The round's CPU", "History", "A sensor's", "Memory", "Result"


class _File:
    def __init__(self) -> None:
        self._file, self._size = tempfile.TemporaryFile(), 0  # noqa: SIM115

    def write(self, data: bytes | bytearray) -> Blob:
        start, self._size = self._size, self._size + os.pwrite(self._file.fileno(), data, self._size)
        return Blob("", 1, start, self._size, 0)

    def read(self, blob: Blob) -> bytes:
        return os.pread(self._file.fileno(), blob.last_offset - blob.first_offset, blob.first_offset)


def week_and_year(sensors: int = 10_000) -> None:
    print_head("A round, with its trial (target: twice a week's time and disk, and 2,048 MiB)", *_COLUMNS)
    week, year = (_measure(sensors, 60, days, "later") for days in (7, 365))
    print_note(f"A year against a week: time {year[0] / week[0]:.2f}, disk {year[1] / week[1]:.2f}")


def first_model(sensors: int = 100_000) -> None:
    print_head("A first model from a day at 1 Hz", *_COLUMNS)
    _measure(sensors, 1, 1, "first")


def reading(projected: int = 100_000) -> None:
    """On a real broker. Two small plants get the room that each sensor of the large one has."""
    print_head("Collecting a day at 1 Hz from Kafka", "Sensors", "Messages", "Read", "Search", "CPU to read")
    few_s, more_s = (_reading_s(sensors, projected) for sensors in (20, 520))
    minutes = (few_s + (more_s - few_s) * projected / 500) / 60
    print_note(f"Projected in a straight line, {projected:,} sensors take {minutes:.0f} CPU-minutes.")


def _reading_s(sensors: int, projected: int) -> float:
    from shiftwatch.pipeline.agents.learn_sources import LearnSettings, PlantReader
    from shiftwatch.pipeline.kafka.deployment import Deployment
    from shiftwatch.pipeline.kafka.rollout import DeploySettings
    from shiftwatch.pipeline.recordings.options import ReadOptions
    from shiftwatch.topics.client.connection import Connection
    from tests.support.kafka import any_broker, create_topic, unique_name

    grid, topic, day = TickGrid(SECOND_US), unique_name("plant"), _ticks(TickGrid(SECOND_US), 1)
    with any_broker() as bootstrap, patch.object(histories, "ROWS", (histories.rows_for(projected),) * 2):
        create_topic(connection := Connection.configured(bootstrap, None), topic)
        producer = connection.producer({"linger.ms": 50})
        for start in day[::3_600]:
            hour = _readings(sensors, grid, range(start, start + 3_600))
            for tick, row in zip(hour.ticks.tolist(), hour.values.tolist(), strict=True):
                message = {"timestamp": tick * 1_000, **dict(zip(hour.sensors, row, strict=True))}
                producer.produce(topic, msgspec.json.encode(message))
            producer.flush()
        with Deployment(connection, unique_name()) as deployment:
            settings = LearnSettings(
                [topic], Schedule(), lambda _: (Plant(), ReadOptions()), DeploySettings()
            )
            reader, history = (
                PlantReader(deployment, settings),
                PlantHistory(empty_catalogue(grid, 1), _File()),
            )
            started = time.perf_counter()
            jobs = reader.plan(history.catalogue, day, history.wanted(day, ()), Timing())
            search_s = time.perf_counter() - started
            reader.collect(history, jobs[0])  # loads the compiled code
            started = time.process_time()
            for job in jobs:
                reader.collect(history, job)
            cpu_s = time.process_time() - started
            deployment.admin.delete_topics([topic])[topic].result()
    share = sum(each.end - each.start for job in jobs for each in job.offsets) / len(day)
    print_row(sensors, f"{len(day):,}", f"{share:.1%}", f"{search_s:.1f} s", f"{cpu_s:.1f} s")
    return cpu_s


def _measure(sensors: int, tick_s: int, days: int, which: str) -> tuple[float, int]:
    cost = cost_of([sys.executable, "-m", __name__, str(sensors), str(tick_s), str(days), which])
    cpu_s, size, result = json.loads(cost.result)
    sizes = f"{size / 2**20:,.0f} MiB", f"{size / sensors / 1_024:.1f} KiB", f"{cost.total_mib:,.0f} MiB"
    print_row(f"{sensors:,}", f"{tick_s} s", f"{days} d", f"{cpu_s:.0f} s", *sizes, result)
    return cpu_s, size


def _ticks(grid: TickGrid, days: float) -> range:
    return range(grid.tick_of(_START_DAY * DAY_US), grid.tick_of(round((_START_DAY + days) * DAY_US)))


def _readings(sensors: int, grid: TickGrid, span: range) -> Baseline:
    """Each second machine has a daily cycle. Values have two decimals, as a plant's mostly do."""
    ticks, random, (level, scale) = (
        np.array(span),
        np.random.default_rng(span.start),
        levels_and_noises(sensors),
    )
    load = random.standard_normal((len(ticks), sensors // _MACHINE))
    load[:, ::2] += 3 * np.sin(2 * np.pi * grid.time_of(ticks) / DAY_US)[:, None]
    values = level + scale * (load.repeat(_MACHINE, 1) + random.standard_normal((len(ticks), sensors)))
    return Baseline(
        tuple(f"m{n // _MACHINE:05}.s{n % _MACHINE}" for n in range(sensors)), ticks, values.round(2)
    )


def _round(sensors: int, tick_s: int, days: int, first: bool) -> tuple[float, int, str]:
    grid = TickGrid(tick_s * SECOND_US)
    schedule = Schedule(DAY_US if first else DAY_US // 8)
    learner = Learner(schedule, Plant(), PlantHistory(empty_catalogue(grid, sensors), _File()), Spells(grid))

    def fit(jobs: list[GroupFit]) -> Iterator[Fitted]:
        return (fit_group(job, learner.history.read(job.task.sensors)) for job in jobs)

    for until_days in (days,) if first else (1 / 8, days):
        history, whole = learner.history, _ticks(grid, until_days)
        ticks, length = range(max(whole.start, history.catalogue.until), whole.stop), history.catalogue.length
        wanted = history.wanted(ticks, ())
        spans = (range(max(n * length, ticks.start), min((n + 1) * length, ticks.stop)) for n in wanted)
        addition = history.stored((_readings(sensors, grid, span) for span in spans), set(wanted))
        learner.history, started = history.extended([addition], ticks, wanted, ()), time.process_time()
        outcome = learner.learn(fit)
        cpu_s = time.process_time() - started
        learner.ended(outcome.model)
    size = sum(blob.last_offset - blob.first_offset for blob in learner.history.blobs)
    return cpu_s, size, outcome.summary.partition(" up to")[0]


if __name__ == "__main__":
    print(json.dumps(_round(*map(int, sys.argv[1:4]), first=sys.argv[4] == "first")))
