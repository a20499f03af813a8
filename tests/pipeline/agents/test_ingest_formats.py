"""What bridges and gateways send, through ingest on a real broker."""

import json

import numpy as np
from confluent_kafka import OFFSET_END, TopicPartition

from shiftwatch.detectors.times import format_time, parse_time
from shiftwatch.pipeline.kafka.sparkplug_births import STEP_MESSAGES
from shiftwatch.pipeline.recordings.plant_topics import PlantTopics
from shiftwatch.pipeline.recordings.time_range import TimeRange
from shiftwatch.topics.formats.dump import dump_messages
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.records.frames import FRAME, Readings
from tests.support.deployment import Deployed
from tests.support.messages import MS, US, as_bytes, metric, sparkplug, triples
from tests.support.program import shared, shiftwatch

ALL_TIME = TimeRange(0, 4 * 10**15)


def model_with(folder, sensors):
    rows = np.random.default_rng(1).normal(size=(400, len(sensors))).round(3).tolist()
    lines = [["time", *sensors], *([format_time(n * 10**6), *row] for n, row in enumerate(rows))]
    (folder / "normal.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    shiftwatch("fit", folder / "normal.csv", "--scheme=paper", "-o", folder / "plant.model")
    return folder / "plant.model"


def send(deployed, topic, entries):
    """Each entry is a partition, a key, a message, and when it was written or 0."""
    producer = deployed.connection.producer()
    for partition, key, content, written_ms in entries:
        producer.produce(topic, as_bytes(content), key, partition, timestamp=written_ms)
    assert producer.flush(60) == 0


def readings_sent(deployed, topic):
    """What ingest has passed on from a topic to the only partition of detectors."""
    sensors = deployed.deployment.model(deployed.deployment.plan.epochs[0].model).sensors
    parts = [part for frame in deployed.records(deployed.topics.readings) for part in FRAME.decode(frame)]
    return sorted(
        (sensors[slot], time_us, value)
        for part in parts
        if isinstance(part, Readings) and part.source.startswith(f"{topic}/")
        for slot, time_us, value in zip(
            *(c.tolist() for c in (part.slots, part.times_us, part.values)), strict=True
        )
    )


def test_samples_of_bridges_and_gateways_reach_the_detectors(bootstrap, tmp_path):
    folder = shared("formats/wild")
    answers = json.loads((folder / "expected.json").read_text())
    expected = {
        name: sorted(
            (sensor, parse_time(time), value) for sensor, time, value in readings if value is not None
        )
        for name, readings in answers.items()
        if name.endswith((".json", ".jsonl", ".txt"))
    }
    counts = {"opcua-heartbeat.jsonl": 360, "sparkplug-keyed-by-node.txt": 42, "avro-loose-default.txt": 1}
    sensors = {sensor for readings in expected.values() for sensor, *_ in readings}
    model = model_with(tmp_path, sorted(sensors | {"Flow", "Level", "Valve", "temp#2"}))
    with Deployed(
        bootstrap, tmp_path, model, "--partitions=1", "--lateness=50s", "--max-ahead=1d"
    ) as deployed:
        topics, sent = {name: deployed.plant_topic(suffix=f".{name}") for name in [*expected, *counts]}, 0
        for name, topic in topics.items():
            messages = list(dump_messages((folder / name).read_bytes().splitlines()))
            send(deployed, topic, [(0, m.key(), m.value(), m.written_ms or 0) for m in messages])
            sent += len(messages)
        flags = "--from-beginning", "--node-ids", "--schema", folder / "avro-loose-default.avsc"
        deployed.start("ingest", "--topic", f"^plant-{deployed.name}", *flags)
        deployed.wait_for(lambda: deployed.status().counts.get("messages") == sent)

        assert deployed.rejects() == []
        assert {name: readings_sent(deployed, topics[name]) for name in expected} == expected
        assert {name: len(readings_sent(deployed, topics[name])) for name in counts} == counts


def test_births_meet_their_data_across_partitions_and_status_names_what_falls_together(bootstrap, tmp_path):
    """Two workers have a partition each, so neither sees both devices that send a "temp"."""

    def birth(second, *names):
        metrics = (metric(name=name, alias=at, datatype=10, null=1) for at, name in enumerate(names))
        return 0, "spBv1.0/g/NBIRTH/n", sparkplug(*metrics, time=MS + 1_000 * second), 0

    def data(second):
        return 1, "spBv1.0/g/NDATA/n", sparkplug(metric(alias=0, double=1.5), time=MS + 1_000 * second), 0

    def advised(words):
        return any(words in text for text in deployed.status().advice)

    with Deployed(
        bootstrap, tmp_path, model_with(tmp_path, ["a", "b", "temp", "p"]), "--partitions=1"
    ) as deployed:
        topic = deployed.plant_topic(partitions=2)
        workers = [deployed.start("ingest", "--topic", topic, "--from-beginning") for _ in range(2)]
        deployed.wait_for(lambda: len({source.owner for source in deployed.status().sources} - {None}) == 2)
        send(deployed, topic, [birth(0, "a", "b")])
        send(deployed, topic, [data(1)])
        deployed.wait_for(lambda: readings_sent(deployed, topic))
        send(deployed, topic, [birth(2, "b", "a")])
        send(deployed, topic, [data(3)])
        expected = [("a", US + 10**6, 1.5), ("b", US + 3 * 10**6, 1.5)]
        deployed.wait_for(lambda: len(readings_sent(deployed, topic)) == 2)
        assert readings_sent(deployed, topic) == expected
        source = PlantTopics(deployed.connection, [topic], ALL_TIME, FormatSettings())
        assert sorted(r for batch in source.batches() for r in triples(batch) if r[2]) == expected

        send(
            deployed, topic, [(n % 2, "PQ"[n % 2], {"time": MS + 4_000 + n, "temp": n}, 0) for n in range(6)]
        )
        send(deployed, topic, [(0, None, {"time": MS + 5_000, "device": {"id": "d"}, "p": 1}, 0)])
        deployed.wait_for(lambda: advised("pass --device-path @key") and advised('"d.p" may be the model'))
        assert any("fall together" in deployed.log(worker) for worker in workers)


def test_births_from_before_the_deployment_are_found_once_and_then_outlive_the_topics_history(
    bootstrap, tmp_path
):
    def birth(node, partition):
        content = sparkplug(metric(name=node, alias=0, datatype=10, null=1))
        return partition, f"spBv1.0/g/NBIRTH/{node}", content, 0

    def data(node, second):
        content = sparkplug(metric(alias=0, double=1.5), time=MS + 1_000 * second)
        return 1, f"spBv1.0/g/NDATA/{node}", content, 0

    with Deployed(bootstrap, tmp_path, model_with(tmp_path, ["a", "b"]), "--partitions=1") as deployed:
        topic = deployed.plant_topic(partitions=2)
        send(deployed, topic, [birth("a", 0), birth("b", 1), *[data("b", 0)] * (STEP_MESSAGES // 2)])
        send(deployed, topic, [data("b", 0)] * (STEP_MESSAGES // 2))
        for life in (1, 2):
            worker = deployed.start("ingest", "--topic", topic)
            deployed.wait_for(lambda worker=worker: "Took" in deployed.log(worker))
            send(deployed, topic, [data("a", life), data("b", life)])
            deployed.wait_for(lambda life=life: len(readings_sent(deployed, topic)) == 2 * life)
            deployed.stop(worker)
            assert ("Searching earlier messages" in deployed.log(worker)) == (life == 1)
            everything = [TopicPartition(topic, partition, OFFSET_END) for partition in range(2)]
            for deleted in deployed.deployment.admin.delete_records(everything).values():
                deleted.result(60)
        assert [name for name, *_ in readings_sent(deployed, topic)] == ["a", "a", "b", "b"]
        assert deployed.rejects() == []
