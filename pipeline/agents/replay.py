"""Replay: a recording into the readings topic, ending with a mark that closes its last tick."""

import hashlib
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing

import msgspec
import numpy as np

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.detectors.times import SECOND_US, format_time
from shiftwatch.pipeline.cores.partitioner import SensorPartitioner
from shiftwatch.pipeline.cores.stages import Stages, commit
from shiftwatch.pipeline.kafka.deployment import WORKER, Deployment, now_ms
from shiftwatch.pipeline.kafka.follower import Follower
from shiftwatch.pipeline.kafka.holds import wait_out_holds
from shiftwatch.topics.records.frames import REPLAY, Mark
from shiftwatch.topics.records.heartbeats import ReplayProgress, SourceProgress
from shiftwatch.topics.records.plan import NEVER, Epoch

_BEAT_EVERY_S = 1.0
_STEP_S = 0.02
_LONGEST_PAUSE_S = 5.0  # a paced replay does not sit out a weekend


class Replay:
    """`blocks` gives the recording's ticks for a model, from the start, each time that it is called."""

    def __init__(
        self, deployment: Deployment, blocks: Callable[[Model], Iterator[TickBlock]], speed: float | None
    ) -> None:
        self.ticks_sent = 0
        self.reach = NEVER
        self._deployment, self._blocks, self._speed = deployment, blocks, speed
        self._follower = Follower(deployment)
        self._stages = Stages(deployment.topics, deployment.plan.partitions, deployment.writer)
        self._digest = ""
        self._beat_s = self._due_s = time.monotonic()
        self._beat_reach = NEVER

    def run(self, stop: threading.Event, on_tick: Callable[[int], None] = lambda _: None) -> bool:
        """Send what has not been sent before. Returns whether there was anything."""
        with closing(self._follower):
            if not self._begin():
                return False
            # Either whoever wants a hold sees that we run, or we see the hold.
            self._beat(finished=False)
            self._deployment.writer.flush()
            self._follower.catch_up()
            while not self._send_epoch(stop, on_tick):
                pass
            self._stages.broadcast(self._mark(FOREVER))
            self._beat(finished=True)
            self._deployment.writer.flush()
            return True

    def _begin(self) -> bool:
        """Go on with the same recording, or begin one that comes after all that the deployment has seen."""
        plan, progress = self._deployment.plan, self._follower.progress
        digest, first, last = hashlib.sha256(), FOREVER, NEVER
        for block in self._blocks(self._deployment.model(plan.epochs[-1].model)):
            digest.update(block.ticks.tobytes() + np.nan_to_num(block.values).tobytes())
            first, last = min(first, int(block.ticks[0])), int(block.ticks[-1])
        self._digest = digest.hexdigest()[:16]
        earlier = progress.get(ReplayProgress.key)
        if isinstance(earlier, ReplayProgress) and earlier.recording == self._digest:
            self.reach = earlier.reach
            return not earlier.finished
        reaches = [r.reach for r in progress.values() if isinstance(r, SourceProgress | ReplayProgress)]
        if first <= max(reaches, default=NEVER):
            raise InputError(
                f"The recording starts at {format_time(plan.grid.time_of(first))}, but deployment "
                f"{self._deployment.topics.name!r} has already reached "
                f"{format_time(plan.grid.time_of(max(reaches)))}, and time only moves forward. Deploy under "
                "another --name for this recording, or undeploy first."
            )
        if last == NEVER:
            raise InputError(
                "The recording has no reading of the model's sensors. Check it with `shiftwatch inspect`."
            )
        self.reach = first - 1
        return True

    def _epoch_at(self, tick: int) -> tuple[Epoch, int]:
        return next((epoch, stop) for epoch, _, stop in self._deployment.plan.spans() if tick < stop)

    def _send_epoch(self, stop: threading.Event, on_tick: Callable[[int], None]) -> bool:
        """Send ticks until the model changes. Returns True at the recording's end."""
        planned, _ = self._epoch_at(self.reach + 1)
        # If we heard of the model late, it holds from where we are: no tick is sent under two models.
        epoch = msgspec.structs.replace(planned, start=self.reach + 1) if self.ticks_sent else planned
        partitions = self._deployment.plan.partitions_of(epoch)
        partitioner = SensorPartitioner(self._deployment.model(epoch.model), partitions)
        self._stages.follow(self._deployment.plan)
        for block in self._blocks(partitioner.model):
            row = int(np.searchsorted(block.ticks, self.reach, side="right"))
            while row < len(block.ticks):
                if stop.is_set():
                    self._beat(finished=False, worker="")
                    self._deployment.writer.flush()
                    raise ShiftwatchError("The replay was stopped. Run the same command to go on from here.")
                self._follower.poll()
                wait_out_holds(self._deployment, self._follower, lambda holds: self._beat(False, holds), stop)
                if stop.is_set():
                    continue
                current, epoch_stop = self._epoch_at(int(block.ticks[row]))
                if current.number != epoch.number:
                    self.reach = int(block.ticks[row]) - 1
                    return False
                end = int(np.searchsorted(block.ticks, min(epoch_stop, self._due(int(block.ticks[row])))))
                if end > row:
                    self._send(partitioner, epoch, TickBlock(block.ticks[row:end], block.values[row:end]))
                    on_tick(self.reach)
                    row = end
                if time.monotonic() - self._beat_s >= _BEAT_EVERY_S:
                    self._beat(finished=False)
        return True

    def _due(self, next_tick: int) -> int:
        """The first tick whose time has not come. If that is the next, this waits a little."""
        if self._speed is None:
            return FOREVER
        tick_s = self._deployment.plan.grid.tick_us / SECOND_US / self._speed
        if not self.ticks_sent:
            self._due_s = time.monotonic()
            return next_tick + 1
        next_s = self._due_s + min((next_tick - self.reach) * tick_s, max(tick_s, _LONGEST_PAUSE_S))
        time.sleep(_STEP_S if next_s > time.monotonic() else 0)
        late_s = time.monotonic() - next_s
        if late_s < 0:
            return next_tick
        self._due_s = next_s - (next_tick - self.reach) * tick_s
        return min(FOREVER, next_tick + 1 + int(late_s / tick_s))

    def _send(self, partitioner: SensorPartitioner, epoch: Epoch, block: TickBlock) -> None:
        last = int(block.ticks[-1])
        if self._speed is not None and self.ticks_sent:
            self._due_s += (last - self.reach) * self._deployment.plan.grid.tick_us / SECOND_US / self._speed
        self.reach, self.ticks_sent = last, self.ticks_sent + len(block.ticks)
        self._stages.queue(partitioner.rows(epoch, block))
        self._stages.broadcast(self._mark(last + 1))
        self._stages.send_frames()

    def _mark(self, watermark: int) -> Mark:
        """Its position rises with the tick, so a later replay's marks replace the end of an earlier one."""
        heard = len(self._follower.actions), self._deployment.plan.rewind
        return Mark(REPLAY, self.reach - NEVER, watermark, self.reach, *heard)

    def _beat(self, finished: bool, holds: tuple[str, ...] = (), worker: str = WORKER) -> None:
        now_s = time.monotonic()
        pace = 0.0 if self._beat_reach == NEVER else (self.reach - self._beat_reach) / (now_s - self._beat_s)
        self._beat_s, self._beat_reach = now_s, self.reach
        progress = ReplayProgress(
            worker=worker,
            written_ms=now_ms(),
            recording=self._digest,
            reach=self.reach,
            finished=finished,
            ticks_per_s=pace,
            holds=holds,
        )
        self._stages.send_frames()
        commit(self._deployment.writer, lambda: self._deployment.report(progress))
