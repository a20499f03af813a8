"""The report of `scan`: the statistic through the recording, and the traces of each incident."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from msgspec.structs import asdict

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.detectors.times import format_time, parse_time
from shiftwatch.pipeline.history.incidents import IncidentRecord
from shiftwatch.pipeline.history.load import Load, load_of
from shiftwatch.pipeline.history.machine import Surroundings, machine_of, surroundings_of
from shiftwatch.pipeline.history.precedents import Precedent, precedents_of
from shiftwatch.pipeline.history.traces import (
    SENSORS_AT_ONCE,
    Span,
    Traces,
    View,
    drawing_order,
    sensor_spans,
)
from shiftwatch.pipeline.history.tracing import SensorScorer, Tracing, changed_alone, has_expected_values
from shiftwatch.pipeline.report.page import write_page
from shiftwatch.pipeline.report.timeline import Timeline, TimelineData
from shiftwatch.wording import counted, listed

MAX_TRACED = 25  # incidents; with the next, keeps the file small enough to mail
_WITH_MACHINE, _NEIGHBOURS = 5, 12  # incidents, and other sensors of each
_POINTS = 512
_POINTS_OF_LEADER = 1_024  # which gets the wide chart
_SENSORS_OF_ONE = 11  # one large chart, and five rows
_OPENERS = 20  # are drawn besides
_VIEWS: tuple[View, ...] = ("whole", "alarm")
_SENSORS_IN_ALL = 240  # few incidents each get more of their sensors drawn


class ScanData(TimelineData, frozen=True):
    dropped: int
    traces: dict[str, dict[View, Traces]]  # by incident
    notices: list[Alarm]
    load: Load
    machines: dict[str, Surroundings]  # by incident, as is the next
    similar: dict[str, tuple[Precedent, ...]]


@dataclass(frozen=True)
class _Cut:
    incident: str
    view: View
    tracing: Tracing


def write_scan_report(path: Path, timeline: Timeline, blocks: Iterable[TickBlock], title: str) -> None:
    """`blocks` are the ticks of `timeline` again. Only those up to the last incident are read."""
    model, history = timeline.model, timeline.history
    cuts = list(_cuts(timeline))
    traced = [history.incidents[key] for key in dict.fromkeys(cut.incident for cut in cuts)]
    machines = {each.id: machine_of(model, each, _NEIGHBOURS) for each in traced[:_WITH_MACHINE]}
    spans = {cut.incident: cut.tracing.span for cut in reversed(cuts) if cut.view == "whole"}
    spans |= {cut.incident: cut.tracing.span for cut in reversed(cuts) if cut.view == "alarm"}
    around = {
        key: [Tracing(model, name, spans[key], _POINTS, alone=True) for name in machine.members]
        for key, machine in machines.items()
    }
    _fill([*(cut.tracing for cut in cuts), *chain.from_iterable(around.values())], model, blocks)
    traces: dict[str, dict[View, Traces]] = {}
    for cut in cuts:
        views = traces.setdefault(cut.incident, {})
        earlier = views[cut.view].traces if cut.view in views else ()
        views[cut.view] = Traces((*earlier, cut.tracing.trace()))
    from_us, until_us = (model.grid.time_of(tick) for tick in (timeline.span.start, timeline.span.stop - 1))
    data = ScanData(
        **asdict(timeline.data(title)),
        dropped=history.dropped,
        traces=traces,
        notices=list(history.notices),
        load=load_of(history.incidents.values(), model, until_us, from_us),
        machines={
            key: surroundings_of(machine, (each.trace() for each in around[key]), model.units)
            for key, machine in machines.items()
        },
        similar={each.id: precedents_of(history.like(each), history, {}, {}) for each in traced},
    )
    write_page(path, f"Scan of {data.title}", "scan.js", data, _summary(timeline))


def _cuts(timeline: Timeline) -> Iterator[_Cut]:
    model, whole = timeline.model, timeline.span
    grid, last = model.grid, whole.stop - 1

    def length_us(incident: IncidentRecord) -> int:
        end_us = parse_time(incident.cleared) if incident.cleared else grid.time_of(last)
        return end_us - parse_time(incident.opened)

    traced = sorted(timeline.history.incidents.values(), key=length_us, reverse=True)[:MAX_TRACED]
    for incident in traced:
        count = max(1, _SENSORS_IN_ALL // len(traced) // SENSORS_AT_ONCE) * SENSORS_AT_ONCE
        order, openers = drawing_order(incident), incident.events[0].sensors[:_OPENERS]
        names = [n for at, n in enumerate(order) if at < min(count, _SENSORS_OF_ONE) or n in openers]
        alone = changed_alone(incident)
        for view in _VIEWS:
            spans = sensor_spans(incident, names, view, grid, last)
            spans = {
                name: Span(max(s.start, whole.start), min(s.stop, whole.stop)) for name, s in spans.items()
            }
            for name, span in spans.items():
                points = _POINTS_OF_LEADER if name == names[0] else _POINTS
                yield _Cut(incident.id, view, Tracing(model, name, span, points, name in alone))
            if all(span.stop - span.start <= _POINTS for span in spans.values()):
                break  # the whole already shows every reading


def _fill(tracings: list[Tracing], model: Model, blocks: Iterable[TickBlock]) -> None:
    """Each sensor is scored from the recording's start, so it is expected to be what the scan expected."""
    waiting: dict[tuple[str, bool], list[Tracing]] = {}
    for tracing in tracings:
        waiting.setdefault((tracing.name, tracing.alone), []).append(tracing)
    scorers = {key: SensorScorer(model, *key) for key in waiting} if has_expected_values(model) else {}
    for block in (block for block in blocks if len(block.ticks)) if waiting else ():
        for (name, alone), own in waiting.items():
            scorer = scorers.get((name, alone))
            inputs = TickBlock(
                block.ticks, block.values.take(scorer.inputs if scorer else [model.index[name]], axis=1)
            )
            scores = scorer and scorer.advance(inputs)
            for tracing in (each for each in own if each.span.start <= block.ticks[-1]):
                rows = slice(*np.searchsorted(block.ticks, tracing.span))
                tracing.readings.add(model.grid.time_of(block.ticks[rows]), inputs.values[rows, 0])
                if scores:
                    tracing.take(scores, inputs)
            own[:] = (each for each in own if each.span.stop > block.ticks[-1] + 1)
        if not (waiting := {key: own for key, own in waiting.items() if own}):
            return


def _summary(timeline: Timeline) -> Iterator[str]:
    history, grid = timeline.history, timeline.model.grid
    start, end = (format_time(grid.time_of(tick)) for tick in (timeline.span.start, timeline.span.stop - 1))
    count = len(history.incidents) + history.dropped
    yield f"{counted(count, 'incident') if count else 'No incident'} from {start} to {end}."
    for incident in list(history.incidents.values())[:MAX_TRACED]:
        sensors = listed([f"{sensor.name} {sensor.change}" for sensor in incident.sensors], SENSORS_AT_ONCE)
        ending = f"cleared {incident.cleared}" if incident.cleared else "still open at the end"
        yield f"{sensors}: began {incident.onset}, alarm {incident.opened}, {ending}."
