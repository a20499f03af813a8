"""The part of the plant that an operator keeps to: an asset, the assets with a label, or both."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.assets import PLANT
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.plant_file.homes import is_within
from shiftwatch.pipeline.history.incidents import IncidentRecord
from shiftwatch.wording import quoted


@dataclass(frozen=True)
class Scope:
    model: Model
    asset: str = ""
    label: str = ""  # NAME=VALUE

    def __post_init__(self) -> None:
        if self.label and "=" not in self.label:
            raise InputError(f"label: {quoted(self.label)} has no value. Write it as team=utilities.")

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

    def has(self, incident: IncidentRecord) -> bool:
        """An incident of a larger asset counts if any of its sensors is here."""
        name, _, value = self.label.partition("=")
        if is_within(incident.asset, self.asset) and (not name or incident.labels.get(name) == value):
            return True
        return any(self.has_sensor(sensor.name) for sensor in incident.sensors)


@lru_cache(maxsize=8)
def _inside(scope: Scope) -> NDArray[np.bool_]:
    assets = scope.model.assets
    name, _, value = scope.label.partition("=")
    within = np.arange(len(assets.names)) == assets.index.get(scope.asset, -1)
    stated = np.full(len(assets.names), -1, np.int8)  # whether it has that label; -1 if its parent decides
    stated[PLANT] = not name
    for owner, labels in assets.labels.items():
        if name in labels and owner in assets.index:
            stated[assets.index[owner]] = labels[name] == value
    for depth in range(1, int(assets.depths.max()) + 1):
        level = np.flatnonzero(assets.depths == depth)
        within[level] |= within[assets.parent[level]]
        stated[level] = np.where(stated[level] < 0, stated[assets.parent[level]], stated[level])
    inside: NDArray[np.bool_] = within & (stated > 0)
    return inside
