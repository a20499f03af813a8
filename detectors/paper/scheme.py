"""The paper's scheme as a part of a model: each sensor on its own, watched for a shift up or down."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from shiftwatch.detectors.arrays import Array, Bools, Floats, Ints
from shiftwatch.detectors.model.reports import KINDS, REPORT, SUDDEN
from shiftwatch.detectors.model.scheme import Evidence
from shiftwatch.detectors.paper.cusum import State, Tuning
from shiftwatch.detectors.paper.departures import Departures, Limits
from shiftwatch.detectors.paper.families import FAMILIES, family_module

_SIZE_MARGIN = 6.0  # beyond the shift, in spreads


@dataclass(frozen=True, eq=False)
class PaperScheme:
    """A sensor's W is the larger of two CUSUMs of (reading − centre) / spread."""

    centre: Floats
    spread: Floats  # NaN for a sensor that is not watched
    family: str
    alpha: float
    shift: float  # in spreads
    cap: float  # the largest W, so that a long fault does not take as long to clear
    gain: float  # multiplies the increments, where they are too small for fixed point
    # The fields of `Limits`.
    found_w: float
    far_readings: float
    return_w: float

    name: ClassVar[str] = "paper"

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise ValueError(f"unknown family {self.family!r}")

    def inputs(self, owned: range) -> Ints:
        return np.arange(owned.start, owned.stop, dtype=np.int64)

    def peers_of(self, sensor: int) -> list[int]:
        return []

    def sisters_of(self, sensor: int) -> list[int]:
        return []

    def cusums(self, owned: range) -> "FollowingCusums":
        return FollowingCusums(self, owned)


class PaperCusums:
    """The running CUSUMs of a range of sensors."""

    def __init__(self, scheme: PaperScheme, owned: range) -> None:
        centre, spread = (
            np.array(a[owned.start : owned.stop], float) for a in (scheme.centre, scheme.spread)
        )
        # With α > 0 a far reading is no evidence of the change, so it must not set the change's size.
        size_limit = scheme.shift + _SIZE_MARGIN if scheme.alpha else np.inf
        numbers = (scheme.alpha, scheme.shift, scheme.gain, scheme.cap, size_limit)
        self.tuning = Tuning(centre, spread, 1 / spread, *map(float, numbers))
        count = len(owned)
        up, down, total, readings = np.zeros((4, count))
        self.evidence = State(up, down, np.full(count, np.nan), np.zeros(count, np.int64), total, readings)
        self._advance = family_module(scheme.family).advance

    @property
    def state(self) -> dict[str, Array]:
        return self.evidence._asdict()

    def advance(self, ticks: Ints, values: Floats, out: Evidence) -> None:
        self._advance(ticks, values, self.tuning, self.evidence, out)

    def reset(self, owned: Bools) -> None:
        self.evidence.up[owned] = self.evidence.down[owned] = 0.0


class FollowingCusums:
    """The same CUSUMs, which move with a sensor that has departed."""

    def __init__(self, scheme: PaperScheme, owned: range) -> None:
        self._cusums, count = PaperCusums(scheme, owned), len(owned)
        self._limits = Limits._make(float(getattr(scheme, name)) for name in Limits._fields)
        level, before, averaged, returning, far, unreported = np.zeros((6, count))
        far_onset, since = np.zeros((2, count), np.int64)
        normal, previous = self._cusums.tuning.centre.copy(), np.full(count, np.nan)
        self._kept = Departures(
            normal, level, before, averaged, returning, far, far_onset, since, unreported, previous
        )
        self._advance = family_module(scheme.family).advance_following
        self._reports = np.empty(0, REPORT)

    @property
    def state(self) -> dict[str, Array]:
        kept = {name: array for name, array in self._kept._asdict().items() if name != "normal"}
        return self._cusums.state | kept | {"centre": self._cusums.tuning.centre}

    def advance(self, ticks: Ints, values: Floats, out: Evidence) -> None:
        reports, cusums = np.empty(out.w.size, REPORT), self._cusums
        count = self._advance(
            ticks, values, cusums.tuning, cusums.evidence, self._limits, self._kept, out, reports
        )
        self._reports = reports[:count].copy()

    def take_reports(self) -> Array:
        return self._reports

    def departed(self) -> Bools:
        departed = np.zeros((len(KINDS), len(self._kept.level)), np.bool_)
        departed[SUDDEN] = self._kept.averaged > 0
        return departed

    def unjudged(self) -> Bools:
        return np.zeros(len(self._kept.level), np.bool_)

    def reset(self, owned: Bools) -> None:
        kept = self._kept
        self._cusums.reset(owned)
        self._cusums.tuning.centre[owned] = kept.normal[owned]
        for array in (kept.level, kept.before, kept.averaged, kept.returning, kept.far):
            array[owned] = 0.0
