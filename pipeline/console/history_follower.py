"""The history of incidents, kept current from the alarms topic. So every replica shows the same."""

import asyncio
import logging
from contextlib import suppress

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.times import SECOND_US, format_time
from shiftwatch.pipeline.agents.global_agent import GlobalAgent
from shiftwatch.pipeline.console.kafka_executor import KafkaExecutor
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.pipeline.kafka.alarm_feed import AlarmFeed

_POLL_EVERY_S = 0.2
_RETRY_S = 2.0
_PATIENCE_S = 10.0
_log = logging.getLogger(__name__)


class HistoryFollower:
    def __init__(self, agent: GlobalAgent) -> None:
        self.history = History()
        self._room = KafkaExecutor(agent, "history")
        self._whole = asyncio.Event()
        self._feed: AlarmFeed | None = None

    def close(self) -> None:
        self._room.close(lambda: self._feed.close() if self._feed else None)

    @property
    def is_whole(self) -> bool:
        return self._whole.is_set()

    async def read(self) -> History:
        """The history, once all that came before this agent started is in it."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._whole.wait(), _PATIENCE_S)
        if not self._whole.is_set():
            raise ShiftwatchError("The history is still being read from Kafka. Try again in a moment.")
        return self.history

    def written(self, alarm: Alarm) -> str | None:
        """When it was published. Its own time is the latest tick's, which stands still during a stall."""
        written_ms = self._feed.written_ms(alarm) if self._feed else None
        return None if written_ms is None else format_time(written_ms // 1_000 * SECOND_US)

    async def follow(self) -> None:
        end, complaint = None, ""
        while True:
            try:
                if self._feed is None or end is None:
                    end = await self._room.run(self._open)
                assert self._feed is not None
                alarms = await self._room.run(self._feed.poll)
            except ShiftwatchError as error:
                if complaint != (complaint := str(error)):
                    _log.warning("The console cannot read the alarms: %s", error)
                await asyncio.sleep(_RETRY_S)
                continue
            self.history.take(alarms)
            if self._feed.offset >= end:
                self._whole.set()
            await asyncio.sleep(0 if alarms else _POLL_EVERY_S if self._whole.is_set() else 0.02)

    def _open(self) -> int:
        """Returns the offset up to which the feed has to read."""
        deployment = self._room.deployment
        low, high = deployment.log.ends(deployment.topics.alarms)
        self._feed = AlarmFeed(deployment)
        return high if low < high else 0
