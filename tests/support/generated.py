"""A generated plant for tests of the pipeline: its readings, its models, and the alarms of `scan`."""

import json
from dataclasses import dataclass
from functools import cache

import numpy as np

from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.paper.settings import PaperSettings
from shiftwatch.detectors.ticks import TickBlock, TickGrid
from shiftwatch.detectors.times import SECOND_US, format_time, parse_time
from shiftwatch.pipeline.learning.fitting import fit_model

GRID = TickGrid(SECOND_US)
START = parse_time("2025-03-01T00:00:00Z") // SECOND_US


def names(count):
    return tuple(f"s{number:03}" for number in range(count))


def normal_running(random, ticks, count):
    """Every third sensor moves with one hidden quantity, so peers lie in different partitions."""
    hidden = random.standard_normal((ticks, 3))[:, np.arange(count) % 3]
    return np.round(10 + 0.9 * hidden + 0.45 * random.standard_normal((ticks, count)), 3)


@cache
def model_of(count, rule=None):
    """The default scheme, or the paper's with a rule."""
    baseline = Baseline(
        names(count), np.arange(3_000), normal_running(np.random.default_rng(0), 3_000, count)
    )
    return fit_model(baseline, GRID, 1e6, *([PaperSettings(rule=rule)] if rule else []))


@dataclass
class Plant:
    sensors: tuple[str, ...]
    ticks: np.ndarray
    values: np.ndarray

    @classmethod
    def generate(cls, count=12, ticks=400, seed=1, start=START, fault_every=200):
        """Faults come and go, among spikes and missing values. The last lasts to the end."""
        random = np.random.default_rng(seed)
        values = normal_running(random, ticks, count)
        for end in range(ticks, 0, -fault_every):
            first, *others = random.choice(count, 3, replace=False)
            values[max(0, end - fault_every // 3) : end, first] += 3
            values[max(0, end - fault_every // 5) : end, others] -= 3
        values[random.random(values.shape) < 0.005] += 50
        values[:, 1:][random.random((ticks, count - 1)) < 0.02] = np.nan
        return cls(names(count), start + np.arange(ticks), values)

    def part(self, start, stop=None):
        return Plant(self.sensors, self.ticks[start:stop], self.values[start:stop])

    def block(self, model):
        columns = [self.sensors.index(name) for name in model.sensors]
        return TickBlock(self.ticks, self.values.take(columns, axis=1))

    def scan(self, model, overrides=()):
        return Monitor(model).advance(self.block(model), overrides)[1]

    def scan_switching(self, first, second, tick, overrides=()):
        """The alarms when the second model takes over at a tick, but for the note that closes an incident."""
        return self.scan_through([(first, self.ticks[0]), (second, tick)], overrides)

    def scan_through(self, terms, overrides=()):
        """The same for any number of models, each with its first tick."""
        rows = [*np.searchsorted(self.ticks, [tick for _, tick in terms]).tolist(), None]
        monitor, alarms = Monitor(terms[0][0]), []
        for (model, tick), start, stop in zip(terms, rows, rows[1:], strict=False):
            if model.id != monitor.model.id:
                alarms += monitor.switch(model, tick, overrides)
            alarms += monitor.advance(self.part(start, stop).block(model), overrides)[1]
        return without_handovers(alarms)

    def messages(self):
        """For each reading in time order, its tick and its JSON."""
        for tick, row in zip(self.ticks.tolist(), self.values.tolist(), strict=True):
            for sensor, value in zip(self.sensors, row, strict=True):
                if value == value:
                    yield tick, reading(sensor, tick, value)

    def save(self, path):
        lines = [",".join(("time", *self.sensors))]
        for tick, row in zip(self.ticks.tolist(), self.values.tolist(), strict=True):
            lines.append(",".join((format_time(GRID.time_of(tick)), *(str(v) * (v == v) for v in row))))
        path.write_text("\n".join(lines) + "\n")
        return path


def reading(sensor, second, value=10.0):
    return json.dumps({"sensor": sensor, "timestamp": round(second * 1_000), "value": value}).encode()


@dataclass(frozen=True)
class Message:
    """Stands for a message of a plant's topic."""

    at: int
    content: bytes
    written_s: float = START + 1_000_000

    def offset(self):
        return self.at

    def key(self):
        return None

    def value(self):
        return self.content

    def timestamp(self):
        return 1, round(self.written_s * 1_000)


def without_handovers(alarms):
    return [alarm for alarm in alarms if "took over" not in alarm.detail]
