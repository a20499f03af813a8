"""Arrays and data frames as recordings, so that they take the same way as a file does."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.exceptions import DuplicateError

from shiftwatch.api.frames import GivenReadings, long_table_of, table_of
from shiftwatch.api.times import microseconds
from shiftwatch.detectors.arrays import Floats
from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings.batch import ROW_US, Batch, ReadReport
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.recording import Recording, open_recording
from shiftwatch.wording import quoted

_CELLS_A_BATCH = 1 << 20


def recording_of(
    data: Any,
    sensors: Sequence[str] | None,
    times: Any,
    usual_sensors: Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Recording:
    """Columns that have no names are `sensors`, or else `usual_sensors`, or else "0", "1" and so on.

    `options`, of a plant file or a model, say how a file is read.
    """
    if isinstance(data, str | os.PathLike):
        if sensors is not None or times is not None:
            raise InputError(f"{data} names its own sensors and times. Leave out sensors and times.")
        try:
            return open_recording(Path(data).expanduser(), _read_options(options or {}))
        except InputError as error:
            if " --" not in str(error):
                raise
            raise InputError(
                f"{error} Such flags are the command line's: in Python, read the file into a data frame, "
                "or give `fit` a plant file with those keys."
            ) from None
    if isinstance(sensors, str):
        raise InputError(f"sensors must be a list with a name for each column, such as [{sensors!r}].")
    frame = _frame_of(data)
    if frame is not None and sensors is None and (batch := long_table_of(frame, times)):
        return _recorded([batch], timed=True)
    table = _of_array(data, times) if frame is None else table_of(frame, sensors, times)
    rows, width = table.values.shape
    if not rows or not width:
        raise InputError(f"The data has {rows:,} rows and {width:,} columns of numbers. Pass some readings.")
    if table.times_us is not None and len(table.times_us) != rows:
        raise InputError(f"There are {len(table.times_us):,} times for {rows:,} rows. Pass one for each row.")
    own_names = table.names
    if (
        usual_sensors
        and own_names == [str(n) for n in range(width)]
        and not set(own_names) & set(usual_sensors)
    ):
        own_names = None  # a frame made from an array
    given = next(n for n in (sensors, own_names, usual_sensors, range(width)) if n is not None)
    names, columns = _checked([str(name) for name in given], width), np.arange(width)
    times_us = np.arange(rows) * ROW_US if table.times_us is None else table.times_us
    step = max(1, _CELLS_A_BATCH // width)
    batches = (
        Batch(names, columns, times_us[at : at + step], np.ascontiguousarray(table.values[at : at + step]))
        for at in range(0, rows, step)
    )
    return _recorded(batches, timed=table.times_us is not None)


def _recorded(batches: Iterable[Batch], timed: bool) -> Recording:
    with ExitStack() as on_error:
        recording = on_error.enter_context(Recording(batches, ReadReport("The data", timed=timed)))
        recording.check()
        on_error.pop_all()
    return recording


def _read_options(options: Mapping[str, Any]) -> ReadOptions:
    from shiftwatch.pipeline.cli.format_flags import FormatFlags
    from shiftwatch.pipeline.cli.groups import filled
    from shiftwatch.pipeline.cli.reading_flags import ReadingFlags

    return filled(ReadingFlags(), options).options(filled(FormatFlags(), options))


def _frame_of(data: Any) -> nw.DataFrame[Any] | None:
    """Whatever has names for its columns. Columns by name, and rows of them, go through Polars."""
    is_rows = isinstance(data, list) and bool(data) and isinstance(data[0], Mapping)
    if isinstance(data, Mapping) or is_rows or (isinstance(data, np.ndarray) and data.dtype.names):
        import polars as pl

        try:
            data = pl.DataFrame(data, strict=False, infer_schema_length=None)
        except (pl.exceptions.PolarsError, TypeError, ValueError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"The data is no table ({cause}). Pass an array or a data frame.") from None
    try:
        found = nw.from_native(data, pass_through=True, allow_series=True)
    except DuplicateError:
        raise InputError("The data frame has two columns of one name. Rename or drop one.") from None
    if isinstance(found, nw.Series):
        return (found.rename("0") if found.name in (None, "") else found).to_frame()
    if isinstance(found, nw.LazyFrame):
        return found.collect()
    return found if isinstance(found, nw.DataFrame) else None


def numbers(data: Any, name: str) -> Floats:
    """None and masked values become NaN."""
    try:
        if (given := np.asarray(data)).dtype.kind in "cMm":
            raise TypeError("they are not real numbers")
        if isinstance(data, np.ma.MaskedArray):
            given = np.where(np.ma.getmaskarray(data), np.nan, data.data)
        if given.dtype == object:  # pandas' NA cannot become a float
            given = np.frompyfunc(lambda cell: None if type(cell).__name__ == "NAType" else cell, 1, 1)(given)
        return np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be read as numbers ({error}). Use NaN for a missing one.") from None


def _checked(names: list[str], width: int) -> list[str]:
    if len(names) != width:
        raise InputError(
            f"The data has {width:,} columns, and there are {len(names):,} sensors. Pass a row for each tick "
            "and a column for each sensor, or name the columns with sensors=[...]."
        )
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two columns are named {quoted(twice[0])}. Give each sensor a name of its own.")
    return names


def _of_array(data: Any, times: Any) -> GivenReadings:
    values = numbers(data, "The data")
    if values.ndim not in (1, 2):
        raise InputError(
            f"The data has the shape {values.shape}. Pass a row for each tick and a column for each sensor."
        )
    if isinstance(times, str):
        raise InputError("An array has no column names. Pass the times themselves, one for each row.")
    values = values[:, None] if values.ndim == 1 else values
    return GivenReadings(None, values, None if times is None else microseconds(times, "times"))
