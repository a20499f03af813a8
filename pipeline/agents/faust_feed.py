"""The Faust app through which the global agent reads the statistics.

Faust can lose an event to an exception, and commit past one that was not handled. So it keeps no offsets:
each app has a group of its own, seeks to where our core stands, and is replaced on any doubt.
"""

import asyncio
import logging
import secrets
import tempfile
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.topics.client.faust_app import faust_app

_STOP_S = 3.0
_SEEK_EVERY_S = 2.0  # records that were fetched before a seek still arrive


class FaustFeed:
    """Calls `handle` with the offset, value and Kafka time in µs of each record from `position()` on.

    `failure` is set if that raises.
    """

    def __init__(
        self,
        deployment: Deployment,
        position: Callable[[], int],
        handle: Callable[[int, bytes, int], Awaitable[None]],
    ) -> None:
        self.failure: BaseException | None = None
        self._position, self._handle = position, handle
        # For tables, of which we have none.
        self._folder = tempfile.TemporaryDirectory(prefix="shiftwatch-faust-")
        self._open = True
        self._seek_s = 0.0
        for name in ("faust", "mode", "aiokafka"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._app = faust_app(
            deployment.connection,
            deployment.topics.group(f"global.{secrets.token_hex(4)}"),
            loop=asyncio.get_running_loop(),
            datadir=self._folder.name,
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            consumer_auto_offset_reset="earliest",
            broker_check_crcs=True,
            stream_buffer_maxsize=256,
            stream_wait_empty=False,
            stream_recovery_delay=0.0,
        )

        async def read_statistics(stream: Any) -> None:
            async for event in stream.events():
                if self._open and self.failure is None:
                    try:
                        await self._take(event.message)
                    except Exception as error:
                        self.failure = error

        statistics = deployment.topics.statistics
        topic = self._app.topic(statistics, value_serializer="raw", key_serializer="raw", acks=False)
        self._app.agent(topic, name="read_statistics")(read_statistics)

    @property
    def crash(self) -> BaseException | None:
        """What has stopped Faust itself."""
        reason: BaseException | None = self._app.crash_reason
        return reason

    async def start(self) -> None:
        await self._app.start()

    async def stop(self) -> None:
        self._open = False
        with suppress(Exception):
            await asyncio.wait_for(self._app.stop(), _STOP_S)
        self._folder.cleanup()

    async def _take(self, message: Any) -> None:
        if message.offset >= self._position():
            await self._handle(message.offset, message.value, int(message.timestamp) * SECOND_US)
        elif time.monotonic() >= self._seek_s:
            self._seek_s = time.monotonic() + _SEEK_EVERY_S
            with suppress(Exception):  # in a rebalance it fails, and the next old record brings us back here
                await self._app.consumer.seek(message.tp, self._position())
