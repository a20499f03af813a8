"""The rest of an incident's machine: which sensors belong to it, and what each did while it lasted."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, TypeAlias

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shiftwatch.detectors.arrays import Floats
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.plant.tables import Tables, rows_of
from shiftwatch.pipeline.history.incidents import IncidentRecord
from shiftwatch.pipeline.history.traces import SENSORS_AT_ONCE, Trace, drawing_order

Role: TypeAlias = Literal["sensor", "input", "state"]
# It moved; it moved as its inputs or its cycle led the model to expect; it lay outside its band throughout.
Verdict: TypeAlias = Literal["moved", "followed", "outside", "normal", "unknown"]
# So many readings in a row must mostly lie so far from the first ones, in widths of the band (about 6σ).
_MOVES = ((9, 0.45), (45, 0.25))
_HALF_DONE = 0.35  # of its peak, which noise has raised above its level
_MOST_STEPS = 6  # what changes more often in one chart is no set point


class MachineSensor(NamedTuple):
    role: Role
    stopped: tuple[float, float] | None = None  # the values by which it says that the machine is off


class Machine(NamedTuple):
    asset: str
    members: dict[str, MachineSensor]
    left_out: int


class Step(msgspec.Struct, frozen=True):
    time_ms: float
    what: Literal["moved", "set", "started", "stopped"]
    before: float
    after: float


class Neighbour(msgspec.Struct, frozen=True):
    role: Role
    verdict: Verdict
    widths: float  # how far it moved, in widths of its band
    unit: str | None
    steps: tuple[Step, ...]
    trace: Trace


class Surroundings(msgspec.Struct, frozen=True):
    asset: str
    neighbours: tuple[Neighbour, ...]  # those that moved most first
    left_out: int
    note: str = ""


def machine_of(model: Model, incident: IncidentRecord, most: int) -> Machine:
    """What its leading sensors depend on, then the other sensors of the first one's asset, nearest first."""
    named = [model.index[name] for name in drawing_order(incident) if name in model.index]
    if not named:
        return Machine(incident.asset, {}, 0)
    members: dict[int, MachineSensor] = {}
    if isinstance(tables := model.scheme, Tables):
        for sensor in named[:SENSORS_AT_ONCE]:
            residuals = tables.residuals_of(owned := range(sensor, sensor + 1))
            for _, switch, low, high, _ in tables.pauses[rows_of(tables.pauses, owned)].tolist():
                members[int(switch)] = MachineSensor("state", (low, high))
            for table, member in (
                (tables.modes, MachineSensor("state")),
                (tables.curves, MachineSensor("input")),
            ):
                for other in table[rows_of(table, residuals), 1].tolist():
                    members.setdefault(int(other), member)
    asset = int(model.assets.of_sensor[named[0]])
    others = np.setdiff1d(model.assets.sensors_in(asset), [*named, *members])
    members = {sensor: member for sensor, member in members.items() if sensor not in named}
    count, nearest = len(members) + len(others), others[np.argsort(abs(others - named[0]), kind="stable")]
    members |= dict.fromkeys(nearest[:most].tolist(), MachineSensor("sensor"))
    shown = {model.sensors[sensor]: member for sensor, member in list(members.items())[:most]}
    return Machine(model.assets.names[asset], shown, count - len(shown))


def surroundings_of(
    machine: Machine, traces: Iterable[Trace], units: Mapping[str, str], note: str = ""
) -> Surroundings:
    found = [_neighbour(trace, machine.members[trace.name], units.get(trace.name)) for trace in traces]
    found.sort(key=lambda each: (each.verdict in ("normal", "unknown"), -each.widths, each.trace.name))
    return Surroundings(machine.asset, tuple(found), machine.left_out, note)


def _neighbour(trace: Trace, member: MachineSensor, unit: str | None) -> Neighbour:
    times_ms, values = np.array(trace.series.times_ms), np.array(trace.series.values)
    if not len(values):
        return Neighbour(member.role, "unknown", 0.0, unit, (), trace)
    shift = sum(each.offset or 0 for each in trace.adjustments if each.until_ms is None)
    offs, width = values - shift - (trace.low + trace.high) / 2, trace.high - trace.low
    limits = -width / 2, width / 2
    if expected := trace.expected:
        offs = values - np.interp(times_ms, expected.times_ms, expected.values)
        low, high = (np.subtract(edge, expected.values) for edge in (expected.low, expected.high))
        limits = float(np.median(low)), float(np.median(high))
        width = limits[1] - limits[0] if expected.derived else width
    odd = _move(times_ms, offs, limits[1] - limits[0])
    steps = _switchings(times_ms, values, member, width) or _move(times_ms, values, width)
    verdict: Verdict = "normal" if limits[0] <= np.median(offs) <= limits[1] else "outside"
    if odd or steps:
        verdict = "moved" if odd or member.role != "sensor" or steps[0].what != "moved" else "followed"
    if odd and not steps:  # too small to show among its usual swings
        level = float(np.median(values[times_ms <= odd[0].time_ms]))
        steps = (Step(odd[0].time_ms, "moved", level, level + odd[0].after - odd[0].before),)
    half = len(values) // 2
    drift = abs(np.median(values[half:]) - np.median(values[: half + 1]))
    size = float(max((abs(step.after - step.before) for step in steps), default=drift))
    return Neighbour(member.role, verdict, round(size / width if width else size > 0, 3), unit, steps, trace)


def _switchings(times_ms: Floats, values: Floats, member: MachineSensor, width: float) -> tuple[Step, ...]:
    """Starts and stops, or each new value of something that is set and then holds."""
    off = (member.stopped[0] <= values) & (values <= member.stopped[1]) if member.stopped else None
    places = np.flatnonzero(np.diff(values if off is None else off)) + 1
    if off is None and (len(places) > _MOST_STEPS or (member.role == "sensor" and width > 0)):
        return ()
    return tuple(
        Step(
            float(times_ms[at]),
            "set" if off is None else "stopped" if off[at] else "started",
            float(values[at - 1]),
            float(values[at]),
        )
        for at in places[:_MOST_STEPS]
    )


def _move(times_ms: Floats, values: Floats, width: float) -> tuple[Step, ...]:
    """The largest that lasted, if any did, dated where it was half done."""
    for count, least in _MOVES:
        if len(values) < 2 * count:
            break
        before = float(np.median(values[: max(count, len(values) // 5)]))
        offs = np.median(sliding_window_view(values, count), axis=1) - before
        peak = int(np.abs(offs).argmax())
        if abs(offs[peak]) > least * width:
            # It lasts for as long as the readings are nearer to the new level than to the old.
            nearer = np.cumsum(np.clip((values - before) / offs[peak], -1, 1) - _HALF_DONE)
            start = int(nearer[: peak + count - 1].argmin()) + 1
            after = float(np.median(values[start : start + int(nearer[start:].argmax()) + 1]))
            return (Step(float(times_ms[start]), "moved", before, after),)
    return ()
