"""What the global agent reads: each partition's statistics, and notices about the pipeline itself.

A message holds a list of records, since the global agent pays far more for a message than for a record.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Literal

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Array
from shiftwatch.detectors.model.reports import REPORT
from shiftwatch.detectors.monitoring.summaries import LEADER, LISTED, SILENCE, Summaries
from shiftwatch.topics.names import MESSAGE_BYTES
from shiftwatch.topics.records.codecs import BinaryCodec
from shiftwatch.topics.records.plan import Epoch

_HEAD_BYTES = 200  # the most that a record takes beside its arrays or its text
_INTEGER = np.dtype("<i8")


class LocalStatistic(msgspec.Struct, frozen=True, tag="statistic"):
    """One partition's ticks from `start` up to, but without, `closed`."""

    partition: int
    epoch: Epoch
    start: int
    closed: int
    summaries: Summaries

    @property
    def size_bytes(self) -> int:
        own = self.summaries
        rows = own.leaders.nbytes + own.silences.nbytes + (0 if own.reports is None else own.reports.nbytes)
        return _HEAD_BYTES + own.ticks.nbytes + own.terms.nbytes + rows

    def between(self, start: int, stop: int) -> Summaries:
        whole = start <= self.start and self.closed <= stop
        return self.summaries if whole else self.summaries.between(start, stop)


class EarlyReports(msgspec.Struct, frozen=True, tag="reports"):
    """Reports of a tick that has too many for one message. The statistic of that tick follows."""

    partition: int
    tick: int
    piece: int
    reports: Array

    @property
    def size_bytes(self) -> int:
        return _HEAD_BYTES + self.reports.nbytes


class Notice(msgspec.Struct, frozen=True, tag="notice"):
    """A decision that rests on the wall clock. Being in the log, it is the same for every replica."""

    event: Literal["idle", "stalled", "gap", "restored"]
    subject: str  # "partition 3", or "source TOPIC/PARTITION"
    detail: str
    skip_partition: int | None = None  # go on without this one, until it speaks again

    @property
    def size_bytes(self) -> int:
        return _HEAD_BYTES + len((self.subject + self.detail).encode())


Statistic = LocalStatistic | EarlyReports | Notice


# The records as version 2 stores them: with no names of fields, and each array as its bytes alone.
class _StoredStatistic(msgspec.Struct, array_like=True, tag=0):
    partition: int
    epoch: tuple[int | str, ...]
    start: int
    closed: int
    ticks: bytearray
    terms_a_tick: int
    terms: bytearray
    leaders: bytearray
    silences: bytearray
    reports: bytearray | None


class _StoredReports(msgspec.Struct, array_like=True, tag=1):
    partition: int
    tick: int
    piece: int
    reports: bytearray


class _StoredNotice(msgspec.Struct, array_like=True, tag=2):
    notice: Notice


_Stored = _StoredStatistic | _StoredReports | _StoredNotice


class _StatisticsCodec(BinaryCodec[list[Statistic]]):
    """Version 1 is a single record as it stands. Version 3 is 2, for epochs that name their partitions."""

    def __init__(self) -> None:
        super().__init__("statistic", list[_Stored], 3)
        self._first = BinaryCodec[Statistic]("statistic", Statistic)

    def encode(self, record: list[Statistic]) -> bytearray:
        stored: list[Any] = list(map(_stored, record))
        data = super().encode(stored)
        data[0] = 3 if any(isinstance(r, LocalStatistic) and r.epoch.partitions for r in record) else 2
        return data

    def decode(self, data: bytes | bytearray | None) -> list[Statistic]:
        if data and data[0] == 1:
            return [self._first.decode(data)]
        stored: list[Any] = super().decode(data)
        try:
            return list(map(_loaded, stored))
        except ValueError as error:
            raise self._foreign(error) from None


def _stored(record: Statistic) -> _Stored:
    if isinstance(record, Notice):
        return _StoredNotice(record)
    if isinstance(record, EarlyReports):
        return _StoredReports(record.partition, record.tick, record.piece, _bytes(record.reports))
    own = record.summaries
    return _StoredStatistic(
        record.partition,
        record.epoch.stored(),
        record.start,
        record.closed,
        _bytes(own.ticks.astype(_INTEGER, copy=False)),
        own.terms.shape[1],
        _bytes(own.terms.astype(_INTEGER, copy=False)),
        _bytes(own.leaders),
        _bytes(own.silences),
        None if own.reports is None else _bytes(own.reports),
    )


def _bytes(array: Array) -> bytearray:
    return bytearray(array.tobytes())


def _loaded(stored: _Stored) -> Statistic:
    if isinstance(stored, _StoredNotice):
        return stored.notice
    if isinstance(stored, _StoredReports):
        return EarlyReports(
            stored.partition, stored.tick, stored.piece, np.frombuffer(stored.reports, REPORT)
        )
    ticks = np.frombuffer(stored.ticks, _INTEGER)
    summaries = Summaries(
        ticks,
        np.frombuffer(stored.terms, _INTEGER).reshape(len(ticks), stored.terms_a_tick),
        np.frombuffer(stored.leaders, LEADER),
        np.frombuffer(stored.silences, SILENCE),
        None if stored.reports is None else np.frombuffer(stored.reports, REPORT),
    )
    return LocalStatistic(
        stored.partition, Epoch.loaded(stored.epoch), stored.start, stored.closed, summaries
    )


STATISTICS = _StatisticsCodec()


def messages_of(records: Iterable[Statistic]) -> Iterator[bytes]:
    """Pack records, in order, into as few messages as hold them."""
    message: list[Statistic] = []
    size = 0
    for record in records:
        size += (own := record.size_bytes)
        if message and size > MESSAGE_BYTES:
            yield bytes(STATISTICS.encode(message))
            message, size = [], own
        message.append(record)
    if message:
        yield bytes(STATISTICS.encode(message))


def records_of(whole: LocalStatistic) -> Iterator[LocalStatistic | EarlyReports]:
    """Cut a partition's ticks into records that each fit in a message."""
    if whole.size_bytes <= MESSAGE_BYTES:
        yield whole
        return
    summaries, start = whole.summaries, whole.start
    ticks, reports = summaries.ticks, summaries.reports
    tick_bytes = 16 + 8 * summaries.terms.shape[1] + 2 * LISTED * (LEADER.itemsize + SILENCE.itemsize)
    ends = np.arange(1, len(ticks) + 1) * tick_bytes
    if reports is not None:
        ends += np.searchsorted(reports["tick"], ticks, side="right") * REPORT.itemsize
    row = 0
    while start < whole.closed:
        row = max(row + 1, int(np.searchsorted(ends, (ends[row - 1] if row else 0) + MESSAGE_BYTES)))
        stop = int(ticks[row]) if row < len(ticks) else whole.closed
        part = summaries.between(start, stop)
        if part.reports is not None and len(part.ticks) == 1:
            most = (MESSAGE_BYTES - tick_bytes) // REPORT.itemsize
            *early, last = (part.reports[at : at + most] for at in range(0, len(part.reports) or 1, most))
            for piece, rows in enumerate(early):
                yield EarlyReports(whole.partition, int(part.ticks[0]), piece, rows)
            part = replace(part, reports=last)
        yield LocalStatistic(whole.partition, whole.epoch, start, stop, part)
        start = stop
