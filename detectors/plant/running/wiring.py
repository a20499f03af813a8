"""The tables of a scheme as one partition runs them.

Sensors are numbered by their place among the partition's inputs. Each residual has a **slot** in the tiles:
a sensor's first is at its own place, so that whole tiles can be worked on at once, and so is its second, in
further tiles. Any others, which only sensors with modes have, follow in the order of their sensors.
"""

import numpy as np

from shiftwatch.detectors.arrays import Array, Ints
from shiftwatch.detectors.plant.indicators import LEVEL_ROWS, QUICK_LEVEL, ROUGHNESS, SCALE, STATISTIC, TABLE
from shiftwatch.detectors.plant.limits import DOWN, UP, found_w_of, limits_of
from shiftwatch.detectors.plant.running import layout
from shiftwatch.detectors.plant.running.layout import LANES, Wiring, tiled, tiles_of
from shiftwatch.detectors.plant.tables import NO_LIMIT, SISTERS, Shape, Tables, Tail, rows_of
from shiftwatch.detectors.plant.tuning import Tuning


def wire(tables: Tables, owned: range, inputs: Ints, tuning: Tuning) -> Wiring:
    residuals = tables.residuals_of(owned)
    mine = slice(residuals.start, residuals.stop)
    first_residual = (tables.first_residual[owned.start : owned.stop + 1] - residuals.start).astype(np.int32)
    sensors = np.repeat(np.arange(len(owned), dtype=np.int32), np.diff(first_residual))
    slots, second_tile, first_other = _slots(
        sensors, np.arange(len(sensors)) - first_residual[sensors], len(owned)
    )
    count = -(-max(first_other, int(slots.max(initial=-1)) + 1) // LANES) * LANES

    def by_slot(values: Array, spare: object) -> Array:
        spread = np.full((count, *values.shape[1:]), spare, values.dtype)
        spread[slots] = values
        return spread

    def places(sensors: Array) -> Ints:
        others = len(owned) + np.searchsorted(inputs[len(owned) :], sensors)
        return np.where((sensors >= owned.start) & (sensors < owned.stop), sensors - owned.start, others)

    def local(table: Array, sensor_columns: slice = slice(0)) -> Array:
        rows = np.array(table[rows_of(table, residuals)])
        rows[:, 0] = slots[rows[:, 0].astype(np.int64) - residuals.start]
        rows[:, sensor_columns] = places(rows[:, sensor_columns])
        return rows

    peers, pauses = (
        local(tables.related, slice(1, None)),
        np.array(tables.pauses[rows_of(tables.pauses, owned)]),
    )
    angles = tables.angles[np.isin(tables.angles[:, 0], inputs)]
    angles[:, 0], pauses[:, :2] = places(angles[:, 0]), places(pauses[:, :2])
    tails, table = np.array(tables.tails[mine]), TABLE[: tables.tails.shape[1]]
    watches = tables.watches[owned.start : owned.stop][sensors]
    derived = limits_of(tails, tables.shapes[mine], watches, tables.spread[mine], tuning)
    limits, place = tiled(layout.LIMITS, count, len(table)), (slots // LANES, slice(None), slots % LANES)
    limits["up"] = limits["down"] = NO_LIMIT
    limits["up_per_width"] = limits["down_per_width"] = limits["most"] = 1
    for field, name in enumerate(layout.LIMITS.names or ()):
        limits[name][place] = derived[:, :, field]
    shapes = tiles_of(layout.SHAPE, by_slot(tables.shapes[mine], Shape()))
    shape, lowest = Shape._make(tables.shapes[mine].T), derived[:, :, UP : DOWN + 1].min(axis=2)
    hours, found_w = shape.spacing_ticks * (tables.tick_us / 3.6e9), found_w_of(watches[:, 0], tuning)
    memory = np.nan_to_num(tails[:, QUICK_LEVEL, Tail._fields.index("memory")], nan=1)
    handicap = np.maximum(tuning.handicap / memory, shape.against * tuning.echo_handicap * found_w)
    more = {
        "spread": np.minimum(tables.spread[mine], 1e38),
        "found_w": found_w,
        "wander": np.minimum(derived[:, QUICK_LEVEL, UP] + derived[:, QUICK_LEVEL, DOWN], NO_LIMIT),
        "memory": memory,
        "settles": np.clip(hours / tuning.settled_hours, tuning.settled_rate, tuning.recent_rate),
        "keenest": lowest[:, [row for row in LEVEL_ROWS if row < len(table)]].min(axis=1),
        "keenest_scatter": derived[:, table[:, STATISTIC] == ROUGHNESS, UP].min(axis=1),
        "handicap": handicap,
        "regained": found_w / (found_w - handicap),
    }
    for name, values in more.items():
        shapes[name] = by_slot(values, 10).reshape(-1, LANES)
    return Wiring(
        tiles_of(layout.TRAITS, tables.traits[inputs]),
        shapes,
        limits,
        tails,
        table,
        np.searchsorted(table[:, SCALE], np.arange(table[-1, SCALE] + 2)),
        first_residual,
        slots,
        by_slot(np.arange(len(slots), dtype=np.int32), 0),
        by_slot(sensors, len(owned)),
        by_slot(tables.centre[mine], np.nan),
        by_slot(1 / tables.spread[mine], 1),
        second_tile,
        first_other,
        np.column_stack([peers[:, 0], layout.shared_places(peers[:, 1:].astype(np.int64))]).astype(np.uint32),
        peers,
        np.array(tables.weights[rows_of(tables.related, residuals)]),
        *_side_by_side(local(tables.sisters, slice(1, 2))),
        local(tables.modes, slice(1, 2)),
        local(tables.cycles),
        local(tables.curves, slice(1, 2)),
        tables.knots,
        angles,
        pauses,
        np.array(tables.clock_changes),
        int(tables.tick_us),
    )


def _side_by_side(sisters: Array) -> tuple[Array, Array, Array, Array]:
    """Their slots; and [SISTERS, slot] their places, weights and offsets. A spare one says NaN."""
    slots, first, column = np.unique(sisters[:, 0], return_index=True, return_inverse=True)
    table = np.tile(np.array([0.0, 0.0, np.nan])[:, None, None], (1, SISTERS, len(slots)))
    table[:, np.arange(len(sisters)) - first[column], column] = sisters[:, 1:].T
    places = layout.shared_places(table[0].astype(np.int64))
    return slots.astype(np.uint32), places.astype(np.uint32), table[1], table[2]


def _slots(sensors: Array, ranks: Array, count: int) -> tuple[Array, Array, int]:
    """`ranks` says which of its sensor's residuals each is."""
    tiles = -(-count // LANES)
    has_second = np.bincount(sensors[ranks == 1] // LANES, minlength=tiles) > 0
    second_tile = np.where(has_second, tiles + np.cumsum(has_second) - 1, -1)
    first_other = (tiles + int(has_second.sum())) * LANES
    seconds, others = (
        second_tile[sensors // LANES] * LANES + sensors % LANES,
        first_other + np.cumsum(ranks > 1) - 1,
    )
    slots = np.where(ranks == 0, sensors, np.where(ranks == 1, seconds, others))
    return slots.astype(np.int32), second_tile.astype(np.int32), first_other
