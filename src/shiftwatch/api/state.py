"""Detection a tick at a time, with all that changes held in one value."""

import hashlib
import re
from collections.abc import Mapping
from itertools import repeat
from typing import Any, Self

import msgspec
import numpy as np

from shiftwatch.api.models import Model, unwrapped
from shiftwatch.api.tables import numbers
from shiftwatch.api.times import microseconds_of
from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Floats, StoredArray
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.incidents.register import OpenIncidents
from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.migrations.single_incident import SingleIncident, as_open_incidents
from shiftwatch.detectors.model.model import Model as InternalModel
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.monitoring.summaries import statistics
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.detectors.times import format_time
from shiftwatch.wording import listed

_VERSION = 1
_HEADER = re.compile(rb"shiftwatch state (\d{1,9})\n")


class _Stored(msgspec.Struct, omit_defaults=True):
    model: str
    tick: int | None
    statistic: float
    arrays: dict[str, StoredArray]
    incident: SingleIncident | None  # is only read, for its migration
    incidents: OpenIncidents | None = None


class State:
    """The evidence against each sensor, and the open incidents. `update` changes it in place.

    >>> import numpy as np, shiftwatch
    >>> model = shiftwatch.fit(np.random.default_rng(0).normal(size=(2000, 3)), scheme="paper")
    >>> state = shiftwatch.State(model)
    >>> shiftwatch.update(state, [0.3, -1.2, 0.8], "2026-02-01T08:00:00Z")
    []
    >>> shiftwatch.State.from_bytes(model, state.to_bytes()).time
    '2026-02-01T08:00:00Z'
    """

    def __init__(self, model: Model) -> None:
        self._monitor = Monitor(unwrapped(model))
        self._tick: int | None = None
        self._statistic = self._monitor.model.rule.rest * len(model.sensors)

    @property
    def time(self) -> str | None:
        """Of the latest tick, as alarms write it."""
        return None if self._tick is None else format_time(self._monitor.model.grid.time_of(self._tick))

    @property
    def statistic(self) -> float:
        """An incident opens when this reaches the model's threshold."""
        return self._statistic

    @property
    def incident(self) -> str | None:
        """The id of the most urgent open incident."""
        return next(iter(self.incidents), None)

    @property
    def incidents(self) -> tuple[str, ...]:
        """The ids of all open incidents, the most urgent first."""
        return tuple(self._monitor.tracker.open_ids)

    def to_bytes(self) -> bytes:
        monitor = self._monitor
        arrays = {name: StoredArray.of(array) for name, array in monitor.watch.state.items()}
        body = msgspec.msgpack.encode(
            _Stored(monitor.model.id, self._tick, self._statistic, arrays, None, monitor.tracker.state)
        )
        return b"shiftwatch state %d\n" % _VERSION + hashlib.sha256(body).digest() + body

    @classmethod
    def from_bytes(cls, model: Model, data: bytes) -> Self:
        """A state that goes on exactly as the one that was stored would.

        From an earlier release, its open incidents carry over, and its evidence may start again.
        """
        state, stored = cls(model), _decoded(data)
        if stored.model != model.id:
            raise InputError(
                f"The state belongs to model {stored.model}, and this is model {model.id}. "
                "Load that model, or start afresh with State(model)."
            )
        state._monitor.watch.restore({name: array.load() for name, array in stored.arrays.items()}, ())
        if stored.incident:
            stored.incidents = as_open_incidents(stored.incident, stored.tick or 0)
        state._monitor.tracker = AssetTracker(state._monitor.model, stored.incidents)
        state._tick, state._statistic = stored.tick, stored.statistic
        return state


