"""Messages as a recording, from a dump or from the plant's topics."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings.batch import Batch, ReadReport
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.topics.formats.decoder import Decoded
from shiftwatch.topics.formats.dump import DumpMessage, dump_messages
from shiftwatch.wording import counted, listed, plain

if TYPE_CHECKING:
    from shiftwatch.pipeline.recordings.plant_topics import PlantTopics

_BATCH_MESSAGES, _BATCH_BYTES = 20_000, 4 << 20
_MALFORMED = "message that cannot be read"


def dump_batches(chunks: Iterator[bytes], options: ReadOptions, report: ReadReport) -> Iterator[Batch]:
    from shiftwatch.pipeline.recordings.survey import Survey
    from shiftwatch.topics.formats.table import decoder_for

    decoder = decoder_for(options.for_messages, "", units=True)
    lines = (line for chunk in chunks for line in chunk.splitlines(keepends=True))
    survey, messages, readings = Survey(), 0, 0
    for part in _parts(dump_messages(lines)):
        decoded = decoder.decode(part)
        messages, readings = messages + len(part), readings + len(decoded.codes)
        for place, cause in decoded.failures:
            report.skip(_MALFORMED, 1, f"line {part[place].line:,}: {plain(cause)}")
        for place, reason in decoded.skips:
            report.skip(_no_reading(reason), 1, f"line {part[place].line:,}", harmless=True)
        survey.add(decoder, part, decoded)
        yield batch_of(decoded)
    if not readings and (skip := report.skips.get(_MALFORMED)):
        raise InputError(f"{report.place}: no message could be read. The first is on {skip.first}.")
    report.units = survey.units()
    for warning in survey.warnings():
        report.warn(warning)
    report.facts = {"format": _describe(survey.formats, messages)} | report.facts


def topic_batches(source: "PlantTopics", report: ReadReport) -> Iterator[Batch]:
    from shiftwatch.pipeline.recordings.plant_topics import read_aloud

    yield from map(batch_of, read_aloud(source))
    tally = source.tally
    report.units = source.survey.units()
    report.facts["format"] = _describe(source.survey.formats, tally.messages)
    # `read_aloud` has warned of the losses among these.
    report.skip(_MALFORMED, tally.failures, "".join(tally.first_failures[:1]), harmless=True)
    report.skip("reading outside the range of time", tally.early + tally.late, "", harmless=True)
    for reason, count in tally.skips.items():
        report.skip(_no_reading(reason), count, "", harmless=True)


def _parts(messages: Iterable[DumpMessage]) -> Iterator[list[DumpMessage]]:
    part, size = [], 0
    for message in messages:
        part.append(message)
        size += len(message.payload or b"")
        if len(part) >= _BATCH_MESSAGES or size >= _BATCH_BYTES:
            yield part
            part, size = [], 0
    if part:
        yield part


def batch_of(decoded: Decoded) -> Batch:
    places = {name: place for place, name in enumerate(dict.fromkeys(decoded.sensors))}
    sensors = np.fromiter(map(places.__getitem__, decoded.sensors), np.int64, len(decoded.sensors))
    return Batch(list(places), sensors, decoded.times_us, decoded.values)


def _no_reading(reason: str) -> str:
    return f"message with no reading ({reason.replace('_', ' ')})"


def _describe(formats: Counter[str], messages: int) -> str:
    return (
        f"{listed([name for name, _ in formats.most_common()]) or 'unknown'}, {counted(messages, 'message')}"
    )
