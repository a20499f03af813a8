"""`scan`: a recording in, alarms out, with no Kafka."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.cli.format_flags import FormatFlags
from shiftwatch.pipeline.cli.groups import filled, given_flags
from shiftwatch.pipeline.cli.learning_flags import LearningFlags
from shiftwatch.pipeline.cli.plant_flags import PlantFileFlag
from shiftwatch.pipeline.cli.reading_flags import FlagsOnlyFlag, ReadingFlags, as_fitted, typed_flags
from shiftwatch.wording import counted, plain

if TYPE_CHECKING:
    from shiftwatch.pipeline.learning.schedule import Schedule

_QUICK_CELLS = 5_000_000  # fewer are scanned before a progress bar could be read


def scan(
    recording: Annotated[
        Path,
        typer.Argument(metavar="RECORDING", help="A table or a dump of messages; `-` for standard input."),
    ],
    reading: ReadingFlags,
    formats: FormatFlags,
    model_file: Annotated[
        Path | None, typer.Option("--model", "-m", metavar="MODEL", help="A model from `fit` or `export`.")
    ] = None,
    learn_for: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="With no model: learn from so much of the start, as `run` would."),
    ] = None,
    relearn_every: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="With --learn-for: how often to learn again. Default: 7d."),
    ] = None,
    answers: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="With --learn-for: label each incident by this column, as an operator would.",
        ),
    ] = None,
    plant_file: PlantFileFlag = None,
    scores: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also write each reading's expected value and evidence, as .parquet or .csv."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each alarm as one line of JSON.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with plots of each incident.")
    ] = None,
    flags_only: FlagsOnlyFlag = False,
) -> None:
    """Look for lasting shifts in a recording: when, which sensors, which way."""
    from shiftwatch.detectors.incidents.tracker import AssetTracker
    from shiftwatch.pipeline.cli.printing import check_outputs, print_alarm, say_written
    from shiftwatch.pipeline.recordings.recording import open_recording
    from shiftwatch.pipeline.recordings.source import progress_bar
    from shiftwatch.pipeline.recordings.writer import save_table, writer_for
    from shiftwatch.pipeline.runtime.files import load_model
    from shiftwatch.pipeline.scanning.score_table import score_frames
    from shiftwatch.pipeline.scanning.threads import scan_blocks, threads_for

    if bool(model_file) == (learn_for is not None):
        raise InputError(
            "Give a model with --model MODEL, or have one learned with --learn-for 7d: one of the two."
        )
    if model_file is None:
        if report or scores:
            raise InputError("--report and --scores show one model. Give it with --model.")
        schedule = LearningFlags(learn_for, relearn_every).schedule()
        _backtest(recording, schedule, answers, plant_file, reading, formats, as_json)
        return
    if relearn_every or plant_file or answers is not None:
        raise InputError("--relearn-every, --answers and --plant go with --learn-for, in place of --model.")
    check_outputs({"--report": report}, (recording, model_file))
    if scores:
        writer_for(scores)
        if scores.exists() and any(
            path.exists() and scores.samefile(path) for path in (recording, model_file)
        ):
            raise InputError(
                f"--scores: {plain(str(scores))} would replace a file that is being read. Choose another."
            )
    model = load_model(model_file)
    tracker, timeline = AssetTracker(model), None
    if report:
        from shiftwatch.pipeline.report.timeline import Timeline

        timeline = Timeline(model)
    ticks = incidents = first = last = 0
    with open_recording(recording, as_fitted(model, reading, formats, flags_only)) as opened:
        blocks = opened.ticks_for(model)
        with progress_bar("Scanning", opened.spool.cells > _QUICK_CELLS) as show:
            for summaries, alarms in scan_blocks(model, tracker, blocks, threads_for(model)):
                first, last = first if ticks else int(summaries.ticks[0]), int(summaries.ticks[-1])
                ticks += len(summaries.ticks)
                if timeline:
                    timeline.add(summaries, alarms)
                for alarm in alarms:
                    incidents += alarm.event == "opened"
                    print_alarm(alarm, as_json)
                show(opened.spool.share_read)
        if report and timeline:
            from shiftwatch.pipeline.report.scan_report import write_scan_report

            timeline.end(tracker)
            write_scan_report(report, timeline, opened.ticks_for(model), Path(opened.report.place).name)
            say_written(report)
        if scores:
            save_table(score_frames(model, opened.ticks_for(model), opened.report.timed), scores)
    if not as_json:
        span_us = model.grid.time_of(first), model.grid.time_of(last)
        print(_summary(incidents, ticks, span_us, len(tracker.open_ids)))


def _backtest(
    recording: Path,
    schedule: "Schedule",
    answers: str | None,
    plant_file: Path | None,
    reading: ReadingFlags,
    formats: FormatFlags,
    as_json: bool,
) -> None:
    from shiftwatch.detectors.times import format_time
    from shiftwatch.pipeline.cli.printing import print_alarm
    from shiftwatch.pipeline.learning.backtest import Backtest, Learned
    from shiftwatch.pipeline.learning.plant_files import load_plant, plant_settings
    from shiftwatch.pipeline.learning.preparing import check_times
    from shiftwatch.pipeline.recordings.recording import open_recording
    from shiftwatch.pipeline.recordings.source import progress_bar

    plant = load_plant(plant_file).with_flags(given_flags(reading, formats))
    plant_settings(plant)
    check_times(plant)
    options = filled(reading, plant.options).options(
        filled(formats, plant.options), typed_flags(reading, formats)
    )
    incidents = 0
    with open_recording(recording, options) as opened, progress_bar("Learning and scanning") as show:
        backtest = Backtest(opened, plant, schedule, answers)
        for event in backtest.run():
            if isinstance(event, Learned):
                model = event.outcome.model
                what = f"LEARNED  model {model.id}." if model else "KEPT"
                line = f"{format_time(event.time_us)}  {what} {plain(event.outcome.summary)}"
                print(line, file=sys.stderr if as_json else sys.stdout, flush=True)
            else:
                incidents += event.event == "opened"
                print_alarm(event, as_json)
            show(opened.spool.share_read)
    if not as_json and (monitor := backtest.monitor):
        time_of, watched = monitor.model.grid.time_of, backtest.watched
        span_us = time_of(watched.start), time_of(watched.stop - 1)
        print(_summary(incidents, backtest.watched_ticks, span_us, len(monitor.tracker.open_ids)))


def _summary(incidents: int, ticks: int, span_us: tuple[int, int], left: int) -> str:
    from shiftwatch.detectors.times import format_time

    start, end = map(format_time, span_us)
    found = counted(incidents, "incident") if incidents else "No incident"
    still_open = f" {'One is' if left == 1 else f'{left:,} are'} still open at the end." * (left > 0)
    return f"{found} in {counted(ticks, 'tick')}, from {start} to {end}.{still_open}"
