"""Fits groups of sensors, in this process or in one for each core."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import TypeVar

import loky
import msgspec

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.facts import PlantFacts, SensorFacts
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant.settings import Pause, PlantSettings
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.pipeline.learning.groups import Group

Job = TypeVar("Job")
Result = TypeVar("Result")
_MOST_WORKERS = 16
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
_IDLE_S = 10  # after which a process ends, as it must if we have been killed


class Task(msgspec.Struct, frozen=True):
    """With the readings of the group's sensors and then its guests, all that its fit needs."""

    group: Group
    grid: TickGrid
    false_alarm_every_ticks: float
    plant_sensors: int
    pauses: tuple[Pause, ...]
    facts: dict[str, SensorFacts]
    timezone: str | None
    kept: float = 1.0  # as a Baseline has it

    @property
    def sensors(self) -> tuple[str, ...]:
        return self.group.sensors + self.group.guests


def fit_task(task: Task, baseline: Baseline, validates: bool = True) -> Model:
    """The model has the guests too, unwatched."""
    from shiftwatch.detectors.plant.fit import fit_plant
    from shiftwatch.detectors.plant.outages import with_outages

    settings = PlantSettings(task.pauses, task.plant_sensors, frozenset(task.group.sensors), validates)
    facts = PlantFacts(Assets.of([""] * len(task.sensors), "names"), task.facts, task.timezone)
    baseline = replace(baseline, kept=task.kept)
    model = fit_plant(baseline, task.grid, task.false_alarm_every_ticks, settings, facts)
    return with_outages(model, baseline, len(task.group.sensors))


def on_all_cores(
    fit: Callable[[Job, Baseline], Result], jobs: Sequence[Job], read: Callable[[Job], Baseline]
) -> Iterator[Result]:
    """The results, in order. A job's readings are read only once a process is nearly free for them."""
    count = min(loky.cpu_count(), len(jobs), _MOST_WORKERS) if len(jobs) > 1 else 1
    if count < 2:
        yield from (fit(job, read(job)) for job in jobs)
        return
    pool = loky.ProcessPoolExecutor(count, timeout=_IDLE_S, env=_ONE_THREAD)
    running: deque[Future[Result]] = deque()
    try:
        for job in jobs:
            if len(running) == count:
                yield running.popleft().result()
            running.append(pool.submit(fit, job, read(job)))
        yield from (future.result() for future in running)
    except loky.BrokenProcessPool:
        raise ShiftwatchError(
            "A process of the fit was ended, perhaps for want of memory. Each core takes up to 700 MiB: "
            "give it more memory, or fewer cores with `taskset`."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)
