"""The global agent: one of any number of identical replicas, each reading all of the statistics."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import TypeVar

from confluent_kafka import KafkaException

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.pipeline.agents.faust_feed import FaustFeed
from shiftwatch.pipeline.cores.aggregation import GlobalCore, start_state
from shiftwatch.pipeline.cores.outcomes import BrokerContact, OutcomeMeter
from shiftwatch.pipeline.cores.stages import Stages, commit
from shiftwatch.pipeline.cores.stall_detector import StallDetector
from shiftwatch.pipeline.health.status import Status, assess, watched_places
from shiftwatch.pipeline.kafka.checkpoints import Checkpoints
from shiftwatch.pipeline.kafka.deployment import WORKER, Deployment, now_ms
from shiftwatch.pipeline.kafka.follower import Follower
from shiftwatch.topics.records.checkpoints import GLOBAL_CHECKPOINT
from shiftwatch.topics.records.heartbeats import (
    GlobalProgress,
    Outcomes,
    Progress,
    ReplayProgress,
    beat_every_s,
)
from shiftwatch.topics.records.statistics import STATISTICS, LocalStatistic, Notice

Result = TypeVar("Result")
_TEND_EVERY_S = 0.1
_BEAT_EVERY_S = 1.0
_STUCK_AFTER_S = 15.0
_ASSETS_IN_A_HEARTBEAT = 10
_log = logging.getLogger(__name__)


class _OutOfStepError(Exception):
    """Faust skipped a record that is still there."""


class GlobalAgent:
    """Its attributes are for the event loop's thread: the console reads `core`, `follower` and `status`."""

    def __init__(self, deployment: Deployment) -> None:
        self.deployment = deployment
        self.alive_s = time.monotonic()  # when the loop last turned with Kafka in reach
        self.follower = Follower(deployment)
        self.listeners: list[Callable[[Alarm], None]] = []  # told of each alarm that this replica publishes
        self._checkpoints = Checkpoints(deployment, None)
        saved = self._checkpoints.read()
        state = (
            start_state(deployment.plan.first_partitions)
            if saved is None
            else GLOBAL_CHECKPOINT.decode(saved)
        )
        self.core = GlobalCore(deployment.plan, deployment.model, state)
        self._models = {self.core.model.id}
        self._stages = Stages(deployment.topics, deployment.plan.partitions, deployment.writer)
        self._stall_detector = StallDetector(WORKER)
        self._reader = ThreadPoolExecutor(1, "reader")
        self._saved_offset = state.offset
        self._meter, self._outcomes = OutcomeMeter(deployment.topics), Outcomes()
        self._contact = BrokerContact(now_ms() * 1_000)
        self._notices: list[Notice] = []
        self._beat, self._beat_s = self._progress(), 0.0
        self._ends: dict[tuple[str, int], int] = {}
        self._moved_s = time.monotonic()

    @property
    def status(self) -> Status:
        progress = self.follower.progress | {GlobalProgress.key: self._beat}
        trouble = self._contact.trouble(now_ms() * 1_000)
        return assess(self.deployment.topics, self.deployment.plan, progress, self._ends, now_ms(), trouble)

    def heartbeats(self) -> list[Progress]:
        return [self._beat]

    async def run(self, stop: threading.Event) -> None:
        asking = asyncio.create_task(self._keep_asking())
        with closing(self.follower), ExitStack() as stack:
            stack.callback(asking.cancel)
            while not stop.is_set():
                feed = FaustFeed(self.deployment, lambda: self.core.state.offset, self._handle)
                starting = asyncio.create_task(feed.start())
                try:
                    await self._tend_while_well(feed, starting, stop)
                finally:
                    starting.cancel()
                    await feed.stop()
            await self._save()
            await asyncio.to_thread(self.deployment.writer.flush)

    async def _tend_while_well(
        self, feed: FaustFeed, starting: asyncio.Task[None], stop: threading.Event
    ) -> None:
        self._moved_s = time.monotonic()
        while not stop.is_set():
            failure = feed.failure or feed.crash or (starting.exception() if starting.done() else None)
            if isinstance(failure, ShiftwatchError):
                raise failure
            if feed.failure is not None and not isinstance(failure, _OutOfStepError):
                raise feed.failure
            if failure is not None or time.monotonic() - self._moved_s > _STUCK_AFTER_S:
                _log.warning("Reconnecting to the statistics: %s", failure or "they have stopped coming.")
                await asyncio.sleep(1)
                return
            await self._tend()
            await asyncio.sleep(_TEND_EVERY_S)

    async def _handle(self, offset: int, value: bytes, written_us: int) -> None:
        expected = self.core.state.offset
        if offset > expected:
            low, _ = await self._read(lambda: self.deployment.log.ends(self.deployment.topics.statistics))
            if low <= expected:
                raise _OutOfStepError(f"offset {offset} came in place of {expected}.")
        self._moved_s = time.monotonic()
        records = STATISTICS.decode_or_skip(value, self.deployment.topics.statistics, offset) or []
        for model in {r.epoch.model for r in records if isinstance(r, LocalStatistic)} - self._models:
            await self._read(partial(self.deployment.model, model))
            self._models.add(model)
        self.core.written_us = written_us
        for alarm in self._stages.judge(self.core, offset, records):
            names = ", ".join(f"{sensor.name!r} {sensor.change}" for sensor in alarm.sensors[:3])
            _log.warning("%s at %s: %s", alarm.event.capitalize(), alarm.time, alarm.detail or names)
            for listener in self.listeners:
                listener(alarm)

    async def _tend(self) -> None:
        self._stall_detector.hear(self.follower.poll())
        self.core.plan = self.deployment.plan
        notices, self._notices = self._notices, []
        if not self._contact.has_just_returned(now_ms() * 1_000):
            notices += self._stall_detector.review(self.core.plan, self.core.state, self.follower.progress)
        for notice in notices:
            self._stages.report(notice)
        due = time.monotonic() - self._beat_s >= _BEAT_EVERY_S
        if due:
            self._measure()
            self._beat_s = time.monotonic()
        if self._checkpoints.is_due():
            await self._save()
        if due or self._caught_up_with_replay():
            beat = self._progress()
            # `alarms --until-end` takes a heartbeat's word that the alarms before it are out.
            await asyncio.to_thread(commit, self.deployment.writer, lambda: self.deployment.report(beat))
            self._beat = beat
        self.alive_s = time.monotonic()

    def _caught_up_with_replay(self) -> bool:
        replay = self.follower.progress.get(ReplayProgress.key)
        return (
            isinstance(replay, ReplayProgress) and self._beat.closed <= replay.reach < self.core.state.closed
        )

    def _measure(self) -> None:
        if self.core.state.offset >= self._ends.get((self.deployment.topics.statistics, 0), 0):
            self._moved_s = time.monotonic()  # there was nothing to read, so the feed is not stuck
        stands = self.core.plan, self.follower.progress, self._progress(), self._ends
        self._outcomes = self._meter.measure(*stands, time.monotonic_ns() // 1_000)

    async def _keep_asking(self) -> None:
        """For the ends of topics. It runs beside the rest, which an outage of Kafka brings to a halt."""
        topics = self.deployment.topics
        while True:
            everything = watched_places(topics, self.follower.progress, self.follower.partition_counts)
            # One partition of the plant's with no leader is no outage of ours.
            for places in (everything, [(topics.statistics, 0)]):
                try:
                    self._ends |= await asyncio.to_thread(self.deployment.list_end_offsets, places)
                except KafkaException:
                    continue
                if notice := self._contact.answered(now_ms() * 1_000, self.core.plan):
                    self._notices.append(notice)
                break
            else:
                self._contact.failed(now_ms() * 1_000)
            await asyncio.sleep(beat_every_s(self.core.plan.partitions, self.core.plan.timing))

    async def _save(self) -> None:
        if self._saved_offset != self.core.state.offset:
            self._saved_offset = self.core.state.offset
            await asyncio.to_thread(self._stages.global_commit(self.core, self._checkpoints.write))

    async def _read(self, read: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._reader, read)

    def _progress(self) -> GlobalProgress:
        core, state, open_ids = self.core, self.core.state, self.core.open_ids
        return GlobalProgress(
            worker=WORKER,
            written_ms=now_ms(),
            offset=state.offset,
            closed=state.closed,
            last_tick=core.last_tick,
            model=core.model.id,
            statistic=core.statistic,
            threshold=core.model.policy.threshold,
            incident=next(iter(open_ids), ""),
            incidents=tuple(open_ids),
            incident_assets=_assets_of(core, open_ids[:_ASSETS_IN_A_HEARTBEAT]),
            silent_sensors=state.silent_sensors,
            skipped=tuple(state.skipped),
            checkpoint_ms=self._checkpoints.written_ms,
            sensors=len(core.model.sensors),
            outcomes=self._outcomes,
            dates=core.model.dates,
            coarse_sensors=int(core.model.profile.too_coarse.sum()),
            coarse_names=core.model.profile.coarse_names(core.model.sensors),
        )


def _assets_of(core: GlobalCore, incidents: list[str]) -> tuple[str, ...]:
    assets, stored = core.model.assets, core.state.incidents
    return tuple(assets.names[stored.incidents[key].asset] for key in incidents) if stored else ()
