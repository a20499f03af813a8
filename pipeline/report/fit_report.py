"""The report of `fit`: what was learned of each sensor."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import asdict

from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.pipeline.history.downsampling import Downsampled, Downsampler
from shiftwatch.pipeline.recordings.tick_table import Excerpt
from shiftwatch.pipeline.report.page import write_page
from shiftwatch.pipeline.report.timeline import Timeline, TimelineData
from shiftwatch.wording import counted

MAX_DRAWN = 1_000  # sensors
_POINTS_IN_ALL = 128_000
_MOST_POINTS = 512


class Learned(msgspec.Struct, frozen=True, array_like=True):
    """A list in JSON, since there may be a hundred thousand."""

    name: str
    treatment: int  # its place in `treatments`
    low: float
    high: float
    readings: int
    outside: int  # readings outside the band
    series: Downsampled | None


class FitData(TimelineData, frozen=True):
    treatments: list[tuple[str, int]]  # with the number of sensors, the commonest first
    ignored: tuple[str, ...]
    sensors: list[Learned]


def write_fit_report(path: Path, model: Model, baseline: Excerpt, title: str) -> None:
    """The baseline is also scanned with its own model, which shows a shift that should not be in it."""
    monitor, timeline = Monitor(model), Timeline(model)
    low, high = model.profile.low, model.profile.high
    readings, outside = np.zeros((2, len(model.sensors)), np.int64)
    for block in baseline.blocks(model.sensors):
        values = block.values
        timeline.add(*monitor.advance(block))
        readings += np.isfinite(values).sum(axis=0)
        outside += ((values < low) | (values > high)).sum(axis=0)
    treatments = Counter(model.treatments).most_common()
    numbers = {treatment: number for number, (treatment, _) in enumerate(treatments)}
    drawn = dict(_drawn(model, baseline))
    columns_of_all = (model.sensors, model.treatments, *(c.tolist() for c in (low, high, readings, outside)))
    sensors = [
        Learned(name, numbers[treatment], bottom, top, count, beyond, drawn.get(sensor))
        for sensor, (name, treatment, bottom, top, count, beyond) in enumerate(
            zip(*columns_of_all, strict=True)
        )
    ]
    data = FitData(
        **asdict(timeline.data(title)), treatments=treatments, ignored=model.ignored, sensors=sensors
    )
    summary = [*model.warnings, *model.notes, *(f"{counted(n, 'sensor')}: {t}" for t, n in treatments[:50])]
    write_page(path, f"Fit of {data.title}", "fit.js", data, summary)


def _drawn(model: Model, baseline: Excerpt) -> Iterator[tuple[int, Downsampled]]:
    """Of a large plant, the first sensors of every treatment, so that the rare ones are all there."""
    seen: Counter[str] = Counter()
    places = []
    for treatment in model.treatments:
        places.append(seen[treatment])
        seen[treatment] += 1
    chosen = np.argsort(places, kind="stable")[:MAX_DRAWN].tolist()
    points = min(_MOST_POINTS, _POINTS_IN_ALL // len(chosen))
    downsamplers = [Downsampler(model.grid.tick_us, points) for _ in chosen]
    for block in baseline.blocks([model.sensors[sensor] for sensor in chosen]):
        times_us = model.grid.time_of(block.ticks)
        for downsampler, column in zip(downsamplers, block.values.T, strict=True):
            downsampler.add(times_us, np.ascontiguousarray(column))
    for sensor, downsampler in zip(chosen, downsamplers, strict=True):
        yield (
            sensor,
            downsampler.series().rounded(float(model.profile.high[sensor] - model.profile.low[sensor])),
        )
