"""Reports: the sparse rows by which a partition tells the global agent of single sensors.

A sensor whose own W is enough has **departed**. Its partition then watches it from its new level, and says
when it changes again or returns. So the partition needs no word from the global agent.
"""

from typing import NamedTuple

import numpy as np

KINDS = ("sudden", "drift")
SUDDEN, DRIFT = range(2)

# What a report says. All but the last come from sensors that have departed.
FOUND = 0  # a change, from normal or from the level that it had departed to
HOLDS = 1  # no change, but the present size. It comes every REPORT_EVERY ticks or sooner.
BACK = 2  # at the level that it had before its latest change, which was not normal either
NORMAL = 3
SHELVED = 4
ACCEPTED = 5
RISING = 6  # its W is high, or adds to a sum that is
TOLERATED = 7  # an operator has labelled its change false
BLIND = 8  # as HOLDS, but its peers, against which alone it was off, are missing, or not where it showed
ANSWERS = {SHELVED: "shelved", ACCEPTED: "accepted", TOLERATED: "false"}  # as an alarm gives them
REPORT_EVERY = 64

REPORT = np.dtype(
    [
        ("tick", "<i8"),
        ("sensor", "<i4"),
        ("kind", "i1"),
        ("says", "i1"),
        ("change", "i1"),
        ("w", "<f8"),
        ("onset", "<i8"),
        ("size", "<f4"),
    ]
)


class Report(NamedTuple):
    """One row of REPORT."""

    tick: int
    sensor: int
    kind: int
    says: int
    change: int  # as in `Evidence`
    w: float  # of a FOUND sensor, the evidence by which it is ranked
    onset: int
    size: float  # from normal, in the sensor's own unit
