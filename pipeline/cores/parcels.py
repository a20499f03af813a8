"""How sensors' state travels between partitions, at an epoch that shares the sensors out anew.

1. A partition that has closed the last tick of its epoch sends its state to each that takes over some of its
   sensors, or begins to read some as peers. It goes as parcels, in the receiver's own readings.
2. A receiver takes no further frame until it has the state of all such senders. Meanwhile its agent looks
   ahead for their parcels, so a backlog stays in Kafka.
3. A partition that has just been added waits for all earlier ones. Those with nothing for it say so.

Parcels are output like any other: flushed before the checkpoint, and sent again after a crash. The first
whole state of each sender counts.
"""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.monitoring.partition_detector import Carried
from shiftwatch.topics.names import MESSAGE_BYTES
from shiftwatch.topics.records.codecs import BinaryCodec
from shiftwatch.topics.records.frames import Parcel

_CARRIED = BinaryCodec[Carried]("state of sensors", Carried)
_PIECE_BYTES = MESSAGE_BYTES - 1_000


class Partitioning(NamedTuple):
    model: Model
    partitions: int


_latest: dict[tuple[str, int, str, int], list[set[int]]] = {}  # by ids, so that it keeps no model in memory


def senders_of(old: Partitioning, new: Partitioning) -> list[set[int]]:
    """For each partition of the new partitioning, the others whose state it needs."""
    if (key := (old.model.id, old.partitions, new.model.id, new.partitions)) not in _latest:
        _latest.clear()
        _latest[key] = _senders_of(old, new)
    return _latest[key]


def _senders_of(old: Partitioning, new: Partitioning) -> list[set[int]]:
    was = np.arange(len(new.model.sensors))
    if old.model.sensors != new.model.sensors:
        was[:] = [old.model.index.get(name, -1) for name in new.model.sensors]
    starts = [old.model.owned(partition, old.partitions).start for partition in range(old.partitions)]
    senders = []
    for partition in range(new.partitions):
        owned = new.model.owned(partition, new.partitions)
        inputs = was[new.model.scheme.inputs(owned)]
        needed = inputs >= 0
        if partition < old.partitions:
            read = old.model.scheme.inputs(old.model.owned(partition, old.partitions))
            needed[len(owned) :] &= ~np.isin(inputs[len(owned) :], read)
        owners = np.searchsorted(starts, inputs[needed], side="right") - 1
        senders.append(set(np.unique(owners).tolist()) - {partition})
    return senders


def packed(state: Carried | None, epoch: int, sender: int, senders: int) -> list[Parcel]:
    data = zlib.compress(_CARRIED.encode(state), 1) if state else b""
    pieces = [data[start : start + _PIECE_BYTES] for start in range(0, len(data) or 1, _PIECE_BYTES)]
    checksum = zlib.crc32(data)
    return [
        Parcel(epoch, sender, senders, checksum, number, len(pieces), piece)
        for number, piece in enumerate(pieces)
    ]


def whole(parcels: Sequence[Parcel], epoch: int) -> dict[int, list[Parcel]]:
    """By sender, the pieces of its first state for the epoch that has come in full."""
    gathered: dict[tuple[int, int], dict[int, Parcel]] = {}
    found: dict[int, list[Parcel]] = {}
    for parcel in parcels:
        if parcel.epoch == epoch:
            pieces = gathered.setdefault((parcel.sender, parcel.checksum), {})
            pieces[parcel.piece] = parcel
            if len(pieces) == parcel.pieces:
                found.setdefault(parcel.sender, [pieces[number] for number in sorted(pieces)])
    return found


def unpacked(states: dict[int, list[Parcel]]) -> Iterator[Carried]:
    for sender in sorted(states):
        if data := b"".join(parcel.data for parcel in states[sender]):
            yield _CARRIED.decode(zlib.decompress(data))
