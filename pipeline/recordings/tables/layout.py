"""What each column of a table is for: times, sensors' names, values, qualities, or nothing."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings.batch import ReadReport
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.tables.calendar import parts_of_dates
from shiftwatch.pipeline.recordings.tables.head import Head
from shiftwatch.pipeline.recordings.tables.keys import Keys, find_keys, holds_identifiers, is_row_number
from shiftwatch.pipeline.recordings.tables.kinds import Kind
from shiftwatch.pipeline.recordings.tables.pairs import owners_of, paired_name
from shiftwatch.pipeline.recordings.tables.quality_columns import QualityColumn, find_qualities
from shiftwatch.pipeline.recordings.tables.series import possible_qualities, series_keys
from shiftwatch.pipeline.recordings.tables.vocabulary import UNIT_WORDS, time_rank, word_of
from shiftwatch.pipeline.recordings.times.columns import TimeColumns, find_times
from shiftwatch.wording import listed, quoted

_MOST_STATES = 12  # a column with more different words and no number holds notes, not an instrument's states


@dataclass(frozen=True)
class ColumnGroup:
    """Columns that share a time."""

    times: TimeColumns | None
    values: Ints
    sensors: list[str]  # of a wide table, for each of `values`
    keys: Keys | None = None  # of a long table
    qualities: Sequence[QualityColumn] = ()
    unit_column: int | None = None  # of a long table
    places: Ints = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "places", np.arange(len(self.values)))


@dataclass(frozen=True)
class Layout:
    head: Head
    groups: list[ColumnGroup]

    @property
    def marker(self) -> str:
        """A name by which a later header shows."""
        times = self.groups[0].times
        return next(filter(None, [self.head.names[times.columns[0]] if times else "", *self.head.names]), "")


def find_layout(head: Head, options: ReadOptions, report: ReadReport) -> Layout:
    times = find_times(head, options, report)
    taken = {column for time in times for column in time.used}
    free = [column for column in range(len(head.names)) if column not in taken]
    possible = set(possible_qualities(head, free))
    qualities = find_qualities(head, free, possible, options, report)
    taken |= {quality.column for quality in qualities}
    free = [column for column in free if column not in taken]
    keys = None
    if len(times) <= 1:
        time = times[0] if times else None
        keys = series_keys(head, free, options, report) or find_keys(head, free, time, options, report)
    if keys and not times:
        raise InputError(
            f"{report.place} names a sensor in each row, but has no times. Name them with --time-column."
        )
    if keys:
        unit = next((column for column in free if word_of(head.names[column]) in UNIT_WORDS), None)
        groups = [ColumnGroup(times[0], np.array(keys.values), [], keys, qualities, unit)]
        named_by = listed([head.label(column) for column in keys.columns]) or "its header"
        shape = f"long, with sensors named by {named_by}, and values in {listed(_labels(head, keys.values))}"
    else:
        values = _wide_values(head, free, options, report)
        groups = _wide_groups(head, times, values, qualities, report)
        for group in groups:
            named = zip(group.sensors, map(head.unit, group.values.tolist()), strict=True)
            report.units |= {name: unit for name, unit in named if unit}
        shape = "wide, with a column for each sensor"
    if not any(len(group.values) for group in groups):
        raise InputError(
            f"{report.place} has no column of values, only {listed(_labels(head, range(len(head.names))))}. "
            "Check the export that made it, or name its --separator."
        )
    if not (times or options.time_columns) and len(parts := sorted(parts_of_dates(head))) > 1:
        report.warn(
            f"{listed(_labels(head, parts))} make no whole date, so rows are one tick apart. Add the "
            "columns Year, Month and Day that it lacks, or pass --time-column none."
        )
    report.timed = bool(times)
    report.facts.setdefault("layout", shape)
    report.facts.setdefault("times", _describe(head, times))
    return Layout(head, [group for group in groups if len(group.values)])


def _labels(head: Head, columns: Sequence[int]) -> list[str]:
    return [head.label(column) for column in columns]


def _describe(head: Head, times: Sequence[TimeColumns]) -> str:
    if len(times) != 1:
        return "a column for each sensor" if times else "none, so rows are one tick apart"
    unit = f", in {times[0].unit}".replace("excel", "a spreadsheet's days") if times[0].unit else ""
    example = " ".join(head.rows[0][column] for column in times[0].used) if head.rows else ""
    return f"{listed(_labels(head, times[0].used))}{unit}, as in {quoted(example)}"


def _wide_values(head: Head, free: Sequence[int], options: ReadOptions, report: ReadReport) -> list[int]:
    if options.value_columns:
        return list(
            dict.fromkeys(head.find(n, "--value-column", report.place) for n in options.value_columns)
        )
    of_dates = parts_of_dates(head)
    tests: tuple[tuple[str, Callable[[int], bool]], ...] = (
        ("holds other times", lambda column: _holds_times(head, column)),
        ("is a part of the date", of_dates.__contains__),
        ("numbers the rows", lambda column: is_row_number(head, column)),
        ("holds identifiers", lambda column: holds_identifiers(head, column)),
        ("holds text", lambda column: _holds_notes(head, column)),
    )
    values = []
    for column in free:
        if why := next((why for why, test in tests if test(column)), None):
            report.not_sensors.setdefault(head.label(column), why)
        else:
            values.append(column)
    return values


def _holds_times(head: Head, column: int) -> bool:
    if head.usual[column] >= Kind.DATE:
        return True
    if len(word_of(head.names[column])) < 3 or time_rank(head.names[column]) is None:
        return False
    return bool((np.diff(head.numbers(column)) >= 0).all())


def _holds_notes(head: Head, column: int) -> bool:
    if head.usual[column] != Kind.TEXT or (head.kinds[:, column] == Kind.NUMBER).any():
        return False
    return len(set(head.column(column))) > _MOST_STATES


def _wide_groups(
    head: Head,
    times: Sequence[TimeColumns],
    values: list[int],
    qualities: Sequence[QualityColumn],
    report: ReadReport,
) -> list[ColumnGroup]:
    if len(times) <= 1:
        names = _distinct(_labels(head, values), report)
        if times and len(values) == 1 and not head.names[values[0]]:
            names = [paired_name(head, values[0], times[0].used)]
        return [ColumnGroup(times[0] if times else None, np.array(values, np.int64), names, None, qualities)]
    owners = owners_of(head, [min(time.columns) for time in times], values)
    members: list[list[int]] = [[] for _ in times]
    for column, owner in zip(values, owners, strict=True):
        members[owner].append(column)
    own_names = [paired_name(head, column, times[n].used) for column, n in zip(values, owners, strict=True)]
    named = dict(zip(values, _distinct(own_names, report), strict=True))
    return [
        ColumnGroup(
            time,
            np.array(own, np.int64),
            [named[c] for c in own],
            None,
            [q for q in qualities if q.of in own],
        )
        for time, own in zip(times, members, strict=True)
    ]


def _distinct(names: list[str], report: ReadReport) -> list[str]:
    taken, met, result = set(names), Counter[str](), []
    for name in names:
        met[name] += 1
        own = name
        while met[name] > 1 and (own := f"{name} ({met[name]})") in taken:
            met[name] += 1
        taken.add(own)
        result.append(own)
    if renamed := [own for own, name in zip(result, names, strict=True) if own != name]:
        report.warn(f"some columns have the name of an earlier one, and are read as {listed(renamed)}.")
    return result
