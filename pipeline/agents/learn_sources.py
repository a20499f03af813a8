"""What the learn agent reads of the plant: its topics, and recordings of its past."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import msgspec
import numpy as np

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.times import format_duration, format_time
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.pipeline.kafka.offset_ranges import Stretch
from shiftwatch.pipeline.kafka.reader import Reader
from shiftwatch.pipeline.kafka.rollout import DeploySettings
from shiftwatch.pipeline.kafka.subscription import Subscription
from shiftwatch.pipeline.learning.history import REACH_US, Addition, PlantHistory, empty_catalogue
from shiftwatch.pipeline.learning.preparing import as_named, set_up
from shiftwatch.pipeline.learning.schedule import Schedule
from shiftwatch.pipeline.recordings.baseline import grid_of, open_recordings
from shiftwatch.pipeline.recordings.batch import Batch, ReadReport
from shiftwatch.pipeline.recordings.messages import batch_of
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.plant_topics import PlantTopics
from shiftwatch.pipeline.recordings.recording import Recording, open_topics
from shiftwatch.pipeline.recordings.seeking import TimeIndex, Unordered
from shiftwatch.pipeline.recordings.survey import Survey
from shiftwatch.pipeline.recordings.time_range import TimeRange
from shiftwatch.pipeline.runtime.warning import warn
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for
from shiftwatch.topics.records.history import Catalogue
from shiftwatch.topics.records.plan import Timing
from shiftwatch.wording import counted, listed

_NEWEST_MESSAGES = 200
_SAMPLED_READINGS = 1 << 21
_LEAST_READINGS = 4  # of a sensor, to tell the tick by
_FEW_MESSAGES = 5_000  # are read sooner than searched
_JOB_VALUES = 1 << 23
_MOST_SLOWER = 1.5  # that the readings of --history may be than the tick


@dataclass(frozen=True)
class LearnSettings:
    topics: Sequence[str]
    schedule: Schedule
    told: Callable[[Model | None], tuple[Plant, ReadOptions]]  # given the model in use
    first: DeploySettings
    asked: bool = False  # to replace even a model that was deployed by hand
    from_beginning: bool = False
    history: Sequence[Path] = ()


class Collect(msgspec.Struct, frozen=True, tag=True):
    """A share of the reading: stretches of the history, and the offsets that hold them."""

    numbers: list[int]
    start: int  # ticks
    stop: int
    offsets: list[Stretch]


class PlantReader:
    def __init__(self, deployment: Deployment, settings: LearnSettings) -> None:
        self._deployment, self._settings = deployment, settings
        self._subscription = Subscription(settings.topics, deployment.topics)
        self._subscription.check(deployment.partition_counts(), deployment.connection.bootstrap)
        self.model: Model | None = None  # in use, which may say how messages are read

    def ends(self) -> dict[str, list[int]]:
        """Of each partition of the plant's topics."""
        counts = self._subscription.among(self._deployment.partition_counts())
        ends = self._deployment.end_offsets([(topic, p) for topic, n in counts.items() for p in range(n)])
        return {topic: [ends[topic, p] for p in range(count)] for topic, count in counts.items()}

    def newest_us(self) -> int:
        """The time of the latest reading. An InputError says why there is none."""
        source = self._source(newest=_NEWEST_MESSAGES)
        source.survey = Survey(first_steps=0)
        times_us = [int(batch.times_us.max()) for batch in source.batches() if len(batch.times_us)]
        source.require_readings()
        return max(times_us)

    def oldest_us(self, newest_us: int) -> int:
        """The time of the first reading that the topics hold, as far back as the history reaches."""
        heads = (
            replace(s, end=min(s.end, s.start + _NEWEST_MESSAGES))
            for s in self._source().stretches
            if s.start < s.end
        )
        with closing(self._reader()) as reader:
            times_us = [min(times) for head in heads if (times := self._times_at(reader, head))]
        return min(max(min(times_us, default=0), newest_us - REACH_US), newest_us)

    def first_catalogue(self) -> Catalogue | None:
        """With the tick that the latest readings show. None while they are too few to tell."""
        newest = _NEWEST_MESSAGES
        while True:
            source = self._source(newest=newest)
            with open_topics(source) as recording:
                if source.tally.readings >= _SAMPLED_READINGS or source.total_messages < newest // 2:
                    named, setup = set_up(recording, self._settings.told(None)[0])
                    enough = source.tally.readings >= _LEAST_READINGS * len(named.sensors)
                    return empty_catalogue(setup.grid, len(named.sensors)) if enough else None
            newest *= 8

    def plan(self, catalogue: Catalogue, ticks: range, wanted: list[int], timing: Timing) -> list[Collect]:
        """Only what is wanted is read, where the partitions are long and in order of time."""
        whole = Collect(wanted, ticks.start, ticks.stop, [])
        stretches = [s for s in self._source(_span_of(catalogue, whole)).stretches if s.start < s.end]
        if sum(stretch.end - stretch.start for stretch in stretches) > _FEW_MESSAGES:
            with closing(self._reader()) as reader, suppress(Unordered):
                disorder_us = timing.lateness_us + catalogue.grid.tick_us
                indexes = [
                    TimeIndex(s, lambda at: self._times_at(reader, at), disorder_us) for s in stretches
                ]
                spans = ((job, _span_of(catalogue, job)) for job in _runs(catalogue, ticks, wanted))
                return [
                    msgspec.structs.replace(job, offsets=[i.between(s.since_us, s.until_us) for i in indexes])
                    for job, s in spans
                ]
        return [msgspec.structs.replace(whole, offsets=stretches)]

    def collect(self, history: PlantHistory, job: Collect) -> Addition:
        catalogue, numbers = history.catalogue, np.array(job.numbers)
        source = self._source(_span_of(catalogue, job))
        source.read_only(job.offsets)
        source.survey = Survey(first_steps=0)  # to say what is amiss with the messages is for ingest

        def wanted(batch: Batch) -> Batch:
            stretches = catalogue.grid.tick_of(batch.times_us) // catalogue.length
            return batch.rows(np.flatnonzero(np.isin(stretches, numbers)))

        with Recording(map(wanted, map(batch_of, source.batches())), ReadReport("")) as recording:
            recording.units = source.survey.units()
            named = as_named(recording, self._settings.told(self.model)[0], self.model)[0]
            addition = history.stored(named.present_ticks(catalogue.grid), set(job.numbers))
        return msgspec.structs.replace(addition, units=named.units)

    def seeded(self, history: PlantHistory) -> PlantHistory:
        """With what the recordings of --history have from before it began."""
        (plant, options), catalogue = self._settings.told(self.model), history.catalogue
        with open_recordings(self._settings.history, options) as recording:
            named = as_named(recording, plant, self.model)[0]
            _check_fits(named, history)
            ticks = range(catalogue.grid.tick_of(recording.spool.span_us[0]), history.since)
            wanted = history.wanted(ticks, ())

            def earlier() -> Iterator[Baseline]:
                for readings in named.present_ticks(catalogue.grid):
                    rows = readings.ticks < ticks.stop
                    yield Baseline(readings.sensors, readings.ticks[rows], readings.values[rows])

            addition = history.stored(earlier(), set(wanted)) if wanted else Addition()
        return history.extended([addition], ticks, wanted, ())

    def _formats(self) -> FormatSettings:
        return self._settings.told(self.model)[1].for_messages

    def _source(self, span: TimeRange | None = None, newest: int | None = None) -> PlantTopics:
        span = span or TimeRange.given(None, None, time.time_ns() // 1_000)
        connection, name = self._deployment.connection, self._deployment.topics.name
        return PlantTopics(connection, self._settings.topics, span, self._formats(), name, newest)

    def _reader(self) -> Reader:
        deployment, quick = self._deployment, {"fetch.wait.max.ms": 10, "queued.min.messages": 1}
        return Reader(
            deployment.connection,
            deployment.topics.group("record"),
            deployment.waiting,
            quick,
            needs_group=False,
        )

    def _times_at(self, reader: Reader, at: Stretch) -> list[int]:
        batches = reader.read({(at.topic, at.partition): range(at.start, at.end)}, at.end - at.start)
        messages = [message for fetched in batches for message in fetched.messages]
        return decoder_for(self._formats(), at.topic).times_us(messages)


def _span_of(catalogue: Catalogue, job: Collect) -> TimeRange:
    grid = catalogue.grid
    return TimeRange(grid.time_of(job.start) - grid.lead_us, grid.time_of(job.stop) - grid.lead_us)


def _runs(catalogue: Catalogue, ticks: range, wanted: list[int]) -> Iterator[Collect]:
    """Stretches that follow one another are read together, as far as one agent's disk should hold them."""
    length = catalogue.length
    most = max(_JOB_VALUES // (length * (len(catalogue.sensors) or catalogue.first_size or 1)), 1)
    for _, run in groupby(enumerate(wanted), lambda pair: (pair[1] - pair[0], pair[0] // most)):
        numbers = [number for _, number in run]
        yield Collect(
            numbers, max(numbers[0] * length, ticks.start), min((numbers[-1] + 1) * length, ticks.stop), []
        )


def _check_fits(recording: Recording, history: PlantHistory) -> None:
    place, catalogue = f"--history: {recording.report.place}", history.catalogue
    live, grid = catalogue.sensors, catalogue.grid
    if not recording.report.timed:
        raise InputError(f"{place} has no times, so it has no place in the past. Add a column of times.")
    if not (shared := [name for name in recording.sensors if name in live]):
        raise InputError(
            f"{place} has none of the plant's sensors. It has {listed(recording.sensors, 4)}; the topics "
            f"have {listed(sorted(live), 4)}. Rename its columns, or give them as `aliases` in a plant file."
        )
    if (spacing_us := grid_of(recording, shared, None, grid.reduction).tick_us) > _MOST_SLOWER * grid.tick_us:
        spacing, tick = format_duration(spacing_us), format_duration(grid.tick_us)
        raise InputError(
            f"{place} has a reading every {spacing}, and the plant's tick is {tick}. Export it at that "
            f'rate, or deploy under a new --name with tick = "{spacing}" in a plant file.'
        )
    if others := sorted(set(recording.sensors).difference(shared)):
        warn(f"{place} has {counted(len(others), 'sensor')} that the topics lack: {listed(others, 5)}.")
    first_us, last_us = recording.spool.span_us
    if last_us < grid.time_of(catalogue.until) - REACH_US or grid.tick_of(first_us) > history.since:
        warn(
            f"{place} runs from {format_time(first_us)} to {format_time(last_us)}, and adds nothing. The "
            f"history takes 400 days, and has all since {format_time(grid.time_of(history.since))}."
        )
