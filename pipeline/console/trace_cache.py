"""Serves traces: each is fetched once, and one that is still growing no more often than its cost allows."""

import time
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from msgspec.structs import replace

from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.pipeline.agents.global_agent import GlobalAgent
from shiftwatch.pipeline.console.kafka_executor import KafkaExecutor
from shiftwatch.pipeline.history.downsampling import Downsampler, milliseconds
from shiftwatch.pipeline.history.readings import CUT_SHORT, POINTS, ReadingsReader
from shiftwatch.pipeline.history.traces import Adjustment, Span, Trace, Traces
from shiftwatch.pipeline.history.tracing import SensorScorer, Tracing, has_expected_values, score_gathered
from shiftwatch.topics.records.actions import overrides_of

_KEPT = 64
_RUN_UP_TICKS = 200  # in which a level that follows finds its place
_MOST_SCORED_TICKS = 100_000
_LEAST_REST_S = 1.0
_REST_PER_WORK = 20  # of processor time, so that a page which stays open costs the agent little


@dataclass(frozen=True)
class _Fetched:
    spans: Mapping[str, Span]
    traces: list[Trace]
    note: str
    fresh_until_s: float

    def serves(self, spans: Mapping[str, Span]) -> bool:
        return time.monotonic() < self.fresh_until_s or (spans == self.spans and CUT_SHORT not in self.note)


class TraceCache:
    def __init__(self, agent: GlobalAgent) -> None:
        self._agent, self._room = agent, KafkaExecutor(agent, "traces")
        self._kept: dict[Hashable, _Fetched] = {}

    def close(self) -> None:
        self._room.close()

    async def traces(
        self, view: Hashable, model_id: str, spans: Mapping[str, Span], alone: Collection[str] = ()
    ) -> Traces:
        """Up to the latest tick that was judged. `view` is the same for spans that move with that tick."""
        key, stop = (
            (view, model_id, *((name, name in alone) for name in spans)),
            self._agent.core.last_tick + 1,
        )
        if model_id not in self._agent.deployment.plan.models:
            return Traces((), f"Model {model_id} is no longer stored, so nothing can be drawn.")
        spans = {name: Span(s.start, max(s.start + 1, min(s.stop, stop))) for name, s in spans.items()}
        fetched = self._kept.get(key)
        if fetched is None or not fetched.serves(spans):
            fetched = await self._room.run(lambda: self._fetch(key, model_id, spans, alone))
        overrides, grid = (
            overrides_of(self._agent.follower.actions, model_id),
            self._agent.deployment.plan.grid,
        )
        traces = []
        for trace in fetched.traces:
            span = fetched.spans[trace.name]
            adjustments = tuple(
                Adjustment(
                    milliseconds(grid.time_of(o.start)),
                    None if o.stop == FOREVER else milliseconds(grid.time_of(o.stop)),
                    o.offsets[o.sensors.index(trace.name)] if o.offsets and o.sensors else None,
                )
                for o in overrides
                if max(o.start, span.start) < min(o.stop, span.stop)
                and (o.sensors is None or trace.name in o.sensors)
            )
            traces.append(replace(trace, adjustments=adjustments))
        return Traces(tuple(traces), fetched.note)

    @cached_property
    def _reader(self) -> ReadingsReader:
        return ReadingsReader(self._room.deployment, self._room.stop)

    def _fetch(
        self, key: Hashable, model_id: str, spans: Mapping[str, Span], alone: Collection[str]
    ) -> _Fetched:
        if (fetched := self._kept.get(key)) and fetched.serves(spans):
            return fetched  # the request before this one wanted the same
        began_s, model = time.thread_time(), self._room.model(model_id)
        tracings = [
            Tracing(model, name, span, POINTS, name in alone)
            for name, span in spans.items()
            if name in model.index
        ]
        distinct = set(spans.values())
        notes = {
            self._fill(model, [t for t in tracings if t.span == span], span, len(distinct))
            for span in distinct
        }
        fresh_until_s = time.monotonic() + max(_LEAST_REST_S, _REST_PER_WORK * (time.thread_time() - began_s))
        self._kept.pop(key, None)
        drawn = [tracing.trace() for tracing in tracings]
        self._kept[key] = _Fetched(spans, drawn, " ".join(sorted(notes)).strip(), fresh_until_s)
        if len(self._kept) > _KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]

    def _fill(self, model: Model, tracings: Sequence[Tracing], span: Span, shares: int) -> str:
        """Returns the note on readings that are left out."""
        plan, short = self._room.deployment.plan, span.stop - span.start <= _MOST_SCORED_TICKS
        scorable = tracings if short and has_expected_values(model) else ()
        scored = [(each, SensorScorer(model, each.name, each.alone)) for each in scorable]
        names = {each.name for each in tracings} | {
            model.sensors[s] for _, scorer in scored for s in scorer.inputs
        }
        read = Span(span.start - _RUN_UP_TICKS * bool(scored), span.stop)
        points, grid = read.stop - read.start if scored else POINTS, plan.grid
        gathered = {name: Downsampler(grid.tick_us, points, grid.lead_us) for name in names}
        others = {e.model for e, start, stop in plan.spans() if start < read.stop and read.start < stop}
        models = [model, *map(self._room.model, sorted(others - {model.id}))]
        note = self._reader.gather(models, gathered, read, shares)
        for tracing in tracings:
            tracing.readings.merge(gathered[tracing.name], grid.time_of(span.start) - grid.lead_us)
        overrides = overrides_of(self._agent.follower.actions.copy(), model.id)
        for tracing, scorer in scored:
            score_gathered(tracing, scorer, model, gathered, overrides)
        return note
