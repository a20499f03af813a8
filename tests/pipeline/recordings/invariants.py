"""What holds for any input at all. The property tests and the fuzzer share it."""

import contextlib
import csv
import io
import math
import tempfile
from pathlib import Path

import polars as pl

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.inspecting.recording_text import reading_lines, recording_facts, sensor_facts
from shiftwatch.pipeline.recordings import source
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.overview import overview_of
from shiftwatch.pipeline.recordings.recording import open_recording
from shiftwatch.pipeline.recordings.tables.cells import UNREAD
from shiftwatch.pipeline.recordings.tables.kinds import kind_of
from shiftwatch.pipeline.recordings.tables.scanner import scanned_cells
from shiftwatch.pipeline.recordings.tables.spelling import spelled
from shiftwatch.pipeline.recordings.times.clock import Clock

OPTIONS = (
    ReadOptions(),
    ReadOptions(timezone="Europe/Berlin", day_first=True, decimal="comma"),
    ReadOptions(header_line=1, time_format="s"),
    ReadOptions(header_line=0, separator=";", time_columns=("col1",), sensor_columns=("col2",)),
)


def outcome(content, options, large_bytes):
    """The readings, or None for a refusal. Anything else that is raised is a fault."""
    before, source.LARGE_BYTES = source.LARGE_BYTES, large_bytes
    with tempfile.NamedTemporaryFile() as file, contextlib.redirect_stderr(io.StringIO()):
        file.write(content)
        file.flush()
        try:
            with open_recording(Path(file.name), options) as recording:
                overview = overview_of(recording)
                assert recording_facts(recording, overview) and sensor_facts(recording, overview, None)
                lines = "".join(reading_lines(recording))
                assert lines.count("\n") == overview.good.sum() + overview.bad.sum() > 0
                return lines
        except InputError as error:
            assert str(error).isprintable() or "\xa0" in str(error)
            return None
        finally:
            source.LARGE_BYTES = before


def check_file(content, options=OPTIONS[0]):
    """A file is read or refused, and the same whether it counts as large or not."""
    assert outcome(content, options, 1 << 30) == outcome(content, options, 0)


def check_cell(cell):
    kind_of(cell)
    number = spelled(cell)
    with contextlib.suppress(ValueError):
        plain = float(cell)
        assert number is None or not math.isfinite(plain) or number.with_point == plain


def check_times(cells, options):
    with contextlib.suppress(InputError):
        times = Clock(options, "fuzz").read(pl.Series(cells, dtype=pl.String), None, None, str)
        assert len(times.earlier_us) == len(cells)
        assert (times.earlier_us <= times.later_us).all()


def check_scanner(text, separator=";"):
    """Its cells are those of the csv module, and its numbers have the bits of `float`."""
    cells = scanned_cells(text.encode(), separator, 1)
    if cells is None:
        return
    rows = csv.reader(text.removesuffix("\n").split("\n"), delimiter=separator, skipinitialspace=True)
    expected = [[cell.strip() for cell in row] or [""] for row in rows]
    assert [[cell.strip() for cell in row] for row in cells.texts()] == expected
    for cell, value, mark in zip((c for row in expected for c in row), *cells.store.parsed, strict=True):
        if mark != UNREAD:
            assert value.hex() == float(cell.replace(",", ".") or "nan").hex()