def update(state: State, readings: Any, time: Any = None) -> list[Alarm]:
    """Take the readings of one tick, and return its alarms. Without a time it is the next tick.

    `readings` has a number for each of the model's sensors, in order, or maps names to numbers.

    >>> import numpy as np, shiftwatch
    >>> baseline, later = np.random.default_rng(0).normal(size=(2, 2000, 3))
    >>> state = shiftwatch.State(shiftwatch.fit(baseline, scheme="paper"))
    >>> [alarm.event for row in later[:100] + 2 for alarm in shiftwatch.update(state, row)][0]
    'opened'
    """
    if not isinstance(state, State):
        raise TypeError(f"state must be made by shiftwatch.State(model), not be a {type(state)}.")
    model = state._monitor.model
    row, tick = _row(model, readings), 0 if state._tick is None else state._tick + 1
    if time is not None:
        tick = int(model.grid.tick_of(microseconds_of(time, "time")))
        if state._tick is not None and tick <= state._tick:
            raise InputError(
                f"time is {time}, and the state is already at {state.time}. "
                "Pass each tick once, in order, with all of its readings."
            )
    state._tick = tick
    if not _clean(row):
        return []
    summaries, alarms = state._monitor.advance(TickBlock(np.array([tick], np.int64), row[None]))
    state._statistic = float(statistics(model, summaries)[-1])
    return alarms


def _row(model: InternalModel, readings: Any) -> Floats:
    """A new array, with a number for each sensor."""
    if not isinstance(readings, np.ndarray):
        readings = _in_order(model, readings)
    row = np.array(numbers(readings, "readings"), ndmin=1)
    if row.shape != (len(model.sensors),):
        raise InputError(
            f"readings has the shape {row.shape}, and the model has {len(model.sensors):,} sensors. "
            "Pass one number for each, with NaN for a missing one. For many ticks at once, use scan."
        )
    return model.missing_values.blanked(np.arange(len(row)), row) if model.missing else row


def _in_order(model: InternalModel, readings: Any) -> Any:
    if hasattr(readings, "_asdict") and not set(readings._fields).isdisjoint(model.index):
        readings = {name: value for name, value in readings._asdict().items() if name != "Index"}
    # A pandas Series with names is no Mapping, yet its order must not be relied on.
    if not (isinstance(readings, Mapping) or (hasattr(readings, "items") and not _by_place(readings))):
        return readings
    if type(readings) is not dict or model.aliases or not readings.keys() <= model.index.keys():
        readings = {model.aliases.get(str(name), str(name)): value for name, value in readings.items()}
        if unknown := sorted(readings.keys() - model.index.keys() - set(model.ignored)):
            raise InputError(
                f"The model has no sensor {listed(unknown)}. It watches {listed(model.sensors)}. "
                "Leave other readings out."
            )
    return list(map(readings.get, model.sensors, repeat(np.nan)))


@kernel
def _clean(row: Floats) -> int:
    """As the readers of recordings do: NaN for all that is not finite, and no -0.0. Counts the readings."""
    count = 0
    for i in range(len(row)):
        is_finite = abs(row[i]) < np.inf
        row[i] = row[i] + 0.0 if is_finite else np.nan
        count += is_finite
    return count


def _by_place(series: Any) -> bool:
    return all(isinstance(name, int) and name == place for place, name in enumerate(series.keys()))


def _decoded(data: bytes) -> _Stored:
    header = _HEADER.match(data)
    if header is None:
        raise InputError("These bytes are not a shiftwatch state. Pass what State.to_bytes returned.")
    if int(header[1]) > _VERSION:
        raise InputError(
            f"The state has format version {int(header[1])}, and this shiftwatch reads up to version "
            f"{_VERSION}. Upgrade shiftwatch."
        )
    digest, body = data[header.end() : header.end() + 32], data[header.end() + 32 :]
    if hashlib.sha256(body).digest() != digest:
        raise InputError("The state is corrupt: its checksum does not match. Start afresh with State(model).")
    try:
        return msgspec.msgpack.decode(body, type=_Stored)
    except msgspec.DecodeError as error:
        raise InputError(f"The state is corrupt ({error}). Start afresh with State(model).") from None
