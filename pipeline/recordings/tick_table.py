"""Ticks by sensors on disk, so that any few sensors can be read back without the rest."""

import os
import tempfile
import weakref
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import IO, NamedTuple, Self

import numpy as np

from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.ticks import TickBlock, TickGrid

ALWAYS_US = -(1 << 62), 1 << 62
_CHUNK_VALUES = 1 << 21


class Exclusion(NamedTuple):
    """What is not to be learned from. Every tick that holds any of this time is left out."""

    from_us: int
    until_us: int
    sensors: Collection[str] | None = None  # None for all


class TickTable:
    """Chunks of rows, each stored sensor by sensor. The latest stays in memory, as a small table does."""

    def __init__(self, sensors: Sequence[str], grid: TickGrid) -> None:
        self.sensors, self.grid, self.rows = tuple(sensors), grid, 0
        self.index = {name: column for column, name in enumerate(sensors)}
        self.height = max(1, _CHUNK_VALUES // len(sensors))
        self._latest = np.empty((self.height, len(sensors)))
        self._ticks = [np.empty(0, np.int64)]

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    @property
    def ticks(self) -> Ints:
        self._ticks = self._ticks if len(self._ticks) == 1 else [np.concatenate(self._ticks)]
        return self._ticks[0]

    def add(self, block: TickBlock) -> None:
        self._ticks.append(block.ticks)
        values = block.values
        while len(values):
            row = self.rows % self.height
            if self.rows and not row:
                self._write_latest()
            part, values = values[: self.height - row], values[self.height - row :]
            self._latest[row : row + len(part)] = part
            self.rows += len(part)

    def read(self, rows: Ints, columns: Ints) -> Floats:
        """[column, row]. The rows rise."""
        values, chunks = np.empty((len(columns), len(rows))), rows // self.height
        columns, chunk = columns % len(self.sensors), np.empty((len(columns), self.height))
        runs = list(pairwise([*np.flatnonzero(np.diff(columns, prepend=-2) != 1).tolist(), len(columns)]))
        for start, stop in pairwise([*np.flatnonzero(np.diff(chunks, prepend=-1)).tolist(), len(rows)]):
            number, within = int(chunks[start]), rows[start:stop] % self.height
            if number == (self.rows - 1) // self.height:
                values[:, start:stop] = self._latest[np.ix_(within, columns)].T
                continue
            for first, after in runs:
                offset = number * self._latest.nbytes + int(columns[first]) * self.height * 8
                os.preadv(self._file.fileno(), [chunk[first:after].data], offset)
            whole = within[-1] - within[0] < len(within)
            values[:, start:stop] = chunk[:, within[0] : within[-1] + 1] if whole else chunk[:, within]
        return values

    def _write_latest(self) -> None:
        try:
            self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(self._latest.T).data)
            self._file.flush()
        except OSError as error:
            raise ShiftwatchError(
                f"The baseline cannot be kept in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from None


class Excerpt:
    """A span of a table, less what is excluded. Its sensors and rows are those that still have a reading."""

    def __init__(
        self, table: TickTable, span_us: tuple[int, int] = ALWAYS_US, exclusions: Sequence[Exclusion] = ()
    ) -> None:
        self.table, self.grid = table, table.grid
        self._gaps = [
            (
                table.grid.tick_of(each.from_us),
                table.grid.tick_of(each.until_us - 1) + 1,
                None if each.sensors is None else self._columns(each.sensors),
            )
            for each in exclusions
        ]
        start, stop = np.searchsorted(table.ticks, [-(-us // table.grid.tick_us) for us in span_us]).tolist()
        everything, used = np.arange(len(table.sensors)), [np.empty(0, np.int64)]
        self.readings = np.zeros(len(everything), np.int64)  # of each of the table's sensors
        for top in range(start, stop, table.height):
            rows = np.arange(top, min(top + table.height, stop))
            good = np.isfinite(self._read(rows, everything))
            self.readings += good.sum(axis=1)
            used.append(rows[good.any(axis=0)])
        self.rows = np.concatenate(used)
        self.sensors = tuple(table.sensors[column] for column in np.flatnonzero(self.readings).tolist())

    @classmethod
    def of(cls, baseline: Baseline, grid: TickGrid) -> Self:
        table = TickTable(baseline.sensors, grid)
        table.add(TickBlock(baseline.ticks, baseline.values))
        return cls(table)

    @property
    def span_us(self) -> tuple[int, int]:
        first, last = self.table.ticks[self.rows[[0, -1]]].tolist()
        return self.grid.time_of(first), self.grid.time_of(last + 1)

    def baseline(self, sensors: Sequence[str], rows: Ints | None = None) -> Baseline:
        """Each sensor's readings lie together in memory. One that the table lacks has none."""
        rows = self.rows if rows is None else rows
        columns = np.array([self.table.index.get(name, -1) for name in sensors], np.int64)
        return Baseline(tuple(sensors), self.table.ticks[rows], self._read(rows, columns).T)

    def blocks(self, sensors: Sequence[str], rows: Ints | None = None) -> Iterator[TickBlock]:
        """As a monitor takes them."""
        rows, height = self.rows if rows is None else rows, max(1, _CHUNK_VALUES // len(sensors))
        columns = np.array([self.table.index.get(name, -1) for name in sensors], np.int64)
        for part in np.split(rows, range(height, len(rows), height)):
            values = self._read(part, columns).T
            if (kept := np.isfinite(values).any(axis=1)).any():
                yield TickBlock(self.table.ticks[part[kept]], np.ascontiguousarray(values[kept]))

    def _columns(self, sensors: Collection[str]) -> Ints:
        return np.array([self.table.index[name] for name in sensors if name in self.table.index], np.int64)

    def _read(self, rows: Ints, columns: Ints) -> Floats:
        values, ticks = self.table.read(rows, columns), self.table.ticks[rows]
        values[columns < 0] = np.nan
        for start, stop, excluded in self._gaps if len(rows) else ():
            if start <= ticks[-1] and ticks[0] < stop:
                chosen = slice(None) if excluded is None else np.isin(columns, excluded)
                values[chosen, slice(*np.searchsorted(ticks, (start, stop)))] = np.nan
        return values
