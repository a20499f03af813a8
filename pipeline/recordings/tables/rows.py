"""Rows under a known layout as readings. Each row that gives none is counted under its reason."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from shiftwatch.detectors.arrays import Bools, Floats, Ints
from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings.batch import ROW_US, Batch, ReadReport
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.tables.cells import Cells, factorised
from shiftwatch.pipeline.recordings.tables.delimited import ALIGNED, BLANKS
from shiftwatch.pipeline.recordings.tables.head import COMMENT, LABEL
from shiftwatch.pipeline.recordings.tables.keys import Keys
from shiftwatch.pipeline.recordings.tables.layout import ColumnGroup, Layout
from shiftwatch.pipeline.recordings.tables.numbers import NumberReader, Owners
from shiftwatch.pipeline.recordings.tables.quality import QualityReader
from shiftwatch.pipeline.recordings.tables.spelling import means_no_value
from shiftwatch.pipeline.recordings.times.clock import Clock, Times
from shiftwatch.pipeline.recordings.times.columns import TIME_CURE
from shiftwatch.pipeline.recordings.times.numbers import NO_TIME
from shiftwatch.pipeline.recordings.times.timeline import Timeline
from shiftwatch.topics.values.findings import is_unit_text
from shiftwatch.wording import quoted

_JOIN = "\x1f"
_TOO_WIDE = "row with more cells than the header"
_TOO_SHORT = "row with too few cells"
_NO_TIME = "row with no readable time"
_CURES = {
    _TOO_WIDE: "Check for decimal commas without quotes, or pass --separator or --header-line.",
    _TOO_SHORT: "Mark missing values as NaN, or pass --separator or --header-line.",
    _NO_TIME: TIME_CURE,
}


class Conventions:
    """How a file writes dates, numbers and qualities. Only all of it can settle that."""

    def __init__(self, options: ReadOptions, place: str) -> None:
        self.clock = Clock(options, place)
        self.numbers = NumberReader(options.decimal)
        self.qualities: dict[str, QualityReader] = {}

    def settle(self, report: ReadReport) -> bool:
        """Whether the file has to be read again, with what is known now."""
        again = [self.clock.settle(report), self.numbers.settle(report)]
        return any(again + [quality.settle(report) for quality in self.qualities.values()])


class RowReader:
    """For one pass over a file."""

    def __init__(
        self, conventions: Conventions, separator: str, options: ReadOptions, report: ReadReport
    ) -> None:
        self._known, self._separator, self._options, self._report = (
            conventions,
            separator,
            options,
            report,
        )
        conventions.numbers.usual = None if separator == ";" else "."
        self._timelines: dict[int, Timeline] = {}
        self._owners: dict[tuple[str, str], str] = {}
        self._unnamed: set[str] = set()
        self._last_layout: Layout | None = None
        self._rows = 0

    def batches(self, layout: Layout, cells: Cells) -> Iterator[Batch]:
        if layout is not self._last_layout:
            self._unnamed |= {layout.head.label(n) for n, name in enumerate(layout.head.names) if not name}
            self._last_layout = layout
        cells = self._whole_rows(layout, cells)
        for number, group in enumerate(layout.groups if len(cells) else ()):
            timeline = self._timelines.setdefault(number, Timeline(self._known.clock))
            rows, times = self._timed(layout, group, timeline, cells)
            self._rows += len(rows)
            if len(rows):
                read = self._long(layout, group, group.keys, rows, times) if group.keys else None
                yield timeline.repeated_hours.sift(*read or self._wide(layout, group, rows, times))

    def finish(self) -> Iterator[Batch]:
        report, numbers = self._report, self._known.numbers
        for reason, cure in _CURES.items():
            if (skip := report.skips.get(reason)) and skip.count > max(self._rows / 4, 2 * bool(self._rows)):
                raise InputError(
                    f"{report.place} has {skip.count:,} × {reason} (first: {skip.first}). {cure}"
                )
        for timeline in self._timelines.values():
            yield from timeline.repeated_hours.release(report)
        for name in sorted(numbers.with_text - numbers.with_value):
            report.not_sensors.setdefault(name, "holds text")
        report.not_sensors |= dict.fromkeys(
            self._unnamed - numbers.with_value - report.not_sensors.keys(), ""
        )

    def _whole_rows(self, layout: Layout, cells: Cells) -> Cells:
        """Without the rows whose cells cannot be matched to the columns."""
        width = len(layout.head.names)
        if (cells.widths == width).all():
            return cells
        kept = np.ones(len(cells), np.bool_)
        too_wide = cells.filled_from(width)
        short = np.flatnonzero(cells.widths < width - layout.head.unused_at_end)
        is_cut = cells.lines[short] == self._report.unended_line
        if self._separator not in (BLANKS, ALIGNED):
            if len(with_figures := short[~is_cut][self._has_figures(cells.rows(short[~is_cut]), layout)]):
                first = f"{self._report.row_word} {cells.lines[with_figures[0]]:,}"
                self._report.warn(
                    f"rows such as {first} are short; their last cells count as empty.", "short rows"
                )
            short = short[is_cut]
        for reason, rows in ((_TOO_WIDE, too_wide), (_TOO_SHORT, short)):
            kept[rows] = False
            self._skip(cells.rows(rows), reason, self._has_figures(cells.rows(rows)))
        return cells.rows(np.flatnonzero(kept))

    def _has_figures(self, cells: Cells, layout: Layout | None = None) -> Bools:
        """Whether each row has a number among its values, or else anywhere, and is no comment."""
        if not len(cells):
            return np.zeros(0, np.bool_)
        anywhere = np.arange(max(1, min(64, int(cells.widths.max()))))
        columns = np.concatenate([group.values for group in layout.groups]) if layout else anywhere
        return _figures_in(cells, columns)

    def _skip(self, cells: Cells, reason: str, lost: Bools) -> None:
        """Count the rows that held readings under the reason, and the others as notes."""
        notes = cells.rows(np.flatnonzero(~lost))
        parts = (
            (cells.rows(np.flatnonzero(lost)), reason),
            (notes.rows(notes.filled_from(0)), "title, note or units"),
        )
        for rows, why in parts:
            if len(rows):
                text = (self._separator[:1].strip() or " ").join(rows.rows(slice(0, 1)).texts()[0][:30])
                first = f"{self._report.row_word} {rows.lines[0]:,}, {quoted(text)}"
                self._report.skip(why, len(rows), first, harmless=why != reason)

    def _timed(
        self, layout: Layout, group: ColumnGroup, timeline: Timeline, cells: Cells
    ) -> tuple[Cells, Times]:
        if group.times is None:
            rows = self._data_rows(cells, group)
            times_us = (self._rows + np.arange(len(rows))) * ROW_US
            return rows, Times(times_us, times_us)
        times = timeline.read(cells, group.times, self._where(cells, 1))
        valid = times.earlier_us != NO_TIME
        if valid.all():
            return cells, times
        others = cells.rows(np.flatnonzero(~valid))
        lost = _figures_in(others, group.values) & ~_are_labelled(others)
        if len(layout.groups) > 1:  # one sensor's column ends before another's
            others, lost = others.rows(np.flatnonzero(lost)), lost[lost]
        self._skip(others, _NO_TIME, lost)
        return cells.rows(np.flatnonzero(valid)), Times(times.earlier_us[valid], times.later_us[valid])

    def _data_rows(self, cells: Cells, group: ColumnGroup) -> Cells:
        """With no times to go by, a row of data is one that has a number, or a word for a missing one."""
        first = cells.column(int(group.values[0])).str.replace(",", ".").cast(pl.Float64, strict=False)
        doubtful = np.flatnonzero(
            first.is_null().to_numpy() | cells.column(0).str.starts_with("#").to_numpy()
        )
        others = cells.rows(doubtful)
        is_data = _figures_in(others, group.values)
        rest = np.flatnonzero(~is_data)
        for row, texts in zip(rest.tolist(), others.rows(rest).texts(), strict=True):
            words = [
                texts[column] for column in group.values.tolist() if column < len(texts) and texts[column]
            ]
            is_data[row] = (
                bool(words) and not texts[0].startswith("# ") and all(map(_stands_for_value, words))
            )
        self._skip(others.rows(np.flatnonzero(~is_data)), "", is_data[~is_data])
        return cells.rows(np.delete(np.arange(len(cells)), doubtful[~is_data]))

    def _where(self, cells: Cells, per_row: int) -> Callable[[int], str]:
        return lambda cell: f"{self._report.row_word} {cells.lines[cell // per_row]:,}"

    def _wide(self, layout: Layout, group: ColumnGroup, cells: Cells, times: Times) -> tuple[Batch, Times]:
        owners = Owners(group.sensors, group.places, self._where(cells, len(group.values)))
        values = self._values(layout, group, cells, owners)
        return Batch(group.sensors, group.places, times.earlier_us, values), times

    def _long(
        self, layout: Layout, group: ColumnGroup, keys: Keys, cells: Cells, times: Times
    ) -> tuple[Batch, Times]:
        columns = [pl.lit(cells.column(column)) for column in keys.columns]
        distinct, which = factorised(pl.select(pl.concat_str(columns, separator=_JOIN)).to_series())
        named = [keys.names_of(key.split(_JOIN, len(columns) - 1)) for key in distinct]
        names, per_row = [name for own in named for name in own], len(named[0])
        sensors = (which[:, None] * per_row + np.arange(per_row)).ravel()
        of_cells = sensors.repeat(len(group.values) // per_row)
        values = self._values(
            layout, group, cells, Owners(names, of_cells, self._where(cells, len(group.values)))
        )
        if keys.one_value:
            values = values[np.arange(len(cells)), np.isfinite(values).argmax(axis=1)]
        self._note_units(layout, group, cells, named, which)
        if keys.owners:
            valued = np.flatnonzero(np.isfinite(values).reshape(len(cells), -1).any(axis=1))
            rows = cells.rows(valued)
            for column in keys.owners:
                self._check_owners(layout, keys, column, rows, names[::per_row], which[valued])
        times = Times(times.earlier_us.repeat(per_row), times.later_us.repeat(per_row))
        batch = Batch(names, sensors, times.earlier_us, values.ravel())
        if not all(names):
            nameless = cells.rows(np.flatnonzero(np.array([not own[0] for own in named])[which]))
            self._skip(nameless, "row that names no sensor", _figures_in(nameless, group.values))
            self._report.not_sensors[""] = ""
        return batch, times

    def _note_units(
        self, layout: Layout, group: ColumnGroup, cells: Cells, named: list[list[str]], which: Ints
    ) -> None:
        """`named` has the sensors of each distinct key, and `which` each row's key."""
        units = self._report.units
        if group.unit_column is not None and len(named[0]) == 1:
            pairs = pl.DataFrame({"key": which, "unit": cells.column(group.unit_column)})
            for key, unit in pairs.unique(maintain_order=True).iter_rows():
                if is_unit_text(unit):
                    units.setdefault(named[key][0], unit)
        for place, unit in enumerate(map(layout.head.unit, group.values[: len(named[0])].tolist())):
            units |= {names[place]: unit for names in (named if unit else ())}

    def _values(self, layout: Layout, group: ColumnGroup, cells: Cells, owners: Owners) -> Floats:
        values = self._known.numbers.read(cells, group.values, owners, self._report).reshape(len(cells), -1)
        for quality in group.qualities:
            if quality.judges:
                name = layout.head.label(quality.column)
                fresh = QualityReader(name, quality.convention, self._options.good_quality)
                reader = self._known.qualities.setdefault(name, fresh)
                judged = (
                    np.flatnonzero(group.values == quality.of) if quality.of is not None else group.places
                )
                has_value = np.asarray(np.isfinite(values[:, judged]).any(axis=1))
                bad = np.flatnonzero(
                    ~reader.good(cells.column(quality.column), has_value, self._report.place)
                )
                values[bad[:, None], judged] = np.nan
        return values

    def _check_owners(
        self, layout: Layout, keys: Keys, column: int, cells: Cells, names: list[str], which: Ints
    ) -> None:
        label = layout.head.label(column)
        pairs = pl.DataFrame({"sensor": which, "owner": cells.column(column)}).unique(maintain_order=True)
        for sensor, owner in pairs.filter(pl.col("owner") != "").iter_rows():
            if (before := self._owners.setdefault((label, names[sensor]), owner)) != owner:
                flags = " ".join(f"--sensor-column {quoted(layout.head.label(key))}" for key in keys.columns)
                raise InputError(
                    f"{self._report.place}: {quoted(names[sensor])} comes with the {label} "
                    f"{quoted(before)} and with {quoted(owner)}. If those are two sensors, pass "
                    f"--sensor-column {quoted(label)} {flags}; if one, only {flags}."
                )


def _figures_in(cells: Cells, columns: Ints) -> Bools:
    if not len(cells):
        return np.zeros(0, np.bool_)
    figures = (
        cells.block(columns).str.contains(r"^\W{0,4}[0-9]").to_numpy().reshape(len(cells), -1).any(axis=1)
    )
    return np.asarray(figures & ~cells.column(0).str.contains(COMMENT.pattern).to_numpy())


def _are_labelled(cells: Cells) -> Bools:
    columns = (pl.lit(cells.column(column)) for column in range(min(64, int(cells.widths.max()))))
    firsts = pl.coalesce(*(column.replace("", None) for column in columns), pl.lit(""))
    return pl.select(firsts.str.contains(LABEL.pattern)).to_series().to_numpy()


def _stands_for_value(cell: str) -> bool:
    return cell.lower() in ("true", "false", "on", "off") or (means_no_value(cell) and len(cell) < 16)
