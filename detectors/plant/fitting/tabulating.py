"""Puts what was learned of each sensor into the tables of a scheme."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from shiftwatch.detectors.arrays import Array, Floats
from shiftwatch.detectors.plant.expected.term import Rows
from shiftwatch.detectors.plant.fitting.sensor_fit import Sensor
from shiftwatch.detectors.plant.indicators import QUICK_SCATTER
from shiftwatch.detectors.plant.tables import PEERS, Shape, Traits


class Tabulator:
    """Takes sensors in order, and keeps nothing of them that grows with the baseline."""

    def __init__(self) -> None:
        self._rows = Rows()
        self._traits: list[Traits] = []
        self._first_residual = [0]
        self._scales: list[tuple[float, float]] = []
        self._shapes: list[Shape] = []
        self._tails: list[Array] = []
        self._angles: list[tuple[float, float, float]] = []

    def add(self, sensor: Sensor) -> None:
        if sensor.kind.turn:
            self._angles.append((len(self._traits), sensor.kind.turn, sensor.kind.direction))
        for residual in sensor.residuals:
            for term in residual.terms:
                term.store(len(self._shapes), self._rows)
            self._scales.append((residual.centre, residual.spread))
            self._shapes.append(residual.shape)
            self._tails.append(residual.tails)
        self._traits.append(sensor.traits)
        self._first_residual.append(len(self._shapes))

    def tables(self) -> dict[str, Any]:
        """Fields of `Tables`."""
        rows, scales, tails = self._rows, _table(self._scales, 2), np.array(self._tails)
        last_learned = np.flatnonzero(np.isfinite(tails[:, :, 0]).any(axis=0)).max(initial=QUICK_SCATTER)
        return {
            "traits": np.array(self._traits, np.float32),
            "first_residual": np.array(self._first_residual, np.int32),
            "centre": scales[:, 0].copy(),
            "spread": scales[:, 1].copy(),
            "shapes": np.array(self._shapes, np.float32),
            "tails": tails[:, : max(last_learned, QUICK_SCATTER) + 1].copy(),
            "related": _table(rows.related, 1 + PEERS).astype(np.int32),
            "weights": _table(rows.weights, PEERS).astype(np.float32),
            "sisters": _table(rows.sisters, 4),
            "modes": _table(rows.modes, 8),
            "cycles": _table(rows.cycles, 5).astype(np.int64),
            "curves": _table(rows.curves, 7),
            "knots": np.array(rows.knots, np.float32),
            "angles": _table(self._angles, 3),
        }


def _table(rows: Iterable[tuple[float, ...]], width: int) -> Floats:
    table: Array = np.array(list(rows), np.float64).reshape(-1, width)
    return table
