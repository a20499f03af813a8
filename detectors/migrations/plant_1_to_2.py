"""The plant scheme's stored fields, from version 1 of the model file to version 2.

Version 1 has a **row** for each mode of a sensor. Each row has a **view** of the sensor alone, with the row's
number, and may have another against its peers. A view becomes a residual. Traits, centres, spreads, peers,
modes, cycles and pauses carry over as they are. The limits follow from each view's own, and from the
autoregression that it stored.

The columns of both versions are spelled out here, since the running scheme is free to change its own.
"""

from typing import Any

import numpy as np

from shiftwatch.detectors.arrays import Array, Floats, Ints

_NO_LIMIT = 1e30
_TUNING = (
    "per_spread", "per_surprise", "lag1", "lag2", "lag_rest", "follow", "leash", "slew", "fine_limit",
    "fine_gain", "hold_gain", "edge_up", "edge_down", "edge_gain", "jump_up", "jump_down", "noise_limit",
    "noise_gain", "most",
)  # fmt: skip
# The columns of version 2's limits, with their values for a residual that is not watched.
LIMITS = {
    "gate": _NO_LIMIT, "follow": 0, "reach": _NO_LIMIT, "placed": 0, "shift_up": _NO_LIMIT,
    "shift_down": _NO_LIMIT, "shift_per_width": 1, "shift_gain": 1, "excursion_up": _NO_LIMIT,
    "excursion_down": _NO_LIMIT, "excursion_per_width": 1, "jump": _NO_LIMIT, "jump_per_width": 1,
    "roughness": 1, "noise": _NO_LIMIT, "noise_per_width": 1, "noise_gain": 1, "drift": _NO_LIMIT,
    "wander": 0, "readings": 1, "rests": 0, "memory": 1, "scatter_share": 0,
}  # fmt: skip
# What every fit of version 2 stored: its parameters after `found_w`, and its margins.
_PARAMETERS = (1.6486129849484503, -0.7972259698969006, 0.14861298494845032, 5.0, 0.55, 0.1, 0.005, 4.0)
_MARGINS = (7e-4, 3.0, 0.45, 0.25, 0.5, 1.5, 450.0, 0.25, 1.6, 0.4, 0.035, 1.5, 0.1)
_LEAST_READINGS = 30  # of a baseline
_COUNTER, _HOLD_TICKS = 0, 3  # columns of the traits
_PER_REPEAT, _SETTLE, _CORE_LOW, _CORE_HIGH, _CROSSING = 0, 1, 3, 4, 5  # the columns of a row's mode
_NEVER_MOVED = 3.0  # the noise limit that version 1 gave to a view with one value, and to no other
_USUAL_NOISE_LIMIT = 1.32  # of a normal law, in squared errors of the forecast
_MOST_HELD_MEMORY = 24.9  # `hold_gain` is one over the memory, up to here


def to_version_2(old: dict[str, Any], found_w: float) -> dict[str, Any]:
    rows, sensors = len(old["cut"]), len(old["switch"])
    views = np.column_stack([np.arange(rows), old["peer_view"]]).ravel()
    row, view = np.flatnonzero(views >= 0) // 2, views[views >= 0]  # of each residual
    modes = np.diff(old["first_row"])
    sensor = np.repeat(np.arange(sensors), modes)[row]
    tuning = dict(zip(_TUNING, old["tuning"][view].astype(np.float64).T, strict=True))
    watched = tuning["per_spread"] > 0
    held_ticks = np.where(old["traits"][:, _COUNTER] > 0, 1, old["traits"][:, _HOLD_TICKS].clip(1))
    readings = ((old["last_tick"] - old["first_tick"] + 1) / modes / held_ticks).clip(_LEAST_READINGS)
    compared = np.flatnonzero(view >= rows)
    cycles = np.insert(old["cycles"], 2, 0, axis=1)  # none is in local time
    cycles[:, 0] = np.argsort(view)[cycles[:, 0]]
    paused = old["paused"]
    return {
        "parameters": np.array([found_w, *_PARAMETERS]),
        "margins": np.array(_MARGINS),
        "traits": _traits(old),
        "first_residual": np.searchsorted(sensor, np.arange(sensors + 1)).astype(np.int32),
        "centre": old["centre"][view],
        "spread": 1 / np.where(watched, tuning["per_spread"], 1.0),
        "limits": _limits(tuning, readings[sensor]),
        "related": np.column_stack([compared, old["peers"][view[compared] - rows]]).astype(np.int32),
        "weights": old["weights"][view[compared] - rows],
        "modes": _modes(old, sensor, row),
        "cycles": cycles[np.argsort(cycles[:, 0])],
        "curves": np.zeros((0, 7)),
        "knots": old["knots"],
        "angles": np.zeros((0, 3)),
        "pauses": np.column_stack([paused[:, 0], old["pauses"][paused[:, 1]], paused[:, 2]]),
        "clock_changes": np.zeros((1, 2), np.int64),
        **{name: old[name] for name in ("tick_us", "first_tick", "last_tick")},
    }


