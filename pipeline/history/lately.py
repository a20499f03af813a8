"""The latest readings that a deployment has judged, as a table, and what a model would have paged on them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from shiftwatch.detectors.arrays import Array, Ints
from shiftwatch.detectors.incidents.alarms import PAGES, Alarm
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.ticks import TickBlock, reduce_readings
from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.topics.records.actions import Action, overrides_of
from shiftwatch.topics.records.codecs import ForeignRecordError
from shiftwatch.topics.records.frames import FRAME, Mark, Part, Readings, Rows
from shiftwatch.topics.records.plan import NEVER, Epoch

MAX_VALUES = 20_000_000  # a larger plant gets less than a week
_WEEK_US = 7 * 86_400 * SECOND_US
_MOST_FRAMES = 400_000
_FRAMES_AT_ONCE = 256
_Columns = tuple[Ints, Ints, Array, Ints]  # sensors, times, values and positions


def last_week(deployment: Deployment, model: Model) -> TickBlock:
    """Its columns are the model's sensors. It begins later where Kafka or the limits have no more."""
    plan, readings = deployment.plan, deployment.topics.readings
    most_ticks = max(1, min(_WEEK_US // plan.grid.tick_us, MAX_VALUES // len(model.sensors)))
    found: list[_Columns] = []
    first, last = NEVER, NEVER
    for partition in range(plan.partitions):
        (low, stop), earliest = deployment.log.ends(readings, partition), FOREVER
        lowest, room = max(low, stop - _MOST_FRAMES // plan.partitions), MAX_VALUES // plan.first_partitions
        places: dict[Epoch, Ints] = {}
        while stop > lowest and earliest >= first and room > 0:
            for part in _parts(deployment, partition, range(stop - _FRAMES_AT_ONCE, stop)):
                if isinstance(part, Mark) and part.rewind == plan.rewind:
                    last = max(last, min(part.watermark - 1, part.reach))
                elif isinstance(part, Readings | Rows) and part.epoch.model in plan.models:
                    if part.epoch not in places:
                        places[part.epoch] = _places(deployment, part.epoch, partition, model)
                    found.append(_owned(part, places[part.epoch], plan.grid.tick_us))
                    earliest, room = min(earliest, int(part.ticks[0])), room - len(found[-1][0])
            stop, first = stop - _FRAMES_AT_ONCE, max(first, last - most_ticks + 1)
        if stop > low or low > 0:  # its first tick may not be whole
            first = max(first, min(earliest + 1, last))
    if not found:
        return TickBlock(np.empty(0, np.int64), np.empty((0, len(model.sensors))))
    sensors, times_us, values, positions = map(np.concatenate, zip(*found, strict=True))
    ticks = plan.grid.tick_of(times_us)
    rows = np.flatnonzero((ticks >= first) & (ticks <= last))
    rows = rows[np.lexsort((positions[rows], times_us[rows], sensors[rows]))]
    # What a worker sent again after a crash counts once.
    rows = rows[
        np.any([np.diff(column[rows], prepend=-1) for column in (sensors, times_us, positions)], axis=0)
    ]
    return reduce_readings(
        plan.grid, len(model.sensors), sensors[rows].astype(np.int32), times_us[rows], values[rows]
    )


def pages_of(model: Model, week: TickBlock, columns: Model, actions: list[Action]) -> list[Alarm]:
    """`columns` is the model that `week` was read for."""
    values = week.values.take([columns.index[name] for name in model.sensors], axis=1)
    values = model.missing_values.blanked(np.arange(len(model.sensors)), values)
    alarms = Monitor(model).advance(TickBlock(week.ticks, values), overrides_of(actions, model.id))[1]
    return [alarm for alarm in alarms if alarm.event in PAGES]


def _parts(deployment: Deployment, partition: int, offsets: range) -> Iterator[Part]:
    """All are fetched first, since the caller may read a model in between, through the same log."""
    for entry in list(
        deployment.log.read(deployment.topics.readings, partition, offsets.start, offsets.stop)
    ):
        with suppress(ForeignRecordError):
            yield from FRAME.decode(entry.value)


def _places(deployment: Deployment, epoch: Epoch, partition: int, model: Model) -> Ints:
    """For each slot that the partition owned, its sensor in the model or -1. The last is for peers."""
    then = deployment.model(epoch.model)
    owned = then.owned(partition, deployment.plan.partitions_of(epoch))
    return np.array([*(model.index.get(then.sensors[sensor], -1) for sensor in owned), -1], np.int64)


def _owned(part: Readings | Rows, places: Ints, tick_us: int) -> _Columns:
    if isinstance(part, Readings):
        slots, times_us, values, positions = part.slots, part.times_us, part.values, part.positions
    else:
        rows, slots = np.nonzero(np.isfinite(part.values))
        times_us, values = part.ticks[rows] * tick_us, part.values[rows, slots]
        slots, positions = slots + part.first_slot, np.zeros_like(rows)
    sensors = places[np.minimum(slots, len(places) - 1)]
    kept = sensors >= 0
    return sensors[kept], times_us[kept], values[kept], positions[kept]
