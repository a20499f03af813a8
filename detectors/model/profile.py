"""Each sensor's normal band, and how long it may be silent."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shiftwatch.detectors.arrays import Array, Bools, Floats, Ints
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.wording import listed

_SILENT_AFTER_GAPS = 5
_SILENT_AFTER_TICKS = 60
_SHARES = np.array([0.05, 0.5, 0.95])
_HABIT = 3  # gaps of about one length


@dataclass(frozen=True, eq=False)
class Profile:
    """Each sensor's normal running, as people are shown it."""

    low: Floats  # the normal band, in the sensor's own units
    high: Floats
    silent_after_ticks: Ints  # counted in ticks at which any sensor reported
    smallest_shift: Array | None = None  # that the plant scheme finds, in the sensor's own unit ...
    found_in_ticks: Array | None = None  # ... and about how soon

    @cached_property
    def too_coarse(self) -> Bools:
        """Marks the sensors whose smallest shift is more than their whole normal band."""
        band = np.where(self.high > self.low, self.high - self.low, np.inf)
        return band < (0 if self.smallest_shift is None else self.smallest_shift)

    def coarse_names(self, sensors: Sequence[str]) -> tuple[str, ...]:
        """The first few of those."""
        return tuple(sensors[place] for place in np.flatnonzero(self.too_coarse)[:5].tolist())

    @classmethod
    def of(cls, baseline: Baseline) -> "Profile":
        count = len(baseline.sensors)
        low, high, longest_gap = np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
        for sensor in range(count):
            column = np.ascontiguousarray(baseline.values[:, sensor])
            rows = np.isfinite(column).nonzero()[0]
            edges = np.concatenate([[-1], rows, [len(column)]])
            longest_gap[sensor] = _longest_usual(edges[1:] - edges[:-1])
            if len(rows):
                # Quantiles that spikes do not reach, stretched as far as 3σ would be for a normal law.
                ordered, places = np.sort(column[rows]), np.arange(len(rows), dtype=np.float64)
                lower, middle, upper = np.interp(_SHARES * places[-1], places, ordered).tolist()
                # A skewed sensor, or one at a limit, never goes so far on one side.
                low[sensor] = max(middle - 1.82 * (middle - lower), ordered[0])
                high[sensor] = min(middle + 1.82 * (upper - middle), ordered[-1])
        return cls(low, high, np.maximum(_SILENT_AFTER_GAPS * longest_gap, _SILENT_AFTER_TICKS))


def coarse_in_words(names: Sequence[str], count: int) -> str:
    """`names` are the first few of so many."""
    more = f" and {count - len(names):,} more" * (count > len(names))
    return (
        f"Only a step of more than their whole normal range would be found in {listed(names)}{more}. "
        "Learn from a longer baseline, leave its faults out, or name in the plant file what they follow."
    )


def _longest_usual(gaps: Ints) -> int:
    """The longest gap that is a habit. One with no others of even half its length was an outage."""
    long = -np.sort(-gaps[gaps > _SILENT_AFTER_TICKS // _SILENT_AFTER_GAPS // 2])
    if not len(long):
        return 0
    habits = np.flatnonzero(2 * long[_HABIT - 1 :] >= long[: max(0, len(long) - _HABIT + 1)])
    if len(habits):
        return int(long[habits[0]])
    # Where every gap is long, the sensor reports too seldom to tell a habit by.
    return int(gaps.max()) if 2 * len(long) >= len(gaps) else 0
