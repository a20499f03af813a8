"""Carries sensors' state over to another model, or to another partition.

A residual that has not been learned anew goes on to the bit. One that has keeps its recent level, and its
sensor keeps each departure with its home, all in the sensor's own unit. Only its evidence starts again.
"""

from typing import Any

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Array, Floats, Ints
from shiftwatch.detectors.plant.indicators import ASPECT, QUICK_LEVEL, QUICK_SCATTER, SCATTER, TABLE
from shiftwatch.detectors.plant.running import departures, expected
from shiftwatch.detectors.plant.running.layout import LANES, State, Wiring

_OF_SLOTS = ("tracks", "slacks", "blocks", "references", "cusums")
_LEVELS = ("past1", "past2", "past3", "past4", "median", "clean", "held", "settled")
_OWN, _AGAINST, _RHYTHM = range(3)
_SAME_MODE = 2.0  # spreads of each, between their levels


def carried(wiring: Wiring, state: State, offsets: Floats) -> dict[str, Array]:
    """Arrays with a row for each input, each owned sensor or each residual."""
    sensors, arrays = np.arange(len(state.departures)), _described(wiring, state, offsets)
    tiles = {"intake": np.arange(len(state.intake) * LANES), "cover": sensors} | dict.fromkeys(
        _OF_SLOTS, wiring.slots
    )
    for table, places in tiles.items():
        for name in getattr(state, table).dtype.names:
            arrays[f"{table}.{name}"] = getattr(state, table)[name][places // LANES, ..., places % LANES]
    for table in ("departures", "tolerated"):
        arrays |= {
            f"{table}.{name}": getattr(state, table)[name].copy()
            for name in getattr(state, table).dtype.names
        }
    away = arrays["departures.state"] != departures.HOME  # the slot of any other may be an earlier model's
    arrays["departures.slot"] = wiring.residual_of[arrays["departures.slot"] * away]
    for table, keys in _keys(wiring).items():
        arrays[table], arrays[f"{table}.key"] = getattr(state, table).copy(), keys
    return arrays | {"clock": state.clock.copy()}


def take_over(old: dict[str, Array], places: Ints, wiring: Wiring, state: State, offsets: Floats) -> None:
    """`places` has each input's place among the old ones, or -1."""
    state.clock[:] = np.maximum(state.clock, old["clock"])
    inputs = np.flatnonzero(places >= 0)
    _put(old, "intake", places[inputs], state.intake, inputs)
    sensors = inputs[(inputs < len(state.departures)) & (places[inputs] < len(old["first"]) - 1)]
    was, new = places[sensors], _described(wiring, state, offsets)
    _put(old, "cover", was, state.cover, sensors)
    for table in ("departures", "tolerated"):
        for name in getattr(state, table).dtype.names:
            getattr(state, table)[name][sensors] = old[f"{table}.{name}"][was]

    ours, theirs = _paired(new, old, sensors, was)
    same = np.all([new[name][ours] == old[name][theirs] for name in ("centre", "spread", "offset")], axis=0)
    for table in _OF_SLOTS:
        _put(old, table, theirs[same], getattr(state, table), wiring.slots[ours[same]])
    # Where others decide what is expected, both models must be taken to agree on what is normal.
    related = new["related"][ours] | old["related"][theirs]
    moved, home_moved = (
        np.where(related, 0.0, old[name][theirs] - new[name][ours]) for name in ("now", "anchor")
    )
    _carry_levels(old, new, theirs[~same], ours[~same], moved[~same], home_moved[~same], wiring, state)
    successor, moves = np.full(len(old["centre"]), -1), np.zeros(len(old["centre"]))
    successor[theirs], moves[theirs] = ours, home_moved
    for sensor, way in np.argwhere(state.departures["state"][sensors] != departures.HOME).tolist():
        _rehome(old, new, successor, moves, int(sensors[sensor]), int(was[sensor]), way, wiring, state)
    changed = sensors[np.isin(sensors, wiring.sensor_of[wiring.slots[ours[same]]], invert=True)]
    state.cover["followed"][changed // LANES, changed % LANES] = 1

    kept = {
        "modes": (ours[same], theirs[same]),
        "lagged": (ours[same], theirs[same]),
        "pauses": (sensors, was),
    }
    for table, keys in _keys(wiring).items():
        rows, old_rows = _rows(keys, old[f"{table}.key"], *kept[table])
        getattr(state, table)[rows] = old[table][old_rows]


def _described(wiring: Wiring, state: State, offsets: Floats) -> dict[str, Array]:
    """What tells each residual from another, and turns its levels into its sensor's unit."""
    slots, now, anchor = wiring.slots, wiring.centre.copy(), wiring.centre.copy()
    _add_cycles(max(int(state.clock[0]), 0), wiring, now, anchor)
    shape = {name: wiring.shapes[name].ravel()[slots] for name in ("against", "switches", "stride")}
    offset = np.nan_to_num(offsets[0, wiring.sensor_of[slots]]) if offsets.shape[1] else np.zeros(len(slots))
    return {
        "first": wiring.first_residual,
        "kind": (_AGAINST * shape["against"] + _RHYTHM * shape["switches"]).astype(np.int64),
        "related": (shape["against"] > 0) | np.isin(slots, wiring.curves[:, 0]),
        "centre": wiring.centre[slots],
        "spread": 1 / wiring.per_spread[slots],
        "stride": shape["stride"] / wiring.per_spread[slots],
        "offset": offset,
        "now": now[slots] + offset,
        "anchor": anchor[slots] + offset,
        "centres": wiring.tails[:, :, 0],
    }


@kernel
def _add_cycles(tick: int, wiring: Wiring, now: Floats, anchor: Floats) -> None:
    """A recent level is of this part of a cycle, and a home of all of it."""
    expected.add_cycles(tick * wiring.tick_us, wiring.clock_changes, wiring.cycles, wiring.knots, now)
    for slot, _, _, first, count in wiring.cycles:
        anchor[slot] += wiring.knots[first : first + count].astype(np.float64).mean()


def _put(old: dict[str, Array], table: str, rows: Ints, tiles: Array, places: Ints) -> None:
    """The two may have different numbers of indicators or scales."""
    for name in tiles.dtype.names or ():
        values = old[f"{table}.{name}"][rows]
        each: Any = tuple(slice(min(sizes)) for sizes in zip(values.shape[1:], tiles.shape[1:], strict=True))
        place: Any = (places // LANES, *each, places % LANES)
        tiles[name][place] = values[(slice(None), *each)]


def _paired(new: dict[str, Array], old: dict[str, Array], sensors: Ints, was: Ints) -> tuple[Ints, Ints]:
    """Residuals that are of one sensor, mode and kind in both. None are, if it has other modes now."""

    def keys(of: dict[str, Array], chosen: Ints) -> Ints:
        owner = np.repeat(np.arange(len(of["first"]) - 1), np.diff(of["first"]))
        passed = np.append(0, np.cumsum(of["kind"] == _OWN))
        mode, modes = passed[1:] - passed[of["first"][owner]], np.diff(passed[of["first"]])[owner]
        number = np.full(len(of["first"]) - 1, -1)
        number[chosen] = np.arange(len(chosen))
        return np.where(number[owner] >= 0, ((number[owner] * 256 + modes) * 256 + mode) * 4 + of["kind"], -1)

    shared, ours, theirs = np.intersect1d(keys(new, sensors), keys(old, was), return_indices=True)
    # As many modes may be other ones, or come in another order. A residual against peers follows its own.
    our_own, their_own = (each - (new["kind"][ours] == _AGAINST) for each in (ours, theirs))
    apart = np.abs(new["anchor"][our_own] - old["anchor"][their_own])
    alike = apart <= _SAME_MODE * (new["spread"][our_own] + old["spread"][their_own])
    kept = (shared >= 0) & (alike | (shared // 1_024 % 256 == 1))
    return ours[kept], theirs[kept]


def _carry_levels(
    old: dict[str, Array],
    new: dict[str, Array],
    theirs: Ints,
    ours: Ints,
    moved: Floats,
    home_moved: Floats,
    wiring: Wiring,
    state: State,
) -> None:
    tile, i = wiring.slots[ours] // LANES, wiring.slots[ours] % LANES
    ratio, shift = old["spread"][theirs] / new["spread"][ours], moved / new["spread"][ours]
    for name in _LEVELS:
        by = home_moved / new["spread"][ours] if name == "settled" else shift
        state.tracks[name][tile, i] = np.clip(old[f"tracks.{name}"][theirs] * ratio + by, -1e15, 1e15)
    state.tracks["waiting"][tile, i] = old["tracks.waiting"][theirs]
    state.tracks["unseen"][tile, i] *= old["tracks.unseen"][theirs] > 0
    recent = np.clip(old["references.level"][theirs, 0] * ratio + shift, -1e15, 1e15)
    doubt = np.minimum(old["references.doubt"][theirs, 0] * ratio, 1e15) + wiring.shapes["noise"][tile, i]
    state.references["level"][tile, :, i], state.references["doubt"][tile, :, i] = (
        recent[:, None],
        doubt[:, None],
    )


def _rehome(
    old: dict[str, Array], new: dict[str, Array], successor: Ints, moves: Floats,
    sensor: int, was: int, way: int, wiring: Wiring, state: State,
) -> None:  # fmt: skip
    """Give a departure to the residual that stands for its old one, with the same home."""
    departure = state.departures[sensor, way]
    theirs, row = int(departure["slot"]), int(departure["row"])
    ours, moved = int(successor[theirs]), float(moves[theirs])
    if ours < 0:
        home = old["anchor"][theirs] + departure["home"]
        home = old["intake.last"][was] - departure["amount"] if old["related"][theirs] else home
        own = [r for r in range(*new["first"][sensor : sensor + 2]) if new["kind"][r] == _OWN]
        ours = min(own, key=lambda r: abs(new["anchor"][r] - home))
        moved = 0.0 if new["related"][ours] else home - departure["home"] - new["anchor"][ours]
        departure["reach"], departure["weight"] = 1e30, 0  # in which part of its cycle it shows is found anew
        # Its home may be that of one mode, among several that the new residual does not tell apart.
        departure["wanders"] |= np.count_nonzero(old["kind"][slice(*old["first"][was : was + 2])] == _OWN) > 1
    scatter, centres = TABLE[row, ASPECT] == SCATTER, new["centres"][ours]
    before = np.nan_to_num(old["centres"][theirs, row])
    if row >= len(centres) or np.isnan(centres[row]):
        row, before = (QUICK_SCATTER, before) if scatter else (QUICK_LEVEL, 0.0)
    departure["slot"], departure["row"] = wiring.slots[ours], row
    if way == departures.STUCK:
        return
    if np.isnan(centres[row]):
        departure["state"] = departures.HOME  # the new model does not watch for this
    elif scatter:
        departure["home"] += before - centres[row] + np.log(old["stride"][theirs] / new["stride"][ours])
    else:
        departure["home"] += moved + (before * old["spread"][theirs] - centres[row] * new["spread"][ours])
    departure["context"] -= moved


def _keys(wiring: Wiring) -> dict[str, Ints]:
    """The residual, or the sensor, that each row of these tables of the state is of."""
    return {
        "modes": wiring.residual_of[wiring.modes[:, 0].astype(np.int64)],
        "lagged": wiring.residual_of[wiring.curves[:, 0].astype(np.int64)],
        "pauses": wiring.pauses[:, 0].astype(np.int64),
    }


def _rows(keys: Ints, old_keys: Ints, ours: Ints, theirs: Ints) -> tuple[Ints, Ints]:
    """The rows of each of `ours` and of its counterpart, where they have as many. Both keys are sorted."""
    first, old_first = keys.searchsorted(ours), old_keys.searchsorted(theirs)
    counts = keys.searchsorted(ours, "right") - first
    counts *= counts == old_keys.searchsorted(theirs, "right") - old_first
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return first.repeat(counts) + within, old_first.repeat(counts) + within
