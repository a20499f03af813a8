"""Time and memory of large fits. The readings are generated as they are read, so parsing is left out.

Run as a module with `fit` or `watch`, the sensors, the rows and the model's path, it is one such stage.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.tables import print_head, print_note, print_row
from shiftwatch.detectors.arrays import Floats
from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.recordings.batch import Batch

_WEEK = 7 * 86_400
_MACHINE = 10  # sensors, which share a load
_BATCH_VALUES = 1 << 20
_WATCHED_ROWS = 120
_STEPS, _STEP_NOISES = 10, 10  # how many are planted, and their size in the sensor's own noise
_COLUMNS = "Sensors", "Rows", "Stage", "Time", "CPU", "All processes", "The largest", "Result"


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    total_mib: float
    largest_mib: float
    result: str


def week(sensors: int = 1_000) -> None:
    print_head("A week at 1 Hz (target: 10 minutes on two cores, 1,536 MiB)", *_COLUMNS)
    _measure(sensors, _WEEK)


def ten_times_the_rows(sensors: int = 100) -> None:
    print_head("Ten times the rows (target: the same memory)", *_COLUMNS)
    short, long = (_measure(sensors, rows) for rows in (300_000, 3_000_000))
    print_note(f"Ratio of memory: {long.total_mib / short.total_mib:.2f}")


def many_sensors(sensors: int = 20_000) -> None:
    print_head("Sensors learned and then watched (target for a million: 4,096 MiB a process)", *_COLUMNS)
    _measure(sensors, 120)


def million() -> None:
    many_sensors(1_000_000)


def _measure(sensors: int, rows: int) -> Cost:
    """Of the fit."""
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        model = os.environ.get("SHIFTWATCH_KEEP_MODEL") or f"{folder}/plant.model"
        for stage in _STAGES:
            costs.append(
                cost := cost_of([sys.executable, "-m", __name__, stage, str(sensors), str(rows), model])
            )
            print_row(
                f"{sensors:,}",
                f"{rows if stage == 'fit' else _WATCHED_ROWS:,}",
                stage,
                f"{cost.wall_s:.0f} s",
                f"{cost.cpu_s:.0f} s",
                f"{cost.total_mib:,.0f} MiB",
                f"{cost.largest_mib:,.0f} MiB",
                cost.result,
            )
    return costs[0]


def cost_of(command: list[str]) -> Cost:
    started, before, total_kib, largest_kib = time.perf_counter(), os.times(), 0, 0
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        while child.poll() is None:
            with suppress(OSError, IndexError):  # one has just ended
                tasks = Path(f"/proc/{child.pid}/task").glob("*/children")
                pids = [child.pid, *(pid for task in tasks for pid in task.read_text().split())]
                total_kib = max(total_kib, sum(_kib(pid, "VmRSS") for pid in pids))
                largest_kib = max(largest_kib, *(_kib(pid, "VmHWM") for pid in pids))
            time.sleep(0.1)
        result = child.communicate()[0].strip()
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
    return Cost(time.perf_counter() - started, cpu_s, total_kib / 1_024, largest_kib / 1_024, result)


def _kib(pid: int | str, field: str) -> int:
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])


def levels_and_noises(sensors: int) -> tuple[Floats, Floats]:
    level, noise = np.random.default_rng(0).uniform(1, 10, (2, sensors))
    return 10 * level, noise


def batches(sensors: int, start: int, stop: int) -> Iterator[Batch]:
    """Every sensor has a level and a noise of its own, and each second machine a daily cycle."""
    names, columns = [f"m{n // _MACHINE}.s{n % _MACHINE}" for n in range(sensors)], np.arange(sensors)
    level, scale = levels_and_noises(sensors)
    random, height = np.random.default_rng(start + 1), max(1, _BATCH_VALUES // sensors)
    for top in range(start, stop, height):
        seconds = np.arange(top, min(top + height, stop))
        load = random.standard_normal((len(seconds), sensors // _MACHINE))
        load[:, ::2] += 3 * np.sin(2 * np.pi * seconds / 86_400)[:, None]
        noise = random.standard_normal((len(seconds), sensors), np.float32)
        yield Batch(names, columns, seconds * SECOND_US, level + scale * (load.repeat(_MACHINE, 1) + noise))


def _fit(sensors: int, rows: int, path: Path) -> str:
    from shiftwatch.detectors.plant.settings import PlantSettings
    from shiftwatch.detectors.plant_file.plant import Plant
    from shiftwatch.pipeline.learning.assembling import fit_prepared
    from shiftwatch.pipeline.learning.preparing import prepare
    from shiftwatch.pipeline.recordings.batch import ReadReport
    from shiftwatch.pipeline.recordings.recording import Recording
    from shiftwatch.pipeline.runtime.files import save_model

    with Recording(batches(sensors, 0, rows), ReadReport("The plant")) as recording:
        prepared = prepare(recording, Plant())
    save_model(model := fit_prepared(prepared, PlantSettings()), path)
    with_peers = sum("peers" in words for words in model.treatments) / sensors
    return f"a model of {path.stat().st_size / 2**20:,.1f} MiB; {with_peers:.0%} have peers"


def _watch(sensors: int, rows: int, path: Path) -> str:
    """The readings that follow the baseline, with steps in their second half."""
    from shiftwatch.detectors.monitoring.monitor import Monitor
    from shiftwatch.detectors.ticks import TickBlock
    from shiftwatch.pipeline.runtime.files import load_model

    monitor, stepped = Monitor(load_model(path)), np.linspace(0, sensors - 1, _STEPS).astype(np.int64)
    sizes, opened, named = _STEP_NOISES * levels_and_noises(sensors)[1][stepped], [], set()
    for batch in batches(sensors, rows, rows + _WATCHED_ROWS):
        ticks = batch.times_us // SECOND_US
        batch.values[np.ix_(ticks >= rows + _WATCHED_ROWS // 2, stepped)] += sizes
        for alarm in monitor.advance(TickBlock(ticks, batch.values))[1]:
            names = {sensor.name for sensor in alarm.sensors}
            opened += [names] * (alarm.event == "opened")
            named |= names
    faulty = {monitor.model.sensors[sensor] for sensor in stepped}
    machines = {name.partition(".")[0] for name in faulty}
    false = sum(machines.isdisjoint(name.partition(".")[0] for name in names) for names in opened)
    return f"{len(faulty & named)} of {_STEPS} steps found; {false} incidents on other machines"


_STAGES = {"fit": _fit, "watch": _watch}

if __name__ == "__main__":
    print(_STAGES[sys.argv[1]](int(sys.argv[2]), int(sys.argv[3]), Path(sys.argv[4])))
