"""State that travels between partitions. The fault simulation has it under crashes."""

import base64
from collections import defaultdict
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from shiftwatch.detectors.monitoring.partition_detector import Carried
from shiftwatch.pipeline.cores import parcels
from shiftwatch.pipeline.cores.partition import PartitionCore
from shiftwatch.pipeline.cores.partitioner import SensorPartitioner
from shiftwatch.pipeline.cores.stages import Stages
from shiftwatch.topics.names import Topics
from shiftwatch.topics.records.checkpoints import PartitionCheckpoint
from shiftwatch.topics.records.frames import FRAME, Mark
from shiftwatch.topics.records.statistics import STATISTICS
from tests.support.flow import plan_of
from tests.support.generated import START, Plant, model_of

TOPICS = Topics("t")


class Logs(defaultdict):
    def send(self, topic, partition, value):
        self[topic, partition].append(value)


def test_a_large_state_fits_in_messages_and_counts_only_once_it_is_whole():
    def state(seed):
        return Carried(["a"], np.zeros(1), {"w": np.random.default_rng(seed).random(300_000)}, "m", [])

    cut_short, again = (parcels.packed(state(seed), 1, 0, 2) for seed in (1, 2))
    assert len(again) == 3 and all(len(FRAME.encode([parcel])) < 1_000_000 for parcel in again)
    assert parcels.whole([*cut_short[:2], *again[2:]], 1) == {}
    (found,) = parcels.unpacked(parcels.whole([*cut_short[:2], *again], 1))
    assert np.array_equal(found.arrays["w"], state(2).arrays["w"])


def test_an_added_partition_judges_nothing_without_its_state_until_that_is_announced_as_lost():
    model, logs = model_of(6), Logs(list)
    plan = replace(plan_of(model.id), grown_from=1)
    epoch, stages = plan.next_epoch(START, model.id, 0), Stages(TOPICS, 2, logs)
    stages.queue(SensorPartitioner(model, 2).rows(epoch, Plant.generate(6, 20).block(model)))
    stages.broadcast(Mark("replay", 1, START + 20, START + 19))
    stages.send_frames()
    core = PartitionCore(1, plan, {model.id: model}.get, PartitionCheckpoint())
    stages.watch({core: [(0, logs[TOPICS.readings, 1][0])]}, lambda _: ())
    assert (core.lacking(), core.state.ticks_done) == ([0], 0)
    stages.do_without(core, 0)
    stages.look_ahead(core, logs[TOPICS.readings, 1][1:], ())
    assert (core.lacking(), core.state.ticks_done) == ([], 20)
    (notice,) = STATISTICS.decode(logs[TOPICS.statistics, 0][0])
    assert notice.event == "gap" and "from partition 0 to 1 is lost" in notice.detail


def test_frozen_records_of_version_3_open_whole():
    frozen = Path(__file__).parents[2] / "topics/frozen_growth"
    rows, parcel, statistic = map(base64.b64decode, frozen.read_text().split())
    assert FRAME.decode(rows)[0].epoch.partitions == STATISTICS.decode(statistic)[0].epoch.partitions == 2
    (state,) = parcels.unpacked(parcels.whole(FRAME.decode(parcel), 1))
    assert state.sensors == ["a"] and state.arrays["w"].tolist() == [0.5]
    for codec, data in ((FRAME, rows), (FRAME, parcel), (STATISTICS, statistic)):
        assert data[0] == 3 and codec.encode(codec.decode(data)) == data
