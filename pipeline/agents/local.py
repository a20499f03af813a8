"""The local agent: a consumer group over the readings, with a `PartitionCore` for each partition."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field

from shiftwatch.compiler.signs_of_life import while_compiling
from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.cores.back_pressure import MAX_TICKS_AHEAD, partitions_ahead
from shiftwatch.pipeline.cores.offsets import Run
from shiftwatch.pipeline.cores.partition import PartitionCore
from shiftwatch.pipeline.cores.stages import Stages
from shiftwatch.pipeline.kafka.checkpoints import Checkpoints
from shiftwatch.pipeline.kafka.deployment import WORKER, Deployment, now_ms
from shiftwatch.pipeline.kafka.follower import Follower
from shiftwatch.pipeline.kafka.member import GroupMember
from shiftwatch.pipeline.kafka.reader import Place
from shiftwatch.pipeline.runtime.mapped_arrays import release_mapped
from shiftwatch.topics.records.checkpoints import PARTITION_CHECKPOINT, PartitionCheckpoint
from shiftwatch.topics.records.heartbeats import GlobalProgress, PartitionProgress, Progress, beat_every_s
from shiftwatch.topics.records.plan import NEVER

_FRAMES_AT_ONCE = 64
_GATHER_S = 0.04
_FRAMES_AHEAD = 2_000  # that one turn searches for parcels
_TEND_EVERY_S, _LONGEST_TURN_S = 0.1, 1.0
_LEAST_PATIENCE_S = 60.0  # with a sender's parcels, in which it may crash and be replaced


@dataclass
class _Partition:
    core: PartitionCore
    checkpoints: Checkpoints
    saved_offset: int
    beat: PartitionProgress | None = None
    beat_s: float = 0.0
    searched: int = 0  # the offset up to which later frames have been searched for parcels
    overdue_s: dict[int, float] = field(
        default_factory=dict
    )  # since when each sender has said that it sent them


class LocalAgent:
    def __init__(self, deployment: Deployment) -> None:
        self.deployment = deployment
        self.alive_s = time.monotonic()  # when the loop last turned
        self._tend_s = 0.0
        self._follower = Follower(deployment)
        self._stages = Stages(deployment.topics, deployment.plan.partitions, deployment.writer)
        self._partitions: dict[int, _Partition] = {}

    def heartbeats(self) -> list[Progress]:
        """The latest of each partition that we own. Safe to call from another thread."""
        return [partition.beat for partition in list(self._partitions.values()) if partition.beat]

    def run(self, stop: threading.Event) -> None:
        member = GroupMember(self.deployment, "local", [self.deployment.topics.readings], self)
        with closing(self._follower), member, while_compiling(self._beat_again):
            while not stop.is_set():
                self._read_arrived(member)
                if (now_s := time.monotonic()) >= self._tend_s:
                    self._tend(member)
                    self.alive_s = time.monotonic()
                    # However long tending takes, reading gets its turn.
                    self._tend_s = self.alive_s + min(
                        max(_TEND_EVERY_S, self.alive_s - now_s), _LONGEST_TURN_S
                    )

    def take(self, places: list[Place]) -> None:
        self._follower.catch_up()  # every action that the last owner knew of
        for _, number in places:
            checkpoints = Checkpoints(self.deployment, number)
            saved = checkpoints.read() if number < self.deployment.plan.partitions else None
            state = PartitionCheckpoint() if saved is None else PARTITION_CHECKPOINT.decode(saved)
            del saved  # as large as the state itself
            core = PartitionCore(number, self.deployment.plan, self.deployment.model, state)
            self._partitions[number] = _Partition(core, checkpoints, state.offset)
            self._beat(self._partitions[number], WORKER)
            release_mapped()

    def release(self, places: list[Place], lost: bool) -> None:
        if not lost:
            self._save([number for _, number in places])
            for _, number in places:
                self._beat(self._partitions[number], worker="")
            self.deployment.writer.flush()
        for _, number in places:
            del self._partitions[number]

    def next_offset(self, place: Place) -> int:
        return self._partitions[place[1]].core.state.offset

    def identify(self, place: Place, topic_id: str) -> None:
        """Our own topics are made anew only with their deployment, which the follower notices."""

    def _read_arrived(self, member: GroupMember) -> None:
        """Wait for frames, and go on while more are at hand or due, so that statistics share a message."""
        found, until_s = self._read_runs(member.runs(_FRAMES_AT_ONCE)), time.monotonic() + _GATHER_S
        while found and (now_s := time.monotonic()) < max(until_s, self._tend_s):
            # No tick is judged before every partition has closed it, so a short wait costs little.
            in_step = len({each.core.state.closed for each in self._partitions.values()}) == 1
            wait_s = 0.0 if in_step else max(until_s - now_s, 0.0)
            found = self._read_runs(member.runs(_FRAMES_AT_ONCE, wait_s=wait_s))
        self._stages.send_statistics()

    def _read_runs(self, runs: Iterator[tuple[Place, Run]]) -> bool:
        together: dict[PartitionCore, Run] = {}
        for (_, number), run in runs:
            if (core := self._partitions[number].core) in together:
                self._read(together)
                together = {}
            together[core] = run
        self._read(together)
        return bool(together)

    def _read(self, runs: dict[PartitionCore, Run]) -> None:
        # One that lacks parcels is about to be paused, and is then read on from where it stands.
        runs = {core: run for core, run in runs.items() if not core.lacking()}
        epochs = [core.state.epoch for core in runs]
        for core, run in runs.items():
            self._stages.account_for(core, run)
        frames = {core: [(m.offset(), m.value()) for m in run.messages] for core, run in runs.items()}
        self._stages.watch(frames, self._follower.actions_at_least)
        for core, run in runs.items():
            if not core.lacking():
                core.state.offset = run.stop
        if epochs != [core.state.epoch for core in runs]:
            release_mapped()  # the partitions have taken what they need of a new model

    def _tend(self, member: GroupMember) -> None:
        self._follower.poll()
        readings = self.deployment.topics.readings
        owned = self._partitions
        if saved := self._save(
            [n for n, partition in owned.items() if partition.checkpoints.is_due(len(owned))]
        ):
            member.publish_offsets([(readings, number) for number in saved])
        every_s = beat_every_s(self.deployment.plan.partitions, self.deployment.plan.timing)
        for partition in owned.values():
            partition.core.plan = self.deployment.plan
            unreported = partition.core.state.ticks_done - (
                partition.beat.ticks_done if partition.beat else 0
            )
            if time.monotonic() - partition.beat_s >= every_s or unreported > MAX_TICKS_AHEAD // 4:
                self._beat(partition, WORKER)
        waiting = {number for number, partition in owned.items() if partition.core.lacking()}
        member.hold_back({(readings, number) for number in self._ahead() & owned.keys() | waiting})
        for number in waiting:
            self._look_ahead(owned[number])

    def _look_ahead(self, partition: _Partition) -> None:
        core, log, readings = partition.core, self.deployment.log, self.deployment.topics.readings
        start, end = max(partition.searched, core.state.offset), log.ends(readings, core.partition)[1]
        partition.searched = min(start + _FRAMES_AHEAD, end)
        frames = (entry.value for entry in log.read(readings, core.partition, start, partition.searched))
        self._stages.look_ahead(core, frames, self._follower.actions)
        self._stages.send_statistics()
        overdue, now_s = {}, time.monotonic()
        for sender in core.lacking() if partition.searched == end else ():
            beat = self._follower.progress.get(f"partition {sender}")
            if (
                isinstance(beat, PartitionProgress)
                and core.state.epoch
                and beat.sent_for >= core.state.epoch.number
            ):
                overdue[sender] = partition.overdue_s.get(sender, now_s)
                if now_s - overdue[sender] > max(
                    core.plan.timing.give_up_after_us / SECOND_US, _LEAST_PATIENCE_S
                ):
                    self._stages.do_without(core, sender)
                    del overdue[sender]
        partition.overdue_s = overdue

    def _ahead(self) -> set[int]:
        progress = self._follower.progress
        overall = progress.get(GlobalProgress.key)
        skipped = overall.skipped if isinstance(overall, GlobalProgress) else ()
        closed, done = {}, {}
        for number in set(range(self.deployment.plan.partitions)).difference(skipped):
            own, beat = self._partitions.get(number), progress.get(f"partition {number}")
            latest = own.core.state if own else beat if isinstance(beat, PartitionProgress) else None
            closed[number], done[number] = (latest.closed, latest.ticks_done) if latest else (NEVER, 0)
            if closed[number] == NEVER and number >= self.deployment.plan.first_partitions:
                del closed[number]  # it begins only once the others have got to its first tick
        return partitions_ahead(closed, done)

    def _save(self, numbers: list[int]) -> list[int]:
        """Write the checkpoints of those among these partitions that have moved on, and return them."""

        def write(core: PartitionCore, checkpoint: bytearray) -> None:
            partition = self._partitions[core.partition]
            partition.checkpoints.write(checkpoint)
            partition.saved_offset = core.state.offset

        partitions = (self._partitions[number] for number in numbers)
        if moved := [each.core for each in partitions if each.saved_offset != each.core.state.offset]:
            self._stages.commit_partitions(moved, write)
        return [core.partition for core in moved]

    def _beat_again(self) -> None:
        self.alive_s = time.monotonic()
        self.deployment.report_again(self.heartbeats())

    def _beat(self, partition: _Partition, worker: str) -> None:
        partition.beat_s = time.monotonic()
        if partition.core.partition >= self.deployment.plan.partitions:
            return  # Kafka has it, but the plan does not use it yet
        partition.beat = partition.core.progress(worker, now_ms(), partition.checkpoints.written_ms)
        self.deployment.report(partition.beat)
