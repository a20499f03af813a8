"""Publishes each asset's statistic to a topic of the user's. No trouble with that topic holds up an alarm."""

import logging
import time

import msgspec
from confluent_kafka import KafkaException

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.monitoring.summaries import Summaries
from shiftwatch.pipeline.cores.aggregation import GlobalCore
from shiftwatch.pipeline.cores.asset_scores import AssetScores
from shiftwatch.pipeline.kafka.deployment import Deployment

_WARN_EVERY_S = 60.0
_log = logging.getLogger(__name__)


def check_scores_topic(deployment: Deployment, topic: str) -> None:
    if topic in deployment.topics.layout(1, learning=True):
        raise InputError(
            f"--scores-topic {topic} is the deployment's own. Make another topic for the scores."
        )
    if topic not in deployment.partition_counts():
        raise InputError(
            f"--scores-topic: there is no topic {topic!r}. Create it, with the retention you want."
        )


class ScorePublisher:
    def __init__(self, deployment: Deployment, core: GlobalCore, topic: str, period_us: int) -> None:
        self._core, self._topic, self._scores = core, topic, AssetScores(period_us)
        self._producer = deployment.connection.producer({"compression.type": "lz4"})
        self._lost, self._warn_s = 0, 0.0
        core.observer = self._publish

    def close(self) -> None:
        self._producer.flush(2)

    def _publish(self, summaries: Summaries) -> None:
        core = self._core
        assets = [each.asset for each in core.tracker.state.incidents.values()] if core.tracker else []
        for score in self._scores.add(core.model, summaries, assets):
            try:
                value, key = msgspec.json.encode(score), score.asset.encode()
                self._producer.produce(self._topic, value, key, on_delivery=self._delivered)
            except (BufferError, KafkaException) as error:
                self._delivered(error, None)
        self._producer.poll(0)

    def _delivered(self, error: object, _: object) -> None:
        self._lost += error is not None
        if error is not None and time.monotonic() >= self._warn_s:
            _log.warning("%d scores have not reached %s so far: %s", self._lost, self._topic, error)
            self._warn_s = time.monotonic() + _WARN_EVERY_S
