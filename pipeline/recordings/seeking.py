"""Finds the offsets that hold a span of the readings' own time, by looking at a few messages.

Kafka's timestamps will not do: a producer may set them to anything.
"""

from bisect import bisect_left, insort
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median_low

from shiftwatch.pipeline.kafka.offset_ranges import Stretch

_FIRST_LOOKS = 16
_PEEKED = 5  # messages, so that one wrong clock does not mislead


class Unordered(Exception):
    """The partition is not in order of time, or its times cannot be told, so all of it must be read."""


class TimeIndex:
    """Of one partition. `peek` gives the times of the readings at some of its offsets."""

    def __init__(self, whole: Stretch, peek: Callable[[Stretch], Sequence[int]], disorder_us: int) -> None:
        self._whole, self._peek, self._disorder_us = whole, peek, disorder_us
        self._known: list[tuple[int, int]] = []  # offsets, with their times
        last = max(whole.end - _PEEKED, whole.start)
        for offset in {
            whole.start + (last - whole.start) * n // _FIRST_LOOKS for n in range(_FIRST_LOOKS + 1)
        }:
            self._look(offset)

    def between(self, since_us: int, until_us: int) -> Stretch:
        """It may hold a little more."""
        near_us = max((until_us - since_us) // 8, 1)
        start = self._around(since_us - self._disorder_us - near_us, near_us, 0)
        end = min(self._around(until_us + self._disorder_us + near_us, near_us, 1) + _PEEKED, self._whole.end)
        if any(later < earlier - self._disorder_us for (_, earlier), (_, later) in pairwise(self._known)):
            raise Unordered
        return replace(self._whole, start=start, end=max(start, end))

    def _around(self, time_us: int, near_us: int, side: int) -> int:
        """An offset whose time is within `near_us` of this, or else the nearest on one side of it."""
        halves = False
        while 0 < (place := bisect_left(self._known, time_us, key=lambda known: known[1])) < len(self._known):
            (low, low_us), (high, high_us) = ends = self._known[place - 1 : place + 1]
            if near := [offset for offset, at_us in ends if abs(at_us - time_us) < near_us]:
                return near[0]
            if high - low <= 2 * _PEEKED:
                return ends[side][0]
            # A steady rate leads straight there. Halving at every second step bounds the worst case.
            share = 0.5 if halves else (time_us - low_us) / (high_us - low_us)
            self._look(min(max(low + round(share * (high - low)), low + 1), high - 1))
            halves = not halves
        return self._known[-1 if place else 0][0]

    def _look(self, offset: int) -> None:
        if not (times_us := self._peek(replace(self._whole, start=offset, end=offset + _PEEKED))):
            raise Unordered
        insort(self._known, (offset, median_low(times_us)))
