"""`evaluate`: score a model on a recording whose faults are known."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.cli.format_flags import FormatFlags
from shiftwatch.pipeline.cli.reading_flags import FlagsOnlyFlag, ReadingFlags, as_fitted

if TYPE_CHECKING:
    from shiftwatch.detectors.incidents.evaluation import Finding, Score
    from shiftwatch.detectors.model.model import Model

VERSION = 1  # of the JSON


def evaluate(
    recording: Annotated[
        Path,
        typer.Argument(metavar="RECORDING", help="A table or a dump of messages; `-` for standard input."),
    ],
    model: Annotated[
        Path, typer.Option("--model", "-m", metavar="MODEL", help="A model from `fit` or `export`.")
    ],
    reading: ReadingFlags,
    formats: FormatFlags,
    labels: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="A column that is 0 in normal running, and anything else in a fault."
        ),
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="START[..END]",
            help="When a fault was, as ISO 8601 times. Without END it lasts to the end. Repeatable.",
        ),
    ] = None,
    actions: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="What `actions --json` printed. Incidents labelled real are the faults."
        ),
    ] = None,
    no_faults: Annotated[bool, typer.Option("--no-faults", help="All of it is normal running.")] = False,
    grace: Annotated[
        str, typer.Option(metavar="TIME", help="An alarm this soon after a fault's end still counts for it.")
    ] = "0s",
    as_json: Annotated[bool, typer.Option("--json", help="Print the score as one line of JSON.")] = False,
    flags_only: FlagsOnlyFlag = False,
) -> None:
    """Score a model on a recording with known faults: which it finds, how soon, and its false alarms."""
    from dataclasses import replace

    import numpy as np

    from shiftwatch.detectors.incidents.evaluation import episodes_of, score
    from shiftwatch.detectors.monitoring.monitor import Monitor
    from shiftwatch.detectors.times import parse_duration
    from shiftwatch.pipeline.learning.labels import faults_confirmed
    from shiftwatch.pipeline.recordings.recording import open_recording
    from shiftwatch.pipeline.runtime.files import load_model
    from shiftwatch.pipeline.scanning.faults import check_inside, faults_given, faults_labelled

    if (labels is not None) + bool(fault) + bool(actions) + no_faults != 1:
        raise InputError(
            "Say where the faults are, in one way: --labels COLUMN, --fault START..END, "
            "--actions FILE or --no-faults."
        )
    loaded = load_model(model)
    grace_ticks = parse_duration(grace, "--grace") // loaded.grid.tick_us
    options = as_fitted(loaded, reading, formats, flags_only)
    if labels and options.value_columns and not reading.value_column:
        options = replace(options, value_columns=(*options.value_columns, labels))
    faults = faults_given(fault or [], loaded, options.timezone)
    faults = faults_confirmed(actions, loaded.grid) if actions else faults
    monitor, alarms, blocks = Monitor(loaded), [], []
    with open_recording(recording, options) as opened:
        if labels is not None:
            faults = faults_labelled(opened, labels, loaded)
        for block in opened.ticks_for(replace(loaded, ignored=(*loaded.ignored, labels or ""))):
            alarms += monitor.advance(block)[1]
            blocks.append(block.ticks)
    ticks = np.concatenate(blocks)
    check_inside(faults if fault else [], ticks, loaded)
    faults = [span for span in faults if span.start <= ticks[-1] and span.stop > ticks[0]]
    scored = score(ticks, faults, episodes_of(alarms, loaded.grid), grace_ticks)
    (_print_json if as_json else _print_text)(scored, loaded)


def _print_json(scored: "Score", model: "Model") -> None:
    import json

    from shiftwatch.detectors.model.overrides import FOREVER
    from shiftwatch.pipeline.scanning.faults import time_of_tick

    def seconds(ticks: int | None) -> float | None:
        return None if ticks is None else ticks * model.grid.tick_us / 1e6

    faults = [
        {
            "start": time_of_tick(finding.fault.start, model),
            "end": time_of_tick(finding.fault.stop - 1, model) if finding.fault.stop < FOREVER else None,
            "found": finding.delay_ticks is not None,
            "delay_s": seconds(finding.delay_ticks),
            "clearing_s": seconds(finding.clearing_ticks),
            "incidents": finding.incidents,
            "already_open": finding.already_open,
            "sensors": finding.sensors,
        }
        for finding in scored.findings
    ]
    totals = ["found", "f1", "normal_ticks", "faulty_ticks", "flagged_normal_ticks", "flagged_faulty_ticks"]
    totals += ["pages", "false_pages", "in_alarm", "standing"]
    record = {"version": VERSION, "model": model.id, "faults": faults}
    record["false_alarms"] = [time_of_tick(tick, model) for tick in scored.false_alarms]
    print(json.dumps(record | {name: getattr(scored, name) for name in totals}))


def _print_text(scored: "Score", model: "Model") -> None:
    from shiftwatch.detectors.times import format_duration
    from shiftwatch.pipeline.cli.printing import print_table
    from shiftwatch.pipeline.scanning.faults import time_of_tick
    from shiftwatch.wording import counted, listed

    def lasting(ticks: float) -> str:
        return format_duration(ticks * model.grid.tick_us)

    def row(finding: "Finding") -> tuple[str, ...]:
        if finding.delay_ticks is None:
            missed = "no new alarm: an incident was open already" if finding.already_open else "missed"
            return time_of_tick(finding.fault.start, model), missed, "", ""
        clearing = finding.clearing_ticks
        cleared = (
            ""
            if clearing is None
            else f"{lasting(abs(clearing))} {'after' if clearing >= 0 else 'before'} its end"
        )
        split = f", in {finding.incidents} incidents" if finding.incidents > 1 else ""
        found = f"after {lasting(finding.delay_ticks)}{split}"
        return time_of_tick(finding.fault.start, model), found, cleared, listed(finding.sensors, 3)

    if scored.findings:
        print_table([("fault", "found", "cleared", "sensors"), *map(row, scored.findings)])
        print()
    delays = sorted(finding.delay_ticks for finding in scored.findings if finding.delay_ticks is not None)
    usual = f", with a median delay of {lasting(delays[len(delays) // 2])}" if delays else ""
    print(f"Found {scored.found} of {counted(len(scored.findings), 'fault')}{usual}.")
    times = (
        f": {listed([time_of_tick(tick, model) for tick in scored.false_alarms], 5)}"
        if scored.false_alarms
        else ""
    )
    print(
        f"{counted(len(scored.false_alarms), 'false alarm')} in {lasting(scored.normal_ticks)} of normal "
        f"running, where the model allows one in {lasting(model.false_alarm_every_ticks)}{times}."
    )
    print(f"{counted(scored.pages, 'page')}, {scored.false_pages:,} of them in normal running.")
    if scored.normal_ticks:
        print(
            f"Of normal running, {scored.in_alarm:.1%} was in alarm, and {scored.standing:.1%} had only "
            "standing incidents."
        )
    if scored.normal_ticks and scored.faulty_ticks:
        print(
            f"An incident was open in {scored.flagged_faulty_ticks / scored.faulty_ticks:.0%} of faulty "
            f"ticks and {scored.flagged_normal_ticks / scored.normal_ticks:.0%} of normal ones "
            f"(F1 {scored.f1:.2f})."
        )
