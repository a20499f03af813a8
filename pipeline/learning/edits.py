"""Changes to the history's readings, on their way into a baseline. What is stored never changes."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.detectors.model.scheme import Baseline


class Edit(msgspec.Struct, frozen=True, array_like=True):
    """From `start` up to `stop`, readings get `offset` + `slope` × the ticks since `start`."""

    start: int
    stop: int
    sensors: tuple[str, ...] | None  # None for all
    offset: float = math.nan  # which leaves them out
    slope: float = 0.0


def edited(readings: Baseline, edits: Sequence[Edit]) -> Baseline:
    """It changes the values in place. Ticks that are left out for all sensors lose their rows."""
    ticks, index = readings.ticks, {name: column for column, name in enumerate(readings.sensors)}
    kept = np.ones(len(ticks), np.bool_)
    for edit in edits:
        rows = slice(*ticks.searchsorted((edit.start, edit.stop)))
        if edit.sensors is None:
            kept[rows] = False
        elif columns := [index[name] for name in edit.sensors if name in index]:
            slopes = edit.slope and edit.slope * (ticks[rows, None] - edit.start)
            readings.values[rows, columns] += edit.offset + slopes
    return readings if kept.all() else Baseline(readings.sensors, ticks[kept], readings.values[kept])


def edits_for(edits: Sequence[Edit], sensors: Collection[str]) -> list[Edit]:
    wanted, narrowed = set(sensors), []
    for edit in edits:
        own = None if edit.sensors is None else tuple(name for name in edit.sensors if name in wanted)
        narrowed += [msgspec.structs.replace(edit, sensors=own)] * (own != ())
    return narrowed


@dataclass
class Draft:
    """One sensor's readings. Each edit is made here too, so that the next rule sees them as the fit will."""

    name: str
    ticks: Ints
    values: Floats
    edits: list[Edit]  # that it adds to

    def between(self, start: int, stop: int) -> tuple[Ints, Floats]:
        """The good readings."""
        rows = slice(*self.ticks.searchsorted((start, stop)))
        good = np.isfinite(self.values[rows])
        return self.ticks[rows][good], self.values[rows][good]

    def leave_out(self, start: int, stop: int) -> None:
        self.move(start, stop, math.nan)

    def move(self, start: int, stop: int, offset: float, slope: float = 0.0) -> None:
        self.edits.append(Edit(start, stop, (self.name,), offset, slope))
        edited(Baseline((self.name,), self.ticks, self.values[:, None]), self.edits[-1:])
