"""The core of a local agent, for one partition: frames in, statistics out. No I/O, no clock."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Bools
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER, Override
from shiftwatch.detectors.monitoring.partition_detector import Carried, PartitionDetector
from shiftwatch.detectors.monitoring.summaries import Summaries
from shiftwatch.detectors.times import format_time
from shiftwatch.pipeline.cores import parcels
from shiftwatch.pipeline.cores.open_ticks import OpenTicks, Piece, blocks_of, epoch_of, split
from shiftwatch.topics.records import rejects
from shiftwatch.topics.records.actions import Action, overrides_of
from shiftwatch.topics.records.checkpoints import HeldReadings, PartitionCheckpoint, SourceView
from shiftwatch.topics.records.frames import POSITION_BITS, Mark, Parcel, Part, Readings, Roster, Rows
from shiftwatch.topics.records.heartbeats import PartitionProgress
from shiftwatch.topics.records.plan import NEVER, Epoch, Plan
from shiftwatch.topics.records.rejects import Reject
from shiftwatch.topics.records.statistics import EarlyReports, LocalStatistic, records_of

MAX_EARLY_READINGS = 5_000_000  # held for clocks that run ahead of every source
_OVERDUE_TICKS = 2
_ROSTER_STEP_MS = 5_000  # time in which no roster came counts against nobody


@dataclass
class Closed:
    statistics: list[LocalStatistic | EarlyReports] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    parcels: list[tuple[int, Parcel]] = field(default_factory=list)  # each with the partition that it is for


class PartitionCore:
    """A tick closes when every source has passed it. What a source sends twice counts once."""

    def __init__(
        self, partition: int, plan: Plan, models: Callable[[str], Model], state: PartitionCheckpoint
    ) -> None:
        self.partition, self.plan, self.state = partition, plan, state
        self.open = OpenTicks(plan.grid, state.held)
        self._models = models
        self._watch: PartitionDetector | None = None
        self._overrides: tuple[tuple[str, int], Sequence[Override]] = ("", 0), ()
        if state.epoch is not None and state.awaited is None:
            self._watch = self._new_watch(state.epoch)
            self._watch.restore(state.watch, state.in_force)
        state.held, state.watch = [], {}

    def checkpoint(self) -> PartitionCheckpoint:
        """It shares our arrays, so encode it before the next frame."""
        state = msgspec.structs.replace(self.state, held=self.open.stored())
        if self._watch is not None:
            state.watch, state.in_force = self._watch.state, list(self._watch.in_force.values())
        return state

    def waiting_for(self) -> tuple[int, str]:
        """The lowest watermark, and its source."""
        patience_ms = self.plan.timing.give_up_after_us // 1_000
        sources = self.state.sources.items()
        return min(
            ((s.watermark, name) for name, s in sources if s.unlisted_ms < patience_ms), default=(NEVER, "")
        )

    def progress(self, worker: str, now_ms: int, checkpoint_ms: int) -> PartitionProgress:
        state = self.state
        watched, overdue, unjudged = self._cover()
        return PartitionProgress(
            worker=worker,
            written_ms=now_ms,
            partition=self.partition,
            offset=state.offset,
            closed=state.closed,
            ticks_done=state.ticks_done,
            open_readings=self.open.readings,
            waiting_for=self.waiting_for()[1],
            checkpoint_ms=checkpoint_ms,
            counts=dict(state.counts),
            watched=watched,
            overdue=overdue,
            unjudged=unjudged,
            sent_for=state.epoch.number if state.epoch and state.closed != NEVER else -1,
        )

    def lacking(self) -> list[int]:
        """The partitions whose parcels it waits for. Until they have come, give it no frame."""
        state = self.state
        if state.awaited is None or state.epoch is None:
            return []
        come, awaited = parcels.whole(state.parcels, state.epoch.number), set(state.awaited)
        for first, *_ in come.values():
            awaited.update(range(first.senders) if self.partition >= first.senders else ())
        return sorted(awaited - come.keys())

    def receive(self, found: Sequence[Parcel], actions: Sequence[Action] = ()) -> Closed:
        """Take parcels from further on in the log."""
        for parcel in found:
            self._take_parcel(parcel)
        return self.close_due(Closed(), actions)

    def accept(self, offset: int, frame: Sequence[Part], actions: Sequence[Action] = ()) -> Closed:
        return self.close_due(self.take(offset, frame), actions)

    def take(self, offset: int, frame: Sequence[Part]) -> Closed:
        """The first half of `accept`. The other must follow before the next frame or a checkpoint."""
        out = Closed()
        for part in frame:
            if isinstance(part, Readings):
                self._take_readings(part, out)
            elif isinstance(part, Rows):
                self._expect(part.epoch)
                self.open.add(split(self.plan.grid, part, self.state.closed)[1])
            elif isinstance(part, Mark):
                self._take_mark(part)
            elif isinstance(part, Roster):
                self._take_roster(part)
            else:
                self._take_parcel(part)
        self.state.offset = offset + 1
        self.open.settle()
        return out

    def close_due(self, out: Closed, actions: Sequence[Action]) -> Closed:
        reach = max((source.reach for source in self.state.sources.values()), default=NEVER)
        closed = min(self.waiting_for()[0], reach + 1)
        if closed > self.state.closed and reach != NEVER:
            self._close(closed, actions, out)
            self._expel_early(reach)
        return out

    def count(self, reason: str, count: int) -> None:
        if count:
            self.state.counts[reason] = self.state.counts.get(reason, 0) + count

    def _cover(self) -> tuple[int, int, int]:
        """How many sensors are watched, overdue and unjudged."""
        if self._watch is None or self.state.epoch is None:
            return 0, 0, 0
        model, unwatched = self._models(self.state.epoch.model), self._watch.unwatched
        owned, paused = self._owned(self.state.epoch), set[str]()
        for override in self._watch.in_force.values():
            if override.sensors is None:
                return 0, 0, 0
            paused.update(() if override.offsets else override.sensors)
        missed, limit = (
            self._watch.missed,
            model.profile.silent_after_ticks[owned.start : owned.stop],
        )
        silent, overdue = (
            np.count_nonzero(missed == limit),
            np.count_nonzero((missed < limit) & (missed >= _OVERDUE_TICKS)),
        )
        expected = len(owned) - sum(model.index.get(name, -1) in owned for name in paused)
        return max(0, expected - unwatched), int(overdue), unwatched - int(silent)

    def _rewind(self, epoch: Epoch) -> None:
        """Open the ticks from the epoch's first again, and forget how far each source had got."""
        state = self.state
        if self.partition >= self.plan.partitions_of(epoch):  # it was added since
            state.rewinds = epoch.rewinds
            return
        dropped = self.open.take_from(NEVER)
        self.count(rejects.FAR_FUTURE, sum(piece.values.size for piece in dropped))
        state.rewinds, state.closed, state.coming = epoch.rewinds, epoch.start, []
        state.epoch, self._watch = epoch, self._new_watch(epoch)
        for source in state.sources.values():
            source.watermark, source.reach = FOREVER if source.watermark == FOREVER else NEVER, NEVER

    def _take_mark(self, mark: Mark) -> None:
        if mark.rewind is not None and mark.rewind.rewinds > self.state.rewinds:
            self._rewind(mark.rewind)
        if (mark.rewind.rewinds if mark.rewind else 0) < self.state.rewinds:
            mark = msgspec.structs.replace(mark, watermark=NEVER, reach=NEVER)
        source = self.state.sources.setdefault(mark.source, SourceView())
        source.unlisted_ms = 0
        # A mark that says less comes from a worker that is going over old ground.
        if (mark.position, mark.watermark) >= (source.position, source.watermark):
            source.position, source.watermark, source.reach = mark.position, mark.watermark, mark.reach
            source.unmarked = {epoch: at for epoch, at in source.unmarked.items() if at > mark.position}

    def _take_roster(self, roster: Roster) -> None:
        step_ms = min(max(0, roster.written_ms - self.state.roster_ms), _ROSTER_STEP_MS)
        self.state.roster_ms = max(self.state.roster_ms, roster.written_ms)
        for source in self.state.sources.values():
            source.unlisted_ms += step_ms
        for name in roster.sources():
            self.state.sources.setdefault(name, SourceView()).unlisted_ms = 0

    def _take_parcel(self, parcel: Parcel) -> None:
        state = self.state
        begun = state.epoch is not None and state.closed != NEVER and state.awaited is None
        if parcel not in state.parcels and not (begun and state.epoch and parcel.epoch <= state.epoch.number):
            state.parcels.append(parcel)

    def _take_readings(self, part: Readings, out: Closed) -> None:
        self._expect(part.epoch)
        source = self.state.sources.setdefault(part.source, SourceView())
        position = source.unmarked.get(part.epoch.number, source.position)
        ticks, positions, columns = part.ticks, part.positions, (part.slots, part.times_us, part.values)
        if len(positions):
            source.unmarked[part.epoch.number] = max(position, positions.item(-1) + 1)
        if ticks.item(0) < self.state.closed or (len(positions) and positions.item(0) < position):
            fresh, late = positions >= position, self.plan.grid.tick_of(part.times_us) < self.state.closed
            out.rejects += self._reject_late(part, fresh & late)
            kept, ticks = fresh & ~late, ticks[ticks >= self.state.closed]
            columns = part.slots[kept], part.times_us[kept], part.values[kept]
        self.open.add(HeldReadings.of(part.epoch.number, ticks, *columns))

    def _reject_late(self, part: Readings, late: Bools) -> Iterator[Reject]:
        model, owned = self._models(part.epoch.model), self._owned(part.epoch)
        readings = np.flatnonzero(late & (part.slots < len(owned)))  # a peer's copy is its owner's to count
        self.count(rejects.LATE, len(readings))
        topic, _, partition = part.source.rpartition("/")
        offsets, firsts = np.unique(part.positions[readings] >> POSITION_BITS, return_index=True)
        for offset, first in zip(offsets.tolist(), readings[firsts], strict=True):
            detail = (
                f"{model.sensors[owned[part.slots[first]]]} at {format_time(part.times_us[first])} came "
                "after its tick had closed without its source. Raise --idle-after or --lateness to wait "
                "longer."
            )
            yield Reject(
                reason=rejects.LATE, detail=detail, topic=topic, partition=int(partition), offset=offset
            )

    def _expel_early(self, reach: int) -> None:
        """Drop what wrong clocks sent for ticks that no source is near."""
        crowded = self.open.readings > MAX_EARLY_READINGS
        ahead_us = self.plan.timing.lateness_us if crowded else self.plan.timing.max_ahead_us
        for piece in self.open.take_from(reach + 4 + ahead_us // self.plan.grid.tick_us):
            if isinstance(piece, Rows):  # a replay's rows merely come before their mark
                self.open.add(piece)
            else:
                self.count(rejects.FAR_FUTURE, piece.values.size)

    def _expect(self, epoch: Epoch) -> None:
        state = self.state
        if state.epoch is None:
            state.epoch, self._watch = epoch, self._new_watch(epoch)
        elif state.closed == NEVER and epoch.number < state.epoch.number:
            state.coming.append(state.epoch)
            state.epoch, self._watch = epoch, self._new_watch(epoch)
        elif epoch.number > state.epoch.number and all(e.number != epoch.number for e in state.coming):
            state.coming.append(epoch)

    def _partitioning(self, epoch: Epoch) -> parcels.Partitioning:
        return parcels.Partitioning(self._models(epoch.model), self.plan.partitions_of(epoch))

    def _owned(self, epoch: Epoch) -> range:
        return self._models(epoch.model).owned(self.partition, self.plan.partitions_of(epoch))

    def _new_watch(self, epoch: Epoch) -> PartitionDetector:
        return PartitionDetector(self._models(epoch.model), self._owned(epoch))

    def _close(self, closed: int, actions: Sequence[Action], out: Closed) -> None:
        state = self.state
        if state.epoch is not None and state.closed == NEVER and state.awaited is None:
            self._begin(state.epoch, closed, out)
        while state.epoch is not None and state.closed < closed:
            if state.awaited is not None:
                if self.lacking():
                    return
                self._take_over(
                    list(parcels.unpacked(parcels.whole(state.parcels, state.epoch.number))), actions
                )
            elif state.closed == NEVER and self.partition >= self.plan.first_partitions:
                return  # no tick of its first epoch is complete yet
            # None is passed over, so that all partitions go through the same layouts.
            if due := [epoch for epoch in state.coming if epoch.start <= state.closed]:
                self._switch(state.epoch, min(due, key=lambda epoch: epoch.number), actions, out)
                continue
            stop = min([closed, *(epoch.start for epoch in state.coming)])
            out.statistics += self._close_in_epoch(state.epoch, self.open.take_before(stop), stop, actions)

    def _begin(self, epoch: Epoch, closed: int, out: Closed) -> None:
        """Before its first tick. The deployment may have grown before it had any state."""
        first = self.plan.first_partitions
        if self.partition < first:
            nothing = parcels.packed(None, epoch.number, self.partition, first)[0]
            out.parcels += [(added, nothing) for added in range(first, self.plan.partitions_of(epoch))]
        elif closed > epoch.start:
            self._watch, self.state.closed, self.state.awaited = None, epoch.start, list(range(first))

    def _switch(self, before: Epoch, epoch: Epoch, actions: Sequence[Action], out: Closed) -> None:
        assert self._watch is not None
        state, old, own = self.state, self._partitioning(before), self._watch.carried()
        senders = parcels.senders_of(old, self._partitioning(epoch))
        state.epoch, state.coming = epoch, [e for e in state.coming if e.number > epoch.number]
        self._watch = None  # frees the old arrays before the new ones are made
        takers = {partition for partition, needed in enumerate(senders) if self.partition in needed}
        label = epoch.number, self.partition, old.partitions
        full = parcels.packed(own, *label) if takers or senders[self.partition] else []
        for partition in sorted(takers.union(range(old.partitions, len(senders)))):
            pieces = full if partition in takers else parcels.packed(None, *label)
            out.parcels += [(partition, piece) for piece in pieces]
        if senders[self.partition]:
            state.parcels, state.awaited = state.parcels + full, sorted(senders[self.partition])
        else:
            self._take_over([own], actions)

    def _take_over(self, states: Sequence[Carried], actions: Sequence[Action]) -> None:
        state, epoch = self.state, self.state.epoch
        assert epoch is not None
        self._watch = self._new_watch(epoch)
        self._watch.take_over(states, self._overrides_of(actions, self._models(epoch.model)))
        state.awaited, state.parcels = None, [p for p in state.parcels if p.epoch > epoch.number]

    def _close_in_epoch(
        self, epoch: Epoch, pieces: list[Piece], stop: int, actions: Sequence[Action]
    ) -> Iterator[LocalStatistic | EarlyReports]:
        assert self._watch is not None
        model, state = self._models(epoch.model), self.state
        own = []
        for piece in pieces:
            if epoch_of(piece) == epoch.number:
                own.append(piece)
            else:
                self.count("other_model", piece.values.size)
        grid, overrides = self.plan.grid, self._overrides_of(actions, model)
        if grid.reduction != model.grid.reduction:
            grid = replace(grid, reduction=model.grid.reduction)
        blocks = [
            self._watch.advance(block, overrides) for block in blocks_of(grid, len(self._watch.inputs), own)
        ]
        summaries = Summaries.chain(blocks) if blocks else Summaries.empty(model.rule.largest)
        state.ticks_done += len(summaries.ticks)
        yield from records_of(LocalStatistic(self.partition, epoch, state.closed, stop, summaries))
        state.closed = stop

    def _overrides_of(self, actions: Sequence[Action], model: Model) -> Sequence[Override]:
        """Actions are only ever added, so their number tells whether they have changed."""
        if self._overrides[0] != (key := (model.id, len(actions))):
            self._overrides = key, overrides_of(actions, model.id)
        return self._overrides[1]
