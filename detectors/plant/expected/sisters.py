"""Sisters: other sensors that each read much as this one does. It is judged against their median."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shiftwatch.detectors.arrays import Bools, Floats
from shiftwatch.detectors.plant.expected.term import Rows, Sample
from shiftwatch.detectors.plant.fitting.robust import median, regress
from shiftwatch.detectors.plant.tables import SISTERS

_LEAST_READINGS = 30


@dataclass(frozen=True)
class Sisters:
    lines: tuple[tuple[int, float, float], ...]  # each sister, and the weight and offset of what she says
    columns: tuple[Floats, ...]

    def at(self, sample: Sample) -> Floats:
        lines = zip(self.lines, self.columns, strict=True)
        said = np.sort(
            [weight * column[sample.rows] + offset for (_, weight, offset), column in lines], axis=0
        )
        count, places = np.isfinite(said).sum(axis=0), np.arange(len(sample.rows))
        middle = (said[np.maximum(count - 1, 0) // 2, places] + said[count // 2, places]) / 2
        return np.where(count > SISTERS // 2, middle, np.nan)

    def store(self, residual: int, rows: Rows) -> None:
        rows.sisters += [(residual, *line) for line in self.lines]

    def words(self, names: tuple[str, ...]) -> str:
        return "checked against the median of its peers"


def learn_sisters(sample: Sample, trusted: Bools, columns: Sequence[tuple[int, Floats]]) -> Sisters | None:
    lines, kept = [], []
    for sensor, column in columns:
        known = np.isfinite(column[sample.rows]) & trusted
        if np.count_nonzero(known) >= max(0.5 * len(known), _LEAST_READINGS):
            theirs, own = column[sample.rows[known]], sample.values[known]
            weight = float(regress(theirs[None], own)[0])
            lines.append((sensor, weight, median(own - weight * theirs)))
            kept.append(column)
    return Sisters(tuple(lines), tuple(kept)) if len(lines) > SISTERS // 2 else None
