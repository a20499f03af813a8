"""Parsed readings on disk, handed back in time order: an external merge sort in flat memory.

Each batch is sorted and written as a run. Only a sparse index of each run's times stays in memory.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from shiftwatch.detectors.arrays import Array, Ints
from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.pipeline.recordings.batch import Batch

WINDOW_CELLS = 1 << 18
_PIECE_CELLS = 1 << 11  # one entry of the index stands for so many
_IN_MEMORY_BYTES = 4 << 20
_FAR_US = 1 << 62


@dataclass(frozen=True, slots=True)
class _Run:
    offset: int  # of its times; its values follow, then the sensors of a long run
    rows: int
    columns: Ints | None  # the sensors of a wide run
    piece_rows: int
    piece_times_us: Ints  # the first of each piece
    last_us: int

    @property
    def width(self) -> int:
        return 1 if self.columns is None else len(self.columns)


class Spool:
    """Sensors are numbers here: the names of its batches are empty."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._runs: list[_Run] = []
        self._size = 0
        self.share_read = 0.0  # by the latest call of `windows`
        self.has_one_row_a_time = True  # so far it is wide, and its times rise

    def close(self) -> None:
        self._file.close()

    @property
    def span_us(self) -> tuple[int, int]:
        return min(int(run.piece_times_us[0]) for run in self._runs), max(run.last_us for run in self._runs)

    @property
    def size_bytes(self) -> int:
        return self._size

    @property
    def cells(self) -> int:
        return sum(run.rows * run.width for run in self._runs)

    def add(self, batch: Batch) -> None:
        if not batch.values.size:
            return
        steps_us = np.diff(batch.times_us)
        follows = not self._runs or batch.times_us[0] > self._runs[-1].last_us
        self.has_one_row_a_time &= bool(batch.wide and follows and (steps_us > 0).all())
        if (steps_us < 0).any():
            batch = batch.rows(np.argsort(batch.times_us, kind="stable"))
        times_us, columns = batch.times_us, batch.sensors if batch.wide else None
        piece_rows = max(1, _PIECE_CELLS * len(times_us) // batch.values.size)
        index = times_us[::piece_rows].copy()
        self._runs.append(_Run(self._size, len(times_us), columns, piece_rows, index, int(times_us[-1])))
        self._file.seek(self._size)
        try:
            for array in (times_us, batch.values) if batch.wide else (times_us, batch.values, batch.sensors):
                self._size += self._file.write(np.ascontiguousarray(array).data.cast("B"))
            self._file.flush()
        except OSError as error:
            raise ShiftwatchError(
                f"The readings cannot be kept in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from None

    def windows(self, grid: TickGrid, at_most: int | None = None) -> Iterator[list[Batch]]:
        """Stretches of whole ticks, rising, each as sorted batches that may overlap in time.

        With `at_most`, a sample of so many, spread over the whole.
        """
        if not self._runs:
            return
        firsts = np.array([run.piece_times_us[0] for run in self._runs])
        lasts = np.array([run.last_us for run in self._runs])
        spans = list(pairwise(self._edges_us(grid)))
        spans = spans[:: -(-len(spans) // at_most) if at_most else 1]
        for done, (start_us, stop_us) in enumerate(spans, 1):
            self.share_read = done / len(spans)
            runs = np.flatnonzero((firsts < stop_us) & (lasts >= start_us))
            batches = [self._between(self._runs[run], start_us, stop_us) for run in runs]
            if batches := [batch for batch in batches if len(batch.times_us)]:
                yield batches

    def _edges_us(self, grid: TickGrid) -> list[int]:
        times_us = np.concatenate([run.piece_times_us for run in self._runs])
        cells = np.repeat(
            [min(run.piece_rows, run.rows) * run.width for run in self._runs],
            [len(run.piece_times_us) for run in self._runs],
        )
        order = np.argsort(times_us, kind="stable")
        cuts = np.flatnonzero(np.diff((np.cumsum(cells[order]) - cells[order]) // WINDOW_CELLS)) + 1
        edges_us = grid.time_of(np.unique(grid.tick_of(times_us[order[cuts]]))) - grid.lead_us
        return [-_FAR_US, *edges_us.tolist(), _FAR_US]

    def _between(self, run: _Run, start_us: int, stop_us: int) -> Batch:
        first_piece, stop_piece = np.searchsorted(run.piece_times_us, (start_us, stop_us)).tolist()
        low, high = max(0, first_piece - 1) * run.piece_rows, min(run.rows, stop_piece * run.piece_rows)
        times_us = self._read(run.offset, low, high - low, np.int64)
        start, stop = np.searchsorted(times_us, (start_us, stop_us)).tolist()
        row, rows = low + start, stop - start
        values = self._read(run.offset + 8 * run.rows, row * run.width, rows * run.width, np.float64)
        if run.columns is not None:
            return Batch((), run.columns, times_us[start:stop], values.reshape(rows, run.width))
        return Batch(
            (), self._read(run.offset + 16 * run.rows, row, rows, np.int64), times_us[start:stop], values
        )

    def _read(self, offset: int, start: int, count: int, kind: type) -> Array:
        array: Array = np.empty(count, kind)
        self._file.seek(offset + 8 * start)
        self._file.readinto(array.view(np.uint8).data)
        return array
