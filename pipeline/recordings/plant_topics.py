"""Reads what the plant's topics hold of a range of time.

The range is in the readings' own time, but Kafka can only seek by the time of writing. So reading starts
a little before the range, for clocks that run ahead, and goes on to the end, for readings that came late.
A producer may stamp messages with any time, so each start is checked against the readings before it.
"""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.times import SECOND_US, format_time
from shiftwatch.pipeline.cores.offsets import cure_for, loss_in_words
from shiftwatch.pipeline.kafka.offset_ranges import (
    STALL_S,
    Stretch,
    compacted_among,
    ends_of,
    fetch,
    find_stretches,
)
from shiftwatch.pipeline.kafka.sparkplug_births import BirthSearch
from shiftwatch.pipeline.kafka.waiting import Waiting
from shiftwatch.pipeline.recordings.source import progress_bar
from shiftwatch.pipeline.recordings.survey import Survey
from shiftwatch.pipeline.recordings.time_range import FUTURE_US, TimeRange
from shiftwatch.pipeline.runtime.warning import warn
from shiftwatch.topics.client.connection import Connection
from shiftwatch.topics.formats.decoder import Decoded
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.source_decoder import SourceDecoder
from shiftwatch.topics.formats.sparkplug.births import BirthsUnreadError
from shiftwatch.topics.formats.table import decoder_for
from shiftwatch.topics.names import Topics
from shiftwatch.topics.values.times import FIRST_US
from shiftwatch.wording import counted, listed, plain

CLOCK_AHEAD_US = 600 * SECOND_US
_MOST_CAUSES = 3
_PEEKED = 20  # messages, which are enough to show what a partition holds


@dataclass
class Tally:
    """What has become of the messages so far."""

    messages: int = 0
    readings: int = 0
    early: int = 0  # readings before the range
    late: int = 0  # and after it
    first_us: int | None = None  # of all readings, in the range or not
    last_us: int | None = None
    failures: int = 0
    first_failures: list[str] = field(default_factory=list)  # each with its topic, partition and offset
    skips: Counter[str] = field(default_factory=Counter)
    missing: Counter[str] = field(default_factory=Counter)  # offsets that held no message, by reason


