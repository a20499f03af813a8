"""The statistic and the incidents of a recording, in bounded memory."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

import msgspec

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.monitoring.summaries import Summaries, statistics
from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.history.downsampling import Downsampled, Downsampler, milliseconds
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
    statistic: Downsampled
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
            peaks(self._downsampler.series(), self.model, self.history.incidents.values()),
            list(self.history.incidents.values()),
        )


def peaks(series: Downsampled, model: Model, incidents: Iterable[IncidentRecord]) -> Downsampled:
    """The highest statistic of each step, so that no crossing of the threshold is hidden.

    One sensor or one asset can open an incident, against a threshold of its own. That evidence is drawn at
    its tick, on the scale of the plant's.
    """
    times_ms, values = series.times_ms, list(series.most or series.values)
    for incident in incidents if times_ms else ():
        opened_ms = milliseconds(parse_time(incident.opened))
        if times_ms[0] - series.step_ms < opened_ms <= times_ms[-1]:
            at = bisect_left(times_ms, opened_ms)
            values[at] = max(values[at], incident.events[0].strength * model.policy.threshold)
    return Downsampled(series.step_ms, times_ms, values).rounded(model.policy.threshold)
