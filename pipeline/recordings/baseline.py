"""Recordings of normal running as one table to learn from."""

import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.ticks import Reduction, TickBlock, TickGrid
from shiftwatch.detectors.times import format_duration, format_time
from shiftwatch.pipeline.recordings.batch import ROW_US, Batch, ReadReport
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.recording import Recording, open_recording, open_topics
from shiftwatch.pipeline.recordings.source import progress_bar
from shiftwatch.pipeline.recordings.spacing import lead_us, sample_clock, usual_spacing_us
from shiftwatch.pipeline.recordings.tick_table import ALWAYS_US, TickTable
from shiftwatch.pipeline.runtime.files import scratch_bytes
from shiftwatch.pipeline.runtime.warning import warn
from shiftwatch.wording import listed

if TYPE_CHECKING:
    from shiftwatch.pipeline.recordings.plant_topics import PlantTopics

MAX_VALUES = 1 << 33  # ticks × sensors: 64 GiB on disk
_BYTES_A_READING = 32  # on disk, as it was read and again in the table
_QUICK_VALUES = 20_000_000
_TELLING_SHARE = 0.001
_ROOM = 1.1  # in the advice, since it rests on an estimate


class _Extent(NamedTuple):
    path: Path
    sensors: frozenset[str]
    first_us: int
    last_us: int


def open_recordings(paths: Sequence[Path], options: ReadOptions) -> Recording:
    """Several recordings as one. Those without times follow one another."""
    if len(paths) == 1:
        return open_recording(paths[0], options)
    report = ReadReport(listed([str(path) for path in paths], 3))
    return Recording(_batches(paths, options, report), report)


def grid_of(
    recording: Recording, sensors: Sequence[str], tick_us: int | None, reduction: Reduction
) -> TickGrid:
    if tick_us is not None and tick_us <= 0:
        raise InputError("--tick must be longer than zero. Write it as 1s or 100ms.")
    if not recording.report.timed:
        return TickGrid(tick_us or ROW_US, 0, reduction)
    times_us, gaps_us = sample_clock(recording, sensors)
    tick_us = tick_us or usual_spacing_us(gaps_us)
    return TickGrid(tick_us, lead_us(times_us, tick_us), reduction)


def table_of(
    recording: Recording, sensors: Sequence[str], grid: TickGrid, span_us: tuple[int, int] | None = None
) -> TickTable:
    """A table that would pass the limit is refused as soon as its first part shows that."""
    table, place = TickTable(sensors, grid), recording.report.place
    most = min(MAX_VALUES, scratch_bytes(recording.spool.size_bytes) // 8)
    with progress_bar("Sorting by sensor", recording.spool.cells > _QUICK_VALUES) as show:
        for block in recording.ticks(sensors, grid):
            start, stop = np.searchsorted(grid.time_of(block.ticks), span_us or ALWAYS_US).tolist()
            table.add(TickBlock(block.ticks[start:stop], block.values[start:stop]))
            values, share = table.rows * len(sensors), recording.spool.share_read
            expected = values if span_us or share < _TELLING_SHARE else values / share
            if expected > most:
                first_us, last_us = recording.spool.span_us
                raise too_large(place, values / share, most, last_us - first_us, grid.tick_us)
            show(share)
    if table.rows:
        return table
    if span_us:
        first, last = map(format_time, recording.spool.span_us)
        raise InputError(
            f"{place} runs from {first} to {last}, and has no reading in the range. "
            "Change --since or --until."
        )
    raise InputError(f"{place} has no good reading. See why with `shiftwatch inspect`.")


def too_large(place: str, values: float, most: int, length_us: int, tick_us: int | None = None) -> InputError:
    """Without `tick_us`, it is the readings themselves that are too many."""
    times = _ROOM * values / max(most, 1)
    limit = "the limit for a baseline" if most == MAX_VALUES else "all that there is room for"
    cure = f"Learn from the last {format_duration(length_us / times)} with --since"
    cure += f", or pass --tick {format_duration(tick_us * math.ceil(times))}" if tick_us else ""
    room = f", or set TMPDIR to a folder with more room than {tempfile.gettempdir()}" * (most < MAX_VALUES)
    return InputError(f"{place} makes about {values:,.0f} values, and {most:,} is {limit}. {cure}{room}.")


def open_baseline_topics(source: "PlantTopics") -> Recording:
    """As `open_topics`, but topics that hold too much are refused by what their first messages show."""
    most = min(MAX_VALUES, scratch_bytes() // _BYTES_A_READING)

    def within_limit(batches: Iterator[Batch]) -> Iterator[Batch]:
        for batch in batches:
            tally = source.tally
            share = (tally.messages + tally.missing.total()) / source.total_messages
            if tally.readings / share > most and not tally.late and tally.first_us is not None:
                length_us = time.time_ns() // 1_000 - tally.first_us
                raise too_large(listed(source.topics, 3), tally.readings / share, most, length_us)
            yield batch

    return open_topics(source, within_limit)


def _batches(paths: Sequence[Path], options: ReadOptions, report: ReadReport) -> Iterator[Batch]:
    shift_us, sensors = 0, set[str]()
    extents: list[_Extent] = []
    for count, path in enumerate(paths):
        with open_recording(path, options) as recording:
            if count and recording.report.timed != report.timed:
                with_times, without = (paths[0], path) if report.timed else (path, paths[0])
                raise InputError(
                    f"{with_times} has times and {without} has none, so they cannot be lined up. "
                    "Leave one out, or name its times with --time-column."
                )
            report.timed = recording.report.timed
            report.units |= recording.units
            report.not_sensors |= recording.report.not_sensors
            sensors.update(recording.sensors)
            if report.timed:
                extents.append(_Extent(path, frozenset(recording.sensors), *recording.spool.span_us))
            names = list(recording.numbers)
            for window in recording.spool.windows(TickGrid(1)):
                yield from (Batch(names, b.sensors, b.times_us + shift_us, b.values) for b in window)
            if not report.timed:
                shift_us += recording.spool.span_us[1] + ROW_US
    report.not_sensors = {name: why for name, why in report.not_sensors.items() if name not in sensors}
    _check_overlap(extents)


def _check_overlap(extents: list[_Extent]) -> None:
    """A file for each sensor or machine has the same header as the next, such as `Timestamp,Value`."""
    for one, other in combinations(extents, 2):
        shared_us = min(one.last_us, other.last_us) - max(one.first_us, other.first_us)
        longer_us = max(extent.last_us - extent.first_us for extent in (one, other))
        if 2 * shared_us > longer_us and (shared := one.sensors & other.sensors):
            warn(
                f"{one.path} and {other.path} both have {listed(sorted(shared), 4)} over the same time, so "
                "their readings fall together. If those are different sensors, rename the columns."
            )
            return
