import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from shiftwatch.detectors.model.scheme import Evidence
from shiftwatch.detectors.monitoring.summaries import (
    LISTED,
    SILENCE,
    Summaries,
    cut_silences,
    merge,
    summarise,
)


def summaries_of(ticks, scores, evidence, owned, largest):
    part = Evidence._make(np.ascontiguousarray(array[:, owned.start : owned.stop]) for array in evidence)
    own = np.ascontiguousarray(scores[:, owned.start : owned.stop])
    return Summaries(ticks, *summarise(ticks, own, part, owned.start, largest), np.empty(0, SILENCE))


@given(st.integers(0, 2**32), st.integers(1, 120), st.integers(1, 7), st.sampled_from([0, 1, 3, 40]))
def test_partitions_merge_to_what_one_partition_says(seed, sensors, partitions, largest):
    random, ticks = np.random.default_rng(seed), np.arange(5)
    scores = random.integers(0, 9, (5, sensors)) * (random.random((5, sensors)) < random.random())
    evidence = Evidence.empty(5, sensors)
    evidence.onset[:] = random.integers(0, 4, (5, sensors))
    whole = summaries_of(ticks, scores, evidence, range(sensors), largest)
    edges = [sensors * p // partitions for p in range(partitions + 1)]
    parts = [
        summaries_of(ticks, scores, evidence, range(*edges[p : p + 2]), largest) for p in range(partitions)
    ]
    merged = merge(parts, np.zeros((partitions, max(largest, 1)), np.int64), largest)
    assert merged.leaders.tolist() == whole.leaders.tolist()
    assert merged.terms.tolist() == whole.terms.tolist()
    assert whole.terms.sum(axis=1).tolist() == np.sort(scores)[:, -largest:].sum(axis=1).tolist()


def test_silences_that_are_cut_are_still_counted():
    rows = np.array([(3, sensor, True, 1) for sensor in range(100)], SILENCE)
    halves = np.concatenate([cut_silences(rows[50:]), cut_silences(rows[:50])])
    assert cut_silences(halves).tolist() == cut_silences(rows).tolist()
    assert cut_silences(rows)["count"].sum() == 100
    assert len(cut_silences(rows)) == LISTED
