"""Sessions that were ended before their time. They are kept in Kafka, so that every replica refuses them."""

import hashlib
import time

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.pipeline.agents.global_agent import GlobalAgent
from shiftwatch.pipeline.console.access import SESSION_S
from shiftwatch.pipeline.console.kafka_executor import KafkaExecutor
from shiftwatch.pipeline.console.overview import OUT_OF_TOUCH_S
from shiftwatch.pipeline.kafka.deployment import WORKER, now_ms
from shiftwatch.topics.records.heartbeats import SignedOut


class EndedSessions:
    def __init__(self, agent: GlobalAgent) -> None:
        self._agent, self._executor = agent, KafkaExecutor(agent, "sessions")
        self._here: set[str] = set()  # which Kafka may not have echoed yet

    def close(self) -> None:
        self._executor.close()

    def has(self, cookie: str) -> bool:
        key = _record_of(cookie).key
        return key in self._here or key in self._agent.follower.progress

    async def end(self, cookie: str) -> None:
        if time.monotonic() - self._agent.alive_s > OUT_OF_TOUCH_S:
            raise ShiftwatchError("Kafka is out of reach, so the session cannot be ended. Try again later.")
        record, records = _record_of(cookie), self._agent.follower.progress.values()
        over_ms = record.written_ms - SESSION_S * 1_000
        run_out = [each.key for each in records if isinstance(each, SignedOut) and each.written_ms < over_ms]

        def store() -> None:
            deployment = self._executor.deployment
            deployment.report(record)
            for key in run_out:
                deployment.writer.send(deployment.topics.progress, 0, None, key.encode())
            deployment.writer.flush()

        await self._executor.run(store)
        self._here.add(record.key)


def _record_of(cookie: str) -> SignedOut:
    digest = hashlib.sha256(cookie.encode(errors="replace")).hexdigest()[:32]
    return SignedOut(worker=WORKER, written_ms=now_ms(), session=digest)
