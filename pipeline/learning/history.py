"""The plant's history: a sample of its past that is bounded for each sensor. No Kafka, no clock.

A quarter of the room is for the latest stretches, and an eighth for those in which an incident opened. The
rest is spread evenly over 400 days. Which those are follows from their numbers alone, so the others need
never be read.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Protocol

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import SECOND_US
from shiftwatch.topics.records.history import SHARD, Catalogue, KeptStretch, Shard
from shiftwatch.topics.records.packing.readings import pack, unpack
from shiftwatch.topics.records.plan import NEVER, Blob

DAY_US = 86_400 * SECOND_US
REACH_US = 400 * DAY_US  # every season, and a month of it twice
PLANT_VALUES = 1 << 27  # ticks × sensors
ROWS = 1 << 11, 1 << 18  # the least and the most that a sensor has room for. `fit` takes no more either.
_STRETCHES = 128  # enough to meet every hour, weekday and season
_LEAST_LENGTH = 64
_SHARD_VALUES, _SHARD_SENSORS = 100_000, 256  # within one Kafka message
_OUTAGE_TICKS = 10  # a longer gap counts for no more
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # its multiples are spread evenly, and keep to no cycle
_NONE = np.empty(0, np.int64)


class Store(Protocol):
    def write(self, data: bytes | bytearray) -> Blob: ...
    def read(self, blob: Blob) -> bytes | bytearray: ...


class Addition(msgspec.Struct):
    """Stretches that have been stored, and count once a catalogue lists them."""

    stretches: dict[int, KeptStretch] = {}
    sensors: dict[str, tuple[int, int]] = {}
    units: dict[str, str] = {}

    @property
    def blobs(self) -> list[Blob]:
        return [blob for stretch in self.stretches.values() for blob in stretch.shards]


def rows_for(sensors: int) -> int:
    return min(max(PLANT_VALUES // max(sensors, 1), ROWS[0]), ROWS[1])


def empty_catalogue(grid: TickGrid, sensors: int) -> Catalogue:
    """A stretch lasts a day at most, so that the open one is quickly written again."""
    length = min(rows_for(sensors) // _STRETCHES, DAY_US // grid.tick_us)
    return Catalogue(grid, max(length, _LEAST_LENGTH), sensors)


@dataclass(frozen=True)
class PlantHistory:
    catalogue: Catalogue
    store: Store

    @property
    def since(self) -> int:
        """The tick of the first reading."""
        return min((first for first, _ in self.catalogue.sensors.values()), default=self.catalogue.until)

    @property
    def rows(self) -> int:
        return sum(stretch.rows for stretch in self.catalogue.stretches.values())

    @property
    def kept_ticks(self) -> int:
        """That its rows cover, outages aside."""
        return sum(stretch.heard_ticks for stretch in self.catalogue.stretches.values())

    @property
    def blobs(self) -> set[Blob]:
        return {blob for stretch in self.catalogue.stretches.values() for blob in stretch.shards}

    def wanted(self, ticks: range, marks: Sequence[int]) -> list[int]:
        """The stretches to collect of a span. `marks` are ticks to keep, the most needed first."""
        catalogue = self.catalogue
        until = max(ticks.stop, catalogue.until)
        start = max(ticks.start, until - REACH_US // catalogue.grid.tick_us)
        new = np.arange(start // catalogue.length, (ticks.stop - 1) // catalogue.length + 1)
        known = np.array(list(catalogue.stretches), np.int64)
        kept = _kept(catalogue, np.union1d(known, new), until, marks)
        return [int(number) for number in np.intersect1d(kept, new)]

    def stored(self, readings: Iterable[Baseline], wanted: Collection[int]) -> Addition:
        """`readings` rise. What a stretch has already stays, where they have nothing."""
        addition, length = Addition(), self.catalogue.length
        parts = (part for each in readings for part in _cut(each, length))
        for number, same in groupby(parts, lambda part: int(part.ticks[0]) // length):
            if number in wanted:
                stretch = self.catalogue.stretches.get(number)
                whole = _joined([*(self._shard(blob) for blob in (stretch.shards if stretch else ())), *same])
                addition.stretches[number] = self._written(whole)
                _widen(addition.sensors, _lives(whole))
        return addition

    def extended(
        self, additions: Iterable[Addition], ticks: range, wanted: Sequence[int], marks: Sequence[int]
    ) -> "PlantHistory":
        old = self.catalogue
        stretches, sensors, units = dict(old.stretches), dict(old.sensors), dict(old.units)
        for addition in additions:
            stretches |= addition.stretches
            units |= addition.units
            _widen(sensors, addition.sensors.items())
        heard = old.heard_ticks
        for before, number in pairwise([ticks.start // old.length - 1, *wanted]):
            if number in stretches:  # it stands for those before it that were passed over
                had = old.stretches[number].heard_ticks if number in old.stretches else 0
                heard += stretches[number].heard_ticks - had
                heard += stretches[number].heard_ticks * (number - before - 1)
        until = max(old.until, ticks.stop)
        new = msgspec.structs.replace(old, until=until, heard_ticks=heard, sensors=sensors, units=units)
        kept = _kept(new, np.array(sorted(stretches), np.int64), until, marks)
        return PlantHistory(new, self.store).changed(stretches={number: stretches[number] for number in kept})

    def without(self, sensors: Collection[str]) -> "PlantHistory":
        """Their readings go as their stretches do."""
        old = self.catalogue
        return self.changed(
            sensors={name: life for name, life in old.sensors.items() if name not in sensors},
            units={name: unit for name, unit in old.units.items() if name not in sensors},
        )

    def rewound(self, tick: int, rewinds: int) -> "PlantHistory":
        """Less all that a wrong clock put at this tick or later."""
        old = self.catalogue
        kept = {n: stretch for n, stretch in old.stretches.items() if (n + 1) * old.length <= tick}
        lost = sum(stretch.heard_ticks for n, stretch in old.stretches.items() if n not in kept)
        return self.changed(
            until=min(old.until, tick - tick % old.length) if old.until > NEVER else NEVER,
            heard_ticks=old.heard_ticks - lost,
            rewinds=rewinds,
            sensors={name: (a, min(b, tick)) for name, (a, b) in old.sensors.items() if a < tick},
            stretches=kept,
        )

    def read(self, sensors: Sequence[str], numbers: Iterable[int] | None = None) -> Baseline:
        """Of all stretches, or of some. Only the shards that may hold these sensors are fetched."""
        catalogue, index = self.catalogue, {name: column for column, name in enumerate(sensors)}
        stretches = [catalogue.stretches[n] for n in sorted(numbers or catalogue.stretches)]
        edges = np.cumsum([0, *(stretch.rows for stretch in stretches)]).tolist()
        ticks, values = np.empty(edges[-1], np.int64), np.full((len(sensors), edges[-1]), np.nan)
        for stretch, (start, stop) in zip(stretches, pairwise(edges), strict=True):
            for place in {max(bisect_right(stretch.firsts, name) - 1, 0) for name in sensors}:
                shard = self._shard(stretch.shards[place])
                own = [column for column, name in enumerate(shard.sensors) if name in index]
                ticks[start:stop] = shard.ticks
                values[[index[shard.sensors[column]] for column in own], start:stop] = shard.values.T[own]
        return Baseline(tuple(sensors), ticks, values.T)

    def changed(self, **fields: object) -> "PlantHistory":
        return PlantHistory(msgspec.structs.replace(self.catalogue, **fields), self.store)

    def _shard(self, blob: Blob) -> Baseline:
        shard = SHARD.decode(self.store.read(blob))
        ticks, *_, values = unpack(memoryview(shard.packed))
        return Baseline(shard.sensors, ticks, values.reshape(len(ticks), -1))

    def _written(self, whole: Baseline) -> KeptStretch:
        width, shards = min(max(_SHARD_VALUES // len(whole.ticks), 1), _SHARD_SENSORS), []
        for start in range(0, len(whole.sensors), width):
            packed = pack(whole.ticks, _NONE, _NONE, _NONE, whole.values[:, start : start + width].ravel())
            shard = Shard(whole.sensors[start : start + width], bytes(packed))
            shards.append(self.store.write(SHARD.encode(shard)))
        heard = int(np.minimum(np.diff(whole.ticks), _OUTAGE_TICKS).sum()) + 1
        return KeptStretch(whole.sensors[::width], tuple(shards), len(whole.ticks), heard)


def _joined(parts: Sequence[Baseline]) -> Baseline:
    """With the sensors that have a reading, sorted. Of two readings in one place, the later part's holds."""
    heard = [np.flatnonzero(np.isfinite(part.values).any(axis=0)).tolist() for part in parts]
    parts = [
        Baseline(tuple(part.sensors[column] for column in own), part.ticks, part.values[:, own])
        for part, own in zip(parts, heard, strict=True)
    ]
    sensors = tuple(sorted({name for part in parts for name in part.sensors}))
    index = {name: column for column, name in enumerate(sensors)}
    ticks = np.unique(np.concatenate([part.ticks for part in parts]))
    values = np.full((len(ticks), len(sensors)), np.nan)
    for part in parts:
        cells = np.ix_(
            ticks.searchsorted(part.ticks), np.array([index[name] for name in part.sensors], np.int64)
        )
        values[cells] = np.where(np.isnan(part.values), values[cells], part.values)
    return Baseline(sensors, ticks, values)


