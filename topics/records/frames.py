"""Frames: what ingest and replay send to one partition of the readings topic."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple

from shiftwatch.detectors.arrays import Array, Floats, Ints
from shiftwatch.topics.names import MESSAGE_BYTES
from shiftwatch.topics.records.codecs import BinaryCodec
from shiftwatch.topics.records.packing import readings as columns
from shiftwatch.topics.records.plan import Epoch

REPLAY = "replay"  # the source of every replay. A plant's sources are named TOPIC/PARTITION.
POSITION_BITS = columns.POSITION_BITS
_CHECKSUM_BYTES = 4
_NO_COLUMN = np.empty(0, np.int64)


class Readings(msgspec.Struct, frozen=True, tag="readings"):
    """Single readings of one source, by rising position."""

    source: str
    epoch: Epoch
    ticks: Ints  # at which the source had a reading for any partition, so that all see the same ticks
    positions: Ints
    slots: Array  # int32: places among the partition's inputs
    times_us: Ints
    values: Floats

    @property
    def size_bytes(self) -> int:
        return 400 + 8 * len(self.ticks) + 28 * len(self.values)


class Rows(msgspec.Struct, frozen=True, tag="rows"):
    """Values that are already one to a tick, for a run of slots. Sending them twice changes nothing."""

    epoch: Epoch
    ticks: Ints
    first_slot: int
    values: Floats  # [tick, slot]

    @property
    def size_bytes(self) -> int:
        return 200 + self.ticks.nbytes + self.values.nbytes


class Mark(msgspec.Struct, frozen=True, tag="mark"):
    """How far a source has got. It follows everything that it speaks for."""

    source: str
    position: int  # all before it has been sent
    watermark: int  # no more is to come for ticks before this one
    reach: int  # the latest tick that it has sent and that may be right
    actions: int = 0  # how many operators' actions its sender had read
    rewind: Epoch | None = None  # the latest that its sender has followed

    @property
    def size_bytes(self) -> int:
        return 200 + len(self.source)


class Roster(msgspec.Struct, frozen=True, tag="roster"):
    """Sources that exist, and so are waited for, even if their reader has yet to speak."""

    topics: dict[str, int]  # the number of partitions of each
    written_ms: int

    @property
    def size_bytes(self) -> int:
        return 100 + sum(len(topic) + 8 for topic in self.topics)

    def sources(self) -> list[str]:
        return [source_name(topic, p) for topic, count in self.topics.items() for p in range(count)]


class Parcel(msgspec.Struct, frozen=True, array_like=True, tag=4):
    """A piece of another partition's state, from the end of the epoch before. It has a frame to itself."""

    epoch: int
    sender: int
    senders: int  # the partitions of the epoch before
    checksum: int  # of all pieces
    piece: int
    pieces: int
    data: bytes

    @property
    def size_bytes(self) -> int:
        return 100 + len(self.data)


Part = Readings | Rows | Mark | Roster | Parcel
_StoredEpoch = tuple[int | str, ...]


# The parts as version 2 stores them. A live frame may hold few readings, so no field's name is written.
class _StoredReadings(msgspec.Struct, array_like=True, tag=0):
    source: str
    epoch: _StoredEpoch
    packed: memoryview


class _StoredRows(msgspec.Struct, array_like=True, tag=1):
    epoch: _StoredEpoch
    first_slot: int
    width: int
    packed: memoryview


class _StoredMark(msgspec.Struct, array_like=True, tag=2):
    source: str
    position: int
    watermark: int
    reach: int
    actions: int
    rewind: Epoch | None


class _StoredRoster(msgspec.Struct, array_like=True, tag=3):
    topics: dict[str, int]
    written_ms: int


_StoredPart = _StoredReadings | _StoredRows | _StoredMark | _StoredRoster | Parcel


class _FrameCodec(BinaryCodec[list[Part]]):
    """Version 1 is the parts as they stand, with their arrays in full.

    Version 3 adds parcels, and epochs with their partitions. A frame with neither is written as version 2.
    """

    def __init__(self) -> None:
        super().__init__("frame", list[_StoredPart], 3)
        self._first = BinaryCodec[list[Part]]("frame", list[Readings | Rows | Mark | Roster])

    def encode(self, record: list[Part]) -> bytearray:
        stored: list[Any] = list(map(_stored, record))
        data = super().encode(stored)
        data[0] = 3 if any(map(_is_of_version_3, record)) else 2
        return data + _checksum(data)

    def decode(self, data: bytes | bytearray | None) -> list[Part]:
        if data and data[0] == 1:
            return self._first.decode(data)
        if data and data[0] in (2, 3) and data[-_CHECKSUM_BYTES:] != _checksum(data[:-_CHECKSUM_BYTES]):
            raise self._foreign("its checksum is wrong")
        stored: list[Any] = super().decode(data and data[: max(1, len(data) - _CHECKSUM_BYTES)])
        try:
            return list(map(_loaded, stored))
        except ValueError as error:
            raise self._foreign(error) from None


def _is_of_version_3(part: Part) -> bool:
    return bool(part.epoch.partitions) if isinstance(part, Readings | Rows) else isinstance(part, Parcel)


def _checksum(data: bytes | bytearray) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES, "little")


def _stored(part: Part) -> _StoredPart:
    if isinstance(part, Readings):
        packed = columns.pack(part.ticks, part.positions, part.slots, part.times_us, part.values)
        return _StoredReadings(part.source, part.epoch.stored(), packed)
    if isinstance(part, Rows):
        packed = columns.pack(part.ticks, _NO_COLUMN, _NO_COLUMN, _NO_COLUMN, part.values.ravel())
        return _StoredRows(part.epoch.stored(), part.first_slot, part.values.shape[1], packed)
    if isinstance(part, Parcel):
        return part
    return _StoredMark(*astuple(part)) if isinstance(part, Mark) else _StoredRoster(*astuple(part))


def _loaded(part: _StoredPart) -> Part:
    if isinstance(part, _StoredReadings):
        ticks, positions, slots, times_us, values = columns.unpack(part.packed)
        if not (len(ticks) and len(positions) == len(slots) == len(times_us) == len(values)):
            raise ValueError("its columns do not match")
        return Readings(part.source, Epoch.loaded(part.epoch), ticks, positions, slots, times_us, values)
    if isinstance(part, _StoredRows):
        ticks, *_, values = columns.unpack(part.packed)
        return Rows(Epoch.loaded(part.epoch), ticks, part.first_slot, values.reshape(len(ticks), part.width))
    if isinstance(part, Parcel):
        return part
    return Mark(*astuple(part)) if isinstance(part, _StoredMark) else Roster(*astuple(part))


FRAME = _FrameCodec()


def source_name(topic: str, partition: int) -> str:
    return f"{topic}/{partition}"


def frames_of(parts: Iterable[Part]) -> Iterator[bytes]:
    """Pack parts, in order, into messages. Sizes are those in memory, which bounds a reader's too."""
    frame: list[Part] = []
    size = 0
    for part in parts:
        if frame and size + part.size_bytes > MESSAGE_BYTES:
            yield bytes(FRAME.encode(frame))
            frame, size = [], 0
        frame.append(part)
        size += part.size_bytes
    if frame:
        yield bytes(FRAME.encode(frame))
