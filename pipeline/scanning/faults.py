"""Where a recording's known faults are, by the user's times or by a column of labels."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.incidents.evaluation import Span, spans_of
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.times import format_time
from shiftwatch.pipeline.recordings.recording import Recording
from shiftwatch.pipeline.recordings.time_range import time_in_zone
from shiftwatch.wording import listed, quoted


def faults_given(texts: list[str], model: Model, timezone: str | None) -> list[Span]:
    spans = []
    for text in texts:
        ends = [
            model.grid.tick_of(time_in_zone(end, "--fault", timezone))
            for end in text.removesuffix("..").split("..", 1)
        ]
        if ends[-1] < ends[0]:
            raise InputError(f"--fault: {text!r} ends before it starts. Write START..END.")
        spans.append(Span(ends[0], ends[1] + 1) if ends[1:] else Span(ends[0]))
    spans.sort(key=lambda span: span.start)
    for earlier, later in pairwise(spans):
        if later.start < earlier.stop:
            raise InputError(
                f"--fault: the one at {time_of_tick(later.start, model)} starts within another. "
                "Give each an END, or join them into one."
            )
    return spans


def faults_labelled(recording: Recording, column: str, model: Model) -> list[Span]:
    if column in model.index:
        raise InputError(
            f"--labels: the model watches {quoted(column)} as a sensor, and would be told the answer. "
            f"Fit it again with --ignore {quoted(column)}."
        )
    grid = replace(model.grid, reduction="last")
    blocks = list(recording.ticks([column], grid)) if column in recording.sensors else []
    if not blocks:
        others = [name for name in recording.sensors if name not in model.index]
        cure = (
            f"Beside the model's sensors it has {listed(others)}."
            if others
            else "Or give times with --fault."
        )
        raise InputError(
            f"--labels: {recording.report.place} has no column of numbers {quoted(column)}. {cure}"
        )
    return spans_of(
        np.concatenate([b.ticks for b in blocks]), np.concatenate([b.values[:, 0] for b in blocks])
    )


def check_inside(faults: list[Span], ticks: Ints, model: Model) -> None:
    for span in faults:
        if span.start > ticks[-1] or span.stop <= ticks[0]:
            raise InputError(
                f"--fault: {time_of_tick(span.start, model)} is outside the recording, which runs from "
                f"{time_of_tick(ticks[0], model)} to {time_of_tick(ticks[-1], model)}. "
                "Check the date and the time zone."
            )


def time_of_tick(tick: int, model: Model) -> str:
    return format_time(model.grid.time_of(int(tick)))
