"""Which of a table's columns hold its times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.recordings.batch import ReadReport
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.tables.cells import Cells
from shiftwatch.pipeline.recordings.tables.head import Head
from shiftwatch.pipeline.recordings.tables.kinds import Kind
from shiftwatch.pipeline.recordings.tables.pairs import are_own_times
from shiftwatch.pipeline.recordings.tables.vocabulary import (
    CALENDAR_WORDS,
    MILLISECOND_WORDS,
    TIME_UNITS,
    TIME_WORDS,
    parts_of,
    time_rank,
    word_of,
)
from shiftwatch.pipeline.recordings.times.numbers import COMPACT, EXCEL_DAYS, LEAST_EPOCH_S, UNITS
from shiftwatch.topics.values.times import is_plausible
from shiftwatch.wording import quoted

_WEAK_WORDS = ("t", "ts", "epoch", "temps", "elapsed")  # these may be a temperature, or a count
_OF_STORING = re.compile("ingest|insert|created|updated|modified|received|saved|loaded|export|server")
_CUT_BY_EXCEL = re.compile(r"[0-5][0-9]:[0-5][0-9][.,][0-9]")
_ROUNDED_BY_EXCEL = re.compile(r"[1-4](?:[.,][0-9]{1,5})?E\+(?:09|12|15|18)")
_ZONE = re.compile(
    r"(?:utc|gmt)(?![a-z])(?: ?(?P<sign>[-+]) ?(?P<hours>[01]?[0-9])(?::?(?P<minutes>[0-5][0-9]))?)?",
    re.IGNORECASE,
)
TIME_CURE = "Pass --time-format, as in '%d/%m/%Y %H:%M:%S', or --time-column."


@dataclass(frozen=True)
class TimeColumns:
    """The cells of a row that make up its time."""

    columns: tuple[int, ...]
    template: str = "{}"
    unit: str | None = None  # of numbers
    milliseconds: int | None = None  # a further column
    dateless: bool = False
    offset_us: int | None = None  # from UTC, where the header states it

    @property
    def used(self) -> tuple[int, ...]:
        return self.columns if self.milliseconds is None else (*self.columns, self.milliseconds)

    def texts(self, cells: Cells) -> pl.Series:
        parts = [cells.column(column) for column in self.columns]
        if self.template == "{}":
            return parts[0]
        if self.template.startswith("{} {}"):  # a spreadsheet keeps a date as its midnight
            parts[0] = parts[0].str.replace(r"[T ]0?0:00(?::00)?$", "")
        return pl.select(pl.format(self.template, *map(pl.lit, parts))).to_series()


def find_times(head: Head, options: ReadOptions, report: ReadReport) -> list[TimeColumns]:
    """None, one for the table, or one for each sensor."""
    return [
        replace(times, offset_us=_stated_offset_us(head, times.columns, options.timezone))
        for times in _find_times(head, options, report)
    ]


def _stated_offset_us(head: Head, columns: Sequence[int], timezone: str | None = None) -> int | None:
    """Of "Time (UTC)" or "GMT-05:00". The second may be only the winter's, so --timezone overrules it."""
    stated = _ZONE.search(" ".join(f"{head.names[column]} {head.units[column]}" for column in columns))
    if stated is None or (stated["hours"] and timezone):
        return None
    minutes = 60 * int(stated["hours"] or 0) + int(stated["minutes"] or 0)
    return (-60 if stated["sign"] == "-" else 60) * minutes * SECOND_US


def _find_times(head: Head, options: ReadOptions, report: ReadReport) -> list[TimeColumns]:
    if [name.lower() for name in options.time_columns] == ["none"]:
        return []
    if options.time_columns:
        columns = tuple(head.find(name, "--time-column", report.place) for name in options.time_columns)
        if len(columns) > 1:
            columns = tuple(sorted(columns, key=lambda column: head.usual[column] == Kind.CLOCK))
            return [TimeColumns(columns, " ".join(["{}"] * len(columns)))]
        return [_described(head, columns[0], options, report)]
    if calendar := _calendar(head):
        return [calendar]
    columns_found = _candidates(head, options, report)
    if are_own_times(head, columns_found):
        return [_described(head, column, options, report) for column in columns_found]
    if not columns_found:
        return []
    best = min(columns_found, key=lambda column: _standing(head, column))
    return [_described(head, best, options, report)]


