"""Plants' own topics through real Kafka."""

import csv
import json
import random
import time

from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from shiftwatch.detectors.incidents.alarms import PAGES
from shiftwatch.detectors.times import parse_time
from tests.support.deployment import Deployed
from tests.support.generated import START, Plant, model_of, reading
from tests.support.program import shared, shiftwatch


def test_unkeyed_json_with_a_broken_message_and_a_wrong_clock_gives_the_alarms_of_scan(bootstrap, tmp_path):
    model, recording = tmp_path / "tep.model", shared("data/tep/fault04.csv")
    shiftwatch("fit", shared("data/tep/train.csv"), "-o", model)
    with recording.open() as file:
        (_, *sensors), *rows = csv.reader(file)
    hop = random.Random(1)
    messages = [
        (hop.randrange(2), json.dumps({"sensor": sensor, "time": row[0], "value": float(value)}).encode())
        for row in rows
        for sensor, value in zip(sensors, row[1:], strict=True)
    ]
    messages.insert(5_000, (0, b'{"sensor": "XMEAS_1", "ti'))
    messages.insert(6_000, (1, b'{"sensor": "XMEAS_1", "time": "2071-01-01T00:00:00Z", "value": 1}'))
    messages.insert(7_000, (1, reading("stranger", parse_time(rows[130][0]) / 1e6)))
    with Deployed(bootstrap, tmp_path, model, "--idle-after=5s") as deployed:
        topic = deployed.plant_topic(partitions=3)
        deployed.start("run", "--topic", topic, "--port=0")
        # Sources that have been taken for idle must still be waited for when they all wake.
        deployed.wait_for(lambda: [source.state for source in deployed.status().sources] == ["idle"] * 3)
        deployed.send(topic, messages)
        alarms = deployed.alarms_until(parse_time(rows[-1][0]) // deployed.deployment.plan.grid.tick_us)
        scanned = shiftwatch("scan", recording, "--model", model, "--json").stdout
        assert [alarm.to_json() for alarm in alarms] == scanned.splitlines() != []
        rejects = sorted(deployed.rejects(), key=lambda reject: reject.partition)
        assert [(r.reason, r.topic, r.partition) for r in rejects] == [
            ("malformed", topic, 0),
            ("far_future", topic, 1),
        ]
        assert deployed.records(topic)[rejects[0].offset] == rejects[0].value == b'{"sensor": "XMEAS_1", "ti'
        status = deployed.status()
        assert status.counts == {
            "messages": len(messages),
            "readings": len(messages) - 3,
            "malformed": 1,
            "far_future": 1,
            "unknown_sensor": 1,
        }
        assert status.unknown_sensors == ("stranger",)


def test_topics_and_partitions_that_appear_later_are_read_and_a_retired_topic_is_forgotten(
    bootstrap, tmp_path
):
    plant, model = Plant.generate(), model_of(12)
    with Deployed(bootstrap, tmp_path, model, "--idle-after=2s") as deployed:
        first = deployed.plant_topic(suffix=".a")
        deployed.start("run", "--port=0")
        ingest = deployed.start("ingest", "--topic", f"^plant-{deployed.name}\\.")
        deployed.wait_for(lambda: deployed.status().sources)
        deployed.send(first, [(0, value) for _, value in plant.part(0, 100).messages()])
        second = deployed.plant_topic(suffix=".b")
        deployed.deployment.admin.create_partitions([NewPartitions(first, 2)])[first].result(30)
        deployed.wait_for(lambda: len(deployed.status().sources) == 3)
        deployed.send(second, [(0, value) for _, value in plant.part(100, 200).messages()])
        deployed.wait_for(lambda: deployed.judged(START + 199))
        deployed.send(first, [(1, value) for _, value in plant.part(200).messages()])
        assert deployed.alarms_until(plant.ticks[-1]) == plant.scan(model) != []
        assert "still reads" in deployed.run("forget", second, expect=2).stderr
        deployed.stop(ingest)
        deployed.run("forget", second)
        assert [source.source for source in deployed.status().sources] == [f"{first}/0", f"{first}/1"]


def test_a_backlog_on_one_partition_is_waited_for(bootstrap, tmp_path):
    """One sensor's few messages are read at once. The rest come behind 300,000 that nobody wants."""
    plant, model = Plant.generate(), model_of(12)
    with Deployed(bootstrap, tmp_path, model, "--idle-after=1s") as deployed:
        topic = deployed.plant_topic(partitions=2)
        deployed.send(topic, [(1, reading("stranger", START))] * 300_000)
        deployed.send(topic, [(int(b"s000" not in value), value) for _, value in plant.messages()])
        deployed.start("run", "--topic", topic, "--from-beginning", "--port=0")
        assert deployed.alarms_until(plant.ticks[-1]) == plant.scan(model) != []
        assert deployed.rejects() == []


def test_messages_deleted_before_they_were_read_are_announced_and_watching_goes_on(bootstrap, tmp_path):
    plant, model = Plant.generate(), model_of(12)
    with Deployed(bootstrap, tmp_path, model, "--idle-after=1s", "--partitions=1") as deployed:
        topic, admin = deployed.plant_topic(), deployed.deployment.admin

        def send(start, stop):
            deployed.send(topic, [(0, value) for _, value in plant.part(start, stop).messages()])

        def delete_all(topic):
            for answer in admin.delete_records([TopicPartition(topic, 0, -1)]).values():
                answer.result(30)

        deployed.start("global", "--port=0")
        ingest, local = (
            deployed.start("ingest", "--topic", topic, "--from-beginning"),
            deployed.start("local"),
        )
        send(0, 50)
        deployed.wait_for(lambda: deployed.judged(START + 49))
        deployed.stop(ingest, local)
        send(50, 100)
        delete_all(topic)
        send(100, 150)
        deployed.start("ingest", "--topic", topic)
        deployed.wait_for(lambda: deployed.status().sources[0].lag == 0)
        delete_all(deployed.topics.readings)
        send(150, None)
        deployed.start("local")
        alarms = deployed.alarms_until(plant.ticks[-1])
        gaps = [alarm.detail for alarm in alarms if alarm.event == "gap"]
        assert len(gaps) == 2 and gaps[0].startswith(f"{topic}/0 lost") and "`record`" in gaps[1]
        assert [alarm for alarm in alarms if alarm.event in PAGES][-1].time > "2025-03-01T00:05"
        assert deployed.status().counts["deleted_unread"] == len(list(plant.part(50, 100).messages()))


def test_a_stalled_worker_an_idle_source_and_a_silent_sensor_are_each_announced(bootstrap, tmp_path):
    model = model_of(12)
    timing = "--idle-after=1s", "--give-up-after=8s", "--lateness=0", "--partitions=2"
    with Deployed(bootstrap, tmp_path, model, *timing) as deployed:
        topic = deployed.plant_topic()
        deployed.start("global", "--port=0")
        local = deployed.start("local")
        ingest = deployed.start("ingest", "--topic", topic, "--from-beginning")
        deployed.wait_for(lambda: all(deployed.owners()))

        def announced(event, words):
            return any(alarm.event == event and words in alarm.detail for alarm in deployed.alarms())

        def problems():
            return {(problem.kind, problem.subject) for problem in deployed.status().problems}

        plant = Plant.generate(ticks=150, start=int(time.time()) - 150)
        deployed.send(topic, [(0, v) for t, v in plant.messages() if b"s005" not in v or t < plant.ticks[20]])
        deployed.wait_for(lambda: announced("idle", f"No readings come from {topic}/0"))
        assert [[s.name for s in a.sensors] for a in deployed.alarms() if a.event == "silent"] == [["s005"]]
        assert problems() == {("idle", "sources"), ("silent", "sensors")}
        deployed.kill(local, ingest)
        deployed.wait_for(lambda: announced("stalled", "partition 1") and announced("stalled", "No ingest"))
        deployed.wait_for(lambda: problems() >= {("stalled", "local"), ("stalled", "ingest")})
        assert deployed.status().verdict == "down"
        deployed.start("local")
        deployed.wait_for(lambda: announced("restored", "partition 1"))
