"""Each core joined to an outbox: what is written where, and in which order.

The agents give these a Kafka producer, and the fault simulation one that loses what was not flushed.
"""

import logging
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Protocol, TypeAlias

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.pipeline.cores.aggregation import GlobalCore
from shiftwatch.pipeline.cores.offsets import Run
from shiftwatch.pipeline.cores.parcels import packed
from shiftwatch.pipeline.cores.partition import Closed, PartitionCore
from shiftwatch.pipeline.cores.rewinding import follow_rewind
from shiftwatch.pipeline.cores.source import PlantMessage, SourceCore
from shiftwatch.pipeline.cores.unsent import Unsent
from shiftwatch.topics.names import Topics
from shiftwatch.topics.records.actions import Action
from shiftwatch.topics.records.checkpoints import (
    GLOBAL_CHECKPOINT,
    PARTITION_CHECKPOINT,
    SOURCE_CHECKPOINT,
    SourceCheckpoint,
)
from shiftwatch.topics.records.codecs import ForeignRecordError
from shiftwatch.topics.records.frames import FRAME, Mark, Parcel, Part, Readings, Roster, frames_of
from shiftwatch.topics.records.plan import Plan
from shiftwatch.topics.records.rejects import REJECT, Reject
from shiftwatch.topics.records.statistics import Notice, Statistic, messages_of

Frames: TypeAlias = Mapping[PartitionCore, Sequence[tuple[int, bytes | None]]]  # each with its offset
_log = logging.getLogger(__name__)


class Outbox(Protocol):
    def send(self, topic: str, partition: int, value: bytes) -> None:
        """Queue a record. Those for one partition arrive in order."""

    def flush(self) -> None:
        """Return once the broker has all that was sent."""


def commit(outbox: Outbox, write_checkpoint: Callable[[], None]) -> None:
    # Output first: a checkpoint must never cover records that the broker lacks.
    outbox.flush()
    write_checkpoint()


