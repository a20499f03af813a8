"""The topic on which `learn` agents keep the plant's history and share a round.

Only a deployment that learns by itself has it. Partition 0 has the leader's heartbeats and the results of
jobs, and partition 1 all that is large. The others are there to be dealt out by the agents' consumer group.
"""

from collections.abc import Iterable
from functools import lru_cache

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.kafka.blobs import delete_blob, read_blob, write_blob
from shiftwatch.pipeline.kafka.deployment import Deployment, now_ms
from shiftwatch.pipeline.kafka.provisioning import Provisioner
from shiftwatch.topics.names import LEARNING_PARTITIONS
from shiftwatch.topics.records.heartbeats import PROGRESS, LearningProgress
from shiftwatch.topics.records.learning import GROUP_RESULT, LEADER_GONE_AFTER_MS, GroupResult
from shiftwatch.topics.records.plan import Blob

_RECORDS, _BLOBS = 0, 1  # partitions
_BLOBS_REMEMBERED = 256
_KEY = LearningProgress.key.encode()


def create_learning_topic(deployment: Deployment) -> None:
    topic, counts = deployment.topics.learning, deployment.partition_counts()
    if topic not in counts:
        brokers = deployment.waiting.retry(lambda: deployment.admin.list_topics(timeout=3), "list brokers")
        replication = min(3, len(brokers.brokers))
        layout = deployment.topics.layout(1, replication, learning=True)
        Provisioner(deployment, replication, chosen=False).provide({topic: layout[topic]}, {})
    elif not has_learning_topic(deployment) or (
        any(deployment.log.ends(topic, _RECORDS)) and not deployment.log.last(topic, _RECORDS, _KEY)
    ):
        raise InputError(
            f"Topic {topic} exists, and is not the one that `shiftwatch topics --learning` prints. Choose "
            "another --name, or delete the topic."
        )


def has_learning_topic(deployment: Deployment) -> bool:
    return deployment.partition_counts().get(deployment.topics.learning) == LEARNING_PARTITIONS


def latest_learning(deployment: Deployment) -> LearningProgress | None:
    topic = deployment.topics.learning
    entry = deployment.log.last(topic, _RECORDS, _KEY) if has_learning_topic(deployment) else None
    beat = entry and PROGRESS.decode_or_skip(entry.value, topic, entry.offset)
    return beat if isinstance(beat, LearningProgress) else None


def awaits_first_model(deployment: Deployment) -> bool:
    """Until the leader has also said where ingest is to start."""
    if not has_learning_topic(deployment):
        return False
    if deployment.read_plan() is None:
        return True
    beat = latest_learning(deployment)
    return beat is not None and not beat.model and now_ms() - beat.written_ms < LEADER_GONE_AFTER_MS


class LearningTopic:
    """`beat` and `results` are as of the latest `catch_up`."""

    def __init__(self, deployment: Deployment) -> None:
        create_learning_topic(deployment)
        self.beat = LearningProgress(worker="", written_ms=0)
        self.results: dict[tuple[str, int], GroupResult] = {}  # by round and group
        self._deployment, self._topic, self._offset = deployment, deployment.topics.learning, 0
        self._remembered = lru_cache(_BLOBS_REMEMBERED)(self._read)

    def catch_up(self, beats: bool) -> None:
        """The leader has the latest of the `beats` already."""
        for entry in self._deployment.log.read(self._topic, _RECORDS, self._offset):
            self._offset = entry.offset + 1
            if entry.key == _KEY:
                beat = beats and PROGRESS.decode_or_skip(entry.value, self._topic, entry.offset)
                if isinstance(beat, LearningProgress):
                    self.beat = beat
            elif entry.value is None:
                self.results = {at: r for at, r in self.results.items() if r.key != entry.key}
            elif result := GROUP_RESULT.decode_or_skip(entry.value, self._topic, entry.offset):
                self.results[result.round, result.group] = result

    def say(self, beat: LearningProgress) -> None:
        self.beat = beat
        self._deployment.writer.send(self._topic, _RECORDS, PROGRESS.encode(beat), _KEY)
        if beat.model:  # there is no such topic before
            self._deployment.report(beat)
        self._deployment.writer.flush()

    def hand_in(self, result: GroupResult) -> None:
        self.results[result.round, result.group] = result
        self._deployment.writer.send(self._topic, _RECORDS, GROUP_RESULT.encode(result), result.key)
        self._deployment.writer.flush()

    def write(self, data: bytes | bytearray) -> Blob:
        return write_blob(self._deployment.writer, self._topic, _BLOBS, data)

    def read(self, blob: Blob) -> bytearray:
        """Neighbouring groups, and the trial, ask for the same shards."""
        return self._remembered(blob) if blob.chunks == 1 else self._read(blob)

    def forget(self, blobs: Iterable[Blob]) -> None:
        for blob in blobs:
            delete_blob(self._deployment.writer, self._topic, _BLOBS, blob)

    def clear(self, work: Blob | None) -> None:
        """Let Kafka forget the jobs so far."""
        writer, results, self.results = self._deployment.writer, self.results.values(), {}
        self.forget(filter(None, [work, *(result.model for result in results)]))
        for result in results:
            writer.send(self._topic, _RECORDS, None, result.key)
        writer.flush()

    def _read(self, blob: Blob) -> bytearray:
        return read_blob(self._deployment.log, self._topic, _BLOBS, blob)