def _candidates(head: Head, options: ReadOptions, report: ReadReport) -> list[int]:
    dated = np.flatnonzero(head.usual == Kind.DATE).tolist()
    named = [column for column, name in enumerate(head.names) if time_rank(name) is not None]
    numbered = [
        column for column in named if head.usual[column] == Kind.NUMBER and _counts_time(head, column)
    ]
    if dated:
        return sorted(dated + [column for column in numbered if _is_epoch(head, column)])
    if numbered and not (head.usual == Kind.CLOCK).any():
        return numbered
    if (head.usual == Kind.CLOCK).any():
        return np.flatnonzero(head.usual == Kind.CLOCK).tolist()
    unread = [column for column in named if word_of(head.names[column]) not in _WEAK_WORDS]
    if 0 in unread and head.usual[0] <= Kind.NO_VALUE:
        raise InputError(
            f"{report.place}: the column {quoted(head.label(0))} holds no times. Check the export that "
            "made it, or pass --time-column none."
        )
    unread = [column for column in unread if head.usual[column] == Kind.TEXT]
    if options.time_format:
        return unread or np.flatnonzero(head.usual == Kind.TEXT).tolist()[:1] or [0]
    first = next(filter(None, head.column(unread[0] if unread else 0)), "")
    if unread or (head.usual[0] == Kind.TEXT and re.search(r"\d:\d\d", first)):
        column = quoted(head.label(unread[0] if unread else 0))
        raise InputError(f"{report.place}: {quoted(first)} in the column {column} is not a time. {TIME_CURE}")
    steps = np.diff(head.numbers(0))
    return [0] if _is_epoch(head, 0) and (steps >= 0).all() and steps.any() else []


def _counts_time(head: Head, column: int) -> bool:
    steps = np.diff(head.numbers(column))
    if _is_epoch(head, column) or (column == 0 and word_of(head.names[0]) not in _WEAK_WORDS):
        return True
    ordered = bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))
    if word_of(head.names[column]) not in _WEAK_WORDS:
        return ordered and np.abs(steps).max() > 0
    return ordered and column == 0 and np.ptp(steps[steps != 0]) <= 0.1 * np.abs(steps).max()


def _is_epoch(head: Head, column: int) -> bool:
    """Whether the numbers are the years 2001 to 2099, in some unit or as 20261224081500."""
    numbers = head.numbers(column)
    if head.usual[column] != Kind.NUMBER or not len(numbers):
        return False
    usual = float(np.median(numbers))
    is_date = all(re.match(COMPACT, cell) for cell in head.column(column) if cell)
    return is_date or is_plausible(usual)


def _standing(head: Head, column: int) -> tuple[int, ...]:
    """The least is the likeliest to be the readings' own time."""
    cells, rank = head.column(column), time_rank(head.names[column])
    is_fixed = len(set(cells)) == 1 and rank is None
    repeats = len(set(cells)) < len(cells)
    is_only_a_day = repeats and _lacks_clock(head, column) and not _nearest(head, column, Kind.CLOCK)
    is_of_storing = _OF_STORING.search(word_of(head.names[column])) is not None
    is_local = rank is None or _stated_offset_us(head, [column]) is None
    is_number = head.usual[column] == Kind.NUMBER
    return (
        is_fixed,
        is_only_a_day,
        is_of_storing,
        is_number,
        is_local,
        len(TIME_WORDS) if rank is None else rank,
    )


def _lacks_clock(head: Head, column: int) -> bool:
    """A spreadsheet keeps a date as its midnight."""
    has_clock = any(re.search(r"[1-9]\d?:\d|:\d?[1-9]", cell) for cell in head.column(column))
    return head.usual[column] == Kind.DATE and not has_clock


def _calendar(head: Head) -> TimeColumns | None:
    words = [word_of(name) for name in head.names[:50]]
    columns: list[int] = []
    for spellings in CALENDAR_WORDS:
        if (column := next((n for n, word in enumerate(words) if word in spellings), None)) is None:
            break
        columns.append(column)
    if len(columns) < 3 or (head.usual == Kind.DATE).any():
        return None
    return TimeColumns(tuple(columns), "{}-{}-{}" + ("", " {}:00", " {}:{}", " {}:{}:{}")[len(columns) - 3])


