"""Finds a table among titles, notes and unit rows: which row names the columns, and where data begins."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shiftwatch.detectors.arrays import Array, Bools
from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings.batch import ReadReport
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.tables.cells import Cells
from shiftwatch.pipeline.recordings.tables.delimited import ALIGNED, BLANKS
from shiftwatch.pipeline.recordings.tables.head import LABEL, Head, is_named_with_hash, kinds_of
from shiftwatch.pipeline.recordings.tables.kinds import Kind, kind_of
from shiftwatch.pipeline.recordings.tables.stacked_header import with_stacked_names
from shiftwatch.pipeline.recordings.tables.vocabulary import SENSOR_WORDS, is_unit, time_rank, word_of
from shiftwatch.wording import quoted

_SAMPLE_ROWS, _SAMPLE_CELLS, _LEAST_SAMPLE_ROWS = 2_000, 30_000, 16
_NUMBERED = re.compile(r"(?:point|channel|ch|column|col|pen|trend|series)[ _]?[0-9]+ ?:", re.IGNORECASE)


def sample_of(cells: Cells) -> list[list[str]]:
    widest = np.maximum.accumulate(cells.widths[:_SAMPLE_ROWS])
    fitting = int(np.searchsorted(widest * np.arange(1, len(widest) + 1), _SAMPLE_CELLS))
    return cells.rows(slice(0, max(_LEAST_SAMPLE_ROWS, fitting))).texts()


def find_head(cells: Cells, separator: str, options: ReadOptions, report: ReadReport) -> tuple[Head, int]:
    """The head, and the row of `cells` at which data begins."""
    if (options.header_line or 0) < 0:
        raise InputError("--header-line counts from 1. Give 0 if there is no header.")
    named_at = int(np.searchsorted(cells.lines, options.header_line or 0))
    if options.header_line and named_at == len(cells.lines):
        raise InputError(f"--header-line: {report.place} has no line {options.header_line} near its start.")
    cells = cells.rows(slice(named_at, None))
    rows = sample_of(cells)
    if not any(map(any, rows)):
        raise InputError(f"{report.place} is empty. Check the export that made it.")
    kinds = kinds_of(rows, max(map(len, rows)))
    is_data = _data_rows(rows, kinds, options)
    if not is_data.any():
        raise InputError(
            f"{report.place} has no readings: it begins "
            f"{quoted(' '.join(next(filter(any, rows))))}. "
            "Check the export that made it. If it has rows, pass --separator."
        )
    start, width = int(is_data.argmax()), _usual([len(rows[row]) for row in np.flatnonzero(is_data)])
    data = [rows[row] for row in range(start, len(rows)) if is_data[row] or (kinds[row] >= Kind.DATE).any()]
    above = [_uncommented(row, separator, kinds[start]) for row in rows[:start]]
    header = 0 if options.header_line else None
    if options.header_line is None:
        header = _header_row(above, kinds[is_data], width if separator in (BLANKS, ALIGNED) else None)
    _report_for(rows[:start], header, cells, report)
    if header is None:
        _check_times_run_down(above, width, cells, report)
        if separator == "," and not options.separator:
            _check_commas_separate(data, int(cells.lines[start]), options, report.place)
        return Head.of([""] * max(map(len, data)), data), named_at + start
    names = [" ".join(name.split("\n")) for name in above[header]]
    if not options.header_line and {":", "="} & set(names):
        raise InputError(
            f"{report.place}, {report.row_word} {cells.lines[header]}: {quoted(' '.join(names))} is a "
            "setting, and does not name the columns. A logger's own layout is not read: export it as CSV "
            "with one row of names."
        )
    names_its_date = (
        kinds[start, 0] == Kind.DATE
        and kinds[start, 1:2].tolist() < [Kind.DATE]
        and len(word_of(names[0])) > 2
        and time_rank(names[0]) is not None
    )
    is_one_short = len(names) == width - 1 and all(row[-1] for row in data)
    if is_one_short and not names_its_date and _has_row_names(data, kinds[start]):
        names.insert(0, "")  # as R writes them
    if options.header_line and 2 * len(names) < width:  # far more than a decimal comma could add
        names += [""] * (width - len(names))
    if len(names) == len(above[header]):
        names = with_stacked_names(names, above, header, kinds[is_data])
    below = [row for row in above[header + 1 :] if any(row)]
    units = max(below, key=lambda row: sum(map(is_unit, row)), default=None)
    return replace(Head.of(names, data, units), legend=_legend(above[:header])), named_at + start


def _legend(rows: list[list[str]]) -> dict[str, str]:
    """Rows such as `Point_1:,AHU1.SAT` say what a column with a mere number stands for."""
    keyed = (row for row in rows if len(row) > 1 and _NUMBERED.fullmatch(row[0]))
    return {word_of(row[0]): row[1] for row in keyed if kind_of(row[1]) == Kind.TEXT}


def _usual(widths: list[int]) -> int:
    return Counter(widths).most_common(1)[0][0]


def _data_rows(rows: list[list[str]], kinds: Array, options: ReadOptions) -> Bools:
    candidate = np.array(
        [bool(row) and (not row[0].startswith("#") or is_named_with_hash(row)) for row in rows]
    )
    candidate &= [not LABEL.match(next(filter(None, row), "")) for row in rows]
    if not (candidate & (kinds >= Kind.NUMBER).any(axis=1)).any():
        candidate[:] = True  # a column of names such as "#1 pump"
    candidate[0] &= not options.header_line
    figures = candidate & (kinds == Kind.NUMBER).any(axis=1)
    times = (kinds >= Kind.DATE) & candidate[:, None]
    column = int((times.sum(axis=0) + 2 * times[figures].sum(axis=0)).argmax())
    timed = times[:, column]
    sure = timed & figures if (timed & figures).any() or figures.any() else timed
    if sure.any() and 2 * sure.sum() >= figures[sure.argmax() :].sum():
        named = [n for n, row in enumerate(rows) if column < len(row) and time_rank(row[column]) is not None]
        if named and sure[named[0] :].sum() >= max(1, sure[: named[0]].sum()) and sure[: named[0]].sum() <= 3:
            sure[: named[0]] = False  # a dated title
        start = int(sure.argmax())
        while start and (timed[start - 1] or not kinds[start - 1].any()):
            start -= 1
        return np.asarray(timed & (np.arange(len(rows)) >= start))
    if not figures.any():
        return np.asarray(figures)
    widths = np.array([len(row) for row in rows])
    full = figures & (widths == _usual(widths[figures].tolist()))
    numeric = 2 * (kinds[full] == Kind.NUMBER).sum(axis=0) >= full.sum()
    numbers, texts = ((kinds[:, numeric] == kind).sum(axis=1) for kind in (Kind.NUMBER, Kind.TEXT))
    sure = figures & (numbers > texts) & (2 * numbers >= numeric.sum()) & (2 * widths > widths[full][0])
    for row in np.flatnonzero(sure)[:3]:
        if options.header_line is None and _names_in_figures(rows[row], kinds[row], numeric, rows[row + 1 :]):
            sure[: row + 1] = False
    start = int(sure.argmax())
    while start and sure.any() and candidate[start - 1] and widths[start - 1] == widths[start]:
        if texts[start - 1] or not np.isin(kinds[start - 1, numeric], (Kind.NO_VALUE, Kind.NUMBER)).any():
            break
        if not "".join(rows[start - 1]).strip("-"):  # a rule, or units that are all "-"
            break
        if (
            start == 1
            and options.header_line is None
            and _names_in_figures(rows[0], kinds[0], numeric, rows[1:])
        ):
            break
        start -= 1
        sure[start] = True
    return np.asarray(sure)


def _names_in_figures(row: list[str], kinds: Array, numeric: Bools, below: list[list[str]]) -> bool:
    """A header of numbers: `time,101,102`, or the `0,1,2` that pandas writes."""
    if any(time_rank(row[column]) is not None for column in np.flatnonzero(numeric & (kinds == Kind.TEXT))):
        return True
    cells = row[1:] if not row[0] else row
    counts = len(cells) > 1 and cells == [str(number) for number in range(len(cells))]
    return counts and any("." in cell for later in below[:5] for cell in later[-len(cells) :][:1])


def _uncommented(row: list[str], separator: str, data_kinds: Array) -> list[str]:
    if row and row[0][:1] in ("#", "%") and (len(row[0]) > 1 or separator == BLANKS):
        first = row[0].lstrip("#% ")
        row = [first, *row[1:]] if first or separator != BLANKS else row[1:]
    split_time = data_kinds[:2].tolist() == [Kind.DATE, Kind.CLOCK]
    if separator == BLANKS and split_time and len(row) == np.count_nonzero(data_kinds) - 1:
        return [row[0], "", *row[1:]]  # one name stands over a date and a time of day
    return row


class _Fit(NamedTuple):
    """How well a row would do as the header. Each field counts for more than all those after it."""

    is_whole: bool
    is_not_units: bool
    tells_apart: bool  # unlike "Value" over every column
    names_the_time: bool
    says_sensor: bool  # "Tag" at the start, where other rows have "Description" or "Unit"
    is_in_words: bool
    distinct_names: int
    position: tuple[int, int]


def _header_row(above: list[list[str]], data_kinds: Array, exact_width: int | None) -> int | None:
    firsts = ["".join(row[:1]) for row in above]
    # Ignition's export of a data set.
    if "TYPES" in firsts[2:] and firsts[firsts.index("TYPES", 2) - 2] == "NAMES":
        return firsts.index("TYPES", 2) - 1
    used = np.flatnonzero(data_kinds.any(axis=0))
    is_time = np.asarray((data_kinds[:, used] >= Kind.DATE).any(axis=0))
    paired = is_time.sum() > 1 or len(used) == 2  # a sensor's name may stand over its times
    fits: dict[int, _Fit] = {}
    for place, row in enumerate(above):
        cells = [row[column] if column < len(row) else "" for column in used]
        over_values = [cell for cell, time in zip(cells, is_time, strict=True) if cell and not time]
        names = list(filter(None, cells)) if paired else over_values
        if _is_count(row) or (exact_width and row and row[0].endswith(":")):  # as Octave's "# rows: 6"
            continue
        timely = any(time_rank(cell) is not None for cell in cells[:50])
        kinds = [kind_of(name) for name in names]
        if not names or (2 * len(names) < (~is_time).sum() and not (timely and len(row) > used[-1])):
            continue
        if (exact_width and len(row) not in (exact_width, exact_width - 1)) or Kind.DATE in kinds:
            continue
        if exact_width and len(row) < exact_width and not (len(used) > 2 and is_time[0]):
            continue
        # Names such as A, B and C look like units too, so only a row under another can be one of units.
        follows_names = any(fit.names_the_time >= timely for fit in fits.values())
        fits[place] = _Fit(
            is_whole=len(row) >= used[-1],
            is_not_units=not (follows_names and 2 * sum(map(is_unit, names)) > len(names)),
            tells_apart=len(over_values) < 2 or any(word_of(name) != "value" for name in over_values),
            names_the_time=timely,
            says_sensor=bool(is_time[0]) and word_of(cells[0]) in SENSOR_WORDS,
            is_in_words=2 * kinds.count(Kind.NUMBER) <= len(kinds),
            distinct_names=len(set(names)),
            position=_opens_block(above, place),
        )
    return max(fits, key=fits.__getitem__, default=None)


def _is_count(row: list[str]) -> bool:
    """PI DataLink and Ignition can say how many rows follow."""
    return bool(row) and (row[0] in ("ROWS", "#ROWS") or word_of(row[0]) == "numberofvalues")


def _opens_block(above: list[list[str]], place: int) -> tuple[int, int]:
    """Of rows that fit equally, the first of the last block: names come before descriptions."""
    filled = [sum(map(bool, row)) for row in above]
    return sum(count < filled[place] - 1 or not count for count in filled[:place]), -place


def _has_row_names(data: list[list[str]], kinds: Array) -> bool:
    return kinds[0] == Kind.DATE or [row[0] for row in data] == [str(n + 1) for n in range(len(data))]


def _report_for(above: list[list[str]], header: int | None, cells: Cells, report: ReadReport) -> None:
    if header is not None:
        report.facts["header"] = f"{report.row_word} {cells.lines[header]}"
    else:
        report.facts["header"] = "none, so columns are named col1, col2, ..."
    is_comment_block = sum(bool(row) and row[0].startswith("#") for row in above) > 1  # one may be a header
    # Figures over a row of units or names are serial numbers or the like.
    last_in_words = max(
        (n for n, row in enumerate(above) if set(map(kind_of, row[1:])) == {Kind.TEXT}), default=0
    )
    for place, row in enumerate(above):
        if place == header or not any(row):
            continue
        first = f"{report.row_word} {cells.lines[place]}, {quoted(' '.join(filter(None, row)))}"
        if is_comment_block and row[0].partition(" ")[0] == "#":
            report.skip("title, note or units", 1, first, harmless=True)
        elif header is None:
            report.skip("row above the data that does not fit as its header; see --header-line", 1, first)
        elif place > max(header, last_in_words) and Kind.NUMBER in map(kind_of, row) and not _is_count(row):
            report.skip("row of figures under the header that does not fit the rows below", 1, first)
        else:
            report.skip("title, note or units", 1, first, harmless=True)


def _check_times_run_down(above: list[list[str]], width: int, cells: Cells, report: ReadReport) -> None:
    for place, row in enumerate(above):
        if sum(kind_of(cell) >= Kind.DATE for cell in row) >= max(3, width / 2):
            raise InputError(
                f"{report.place}, {report.row_word} {cells.lines[place]}: the times run across the table. "
                "Transpose it, so that each time has a row."
            )


def _check_commas_separate(data: list[list[str]], line: int, options: ReadOptions, place: str) -> None:
    pairs = [row for row in data if len(row) == 2]
    whole = all(len(row) <= 2 and all(cell.lstrip("-").isdigit() for cell in row) for row in data)
    if pairs and whole and not options.decimal and not any(row[1].startswith("-") for row in pairs):
        raise InputError(
            f"{place}, line {line}: {quoted(','.join(pairs[0]))} could be one number or two. "
            "Pass --decimal comma or --separator ,"
        )
