"""A pandas or Polars data frame: which columns are sensors, and where its times are."""

from collections.abc import Sequence
from datetime import date, timedelta
from numbers import Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from shiftwatch.api.times import microseconds
from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings.batch import Batch
from shiftwatch.pipeline.recordings.tables.vocabulary import DEVICE, SENSOR_WORDS, time_rank, word_of
from shiftwatch.pipeline.runtime.spreadsheets import unguarded
from shiftwatch.pipeline.runtime.warning import warn
from shiftwatch.topics.values.time_spellings import is_date
from shiftwatch.wording import listed, quoted

_SAVED_INDEX = "Unnamed: 0"  # what pandas calls an index that was written to CSV and read back


class GivenReadings(NamedTuple):
    names: Sequence[str] | None
    values: Floats
    times_us: Ints | None


def table_of(frame: nw.DataFrame[Any], sensors: Sequence[str] | None, times: Any) -> GivenReadings:
    """`sensors` chooses among the columns if it names only those that the frame has."""
    frame = _with_index_as_columns(frame) if times is None or isinstance(times, str) else frame
    schema, times_us = dict(frame.schema), None
    column = times if isinstance(times, str) else _time_column(frame) if times is None else None
    if column is not None:
        if schema.pop(column, None) is None:
            names = listed([str(name) for name in schema])
            raise InputError(f"times: the data frame has no column {quoted(column)}. It has {names}.")
        times_us = _times_of(frame.get_column(column))
    elif times is not None:
        times_us = microseconds(times, "times")
    elif _has_time_index(frame):
        index: Any = nw.maybe_get_index(frame)
        times_us = microseconds(index.tz_convert(None) if index.tz else index, "The index")
    if sensors is not None and set(sensors) <= schema.keys():
        wanted = list(sensors)
    else:
        wanted = [name for name in schema if name != _SAVED_INDEX]
        _check_wide(frame, wanted)
    columns = {name: _numbers_of(frame.get_column(name)) for name in wanted}
    numeric = {name: values for name, values in columns.items() if values is not None}
    if others := [str(name) for name in columns if name not in numeric]:
        if times_us is not None and 2 * len(np.unique(times_us)) <= len(times_us):
            raise InputError(
                f"The data frame repeats its times and has text in {listed(others)}, so it seems to have a "
                "row for each reading. Pivot it to a column for each sensor, or drop the text."
            )
        warn(f"The data: skipping columns that do not hold numbers: {listed(others)}.")
    values = np.column_stack(list(numeric.values())) if numeric else np.empty((len(frame), 0))
    return GivenReadings([_name(name) for name in numeric], values, times_us)


def long_table_of(frame: nw.DataFrame[Any], times: Any) -> Batch | None:
    """None unless it has just a time, a sensor's name and a value in each row, as `record` writes them."""
    frame = _with_index_as_columns(frame) if times is None or isinstance(times, str) else frame
    words = {word_of(str(name)): name for name in frame.columns}
    named = [name for word, name in words.items() if word in SENSOR_WORDS]
    if "value" not in words or len(named) != 1 or not len(frame) or frame.schema[named[0]].is_numeric():
        return None
    rest = table_of(frame.drop(named), [words["value"]], times)
    if rest.times_us is None or len(frame.columns) > 2 + (not _has_time_index(frame)) or not rest.names:
        return None
    cells = frame.get_column(named[0])
    if cells.null_count() or len(rest.times_us) != len(frame):
        raise InputError(
            f"Each row needs a time, and a sensor in {quoted(str(named[0]))}. Drop those without."
        )
    places: dict[str, int] = {}
    sensors = np.array([places.setdefault(cell, len(places)) for cell in cells.to_list()], np.int64)
    return Batch([unguarded(str(name)) for name in places], sensors, rest.times_us, rest.values[:, 0].copy())


def _name(label: Any) -> str:
    """The levels of pandas' columns are joined as a machine and its sensor are."""
    return ".".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _with_index_as_columns(frame: nw.DataFrame[Any]) -> nw.DataFrame[Any]:
    """Times in a pandas index of another kind than datetimes must not be lost."""
    index: Any = nw.maybe_get_index(frame)
    if index is None or not len(index) or _has_time_index(frame):
        return frame
    native = frame.to_native()
    if hasattr(index, "to_timestamp"):
        native = native.set_axis(index.to_timestamp())
    elif index.nlevels > 1:
        raise InputError(
            "The data frame's index has several levels. Unstack all but the time, so that each sensor has "
            "a column, or drop them."
        )
    elif isinstance(index[0], date | timedelta) or (isinstance(index[0], str) and is_date(index[0])):
        native = native.set_axis(microseconds(index, "The index").astype("M8[us]"))
    elif _is_named_as_times(index.name) and index.name not in frame.columns:
        native = native.reset_index()
    moved: nw.DataFrame[Any] = nw.from_native(native, eager_only=True)
    return moved


def _check_wide(frame: nw.DataFrame[Any], names: Sequence[Any]) -> None:
    """Rows of several sensors or machines would pass for one sensor's."""
    for name in names:
        word, column = word_of(str(name)), frame.get_column(name)
        if not (word in SENSOR_WORDS or DEVICE.fullmatch(word)):
            continue
        is_name = not column.dtype.is_numeric() or (word.endswith("id") and column.dtype.is_integer())
        if is_name and 1 < column.n_unique() <= len(column) / 2:
            raise InputError(
                f"The column {quoted(str(name))} seems to say which sensor or machine each row is of. "
                "Pivot it to a column for each sensor, or drop that column."
            )


def _numbers_of(column: nw.Series[Any]) -> Floats | None:
    """pandas keeps numbers among words, such as "Bad", as objects. As in a file, a word is no value."""
    if column.dtype.is_numeric() or column.dtype == nw.Boolean:
        return np.asarray(column.cast(nw.Float64).to_numpy(), float)
    if column.dtype not in (nw.Object, nw.String):
        return None
    values = np.array([cell if isinstance(cell, Real) else np.nan for cell in column.to_list()], float)
    return values if np.isfinite(values).any() else None


def _has_time_index(frame: nw.DataFrame[Any]) -> bool:
    return hasattr(nw.maybe_get_index(frame), "tz")


def _is_named_as_times(name: Any) -> bool:
    return len(str(name)) > 1 and time_rank(str(name)) is not None  # a single letter may be a temperature


def _time_column(frame: nw.DataFrame[Any]) -> str | None:
    """The one column of datetimes, or else the one that is named as times are."""
    if _has_time_index(frame):
        return None
    schema = frame.schema
    found = [name for name, kind in schema.items() if kind in (nw.Datetime, nw.Date)]
    found = found or [name for name in schema if _is_named_as_times(name)]
    if not found and len(frame) and schema.get(_SAVED_INDEX) == nw.String:
        found = [_SAVED_INDEX] if is_date(str(frame.get_column(_SAVED_INDEX)[0])) else []
    if len(found) > 1:
        raise InputError(f"The times could be in {listed(found)}. Choose one with times={found[0]!r}.")
    if found and schema[found[0]].is_numeric():
        raise InputError(
            f"The column {quoted(found[0])} holds numbers of no known unit. If they are seconds, pass "
            f"times={found[0]!r}. Otherwise turn them into datetimes, or drop or rename the column."
        )
    return found[0] if found else None


def _times_of(column: nw.Series[Any]) -> Ints:
    if isinstance(column.dtype, nw.Datetime) and column.dtype.time_zone:
        column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return microseconds(column.to_numpy(), f"The column {quoted(str(column.name))}")
