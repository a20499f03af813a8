"""What operators' answers do to the running state: a shelf, and a change that was labelled false."""

from collections.abc import Sequence

import numpy as np

from shiftwatch.detectors.arrays import Array, Bools, Ints
from shiftwatch.detectors.model import scheme
from shiftwatch.detectors.plant.running import departures
from shiftwatch.detectors.plant.running.departures import DRIFT, HOME, RULES, SCATTER, SHELVED, SHIFT, STUCK
from shiftwatch.detectors.plant.running.layout import LANES, State, Wiring
from shiftwatch.detectors.plant.running.scores import FLUSHING
from shiftwatch.detectors.plant.tables import NO_LIMIT
from shiftwatch.detectors.plant.tuning import Tuning

_GROWN = 2.0  # times the size that was labelled: a departure that has gone further is another matter


def shelve(owned: Bools, wiring: Wiring, state: State) -> None:
    """Homes stay. Whether a departure has lasted is judged by the readings after the shelf."""
    sensors = np.flatnonzero(owned)
    ways = state.departures
    ways["state"][sensors] = RULES[ways["state"][sensors], SHELVED, 0]
    ways["returning"][sensors] = 0
    state.intake["repeats"][sensors // LANES, sensors % LANES] = 0
    slots = _forget_evidence(sensors, wiring, state)
    state.tracks["waiting"][slots // LANES, slots % LANES] = FLUSHING


def tolerate(
    changes: Sequence[tuple[int, int, float]], tuning: Tuning, wiring: Wiring, state: State
) -> Bools:
    """Widen the limits of each sensor for its change and size. Mark [kind, sensor] what is then normal."""
    for sensor, change, size in changes:
        tolerated, far = state.tolerated[sensor], tuning.tolerance * abs(size)
        fields = {
            scheme.UP: {"up": far},
            scheme.DOWN: {"down": far},
            scheme.NOISIER: {"rough": far},
            scheme.QUIETER: {"quieter": NO_LIMIT},
            scheme.STUCK: {"stuck": 1.0},
            scheme.RHYTHM: {"up": far, "down": far, "noisier": 1.0, "quieter": 1.0},
        }
        for name, value in fields[change].items():
            tolerated[name] = max(tolerated[name], min(value, NO_LIMIT))
    sensors = np.unique([sensor for sensor, _, _ in changes]).astype(np.int64)
    normal = np.zeros((2, len(state.departures)), np.bool_)
    for sensor in sensors.tolist():
        ways, tolerated = state.departures[sensor], state.tolerated[sensor]
        away = [way for way in departures.WAYS if ways[way]["state"] != HOME]
        covered = [way for way in away if _covers(tolerated, way, ways[way], tuning)]
        sudden = [way for way in away if way != DRIFT]
        # The other sudden ways were the same trouble, though the alarm told of one.
        normal[:, sensor] = (
            not sudden or any(way != DRIFT for way in covered),
            DRIFT in covered or DRIFT not in away,
        )
        for way in (way for way in away if normal[int(way == DRIFT), sensor]):
            _take_in(tolerated, way, ways[way], tuning)
            ways[way]["state"] = HOME
    _forget_evidence(sensors, wiring, state)
    return normal


def forget(owned: Bools, state: State) -> None:
    sensors = np.flatnonzero(owned)
    state.tolerated[sensors] = 0
    state.cover["followed"][sensors // LANES, sensors % LANES] = 1


def _covers(tolerated: Array, way: int, departure: Array, tuning: Tuning) -> bool:
    if way == STUCK:
        return bool(tolerated["stuck"])
    if way == SCATTER:
        noisier = tolerated["noisier"] or _GROWN * tolerated["rough"] >= tuning.tolerance * departure["rough"]
        return bool(noisier if departure["peak"] > 0 else tolerated["quieter"])
    far = max(tolerated["up" if departure["peak"] > 0 else "down"], tuning.noise_reach * tolerated["rough"])
    return bool(_GROWN * far >= tuning.tolerance * abs(departure["amount"]))


def _take_in(tolerated: Array, way: int, departure: Array, tuning: Tuning) -> None:
    """The departure may be further on than its alarm said."""
    rises, far = (
        departure["peak"] > 0,
        tuning.tolerance * max(abs(departure["peak"]), abs(departure["amount"])),
    )
    if way == STUCK:
        tolerated["stuck"] = 1
    elif way == SCATTER and rises and scheme.change_of(int(departure["change"])) != scheme.RHYTHM:
        tolerated["rough"] = max(tolerated["rough"], tuning.tolerance * departure["rough"])
    else:
        name = ("up" if rises else "down") if way in (SHIFT, DRIFT) else "noisier" if rises else "quieter"
        tolerated[name] = max(tolerated[name], far)


def _forget_evidence(sensors: Ints, wiring: Wiring, state: State) -> Ints:
    """Return their slots. Each is looked at closely at the next tick, which sets its slack."""
    slots = np.flatnonzero(np.isin(wiring.sensor_of, sensors))
    state.cusums["w"][slots // LANES, :, slots % LANES] = state.tracks["w"][slots // LANES, slots % LANES] = 0
    state.cover["followed"][sensors // LANES, sensors % LANES] = 1
    return slots
