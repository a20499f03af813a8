"""How the running scheme lies in memory: in tiles of LANES sensors or residuals, an array to a field.

The fields of a tile are at fixed distances from each other. The compiler can therefore see that they
never overlap, which it must before it turns a loop over so many arrays into vector instructions.
"""

import math
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from shiftwatch.detectors.arrays import Array, Floats, Ints
from shiftwatch.detectors.plant.tables import Shape, Traits

LANES = 32
Tile: TypeAlias = Any  # one record of a tiled array; numba gives it an attribute for each field
Record: TypeAlias = Any  # one record of a plain structured array


def _tile(kind: str, *names: str, **others: str) -> np.dtype[np.void]:
    fields = others | dict.fromkeys(names, kind)
    return np.dtype([(name, each, (LANES,)) for name, each in fields.items()], align=True)


TRAITS = _tile("f4", *Traits._fields)
INTAKE = _tile("f4", "step", "repeats", last="f8", last_tick="f8")
# Rewritten at each tick. `value` is the sensor's evidence, and `shared` what others may use.
# `gap` is the ticks for which it was not seen, at a RESTART.
READING = _tile("f4", "slack", "gap", value="f8", shared="f8", flags="i4")
DOUBTFUL, RESTART, UNSURE, STUCK_NOW, RESTING = 1, 2, 4, 8, 16  # the flags of a reading

# Of residuals.
SHAPE = _tile(
    "f4",
    *Shape._fields,
    *("spread", "found_w", "wander", "memory", "settles"),
    *("keenest", "keenest_scatter"),  # the lowest limit of its levels, and of its roughness
    *("handicap", "regained"),  # see `evidence`
)
TRACK = _tile(
    "f4",
    *("past1", "past2", "past3", "past4"),  # the last residuals
    *("median", "clean", "held", "settled"),  # see `scores`
    *("waiting", "unseen"),  # after a gap: the readings to pass over, and how far it may have moved
    *("w", "change", "amount"),  # of the pooled indicator, among the slow ones, with the most evidence
    onset="u4",  # the low 32 bits of a tick
)
SLACK = _tile("f4", "up", "down")  # what departures and answers add to the limits of one aspect
# Rewritten at each tick. `closed` has a bit for each scale with a new block.
SCORE = _tile("f4", "residual", "rounding", "urgent", flags="i4", closed="i4")
BLOCK = _tile("f4", "count", "mean", "roughness", "lowest", "highest")  # sums, until it is closed

# Of one indicator of residuals. Each side adds most × Y((value − limit) × per_width) to W, which is
# negative for the lower side.
LIMITS = _tile("f4", "centre", "up", "down", "up_per_width", "down_per_width", "most")
CUSUM = _tile("f4", "w", "value", onset="u4")
# Of a step: the level of earlier blocks, what that was at the onset, and how far it may have moved unseen.
REFERENCE = _tile("f4", "level", "start", "doubt")

DOUBLES = _tile("f8", "value")  # a plain array, seen as tiles
# Of a tile of sensors. `urgent` marks those that need a closer look.
VERDICT = _tile("f4", "w", "change", "amount", "judged", "urgent", onset="u4")
# Readings in a row that no residual could take, and whether the sensor has any departure.
COVER = _tile("f4", "unjudged", "followed")

# See `departures`. Levels are in the sensor's own unit; the size of a scatter is the log of a ratio.
DEPARTURE = np.dtype(
    [("onset", "i8"), ("found", "i8"), ("context", "f8"), ("slot", "i4")]
    + [(name, "f4") for name in ("home", "amount", "peak", "furthest", "before", "steps", "rough", "rank")]
    + [
        (name, "f4")
        for name in ("blocks", "returning", "reach", "weight", "blind", "took", "hidden", "shown")
    ]
    + [(name, "i1") for name in ("state", "row", "change", "wanders", "unreported")],
    align=True,
)
# What operators have called false: a rise, a fall and a roughness in the sensor's unit, slacks of its
# scatter, and 1 for being stuck.
TOLERATED = np.dtype([(name, "f4") for name in ("up", "down", "rough", "noisier", "quieter", "stuck")])


class Wiring(NamedTuple):
    """What never changes. See `wiring`."""

    traits: Array  # tiles of inputs
    shapes: Array  # tiles of slots
    limits: Array  # [tile of slots, row of INDICATORS]
    tails: Array  # [residual, row, field of Tail]
    indicators: Ints  # the rows of TABLE that are in use
    first_row: Ints  # [scale + 1]
    first_residual: Array  # [sensor + 1], into the next
    slots: Array
    residual_of: Array  # [slot], as are the next three; a spare slot has the number of owned sensors
    sensor_of: Array
    centre: Floats
    per_spread: Floats
    second_tile: Array  # for each tile of sensors, or -1
    first_other: int  # slot
    peer_places: Array  # as the next, with places in `Scratch.reading_doubles` for sensors
    peers: Array  # the rest are as in `Tables`, with slots for residuals
    weights: Array
    sister_slots: Array
    sister_places: Array  # [SISTERS, row of `sister_slots`], as are the next two
    sister_weights: Floats
    sister_offsets: Floats
    modes: Floats
    cycles: Ints
    curves: Floats
    knots: Array
    angles: Floats
    pauses: Floats
    clock_changes: Ints
    tick_us: int


class State(NamedTuple):
    """All that changes from tick to tick, and that a checkpoint holds."""

    clock: Ints  # the last tick
    intake: Array  # tiles of inputs
    cover: Array  # tiles of owned sensors
    tracks: Array  # tiles of slots
    slacks: Array  # [tile of slots, aspect]
    blocks: Array  # [tile of slots, scale]: those that are being gathered for the next scale
    references: Array  # [tile of slots, scale]
    cusums: Array  # [tile of slots, row of INDICATORS]
    departures: Array  # [sensor, way]
    tolerated: Array  # [sensor]
    modes: Floats  # a row for each row of the table, as have the next two
    lagged: Floats
    pauses: Floats


class Scratch(NamedTuple):
    """Rewritten at each tick."""

    readings: Array  # tiles of inputs
    reading_doubles: Floats  # the same memory
    expected: Floats  # [slot]
    expected_tiles: Array  # the same memory
    per_spread_tiles: Array  # that of the wiring
    scores: Array  # tiles of slots
    said: Floats  # by each sister
    closed: Array  # one block
    verdicts: Array  # one tile


def shared_places(sensors: Array) -> Array:
    """Where their `shared` values are in `Scratch.reading_doubles`."""
    first = cast(Any, READING.fields)["shared"][1]
    places: Array = (sensors // LANES * READING.itemsize + first) // 8 + sensors % LANES
    return places


def tiled(dtype: np.dtype[np.void], count: int, *each: int) -> Array:
    """Zeroed tiles for `count` lanes, or so many for `each` place, starting on a cache line."""
    shape = -(-count // LANES), *each
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def tiles_of(dtype: np.dtype[np.void], table: Array) -> Array:
    """A table with columns for the first fields, as tiles. Spare lanes repeat the last row."""
    tiles = tiled(dtype, len(table))
    for column, name in enumerate((dtype.names or ())[: table.shape[1] * bool(len(table))]):
        tiles[name] = np.pad(table[:, column], (0, -len(table) % LANES), "edge").reshape(-1, LANES)
    return tiles
