"""shiftwatch record"""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from shiftwatch.pipeline.cli.format_flags import FormatFlags
from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags
from shiftwatch.pipeline.cli.reading_flags import DayFirstFlag


def record(
    topic: Annotated[
        list[str],
        typer.Option(metavar="TOPIC", help="A plant topic, or a pattern that starts with `^`. Repeatable."),
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="A .csv, .csv.gz or .parquet file, or `-`."),
    ],
    kafka: KafkaFlags,
    formats: FormatFlags,
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="A time, or how long ago: `7d`. Default: all that Kafka holds."),
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="The first time to leave out, written as --since is.")
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE", help="The zone of times that name none, here and in messages. Default: UTC."
        ),
    ] = None,
    day_first: DayFirstFlag = None,
) -> None:
    """Save a range of time from the plant's topics as a recording, for `fit` and `scan`."""
    from shiftwatch.pipeline.recordings.plant_topics import PlantTopics, read_aloud
    from shiftwatch.pipeline.recordings.time_range import TimeRange
    from shiftwatch.pipeline.recordings.writer import save_readings, writer_for
    from shiftwatch.wording import counted, plain

    settings = formats.settings(timezone, day_first)
    span = TimeRange.given(since, until, time.time_ns() // 1_000, timezone)
    if str(output) != "-":
        writer_for(output)
    source = PlantTopics(kafka.connection(), topic, span, settings, kafka.name)
    save_readings(read_aloud(source), output)
    tally = source.tally
    outside = tally.early + tally.late
    left_out = [f"{counted(outside, 'reading')} outside the range"] if outside else []
    left_out += [f"{counted(count, 'message')} ({reason})" for reason, count in sorted(tally.skips.items())]
    print(
        f"Saved {counted(tally.readings, 'reading')} from {counted(tally.messages, 'message')}"
        + ("." if str(output) == "-" else f" to {plain(str(output))}.")
        + (f" Left out: {', '.join(left_out)}." if left_out else ""),
        file=sys.stderr,
    )
