"""Migrates the departures of a state that was stored under version 2 of the model.

A shift that is open during an upgrade may be one that only its step showed, so it cannot be found again.
"""

import numpy as np

from shiftwatch.detectors.arrays import Array
from shiftwatch.detectors.model.scheme import AGAINST_PEERS, DOWN, UP, change_of
from shiftwatch.detectors.plant.running.departures import AWAY, DRIFT, SHIFT
from shiftwatch.detectors.plant.running.layout import LANES, State, Wiring

_STANDING = np.dtype(  # [kind, sensor]
    [("onset", "i8"), ("found", "i8"), ("amount", "f4"), ("slot", "i4"), ("settling", "i2")]
    + [(name, "i1") for name in ("unreported", "change", "departed")],
    align=True,
)
_FIELDS_OF_A_DEPARTURE = 6  # [slot]; the first is its home, in spreads
_TOOK = 10  # readings, which that state does not say


def take_departures(old: dict[str, Array], wiring: Wiring, state: State) -> None:
    standing = np.ascontiguousarray(old["standing"]).view(_STANDING)
    homes = old["departures"].view(np.float32)[::_FIELDS_OF_A_DEPARTURE]
    departed = standing["departed"] > 0
    # Beside a sensor that has moved, one that is off against its peers is most likely an echo.
    moved = departed & (standing["change"] & AGAINST_PEERS == 0)
    for kind, sensor in np.argwhere(moved if moved.any() else departed).tolist():
        was, departure = standing[kind, sensor], state.departures[sensor, (SHIFT, DRIFT)[kind]]
        if change_of(int(was["change"])) not in (UP, DOWN):
            continue
        for name in ("onset", "found", "slot", "change", "amount"):
            departure[name] = was[name]
        departure["peak"] = departure["steps"] = was["amount"]
        departure["home"] = 0 if kind else homes[was["slot"]] / wiring.per_spread[was["slot"]]
        departure["state"], departure["blocks"], departure["took"] = AWAY, 1, _TOOK
        departure["context"] = np.nan
        state.cover["followed"][sensor // LANES, sensor % LANES] = 1
