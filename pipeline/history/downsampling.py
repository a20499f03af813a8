"""Any number of readings, in any order, as a bounded number of points to draw."""

import math

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Floats, Ints

_READINGS_HELD = 1 << 14


class Downsampled(msgspec.Struct, frozen=True):
    """Each point is the last reading of a step. `least` and `most` are given if a step had other readings."""

    step_ms: float
    times_ms: list[float]
    values: list[float]
    least: list[float] | None = None
    most: list[float] | None = None

    def rounded(self, detail: float) -> "Downsampled":
        """Without the digits that lie far below `detail`, which only make a file large."""
        if not detail > 0:
            return self

        def short(value: float) -> float:
            digits = 4 + math.ceil(math.log10(min(1e13, max(1.0, abs(value) / detail))))
            return float(f"{value:.{digits}g}")

        least, most = (column and list(map(short, column)) for column in (self.least, self.most))
        return Downsampled(self.step_ms, self.times_ms, list(map(short, self.values)), least, most)


class Downsampler:
    """The step doubles whenever there are too many points. Gaps cost nothing, and repeats change nothing."""

    def __init__(self, step_us: int, points: int, lead_us: int = 0) -> None:
        self._step_us, self._points, self._lead_us = step_us, points, lead_us
        self._held: list[tuple[Ints, Floats, Floats, Floats]] = []  # time, last, least, most
        self._count = 0

    def add(self, times_us: Ints, values: Floats) -> None:
        finite = np.isfinite(values)
        values = values[finite]
        if len(values):
            self._held.append((times_us[finite], values, values, values))
            self._count += len(values) + 8
            if self._count > _READINGS_HELD:
                self._reduce()

    def merge(self, other: "Downsampler", from_us: int) -> None:
        """Take another's points from a time on."""
        times_us, last, least, most = other.points()
        if (kept := times_us >= from_us).any():
            self._held.append((times_us[kept], last[kept], least[kept], most[kept]))
            self._step_us = max(self._step_us, other._step_us)

    def points(self) -> tuple[Ints, Floats, Floats, Floats]:
        """The time and the value of each step's last reading, its least and its most."""
        return (
            self._reduce() if self._held else (np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))
        )

    def series(self) -> Downsampled:
        times_us, last, least, most = self.points()
        spread = (least.tolist(), most.tolist()) if (least < most).any() else ()
        return Downsampled(
            milliseconds(self._step_us), list(map(milliseconds, times_us.tolist())), last.tolist(), *spread
        )

    def _reduce(self) -> tuple[Ints, Floats, Floats, Floats]:
        times_us, last, least, most = (np.concatenate(column) for column in zip(*self._held, strict=True))
        if not (np.diff(times_us) > 0).all():
            order = np.lexsort((last, times_us))
            times_us, last, least, most = times_us[order], last[order], least[order], most[order]
        starts = np.arange(len(times_us))
        while True:
            steps = (times_us[starts] + self._lead_us) // self._step_us
            starts = starts[np.flatnonzero(np.diff(steps, prepend=steps[0] - 1))]
            if len(starts) <= self._points:
                break
            self._step_us *= 2
        ends = np.append(starts[1:], len(times_us)) - 1
        point = (
            times_us[ends],
            last[ends],
            np.minimum.reduceat(least, starts),
            np.maximum.reduceat(most, starts),
        )
        self._held, self._count = [point], 0
        return point


def milliseconds(time_us: int) -> float:
    """A whole number where it can be, since that is shorter in JSON."""
    return time_us / 1_000 if time_us % 1_000 else time_us // 1_000
