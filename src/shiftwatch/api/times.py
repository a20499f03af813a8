"""Times and durations as Python programs hold them."""

from datetime import date, datetime, timedelta
from numbers import Real
from typing import Any

import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.times import SECOND_US, parse_duration, parse_time

_SPAN_S = (-(10**10), 10**11)  # the years 1653 to 5138; milliseconds since 1974 lie beyond


def duration_text(duration: float | str | timedelta, name: str) -> float | str:
    """A duration as the command line writes it. A number stays a number."""
    if isinstance(duration, np.timedelta64):
        duration = duration.astype("m8[us]").item()
    if isinstance(duration, timedelta):
        return f"{duration // timedelta(microseconds=1)}us"
    if not isinstance(duration, str | Real):
        raise InputError(f'{name} is {duration!r}. Pass a duration such as "30d", or a timedelta.')
    return duration


def tick_length_us(tick: str | timedelta) -> int:
    length_us = parse_duration(str(duration_text(tick, "tick")), "tick")
    if not length_us:
        raise InputError('tick must be longer than zero. Write it as "1s" or "100ms".')
    return length_us


def microseconds(times: Any, name: str) -> Ints:
    """Datetimes, ISO 8601 texts, or seconds or durations since the Unix epoch. With no zone, UTC."""
    given = np.asarray(times)
    if given.ndim != 1:
        raise InputError(f"{name} must be one time for each row, and has the shape {given.shape}.")
    if given.dtype.kind == "m":
        given = given + np.datetime64(0, "s")
    if given.dtype.kind in "Miuf":
        missing = np.flatnonzero(given != given)
    else:
        missing = np.flatnonzero([not isinstance(time, str | date) or time != time for time in given])
    if len(missing):
        raise InputError(f"{name} has no time in row {missing[0]}. Drop such rows, or give them their times.")
    if given.dtype.kind == "M":
        _check_span(given.astype("M8[s]").astype(np.int64), name)
        return given.astype("M8[us]").astype(np.int64)
    if given.dtype.kind in "iuf":
        _check_span(given, name)
        return np.asarray(np.rint(given.astype(float) * SECOND_US), np.int64)
    texts = (time if isinstance(time, str) else time.isoformat() for time in given.tolist())
    return np.array([parse_time(text, name) for text in texts], np.int64)


def microseconds_of(time: Any, name: str) -> int:
    """As `microseconds`, and quick for one of Python's own times."""
    if type(time) in (int, float) and _SPAN_S[0] <= time <= _SPAN_S[1]:
        return round(float(time) * SECOND_US)
    if type(time) in (str, datetime):
        return parse_time(time if isinstance(time, str) else time.isoformat(), name)
    return int(microseconds([time], name)[0])


def _check_span(seconds: Any, name: str) -> None:
    if not np.all((seconds >= _SPAN_S[0]) & (seconds <= _SPAN_S[1])):
        raise InputError(
            f"{name} reaches beyond the years 1653 to 5138. Numbers count as seconds since 1970: "
            "convert other units, or pass datetimes."
        )
