"""Small plants for tests of the plant scheme: fit on one stretch of readings, and scan the next."""

from dataclasses import dataclass

import numpy as np

from shiftwatch.detectors.model.facts import PlantFacts
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.plant.fit import PlantSettings, fit_plant
from shiftwatch.detectors.ticks import TickBlock, TickGrid
from shiftwatch.detectors.times import SECOND_US, parse_time


@dataclass(frozen=True)
class Event:
    """An alarm, with its times as rows of the live readings."""

    kind: str
    row: int
    onset: int
    sensors: tuple
    drift: bool

    @property
    def names(self):
        return [sensor.name for sensor in self.sensors]


class Run:
    """The first `split` rows of the columns are the baseline. `live` has the rest, for a test to change."""

    def __init__(self, columns, split=3_000, interval=1e6, tick_s=1, pauses=(), first_tick=0, **facts):
        table, self.split = np.column_stack(list(columns.values())).astype(float), split
        self.baseline = Baseline(tuple(columns), first_tick + np.arange(split), table[:split])
        self.model = fit_plant(
            self.baseline, TickGrid(tick_s * SECOND_US), interval, PlantSettings(pauses), PlantFacts(**facts)
        )
        self.values = table[split:]
        self.ticks = first_tick + split + np.arange(len(self.values))
        self.live = {name: self.values[:, place] for place, name in enumerate(columns)}

    def events(self, overrides=()):
        alarms = Monitor(self.model).advance(TickBlock(self.ticks, self.values), overrides)[1]
        return [
            Event(
                alarm.event,
                self.row_of(alarm.time),
                self.row_of(alarm.onset),
                alarm.sensors,
                alarm.kind == "drift",
            )
            for alarm in alarms
            if alarm.event in ("opened", "updated", "cleared")
        ]

    def kinds(self):
        """The events, without updates."""
        return [event.kind for event in self.events() if event.kind != "updated"]

    def treatment(self, sensor):
        return self.model.treatments[self.model.index[sensor]]

    def row_of(self, time):
        return int(np.searchsorted(self.ticks, self.model.grid.tick_of(parse_time(time))))


def noise(rows=5_000, count=10, memory=0.0, seed=0):
    """Independent sensors of unit variance around 50."""
    values = np.random.default_rng(seed).normal(size=(rows, count))
    for row in range(1, rows if memory else 0):
        values[row] = memory * values[row - 1] + np.sqrt(1 - memory**2) * values[row]
    return {f"s{place}": 50 + values[:, place] for place in range(count)}


def cycling(rows=5_000, shortest=30, longest=120, seed=0):
    """The state of a pump that starts and stops."""
    lengths = np.random.default_rng(seed).integers(shortest, longest, rows)
    return (np.arange(rows) % 2).repeat(lengths)[:rows].astype(float)


def pump_station(rows=5_000, seed=0, **timing):
    on, scatter = cycling(rows, seed=seed, **timing), np.random.default_rng(seed + 1).normal(size=(3, rows))
    return {
        "on": on,
        "flow": on * (80 + scatter[0]) + 0.0,
        "pressure": 3 + 2 * on + 0.05 * scatter[1],
        "air": 20 + scatter[2],
    }
