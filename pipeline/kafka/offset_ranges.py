"""Finds and fetches stretches of the plant's partitions. It joins no group and commits nothing."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, Consumer, KafkaException, TopicPartition

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.pipeline.cores.offsets import Run, runs_of
from shiftwatch.pipeline.kafka.log import Log
from shiftwatch.pipeline.kafka.reader import Reader
from shiftwatch.pipeline.kafka.subscription import Subscription
from shiftwatch.pipeline.kafka.topic_facts import TopicFacts, topic_configs, topic_ids
from shiftwatch.pipeline.kafka.waiting import Waiting
from shiftwatch.topics.client.connection import Connection
from shiftwatch.topics.names import Topics
from shiftwatch.wording import listed

STALL_S = 60.0
_ASK_S = 30.0
_BATCH_MESSAGES = 10_000


@dataclass(frozen=True)
class Stretch:
    """The offsets to read of one partition."""

    topic: str
    partition: int
    start: int
    end: int
    topic_id: str = ""  # empty if it is not known
    first: int = 0  # the first offset that the partition holds


def find_stretches(
    connection: Connection, names: Topics, wanted: Sequence[str], written_us: int
) -> tuple[list[str], list[Stretch]]:
    """The topics that match, and of each partition what has been written since a time, if anything."""
    connection.check()
    with _explained(), closing(_reader(connection, names)) as reader:
        partitions = _find_partitions(reader.consumer, wanted, names, connection.bootstrap)
        topics = sorted({topic for topic, _ in partitions})
        ids = topic_ids(connection.admin(), topics)
        stretches = _stretches(reader.consumer, partitions, written_us)
        return topics, [replace(stretch, topic_id=ids.get(stretch.topic, "")) for stretch in stretches]


def compacted_among(connection: Connection, topics: Sequence[str]) -> list[str]:
    configs = topic_configs(connection.admin(), topics)
    return [topic for topic, config in configs.items() if "compact" in config.get("cleanup.policy", "")]


def ends_of(stretches: list[Stretch], messages: int, at_least: int) -> list[Stretch]:
    """The same share of each, so that busy and quiet partitions cover about the same time."""
    total = max(sum(stretch.end - stretch.start for stretch in stretches), messages)
    counts = (max((s.end - s.start) * messages // total, at_least) for s in stretches)
    return [replace(s, start=max(s.start, s.end - count)) for s, count in zip(stretches, counts, strict=True)]


def fetch(
    connection: Connection, names: Topics, stretches: Sequence[Stretch]
) -> Iterator[tuple[Stretch, Run]]:
    """Every offset of each stretch, in order: as a message, or as missing for a reason.

    So a stretch's runs add up to its length. A topic that is made anew meanwhile is an error.
    """
    wanted = {(s.topic, s.partition): s for s in stretches if s.start < s.end}
    if not wanted:
        return
    log = Log(connection, names.group("record"), _waiting(connection), needs_group=False)
    with _explained(), closing(log), closing(_reader(connection, names)) as reader:
        facts = TopicFacts(connection.admin(), log)
        offsets = {place: stretch.start for place, stretch in wanted.items()}
        ranges = {place: range(stretch.start, stretch.end) for place, stretch in wanted.items()}
        with closing(reader.read(ranges, _BATCH_MESSAGES, 0.01)) as batches:
            for fetched in batches:
                place = fetched.place
                for run in runs_of(offsets[place], fetched.messages, fetched.end, facts.of(place, reader)):
                    if run.start < offsets[place]:
                        raise _changed(place[0])
                    offsets[place] = run.stop
                    yield wanted[place], run
        ids = topic_ids(facts.admin, (stretch.topic for stretch in wanted.values() if stretch.topic_id))
        for place, stretch in wanted.items():
            if offsets[place] < stretch.end or ids.get(stretch.topic, stretch.topic_id) != stretch.topic_id:
                raise _changed(stretch.topic)


def _changed(topic: str) -> ShiftwatchError:
    return ShiftwatchError(f"{topic} was made anew, or lost its end, while it was being read. Try again.")


def _waiting(connection: Connection) -> Waiting:
    return Waiting(connection.bootstrap, patience_s=STALL_S)


def _reader(connection: Connection, names: Topics) -> Reader:
    return Reader(
        connection, names.group("record"), _waiting(connection), {"fetch.wait.max.ms": 50}, needs_group=False
    )


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        raise ShiftwatchError(f"Kafka: {error.args[0].str()}. Check the cluster, and try again.") from None


def _find_partitions(
    consumer: Consumer, wanted: Sequence[str], names: Topics, bootstrap: str
) -> list[tuple[str, int]]:
    # All topics are listed, since asking for one by name could create it.
    known = consumer.list_topics(timeout=_ASK_S).topics
    counts = {name: len(topic.partitions) for name, topic in known.items()}
    found: set[str] = set()
    for name in wanted:
        matches = Subscription([name], names).among(counts)
        if not matches:
            others = list(Subscription(["^"], names).among(counts))
            verb = "matches" if name.startswith("^") else "is named"
            choice = f"It has {listed(others, 20)}" if others else "Check --bootstrap"
            raise InputError(
                f"--topic: no topic on {bootstrap} {verb} {name!r}. {choice}. A pattern starts with ^."
            )
        found.update(matches)
    for name in found:
        if error_in_topic := known[name].error:
            raise KafkaException(error_in_topic)
    return sorted((name, partition) for name in found for partition in known[name].partitions)


def _stretches(consumer: Consumer, partitions: list[tuple[str, int]], written_us: int) -> list[Stretch]:
    def offsets_at(written_ms: int) -> dict[tuple[str, int], int]:
        asked = [TopicPartition(*partition, written_ms) for partition in partitions]
        answers = consumer.offsets_for_times(asked, timeout=_ASK_S)
        for answer in answers:
            if answer.error:
                raise KafkaException(answer.error)
        return {(answer.topic, answer.partition): answer.offset for answer in answers}

    # In place of a time, Kafka takes these two for a partition's first offset and its end.
    start_ms, firsts, ends = written_us // 1_000, offsets_at(OFFSET_BEGINNING), offsets_at(OFFSET_END)
    starts = offsets_at(start_ms) if start_ms > 0 else firsts
    return [
        Stretch(*at, starts[at] if 0 <= starts[at] < ends[at] else ends[at], ends[at], first=firsts[at])
        for at in partitions
    ]
