"""Whatever Kafka takes away before it is read is counted and announced, and a switch loses nothing."""

import json
import signal
import time

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewTopic

from shiftwatch.detectors.model.overrides import Override
from shiftwatch.pipeline.actions.requests import Shelve
from shiftwatch.pipeline.actions.service import ActionService
from shiftwatch.pipeline.cores.offsets import COMPACTED, DELETED, MARKERS
from shiftwatch.pipeline.kafka import rollout
from shiftwatch.pipeline.recordings.plant_topics import PlantTopics
from shiftwatch.pipeline.recordings.time_range import TimeRange
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.records.statistics import STATISTICS, Notice
from tests.support.deployment import Deployed
from tests.support.generated import START, Plant, model_of, reading, without_handovers
from tests.support.kafka import create_topic, wait_for

MESSAGES = [value for _, value in Plant.generate().messages()]
KINDS = ("overtaken", "emptied", "renewed", "compacted", "transacted")


class Topics:
    """One topic for each kind of loss, all read by one ingest agent."""

    def __init__(self, deployed):
        self.deployed, self.admin = deployed, deployed.deployment.admin
        self.name = {kind: f"plant-{deployed.name}.{kind}" for kind in KINDS}
        self.sent = dict.fromkeys(KINDS, 0)
        eager = {"cleanup.policy": "compact,delete", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
        wanted = [NewTopic(self.name[k], 1, 1, config=eager if k in KINDS[3:] else {}) for k in KINDS]
        for answer in self.admin.create_topics(wanted).values():
            answer.result(60)
        deployed.deployment.end_offsets([(topic, 0) for topic in self.name.values()])
        self._producer = deployed.connection.producer({"compression.type": "none"})

    def send(self, kind, values):
        for value in values:
            self._producer.produce(self.name[kind], value, json.loads(value)["sensor"])
            self.sent[kind] += 1
        assert self._producer.flush(120) == 0

    def transact(self, count):
        """Each key is new, so compaction finds nothing to take."""
        producer = self.deployed.connection.producer({"transactional.id": self.name["transacted"]})
        producer.init_transactions(60)
        for value in MESSAGES[:count]:
            producer.begin_transaction()
            producer.produce(self.name["transacted"], value, value)
            producer.commit_transaction(60)
        self.sent["transacted"] += count

    def delete_all(self, kind):
        for answer in self.admin.delete_records([TopicPartition(self.name[kind], 0, -1)]).values():
            answer.result(30)

    def renew(self, kind):
        topic = self.name[kind]
        self.admin.delete_topics([topic])[topic].result(60)
        wait_for(lambda: topic not in self.deployed.deployment.partition_counts())
        create_topic(self.deployed.connection, topic)
        self.deployed.deployment.end_offsets([(topic, 0)])
        self._producer = self.deployed.connection.producer()

    def counts(self, kind):
        beat = self.deployed.deployment.read_progress().get(f"source {self.name[kind]}/0")
        return beat.counts if beat else {}

    def wait_until_balanced(self, *kinds):
        def passed(kind):
            return sum(self.counts(kind).get(reason, 0) for reason in ("messages", DELETED, COMPACTED))

        self.deployed.wait_for(lambda: all(passed(kind) >= self.sent[kind] for kind in kinds))
        assert {kind: passed(kind) for kind in kinds} == {kind: self.sent[kind] for kind in kinds}

    def gaps(self, kind):
        messages = self.deployed.records(self.deployed.topics.statistics)
        records = (record for message in messages for record in STATISTICS.decode(message))
        return [r.detail for r in records if isinstance(r, Notice) and r.detail.startswith(self.name[kind])]

    def recorded(self, kind):
        span = TimeRange.given(None, None, time.time_ns() // 1_000)
        source = PlantTopics(self.deployed.connection, [self.name[kind]], span, FormatSettings())
        list(source.batches())
        return source


@pytest.fixture(scope="module")
def topics(bootstrap, tmp_path_factory):
    """Ingest reads a little of each topic, is stopped while each loses messages, and is started again."""
    with Deployed(bootstrap, tmp_path_factory.mktemp("loss"), model_of(12), "--partitions=1") as deployed:
        topics = Topics(deployed)
        command = "ingest", "--topic", f"^plant-{deployed.name}\\.", "--from-beginning"
        ingest = deployed.start(*command)
        for kind in KINDS[:3]:
            topics.send(kind, MESSAGES[:100])
        deployed.wait_for(lambda: len(deployed.status().sources) == len(KINDS))
        topics.wait_until_balanced(*KINDS)
        deployed.stop(ingest)

        topics.send("compacted", MESSAGES[:500])
        topics.send("emptied", MESSAGES[100:300])
        topics.delete_all("emptied")
        topics.renew("renewed")
        topics.send("renewed", MESSAGES[100:400])
        topics.transact(5)

        def compacted():
            topics.send("compacted", MESSAGES[500:501])  # only a closed segment is compacted
            return len(deployed.records(topics.name["compacted"])) < 400

        wait_for(compacted)
        topics.ingest = deployed.start(*command)
        yield topics


def test_a_partition_that_was_emptied_is_announced_though_the_plant_resumes_only_later(topics):
    (gap,) = topics.deployed.wait_for(lambda: topics.gaps("emptied"))
    topics.send("emptied", MESSAGES[300:400])
    topics.wait_until_balanced("emptied")
    assert "lost 200 messages to retention" in gap and topics.counts("emptied")[DELETED] == 200


def test_a_topic_that_is_made_anew_and_passes_the_old_offset_is_read_whole(topics):
    topics.wait_until_balanced("renewed")
    assert topics.counts("renewed")["messages"] == 400
    topics.renew("renewed")  # and now while ingest runs
    topics.send("renewed", MESSAGES[400:450])
    topics.wait_until_balanced("renewed")
    assert ["made anew" in gap for gap in topics.gaps("renewed")] == [True, True]


def test_compaction_is_a_loss_to_ingest_and_to_a_recording_and_markers_are_not(topics):
    topics.wait_until_balanced("compacted", "transacted")
    assert "to compaction" in topics.deployed.wait_for(lambda: topics.gaps("compacted"))[0]
    recorded = topics.recorded("compacted")
    assert recorded.tally.messages + recorded.tally.missing[COMPACTED] == topics.sent["compacted"]
    assert "to compaction" in recorded.concerns()[0]

    topics.deployed.wait_for(lambda: topics.counts("transacted").get(MARKERS) == 5)
    recorded = topics.recorded("transacted")
    assert topics.gaps("transacted") == [] and recorded.tally.missing == {MARKERS: 5}
    assert "Kafka compacts this" in recorded.concerns()[0]


def test_retention_that_overtakes_ingest_in_a_backlog_is_counted(topics):
    """It has fetched the start of the backlog, and the rest is gone, so the jump is inside a batch."""
    topics.wait_until_balanced("overtaken")
    large = json.dumps({"sensor": "stranger", "timestamp": START, "value": 1, "note": "x" * 100_000}).encode()
    topics.ingest.send_signal(signal.SIGSTOP)
    topics.send("overtaken", [large] * 300)
    topics.delete_all("overtaken")
    topics.send("overtaken", MESSAGES[100:200])
    topics.ingest.send_signal(signal.SIGCONT)
    topics.wait_until_balanced("overtaken")
    assert "to retention" in topics.deployed.wait_for(lambda: topics.gaps("overtaken"))[0]


def test_a_model_and_a_shelf_in_a_backlog_of_unequal_rates_hold_from_one_tick(bootstrap, tmp_path):
    plant, old, new = Plant.generate(ticks=1_500), model_of(12), model_of(12, "soft")
    with Deployed(
        bootstrap, tmp_path, old, "--partitions=2", "--idle-after=1h", "--give-up-after=1h"
    ) as deployed:
        topic, deployment = deployed.plant_topic(partitions=2), deployed.deployment
        messages = []
        for tick, value in plant.messages():
            chatter = [(1, reading("stranger", tick))] * 100 * (b"s000" in value)
            messages += [(int(b"s001" not in value), value), *chatter]
        deployed.send(topic, messages[:-20_000])
        deployed.start("run", "--topic", topic, "--from-beginning", "--port=0")
        deployed.wait_for(lambda: deployed.status().sources)
        switch = rollout.deploy(deployment, new, rollout.DeploySettings()).plan.epochs[-1].start
        ActionService.of(deployment).submit(Shelve(by="a", sensors=("s004",), length="1d"))
        deployed.send(topic, messages[-20_000:])
        (action,) = [action for action in deployment.read_actions() if action.kind == "shelve"]
        shelf = Override(action.id, action.start, action.stop, action.sensors, None)
        closing = [(p, reading("s001", plant.ticks[-1] + s, None)) for s in range(1, 13) for p in (0, 1)]
        deployed.send(topic, closing)
        alarms = deployed.alarms_until(plant.ticks[-1])
        assert without_handovers(alarms) == plant.scan_switching(old, new, switch, [shelf])
        deployed.wait_for(lambda: deployed.status().counts["messages"] == len(messages) + len(closing))
        assert deployed.status().counts.keys() == {"messages", "readings", "unknown_sensor", "bad_value"}
