"""The shell for one receiver: it joins a `Replica` to Kafka and to HTTP."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import closing

import aiohttp
from msgspec.structs import replace

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.detectors.times import format_duration
from shiftwatch.pipeline.delivery.alertmanager import Alertmanager
from shiftwatch.pipeline.delivery.freshness import FreshnessFilter
from shiftwatch.pipeline.delivery.posting import open_session, post
from shiftwatch.pipeline.delivery.queue import DeliveryQueue
from shiftwatch.pipeline.delivery.reader import AlarmReader
from shiftwatch.pipeline.delivery.replica import Replica, Tenure
from shiftwatch.pipeline.delivery.sender import Request, Sender
from shiftwatch.pipeline.delivery.settings import DeliverySettings, Receiver
from shiftwatch.pipeline.delivery.webhook import Webhook
from shiftwatch.pipeline.delivery.wording import DeploymentInfo
from shiftwatch.pipeline.kafka.deployment import Deployment, now_ms
from shiftwatch.topics.records.heartbeats import DeliveryProgress, Progress

_SENDERS: dict[str, Callable[[DeliveryQueue, DeploymentInfo], Sender]] = {
    "alertmanager": Alertmanager,
    "webhook": Webhook,
}
_TURN_S = 0.1
_RESTART_S = 10.0
_REMIND_S = 600.0
_log = logging.getLogger(__name__)


class DeliveryWorker:
    """`progress` gives everybody's latest heartbeats. Any thread may read the public attributes."""

    def __init__(
        self,
        deployment: Deployment,
        progress: Callable[[], Mapping[str, Progress]],
        settings: DeliverySettings,
        receiver: Receiver,
        worker: str,
        info: DeploymentInfo,
    ) -> None:
        self.receiver = receiver
        self.outcomes: Counter[str] = Counter()
        self.failures = self.backlog = 0
        self._deployment, self._progress, self._settings = deployment, progress, settings
        digest = receiver.digest(deployment.plan.id)
        self._blank = DeliveryProgress(worker="", written_ms=0, receiver=digest, offset=0, told={})
        self._replica = Replica(worker, lambda queue: _SENDERS[receiver.kind](queue, info))
        self._said_s: dict[str, float] = {}

    @property
    def sending(self) -> bool:
        return self._replica.tenure is not None

    @property
    def failing(self) -> bool:
        return self._replica.failing

    @property
    def key(self) -> str:
        return self._blank.key

    def enrol(self, offset: int) -> None:
        """Store where a new receiver begins."""
        self._save(replace(self._blank, offset=offset))

    async def run(self, stopping: Callable[[], bool]) -> None:
        while not stopping():
            try:
                self._tend()
                if tenure := self._replica.tenure:
                    await self._work(tenure, stopping)
                else:
                    await asyncio.sleep(_TURN_S)
            except Exception as error:  # detection goes on whatever happens here
                self._replica.tenure, self._replica.failing = None, True
                known = isinstance(error, ShiftwatchError)
                _log.error(
                    "Delivery to %s stopped, and starts again: %s", self.receiver, error, exc_info=not known
                )
                await asyncio.sleep(_RESTART_S)

    def let_go(self) -> None:
        """Save, and let another replica take over at once."""
        self._save(self._replica.let_go())

    async def _work(self, tenure: Tenure, stopping: Callable[[], bool]) -> None:
        _log.info("Sending alarms to %s.", self.receiver, extra={"receiver": self.receiver.name})
        with closing(AlarmReader(self._deployment, tenure.queue.first)) as reader:
            async with open_session() as session:
                while self._replica.tenure is tenure and not stopping():
                    busy = reader.fill(tenure.queue)
                    self.backlog = max(0, reader.end - tenure.queue.offset)
                    freshness = FreshnessFilter(
                        self._settings, self._deployment.plan, self._progress(), now_ms()
                    )
                    if request := self._replica.request(freshness, time.monotonic()):
                        await self._send(session, request, tenure.queue)
                    self._update_counts(tenure.queue.outcomes)
                    await asyncio.sleep(0 if busy or request else _TURN_S)
                    self._tend()
        self.backlog = 0

    async def _send(self, session: aiohttp.ClientSession, request: Request, queue: DeliveryQueue) -> None:
        posting = asyncio.create_task(post(session, self.receiver, request))
        try:
            while not (await asyncio.wait([posting], timeout=_TURN_S))[0]:
                self._tend()
        finally:
            posting.cancel()
        failure, was_failing = posting.result(), self.failing
        given_up = self._replica.answered(failure, time.monotonic(), now_ms())
        self.failures += failure is not None
        if failure and given_up:
            _log.error(
                "Gave up on the alarm before offset %d for %s: %s. `shiftwatch alarms` still has it.",
                *(queue.offset, self.receiver, failure.cause),
                extra={"receiver": self.receiver.name},
            )
        elif failure:
            self._remind(f"Cannot deliver to {self.receiver}: {failure.cause}. Trying again.")
        elif was_failing:
            _log.info("Alarms reach %s again.", self.receiver, extra={"receiver": self.receiver.name})
            self._said_s.clear()

    def _tend(self) -> None:
        stored = self._progress().get(self.key)
        stored = stored if isinstance(stored, DeliveryProgress) else None
        self._save(self._replica.tend(stored, time.monotonic()))

    def _save(self, record: DeliveryProgress | None) -> None:
        if record is not None:
            self._deployment.report(replace(record, written_ms=now_ms()))

    def _update_counts(self, fresh: Counter[str]) -> None:
        if fresh["replayed"]:
            self._remind(f"Alarms of a replay are not sent to {self.receiver}. --page-replays sends them.")
        if fresh["old"]:
            self._remind(
                f"Alarms over {format_duration(self._settings.max_age_us)} old are not sent to "
                f"{self.receiver}. If they are of now, set the plant's clock or raise --max-alarm-age."
            )
        self.outcomes = self.outcomes + fresh  # a new object, for readers in other threads
        fresh.clear()

    def _remind(self, text: str) -> None:
        if time.monotonic() >= self._said_s.get(text, 0.0):
            self._said_s[text] = time.monotonic() + _REMIND_S
            _log.warning("%s", text, extra={"receiver": self.receiver.name})
