"""A sensor's readings against its normal band, and which stretch of them shows an incident."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

import msgspec

from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.history.downsampling import Downsampled, milliseconds
from shiftwatch.pipeline.history.incidents import IncidentRecord

View: TypeAlias = Literal["alarm", "whole", "latest"]
SENSORS_AT_ONCE = 6
_BEFORE_TICKS = 100
_AFTER_TICKS = 150
_LEADERS = 2
_TOGETHER_TICKS = 25


class Span(NamedTuple):
    """The ticks from `start` up to, but without, `stop`."""

    start: int
    stop: int

    def edges_ms(self, grid: TickGrid) -> tuple[float, float]:
        return milliseconds(grid.time_of(self.start)), milliseconds(grid.time_of(self.stop - 1))


class Adjustment(msgspec.Struct, frozen=True):
    """A time in which operators had moved the band by `offset`, or, with none, had paused the sensor."""

    from_ms: float
    until_ms: float | None
    offset: float | None


class Expected(msgspec.Struct, frozen=True):
    """The value that the model expected at each time, and the band around it."""

    times_ms: list[float]
    values: list[float]
    low: list[float]
    high: list[float]
    derived: (
        bool  # it is of something that follows from the readings, as a counter's rise, and so is `series`
    )


class Trace(msgspec.Struct, frozen=True):
    name: str
    low: float  # the normal band, as it was fitted
    high: float
    series: Downsampled
    from_ms: float
    until_ms: float
    adjustments: tuple[Adjustment, ...] = ()
    expected: Expected | None = None


class Traces(msgspec.Struct, frozen=True):
    traces: tuple[Trace, ...]
    note: str = ""  # on readings that are left out


def drawing_order(incident: IncidentRecord) -> list[str]:
    """Its leading sensors, then those that opened it, then the rest."""
    names = [sensor.name for sensor in incident.sensors]
    return list(dict.fromkeys([*names[:_LEADERS], *incident.events[0].sensors, *names]))


def sensor_spans(
    incident: IncidentRecord, names: Iterable[str], view: View, grid: TickGrid, last_tick: int
) -> dict[str, Span]:
    """Each lies around the sensor's own onset. Sensors that changed together share one."""
    spans: dict[str, Span] = {}
    for name in names:
        onset, alarm = (grid.tick_of(parse_time(time)) for time in _onset_and_alarm(incident, name))
        span = _span(incident, onset, alarm, view, grid, last_tick)
        near = (
            s
            for s in spans.values()
            if max(abs(s.start - span.start), abs(s.stop - span.stop)) <= _TOGETHER_TICKS
        )
        spans[name] = next(near, span)
    return spans


def _onset_and_alarm(incident: IncidentRecord, name: str) -> tuple[str, str]:
    """Of the sensor's first part in the incident."""
    event = next((event for event in incident.events if name in event.sensors), incident.events[0])
    onsets = [sensor.onset for sensor in (*event.subjects, *incident.sensors) if sensor.name == name]
    return min(
        (onset or incident.onset for onset in onsets), key=parse_time, default=incident.onset
    ), event.time


def _span(
    incident: IncidentRecord, onset: int, opened: int, view: View, grid: TickGrid, last_tick: int
) -> Span:
    """It starts before the onset, in proportion to what follows, and may reach past `last_tick`."""
    onset, last_tick = min(onset, opened), max(opened, last_tick)
    end = last_tick if incident.cleared is None else grid.tick_of(parse_time(incident.cleared))
    if view == "alarm":
        return Span(onset - max(_BEFORE_TICKS, opened - onset), opened + max(_AFTER_TICKS, opened - onset))
    if view == "latest":
        return Span(last_tick + 1 - _BEFORE_TICKS - _AFTER_TICKS, last_tick + 1)
    length = end - onset
    return Span(onset - max(_BEFORE_TICKS, length // 4), end + max(_BEFORE_TICKS // 2, length // 8))