class PlantTopics:
    """The messages that the topics held when this was made. Patterns match as they do for ingest."""

    def __init__(
        self,
        connection: Connection,
        topics: Sequence[str],
        span: TimeRange,
        settings: FormatSettings,
        deployment: str = "shiftwatch",
        newest: int | None = None,
    ) -> None:
        """With `newest`, only about so many messages are read, from the ends of the partitions."""
        self._connection, self._span, self._settings = connection, span, settings
        self._names = Topics(deployment)
        self.tally = Tally()
        self.survey = Survey()
        written_us = span.since_us - CLOCK_AHEAD_US
        self.topics, stretches = find_stretches(connection, self._names, topics, written_us)
        self._stretches = self._moved_back(stretches, written_us)
        self._compacted = compacted_among(connection, self.topics)
        if newest is not None:
            self._stretches = ends_of(self._stretches, newest, _PEEKED)
        self.total_messages = sum(stretch.end - stretch.start for stretch in self._stretches)  # at most

    def batches(self) -> Iterator[Decoded]:
        """Readings in the range, one partition's at a time. `tally` counts along, for a progress bar."""
        waiting = Waiting(self._connection.bootstrap, patience_s=STALL_S)
        places = [(stretch.topic, stretch.partition) for stretch in self._stretches]
        with closing(
            BirthSearch(self._connection, self._names, waiting, self._settings, places.copy)
        ) as births:
            yield from self._batches(births)

    def _moved_back(self, stretches: list[Stretch], since_us: int) -> list[Stretch]:
        """Each start goes back, in steps that double, until the readings just before it are too early."""
        starts = {stretch: stretch.start for stretch in stretches}
        doubted, step = dict(starts), _PEEKED
        latest_us = time.time_ns() // 1_000 + FUTURE_US
        while peeks := {
            replace(one, start=max(one.first, at - _PEEKED), end=at): one
            for one, at in doubted.items()
            if at > one.first
        }:
            times_us: dict[Stretch, list[int]] = {peek: [] for peek in peeks}
            for peek, run in fetch(self._connection, self._names, list(peeks)):
                found = decoder_for(self._settings, peek.topic).times_us(list(run.messages))
                times_us[peek] += (time_us for time_us in found if time_us <= latest_us)
            doubted, step = {}, 2 * step
            for peek, one in peeks.items():
                if times_us[peek] and max(times_us[peek]) < since_us:
                    continue
                doubted[one] = max(one.first, peek.end - step)
                if times_us[peek]:
                    starts[one] = doubted[one]
        return [replace(stretch, start=start) for stretch, start in starts.items()]

    def _batches(self, births: BirthSearch) -> Iterator[Decoded]:
        decoders: dict[Stretch, SourceDecoder] = {}
        for stretch, run in fetch(self._connection, self._names, self._stretches):
            self.tally.missing += run.missing
            if not (messages := list(run.messages)):
                continue
            place, decoded = (stretch.topic, stretch.partition), None
            if stretch not in decoders:
                decoders[stretch] = births.serve(
                    decoder_for(self._settings, stretch.topic, units=True), place
                )
                decoders[stretch].unread_before = stretch.start
            decoder = decoders[stretch]
            while decoded is None:
                try:
                    decoded = decoder.decode(messages)
                except BirthsUnreadError:
                    births.step_back(decoder, place)
            self._count(stretch, messages, decoder, decoded)
            yield self._in_range(decoded)

    def concerns(self) -> list[str]:
        """Warnings for the user, once the batches have been read."""
        tally = self.tally
        found = self.survey.warnings()
        if loss := loss_in_words(tally.missing):
            found.append(
                f"{listed(self.topics)} lost {loss} before they were read, so the readings have gaps. "
                f"{cure_for(tally.missing)}"
            )
        elif self._compacted:
            found.append(
                f"{listed(self._compacted)}: Kafka compacts this, and keeps only the latest message of each "
                "key. Whoever reads it late loses the rest. Raise its min.compaction.lag.ms."
            )
        if tally.failures:
            shown = "; ".join(tally.first_failures)
            found.append(f"{counted(tally.failures, 'message')} could not be read. The first: {shown}.")
        if tally.last_us is not None and tally.late and tally.last_us > time.time_ns() // 1_000 + FUTURE_US:
            found.append(
                f"Readings as late as {format_time(tally.last_us)} were left out. Check the plant's clocks."
            )
        return found

    def require_readings(self) -> None:
        """Once the batches have been read: say why there was nothing in them."""
        tally, place = self.tally, listed(self.topics)
        if tally.readings:
            return
        if tally.first_us is not None and tally.last_us is not None:
            raise InputError(
                f"{place}: no reading is in the range. Those that were read run from "
                f"{format_time(tally.first_us)} to {format_time(tally.last_us)}. Change --since or --until."
            )
        if tally.failures:
            raise InputError(f"{place}: no message could be read. The first: {tally.first_failures[0]}.")
        if tally.messages:
            raise InputError(
                f"{place}: none of {counted(tally.messages, 'message')} holds a number. Check --topic."
            )
        if self._span.since_us > FIRST_US:
            since = format_time(self._span.since_us // SECOND_US * SECOND_US)
            raise InputError(f"{place}: nothing was written since {since}. Check --topic and --since.")
        raise InputError(f"{place}: there are no messages. Check --topic.")

    @property
    def stretches(self) -> list[Stretch]:
        """What `batches` is going to read."""
        return self._stretches

    def read_only(self, stretches: list[Stretch]) -> None:
        """For whoever has found out where the range lies. Partitions that are not among them are not read."""
        given = {(stretch.topic, stretch.partition): stretch for stretch in stretches}
        self._stretches = [
            given.get((s.topic, s.partition), replace(s, start=s.end)) for s in self._stretches
        ]
        self.total_messages = sum(stretch.end - stretch.start for stretch in self._stretches)

    def _count(self, stretch: Stretch, messages: list[Any], decoder: SourceDecoder, decoded: Decoded) -> None:
        tally = self.tally
        tally.messages += len(messages)
        tally.failures += len(decoded.failures)
        for place, cause in decoded.failures[: _MOST_CAUSES - len(tally.first_failures)]:
            where = f"{stretch.topic}, partition {stretch.partition}, offset {messages[place].offset()}"
            tally.first_failures.append(f"{where}: {plain(cause)}")
        tally.skips.update(reason for _, reason in decoded.skips)
        self.survey.add(decoder, messages, decoded)

    def _in_range(self, decoded: Decoded) -> Decoded:
        tally, times_us = self.tally, decoded.times_us
        if not len(times_us):
            return decoded
        first_us, last_us = int(times_us.min()), int(times_us.max())
        tally.first_us = first_us if tally.first_us is None else min(first_us, tally.first_us)
        tally.last_us = last_us if tally.last_us is None else max(last_us, tally.last_us)
        early, late = times_us < self._span.since_us, times_us >= self._span.until_us
        kept = ~(early | late)
        tally.early += int(np.count_nonzero(early))
        tally.late += int(np.count_nonzero(late))
        tally.readings += int(np.count_nonzero(kept))
        if kept.all():
            return decoded
        columns = decoded.codes[kept], times_us[kept], decoded.values[kept], decoded.messages[kept]
        return Decoded(decoded.names, *columns, decoded.failures, decoded.skips)


def read_aloud(source: PlantTopics) -> Iterator[Decoded]:
    """The batches, with a progress bar. Then the warnings, or an error if there was no reading."""
    with progress_bar("Reading from Kafka") as show:
        for batch in source.batches():
            show((source.tally.messages + source.tally.missing.total()) / source.total_messages)
            yield batch
    source.require_readings()
    for concern in source.concerns():
        warn(concern)
