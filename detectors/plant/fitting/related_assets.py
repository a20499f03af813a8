"""Assets for a plant whose names have no structure: groups of sensors that move together."""

import re
from collections.abc import Sequence

import numpy as np

from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.plant.tables import Shape, Tables

_LEAST_SENSORS = 3


def assets_from_relations(sensors: Sequence[str], tables: Tables) -> Assets:
    """Peers and switches link sensors. Inputs do not, since the weather acts on everything."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    owner = np.repeat(np.arange(len(sensors)), np.diff(tables.first_residual))
    links = [tables.related[:, [0, place]] for place in range(1, tables.related.shape[1])]
    bends = tables.curves[Shape._make(tables.shapes.T).against[tables.curves[:, 0].astype(np.int64)] > 0]  # type: ignore[index]
    residuals, others = np.concatenate(
        [*links, *(table[:, :2].astype(np.int32) for table in (tables.modes, tables.sisters, bends))]
    ).T
    graph = coo_array((np.ones(len(others)), (owner[residuals], others)), shape=(len(sensors),) * 2)
    groups = connected_components(graph, directed=False)[1]
    _, firsts, sizes = np.unique(groups, return_index=True, return_counts=True)
    names = [
        re.sub(r"[./\\]", "_", sensors[first]) + " and peers" if _LEAST_SENSORS <= size < len(sensors) else ""
        for first, size in zip(firsts.tolist(), sizes.tolist(), strict=True)
    ]
    return Assets.of([names[group] for group in groups.tolist()], "relations")
