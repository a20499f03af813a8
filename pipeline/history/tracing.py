"""Draws a sensor beside the value that its model expected, by running the model over its readings again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import Override
from shiftwatch.detectors.model.scheme import ShowsBands
from shiftwatch.detectors.monitoring.scores import Scorer, Scores
from shiftwatch.detectors.plant.tables import Tables
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.pipeline.history.downsampling import Downsampler
from shiftwatch.pipeline.history.incidents import IncidentRecord
from shiftwatch.pipeline.history.traces import Expected, Span, Trace


class SensorScorer:
    """Scores one sensor. If `alone`, its peers are left out, since they may be the ones that are wrong."""

    def __init__(self, model: Model, name: str, alone: bool) -> None:
        owned, scheme = range(model.index[name], model.index[name] + 1), model.scheme
        self._scorer = Scorer(model, owned)
        if alone and isinstance(scheme, Tables):
            scheme = replace(scheme, related=scheme.related[:0])
        self.inputs = scheme.inputs(owned)  # the sensor itself comes first
        self._places = np.flatnonzero(np.isin(self._scorer.inputs, self.inputs))

    def advance(self, block: TickBlock, overrides: Sequence[Override] = ()) -> Scores:
        """The block's columns are `inputs`."""
        values = np.full((len(block.ticks), len(self._scorer.inputs)), np.nan)
        values[:, self._places] = block.values
        return self._scorer.advance(TickBlock(block.ticks, values), overrides)


def has_expected_values(model: Model) -> bool:
    """Or else it expects no more of its sensors than a fixed band."""
    return isinstance(model.scheme.cusums(range(1)), ShowsBands)


def changed_alone(incident: IncidentRecord) -> frozenset[str]:
    """Its sensors whose change is told from their own level, and not from their peers."""
    then = {s.name: s for event in reversed(incident.events) for s in event.subjects}
    told = (then.get(s.name, s) if s.recovered else s for s in incident.sensors)
    return frozenset(sensor.name for sensor in told if not sensor.against_peers)


class Tracing:
    """One sensor over one span. Add to `readings`, and give `take` its scores if it has any."""

    def __init__(self, model: Model, name: str, span: Span, points: int, alone: bool) -> None:
        self.name, self.span, self.alone, self._model = name, span, alone, model
        grid = model.grid
        self.readings = Downsampler(grid.tick_us, points, grid.lead_us)
        self._judged, *self._band = (Downsampler(grid.tick_us, points) for _ in range(4))
        self._derived = False

    def take(self, scores: Scores, block: TickBlock) -> None:
        """`block` is what was scored, with the sensor's own readings first."""
        rows = slice(*np.searchsorted(scores.ticks, self.span))
        times_us, value = self._model.grid.time_of(scores.ticks[rows]), scores.value[rows, 0]
        band = np.array([column[rows, 0] for column in (scores.expected, scores.low, scores.high)])
        known = np.isfinite(band).all(axis=0) & np.isfinite(value)
        for downsampler, column in zip((self._judged, *self._band), (value, *band), strict=True):
            downsampler.add(times_us[known], column[known])
        self._derived |= bool((abs(value - block.values[rows, 0]) > band[2] - band[1])[known].any())

    def trace(self) -> Trace:
        model, sensor = self._model, self._model.index[self.name]
        low, high = float(model.profile.low[sensor]), float(model.profile.high[sensor])
        series, (middle, lower, upper) = self.readings.series(), (each.series() for each in self._band)
        expected = None
        if middle.values:
            detail = float(np.median(np.subtract(upper.values, lower.values)))
            columns = (each.rounded(detail).values for each in (middle, lower, upper))
            expected = Expected(middle.times_ms, next(columns), next(columns), next(columns), self._derived)
            series = self._judged.series().rounded(detail) if self._derived else series
        return Trace(self.name, low, high, series, *self.span.edges_ms(model.grid), expected=expected)


def score_gathered(
    tracing: Tracing,
    scorer: SensorScorer,
    model: Model,
    gathered: Mapping[str, Downsampler],
    overrides: Sequence[Override],
) -> None:
    """`gathered` has a point for each tick of each of the scorer's inputs, by name."""
    columns = [gathered[model.sensors[sensor]].points() for sensor in scorer.inputs]
    ticks = [(times_us + model.grid.lead_us) // model.grid.tick_us for times_us, *_ in columns]
    every = np.unique(np.concatenate(ticks))
    block = TickBlock(every, np.full((len(every), len(columns)), np.nan))
    for place, (own, (_, values, *_)) in enumerate(zip(ticks, columns, strict=True)):
        block.values[np.searchsorted(every, own), place] = values
    tracing.take(scorer.advance(block, overrides), block)
