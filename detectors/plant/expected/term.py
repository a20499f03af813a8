"""What the kinds of expected value share. A kind learns a `Term`, which writes its own rows of the tables."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from shiftwatch.detectors.arrays import Array, Bools, Floats, Ints


@dataclass(frozen=True)
class Sample:
    """The readings of one sensor in one mode, in time order, less the terms that have been learned."""

    rows: Ints  # of the baseline
    ticks: Ints
    values: Floats
    restarts: Bools  # after a gap
    resolution: float
    resting: Bools  # it repeats an end of its range
    explained: float = 0.0  # the swing of the terms

    def less(self, term: "Term") -> "Sample":
        """Without the readings at which the term is not known."""
        expected = term.at(self)
        known = expected == expected
        explained = self.explained + float(np.ptp(expected[known])) if known.any() else 0.0
        return replace(self, values=self.values - expected, explained=explained).only(known)

    def only(self, kept: Bools) -> "Sample":
        if kept.all():
            return self
        restarts = np.diff(np.cumsum(self.restarts)[kept], prepend=0) > 0
        return Sample(
            self.rows[kept],
            self.ticks[kept],
            self.values[kept],
            restarts,
            self.resolution,
            self.resting[kept],
            self.explained,
        )


@dataclass
class Rows:
    """The growing tables of a scheme, under the names that `Tables` gives them."""

    related: list[tuple[int, ...]] = field(default_factory=list)
    weights: list[tuple[float, ...]] = field(default_factory=list)
    sisters: list[tuple[float, ...]] = field(default_factory=list)
    modes: list[tuple[float, ...]] = field(default_factory=list)
    cycles: list[tuple[int, ...]] = field(default_factory=list)
    curves: list[tuple[float, ...]] = field(default_factory=list)
    knots: list[float] = field(default_factory=list)

    def add_knots(self, knots: Array) -> tuple[int, int]:
        """Return the first one's place, and how many there are."""
        self.knots += knots.tolist()
        return len(self.knots) - len(knots), len(knots)


class Term(Protocol):
    """One part of what a sensor should read."""

    def at(self, sample: Sample) -> Floats:
        """Its value at each reading of the sample that it was learned on, or of a part of that."""

    def store(self, residual: int, rows: Rows) -> None: ...

    def words(self, names: tuple[str, ...]) -> str:
        """For the sensor's treatment."""
