"""One level of the tree of assets, each with the state of all that is in it. The worst come first."""

from collections.abc import Iterable, Sequence
from itertools import islice

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.pipeline.console.scope import Scope
from shiftwatch.pipeline.console.sensor_list import SensorList
from shiftwatch.pipeline.history.incidents import IncidentRecord

TILES = 48
_LABELS = 50


class Tile(msgspec.Struct, frozen=True):
    name: str
    sensors: int
    urgent: int  # open incidents that touch it
    standing: int  # those that stand or drift
    silent: int  # sensors
    paused: int


class AssetMap(msgspec.Struct, frozen=True):
    total: int = 0
    offset: int = 0
    items: tuple[Tile, ...] = ()
    path: tuple[str, ...] = ()  # from the top down to the scope's asset
    labels: tuple[str, ...] = ()  # some that the plant's assets have, as NAME=VALUE


def asset_map(
    scope: Scope, incidents: Sequence[IncidentRecord], sensor_list: SensorList, offset: int
) -> AssetMap:
    model, assets = scope.model, scope.model.assets
    if scope.asset not in assets.index:
        return AssetMap()
    top, inside = assets.index[scope.asset], scope.inside
    # Under a label, the largest assets that have it may lie at any depth.
    shown = np.flatnonzero(assets.parent == top if inside[top] else inside & ~inside[assets.parent])
    shown = shown[inside[shown]]
    tile_of = _tiles_of_sensors(assets, shown)

    def count(groups: Iterable[Iterable[str]]) -> Ints:
        """For each tile, how many of the groups have a sensor in it."""
        found = (({tile_of[model.index[name]] for name in group if name in model.index}) for group in groups)
        return np.bincount([tile for tiles in found for tile in tiles], minlength=len(shown) + 1)[:-1]

    def off(settled: bool) -> Ints:
        chosen = (each for each in incidents if each.is_settled == settled)
        return count((s.name for s in each.sensors if not s.recovered) for each in chosen)

    def marked(*states: str) -> Ints:
        names = [name for name, has in sensor_list.states.items() if any(state in has for state in states)]
        return np.bincount(tile_of[[model.index[name] for name in names]], minlength=len(shown) + 1)[:-1]

    sizes = assets.sizes[shown]
    paused = sizes if sensor_list.all_paused else marked("shelved", "maintenance")
    columns = np.array([off(False), off(True), marked("silent"), paused])
    order = np.lexsort(columns[::-1] == 0)[offset : offset + TILES].tolist()
    tiles = (Tile(assets.names[shown[at]], int(sizes[at]), *columns[:, at].tolist()) for at in order)
    path = tuple(assets.names[each] for each in assets.lineage(top)[-2::-1])
    labels = {f"{k}={v}" for own in islice(assets.labels.values(), 1_000) for k, v in own.items()}
    return AssetMap(len(shown), offset, tuple(tiles), path, tuple(sorted(labels)[:_LABELS]))


def _tiles_of_sensors(assets: Assets, shown: Ints) -> Ints:
    """Each sensor's place in `shown`, or the place after the last."""
    tile = np.full(len(assets.names), len(shown))
    tile[shown] = np.arange(len(shown))
    for depth in range(1, int(assets.depths.max()) + 1):
        level = np.flatnonzero((assets.depths == depth) & (tile == len(shown)))
        tile[level] = tile[assets.parent[level]]
    of_sensor: Ints = tile[assets.of_sensor]
    return of_sensor
