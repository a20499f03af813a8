"""What a scheme is: the part of a model that turns readings into a W for each sensor.

A sensor's evidence must depend on its own inputs alone, to the last bit: not on which other sensors
share its set of CUSUMs, nor on how the ticks are cut into blocks. One contract test checks every scheme.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from shiftwatch.detectors.arrays import Array, Bools, Floats, Ints

UP, DOWN, NOISIER, STUCK, QUIETER, RHYTHM = 0, 1, 2, 3, 8, 9
CHANGES = {UP: "up", DOWN: "down", NOISIER: "noisier", STUCK: "stuck", QUIETER: "quieter", RHYTHM: "rhythm"}
AGAINST_PEERS = 4  # is added to a change that shows only against the sensor's peers
GRADUAL = 16  # is added, in `Evidence` alone, to one that has come as slowly as drift


def change_of(change: int) -> int:
    return change & ~(AGAINST_PEERS | GRADUAL)


class Evidence(NamedTuple):
    """What a set of CUSUMs says after each tick. Every array is [tick, owned sensor]."""

    w: Floats  # finite, from 0 to MAX_W
    change: NDArray[np.int8]  # a key of CHANGES; like the two below, read only where w > 0
    onset: Ints  # the tick at which the change is thought to have begun
    size: NDArray[np.float32]  # in the sensor's own units; finite

    @classmethod
    def empty(cls, ticks: int, sensors: int) -> Self:
        shape = (ticks, sensors)
        return cls(
            np.zeros(shape), np.zeros(shape, np.int8), np.zeros(shape, np.int64), np.zeros(shape, np.float32)
        )


class SensorCusums(Protocol):
    """The running CUSUMs of a range of sensors. They go on following a sensor that has departed."""

    @property
    def state(self) -> dict[str, Array]:
        """The live arrays that hold all that changes. Copying into them restores a checkpoint.

        Stored arrays with other names, types or shapes are dropped. So rename one whose meaning changes.
        """

    def advance(self, ticks: Ints, values: Floats, out: Evidence) -> None:
        """Take `values[tick, input]` and fill `out`. A value that is not finite is no evidence."""

    def reset(self, owned: Bools) -> None:
        """Forget the evidence against the marked sensors."""

    def take_reports(self) -> Array:
        """The REPORT rows of the latest `advance`, by tick, with sensors counted from the first owned one."""

    def departed(self) -> Bools:
        """[kind, owned sensor]"""

    def unjudged(self) -> Bools:
        """The owned sensors that report, yet have long not been judged, as when their mode is unknown."""


@runtime_checkable
class ShowsBands(Protocol):
    """CUSUMs whose expected values change from tick to tick."""

    def advance_showing(self, ticks: Ints, values: Floats, out: Evidence, bands: Floats) -> None:
        """As `advance`, and fill in `bands[tick, (value, expected, low, high), owned sensor]`."""


@runtime_checkable
class KeepsHomes(Protocol):
    """CUSUMs whose departures outlast shelves and models. They apply operators' answers themselves."""

    def set_offsets(self, offsets: Floats | None) -> None:
        """What to take from each input's readings from now on. NaN marks an input that is not watched."""

    def shelve(self, owned: Bools) -> None: ...

    def tolerate(self, changes: Sequence[tuple[int, int, float]]) -> Bools:
        """Each owned sensor may show that change and size. Mark [kind, sensor] what is now normal."""

    def forget_tolerated(self, owned: Bools) -> None: ...

    def migrate(self, old: dict[str, Array]) -> None:
        """Take the departures from a state in the layout of an earlier release."""

    def carried(self) -> dict[str, Array]:
        """The state, for `take_over` under any model."""

    def take_over(self, carried: dict[str, Array], places: Ints) -> None:
        """`places` has each input's place among those that the state was of, or -1."""


class Scheme(Protocol):
    """A frozen dataclass, whose fields are numeric arrays, numbers and strings. They are stored by name."""

    name: ClassVar[str]

    def inputs(self, owned: range) -> Ints:
        """The sensors whose readings `owned` needs: `owned` first, in order, then any others, rising."""

    def peers_of(self, sensor: int) -> list[int]:
        """The sensors that this one is watched against."""

    def sisters_of(self, sensor: int) -> list[int]:
        """Those of its peers of which it takes the median."""

    def cusums(self, owned: range) -> SensorCusums:
        """A set of CUSUMs with no evidence yet."""


@dataclass(frozen=True)
class Baseline:
    """A stretch of normal running to learn from. NaN is no reading; ticks rise, and may have gaps."""

    sensors: tuple[str, ...]
    ticks: Ints
    values: Floats  # [tick, sensor]
    kept: float = 1.0  # the share of the recorded ticks that it has, where it is a sample of them
