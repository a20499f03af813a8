"""The readings of a partition whose ticks have yet to close."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from operator import attrgetter
from typing import NamedTuple, TypeAlias

import numpy as np
from msgspec.structs import astuple

from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Array, Floats, Ints
from shiftwatch.detectors.ticks import TickBlock, TickGrid, reduce_readings
from shiftwatch.topics.records.checkpoints import FEW_READINGS, HeldReadings
from shiftwatch.topics.records.frames import Rows
from shiftwatch.topics.records.plan import NEVER

Piece: TypeAlias = HeldReadings | Rows
_CELLS_AT_ONCE = 1 << 20
_JOINED_AT_ONCE = 128


class _Entry(NamedTuple):
    first: int
    arrival: int
    last: int
    piece: Piece


class OpenTicks:
    """Pieces are kept by their first tick, so closing a tick costs the same however many wait."""

    def __init__(self, grid: TickGrid, pieces: list[Piece]) -> None:
        self.readings = 0
        self._grid = grid
        self._entries: list[_Entry] = []
        self._unsettled: dict[int, list[HeldReadings]] = {}  # by epoch
        self._arrivals = count()
        self._latest = NEVER  # no piece goes past it
        for piece in pieces:
            self._place(piece)

    def stored(self) -> list[Piece]:
        """All that waits, with small pieces joined, since each takes long to encode."""
        self.settle()
        small: dict[int, list[HeldReadings]] = defaultdict(list)
        others = []
        for entry in self._entries:
            piece = entry.piece
            if isinstance(piece, HeldReadings) and len(piece.values) < FEW_READINGS:
                small[piece.epoch].append(piece)
            else:
                others.append(entry)
        return _as_they_came(others) + [
            _joined(pieces[start : start + _JOINED_AT_ONCE])
            for pieces in small.values()
            for start in range(0, len(pieces), _JOINED_AT_ONCE)
        ]

    def add(self, piece: Piece) -> None:
        if not len(piece.ticks):
            return
        if isinstance(piece, HeldReadings) and len(piece.values) < FEW_READINGS:
            self._unsettled.setdefault(piece.epoch, []).append(piece)
            self.readings += len(piece.values)
        else:
            self._place(piece)

    def settle(self) -> None:
        """Join the small pieces that have just come, since every later step costs by the piece."""
        while self._unsettled:
            _, pieces = self._unsettled.popitem()
            piece = _joined(pieces) if len(pieces) > 1 else pieces[0]
            self.readings -= len(piece.values)
            self._place(piece)

    def take_before(self, tick: int) -> list[Piece]:
        self.settle()
        cut = bisect_left(self._entries, (tick,))
        taken = self._entries[:cut]
        del self._entries[:cut]
        for place, entry in enumerate(taken):
            self.readings -= entry.piece.values.size
            if entry.last >= tick:
                head, tail = split(self._grid, entry.piece, tick)
                taken[place] = _entry(entry.arrival, head)
                self._insert(_entry(entry.arrival, tail))
        return _as_they_came(taken)

    def take_from(self, tick: int) -> list[Piece]:
        self.settle()
        if tick > self._latest:
            return []
        earlier = self.take_before(tick)
        later, self._entries, self.readings, self._latest = self._entries, [], 0, NEVER
        for piece in earlier:
            self._place(piece)
        return _as_they_came(later)

    def _place(self, piece: Piece) -> None:
        if len(piece.ticks) > 1 and isinstance(piece, HeldReadings):
            piece = _by_time(piece)
        self._insert(_entry(next(self._arrivals), piece))

    def _insert(self, entry: _Entry) -> None:
        insort(self._entries, entry)
        self.readings += entry.piece.values.size
        self._latest = max(self._latest, entry.last)


def _entry(arrival: int, piece: Piece) -> _Entry:
    return _Entry(piece.ticks.item(0), arrival, piece.ticks.item(-1), piece)


def _as_they_came(entries: list[_Entry]) -> list[Piece]:
    """Of two rows for one tick, the later counts."""
    return [entry.piece for entry in sorted(entries, key=attrgetter("arrival"))]


def _joined(pieces: Sequence[HeldReadings]) -> HeldReadings:
    return HeldReadings.of(pieces[0].epoch, _ticks_of(pieces), *_columns(pieces))


def _ticks_of(pieces: Sequence[Piece]) -> Ints:
    return np.array(sorted({tick for piece in pieces for tick in piece.ticks.tolist()}), np.int64)


def _columns(pieces: Sequence[HeldReadings]) -> tuple[Array, Ints, Floats]:
    columns = zip(*[(piece.slots, piece.times_us, piece.values) for piece in pieces], strict=True)
    slots, times_us, values = map(np.concatenate, columns)
    return slots, times_us, values


def epoch_of(piece: Piece) -> int:
    return piece.epoch.number if isinstance(piece, Rows) else piece.epoch


def split(grid: TickGrid, piece: Piece, tick: int) -> tuple[Piece, Piece]:
    """What is before a tick, and the rest. Single readings must be in the order of their times."""
    row = piece.ticks.searchsorted(tick)
    earlier, later = piece.ticks[:row], piece.ticks[row:]
    if isinstance(piece, Rows):
        epoch, slot = piece.epoch, piece.first_slot
        return Rows(epoch, earlier, slot, piece.values[:row]), Rows(epoch, later, slot, piece.values[row:])
    number, _, slots, after_us, start_us, values = astuple(piece)
    at = after_us.searchsorted(grid.time_of(tick) - grid.lead_us - start_us)
    return (
        HeldReadings(number, earlier, slots[:at], after_us[:at], start_us, values[:at]),
        HeldReadings(number, later, slots[at:], after_us[at:], start_us, values[at:]),
    )


def _by_time(piece: HeldReadings) -> HeldReadings:
    epoch, ticks, slots, after_us, start_us, values = astuple(piece)
    if not np.count_nonzero(after_us[1:] < after_us[:-1]):
        return piece
    order = after_us.argsort(kind="stable")
    return HeldReadings(epoch, ticks, slots[order], after_us[order], start_us, values[order])


def blocks_of(grid: TickGrid, width: int, pieces: list[Piece]) -> Iterator[TickBlock]:
    """Lay pieces out as rows, a bounded number at a time."""
    if not pieces:
        return
    ticks = _ticks_of(pieces)
    height = max(1, _CELLS_AT_ONCE // max(1, width))
    if len(ticks) <= height:
        yield _block(grid, width, ticks, pieces)
        return
    # Halving keeps the work near linear when a long backlog closes at once.
    halves = OpenTicks(grid, pieces)
    yield from blocks_of(grid, width, halves.take_before(int(ticks[len(ticks) // 2])))
    yield from blocks_of(grid, width, halves.take_from(NEVER))


def _block(grid: TickGrid, width: int, ticks: Ints, pieces: list[Piece]) -> TickBlock:
    values = np.empty((len(ticks), width))
    values.fill(np.nan)
    if single := [piece for piece in pieces if isinstance(piece, HeldReadings) and len(piece.values)]:
        slots, times_us, readings = _columns(single)
        if not _lay_out(
            ticks, grid.tick_us, grid.lead_us, slots.astype(np.int64), times_us, readings, values
        ):
            reduced = reduce_readings(grid, width, slots, times_us, readings)
            values[ticks.searchsorted(reduced.ticks)] = reduced.values
    for rows in pieces:
        if isinstance(rows, Rows):
            columns = slice(rows.first_slot, rows.first_slot + rows.values.shape[1])
            values[ticks.searchsorted(rows.ticks), columns] = rows.values
    return TickBlock(ticks, values)


@kernel
def _lay_out(
    ticks: Ints, tick_us: int, lead_us: int, slots: Ints, times_us: Ints, readings: Floats, values: Floats
) -> bool:
    """False, with `values` unfinished, unless each reading has a cell of its own."""
    row = start_us = stop_us = 0
    for i in range(len(readings)):
        if not start_us <= times_us[i] < stop_us:  # the readings of a tick mostly come together
            tick = (times_us[i] + lead_us) // tick_us
            row, start_us = int(np.searchsorted(ticks, tick)), tick * tick_us - lead_us
            stop_us = start_us + tick_us
        if row == len(ticks) or not (0 <= slots[i] < values.shape[1] and np.isnan(values[row, slots[i]])):
            return False
        values[row, slots[i]] = readings[i] + 0.0  # as in `reduce_readings`
    return True
