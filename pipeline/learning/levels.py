"""What a sensor's level did from day to day: whether it stepped, wore, or came and went. No I/O, no clock."""

from typing import NamedTuple

import numpy as np

from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.pipeline.learning.history import DAY_US

_LEAST_DAY_TICKS = 12
_WEAR_DAYS = 7
_WEAR_CORRELATION = 0.985  # of the days' levels with time. A random walk seldom keeps so straight.
_WEAR_MOST = 3.0  # usual steps between readings, in a day. What moves faster is a counter or a tank.
_SEASON_DAYS = 7
_NEARLY_ALL = 0.9
_ALIKE_STRIDES = 3.0


class Days(NamedTuple):
    ticks: Floats  # the middle of each
    levels: Floats  # its median, or another quantile


class Line(NamedTuple):
    start: int
    level: float  # at `start`
    slope: float  # for each tick


def day_ticks(grid: TickGrid) -> int:
    """Levels are compared by the day, so that its cycle does not count. A very slow plant needs longer."""
    return max(DAY_US // grid.tick_us, _LEAST_DAY_TICKS)


def days_of(ticks: Ints, values: Floats, day: int, share: float = 0.5) -> Days:
    """Of one sensor's good readings. The last day counts only if it has half as many as the first."""
    numbers = (ticks - ticks[:1]) // day
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    counts = np.diff(starts, append=len(ticks))
    days = slice(len(starts) - int(2 * counts[-1:].sum() < counts[:1].sum()))
    middles, ranks = (starts + counts // 2)[days], (starts + (share * counts).astype(np.int64))[days]
    return Days(ticks[middles].astype(np.float64), values[np.lexsort((values, numbers))][ranks])


def usual_level(ticks: Ints, values: Floats, day: int) -> float:
    """One of the readings, and of whole days if there are any, since a part of one tells of its hours."""
    whole = (ticks[-1] + 1 - ticks[0]) // day * day
    return float(np.quantile(values[ticks < ticks[0] + whole] if whole else values, 0.5, method="lower"))


def line_through(days: Days, start: int) -> Line:
    """A few days show no slope."""
    slope = np.polyfit(days.ticks - start, days.levels, 1)[0] if len(days.ticks) >= _SEASON_DAYS else 0.0
    return Line(start, float(np.median(days.levels - slope * (days.ticks - start))), float(slope))


def wear_in(ticks: Ints, values: Floats, day: int) -> Line | None:
    """A level that has crept one way, and steadily, from the first day to the last."""
    if not len(ticks) or ticks[-1] - ticks[0] < _WEAR_DAYS * day:
        return None
    days = days_of(ticks, values, day)
    if len(days.ticks) < _WEAR_DAYS or not np.ptp(days.levels):
        return None
    if abs(np.corrcoef(days.ticks, days.levels)[0, 1]) < _WEAR_CORRELATION:
        return None
    line = line_through(days, int(ticks[0]))
    return line if abs(line.slope) * day < _WEAR_MOST * np.abs(np.diff(values)).mean() else None


def has_stepped(before: Floats, after: Floats) -> bool:
    """Whether the levels of all days after lie well apart from those of all days before."""
    if not (len(before) and len(after)):
        return False
    gap = max(after.min() - before.max(), before.min() - after.max())
    return bool(gap > abs(np.median(after) - np.median(before)) / 2)


def is_off(before: Floats, after: Floats) -> bool:
    """Whether nearly all readings since, or all days, lie on one side of the level that it had."""
    if not (len(before) and len(after)):
        return False
    return bool(max((after > np.median(before)).mean(), (after < np.median(before)).mean()) >= _NEARLY_ALL)


def moves_as_before(before: Floats, after: Floats) -> bool:
    """Whether it has only another level. A machine that has stopped is also off, but far stiller."""
    was, now = (
        np.quantile(np.abs(np.diff(values)), 0.9) if len(values) > 1 else 0.0 for values in (before, after)
    )
    return bool(was <= _ALIKE_STRIDES * now and now <= _ALIKE_STRIDES * was)


def times_away(before: Floats, after: Floats) -> int:
    """How often the days' levels have gone well beyond all before, with a day back in between."""
    if not (len(before) and len(after)):
        return 0
    home = np.median(before)
    off = np.abs(after - home)
    far = max(np.median(off[off >= off.mean()]) / 2, np.abs(before - home).max())
    away = (off > far)[(off > far) | (off < far / 2)]  # a day in between is neither
    return int(np.count_nonzero(np.diff(away.astype(np.int8), prepend=0) > 0))


def is_season(levels: Floats) -> bool:
    """Whether it went and came back by small steps. Wear ends in a repair, and that is one large step."""
    return len(levels) >= _SEASON_DAYS and bool(np.abs(np.diff(levels)).max() < np.ptp(levels) / 2)
