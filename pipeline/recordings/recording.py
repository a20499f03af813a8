"""A recording: read once and whole, so that errors come before any result, then handed out by tick."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.limits import MAX_NAME_CHARS, MAX_SENSORS
from shiftwatch.detectors.model.missing import MissingValues
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.ticks import TickBlock, TickGrid
from shiftwatch.detectors.times import format_duration
from shiftwatch.pipeline.recordings.batch import ROW_US, Batch, ReadReport
from shiftwatch.pipeline.recordings.blocks import tick_blocks
from shiftwatch.pipeline.recordings.dispatch import file_batches
from shiftwatch.pipeline.recordings.messages import topic_batches
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.renamed import renaming_warning
from shiftwatch.pipeline.recordings.repeats import check_repeats
from shiftwatch.pipeline.recordings.source import Source, open_source
from shiftwatch.pipeline.recordings.spool import Spool
from shiftwatch.pipeline.recordings.tables.rows import Conventions
from shiftwatch.pipeline.runtime.warning import warn
from shiftwatch.wording import counted, listed, quoted

if TYPE_CHECKING:
    from shiftwatch.pipeline.recordings.plant_topics import PlantTopics

_MOST_PASSES = 4
_SPARSE_TICKS = 3


class Recording:
    """Readings in a temporary file, which goes when the recording is closed."""

    def __init__(self, batches: Iterable[Batch], report: ReadReport) -> None:
        self.report = report
        self.spool = Spool()
        self.numbers: dict[str, int] = {}  # the sensors, as the spool knows them
        self._last: tuple[Batch, Ints] | None = None
        self._warned: set[str] = set()
        self._renamed: Mapping[str, str] = {}
        self._missing = MissingValues({}, ())
        with ExitStack() as on_error:
            on_error.callback(self.close)
            for batch in batches:
                self.spool.add(Batch((), self._numbers_of(batch), batch.times_us, batch.values))
            on_error.pop_all()
        self._last = None
        self.sensors = tuple(name for name in self.numbers if name not in report.not_sensors)
        self.units = {name: report.units[name] for name in self.sensors if name in report.units}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.spool.close()

    def check(self) -> None:
        """Refuse a recording that is of no use, and say on stderr what was lost or is in doubt."""
        if not (self.sensors and self.spool.cells):
            others = [f"{name} ({why})" for name, why in self.report.not_sensors.items() if why]
            skips = [f"{skip.count:,} × {reason}" for reason, skip in self.report.skips.items()]
            found = f", only {listed(others or skips, 4)}" if others or skips else ""
            raise InputError(f"{self.report.place} has no readings{found}. Check the export that made it.")
        check_repeats(self.spool, list(self.numbers), self.report)
        for concern in self.report.concerns():
            warn(concern)

    def read_as(self, renamed: Mapping[str, str], missing: Mapping[str, Sequence[float]]) -> Self:
        """The same readings, with some names replaced, and without the values that mean "no reading"."""
        view = copy.copy(self)
        view.sensors = tuple(dict.fromkeys(renamed.get(name, name) for name in self.sensors))
        view.units = {renamed.get(name, name): unit for name, unit in self.units.items()}
        view._renamed = {**self._renamed, **renamed}
        view._missing = MissingValues(missing, [view._renamed.get(name, name) for name in self.numbers])
        return view

    def ticks(self, sensors: Sequence[str], grid: TickGrid) -> Iterator[TickBlock]:
        """Rising ticks in bounded blocks, with a column for each of `sensors`."""
        columns = self.columns_of(sensors)
        grid = grid if self.report.timed else TickGrid(ROW_US)
        for window in self.spool.windows(grid):
            batches = [replace(b, values=self._missing.blanked(b.sensors, b.values)) for b in window]
            yield from tick_blocks(batches, columns, len(sensors), grid)

    def without(self, sensors: Iterable[str | None]) -> Self:
        view, left_out = copy.copy(self), set(sensors)
        view.sensors = tuple(name for name in self.sensors if name not in left_out)
        return view

    def present_ticks(self, grid: TickGrid) -> Iterator[Baseline]:
        """As `ticks`, with columns for only the sensors that report about then. Others cost nothing."""
        names, own = [self._renamed.get(name, name) for name in self.numbers], set(self.sensors)
        for window in self.spool.windows(grid):
            numbers = np.unique(np.concatenate([batch.sensors for batch in window])).tolist()
            sensors = tuple(sorted(own.intersection(names[number] for number in numbers)))
            index, columns = {name: at for at, name in enumerate(sensors)}, np.full(len(names), -1)
            columns[numbers] = [index.get(names[number], -1) for number in numbers]
            batches = [replace(b, values=self._missing.blanked(b.sensors, b.values)) for b in window]
            for block in tick_blocks(batches, columns, len(sensors), grid):
                yield Baseline(sensors, block.ticks, block.values)

    def ticks_for(self, model: Model) -> Iterator[TickBlock]:
        """The ticks of a model's sensors. Says at once, and only once, how well the two fit."""
        place, renamed = self.report.place, model.matcher.renamed(self.sensors)
        view = self.read_as(renamed, model.missing)
        present, ignored = set(view.sensors), set(model.ignored)
        absent = [name for name in model.sensors if name not in present]
        unknown = [name for name in view.sensors if name not in model.index and name not in ignored]
        if pairs := [f"{quoted(a)} as {quoted(b)}" for a, b in renamed.items() if a not in model.aliases]:
            self._warn(f"names are spelled otherwise than in the model. Reading {listed(pairs, 4)}.")
        if renaming := renaming_warning(unknown, set(absent)):
            self._warn(renaming)
        if len(absent) == len(model.sensors):
            raise InputError(
                f"{place} has none of the model's sensors. It has {listed(self.sensors, 4)}; the model "
                f"watches {listed(model.sensors, 4)}. "
                "Use a model of this plant, or make one with `shiftwatch fit`."
            )
        if unknown:
            self._warn(
                f"skipping {counted(len(unknown), 'sensor')} unknown to the model: {listed(unknown, 20)}."
            )
        if absent:
            self._warn(f"no readings for {len(absent):,} of the model's sensors: {listed(absent, 20)}.")
        blocks = view.ticks(model.sensors, model.grid)
        if (first := next(blocks, None)) is None:
            raise InputError(f"{place} has no good reading of the model's sensors. See `shiftwatch inspect`.")
        self._check_spacing(model, first)
        return chain([first], blocks)

    def _check_spacing(self, model: Model, block: TickBlock) -> None:
        steps = np.diff(block.ticks)
        if len(steps) >= 20 and (usual := int(np.quantile(steps, 0.1))) >= _SPARSE_TICKS:
            apart, tick = (format_duration(ticks * model.grid.tick_us) for ticks in (usual, 1))
            self._warn(
                f"its readings are {apart} apart, and the model's tick is {tick}. "
                "Check that the model was fitted on data of this kind."
            )

    def columns_of(self, sensors: Sequence[str]) -> Ints:
        """For each of the spool's sensors, its place in `sensors`, or -1."""
        places = {name: place for place, name in enumerate(sensors)}
        return np.array([places.get(self._renamed.get(name, name), -1) for name in self.numbers], np.int64)

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            warn(f"{self.report.place}: {text}")

    def _numbers_of(self, batch: Batch) -> Ints:
        # The batches of a wide table share one array, or its copies would grow with the file.
        if self._last and self._last[0].names is batch.names and self._last[0].sensors is batch.sensors:
            return self._last[1]
        numbers = np.array(
            [self.numbers.setdefault(name, len(self.numbers)) for name in batch.names], np.int64
        )
        if len(longest := max(batch.names, key=len, default="")) > MAX_NAME_CHARS:
            raise InputError(
                f"{self.report.place}: the sensor name {quoted(longest)} has {len(longest):,} characters, "
                f"and the limit is {MAX_NAME_CHARS:,}. Shorten it."
            )
        if len(self.numbers) > MAX_SENSORS:
            raise InputError(f"{self.report.place} has more than {MAX_SENSORS:,} sensors. Split it by area.")
        self._last = batch, numbers[batch.sensors]
        return self._last[1]


def open_recording(path: Path, options: ReadOptions = ReadOptions()) -> Recording:  # noqa: B008
    """Read a file, or standard input for "-". Use the result in a `with` statement."""
    with open_source(path) as source:
        return read_source(source, options)


def read_source(source: Source, options: ReadOptions) -> Recording:
    """A late row may show that the dates, decimals or qualities were misjudged. It then reads again."""
    conventions = Conventions(options, source.place)
    for _ in range(_MOST_PASSES):
        report = ReadReport(source.place)
        with ExitStack() as unless_returned:
            recording = Recording(file_batches(source, conventions, options, report), report)
            unless_returned.callback(recording.close)
            if not conventions.settle(report):
                recording.check()
                unless_returned.pop_all()
                return recording
    raise InputError(f"{source.place} changed while it was read. Copy it, and use the copy.")


def open_topics(
    source: "PlantTopics", through: Callable[[Iterator[Batch]], Iterator[Batch]] = iter
) -> Recording:
    """What the plant's topics hold, as a recording."""
    report = ReadReport(listed(source.topics, 3))
    recording = Recording(through(topic_batches(source, report)), report)
    recording.sensors = tuple(sorted(recording.sensors))  # the order of arrival is a matter of chance
    recording.check()
    return recording