class Stages:
    """The steps of every stage, for one worker."""

    def __init__(self, topics: Topics, partitions: int, outbox: Outbox) -> None:
        self.outbox = outbox
        self._topics = topics
        self._parts: list[list[Part]] = [[] for _ in range(partitions)]
        self._unsent = defaultdict[str, Unsent](Unsent)  # by source
        self._statistics: list[Statistic] = []
        self._roster: list[Roster] = []  # the latest, as are the marks
        self._marks: dict[str, Mark] = {}

    def follow(self, plan: Plan) -> None:
        """Partitions that have been added hear first which sources there are, and how far ours have got."""
        for _ in range(len(self._parts), plan.partitions):
            self._parts.append([*self._roster, *self._marks.values()])

    def ingest(self, core: SourceCore, messages: Sequence[PlantMessage], plan: Plan) -> int:
        """Keep a source's readings for its next `mark`, and return how many there are."""
        self.follow(plan)
        ingested = core.accept(messages, plan)
        self._reject(ingested.rejects)
        self._unsent[core.name].add(ingested.readings)
        return sum(len(whole.values) for _, whole in ingested.readings)

    def mark(self, mark: Mark) -> None:
        """Queue it behind its source's readings for `send_frames`, if they are due. A commit sends all."""
        if self._unsent[mark.source].is_due_with(mark):
            self._release([mark.source])

    def forget(self, source: str) -> None:
        """It goes on from its checkpoint, which is before all that we have yet to send of it."""
        self._unsent.pop(source, None)
        self._marks.pop(source, None)

    def queue(self, parts: Iterable[tuple[int, Part]]) -> None:
        for partition, part in parts:
            if not _is_told(part, self._parts[partition]):
                self._parts[partition].append(part)

    def broadcast(self, part: Roster | Mark) -> None:
        if isinstance(part, Mark):
            self._marks[part.source] = part
        else:
            self._roster = [part]
        for parts in self._parts:
            parts.append(part)

    def send_frames(self) -> None:
        for partition, parts in enumerate(self._parts):
            for frame in frames_of(parts):
                self.outbox.send(self._topics.readings, partition, frame)
            parts.clear()

    def commit_sources(self, cores: Sequence[SourceCore], write: Callable[[SourceCore, bytes], None]) -> None:
        def write_all() -> None:
            for core in cores:
                write(core, zlib.compress(SOURCE_CHECKPOINT.encode(core.checkpoint()), 1))

        self._release(self._unsent)
        self.send_frames()
        commit(self.outbox, write_all)

    def account_for(self, core: PartitionCore, run: Run) -> None:
        """Count and announce the frames that a run lacks. We write no transactions, so each one is a loss."""
        if run.missing or run.start < core.state.offset:
            core.count("deleted_unread_frames", run.missing.total())
            detail = (
                f"{self._topics.readings}/{core.partition} lost frames from offset {core.state.offset:,} "
                "before they were read. Watching goes on with the rest. To check the gap, `record` it from "
                "the plant's topics and `scan` it."
            )
            self.report(Notice("gap", f"partition {core.partition}", detail))

    def watch(self, frames: Frames, actions: Callable[[int], Sequence[Action]]) -> None:
        """Queue the statistics of the ticks that frames close, for `send_statistics`.

        `actions` gives the operators' actions: at least as many as a frame's senders had read. A core that
        comes to lack parcels takes no further frame.

        All partitions go through one step before any goes through the next. The steps are short, and each
        would otherwise find that the detector's state had driven its code from the processor's cache.
        """
        for turn in zip_longest(*frames.values()):
            due = {core: each for core, each in zip(frames, turn, strict=True) if each and not core.lacking()}
            decoded = [(core, at, _parts_of(core, at, frame)) for core, (at, frame) in due.items()]
            taken = [(core, parts, core.take(at, parts)) for core, at, parts in decoded]
            for core, parts, out in taken:
                heard = max([part.actions for part in parts if isinstance(part, Mark)], default=0)
                self._pass_on(core.close_due(out, actions(heard)))

    def look_ahead(
        self, core: PartitionCore, frames: Iterable[bytes | None], actions: Sequence[Action]
    ) -> None:
        """Give a core that lacks parcels those that are among its later frames."""
        found: list[Parcel] = []
        for frame in frames:
            with suppress(ForeignRecordError):  # it is counted when its turn comes
                found += [part for part in FRAME.decode(frame) if isinstance(part, Parcel)]
        self._pass_on(core.receive(found, actions))

    def do_without(self, core: PartitionCore, sender: int) -> None:
        """In place of a sender's parcels, which are lost. It goes into the log, so a recovery repeats it."""
        assert core.state.epoch is not None
        (nothing,) = packed(None, core.state.epoch.number, sender, 0)
        self._pass_on(Closed(parcels=[(core.partition, nothing)]))
        detail = (
            f"The state of sensors that moved from partition {sender} to {core.partition} is lost. Their "
            "evidence starts again, and a fault that lasts is found again."
        )
        self.report(Notice("gap", f"partition {core.partition}", detail))

    def report(self, notice: Notice) -> None:
        if notice.event == "gap":
            _log.error("%s", notice.detail)
        self._statistics.append(notice)
        self.send_statistics()

    def send_statistics(self) -> None:
        for message in messages_of(self._statistics):
            self.outbox.send(self._topics.statistics, 0, message)
        self._statistics.clear()

    def commit_partitions(
        self, cores: Sequence[PartitionCore], write: Callable[[PartitionCore, bytearray], None]
    ) -> None:
        def write_all() -> None:
            for core in cores:
                write(core, PARTITION_CHECKPOINT.encode(core.checkpoint()))

        self.send_statistics()
        commit(self.outbox, write_all)

    def judge(self, core: GlobalCore, offset: int, records: Sequence[Statistic]) -> list[Alarm]:
        """Take the records of one message."""
        alarms = []
        for place, record in enumerate(records):
            if follow_rewind(core.state, record):
                alarms += core.accept(offset, record, place)
        core.state.offset = offset + 1
        for alarm in alarms:
            self.outbox.send(self._topics.alarms, 0, alarm.to_json().encode())
        return alarms

    def global_commit(self, core: GlobalCore, write: Callable[[bytearray], None]) -> Callable[[], None]:
        """Take the state now, and return the slow part, which may run while the core goes on."""
        checkpoint = GLOBAL_CHECKPOINT.encode(core.state)
        return lambda: commit(self.outbox, lambda: write(checkpoint))

    def _pass_on(self, closed: Closed) -> None:
        self._reject(closed.rejects)
        self._statistics += closed.statistics
        for partition, parcel in closed.parcels:
            self.outbox.send(self._topics.readings, partition, bytes(FRAME.encode([parcel])))

    def _release(self, sources: Iterable[str]) -> None:
        for source in sources:
            readings, mark = self._unsent[source].take()
            self.queue(readings)
            if mark is not None:
                self.broadcast(mark)

    def _reject(self, rejects: list[Reject]) -> None:
        for reject in rejects:
            self.outbox.send(self._topics.rejects, 0, REJECT.encode(reject))


def _parts_of(core: PartitionCore, offset: int, frame: bytes | None) -> list[Part]:
    try:
        return FRAME.decode(frame)
    except ForeignRecordError as error:
        _log.warning("Skipped offset %d of partition %d. %s", offset, core.partition, error)
        core.count("foreign_record", 1)
        return []


def _is_told(part: Part, earlier: list[Part]) -> bool:
    """Whether it only says that there are ticks, which the readings just before it say too."""
    if not isinstance(part, Readings) or len(part.values):
        return False
    last = next((each for each in reversed(earlier) if isinstance(each, Readings)), None)
    return last is not None and last.epoch == part.epoch and last.ticks.tobytes() == part.ticks.tobytes()


def read_source_checkpoint(data: bytes) -> SourceCheckpoint:
    return SOURCE_CHECKPOINT.decode(zlib.decompress(data))
