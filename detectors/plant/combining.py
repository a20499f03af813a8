"""One model from the sensors of several: the groups of a large fit, or a model and a part learned anew."""

import dataclasses
import math
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.detectors.arrays import Array, Bools, Ints
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.profile import Profile
from shiftwatch.detectors.plant import tuning
from shiftwatch.detectors.plant.fitting.related_assets import assets_from_relations
from shiftwatch.detectors.plant.promises import policy_of
from shiftwatch.detectors.plant.scheme import PlantScheme
from shiftwatch.detectors.plant.tables import Shape

# For each table that is sorted by its first column: what that column counts, and which others are sensors.
_KEYED = {
    "related": ("residual", slice(1, None)),
    "sisters": ("residual", slice(1, 2)),
    "modes": ("residual", slice(1, 2)),
    "cycles": ("residual", slice(0)),
    "curves": ("residual", slice(1, 2)),
    "angles": ("sensor", slice(0)),
    "pauses": ("sensor", slice(1, 2)),
}
_WITH_KNOTS = ("cycles", "curves")  # their last two columns are the first knot and the number of knots
_AGAINST_PEERS = re.compile(r", checked against (the median of its peers|peers|a curve in a peer)")


class Part(NamedTuple):
    model: Model
    sensors: Sequence[str]  # to take from it. Whatever they depend on must come from some part.
    changed: Collection[str] = ()  # sensors that they are no longer to be compared with


def check_updatable(model: Model, place: str) -> None:
    if not isinstance(model.scheme, PlantScheme):
        raise InputError(
            f"{place} is of the paper's scheme, whose threshold is calibrated on all of its sensors "
            "together, so no part of it can be learned anew. Fit the whole plant again, without --update."
        )


def depending_on(model: Model, sensors: Collection[str], peers: bool) -> list[str]:
    """The other sensors that have one of these as a peer; or else as a switch, an input or a pause."""
    scheme = _scheme(model)
    marked, owner = _marks(model, sensors), _owners(scheme)
    found = np.zeros(len(marked), np.bool_)
    against = _against(scheme)
    for name in ("related", "sisters", "modes", "curves", "pauses"):
        table, (counts, sensor_columns) = getattr(scheme, name), _KEYED[name]
        users = table[marked[table[:, sensor_columns].astype(np.int64)].any(axis=1), 0].astype(np.int64)
        if counts == "residual":
            users = owner[users[(against[users] & (name != "modes")) == peers]]
        found[users] |= counts == "residual" or not peers
    return [model.sensors[sensor] for sensor in np.flatnonzero(found & ~marked).tolist()]


def combine(
    parts: Sequence[Part],
    sensors: Sequence[str],
    like: Model,
    assets: Assets | None,
    interval_rows: float,
    standing_after_us: int | None,
) -> Model:
    """`like` gives whatever is of the whole plant. Each of `sensors` is in exactly one part."""
    index = {name: place for place, name in enumerate(sensors)}
    parts = [part for part in parts if part.sensors]
    taken = [np.array([part.model.index[name] for name in part.sensors], np.int64) for part in parts]
    places = [np.array([index.get(name, -1) for name in part.model.sensors], np.int64) for part in parts]
    order = np.argsort(np.concatenate([place[own] for place, own in zip(places, taken, strict=True)]))

    def by_sensor(arrays: Sequence[Array]) -> Array:
        return np.concatenate([array[own] for array, own in zip(arrays, taken, strict=True)])[order]

    schemes, kept = [_scheme(part.model) for part in parts], [_kept_residuals(part) for part in parts]
    owners = [place[_owners(scheme)] for place, scheme in zip(places, schemes, strict=True)]
    owner = np.concatenate([own[keep] for own, keep in zip(owners, kept, strict=True)])
    residual_order = np.argsort(owner, kind="stable")
    numbers = np.split(np.argsort(residual_order), np.cumsum([keep.sum() for keep in kept])[:-1])
    tables: dict[str, Any] = {
        name: np.concatenate([getattr(s, name)[keep] for s, keep in zip(schemes, kept, strict=True)])[
            residual_order
        ]
        for name in ("centre", "spread", "shapes")
    }
    tables["tails"] = _joined([s.tails[keep] for s, keep in zip(schemes, kept, strict=True)])[residual_order]
    tables["traits"] = by_sensor([scheme.traits for scheme in schemes])
    tables["watches"] = by_sensor([scheme.watches for scheme in schemes])
    tables["watches"][:, 0] = math.log(len(sensors) * interval_rows)
    tables["first_residual"] = np.searchsorted(owner[residual_order], np.arange(len(sensors) + 1)).astype(
        np.int32
    )
    keys = [
        {
            "residual": _spread_out(number, np.flatnonzero(keep), len(keep)),
            "sensor": _spread_out(place[own], own, len(place)),
        }
        for number, keep, place, own in zip(numbers, kept, places, taken, strict=True)
    ]
    tables.update(_keyed_tables(schemes, keys, places))
    scheme = dataclasses.replace(_scheme(like), **tables)
    bands = {
        field.name: by_sensor([getattr(part.model.profile, field.name) for part in parts])
        for field in dataclasses.fields(Profile)
    }
    assets = assets or Assets.from_names(sensors) or assets_from_relations(sensors, scheme)
    rule, policy = policy_of(assets, like.grid, interval_rows, standing_after_us, tuning.TUNING)
    return dataclasses.replace(
        like,
        sensors=tuple(sensors),
        scheme=scheme,
        rule=rule,
        policy=policy,
        profile=Profile(**bands),
        treatments=tuple(by_sensor([_treatments(part) for part in parts])),
        assets=assets,
    )


