"""The little that a partition says about each tick, and how partitions add up.

Every list is cut by an order that ends with the sensor's index, so cutting in each partition and
again over all of them gives what one partition would have given.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shiftwatch.compiler.kernels import inlined, kernel
from shiftwatch.detectors.arrays import Array, Floats, Ints
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.reports import REPORT
from shiftwatch.detectors.model.scheme import AGAINST_PEERS, GRADUAL, Evidence
from shiftwatch.detectors.monitoring.asset_sums import AssetSums
from shiftwatch.detectors.rules.rule import SCALE

LISTED = 16  # sensors in each list of a tick

LEADER = np.dtype(
    [
        ("tick", "<i8"),
        ("sensor", "<i4"),
        ("change", "i1"),
        ("score", "<i8"),
        ("onset", "<i8"),
        ("size", "<f4"),
    ]
)
# Sensors that fell silent or came back. `count` on a row says how many it stands for, itself included.
SILENCE = np.dtype([("tick", "<i8"), ("sensor", "<i4"), ("silent", "?"), ("count", "<i4")])


@dataclass(frozen=True)
class Summaries:
    """A block of ticks, of one partition or of all."""

    ticks: Ints
    # [tick, term]. One term, the sum of the scores; or, if the rule adds the r largest, those, falling.
    terms: Ints
    leaders: Array  # LEADER rows by tick, then by falling score
    silences: Array  # SILENCE rows by tick
    reports: Array | None = None  # REPORT rows in the order of `in_order`

    def between(self, start: int, stop: int) -> "Summaries":
        """The ticks from `start` up to, but without, `stop`."""
        rows, leaders, silences = (
            slice(*np.searchsorted(ticks, (start, stop)))
            for ticks in (self.ticks, self.leaders["tick"], self.silences["tick"])
        )
        reports = self.reports
        if reports is not None:
            reports = reports[slice(*np.searchsorted(reports["tick"], (start, stop)))]
        return Summaries(
            self.ticks[rows], self.terms[rows], self.leaders[leaders], self.silences[silences], reports
        )

    @staticmethod
    def empty(largest: int) -> "Summaries":
        terms = np.empty((0, max(largest, 1)), np.int64)
        return Summaries(np.empty(0, np.int64), terms, np.empty(0, LEADER), np.empty(0, SILENCE))

    @staticmethod
    def chain(blocks: "Sequence[Summaries]") -> "Summaries":
        """Blocks that follow each other in time, as one."""
        if len(blocks) == 1:
            return blocks[0]
        return Summaries(
            np.concatenate([block.ticks for block in blocks]),
            np.concatenate([block.terms for block in blocks]),
            _joined([block.leaders for block in blocks], LEADER),
            _joined([block.silences for block in blocks], SILENCE),
            _reports_of(blocks),
        )


def statistics(model: Model, summaries: Summaries) -> Floats:
    """The statistic at each tick of the whole plant's summaries."""
    return _totals(np.ascontiguousarray(summaries.terms), model.rule.rest * len(model.sensors))


def summarise(
    ticks: Ints, scores: Ints, evidence: Evidence, first_sensor: int, largest: int
) -> tuple[Ints, Array]:
    """The terms and the leaders of one partition's scores."""
    _, change, onset, size = evidence
    terms = np.zeros((len(ticks), largest or 1), np.int64)
    return terms, _summarise(ticks, scores, change, onset, size, first_sensor, largest, terms)


def merge(parts: Sequence[Summaries], held: Ints, largest: int, sums: AssetSums | None = None) -> Summaries:
    """Add up partitions over the same span of ticks.

    A partition that lacks a tick counts as it last stood. `held[partition]` has those terms, and is updated.
    """
    ticks, columns = parts[0].ticks, [part.terms for part in parts]
    if len({part.ticks.tobytes() for part in parts}) > 1:
        ticks = np.unique(np.concatenate([part.ticks for part in parts]))
        for partition, part in enumerate(parts):
            known = np.concatenate([held[partition : partition + 1], part.terms])
            columns[partition] = known[np.searchsorted(part.ticks, ticks, side="right")]
    terms = np.concatenate(columns, axis=1)
    if len(ticks):
        held[:] = terms[-1].reshape(held.shape)
    terms = -np.sort(-terms, axis=1)[:, :largest] if largest else terms.sum(axis=1, keepdims=True)
    leaders = _cut_leaders(_joined([part.leaders for part in parts], LEADER))
    silences, reports = cut_silences(_joined([part.silences for part in parts], SILENCE)), _reports_of(parts)
    if sums is not None and reports is not None:
        reports = in_order(reports)
        reports = reports[sums.needed(reports)]
    return Summaries(ticks, terms, leaders, silences, reports)


