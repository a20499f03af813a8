"""The core of the global agent: the statistics topic in, alarms out. No I/O, no clock.

Everything that it decides follows from the records of that one partition, in their order. So
replicas, and a replica that recovers, publish the same alarms.
"""

from collections.abc import Callable
from dataclasses import replace

import msgspec
import numpy as np

from shiftwatch.detectors.incidents.alarms import Alarm, derive_id
from shiftwatch.detectors.incidents.handover import hand_over
from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.migrations.single_incident import as_open_incidents
from shiftwatch.detectors.migrations.statistics import with_reports
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.monitoring.monitor import add_up, judge
from shiftwatch.detectors.monitoring.summaries import Summaries, in_order, statistics
from shiftwatch.detectors.times import format_time
from shiftwatch.topics.records.checkpoints import GlobalCheckpoint, Trouble
from shiftwatch.topics.records.plan import NEVER, Epoch, Plan
from shiftwatch.topics.records.statistics import EarlyReports, LocalStatistic, Notice, Statistic

RECENT_TICKS = 3_600


def start_state(partitions: int) -> GlobalCheckpoint:
    return GlobalCheckpoint([NEVER] * partitions, [[] for _ in range(partitions)])


class GlobalCore:
    def __init__(self, plan: Plan, models: Callable[[str], Model], state: GlobalCheckpoint) -> None:
        self.plan, self.state = plan, state
        self._models = models
        self._slowest = 0  # the partition that was furthest behind when we last looked
        self.observer: Callable[[Summaries], None] | None = None  # sees ticks just before they are judged
        if state.incident:
            state.incidents, state.incident = as_open_incidents(state.incident, state.closed), None
        self.tracker = None if state.epoch is None else AssetTracker(self.model, state.incidents)
        self.written_us = 0  # Kafka's time of the record at hand, which dates a notice before the first tick

    @property
    def model(self) -> Model:
        """The model of the latest tick; before any, the plan's."""
        return self._models((self.state.epoch or self.plan.epochs[-1]).model)

    @property
    def last_tick(self) -> int:
        return NEVER if self.state.recent_ticks is None else int(self.state.recent_ticks[-1])

    @property
    def statistic(self) -> float:
        return 0.0 if self.state.recent_statistics is None else float(self.state.recent_statistics[-1])

    @property
    def open_ids(self) -> list[str]:
        """Of the open incidents, the most urgent first."""
        return self.tracker.open_ids if self.tracker else []

    def accept(self, offset: int, record: Statistic, place: int = 0) -> list[Alarm]:
        """`place` is the record's place in the message at `offset`."""
        position = (offset, place) if place else (offset,)
        if isinstance(record, Notice):
            alarms = self._take_notice(position, record)
        elif isinstance(record, EarlyReports):
            alarms = []
            known = self.state.closed_by_partition[record.partition : record.partition + 1]
            self.state.early += [record] * (record.tick >= max(known, default=NEVER))
        else:
            alarms = self._take(position, self._made_whole(record) if self.state.early else record)
        self.state.offset = offset + 1
        return alarms + self._line_up()

    def _made_whole(self, record: LocalStatistic) -> LocalStatistic:
        """With the reports that were sent ahead of it. A worker that recovered may have sent some twice."""
        state, reports = self.state, record.summaries.reports
        mine = [e for e in state.early if e.partition == record.partition and e.tick < record.closed]
        if not mine or reports is None:
            return record
        state.early = [e for e in state.early if e.partition != record.partition or e.tick >= record.closed]
        pieces = {(early.tick, early.piece): early.reports for early in mine if early.tick >= record.start}
        reports = in_order(*(pieces[key] for key in sorted(pieces)), reports)
        return msgspec.structs.replace(record, summaries=replace(record.summaries, reports=reports))

    def _take(self, position: tuple[int, ...], record: LocalStatistic) -> list[Alarm]:
        state, partition = self.state, record.partition
        added = self.plan.partitions_of(record.epoch) - len(state.waiting)
        state.closed_by_partition += [record.epoch.start] * added
        state.waiting += [[] for _ in range(added)]
        known = state.closed_by_partition[partition]
        if record.closed <= known:
            return []  # a repeat, from a worker that recovered or one that woke too late
        state.closed_by_partition[partition] = record.closed
        if partition in state.skipped:
            state.skipped.remove(partition)
        if record.closed > state.closed:
            fresh = record.between(max(known, state.closed), record.closed)
            state.waiting[partition].append(msgspec.structs.replace(record, summaries=fresh))
        if record.start <= known:
            return []
        resumed = format_time(self.plan.grid.time_of(record.start))
        detail = (
            f"Statistics of partition {partition} from before {resumed} were deleted before they were read. "
            "Watching goes on from there. To check the gap, `record` it from the plant's topics and `scan` "
            "it."
        )
        return self._take_notice(position, Notice("gap", f"partition {partition}", detail))

    def _take_notice(self, position: tuple[int, ...], notice: Notice) -> list[Alarm]:
        state = self.state
        if notice.skip_partition is not None and notice.skip_partition not in state.skipped:
            state.skipped.append(notice.skip_partition)
        earlier = state.troubles.get(notice.subject) if notice.event != "gap" else None
        if notice.event == "restored" and earlier is None:
            return []
        if earlier is not None and (earlier.event, earlier.detail) == (notice.event, notice.detail):
            return []  # several replicas saw the same
        notice_id = derive_id(self.plan.id, "notice", *position)
        time = format_time(
            self.written_us if self.last_tick == NEVER else self.plan.grid.time_of(self.last_tick)
        )
        incident, onset = (earlier.incident, earlier.onset) if earlier else (notice_id, time)
        if notice.event == "restored":
            del state.troubles[notice.subject]
            state.skipped = [p for p in state.skipped if notice.subject != f"partition {p}"]
        elif notice.event != "gap":
            state.troubles[notice.subject] = Trouble(notice.event, incident, onset, notice.detail)
        return [
            Alarm(
                id=notice_id,
                incident=incident,
                event=notice.event,
                time=time,
                onset=onset,
                statistic=round(self.statistic, 6),
                threshold=round(self.model.policy.threshold, 6) if state.epoch else 0.0,
                sensors=(),
                model=state.epoch.model if state.epoch else "",
                detail=notice.detail,
            )
        ]

    def _line_up(self) -> list[Alarm]:
        """Judge every tick that all partitions have closed, an epoch at a time."""
        state, alarms = self.state, []
        reached, skipped = state.closed_by_partition, state.skipped
        if reached[self._slowest] <= state.closed and self._slowest not in skipped:
            return []
        # The last of equals, since partitions tend to speak in order.
        counted = sorted(set(range(len(reached))).difference(skipped), reverse=True)
        self._slowest = min(counted, key=reached.__getitem__, default=0)
        closed = reached[self._slowest] if counted else NEVER
        while state.closed < closed:
            current = state.epoch.number if state.epoch else -1
            records = (r for waiting in state.waiting for r in waiting if r.epoch.number > current)
            newer = [(max(r.start, state.closed), -r.epoch.number, r.epoch.model, r.epoch) for r in records]
            switch = min(newer, key=lambda entry: entry[:2], default=None)
            if switch is not None and (switch[0] == state.closed or state.epoch is None):
                alarms += self._switch(switch[3], switch[0])
            else:
                alarms += self._judge(closed if switch is None else min(closed, switch[0]))
        state.incidents = self.tracker.state if self.tracker else None
        return alarms

    def _switch(self, epoch: Epoch, tick: int) -> list[Alarm]:
        state, model, alarms = self.state, self._models(epoch.model), list[Alarm]()
        before = state.epoch if state.epoch and state.epoch.rewinds == epoch.rewinds else None
        if not (before and before.model == model.id):  # or there are only more partitions
            state.leaders, state.silent_sensors = None, 0
            self.tracker, alarms = hand_over(self.tracker, model, tick, self.statistic)
        state.epoch = epoch
        state.held_terms = np.zeros((self.plan.partitions_of(epoch), max(1, model.rule.largest)), np.int64)
        return alarms

    def _judge(self, stop: int) -> list[Alarm]:
        state, model = self.state, self.model
        assert state.epoch is not None and state.held_terms is not None and self.tracker is not None
        parts, partitions = [], self.plan.partitions_of(state.epoch)
        for waiting in state.waiting:
            due = [r for r in waiting if r.start < stop and r.epoch.number == state.epoch.number]
            blocks = [with_reports(record.between(state.closed, stop), model) for record in due]
            parts.append(Summaries.chain(blocks) if blocks else Summaries.empty(model.rule.largest))
            waiting[:] = [record for record in waiting if record.closed > stop]
        state.closed = stop
        summaries = add_up(model, self.tracker, parts[:partitions], state.held_terms)
        if len(summaries.ticks):
            self._remember(summaries)
            if self.observer:
                self.observer(summaries)
        absent = [model.owned(partition, partitions) for partition in state.skipped if partition < partitions]
        return judge(model, self.tracker, summaries, absent)

    def _remember(self, summaries: Summaries) -> None:
        state, ticks, values = self.state, summaries.ticks, statistics(self.model, summaries)
        if state.recent_ticks is not None and state.recent_statistics is not None:
            ticks, values = np.append(state.recent_ticks, ticks), np.append(state.recent_statistics, values)
        if state.first_tick == NEVER:
            state.first_tick = int(ticks[0])
        state.recent_ticks, state.recent_statistics = ticks[-RECENT_TICKS:], values[-RECENT_TICKS:]
        state.leaders = summaries.leaders[np.searchsorted(summaries.leaders["tick"], ticks[-1]) :]
        turns = sum(count if silent else -count for _, _, silent, count in summaries.silences.tolist())
        state.silent_sensors = max(0, state.silent_sensors + turns)
