"""The agents' shells, less Kafka: each recovers from the latest checkpoint, reads on, and commits."""

import re

from msgspec.structs import replace

from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.pipeline.cores.aggregation import GlobalCore, start_state
from shiftwatch.pipeline.cores.partition import PartitionCore
from shiftwatch.pipeline.cores.source import SourceCore, start_at
from shiftwatch.pipeline.cores.stages import Stages, read_source_checkpoint
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for
from shiftwatch.topics.names import Topics
from shiftwatch.topics.records.checkpoints import GLOBAL_CHECKPOINT, PARTITION_CHECKPOINT, PartitionCheckpoint
from shiftwatch.topics.records.frames import Roster
from shiftwatch.topics.records.plan import NEVER
from shiftwatch.topics.records.statistics import STATISTICS
from tests.simulation.log import LossyOutbox
from tests.simulation.scenario import partitioner_of

TOPICS = Topics("simulated")
PLANT = "plant"
_STAMP = re.compile(rb'"timestamp": (1\d{12}),')  # not the wrong clock's


def plan_up_to(plan, number):
    """As it was when that epoch was the latest. Later stages must do with the first."""
    latest = plan.epochs[number]
    grown_from = plan.first_partitions if latest.partitions else 0
    return replace(
        plan, epochs=plan.epochs[: number + 1], partitions=plan.partitions_of(latest), grown_from=grown_from
    )


class Worker:
    def __init__(self, scenario, logs, random, number):
        self.scenario, self.logs, self.random, self.number = scenario, logs, random, number
        self.outbox = LossyOutbox(logs, random, scenario.deaths)
        self.stages = Stages(TOPICS, self.published_plan().partitions, self.outbox)
        self._place = (f"checkpoints of {type(self).__name__}", number)
        saved = logs[self._place]
        self.recover(saved[-1] if saved else None)

    def published_plan(self):
        """It has the epochs that any ingest worker has come to, as holds would see to."""
        return plan_up_to(self.scenario.plan, len(self.logs["epochs", 0]))

    def write(self, checkpoint):
        self.outbox.send(*self._place, bytes(checkpoint))

    def unread(self, log, at_most):
        offset = self.core.state.offset
        return list(enumerate(log[offset : offset + at_most], offset))


class Ingest(Worker):
    def recover(self, saved):
        state = start_at(0) if saved is None else read_source_checkpoint(saved)
        decoder = decoder_for(FormatSettings(), PLANT)
        self.core = SourceCore(PLANT, self.number, decoder, self._partitioner, state)
        self.stages.broadcast(Roster({PLANT: len(self.scenario.sources)}, 0))
        self._idle = False

    def _partitioner(self, model, partitions):
        return partitioner_of(self.scenario.models[model], partitions)

    def read(self, at_most):
        messages = [message for _, message in self.unread(self.scenario.sources[self.number], 12 * at_most)]
        stamps = (int(found[1]) for message in messages if (found := _STAMP.search(message.value())))
        latest = max((self.scenario.plan.grid.tick_of(ms * 1_000) for ms in stamps), default=NEVER)
        begun = self.logs["epochs", 0]
        begun += [epoch for epoch in self.scenario.plan.epochs[len(begun) + 1 :] if epoch.start <= latest]
        self.stages.follow(plan := self.published_plan())
        if messages:
            self.stages.ingest(self.core, messages, plan)
            self.stages.mark(self.core.mark(plan))
        elif not self._idle:
            self._idle = True
            self.stages.mark(self.core.mark(plan, quiet_until_us=FOREVER))
        self.stages.send_frames()

    def commit(self):
        self.stages.commit_sources([self.core], lambda _, checkpoint: self.write(checkpoint))


class Local(Worker):
    def recover(self, saved):
        state = PartitionCheckpoint() if saved is None else PARTITION_CHECKPOINT.decode(saved)
        self.core = PartitionCore(
            self.number, plan_up_to(self.scenario.plan, 0), self.scenario.models.get, state
        )

    def read(self, at_most):
        log, actions = self.logs[TOPICS.readings, self.number], self.scenario.actions
        self.stages.watch({self.core: self.unread(log, at_most)}, lambda _: actions)
        if self.core.lacking():
            self.stages.look_ahead(self.core, log[self.core.state.offset :], actions)
        self.stages.send_statistics()

    def commit(self):
        self.stages.commit_partitions([self.core], lambda _, checkpoint: self.write(checkpoint))


class Global(Worker):
    def recover(self, saved):
        plan = plan_up_to(self.scenario.plan, 0)
        state = start_state(plan.partitions) if saved is None else GLOBAL_CHECKPOINT.decode(saved)
        self.core = GlobalCore(plan, self.scenario.models.get, state)

    def read(self, at_most):
        for offset, record in self.unread(self.logs[TOPICS.statistics, 0], at_most):
            self.stages.judge(self.core, offset, STATISTICS.decode(record))

    def commit(self):
        self.stages.global_commit(self.core, self.write)()
