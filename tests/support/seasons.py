"""A generated plant whose temperatures follow the day and the season, and whose demand keeps local time."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.times import SECOND_US, parse_time
from shiftwatch.pipeline.learning.backtest import Backtest
from shiftwatch.pipeline.learning.schedule import Schedule
from shiftwatch.pipeline.recordings.batch import Batch, ReadReport
from shiftwatch.pipeline.recordings.recording import Recording

ZONE = "Europe/Berlin"
DAY_US = 86_400 * SECOND_US
START_US = parse_time("2025-01-06T00:00:00Z")
KINDS = ("temperature", "flow", "pressure", "vibration")


@dataclass
class Seasons:
    sensors: list[str]
    times_us: np.ndarray
    values: np.ndarray

    @classmethod
    def generate(cls, days, machines=3, tick_s=600, seed=0, start_us=START_US, season=4):
        random = np.random.default_rng(seed)
        times_us = start_us + np.arange(round(days * 86_400 / tick_s)) * tick_s * SECOND_US
        hours, places = np.unique(times_us // (3_600 * SECOND_US), return_inverse=True)
        offsets = [
            datetime.fromtimestamp(h * 3_600, UTC).astimezone(ZoneInfo(ZONE)).utcoffset() for h in hours
        ]
        day = times_us / DAY_US
        local_day = day + np.array([offset.total_seconds() / 86_400 for offset in offsets])[places]
        season = -season * np.cos(2 * np.pi * (day - START_US / DAY_US - 9) / 365)
        outside, columns = season - 2 * np.cos(2 * np.pi * (day - 0.15)), []
        for machine in range(machines):
            demand = np.sin(2 * np.pi * local_day + machine) + 0.3 * np.sin(4 * np.pi * local_day)
            noise = random.standard_normal((4, len(day)))
            columns += [
                45 + 5 * machine + outside + 0.3 * noise[0],
                80 + 10 * demand + noise[1],
                5 - 0.3 * demand + 0.05 * noise[2],
                2 + 0.1 * noise[3],
            ]
        sensors = [f"pump{machine}.{kind}" for machine in range(machines) for kind in KINDS]
        return cls(sensors, times_us, np.column_stack(columns).round(4))

    def rows(self, from_day, until_day=np.inf):
        days = (self.times_us - self.times_us[0]) / DAY_US
        return (days >= from_day) & (days < until_day)

    def shift(self, sensor, size, from_day, until_day=np.inf):
        self.values[self.rows(from_day, until_day), self.sensors.index(sensor)] += size

    def with_column(self, name, values):
        return Seasons([*self.sensors, name], self.times_us, np.column_stack([self.values, values]))

    def day_of(self, time):
        return (parse_time(time) - self.times_us[0]) / DAY_US

    def recording(self, from_day=0, until_day=np.inf):
        rows = self.rows(from_day, until_day)
        batch = Batch(self.sensors, np.arange(len(self.sensors)), self.times_us[rows], self.values[rows])
        return Recording([batch], ReadReport("The plant"))

    def backtest(self, learn_for="1d", relearn_every="7d", operator=None, answers=None, **keys):
        """The alarms, and the rounds of learning. `operator` is shown the back-test and each of them."""
        events = []
        with self.recording() as recording:
            schedule = Schedule.given(learn_for, relearn_every)
            backtest = Backtest(recording, Plant().with_flags(keys), schedule, answers)
            for event in backtest.run():
                events.append(event)
                if operator:
                    operator(backtest, event)
        return [e for e in events if isinstance(e, Alarm)], [e for e in events if not isinstance(e, Alarm)]

    def messages(self, start, stop):
        """One for each of these rows."""
        rows = zip(self.times_us[start:stop].tolist(), self.values[start:stop].tolist(), strict=True)
        named = ({"timestamp": us // 1_000, **dict(zip(self.sensors, row, strict=True))} for us, row in rows)
        return [json.dumps(each).encode() for each in named]

    def save(self, path, from_day=0, until_day=np.inf):
        import polars as pl

        rows = self.rows(from_day, until_day)
        frame = pl.DataFrame(self.values[rows], self.sensors, orient="row", nan_to_null=True)
        frame.insert_column(0, pl.Series("time", self.times_us[rows]).cast(pl.Datetime("us", "UTC")))
        frame.write_csv(path)
        return path
