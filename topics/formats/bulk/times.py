"""Columns of times, converted as `TimeReader` converts each. NO_TIME marks those that are left to it."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from shiftwatch.detectors.arrays import Array, Bools, Floats, Ints
from shiftwatch.topics.formats.decoder import Message
from shiftwatch.topics.values.outcomes import Malformed
from shiftwatch.topics.values.times import (
    COMPACT_TIMES,
    FIRST_US,
    LAST_US,
    MILLISECOND_NS,
    PLAUSIBLE_US,
    UNITS_BY_SIZE,
    TimeReader,
)

NO_TIME = -(2**63)
_BOUNDS = np.array([bound for bound, _ in UNITS_BY_SIZE])
_UNITS_NS = np.array([*(unit_ns for _, unit_ns in UNITS_BY_SIZE), 1])
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[-+]\d\d:?\d\d)?", re.ASCII)
_MINUTE_CHARS = len("2026-02-01T08:00")
_MOST_SHAPES = 12
_FEW_TEXTS = 64  # are quicker parsed one by one


def kafkas_times(messages: Sequence[Message]) -> Ints:
    stamps = [message.timestamp() for message in messages]
    return from_ints(np.array([ms if kind else 0 for kind, ms in stamps], np.int64), MILLISECOND_NS)


def are_plausible(times_us: Ints) -> Bools:
    return (times_us >= PLAUSIBLE_US[0]) & (times_us < PLAUSIBLE_US[1])


def from_ints(numbers: Ints, unit_ns: int | None) -> Ints:
    if not len(numbers):
        return numbers
    low, high = int(numbers.min()), int(numbers.max())
    first, last = _units_ns(np.array([low, high]), unit_ns).tolist()
    plain = low >= 0 and (high < COMPACT_TIMES[0] or low >= COMPACT_TIMES[1])
    if plain and first == last and high * last // 1_000 <= LAST_US:
        return numbers // 1_000 if last == 1 else numbers * (last // 1_000)
    units_ns = _units_ns(numbers, unit_ns)
    scale = np.maximum(units_ns // 1_000, 1)
    scaled = np.where(units_ns == 1, numbers // 1_000, numbers)
    in_range = (scaled > FIRST_US // scale) & (scaled < LAST_US // scale)
    return np.where(in_range & ~_compact(numbers), scaled * scale, NO_TIME)


def from_floats(numbers: Floats, unit_ns: int | None) -> Ints:
    """Some were integers in the message, so only those that a double holds exactly are converted."""
    units_ns = _units_ns(numbers, unit_ns)
    scaled = np.rint(np.clip(numbers, -1e18, 1e18) * (units_ns / 1_000))
    exact = (np.abs(scaled) < 2**53) & (units_ns > 1)
    return np.where(exact & ~_compact(numbers), scaled, NO_TIME).astype(np.int64)


def _compact(numbers: Array) -> Bools:
    return (numbers >= COMPACT_TIMES[0]) & (numbers < COMPACT_TIMES[1])


def _units_ns(numbers: Array, unit_ns: int | None) -> Ints:
    if unit_ns:
        return np.full(len(numbers), unit_ns)
    return _UNITS_NS[np.searchsorted(_BOUNDS, np.abs(numbers), side="right")]


def from_texts(texts: list[str], stamps: TimeReader) -> Ints:
    times_us = from_iso(texts, stamps) if len(texts) > _FEW_TEXTS else np.full(len(texts), NO_TIME)
    for code in np.flatnonzero(times_us == NO_TIME).tolist():
        with suppress(Malformed):
            times_us[code] = stamps.time_us(texts[code], None)
    return times_us


def from_iso(texts: list[str], stamps: TimeReader) -> Ints:
    """Takes the texts shape by shape. `stamps` reads each minute once, and the seconds are added to it."""
    times_us = np.full(len(texts), NO_TIME)
    # One byte for each character, with room after the last text for a row of the longest shape.
    joined = np.frombuffer(("\n".join(texts) + "\n" * 40).encode("ascii", "replace"), np.uint8)
    ends = np.flatnonzero(joined == ord("\n"))
    if len(ends) != len(texts) + 39:
        return times_us
    starts = np.concatenate(([0], ends[: len(texts) - 1] + 1))
    lengths = ends[: len(texts)] - starts
    untried = np.ones(len(texts), np.bool_)
    for _ in range(_MOST_SHAPES):
        first = int(untried.argmax())
        if not untried[first]:
            break
        shape = _ISO.fullmatch(texts[first])
        if shape is None:
            untried[first] = False
            continue
        places = np.flatnonzero(untried & (lengths == shape.end()))
        rows = np.lib.stride_tricks.sliding_window_view(joined, shape.end())[starts[places]]
        times_us[places] = _from_rows(rows, shape, stamps)
        untried[places] = False
    return times_us


def _from_rows(rows: Array, shape: re.Match[str], stamps: TimeReader) -> Ints:
    fraction = range(shape.start(1) + 1, shape.end(1)) if shape[1] else range(0)
    zone_at = shape.start(2) if shape[2] else shape.end()
    fits = (rows[:, _MINUTE_CHARS] == ord(":")) & (rows[:, _MINUTE_CHARS + 1] < ord("6"))
    if fraction:
        fits &= rows[:, fraction.start - 1] == ord(".")
    within_us = np.zeros(len(rows), np.int32)
    for order, column in enumerate((_MINUTE_CHARS + 1, _MINUTE_CHARS + 2, *fraction)):
        digits = rows[:, column] - np.uint8(ord("0"))
        fits &= digits < 10
        within_us += np.minimum(digits, 9) * np.int32(10**7 // 10**order)
    # Rows in a run share their minute and their zone.
    heads = np.ascontiguousarray(rows[:, :_MINUTE_CHARS]).view(np.uint64)
    changes = (heads[1:, 0] != heads[:-1, 0]) | (heads[1:, 1] != heads[:-1, 1])
    for column in range(zone_at, shape.end()):
        changes |= rows[1:, column] != rows[:-1, column]
    runs = np.concatenate(([0], np.flatnonzero(changes) + 1))
    minutes = np.delete(rows[runs], slice(_MINUTE_CHARS, zone_at), axis=1)
    distinct, which = np.unique(
        np.ascontiguousarray(minutes).view(f"V{minutes.shape[1]}"), return_inverse=True
    )
    minutes_us = np.array([_minute_us(minute.tobytes().decode(), stamps) for minute in distinct])
    starts_us = np.repeat(minutes_us[which.ravel()], np.diff(runs, append=len(rows)))
    return np.where(fits & (starts_us != NO_TIME), starts_us + within_us, NO_TIME)


def _minute_us(minute: str, stamps: TimeReader) -> int:
    text = f"{minute[:_MINUTE_CHARS]}:00{minute[_MINUTE_CHARS:]}"
    shape = _ISO.fullmatch(text)
    # Before 1980, some zones changed their clocks in the middle of a minute.
    if shape is None or shape[1] or not "1980" < text < "9999":
        return NO_TIME
    try:
        return stamps.time_us(text, None)
    except Malformed:
        return NO_TIME
