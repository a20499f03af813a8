"""More partitions for a running deployment. `pipeline.cores.parcels` says how state gets to them."""

import time

from confluent_kafka.admin import NewPartitions

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.pipeline.kafka.provisioning import failure_of

_SUITED = ((400_000, 64), (50_000, 16), (0, 4))  # from so many sensors, so many partitions


def suited_partitions(sensors: int) -> int:
    return next(partitions for least, partitions in _SUITED if sensors >= least)


def add_partitions(deployment: Deployment, partitions: int) -> None:
    """To the topics alone. They lie idle until the plan has an epoch that uses them."""
    topics, counts = deployment.topics, deployment.partition_counts()
    layout = topics.layout(partitions)
    wanted = {topic: layout[topic].partitions for topic in (topics.checkpoints, topics.readings)}
    for topic, count in wanted.items():
        if counts[topic] < count:
            answers = deployment.admin.create_partitions([NewPartitions(topic, count)], request_timeout=30)
            if (error := failure_of(answers[topic])) and deployment.partition_counts()[topic] < count:
                by_hand = " and ".join(f"{name} raised to {number}" for name, number in wanted.items())
                raise ShiftwatchError(
                    f"Kafka did not add partitions to {topic}: {error.str().rstrip('.')}. Watching goes on "
                    f"as before. Grant Alter on it, or have {by_hand} partitions, and run this again."
                )
    since_s = time.monotonic()
    while any(deployment.partition_counts()[topic] < count for topic, count in wanted.items()):
        deployment.waiting.check(since_s, "add partitions")
        time.sleep(0.05)
    deployment.end_offsets(
        [(topic, p) for topic, count in wanted.items() for p in range(count)], partitions / 10
    )