def in_order(*lists: Array) -> Array:
    """Reports by tick and sensor. Those of one sensor keep their order."""
    reports = _joined(lists, REPORT)
    ordered: Array = reports[np.lexsort((reports["sensor"], reports["tick"]))]
    return ordered


def _reports_of(blocks: Sequence[Summaries]) -> Array | None:
    lists = [block.reports for block in blocks if block.reports is not None]
    return _joined(lists, REPORT) if lists else None


def cut_silences(rows: Array) -> Array:
    """Keep the first sensors of each tick and kind. The first row counts for those that are cut."""
    if not len(rows):
        return rows
    rows = rows[np.lexsort((rows["sensor"], rows["silent"], rows["tick"]))]
    places = _places(2 * rows["tick"] + rows["silent"])
    starts = np.flatnonzero(places == 0)
    totals = np.add.reduceat(rows["count"], starts)
    rows["count"] = 1
    rows["count"][starts] += totals - np.add.reduceat((places < LISTED).astype(np.int32), starts)
    kept: Array = rows[places < LISTED]
    return kept


def _joined(lists: Sequence[Array], dtype: np.dtype[np.void]) -> Array:
    # numpy compares the fields of every pair of structured arrays that it joins, which is slow.
    return np.frombuffer(bytearray().join([rows.tobytes() for rows in lists if len(rows)]), dtype)


def _cut_leaders(rows: Array) -> Array:
    rows = rows[np.lexsort((rows["sensor"], -rows["score"], rows["tick"]))]
    kept: Array = rows[_places(rows["tick"]) < LISTED]
    return kept


def _places(groups: Ints) -> Ints:
    """Each row's place among the rows with its value, which are sorted."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


@kernel
def _totals(terms: Ints, rest: float) -> Floats:
    totals = np.empty(len(terms))
    for t in range(len(terms)):
        total = 0
        for k in range(terms.shape[1]):
            total += terms[t, k]
        totals[t] = total / SCALE + rest
    return totals


@inlined
def _insert(keys: Ints, sensors: Ints, count: int, key: int, sensor: int) -> int:
    """Put a sensor into a list by falling key, behind its equals. A full list drops its last."""
    place = min(count, len(keys) - 1)
    while place > 0 and keys[place - 1] < key:
        keys[place], sensors[place] = keys[place - 1], sensors[place - 1]
        place -= 1
    keys[place], sensors[place] = key, sensor
    return min(count + 1, len(keys))


@kernel
def _summarise(
    ticks: Ints,
    scores: Ints,
    change: Array,
    onset: Ints,
    size: Array,
    first_sensor: int,
    largest: int,
    terms: Ints,
) -> Array:
    leaders = np.empty(len(ticks) * min(LISTED, scores.shape[1]), LEADER)
    depth = max(LISTED, largest)
    high_keys, high = np.zeros(depth, np.int64), np.zeros(depth, np.int64)
    written = 0
    for t in range(len(ticks)):
        row = scores[t]
        total = 0
        for i in range(len(row)):
            total += row[i]
        if total == 0:
            continue
        highs, bar = 0, 0
        for i in range(len(row)):
            if row[i] > bar:
                highs = _insert(high_keys, high, highs, row[i], i)
                bar = high_keys[-1] if highs == depth else 0
        if largest:
            for k in range(min(highs, largest)):
                terms[t, k] = high_keys[k]
        else:
            terms[t, 0] = total
        for k in range(min(highs, LISTED)):
            i, leader = high[k], leaders[written]
            leader["tick"], leader["sensor"], leader["score"] = ticks[t], first_sensor + i, row[i]
            leader["change"], leader["onset"], leader["size"] = (
                change[t, i] & ~(AGAINST_PEERS | GRADUAL),
                onset[t, i],
                size[t, i],
            )
            written += 1
    return leaders[:written].copy()
