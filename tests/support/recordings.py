"""Reads a recording as `inspect --readings` does, in the test's own process."""

import json

from shiftwatch.pipeline.inspecting.recording_text import reading_lines
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.recording import open_recording


def read_file(path, **options):
    """The readings as sorted `(sensor, time, value)`, and the report."""
    with open_recording(path, ReadOptions(**options)) as recording:
        lines = [line for lines in reading_lines(recording) for line in lines.split("\n") if line]
        return in_order(map(json.loads, lines)), recording.report


def in_order(readings):
    return sorted(map(tuple, readings), key=lambda r: (r[0], r[1], r[2] is None, r[2] or 0))