def _keyed_tables(
    schemes: Sequence[PlantScheme], keys: Sequence[dict[str, Ints]], places: Sequence[Ints]
) -> dict[str, Array]:
    tables, knots, knot_count = {}, [np.empty(0, np.float32)], 0
    for name, (counts, sensor_columns) in _KEYED.items():
        pieces, weights = [], []
        for scheme, key, place in zip(schemes, keys, places, strict=True):
            table = getattr(scheme, name)
            new = key[counts][table[:, 0].astype(np.int64)]
            rows = table[new >= 0]
            rows[:, 0] = new[new >= 0]
            rows[:, sensor_columns] = place[rows[:, sensor_columns].astype(np.int64)]
            assert (rows[:, sensor_columns] >= 0).all(), f"a sensor of {name} is in no part"
            for row in rows if name in _WITH_KNOTS else ():
                knots.append(scheme.knots[int(row[-2]) : int(row[-2] + row[-1])])
                row[-2], knot_count = knot_count, knot_count + int(row[-1])
            pieces.append(rows)
            if name == "related":
                weights.append(scheme.weights[new >= 0])
        joined = np.concatenate(pieces)
        order = np.argsort(joined[:, 0], kind="stable")
        tables[name] = joined[order]
        if weights:
            tables["weights"] = np.concatenate(weights)[order]
    return tables | {"knots": np.concatenate(knots)}


def _kept_residuals(part: Part) -> Bools:
    scheme = _scheme(part.model)
    kept: Bools = _marks(part.model, part.sensors)[_owners(scheme)]
    changed, against = _marks(part.model, part.changed), _against(scheme)
    for name in ("related", "sisters", "curves"):
        table = getattr(scheme, name)
        users = table[changed[table[:, _KEYED[name][1]].astype(np.int64)].any(axis=1), 0].astype(np.int64)
        kept[users[against[users]]] = False
    return kept


def _treatments(part: Part) -> Array:
    treatments = np.array(part.model.treatments, object)
    for name in depending_on(part.model, part.changed, peers=True) if part.changed else ():
        treatments[part.model.index[name]] = _AGAINST_PEERS.sub("", treatments[part.model.index[name]])
    return treatments


def _joined(tails: Sequence[Array]) -> Array:
    """A shorter baseline has reached fewer indicators."""
    rows = max(each.shape[1] for each in tails)
    padded = (
        np.pad(each, ((0, 0), (0, rows - each.shape[1]), (0, 0)), constant_values=np.nan) for each in tails
    )
    return np.concatenate(list(padded))


def _against(scheme: PlantScheme) -> Bools:
    against: Bools = scheme.shapes[:, Shape._fields.index("against")] > 0
    return against


def _scheme(model: Model) -> PlantScheme:
    assert isinstance(model.scheme, PlantScheme)
    return model.scheme


def _owners(scheme: PlantScheme) -> Ints:
    """The sensor of each residual."""
    return np.repeat(np.arange(len(scheme.traits)), np.diff(scheme.first_residual))


def _marks(model: Model, sensors: Collection[str]) -> Bools:
    marks = np.zeros(len(model.sensors), np.bool_)
    marks[[model.index[name] for name in sensors if name in model.index]] = True
    return marks


def _spread_out(values: Ints, places: Ints, length: int) -> Ints:
    """-1 at all other places."""
    spread = np.full(length, -1, np.int64)
    spread[places] = values
    return spread
