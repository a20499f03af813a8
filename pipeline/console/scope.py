"""The part of the plant that an operator keeps to: an asset, the assets with a label, or both."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from shiftwatch.detectors.model.assets import PLANT, Assets
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.plant_file.homes import is_within
from shiftwatch.pipeline.history.incidents import IncidentRecord


@dataclass(frozen=True)
class Scope:
    model: Model
    asset: str = ""
    label: str = ""  # NAME=VALUE, or a value under any name

    @property
    def is_whole(self) -> bool:
        return not self.asset and not self.label

    @property
    def inside(self) -> NDArray[np.bool_]:
        """For each of the model's assets."""
        return _inside(self)

    @property
    def sensors(self) -> int:
        if self.is_whole:
            return len(self.model.sensors)
        return int(self.inside[self.model.assets.of_sensor].sum())

    def has_sensor(self, name: str) -> bool:
        assets, sensor = self.model.assets, self.model.index.get(name)
        if self.is_whole or sensor is None:
            return self.is_whole
        return bool(self.inside[assets.of_sensor[sensor]])

    def names_in(self, labels: Mapping[str, str]) -> list[str]:
        """Of the labels that it asks for."""
        return [name for name, value in labels.items() if self.label in (value, f"{name}={value}")]

    def has(self, incident: IncidentRecord) -> bool:
        """An incident of a larger asset counts if any of its sensors is here."""
        if is_within(incident.asset, self.asset) and (not self.label or self.names_in(incident.labels)):
            return True
        return any(self.has_sensor(sensor.name) for sensor in incident.sensors)


@lru_cache(maxsize=8)
def _inside(scope: Scope) -> NDArray[np.bool_]:
    assets = scope.model.assets
    inside = _inherited(assets, {scope.asset: True})
    if scope.label:
        labelled = np.zeros(len(assets.names), np.bool_)
        for name in {name for labels in assets.labels.values() for name in scope.names_in(labels)}:
            stated = {
                owner: name in scope.names_in(own) for owner, own in assets.labels.items() if name in own
            }
            labelled |= _inherited(assets, stated)
        inside &= labelled
    return inside


def _inherited(assets: Assets, stated: Mapping[str, bool]) -> NDArray[np.bool_]:
    """For each asset, what is stated of it, or else of its nearest parent."""
    known = np.full(len(assets.names), -1, np.int8)
    known[PLANT] = 0
    for owner in stated.keys() & assets.index.keys():
        known[assets.index[owner]] = stated[owner]
    for depth in range(1, int(assets.depths.max()) + 1):
        level = np.flatnonzero((assets.depths == depth) & (known < 0))
        known[level] = known[assets.parent[level]]
    return known > 0
