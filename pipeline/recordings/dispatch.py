"""Tells from its content what kind of recording a file is, and hands it to the reader of that kind."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings.batch import Batch, ReadReport
from shiftwatch.pipeline.recordings.messages import dump_batches
from shiftwatch.pipeline.recordings.options import MESSAGE_FLAGS, TABLE_FLAGS, ReadOptions
from shiftwatch.pipeline.recordings.source import ZIP, Source
from shiftwatch.pipeline.recordings.tables.delimited import delimited_table
from shiftwatch.pipeline.recordings.tables.labview import is_labview, labview_as_table
from shiftwatch.pipeline.recordings.tables.parquet import any_zone, parquet_table
from shiftwatch.pipeline.recordings.tables.reader import table_batches
from shiftwatch.pipeline.recordings.tables.rows import Conventions
from shiftwatch.pipeline.recordings.tables.workbook import workbook_table
from shiftwatch.pipeline.recordings.text import text_chunks
from shiftwatch.topics.formats.dump import is_dump

MODEL = b"shiftwatch model "
_WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")
_REFUSED = {
    MODEL: "is a model, not a recording. Give a model with --model",
    b"%PDF-": "is a PDF. Export the readings as CSV",
    b"\x28\xb5\x2f\xfd": "is packed with zstd. Pipe it in: zstdcat FILE | shiftwatch COMMAND -",
    b"7z\xbc\xaf": "is a 7-Zip archive. Unpack it first",
    b"SQLite format 3": "is an SQLite database. Export the table as CSV",
    b"ARROW1": "is an Arrow file. Save it as Parquet",
    b"\x93NUMPY": "is a NumPy array. Save it with numpy.savetxt",
    b"\x89HDF": "is an HDF5 file. Save the table as CSV or Parquet",
    b"version https://git-lfs": "is only a Git LFS pointer. Run git lfs pull",
}
# Titles that no message has, and then a row.
_CSV_START = re.compile(rb"(?:(?:sep=)?[^\t\n{\[=]*+\n){0,200}?[^\t\n{\[=,;]*+[,;][^\t\n{=]*+\n")
_FOR_TEXT = MESSAGE_FLAGS | {"separator", "encoding"}
_MARKUP = (b"<?xml", b"<!doctype", b"<html", b"<table")


def file_batches(
    source: Source, conventions: Conventions, options: ReadOptions, report: ReadReport
) -> Iterator[Batch]:
    head = source.head(64)
    if why := next((why for start, why in _REFUSED.items() if head.startswith(start)), None):
        raise InputError(f"{source.place} {why}.")
    if head.startswith((b"PAR1", *_WORKBOOKS)) and not head[:8].decode("latin-1").isprintable():
        with source.unpacked_path() as path, any_zone():
            if head.startswith(b"PAR1"):
                options.refuse(_FOR_TEXT | {"sheet", "header_line"}, f"{source.place} is Parquet")
                table = parquet_table(source, path, report)
            else:
                options.refuse(_FOR_TEXT, f"{source.place} is a workbook")
                table = workbook_table(source, path, options.sheet, report)
            yield from table_batches(table, conventions, options, report)
    else:
        yield from _text_batches(source, conventions, options, report)
    if source.packing:
        report.facts["format"] += f", packed with {source.packing}"


def _text_batches(
    source: Source, conventions: Conventions, options: ReadOptions, report: ReadReport
) -> Iterator[Batch]:
    chunks = text_chunks(source, options.encoding, report)
    first = next(chunks, b"")
    if first[:100].lstrip().lower().startswith(_MARKUP):
        raise InputError(
            f"{source.place} is HTML or XML. Open it in a spreadsheet, and save it as CSV or .xlsx."
        )
    chunks, formats = chain([first], chunks), options.formats
    if is_labview(first):
        options.refuse(MESSAGE_FLAGS | {"sheet", "separator", "header_line"}, f"{source.place} is LabVIEW's")
        report.facts["format"] = "LabVIEW measurement"
        options = replace(options, separator="\t", header_line=None)
        table = delimited_table(labview_as_table(chunks, report), source.is_large, options, report)
        yield from table_batches(table, conventions, options, report)
        return
    is_asked = formats is not None and bool(formats.format != "auto" or formats.schema or formats.has_paths)
    # The flags may come from the environment, so a file that begins as only a CSV can is still one.
    is_asked = is_asked and not _CSV_START.match(first)
    if is_asked or (not options.separator and is_dump(first.split(b"\n", 200)[:200])):
        options.refuse(TABLE_FLAGS, f"{source.place} holds messages")
        yield from dump_batches(chunks, options, report)
    else:
        options.refuse(MESSAGE_FLAGS | {"sheet"}, f"{source.place} is a table in text")
        report.facts["format"] = "text table"
        table = delimited_table(chunks, source.is_large, options, report)
        yield from table_batches(table, conventions, options, report)
