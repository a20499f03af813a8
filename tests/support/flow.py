"""The three cores in a row, with no Kafka and no faults, for tests of time and flow."""

from collections import Counter
from functools import cache

from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.pipeline.cores.aggregation import GlobalCore, start_state
from shiftwatch.pipeline.cores.partition import PartitionCore
from shiftwatch.pipeline.cores.partitioner import SensorPartitioner
from shiftwatch.pipeline.cores.source import SourceCore, start_at
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for
from shiftwatch.topics.records.checkpoints import PartitionCheckpoint
from shiftwatch.topics.records.frames import Roster
from shiftwatch.topics.records.plan import NEVER, Epoch, Plan, Timing
from tests.support.generated import GRID, START, Message


def plan_of(model_id="m", partitions=2, grid=GRID, **timing):
    epochs = (Epoch(0, NEVER, model_id),)
    return Plan(id="p", partitions=partitions, grid=grid, timing=Timing(**timing), epochs=epochs, models={})


class Flow:
    def __init__(self, model, sources=1, partitions=2, **timing):
        self.plan = plan_of(model.id, partitions, model.grid, **timing)
        models, partitioner = {model.id: model}.get, cache(lambda _, count: SensorPartitioner(model, count))
        self.sources = [
            SourceCore("plant", number, decoder_for(FormatSettings(), "plant"), partitioner, start_at(0))
            for number in range(sources)
        ]
        self.partitions = [
            PartitionCore(p, self.plan, models, PartitionCheckpoint()) for p in range(partitions)
        ]
        self.overall = GlobalCore(self.plan, models, start_state(partitions))
        self.alarms, self.rejects, self.statistics = [], [], []
        self.broadcast(Roster({"plant": sources}, 0))

    @property
    def counts(self):
        return sum((Counter(core.state.counts) for core in (*self.sources, *self.partitions)), Counter())

    def send(self, values, source=0, written_s=START + 1_000_000):
        core = self.sources[source]
        messages = [Message(at, value, written_s) for at, value in enumerate(values, core.state.offset)]
        if messages:
            ingested = core.accept(messages, self.plan)
            self.rejects += ingested.rejects
            for partitioner, whole in ingested.readings:
                for partition, part in partitioner.readings(whole):
                    self._deliver(self.partitions[partition], part)
            self.broadcast(core.mark(self.plan))

    def go_idle(self, *sources):
        for source in sources or range(len(self.sources)):
            self.broadcast(self.sources[source].mark(self.plan, quiet_until_us=FOREVER))

    def broadcast(self, part):
        for core in self.partitions:
            self._deliver(core, part)

    def _deliver(self, core, part):
        closed = core.accept(core.state.offset, [part])
        self.rejects += closed.rejects
        self.statistics += closed.statistics
        for statistic in closed.statistics:
            self.alarms += self.overall.accept(self.overall.state.offset, statistic)
