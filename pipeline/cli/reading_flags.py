"""The flags that say what to read, and settle what a recording leaves open."""

import os
import sys
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from shiftwatch.detectors.plant_file.toml_text import written
from shiftwatch.pipeline.cli.format_flags import variable_of
from shiftwatch.pipeline.cli.groups import filled, given_flags

if TYPE_CHECKING:
    from shiftwatch.detectors.model.model import Model
    from shiftwatch.pipeline.cli.format_flags import FormatFlags
    from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags
    from shiftwatch.pipeline.recordings.options import ReadOptions
    from shiftwatch.pipeline.recordings.recording import Recording
    from shiftwatch.pipeline.recordings.time_range import TimeRange


def _flag(*names: str, metavar: str | None = None, envvar: str | None = None, help: str) -> Any:
    return typer.Option(
        *names,
        metavar=metavar,
        envvar=envvar,
        help=help,
        show_default=False,
        rich_help_panel="Reading tables (rarely needed)",
    )


DayFirstFlag = Annotated[
    bool | None, _flag("--day-first/--month-first", help="Whether 03/04/2026 is 3 April or 4 March.")
]


@dataclass(frozen=True)
class ReadingFlags:
    timezone: Annotated[
        str | None,
        _flag(
            metavar="ZONE",
            envvar="SHIFTWATCH_TIMEZONE",
            help="The zone of times that name none, such as Europe/Berlin. Default: UTC.",
        ),
    ] = None
    day_first: DayFirstFlag = None
    time_column: Annotated[
        list[str] | None,
        _flag(
            metavar="COLUMN", help="The column of times, or `none`. Repeat it for a date and a time of day."
        ),
    ] = None
    time_format: Annotated[
        str | None,
        _flag(
            metavar="FORMAT",
            help="How times are written: `'%y-%m-%d %H:%M'`, or s, ms, us, ns, min, h, d or excel.",
        ),
    ] = None
    sensor_column: Annotated[
        list[str] | None,
        _flag(
            metavar="COLUMN",
            help="A column that says which sensor or machine a row is of, or `none`. Repeatable.",
        ),
    ] = None
    value_column: Annotated[
        list[str] | None, _flag(metavar="COLUMN", help="Read values from this column only. Repeatable.")
    ] = None
    decimal: Annotated[Literal["point", "comma"] | None, _flag(help="The decimal mark.")] = None
    separator: Annotated[
        str | None, _flag(metavar="CHAR", help="What stands between cells: a character, `tab` or `space`.")
    ] = None
    header_line: Annotated[
        int | None, _flag(metavar="N", help="The line that names the columns, from 1; 0 if there is none.")
    ] = None
    encoding: Annotated[
        str | None, _flag(metavar="NAME", help="The text encoding, such as cp1251 or shift_jis.")
    ] = None
    sheet: Annotated[str | None, _flag(metavar="NAME", help="The sheet of a workbook.")] = None

    def options(
        self, formats: "FormatFlags | None" = None, typed: frozenset[str] = frozenset()
    ) -> "ReadOptions":
        from shiftwatch.pipeline.recordings.options import ReadOptions

        return ReadOptions(
            timezone=self.timezone,
            day_first=self.day_first,
            time_columns=tuple(self.time_column or ()),
            time_format=self.time_format,
            sensor_columns=tuple(self.sensor_column or ()),
            value_columns=tuple(self.value_column or ()),
            good_quality=tuple(formats.good_quality or ()) if formats else (),
            decimal=self.decimal,
            separator={"tab": "\t", "\\t": "\t", "space": " "}.get(self.separator or "", self.separator),
            header_line=self.header_line,
            encoding=self.encoding,
            sheet=self.sheet,
            typed=typed,
            formats=formats.settings() if formats and formats != type(formats)() else None,
        )


FlagsOnlyFlag = Annotated[
    bool,
    typer.Option(
        "--flags-only",
        envvar="SHIFTWATCH_FLAGS_ONLY",
        help="Read by these flags alone, and not as the model's baseline was read.",
    ),
]


def fitted_options(model: "Model", *groups: Any) -> str | None:
    """A sentence on what the model settles for these flags, if anything."""
    given, whole = given_flags(*groups), given_flags(*(filled(group, model.options) for group in groups))
    taken = [f"{key} = {written(value)}" for key, value in whole.items() if key not in given]
    return f"Reading as the model was fitted (--flags-only does not): {', '.join(taken)}." if taken else None


def typed_flags(*groups: Any) -> frozenset[str]:
    """Those on the command line. A variable, a plant file or a model may speak of other sources too."""
    return frozenset(name for name in given_flags(*groups) if variable_of(name) not in os.environ)


def as_fitted(
    model: "Model", reading: ReadingFlags, formats: "FormatFlags", flags_only: bool
) -> "ReadOptions":
    """What no flag settles is read as the model's baseline was."""
    typed = typed_flags(reading, formats)
    if not flags_only and (sentence := fitted_options(model, reading, formats)):
        print(sentence, file=sys.stderr)
        reading, formats = filled(reading, model.options), filled(formats, model.options)
    return reading.options(formats, typed)


@dataclass(frozen=True)
class TopicFlags:
    topic: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TOPIC", help="Read from Kafka: a topic, or a pattern that starts with `^`. Repeatable."
        ),
    ] = None
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="The first time to read, or how long ago: `7d`.")
    ] = None
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="The first time to leave out, written as --since is.")
    ] = None

    def span_us(self, timezone: str | None) -> tuple[int, int] | None:
        if not (self.since or self.until):
            return None
        span = self.time_range(timezone)
        return span.since_us, span.until_us

    def time_range(self, timezone: str | None) -> "TimeRange":
        from shiftwatch.pipeline.recordings.time_range import TimeRange

        return TimeRange.given(self.since, self.until, time.time_ns() // 1_000, timezone)

    def open(self, kafka: "KafkaFlags", options: "ReadOptions", newest: int | None = None) -> "Recording":
        from shiftwatch.pipeline.recordings.options import TABLE_FLAGS
        from shiftwatch.pipeline.recordings.plant_topics import PlantTopics
        from shiftwatch.pipeline.recordings.recording import open_topics

        options.refuse(TABLE_FLAGS | {"encoding"}, "--topic gives messages")
        span, settings = self.time_range(options.timezone), options.for_messages
        return open_topics(
            PlantTopics(kafka.connection(), self.topic or (), span, settings, kafka.name, newest)
        )

    def open_baseline(self, kafka: "KafkaFlags", options: "ReadOptions") -> "Recording":
        from shiftwatch.pipeline.recordings.baseline import open_baseline_topics
        from shiftwatch.pipeline.recordings.options import TABLE_FLAGS
        from shiftwatch.pipeline.recordings.plant_topics import PlantTopics

        options.refuse(TABLE_FLAGS | {"encoding"}, "--topic gives messages")
        span, settings = self.time_range(options.timezone), options.for_messages
        return open_baseline_topics(
            PlantTopics(kafka.connection(), self.topic or (), span, settings, kafka.name)
        )
