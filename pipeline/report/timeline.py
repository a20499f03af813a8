"""The statistic and the incidents of a recording, in bounded memory."""

from collections.abc import Sequence

import msgspec

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.monitoring.summaries import Summaries, statistics
from shiftwatch.pipeline.history.downsampling import Downsampler, Series, milliseconds
from shiftwatch.pipeline.history.incidents import History, IncidentRecord
from shiftwatch.pipeline.history.present import at_present
from shiftwatch.pipeline.history.traces import Span

_POINTS = 2_000


class ModelFacts(msgspec.Struct, frozen=True):
    id: str
    sensors: int
    tick_ms: float
    threshold: float
    false_alarm_every_ms: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, model: Model) -> "ModelFacts":
        tick_ms = milliseconds(model.grid.tick_us)
        every_ms = float(model.false_alarm_every_ticks) * tick_ms
        threshold = float(model.policy.threshold)
        return cls(
            model.id,
            len(model.sensors),
            tick_ms,
            threshold,
            every_ms,
            model.notes,
            model.warnings,
        )


class TimelineData(msgspec.Struct, frozen=True):
    """What both reports tell of their recording."""

    title: str
    model: ModelFacts
    from_ms: float
    until_ms: float
    ticks: int
    statistic: Series
    incidents: list[IncidentRecord]


class Timeline:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.history = History()
        self.ticks = 0
        self.span = Span(0, 1)
        self._downsampler = Downsampler(model.grid.tick_us, _POINTS)

    def add(self, summaries: Summaries, alarms: Sequence[Alarm]) -> None:
        """Take what `Monitor.advance` returned."""
        ticks = summaries.ticks
        if len(ticks):
            self.span = Span(self.span.start if self.ticks else int(ticks[0]), int(ticks[-1]) + 1)
            self.ticks += len(ticks)
            self._downsampler.add(self.model.grid.time_of(ticks), statistics(self.model, summaries))
        self.history.take(alarms)

    def end(self, tracker: AssetTracker) -> None:
        """Give the incidents that are still open their sizes at the end."""
        for incident in self.history.open_incidents:
            self.history.incidents[incident.id] = at_present(incident, self.model, tracker)

    def data(self, title: str) -> TimelineData:
        return TimelineData(
            title.encode(errors="replace").decode(),  # a file's name may hold bytes that are no text
            ModelFacts.of(self.model),
            *self.span.edges_ms(self.model.grid),
            self.ticks,
            peaks(self._downsampler.series(), self.model),
            list(self.history.incidents.values()),
        )


def peaks(series: Series, model: Model) -> Series:
    """The highest statistic of each step, so that no crossing of the threshold is hidden."""
    return Series(series.step_ms, series.times_ms, series.most or series.values).rounded(
        model.policy.threshold
    )
