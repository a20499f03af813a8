"""The stored state of each core. A checkpoint is valid whoever wrote it, and however old it is."""

from typing import Self

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Array, Floats, Ints
from shiftwatch.detectors.incidents.register import OpenIncidents
from shiftwatch.detectors.migrations.single_incident import SingleIncident
from shiftwatch.detectors.model.overrides import Override
from shiftwatch.topics.records.codecs import BinaryCodec
from shiftwatch.topics.records.frames import Parcel, Rows
from shiftwatch.topics.records.plan import NEVER, Blob, Epoch
from shiftwatch.topics.records.statistics import EarlyReports, LocalStatistic

CHECKPOINT_KEY = b"checkpoint"
FEW_READINGS = 1_024  # to narrow fewer would take more time than their bytes are worth


class Head(msgspec.Struct, frozen=True):
    """Commits a checkpoint. It holds a small one, and follows the chunks of a large one."""

    written_ms: int
    content: bytes | Blob


class SourceCheckpoint(msgspec.Struct):
    offset: int
    clock: Ints  # see pipeline.cores.watermark
    voters: Array
    offset_shift: int = 0  # keeps positions rising when a plant's topic starts again from 0
    reach_us: int = NEVER
    decoder: bytes = b""
    counts: dict[str, int] = {}
    unknown_sensors: list[str] = []
    topic_id: str = ""
    step: Ints | None = None  # of its clock, while that may yet be taken back
    untold: dict[str, int] = {}  # messages that were lost, and have yet to be announced
    untold_from: int = 0  # the offset before which none of those lies
    rewinds: int = 0
    spellings: dict[str, str] = {}  # see pipeline.cores.sensor_names


class HeldReadings(msgspec.Struct, frozen=True, tag="held"):
    """Single readings that wait for their ticks to close."""

    epoch: int
    ticks: Ints
    slots: Array  # this and the next are of the narrowest integers that hold them, unless they are few
    after_us: Array  # each time, less `start_us`
    start_us: int
    values: Floats

    @classmethod
    def of(cls, epoch: int, ticks: Ints, slots: Array, times_us: Ints, values: Floats) -> Self:
        if len(values) < FEW_READINGS:
            return cls(epoch, ticks, slots, times_us, 0, values)
        start_us = int(times_us.min())
        return cls(epoch, ticks, _narrowed(slots), _narrowed(times_us - start_us), start_us, values)

    @property
    def times_us(self) -> Ints:
        after_us = self.after_us.astype(np.int64, copy=False)
        return after_us + self.start_us if self.start_us else after_us


def _narrowed(counts: Array) -> Array:
    most = counts.max()
    return counts.astype(np.uint16 if most < 2**16 else np.uint32 if most < 2**32 else np.int64)


class SourceView(msgspec.Struct):
    """What a partition knows of a source."""

    position: int = 0  # of its latest mark
    # Past that mark, the next position by epoch. Around a switch, two epochs' readings are interleaved.
    unmarked: dict[int, int] = {}
    watermark: int = NEVER
    reach: int = NEVER
    unlisted_ms: int = 0  # for how long rosters have come without it


class PartitionCheckpoint(msgspec.Struct):
    offset: int = 0
    closed: int = NEVER
    ticks_done: int = 0
    sources: dict[str, SourceView] = {}
    roster_ms: int = 0
    epoch: Epoch | None = None
    coming: list[Epoch] = []
    held: list[HeldReadings | Rows] = []
    watch: dict[str, Array] = {}
    in_force: list[Override] = []
    rewinds: int = 0
    counts: dict[str, int] = {}
    parcels: list[Parcel] = []  # see pipeline.cores.parcels
    awaited: list[int] | None = None  # the partitions whose state `epoch` needs, until it has begun


class Trouble(msgspec.Struct, frozen=True):
    """A notice that has been announced and not yet withdrawn."""

    event: str
    incident: str
    onset: str
    detail: str


class GlobalCheckpoint(msgspec.Struct):
    closed_by_partition: list[int]
    waiting: list[list[LocalStatistic]]  # by partition, until the others have caught up
    offset: int = 0
    closed: int = NEVER
    epoch: Epoch | None = None
    held_terms: Ints | None = None
    skipped: list[int] = []
    incident: SingleIncident | None = None  # is only read, for its migration
    troubles: dict[str, Trouble] = {}
    silent_sensors: int = 0
    recent_ticks: Ints | None = None  # for the console, as are the next two
    recent_statistics: Floats | None = None
    leaders: Array | None = None
    incidents: OpenIncidents | None = None
    early: list[EarlyReports] = []
    rewinds: int = 0
    first_tick: int = NEVER  # that was judged


HEAD = BinaryCodec[Head]("checkpoint", Head)
SOURCE_CHECKPOINT = BinaryCodec[SourceCheckpoint]("checkpoint", SourceCheckpoint)
PARTITION_CHECKPOINT = BinaryCodec[PartitionCheckpoint]("checkpoint", PartitionCheckpoint)
GLOBAL_CHECKPOINT = BinaryCodec[GlobalCheckpoint]("checkpoint", GlobalCheckpoint)