def _traits(old: dict[str, Any]) -> Array:
    """A sensor had a bound on its repeats in each mode, and now has the most lenient of those.

    A mode that rests at one value had none. That value becomes the floor or the ceiling, if it is one.
    """
    starts, modes = old["first_row"][:-1], np.diff(old["first_row"])
    per_repeat = old["mode"][:, _PER_REPEAT].astype(np.float64)
    centre, tuning = old["centre"][: len(per_repeat)], old["tuning"][: len(per_repeat)]
    rests = (tuning[:, _TUNING.index("noise_limit")] == _NEVER_MOVED) & (per_repeat == 0)
    lowest = rests & (centre == np.repeat(np.minimum.reduceat(centre, starts), modes))
    highest = rests & (centre == np.repeat(np.maximum.reduceat(centre, starts), modes))
    rounding = np.abs(centre) * np.finfo(np.float32).eps
    floor = np.maximum.reduceat(np.where(lowest, centre + rounding, -np.inf), starts)
    ceiling = np.minimum.reduceat(np.where(highest, centre - rounding, np.inf), starts)
    repeats = np.divide(1, per_repeat, out=np.where(lowest | highest, 0.0, _NO_LIMIT), where=per_repeat > 0)
    stuck_after = np.maximum.reduceat(repeats, starts)
    stuck_after[stuck_after == 0] = _NO_LIMIT
    return np.column_stack([old["traits"], floor, ceiling, stuck_after, _sharing(old)]).astype(np.float32)


def _sharing(old: dict[str, Any]) -> Floats:
    """One over the number of sensors whose evidence moves as each one's does, so that sums count it once.

    Version 1 allowed for that in its threshold. Here it follows from how much a sensor's peers explain, and
    from how many sensors they link it with.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, rows = len(old["switch"]), np.flatnonzero(old["peer_view"] >= 0)
    sensors, views = np.repeat(np.arange(count), np.diff(old["first_row"]))[rows], old["peer_view"][rows]
    peers = old["peers"][views - len(old["cut"])]
    links = np.ones(peers.size), (sensors.repeat(peers.shape[1]), peers.ravel())
    groups = connected_components(coo_array(links, shape=(count, count)), directed=False)[1]
    per_spread, explained = old["tuning"][:, _TUNING.index("per_spread")].astype(np.float64), np.zeros(count)
    np.maximum.at(explained, sensors, 1 - (per_spread[rows] / per_spread[views].clip(1e-30)) ** 2)
    sharing: Floats = 1 / (1 + (np.bincount(groups)[groups] - 1) * explained)
    return sharing


def _modes(old: dict[str, Any], sensor: Ints, row: Ints) -> Floats:
    residual = np.flatnonzero(old["switch"][sensor] >= 0)
    sensor, row = sensor[residual], row[residual]
    low, high = np.where(row > old["first_row"][sensor], old["cut"][row - 1], -np.inf), old["cut"][row]
    mode = old["mode"][row]
    core = np.maximum(mode[:, _CORE_LOW], low), np.minimum(mode[:, _CORE_HIGH], high)
    waits = mode[:, _SETTLE], mode[:, _CROSSING]
    return np.column_stack([residual, old["switch"][sensor], low, high, *core, *waits])


def _limits(old: dict[str, Floats], readings: Floats) -> Array:
    """In spreads. The factors are those that a fit of version 2 arrives at for a normal law."""
    watched, still = old["per_spread"] > 0, old["noise_limit"] == _NEVER_MOVED
    surprise = 1 / old["per_surprise"]
    # The spreads of the step from one reading to the next, and of a reading less its recent past, in AR(1).
    step = surprise * np.sqrt(2 / (1 + old["lag1"].clip(-0.9, 1)))
    from_recent = step / np.sqrt(1.9 * (1 - 0.9 * (1 - step**2 / 2)))
    implied = (surprise / (1 - old["lag1"] - old["lag2"] - old["lag_rest"]).clip(1e-3)) ** 2
    memory = 1 / old["hold_gain"]
    memory = np.where(memory < _MOST_HELD_MEMORY, memory, np.maximum(memory, implied.clip(0, readings / 4)))

    up, down = (np.where(still, old[side], old[side].clip(2.6)) for side in ("edge_up", "edge_down"))
    edge = np.maximum(up, down)
    surprises = np.maximum(old["jump_up"], old["jump_down"])
    jump = np.where(
        surprises < _NO_LIMIT / 2, from_recent * surprises * (1.4 * memory**0.2).clip(0, 2.3), edge
    )
    shift = old["fine_limit"].clip(0.6) * memory**0.2 * np.where(old["follow"] > 0, 2, 1)
    roughness = 0.72 * step
    noise = 1.7 * roughness * np.sqrt(old["noise_limit"] / _USUAL_NOISE_LIMIT)
    leash = old["leash"] * old["per_spread"]
    limits: dict[str, Any] = LIMITS | {
        "gate": np.where(still, 0.5 * edge, 2.5 * step),
        "follow": old["follow"],
        "reach": 3.0,
        "shift_up": np.where(still, _NO_LIMIT, shift),
        "shift_down": np.where(still, _NO_LIMIT, shift),
        "shift_per_width": 1 / (1.2 + 0.5 * shift),
        "shift_gain": (1.7 * old["fine_gain"]).clip(1e-4, 2.2),
        "excursion_up": up,
        "excursion_down": down,
        "excursion_per_width": np.where(still, 4 / edge, (0.22 * memory**0.25).clip(0, 0.4)),
        "jump": np.where(still, _NO_LIMIT, jump),
        "jump_per_width": (0.19 * memory**0.5).clip(0, 0.5),
        "roughness": roughness,
        "noise": np.where(still, _NO_LIMIT, noise),
        "noise_per_width": 0.5 / noise,
        "noise_gain": 6 * old["noise_gain"],
        "drift": leash + edge * np.where(old["follow"] > 0, 1.5, 3),
        "wander": (1.5 * leash).clip(0.3),
        "readings": readings,
        "rests": still,
        "memory": memory,
    }
    columns = [np.where(watched, limits[name], unwatched) for name, unwatched in LIMITS.items()]
    return np.column_stack(columns).clip(max=_NO_LIMIT).astype(np.float32)
