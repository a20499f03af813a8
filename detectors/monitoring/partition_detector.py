"""Watches one partition's sensors: rows of readings in, a summary of each tick out."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Array, Bools, Floats, Ints
from shiftwatch.detectors.model.model import Model, fit_of
from shiftwatch.detectors.model.overrides import Override
from shiftwatch.detectors.model.reports import ACCEPTED, REPORT, SHELVED, TOLERATED
from shiftwatch.detectors.model.scheme import CHANGES, Evidence, KeepsHomes, ShowsBands
from shiftwatch.detectors.monitoring.asset_sums import AssetSums
from shiftwatch.detectors.monitoring.summaries import SILENCE, Summaries, cut_silences, in_order, summarise
from shiftwatch.detectors.ticks import TickBlock

Observer = Callable[[Evidence, Floats | None], None]  # is shown each step's evidence, and its bands if any
_NO_SILENCES = np.empty(0, SILENCE)
_CHANGE_OF_WORD = {word: change for change, word in CHANGES.items()}
_CELLS_AT_ONCE = 1 << 15  # the working arrays of one step stay in the processor's cache


class Carried(NamedTuple):
    """A partition's state at the end of a model's time."""

    sensors: list[str]  # its inputs, the owned ones first
    missed: Array  # of the owned ones
    arrays: dict[str, Array]
    model: str
    in_force: list[str]


class PartitionDetector:
    """The running state of a range of sensors. No I/O, no clock."""

    def __init__(self, model: Model, owned: range) -> None:
        self.inputs = model.scheme.inputs(owned)
        self.in_force: dict[str, Override] = {}
        self._model, self._owned = model, owned
        self._one_row = Evidence.empty(1, len(owned)), np.zeros((1, len(owned)), np.int64)
        self._cusums = model.scheme.cusums(owned)
        self._rows = max(1, _CELLS_AT_ONCE // max(1, len(self.inputs)))
        self._silent_after = model.profile.silent_after_ticks[owned.start : owned.stop].astype(np.int32)
        self.missed = np.zeros(len(owned), np.int32)  # ticks in a row without a reading
        self._paused = np.zeros(len(self.inputs), np.bool_)
        self._offsets: Floats | None = None
        self._removed: list[Array] = []  # reports of what operators have ended, for the next tick
        self._sums = AssetSums(model.assets, model.policy, owned)

    @property
    def unwatched(self) -> int:
        """How many sensors are silent, or report and cannot be judged. Paused ones do not count."""
        unjudged = self._cusums.unjudged() & ~self._paused[: len(self._owned)]
        return int(np.count_nonzero(unjudged | (self.missed == self._silent_after)))

    @property
    def state(self) -> dict[str, Array]:
        """The live arrays. With `in_force`, they are all that a checkpoint needs."""
        return {"missed": self.missed} | {f"bank.{name}": array for name, array in self._cusums.state.items()}

    def restore(self, state: dict[str, Array], in_force: Sequence[Override]) -> None:
        """If the scheme's arrays have another layout, as an earlier release's may, evidence starts again."""
        self._enforce({override.id: override for override in in_force})
        self._removed = []
        own = self.state
        for name in own if _layout(state) == _layout(own) else ["missed"]:
            own[name][...] = state[name]
        if isinstance(self._cusums, KeepsHomes) and _layout(state) != _layout(own):
            self._cusums.migrate({name.removeprefix("bank."): array for name, array in state.items()})

    def carried(self) -> Carried:
        cusums = self._cusums
        arrays = cusums.carried() if isinstance(cusums, KeepsHomes) else cusums.state
        names = [self._model.sensors[sensor] for sensor in self.inputs.tolist()]
        return Carried(names, self.missed.copy(), arrays, self._model.id, sorted(self.in_force))

    def take_over(self, parts: Sequence[Carried], overrides: Sequence[Override] = ()) -> None:
        """Go on from what partitions had under another model or layout. `overrides` are this model's.

        Whatever part owned a sensor has its departures. Any that read it has its last reading. A scheme that
        keeps no homes has one value of each kind for a sensor, which holds only under the same fit.
        """
        cusums, count = self._cusums, len(self._owned)
        if isinstance(cusums, KeepsHomes):
            parts = [part for part in parts if "clock" in part.arrays]
            ticks = [max(int(part.arrays["clock"][0]) for part in parts)] if parts else []
            begun = [o for o in overrides for tick in ticks if o.start <= tick < o.stop]
        else:
            parts = [part for part in parts if fit_of(part.model) == fit_of(self._model.id)]
            begun = [o for o in overrides if any(o.id in part.in_force for part in parts)]
        self._enforce({override.id: override for override in begun})
        self._removed, names = [], [self._model.sensors[sensor] for sensor in self.inputs.tolist()]
        from_owner = np.zeros(len(names), np.bool_)
        for part in parts:
            index = {name: place for place, name in enumerate(part.sensors)}
            places = np.array([index.get(name, -1) for name in names], np.int64)
            places[from_owner] = -1
            from_owner |= (owned := (places >= 0) & (places < len(part.missed)))
            own = np.flatnonzero(owned[:count])
            # Under another model silences are counted afresh, so one that lasts must be announced again.
            self.missed[own] = np.minimum(
                part.missed[places[own]], self._silent_after[own] - (part.model != self._model.id)
            )
            if isinstance(cusums, KeepsHomes):
                cusums.take_over(part.arrays, places)
            else:
                for name, array in cusums.state.items():
                    array[own] = part.arrays[name][places[own]]

    def advance(
        self, block: TickBlock, overrides: Sequence[Override] = (), observe: Observer | None = None
    ) -> Summaries:
        """Take ticks whose columns are `inputs`."""
        ticks, count = block.ticks, len(block.ticks)
        if count == 1 and not overrides and not self.in_force:  # the usual call of a live plant
            return self._step(ticks, block.values, *self._one_row, observe)
        if not count:
            return Summaries.empty(self._model.rule.largest)
        first, last = ticks.item(0), ticks.item(-1)
        overrides = [o for o in overrides if o.start <= last and first < o.stop]
        edges = [tick for o in overrides for tick in (o.start, o.stop) if first < tick <= last]
        cuts = [*range(0, count, self._rows), count]
        if edges:
            cuts = sorted({*cuts, *ticks.searchsorted(edges).tolist()})
        # Made for each call, so that a worker with many partitions holds one set.
        shape = min(count, self._rows), len(self._owned)
        steps, evidence, scores = [], Evidence.empty(*shape), np.zeros(shape, np.int64)
        for start, stop in pairwise(cuts):
            if overrides or self.in_force:
                self._enforce({o.id: o for o in overrides if o.start <= ticks.item(start) < o.stop})
            steps.append(self._step(ticks[start:stop], block.values[start:stop], evidence, scores, observe))
        return Summaries.chain(steps)

    def _step(
        self, ticks: Ints, values: Floats, evidence: Evidence, scores: Ints, observe: Observer | None
    ) -> Summaries:
        rule, rows, values = self._model.rule, len(ticks), np.ascontiguousarray(values)
        if rows < len(scores):
            evidence, scores = Evidence._make(array[:rows] for array in evidence), scores[:rows]
        silences = self._silences(ticks, values, turns=evidence.change)  # free until the CUSUMs fill it
        if self._offsets is not None:
            values = values - self._offsets
        if len(self._owned):
            bands = None
            if observe and isinstance(self._cusums, ShowsBands):
                bands = np.empty((rows, 4, len(self._owned)))
                self._cusums.advance_showing(ticks, values, evidence, bands)
            else:
                self._cusums.advance(ticks, values, evidence)
            if observe:
                observe(evidence, bands)
            rule.score(evidence.w.ravel(), scores.ravel())
        terms, leaders = summarise(ticks, scores, evidence, self._owned.start, rule.largest)
        return Summaries(ticks, terms, leaders, silences, self._reports(ticks, evidence))

    def _reports(self, ticks: Ints, evidence: Evidence) -> Array:
        if not len(self._owned):
            return np.empty(0, REPORT)
        departed, rising = self._cusums.take_reports(), self._sums.rising(ticks, evidence)
        if not len(departed) and not self._removed:
            return rising
        lists, self._removed = [*self._removed, departed], []
        for reports in lists[:-1]:
            reports["tick"] = ticks[0]
        for reports in lists:
            reports["sensor"] += self._owned.start
        return in_order(*lists, rising)

    def _silences(self, ticks: Ints, values: Floats, turns: Array) -> Array:
        if not _count_misses(values, self._paused, self._silent_after, self.missed, turns):
            return _NO_SILENCES
        rows, sensors = np.nonzero(turns)
        silences = np.empty(len(rows), SILENCE)
        silences["tick"], silences["sensor"] = ticks[rows], self._owned.start + sensors
        silences["silent"], silences["count"] = turns[rows, sensors] > 0, 1
        return cut_silences(silences)

    def _enforce(self, wanted: dict[str, Override]) -> None:
        if wanted.keys() == self.in_force.keys():
            return
        for key in sorted(self.in_force.keys() - wanted.keys()):
            self._end(self.in_force[key], wanted)
        for key in sorted(wanted.keys() - self.in_force.keys()):
            self._begin(wanted[key])
        self.in_force = wanted
        taken = [self._by_input(wanted[key]) for key in sorted(wanted) if not wanted[key].tolerated]
        self._offsets = np.sum(taken, axis=0) if taken else None
        self._paused = np.zeros_like(self._paused) if self._offsets is None else np.isnan(self._offsets)
        if isinstance(self._cusums, KeepsHomes):
            self._cusums.set_offsets(self._offsets)
            self._offsets = np.where(self._paused, np.nan, 0.0) if self._paused.any() else None

    def _begin(self, override: Override) -> None:
        cusums, affected = self._cusums, self._by_input(override)[: len(self._owned)] != 0
        if override.tolerated:
            if isinstance(cusums, KeepsHomes):
                self._report(cusums.tolerate(self._changes_in(override)), TOLERATED)
            return
        if override.offsets:  # one of 0 accepts the sensor where it is
            places = (self._model.index.get(name, -1) for name in override.sensors or ())
            affected[[place - self._owned.start for place in places if place in self._owned]] = True
        self._report(cusums.departed() & affected, SHELVED if override.shelves else ACCEPTED)
        if override.shelves and isinstance(cusums, KeepsHomes):
            cusums.shelve(affected)
        else:
            cusums.reset(affected)

    def _end(self, override: Override, others: dict[str, Override]) -> None:
        cusums, affected = self._cusums, self._by_input(override)[: len(self._owned)] != 0
        if not isinstance(cusums, KeepsHomes):
            self._begin(override)  # its evidence is forgotten at both ends
        elif override.tolerated:
            cusums.forget_tolerated(affected)
            changes = (
                change
                for key in sorted(others.keys() & self.in_force)
                for change in self._changes_in(others[key])
            )
            self._report(cusums.tolerate([c for c in changes if affected[c[0]]]), TOLERATED)

    def _report(self, marked: Bools, says: int) -> None:
        kinds, sensors = np.nonzero(marked)
        reports = np.zeros(len(sensors), REPORT)
        reports["sensor"], reports["kind"], reports["says"] = sensors, kinds, says
        self._removed.append(reports)

    def _changes_in(self, override: Override) -> list[tuple[int, int, float]]:
        """What it tolerates of owned sensors."""
        pairs = zip(override.sensors or (), override.tolerated or (), strict=False)
        sensors = ((self._model.index.get(name, -1), word, size) for name, (word, size) in pairs)
        return [
            (sensor - self._owned.start, _CHANGE_OF_WORD[word], size)
            for sensor, word, size in sensors
            if sensor in self._owned and word in _CHANGE_OF_WORD
        ]

    def _by_input(self, override: Override) -> Floats:
        """What the override takes from each input's readings. NaN blanks them."""
        if override.sensors is None:
            return np.full(len(self.inputs), np.nan)
        offsets = np.zeros(len(self._model.sensors))
        for place, name in enumerate(override.sensors):
            if name in self._model.index:
                offsets[self._model.index[name]] = override.offsets[place] if override.offsets else np.nan
        return offsets[self.inputs]


def _layout(arrays: dict[str, Array]) -> dict[str, object]:
    return {name: (array.dtype, array.shape) for name, array in arrays.items()}


@kernel
def _count_misses(values: Floats, paused: Bools, limit: Array, missed: Array, turns: Array) -> int:
    """Mark in `turns` where a sensor falls silent (1) or reports again (-1), and count the marks."""
    marks = 0
    for t in range(len(values)):
        row, turn = values[t], turns[t]
        for i in range(len(missed)):
            before = missed[i]
            after = 0 if (abs(row[i]) < np.inf) | paused[i] else min(before + 1, limit[i])
            missed[i] = after
            step = np.int8(after == limit[i]) - np.int8(before == limit[i])
            turn[i] = step
            marks += step != 0
    return marks
