"""Each asset's highest statistic in each period, for people's own dashboards. No I/O, no clock."""

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Floats
from shiftwatch.detectors.model.assets import PLANT
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.reports import RISING
from shiftwatch.detectors.monitoring.summaries import Summaries, statistics
from shiftwatch.detectors.times import format_time

MOST_AT_REST = 1_000  # of a plant with more assets, one whose statistic stays at 0 is left out


class AssetScore(msgspec.Struct, frozen=True, kw_only=True):
    version: int = 1
    time: str  # the start of the period
    asset: str
    statistic: float
    threshold: float
    incidents: int  # that are open in this very asset as the score is made
    model: str


class AssetScores:
    def __init__(self, period_us: int) -> None:
        self._period_us, self._period = period_us, -1
        self._model: Model | None = None
        self._highest: Floats = np.zeros(1)
        self._incidents: list[int] = []  # the latest under `_model`, since the next numbers its assets anew

    def add(self, model: Model, summaries: Summaries, incidents: list[int]) -> list[AssetScore]:
        """The scores of the periods that these ticks end. `incidents` has the asset of each open one."""
        periods, scores = model.grid.time_of(summaries.ticks) // self._period_us, []
        for period in np.unique(periods).tolist():
            if period != self._period or model is not self._model:
                scores += self._scores(incidents if model is self._model else self._incidents)
                self._model, self._period = model, period
                self._highest = np.zeros(len(model.assets.names))
            ticks = summaries.ticks[periods == period]
            self._take(model, summaries.between(int(ticks[0]), int(ticks[-1]) + 1))
            self._incidents = incidents
        return scores

    def _take(self, model: Model, summaries: Summaries) -> None:
        highest, reports = self._highest, summaries.reports
        highest[PLANT] = max(highest[PLANT], statistics(model, summaries).max())
        if reports is None:
            return
        rising, sums = reports[reports["says"] == RISING], dict[tuple[int, int], float]()
        for tick, sensor, w in zip(*(rising[name].tolist() for name in ("tick", "sensor", "w")), strict=True):
            for asset in model.assets.lineage(int(model.assets.of_sensor[sensor]))[:-1]:
                sums[tick, asset] = sums.get((tick, asset), 0.0) + max(w - model.policy.d[asset], 0.0)
                highest[asset] = max(highest[asset], sums[tick, asset])

    def _scores(self, incidents: list[int]) -> list[AssetScore]:
        if (model := self._model) is None:
            return []
        # An asset with no sum of its own is as far along as its sensors are.
        names, alone = model.assets.names, model.policy.found_w - model.policy.d
        thresholds = np.where(np.isfinite(model.policy.thresholds), model.policy.thresholds, alone)
        thresholds[PLANT] = model.policy.threshold
        open_in = np.bincount(np.array(incidents, np.int64), minlength=len(names))
        shown = (self._highest > 0) | (open_in > 0) | (len(names) <= MOST_AT_REST)
        return [
            AssetScore(
                time=format_time(self._period * self._period_us),
                asset=names[asset],
                statistic=round(float(self._highest[asset]), 3),
                threshold=round(float(thresholds[asset]), 3),
                incidents=int(open_in[asset]),
                model=model.id,
            )
            for asset in sorted({PLANT, *np.flatnonzero(shown).tolist()})
        ]
