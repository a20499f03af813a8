"""Reads a table: finds its header and any later ones, and turns each stretch of rows into batches."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, takewhile

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings.batch import FURTHER_HEADER, Batch, ReadReport
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.tables.cells import Cells, Table
from shiftwatch.pipeline.recordings.tables.head import Head
from shiftwatch.pipeline.recordings.tables.header_search import find_head, sample_of
from shiftwatch.pipeline.recordings.tables.kinds import Kind, kind_of
from shiftwatch.pipeline.recordings.tables.layout import Layout, find_layout
from shiftwatch.pipeline.recordings.tables.rows import Conventions, RowReader
from shiftwatch.pipeline.recordings.tables.series import ANNOTATIONS
from shiftwatch.wording import quoted

_Header = tuple[tuple[str, ...], ...]  # its annotations, then its names
_MOST_LAYOUTS = 10_000


def table_batches(
    table: Table, conventions: Conventions, options: ReadOptions, report: ReadReport
) -> Iterator[Batch]:
    rows = RowReader(conventions, table.separator, options, report)
    for layout, cells in _Sections(options, report).of(table):
        yield from rows.batches(layout, cells)
    yield from rows.finish()


class _Sections:
    """Joined files and InfluxDB's results have several headers, each with columns of its own."""

    def __init__(self, options: ReadOptions, report: ReadReport) -> None:
        self._options, self._report = options, report
        self._layouts: dict[_Header, Layout] = {}
        self._header: _Header = ()
        self._marker = ""

    @property
    def _is_flux(self) -> bool:
        return "table" in self._header[-1]

    def of(self, table: Table) -> Iterator[tuple[Layout, Cells]]:
        first = next(table.stretches, None)
        if first is None or not len(first):
            raise InputError(f"{self._report.place} is empty. Check the export that made it.")
        held: list[list[str]] = []  # annotations whose header has not come yet
        for cells in chain([self._begin(table, first)], table.stretches):
            start = 0
            if self._is_flux:
                self._check_complete(cells)
            for row, names in [*self._later_headers(cells), (len(cells), None)]:
                rows = cells.rows(slice(start, row))
                if names is not None or self._is_flux:
                    rows, annotations = _without_annotations(rows)
                    held = annotations if len(rows) else held + annotations
                yield from self._section(rows)
                if names is not None:
                    self._header, held, start = (*_annotations(held), tuple(names)), [], row + 1
                    where = f"{self._report.row_word} {cells.lines[row]:,}"
                    self._report.skip(FURTHER_HEADER, 1, where, harmless=True)

    def _begin(self, table: Table, first: Cells) -> Cells:
        """Settle the first layout, and give the rows after its header."""
        top = first.rows(slice(0, len(ANNOTATIONS) + 1)).texts()
        annotations = _annotations(top)
        if table.names is not None:
            head, start = Head.of(table.names, sample_of(first)), 0
        elif annotations and len(top) > len(annotations) and top[len(annotations)][:1] == [""]:
            self._report.facts["format"] = "InfluxDB's annotated CSV"
            self._header, self._marker = (*annotations, tuple(top[len(annotations)])), "table"
            self._marker = "_time" if "_time" in self._header[-1] else self._marker
            return first.rows(slice(len(annotations) + 1, None))
        else:
            head, start = find_head(first, table.separator, self._options, self._report)
            self._marker = next(filter(None, head.names), "")
            later = self._later_headers(first.rows(slice(start, None)))
            if stop := next((row for row, names in later if names != head.names), None):
                rows = sample_of(first.rows(slice(start, start + stop)))
                head = replace(Head.of(head.names, rows, head.units), legend=head.legend)
        self._header = (tuple(head.names),)
        layout = self._layouts[self._header] = find_layout(head, self._options, self._report)
        self._marker = layout.marker if table.names is None else ""
        return first.rows(slice(start, None))

    def _check_complete(self, cells: Cells) -> None:
        """InfluxDB ends the result of a query that failed half way with a table of the error."""
        for row in cells.rows_holding("reference").tolist():
            names, *below = cells.rows(slice(row, row + 2)).texts()
            if names[-2:] == ["error", "reference"]:
                cause = f" ({quoted(below[0][-2])})" if below and len(below[0]) > 1 else ""
                self._report.warn(
                    f"the query failed at line {cells.lines[row]:,}{cause}, so readings may be missing. "
                    "Run it again."
                )

    def _later_headers(self, cells: Cells) -> Iterator[tuple[int, list[str]]]:
        if not self._marker:
            return
        found = cells.rows_holding(self._marker)
        for row, names in zip(found.tolist(), cells.rows(found).texts(), strict=True):
            known = {"", *self._header[-1]} if self._header else {""}
            fresh = [kind_of(name) for name in names if name not in known]
            is_header = (
                2 * fresh.count(Kind.NUMBER) < sum(map(bool, names)) and max(fresh, default=0) < Kind.DATE
            )
            if is_header and sum(map(bool, names)) > (len(known) > 2):
                yield row, names

    def _section(self, cells: Cells) -> Iterator[tuple[Layout, Cells]]:
        if not len(cells):
            return
        if self._header not in self._layouts:
            *annotations, names = self._header
            head = Head.of(list(names), sample_of(cells))
            if not head.rows:
                return
            if len(self._layouts) >= _MOST_LAYOUTS:
                raise InputError(f"{self._report.place} has more than {_MOST_LAYOUTS:,} headers. Split it.")
            padded = {row[0]: ["", *row[1:], *[""] * len(names)] for row in annotations}
            was_timed = self._report.timed
            layout = find_layout(replace(head, annotations=padded), self._options, self._report)
            if self._layouts and self._report.timed != was_timed:
                raise InputError(
                    f"{self._report.place}, {self._report.row_word} {cells.lines[0]:,}: of the table here "
                    "and the one above, only one has times. Save them as two files."
                )
            self._layouts[self._header] = layout
        yield self._layouts[self._header], cells


def _without_annotations(cells: Cells) -> tuple[Cells, list[list[str]]]:
    """The rows before the blank line and the annotations that lead to the next header, and those."""
    last = cells.rows(slice(-len(ANNOTATIONS) - 1, None)).texts()
    count = len(list(takewhile(lambda row: not any(row) or row[0] in ANNOTATIONS, reversed(last))))
    return cells.rows(slice(0, len(cells) - count)), last[len(last) - count :]


def _annotations(rows: list[list[str]]) -> _Header:
    return tuple(tuple(row) for row in rows if row and row[0] in ANNOTATIONS)
