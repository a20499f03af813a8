"""`init`: draft a plant file."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.cli.format_flags import FormatFlags
from shiftwatch.pipeline.cli.groups import given_flags
from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags
from shiftwatch.pipeline.cli.reading_flags import ReadingFlags, TopicFlags, typed_flags

_NEWEST_MESSAGES = 200_000


def init(
    topics: TopicFlags,
    reading: ReadingFlags,
    formats: FormatFlags,
    kafka: KafkaFlags,
    recording: Annotated[
        Path | None,
        typer.Argument(metavar="[RECORDING]", help="A table or a dump of messages; `-` for standard input."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write it. It replaces no file.")
    ] = Path("plant.toml"),
) -> None:
    """Draft a plant file from a recording or a topic: assets, units and likely inputs, with comments."""
    from shiftwatch.pipeline.cli.printing import check_outputs
    from shiftwatch.pipeline.drafting.draft import draft_of
    from shiftwatch.pipeline.recordings.recording import open_recording
    from shiftwatch.wording import counted, plain

    if bool(recording) == bool(topics.topic):
        raise InputError("Name a recording or a --topic, one of the two: shiftwatch init normal.csv")
    if recording and (topics.since or topics.until):
        raise InputError("--since and --until go with --topic here. A file is read whole.")
    check_outputs({"--output": output}, ())
    if output.exists():
        raise InputError(
            f"{plain(str(output))} exists, and may hold your edits. Choose another with --output."
        )
    options, newest = (
        reading.options(formats, typed_flags(reading)),
        None if topics.since or topics.until else _NEWEST_MESSAGES,
    )
    with open_recording(recording, options) if recording else topics.open(kafka, options, newest) as opened:
        text = draft_of(opened, given_flags(TopicFlags(topics.topic), reading, formats))
    output.write_text(text, encoding="utf-8")
    following = [*([str(recording)] if recording else ["--since", "7d"]), "--plant", str(output)]
    print(f"Drafted {plain(str(output))} for {counted(len(opened.sensors), 'sensor')}. Read and edit it.")
    print(f"Next: shiftwatch fit {plain(shlex.join(following))} -o plant.model")
    if not recording:
        print("Or pass it to `run --plant`, or give it to a running deployment with `shiftwatch apply`.")
