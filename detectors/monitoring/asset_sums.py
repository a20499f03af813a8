"""Which sensors' W the global agent needs, so that it can add up each asset exactly.

It needs those of an asset only if their sum reaches the asset's threshold. A partition that has the whole
asset can tell that itself. Of an asset that spans partitions each sends every W above d, which is a few.
Choosing again among what all partitions sent gives what a single partition would have sent.
"""

import numpy as np

from shiftwatch.compiler.kernels import inlined, kernel
from shiftwatch.detectors.arrays import Array, Bools, Floats, Ints
from shiftwatch.detectors.model.assets import PLANT, Assets
from shiftwatch.detectors.model.policy import AssetPolicy
from shiftwatch.detectors.model.reports import DRIFT, REPORT, RISING, SUDDEN
from shiftwatch.detectors.model.scheme import GRADUAL, Evidence
from shiftwatch.detectors.rules.rule import SCALE

_ZEROS_A_WALK = 8  # so many sums are cleared in the time of one walk up the tree
TOLD, HIGH = 1, 2  # at a tick, a sensor that has departed reports; an asset's sum reaches its threshold


class AssetSums:
    """For the sensors of one partition, or of the whole plant."""

    def __init__(self, assets: Assets, policy: AssetPolicy, owned: range) -> None:
        self._first = owned.start
        of_sensor = assets.of_sensor[owned.start : owned.stop]
        here = assets.totals(np.bincount(of_sensor, minlength=len(assets.names)))
        used = np.flatnonzero(here)
        parent = np.where(used == PLANT, -1, np.searchsorted(used, assets.parent[used]))
        levels = np.where(here < assets.sizes, 0.0, policy.thresholds)
        levels[np.isinf(policy.thresholds)] = np.inf
        sums = np.zeros(len(used), np.int64)
        self._tree = np.searchsorted(used, of_sensor), parent, policy.d[used], levels[used] * SCALE, sums
        self._least_d = float(policy.d[np.isfinite(policy.thresholds)].min())
        # About one sound sensor in the plant is above this, so it costs little to tell of all that are.
        self._notable_w = max(policy.suspect_w, float(policy.d[PLANT]) * 1.2)

    def rising(self, ticks: Ints, evidence: Evidence) -> Array:
        """The reports for a block of evidence."""
        return _rising(ticks, *evidence, self._first, self._least_d, self._notable_w, *self._tree)

    def needed(self, reports: Array) -> Bools:
        """Which reports, in the order of their ticks: all but the RISING ones that tell nothing."""
        return _needed(reports, self._notable_w, *self._tree)

    def survey(self, ticks: Ints, reports: Array) -> list[int]:
        """For each tick, the sum of those among TOLD and HIGH that apply."""
        return _survey(ticks, reports, *self._tree).tolist() if len(reports) else [0] * len(ticks)


@inlined
def score(w: float, d: float) -> int:
    """As the soft rule has it."""
    return np.int64(max(w - d, 0.0) * SCALE + 0.5)  # type: ignore[return-value]


@kernel
def _mark(
    sensors: Ints,
    w: Floats,
    notable_w: float,
    of_sensor: Ints,
    parent: Ints,
    d: Floats,
    levels: Floats,
    sums: Ints,
    out: Bools,
) -> None:
    """One tick. `sums` is all zeros before and after."""
    high = False
    for i in range(len(w)):
        asset = of_sensor[sensors[i]]
        while asset >= 0:
            sums[asset] += score(w[i], d[asset])
            high |= sums[asset] >= levels[asset]
            asset = parent[asset]
    for i in range(len(w)):
        out[i] = w[i] >= notable_w
    for i in range(len(w) if high else 0):
        asset = of_sensor[sensors[i]]
        while asset >= 0:
            out[i] |= w[i] > d[asset] and sums[asset] >= levels[asset]
            asset = parent[asset]
    if len(sums) <= _ZEROS_A_WALK * len(w):
        sums[:] = 0
        return
    for i in range(len(w)):
        asset = of_sensor[sensors[i]]
        while asset >= 0:
            sums[asset] = 0
            asset = parent[asset]


@kernel
def _rising(
    ticks: Ints,
    w: Floats,
    change: Array,
    onset: Ints,
    size: Array,
    first_sensor: int,
    least_d: float,
    notable_w: float,
    of_sensor: Ints,
    parent: Ints,
    d: Floats,
    levels: Floats,
    sums: Ints,
) -> Array:
    width = w.shape[1]
    cells, written = np.empty(w.size, np.int64), 0
    sensors, high, marks = np.empty(width + 1, np.int64), np.empty(width + 1), np.empty(width, np.bool_)
    for t in range(len(w)):
        count = 0
        for i in range(width):
            sensors[count], high[count] = i, w[t, i]
            count += w[t, i] > least_d
        _mark(sensors[:count], high[:count], notable_w, of_sensor, parent, d, levels, sums, marks)
        for i in range(count):
            if marks[i]:
                cells[written] = t * width + sensors[i]
                written += 1
    reports = np.empty(written, REPORT)
    for row in range(written):
        report, (t, i) = reports[row], divmod(cells[row], width)
        report["tick"], report["sensor"], report["kind"] = (
            ticks[t],
            first_sensor + i,
            DRIFT if change[t, i] & GRADUAL else SUDDEN,
        )
        report["says"], report["change"], report["w"] = RISING, change[t, i] & ~GRADUAL, w[t, i]
        report["onset"], report["size"] = onset[t, i], size[t, i]
    return reports


@kernel
def _needed(
    reports: Array, notable_w: float, of_sensor: Ints, parent: Ints, d: Floats, levels: Floats, sums: Ints
) -> Bools:
    total = len(reports)
    needed, marks, w = np.ones(total, np.bool_), np.empty(total, np.bool_), np.empty(total)
    rows, sensors, count = np.empty(total, np.int64), np.empty(total, np.int64), 0
    for row in range(total):
        report = reports[row]
        rows[count], sensors[count], w[count] = row, report["sensor"], report["w"]
        count += report["says"] == RISING
        if row + 1 == total or reports[row + 1]["tick"] != report["tick"]:
            _mark(sensors[:count], w[:count], notable_w, of_sensor, parent, d, levels, sums, marks)
            for i in range(count):
                needed[rows[i]] = marks[i]
            count = 0
    return needed


@kernel
def _survey(
    ticks: Ints, reports: Array, of_sensor: Ints, parent: Ints, d: Floats, levels: Floats, sums: Ints
) -> Array:
    needed = _needed(reports, np.inf, of_sensor, parent, d, levels, sums)
    news, t = np.zeros(len(ticks), np.int8), 0
    for row in range(len(reports) if len(ticks) else 0):
        while t + 1 < len(ticks) and ticks[t] < reports[row]["tick"]:
            t += 1
        if needed[row]:
            news[t] |= HIGH if reports[row]["says"] == RISING else TOLD
    return news
