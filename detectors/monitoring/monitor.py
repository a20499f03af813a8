"""The whole plant's view: summaries in, alarms out. `Monitor` adds the sensors, all in one process."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.detectors.incidents.alarms import Alarm, Suspect, derive_id
from shiftwatch.detectors.incidents.handover import hand_over
from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import Override
from shiftwatch.detectors.monitoring.partition_detector import PartitionDetector
from shiftwatch.detectors.monitoring.summaries import Summaries, merge, statistics
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.detectors.times import format_time, parse_time


def add_up(model: Model, tracker: AssetTracker, parts: Sequence[Summaries], held: Ints) -> Summaries:
    """The partitions' summaries as one. `held` is as `merge` has it."""
    return merge(parts, held, model.rule.largest, tracker.sums)


def judge(
    model: Model, tracker: AssetTracker, summaries: Summaries, absent: Sequence[range] = ()
) -> list[Alarm]:
    """The alarms of a block in time order. Within a tick, an incident's come before notices."""
    alarms = tracker.advance(summaries, absent) + _silence_notices(model, summaries)
    return sorted(alarms, key=lambda alarm: parse_time(alarm.time)) if len(alarms) > 1 else alarms


class Monitor:
    """Every sensor and the open incidents of one model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.watch = PartitionDetector(model, range(len(model.sensors)))
        self.tracker = AssetTracker(model)

    def advance(self, block: TickBlock, overrides: Sequence[Override] = ()) -> tuple[Summaries, list[Alarm]]:
        """Take later ticks, whose columns are the model's sensors."""
        summaries = self.watch.advance(block, overrides)
        return summaries, judge(self.model, self.tracker, summaries)

    def switch(self, model: Model, tick: int, overrides: Sequence[Override] = ()) -> list[Alarm]:
        """Go on under another model from `tick`, with its `overrides`. Return what clears here."""
        if model.id == self.model.id:
            return []
        carried, self.model = self.watch.carried(), model
        self.watch = PartitionDetector(model, range(len(model.sensors)))
        self.watch.take_over([carried], overrides)
        self.tracker, ended = hand_over(self.tracker, model, tick, 0.0)
        return ended


def _silence_notices(model: Model, summaries: Summaries) -> list[Alarm]:
    if not len(summaries.silences):
        return []
    values, notices = statistics(model, summaries), []
    for (tick, silent), group in groupby(summaries.silences.tolist(), key=lambda row: (row[0], row[2])):
        rows = list(group)
        count = sum(row[3] for row in rows)
        event = "silent" if silent else "reporting"
        subject = "1 sensor has" if count == 1 else f"{count} sensors have"
        done = "stopped reporting while others go on" if silent else "reported again, or been paused"
        time = format_time(model.grid.time_of(tick))
        notice_id = derive_id(model.id, event, tick)
        notices.append(
            Alarm(
                id=notice_id,
                incident=notice_id,
                event=event,
                time=time,
                onset=time,
                statistic=round(float(values[np.searchsorted(summaries.ticks, tick)]), 6),
                threshold=round(model.policy.threshold, 6),
                sensors=tuple(Suspect(model.sensors[row[1]], event, round(1 / count, 4)) for row in rows),
                model=model.id,
                detail=f"{subject} {done}.",
                more_sensors=count - len(rows),
            )
        )
    return notices