def rows_of(readings: Baseline, rows: slice) -> Baseline:
    return Baseline(readings.sensors, readings.ticks[rows], readings.values[rows])


def _kept(catalogue: Catalogue, numbers: Ints, until: int, marks: Sequence[int]) -> list[int]:
    """`numbers` rise. A marked stretch is kept at any age."""
    room = max(rows_for(len(catalogue.sensors) or catalogue.first_size) // catalogue.length, 8)
    marked = np.array(list(dict.fromkeys(tick // catalogue.length for tick in marks)), np.int64)
    marked = marked[np.isin(marked, numbers)][: room // 8]
    numbers = numbers[(numbers + 1) * catalogue.length > until - REACH_US // catalogue.grid.tick_us]
    spread = numbers[np.argsort(numbers.astype(np.uint64) * _GOLDEN)[:room]]
    ranked = np.concatenate([numbers[-(room // 4) :], marked, spread]).tolist()
    return sorted(list(dict.fromkeys(ranked))[:room])


def _cut(readings: Baseline, length: int) -> Iterator[Baseline]:
    numbers = readings.ticks // length
    starts = np.flatnonzero(np.diff(numbers, prepend=numbers[:1] - 1)).tolist()
    return (rows_of(readings, slice(*rows)) for rows in pairwise([*starts, len(numbers)]))


def _lives(readings: Baseline) -> Iterator[tuple[str, tuple[int, int]]]:
    good = np.isfinite(readings.values)
    firsts, lasts = readings.ticks[good.argmax(axis=0)], readings.ticks[::-1][good[::-1].argmax(axis=0)]
    return zip(readings.sensors, zip(firsts.tolist(), lasts.tolist(), strict=True), strict=True)


def _widen(lives: dict[str, tuple[int, int]], more: Iterable[tuple[str, tuple[int, int]]]) -> None:
    for name, (first, last) in more:
        before = lives.get(name, (first, last))
        lives[name] = min(first, before[0]), max(last, before[1])
