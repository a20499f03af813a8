from shiftwatch.pipeline.cores.partition import PartitionCore
from shiftwatch.pipeline.cores.partitioner import SensorPartitioner
from shiftwatch.pipeline.cores.stages import Stages
from shiftwatch.topics.records.checkpoints import PartitionCheckpoint
from shiftwatch.topics.records.frames import Mark
from shiftwatch.topics.records.statistics import STATISTICS
from tests.pipeline.cores.test_parcels import TOPICS, Logs
from tests.support.flow import plan_of
from tests.support.generated import START, Plant, model_of


def test_partitions_that_are_watched_together_say_what_each_says_alone_and_skip_a_foreign_frame():
    model, logs = model_of(6), Logs(list)
    plan, stages = plan_of(model.id), Stages(TOPICS, 2, logs)
    stages.queue(SensorPartitioner(model, 2).rows(plan.epochs[0], Plant.generate(6, 20).block(model)))
    for closed in (5, 12, 20):
        stages.broadcast(Mark("replay", closed, START + closed, START + 19))
        stages.send_frames()
    logs[TOPICS.readings, 1].insert(1, b"a stranger's message")

    def said(*groups):
        cores = [PartitionCore(p, plan, {model.id: model}.get, PartitionCheckpoint()) for p in range(2)]
        for group in groups:
            stages.watch({cores[p]: list(enumerate(logs[TOPICS.readings, p])) for p in group}, lambda _: ())
        stages.send_statistics()
        assert [(core.state.offset, core.state.ticks_done, core.state.counts) for core in cores] == [
            (3, 20, {}),
            (4, 20, {"foreign_record": 1}),
        ]
        records = STATISTICS.decode(logs[TOPICS.statistics, 0].pop())
        return STATISTICS.encode(sorted(records, key=lambda record: record.partition))

    assert said([0, 1]) == said([0], [1])
