"""Times and durations as text. Inside, both are whole microseconds; times count from the Unix epoch."""

import math
import re
from datetime import UTC, datetime, timedelta

from shiftwatch.detectors.errors import InputError

SECOND_US = 1_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS_US = {
    "y": 365 * 86_400 * SECOND_US,
    "w": 7 * 86_400 * SECOND_US,
    "d": 86_400 * SECOND_US,
    "h": 3_600 * SECOND_US,
    "m": 60 * SECOND_US,
    "s": SECOND_US,
    "ms": 1_000,
    "us": 1,
}
_SPELLINGS = {"year": "y", "week": "w", "day": "d", "hour": "h", "hr": "h", "minute": "m", "min": "m"}
_SPELLINGS |= {"second": "s", "sec": "s"}
_TERM = re.compile(r"(\d{1,18}(?:\.\d{1,9})?)\s*([A-Za-z]+)\s*")
_LONGEST_US = 1_000 * _UNITS_US["y"]


def format_time(time_us: int) -> str:
    """ISO 8601 in UTC, with a fraction only where there is one."""
    moment = (_EPOCH + timedelta(microseconds=int(time_us))).replace(tzinfo=None)
    digits = "seconds" if time_us % SECOND_US == 0 else "microseconds" if time_us % 1_000 else "milliseconds"
    return moment.isoformat(timespec=digits) + "Z"


def parse_time(text: str, flag: str = "time") -> int:
    """An ISO 8601 time. Without a zone it is UTC."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a time. Write it as 2026-02-01T08:00:00Z.") from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)


def parse_duration(text: str, flag: str = "duration") -> int:
    """A duration such as `30d`, `1h30m` or `250 ms`, in microseconds."""
    terms = _TERM.findall(text)
    # "1M" may mean a month, so a capital M is not taken for a minute.
    words = [(number, word if word == "M" else word.lower()) for number, word in terms]
    units = [(number, _SPELLINGS.get(word.removesuffix("s"), word)) for number, word in words]
    if not terms or _TERM.sub("", text).strip() or any(unit not in _UNITS_US for _, unit in units):
        raise InputError(
            f"{flag}: {text!r} is not a duration. Write a number and a unit (ms, s, m, h, d, w, y): 30d."
        )
    duration_us = round(sum(float(number) * _UNITS_US[unit] for number, unit in units))
    if duration_us > _LONGEST_US:
        raise InputError(f"{flag}: {text!r} is too long. The limit is 1000y.")
    return duration_us


def format_duration(duration_us: float) -> str:
    """A duration to three digits in its largest unit, in a form that `parse_duration` reads."""
    unit = next((u for u, us in _UNITS_US.items() if u != "w" and us <= duration_us), "s")
    if unit == "m" and duration_us % _UNITS_US["m"] and duration_us < 10 * _UNITS_US["m"]:
        unit = "s"  # 1.43m would read as a length, or as 1:43
    return f"{float(f'{duration_us / _UNITS_US[unit]:.3g}'):g}{unit}"


def false_alarm_ticks(every: str | float, tick_us: int, place: str = "--false-alarm-every") -> float:
    """The mean time between false alarms, given as a duration or as a number of ticks."""
    try:
        ticks = float(every)
    except ValueError:
        ticks = parse_duration(str(every), place) / tick_us
    if not (math.isfinite(ticks) and ticks > 1):
        raise InputError(
            f"{place}: {every} is not more than one tick ({format_duration(tick_us)}). "
            "Give a longer time, such as 30d, or a number of ticks."
        )
    return ticks
