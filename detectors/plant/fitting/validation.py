"""Tries a fit forwards in time: learned on the first two thirds of the baseline, and run on the rest.

Stretches from the middle of a baseline are flattered by their neighbours, so they say little of the future.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.incidents.alarms import PAGES
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.detectors.times import format_duration, parse_time
from shiftwatch.wording import counted

_MOST_SENSORS = 100
_LEAST_ROWS = 300
_SAME_PAGE_ROWS = 10
_CELLS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Validation:
    pages: int
    budget: float  # of the sensors that were tried, over that time
    in_alarm: float  # the share of the time with an incident that was not yet standing
    length_us: float
    share: float  # of the plant's sensors that were tried

    def note(self) -> str:
        tried = "" if self.share == 1 else f" for {self.share:.0%} of the sensors"
        return (
            f"Learned on the first two thirds of the baseline{tried}, and run on the last "
            f"{format_duration(self.length_us)}, it gave {counted(self.pages, 'false page')} on a budget of "
            f"{self.budget:.2g}, and was in alarm for {self.in_alarm:.1%} of the time. "
            "Expect about as much."
        )


def validate(
    baseline: Baseline,
    wanted: Sequence[str],
    interval_rows: float,
    plant_sensors: int,
    fit: Callable[[Baseline, frozenset[str]], Model],
) -> Validation | None:
    """None if the baseline is too short. Of a large plant the first sensors stand for all."""
    rows, count = len(baseline.ticks), min(len(wanted), _MOST_SENSORS)
    split, values = 2 * rows // 3, baseline.values
    if rows < _LEAST_ROWS:
        return None
    try:
        model = fit(
            Baseline(baseline.sensors, baseline.ticks[:split], values[:split]), frozenset(wanted[:count])
        )
    except InputError:
        return None  # these sensors, or their machines, start only later
    monitor, height, alarms = Monitor(model), max(1, _CELLS_AT_ONCE // len(baseline.sensors)), []
    for start in range(split, rows, height):
        part = slice(start, start + height)
        block = TickBlock(
            baseline.ticks[part].astype(np.int64), np.array(values[part], np.float64, order="C")
        )
        alarms += monitor.advance(block)[1]
    pages, opened, flagged = [], {}, np.zeros(rows, np.bool_)
    for alarm in alarms:
        row = int(np.searchsorted(baseline.ticks, model.grid.tick_of(parse_time(alarm.time))))
        pages += [row] * (alarm.event in PAGES)
        if alarm.event == "opened":
            opened[alarm.incident] = row
        elif alarm.event in ("standing", "cleared") and alarm.incident in opened:
            flagged[opened.pop(alarm.incident) : row] = True
    flagged[min(opened.values(), default=rows) :] = True
    return Validation(
        int(np.count_nonzero(np.diff(pages, prepend=-rows) > _SAME_PAGE_ROWS)),
        (rows - split) / interval_rows * count / plant_sensors,
        float(flagged[split:].mean()),
        float(model.grid.time_of(int(baseline.ticks[-1] - baseline.ticks[split]) + 1)),
        count / len(wanted),
    )
