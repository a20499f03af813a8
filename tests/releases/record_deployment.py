"""Records a deployment that learned by itself: `python -m tests.releases.record_deployment COMMIT`.

The release's agents learn a model and open an incident, an operator acts, and they are stopped. Then every
record of their topics is stored, as a line of JSON.
"""

import base64
import json
import lzma
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.releases.plant import FOLDER
from tests.support.deployment import Deployed
from tests.support.generated import START, Plant, normal_running
from tests.support.kafka import any_broker
from tests.support.release import release_environment, release_program

SENSORS = tuple(f"pump{pump}.{name}" for name in ("flow", "heat", "load", "speed") for pump in range(3))
LEARNED_ROWS, STOPPED_AT_ROW = 1_900, 2_100
FAULTY, SHELVED = "pump0.heat", "pump1.load"


def plant(faults):
    """`faults` has each sensor with the rows in which it reads far too high."""
    values = normal_running(np.random.default_rng(0), 3_000, len(SENSORS))
    for sensor, rows in faults.items():
        values[rows, SENSORS.index(sensor)] += 12
    return Plant(SENSORS, START + np.arange(len(values)), values)


def messages(part):
    for tick, row in zip(part.ticks.tolist(), part.values.round(3).tolist(), strict=True):
        yield 0, json.dumps({"timestamp": tick * 1_000, **dict(zip(SENSORS, row, strict=True))}).encode()


def record(deployed, path):
    topic, faulty = deployed.plant_topic(), plant({FAULTY: slice(STOPPED_AT_ROW - 40, None)})
    flags = f"--topic={topic}", "--learn-for=30m", "--lateness=0", "--partitions=2", "--port=0"
    deployed.send(topic, messages(faulty.part(0, LEARNED_ROWS)))
    agents = deployed.start("run", *flags, "--from-beginning")
    deployed.wait_for(deployed.deployment.read_plan, timeout_s=900)
    deployed.send(topic, messages(faulty.part(LEARNED_ROWS, STOPPED_AT_ROW)))
    deployed.wait_for(lambda: deployed.judged(START + STOPPED_AT_ROW - 3), timeout_s=900)
    deployed.run("acknowledge", "--by=operator")
    deployed.run("shelve", SHELVED, "--for=1h", "--by=operator")
    deployed.stop(agents)
    admin = deployed.connection.admin()
    with lzma.open(path, "xt") as file:
        for name, found in sorted(admin.list_topics(timeout=30).topics.items()):
            if deployed.name in name:
                partitions = [_records(deployed.connection, name, p) for p in range(len(found.partitions))]
                print(json.dumps({"topic": name, "partitions": partitions}), file=file)


def _records(connection, topic, partition):
    """Each one's time, key, value and headers. Offsets are their places in the list."""
    from confluent_kafka import Consumer, TopicPartition

    def text(data):
        return None if data is None else base64.b64encode(data).decode()

    consumer, records = Consumer({"bootstrap.servers": connection.bootstrap, "group.id": "recording"}), []
    consumer.assign([TopicPartition(topic, partition, 0)])
    for offset in range(consumer.get_watermark_offsets(TopicPartition(topic, partition), 30)[1]):
        message = consumer.poll(30)
        assert message.offset() == offset
        headers = [(name, text(value)) for name, value in message.headers() or ()]
        records.append((message.timestamp()[1], text(message.key()), text(message.value()), headers))
    consumer.close()
    return records


if __name__ == "__main__":
    commit = sys.argv[1]
    Deployed.program, Deployed.environment = release_program(commit), os.environ | release_environment(commit)
    with (
        any_broker() as address,
        tempfile.TemporaryDirectory() as scratch,
        Deployed(address, Path(scratch), None) as deployed,
    ):
        record(deployed, FOLDER / commit / "learned.jsonl.xz")
