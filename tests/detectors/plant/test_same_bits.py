"""The same evidence in any partition and any blocks: with peers, modes, cycles and pauses."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.detection import plants, water
from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.model.overrides import Override
from shiftwatch.detectors.monitoring.monitor import add_up
from shiftwatch.detectors.monitoring.partition_detector import PartitionDetector
from shiftwatch.detectors.monitoring.summaries import Summaries
from shiftwatch.detectors.plant.settings import Pause
from shiftwatch.detectors.ticks import TickBlock
from tests.support.plants import Run


@cache
def mixed():
    """Over two tiles of sensors of every kind, shuffled so that what belongs together lies apart."""
    trials = water.water(0, days=20, normal_days=0), plants.building(0, 0), plants.machines(0, 0)
    columns = [
        (f"{n}.{name}", t.values[:4_000, i]) for n, t in enumerate(trials) for i, name in enumerate(t.sensors)
    ]
    random = np.random.default_rng(0)
    pauses = (Pause.parse("2.mill.mode=0", ("2.mill.*",)),)
    run = Run(dict(columns[i] for i in random.permutation(len(columns))), 1_920, tick_s=900, pauses=pauses)
    run.values[random.random(run.values.shape) < 0.01] = np.nan
    run.values[random.random(run.values.shape) < 0.002] *= 1_000
    run.values[:, ::4] = np.round(run.values[:, ::4], 1)
    return run


def summaries_of(run, owned, cuts, overrides):
    """Each block goes to a new watch, which has only the state of the last."""
    watch, blocks = PartitionDetector(run.model, owned), []
    for start, stop in pairwise([0, *cuts, len(run.ticks)]):
        last, watch = watch, PartitionDetector(run.model, owned)
        watch.restore(last.state, list(last.in_force.values()))
        values = run.values[start:stop].take(watch.inputs, axis=1)
        blocks.append(watch.advance(TickBlock(run.ticks[start:stop], values), overrides))
    return Summaries.chain(blocks)


@pytest.mark.parametrize("partitions", [1, 2, 7, 70])
def test_partitions_blocks_and_checkpoints_change_no_bit(partitions):
    run = mixed()
    model, scheme = run.model, run.model.scheme
    assert min(len(scheme.related), len(scheme.cycles), len(scheme.pauses), len(scheme.modes)) > 3
    overrides = [
        Override("a", 2_500, 2_900, ("0.pump10.on", "1.outside")),
        Override("b", 2_700, 3_500, ("0.tank1.level", "0.pump20.flow"), (0.3, -2.0)),
    ]
    whole = summaries_of(run, range(len(model.sensors)), [], overrides)
    parts = [
        summaries_of(run, model.owned(place, partitions), [1, 300 + place, 900], overrides)
        for place in range(partitions)
    ]
    merged = add_up(model, AssetTracker(model), parts, np.zeros((partitions, 1), np.int64))
    assert whole.terms.any() and np.array_equal(merged.terms, whole.terms)
    assert merged.leaders.tobytes() == whole.leaders.tobytes()
    assert len(whole.reports) and merged.reports.tobytes() == whole.reports.tobytes()
