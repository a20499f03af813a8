"""`fit`: learn normal running."""

import shlex
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.cli.format_flags import FormatFlags
from shiftwatch.pipeline.cli.groups import arguments_of, filled, given_flags
from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags
from shiftwatch.pipeline.cli.plant_flags import PlantFileFlag, PlantFlags
from shiftwatch.pipeline.cli.reading_flags import ReadingFlags, TopicFlags, typed_flags
from shiftwatch.pipeline.cli.scheme_flags import OutliersFlag, SchemeFlags
from shiftwatch.wording import counted, listed, plain

if TYPE_CHECKING:
    from shiftwatch.detectors.model.model import Model


def fit(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL", help="Where to save the model.")],
    topics: TopicFlags,
    stops: PlantFlags,
    paper: SchemeFlags,
    reading: ReadingFlags,
    formats: FormatFlags,
    kafka: KafkaFlags,
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[RECORDING]...", help="Tables or dumps of messages; `-` for standard input."),
    ] = None,
    plant_file: PlantFileFlag = None,
    false_alarm_every: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="The mean time between false alarms, or a number of ticks. Default: 30d."
        ),
    ] = None,
    standing_after: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="How long a new level holds before it stands. Default: 1h, and at least 48 ticks.",
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="SENSOR", help="A sensor to leave out, or a pattern with `*`. Repeatable."),
    ] = None,
    tick: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="How often sensors are judged. Default: the usual spacing."),
    ] = None,
    reduce: Annotated[
        Literal["last", "mean", "median"] | None,
        typer.Option(help="How several readings in a tick become one. Default: last."),
    ] = None,
    scheme: Annotated[
        Literal["plant", "paper"] | None,
        typer.Option(help="`paper` is the published method, for sensors that are independent and steady."),
    ] = None,
    outliers: OutliersFlag = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FROM..UNTIL", help="A span of time not to learn from, as an outage. Repeatable."
        ),
    ] = None,
    update: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="Keep this model, but for the sensors of --only.")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="With --update: sensors to learn anew, or to add. Repeatable."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page that shows what was learned.")
    ] = None,
) -> None:
    """Learn a model from normal running: from recordings, or straight from the plant's topics."""
    from shiftwatch.detectors.plant_file.plant import Plant
    from shiftwatch.pipeline.cli.printing import check_outputs, say_written
    from shiftwatch.pipeline.learning.assembling import fit_prepared, update_prepared
    from shiftwatch.pipeline.learning.plant_files import load_plant, plant_for_update, scheme_settings
    from shiftwatch.pipeline.learning.preparing import check_times, exclusion_given, prepare
    from shiftwatch.pipeline.recordings.baseline import open_recordings
    from shiftwatch.pipeline.runtime.files import load_model, save_model

    if bool(update) != bool(only):
        raise InputError("--update and --only go together: --update plant.model --only 'pump7.*'.")
    old = load_model(update) if update else None
    flags = {
        "false_alarm_every": false_alarm_every,
        "standing_after": standing_after,
        "ignore": ignore or None,
    }
    flags |= {"tick": tick or None, "reduce": reduce, "scheme": scheme}
    plant = (Plant.of_model(old) if old and not plant_file else load_plant(plant_file)).with_flags(
        given_flags(topics, stops, reading, formats) | paper.passed() | flags | {"outliers": outliers}
    )
    plant = plant_for_update(plant, old, plain(str(update))) if old else plant
    options = {name: value for name, value in plant.options.items() if name != "topic" or not recordings}
    # Flags for messages are kept for `run`, and of several files each may need flags of its own.
    typed = typed_flags(reading) if len(recordings or ()) < 2 else frozenset()
    topics, reading, formats = filled(topics, options), filled(reading, options), filled(formats, options)
    if bool(recordings) == bool(topics.topic):
        raise InputError(
            "Name recordings or a --topic, one of the two: shiftwatch fit normal.csv -o plant.model"
        )
    check_outputs({"--output": output, "--report": report}, filter(None, [*(recordings or ()), plant_file]))
    settings, read = scheme_settings(plant), reading.options(formats, typed)
    check_times(plant)  # so that a slip shows before a long read
    span_us = topics.span_us(reading.timezone) if recordings else None
    exclusions = [exclusion_given(text, reading.timezone) for text in exclude or ()]
    with open_recordings(recordings, read) if recordings else topics.open_baseline(kafka, read) as recording:
        prepared = prepare(recording, plant, span_us, exclusions, old)
    model = update_prepared(prepared, old, only) if old and only else fit_prepared(prepared, settings)
    earlier = old or _model_at(output)
    save_model(model, output)
    _print_result(
        model, len(prepared.excerpt.rows), output, _run_flags(topics, kafka, formats, reading.timezone)
    )
    _print_doubts(model, earlier, prepared.report.timed)
    if report:
        from shiftwatch.pipeline.report.fit_report import write_fit_report

        title = ", ".join(topics.topic or [p.name for p in recordings or ()])
        write_fit_report(report, model, prepared.excerpt, title)
        say_written(report)


def _model_at(path: Path) -> "Model | None":
    from shiftwatch.pipeline.runtime.files import load_model

    with suppress(InputError):
        return load_model(path) if path.is_file() else None
    return None


def _run_flags(
    topics: TopicFlags, kafka: KafkaFlags, formats: FormatFlags, timezone: str | None
) -> list[str]:
    """What makes `run` read the same topics in the same way. A registry's address may hold a password."""
    if not topics.topic:
        return []
    shown = replace(formats, schema_registry="URL" if formats.schema_registry else None)
    defaults = arguments_of(KafkaFlags(), FormatFlags())
    flags = [flag for flag in arguments_of(TopicFlags(topics.topic), kafka, shown) if flag not in defaults]
    return flags + [f"--timezone={timezone}"] * bool(timezone)


def _print_result(model: "Model", ticks: int, output: Path, run_flags: list[str]) -> None:
    from shiftwatch.detectors.times import format_duration
    from shiftwatch.pipeline.cli.printing import print_table
    from shiftwatch.pipeline.inspecting.model_text import model_facts

    path = plain(shlex.quote(str(output)))
    length = f"{counted(ticks, 'tick')} ({format_duration(ticks * model.grid.tick_us)})"
    print_table([("baseline", length), *model_facts(model), *(("note", note) for note in model.notes)])
    following = f"scan RECORDING --model {path}"
    if run_flags:
        following = f"run --model {path} {plain(shlex.join(run_flags))}"
    print(f"Saved {path}. Next: shiftwatch {following}", flush=True)


def _print_doubts(model: "Model", earlier: "Model | None", timed: bool) -> None:
    from shiftwatch.detectors.model.differences import differences
    from shiftwatch.detectors.times import format_duration, format_time
    from shiftwatch.pipeline.runtime.warning import warn

    for warning in filter(None, [*model.warnings, differences(earlier, model).lacking if earlier else None]):
        warn(warning)
    if timed and model.suspect_stretches:
        print("These stretches are unlike the rest. To leave out those that were no normal running, add:")
        for each in model.suspect_stretches:
            span, length = (
                f"{format_time(each.from_us)}..{format_time(each.until_us)}",
                each.until_us - each.from_us,
            )
            print(f"  --exclude {span}  # {format_duration(length)}: {listed(each.sensors, 3)}")
