"""The trial of a new model against the one that runs, sensor by sensor. No Kafka, no clock.

Both scan stretches from all over the history: once as normal running, and once with planted steps and with
the faults that were labelled real. A sensor does worse under the new model if it loses a real fault, pages
more by more than once, or loses its step and is no quieter for that.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from shiftwatch.detectors.incidents.alarms import PAGES
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.learning.edits import Edit, edited
from shiftwatch.pipeline.learning.history import PlantHistory
from shiftwatch.topics.records.learning import Trial
from shiftwatch.wording import counted

_WINDOWS = 8  # and as many more that hold a real fault
_WINDOW_ROWS = 256
_MOST_STEPS = 64
_SWINGS = 2.0  # the size of a step, in the sensor's normal band, or its swing over the window


class _Contestant:
    def __init__(self, model: Model, offsets: Mapping[str, float]) -> None:
        self.pages, self.page_count = Counter[str](), 0
        self.found = set[tuple[Edit, str]]()
        self._model, self._monitors = model, (Monitor(model), Monitor(model))
        self._offsets = np.array([offsets.get(name, 0.0) for name in model.sensors])

    def scan(self, normal: Baseline, faulty: Baseline, faults: Sequence[Edit]) -> None:
        for _, names in self._pages(self._monitors[0], normal):
            self.pages.update(names)
            self.page_count += 1
        for tick, names in self._pages(self._monitors[1], faulty):
            during = [fault for fault in faults if fault.start <= tick < fault.stop]
            self.found.update((f, name) for f in during for name in names if name in (f.sensors or ()))

    def _pages(self, monitor: Monitor, readings: Baseline) -> Iterator[tuple[int, list[str]]]:
        index = {name: column for column, name in enumerate(readings.sensors)}
        values = readings.values.take([index[name] for name in self._model.sensors], axis=1) - self._offsets
        for alarm in monitor.advance(TickBlock(readings.ticks, np.ascontiguousarray(values)))[1]:
            if alarm.event in PAGES:
                tick = self._model.grid.tick_of(parse_time(alarm.time))
                yield tick, [sensor.name for sensor in alarm.sensors if sensor.share]


def hold_trial(
    history: PlantHistory,
    edits: Sequence[Edit],
    faults: Sequence[Edit],
    models: Sequence[tuple[Model, Mapping[str, float]]],
    tried: Sequence[str],
    answered: Collection[str],
) -> tuple[Trial, set[str]]:
    """And the sensors among `tried` that did worse. Those `answered` are meant to be less keen.

    `models` are the old and the new, each with the accepted offsets that it has not learned.
    """
    old, new = (_Contestant(*model) for model in models)
    sensors = tuple(dict.fromkeys(name for model, _ in models for name in model.sensors))
    windows, steps = _windows(history, faults), list[Edit]()
    stepped = [name for name in tried if name not in answered]
    stepped = stepped[:: -(-len(stepped) // _MOST_STEPS) or 1]
    for number, window in enumerate(windows):
        faulty = edited(history.read(sensors, window), edits)
        normal = edited(Baseline(sensors, faulty.ticks, faulty.values.copy()), faults)
        steps += (planted := list(_steps(normal, models[0][0], stepped[number :: len(windows)])))
        edited(faulty, planted)
        for contestant in (old, new):
            contestant.scan(normal, faulty, [*planted, *faults])
    real = [{fault for fault, _ in contestant.found}.difference(steps) for contestant in (old, new)]
    worse = {name for name, count in new.pages.items() if count > old.pages[name] + 1}
    for fault, name in old.found - new.found:
        if fault in real[0] - real[1] or (fault in steps and new.pages[name] >= old.pages[name]):
            worse.add(name)
    worse.intersection_update(tried)
    found = [
        len(contestant.found & {(s, (s.sensors or ("",))[0]) for s in steps}) for contestant in (old, new)
    ]
    summary = (
        f"In its trial it gave {counted(new.page_count, 'false page')} against {old.page_count:,}, and found "
        f"{found[1]} of {counted(len(steps), 'planted step')} against {found[0]}"
        + f", and {counted(len(real[1]), 'real fault')} against {len(real[0])}" * bool(faults)
        + "."
    )
    passed = not tried or len(worse) < len(tried)
    return Trial(passed, old.page_count, new.page_count, len(steps), found[0], found[1], summary), worse


def _windows(history: PlantHistory, faults: Sequence[Edit]) -> list[list[int]]:
    """Runs of stretches. They are counted from the latest, so that each round has others."""
    numbers, length = np.array(sorted(history.catalogue.stretches)), history.catalogue.length
    runs = np.array_split(numbers, min(max(history.rows // _WINDOW_ROWS, 1), len(numbers)))
    spread = np.linspace(len(runs) - 1, 0, _WINDOWS).round().astype(np.int64).tolist()
    ends = np.array([run[-1] for run in runs])
    real = np.minimum(
        ends.searchsorted([fault.start // length for fault in faults[-_WINDOWS:]]), len(runs) - 1
    )
    return [runs[place].tolist() for place in sorted({*spread, *real.tolist()})]


def _steps(readings: Baseline, model: Model, names: Sequence[str]) -> Iterator[Edit]:
    """In the third quarter of the window, when a monitor has settled."""
    start, stop = len(readings.ticks) // 2, len(readings.ticks) * 3 // 4
    for number, name in enumerate(names):
        column = readings.values[:, readings.sensors.index(name)]
        band = model.profile.high[model.index[name]] - model.profile.low[model.index[name]]
        if np.isfinite(column[start:stop]).any() and (
            swing := np.fmax(np.nanmax(column) - np.nanmin(column), band)
        ):
            size = float(_SWINGS * swing * (-1) ** number)
            yield Edit(int(readings.ticks[start]), int(readings.ticks[stop]), (name,), size)