def _described(head: Head, column: int, options: ReadOptions, report: ReadReport) -> TimeColumns:
    if options.time_format in UNITS:
        return TimeColumns((column,), unit=options.time_format)
    if head.usual[column] == Kind.NUMBER and not options.time_format:
        return TimeColumns((column,), unit=_unit(head, column, report))
    columns: tuple[int, ...] = (column,)
    if _lacks_clock(head, column):
        columns += _nearest(head, column, Kind.CLOCK)
        if len(columns) == 1 and not options.time_format and (hour := _hour_column(head, column)) is not None:
            return TimeColumns((column, hour), "{} {}:00")
    elif head.usual[column] == Kind.CLOCK:
        columns = _nearest(head, column, Kind.DATE) + columns
    words = [word_of(name) for name in head.names[:50]]
    after = words.index("millitm") if "millitm" in words else max(columns) + 1
    has_milliseconds = after < len(head.names) and word_of(head.names[after]) in MILLISECOND_WORDS
    milliseconds = after if has_milliseconds and all(0 <= n < 1_000 for n in head.numbers(after)) else None
    if len(columns) > 1 or head.usual[column] != Kind.CLOCK or options.time_format:
        return TimeColumns(columns, " ".join(["{}"] * len(columns)), milliseconds=milliseconds)
    if all(_CUT_BY_EXCEL.fullmatch(cell) for cell in head.column(column) if cell):
        raise InputError(
            f"{report.place}: times such as {quoted(max(head.column(column)))} have no date and no hour, as "
            "when Excel saves a CSV again. Use the first export or the workbook, or pass --time-column none."
        )
    report.warn("its times have no date, so they count from 1970-01-01.", "1970")
    return TimeColumns(columns, "1970-01-01 {}", milliseconds=milliseconds, dateless=True)


def _hour_column(head: Head, date: int) -> int | None:
    """Beside a date that comes again and again, a column may count its hours, from 0 or to 24."""
    for column, name in enumerate(head.names[:50]):
        if word_of(name) in CALENDAR_WORDS[3] and len(set(head.column(date))) < len(head.rows):
            return column if all(re.fullmatch("[01]?[0-9]|2[0-4]", c) for c in head.column(column)) else None
    return None


def _nearest(head: Head, column: int, kind: Kind) -> tuple[int, ...]:
    found = np.flatnonzero(head.usual == kind).tolist()
    found = [other for other in found if abs(other - column) == 1 or time_rank(head.names[other]) is not None]
    return tuple(sorted(found, key=lambda other: (abs(other - column), other < column))[:1])


def _unit(head: Head, column: int, report: ReadReport) -> str | None:
    """None for numbers whose size gives their unit."""
    numbers, name = head.numbers(column), head.label(column)
    usual = float(np.median(numbers)) if len(numbers) else 0.0
    said = [TIME_UNITS[part] for part in parts_of(f"{name} {head.units[column]}") if part in TIME_UNITS]
    if len(numbers) > 2 and all(_ROUNDED_BY_EXCEL.fullmatch(cell) for cell in head.column(column) if cell):
        raise InputError(
            f"{report.place}: times such as {quoted(max(head.column(column)))} have lost their last "
            "digits, as when Excel saves a CSV again. Use the first export, or pass --time-column none."
        )
    if _is_epoch(head, column):
        return None
    if said:
        return said[-1]
    if usual >= LEAST_EPOCH_S:
        report.warn(
            f"the column {quoted(name)} is read as Unix time, which puts it before 2001 or after 2099. "
            "If it counts from another date, as .NET's ticks do, export the times as text."
        )
        return None
    if len(numbers) and EXCEL_DAYS[0] <= numbers.min() and numbers.max() < EXCEL_DAYS[1]:
        if 0 < np.median(np.abs(np.diff(np.unique(numbers))) if np.ptp(numbers) else 0.1) < 0.5:
            return "excel"
        raise InputError(
            f"{report.place}: {numbers[0]:g} in the column {quoted(name)} could be a spreadsheet's day or a "
            "count of seconds. Pass --time-format excel or --time-format s."
        )
    report.warn(f"the column {quoted(name)} states no unit, and is read as seconds. See --time-format.")
    return "s"
