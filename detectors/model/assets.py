"""Assets: the machines, lines and areas that incidents belong to. They form a tree by name."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Literal, Self, TypeAlias

import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.limits import MAX_ASSET_DEPTH, MAX_ASSETS
from shiftwatch.detectors.model.tags import asset_tags, home_of, series_of
from shiftwatch.wording import quoted

PLANT = 0  # the root, whose name is ""
Severity: TypeAlias = Literal["critical", "warning"]
Origin: TypeAlias = Literal["plant file", "names", "relations"]
_SEPARATOR = re.compile(r"[./\\]")


@dataclass(frozen=True, eq=False)
class Assets:
    """An asset is a number. A parent comes before its children."""

    names: tuple[str, ...]
    parent: Ints  # -1 for the plant
    of_sensor: Ints
    origin: Origin
    labels: dict[str, dict[str, str]] = field(default_factory=dict)  # by name, and without the parents'
    severities: dict[str, Severity] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        homes: Sequence[str],
        origin: Origin,
        labels: Mapping[str, dict[str, str]] | None = None,
        severities: Mapping[str, Severity] | None = None,
    ) -> Self:
        """`homes` has the name of each sensor's asset. Parents are added."""
        known = {""}
        for home in set(homes):
            if len(_SEPARATOR.findall(home)) >= MAX_ASSET_DEPTH:
                raise InputError(
                    f"The asset {quoted(home)} lies over {MAX_ASSET_DEPTH} levels deep. Shorten its name."
                )
            while home not in known:
                known.add(home)
                home = parent_name(home)
        if len(known) > MAX_ASSETS:
            raise InputError(
                f"There are over {MAX_ASSETS:,} assets. Name fewer, larger ones in a plant file."
            )
        names = tuple(sorted(known))
        index = {name: asset for asset, name in enumerate(names)}
        parent = np.array([index[parent_name(name)] if name else -1 for name in names], np.int64)
        of_sensor = np.array([index[home] for home in homes], np.int64)
        return cls(names, parent, of_sensor, origin, dict(labels or {}), dict(severities or {}))

    @classmethod
    def from_names(cls, sensors: Sequence[str], tags: Sequence[str] | None = None) -> Self | None:
        """None if no two sensors share the part of their names before a separator, and no tag names an asset.

        `tags` are those of a series that make its asset. By default they are found.
        """
        series = list(map(series_of, sensors))
        chosen, homes, sure = asset_tags(series) if tags is None else tags, [], set[str]()
        for each in series:
            home, levels = home_of(each, chosen) if each.tags else ("", 0)
            if levels:
                sure.add(_shallow(".".join(home.split(".")[:levels])))
            homes.append(_shallow(home or parent_name(each.measured)))
        homes = _shared(homes, sure)
        if chosen and not all(homes):  # tags that only tell sensors apart leave it to the measurement
            plain = _shared([_shallow(parent_name(each.measured)) for each in series], ())
            homes = [home or other for home, other in zip(homes, plain, strict=True)]
        return cls.of(homes, "names") if any(homes) else None

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: asset for asset, name in enumerate(self.names)}

    @cached_property
    def sizes(self) -> Ints:
        """How many sensors each asset has, those of its children included."""
        return self.totals(np.bincount(self.of_sensor, minlength=len(self.names)))

    @cached_property
    def depths(self) -> Ints:
        depths, above = np.zeros(len(self.names), np.int64), self.parent
        while (above >= 0).any():
            depths += above >= 0
            above = np.where(above >= 0, self.parent[above], -1)
        return depths

    @cached_property
    def routes(self) -> Ints:
        """For each asset, the first one with its labels and severity. Their pages go to the same people."""
        routes, firsts = np.zeros(len(self.names), np.int64), dict[object, int]()
        stated = {self.index[name] for name in (*self.labels, *self.severities) if name in self.index}
        for asset in sorted({PLANT, *stated}):
            key = frozenset(self.labels_of(asset).items()), self.severity_of(asset) or "critical"
            routes[asset] = firsts.setdefault(key, asset)
        inherits = ~np.isin(np.arange(len(routes)), list(stated))
        for depth in range(1, int(self.depths.max()) + 1):
            level = np.flatnonzero((self.depths == depth) & inherits)
            routes[level] = routes[self.parent[level]]
        return routes

    def totals(self, own: Ints) -> Ints:
        """For each asset, the sum of `own` over it and all below it."""
        totals = own.copy()
        for depth in range(int(self.depths.max()), 0, -1):
            level = np.flatnonzero(self.depths == depth)
            np.add.at(totals, self.parent[level], totals[level])
        return totals

    def lineage(self, asset: int) -> list[int]:
        """The asset and its parents, up to the plant."""
        line = [asset]
        while line[-1] != PLANT:
            line.append(int(self.parent[line[-1]]))
        return line

    def sensors_in(self, asset: int) -> Ints:
        inside = np.arange(len(self.names)) == asset
        for depth in range(int(self.depths[asset]) + 1, int(self.depths.max()) + 1):
            inside |= (self.depths == depth) & inside[self.parent]
        return np.flatnonzero(inside[self.of_sensor])

    def labels_of(self, asset: int) -> dict[str, str]:
        """Its parents' labels and its own, which win."""
        owners = (self.labels.get(self.names[each], {}) for each in reversed(self.lineage(asset)))
        return {key: value for labels in owners for key, value in labels.items()}

    def severity_of(self, asset: int) -> Severity | None:
        stated = (self.severities.get(self.names[each]) for each in self.lineage(asset))
        return next((severity for severity in stated if severity), None)


def parent_name(name: str) -> str:
    return name[: max(name.rfind("."), name.rfind("/"), name.rfind("\\"), 0)]


def _shared(homes: Sequence[str], sure: Collection[str]) -> list[str]:
    """Each moved up until it has two sensors, or is `sure`. `TIC101.PV` alone is a tag with a suffix."""
    sizes: Counter[str] = Counter()
    for home, count in Counter(homes).items():
        while home:
            sizes[home] += count
            home = parent_name(home)

    def shared(home: str) -> str:
        while home and sizes[home] < 2 and home not in sure:
            home = parent_name(home)
        return home

    return [shared(home) for home in homes]


@lru_cache(maxsize=1_024)  # neighbours mostly share their asset
def _shallow(name: str) -> str:
    cuts = [separator.start() for separator in _SEPARATOR.finditer(name)]
    return name[: cuts[MAX_ASSET_DEPTH - 1]] if len(cuts) >= MAX_ASSET_DEPTH else name
