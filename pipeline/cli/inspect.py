"""`inspect`: how a recording, a dump, a topic or a model is read."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.cli.format_flags import FormatFlags
from shiftwatch.pipeline.cli.groups import filled
from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags
from shiftwatch.pipeline.cli.plant_flags import PlantFileFlag
from shiftwatch.pipeline.cli.reading_flags import ReadingFlags, TopicFlags, typed_flags

if TYPE_CHECKING:
    from shiftwatch.detectors.model.model import Model
    from shiftwatch.pipeline.inspecting.model_text import Rows
    from shiftwatch.pipeline.recordings.recording import Recording

_SENSORS_SHOWN = 60
_NEWEST_MESSAGES = 200_000


def inspect(
    topics: TopicFlags,
    reading: ReadingFlags,
    formats: FormatFlags,
    kafka: KafkaFlags,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="A table, a dump of messages or a model; `-` for standard input."
        ),
    ] = None,
    plant_file: PlantFileFlag = None,
    readings: Annotated[
        bool, typer.Option("--readings", help="Print every reading, as `[sensor, time, value]` a line.")
    ] = False,
    every_sensor: Annotated[
        bool, typer.Option("--all", help=f"List every sensor, not only the first {_SENSORS_SHOWN}.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object, with every sensor.")
    ] = False,
) -> None:
    """Show how a file or a topic is understood: format, sensors, rate, gaps, and what was skipped."""
    from shiftwatch.detectors.model.file import decode_model
    from shiftwatch.pipeline.recordings.dispatch import MODEL
    from shiftwatch.pipeline.recordings.recording import read_source
    from shiftwatch.pipeline.recordings.source import open_source

    if bool(file) == bool(topics.topic):
        raise InputError("Name a file or a --topic, one of the two: shiftwatch inspect export.csv")
    if plant_file:
        from shiftwatch.pipeline.learning.plant_files import load_plant

        stated = load_plant(plant_file).options
        reading, formats = filled(reading, stated), filled(formats, stated)
    options, at_most = (
        reading.options(formats, typed_flags(reading, formats)),
        None if every_sensor else _SENSORS_SHOWN,
    )
    if file is None:
        newest = None if topics.since or topics.until else _NEWEST_MESSAGES
        with topics.open(kafka, options, newest) as recording:
            if newest:
                recording.report.facts["read"] = (
                    f"the newest messages, at most about {newest:,} (see --since)"
                )
            return _print_recording(recording, readings, at_most, as_json)
    if topics.since or topics.until:
        raise InputError("--since and --until go with --topic here. A file is inspected whole.")
    with open_source(file) as source:
        if source.head(len(MODEL)) != MODEL:
            with read_source(source, options) as recording:
                return _print_recording(recording, readings, at_most, as_json)
        if readings:
            raise InputError(f"{source.place} is a model, which holds no readings. Leave out --readings.")
        return _print_model(decode_model(source.path.read_bytes(), source.place), at_most, as_json)


def _print_recording(recording: "Recording", readings: bool, at_most: int | None, as_json: bool) -> None:
    from shiftwatch.pipeline.cli.printing import print_table
    from shiftwatch.pipeline.inspecting.as_json import facts_of_recording
    from shiftwatch.pipeline.inspecting.recording_text import reading_lines, recording_facts, sensor_facts
    from shiftwatch.pipeline.recordings.overview import overview_of

    if readings:
        sys.stdout.buffer.writelines(lines.encode() for lines in reading_lines(recording))
        return
    if as_json:
        _print_json(facts_of_recording(recording))
        return
    overview = overview_of(recording)
    print_table(recording_facts(recording, overview))
    _print_sensors(sensor_facts(recording, overview, at_most), len(recording.sensors))


def _print_model(model: "Model", at_most: int | None, as_json: bool) -> None:
    from shiftwatch.pipeline.cli.printing import print_table
    from shiftwatch.pipeline.inspecting.as_json import facts_of_model
    from shiftwatch.pipeline.inspecting.model_text import model_facts, model_sensor_facts

    if as_json:
        _print_json(facts_of_model(model))
        return
    remarks = [*(("note", note) for note in model.notes), *(("warning", text) for text in model.warnings)]
    print_table([*model_facts(model), *remarks])
    _print_sensors(model_sensor_facts(model, at_most), len(model.sensors))


def _print_sensors(rows: "Rows", count: int) -> None:
    from shiftwatch.pipeline.cli.printing import print_table

    print()
    print_table(rows)
    if count >= len(rows):
        print(f"and {count - len(rows) + 1:,} more (--all lists them)")


def _print_json(facts: object) -> None:
    import msgspec

    print(msgspec.json.encode(facts).decode())
