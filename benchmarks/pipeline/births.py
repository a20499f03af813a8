"""How soon ingest passes on a reading, when Sparkplug births lie far back on other partitions."""

import time
from itertools import repeat
from pathlib import Path

from benchmarks.pipeline.gateways import PARTITIONS, Sent, send
from benchmarks.pipeline.rig import Plant, cpu_s, deployment
from benchmarks.tables import print_table, verdict
from shiftwatch.topics.records.heartbeats import SourceProgress
from tests.support.messages import metric, sparkplug

_MESSAGES, _TARGET_S = 20_000_000, 30


def main(bootstrap: str, folder: Path) -> None:
    plant, rows = Plant(10), []

    def data(node: int) -> Sent:
        content = sparkplug(metric(alias=1, double=50.0), time=time.time_ns() // 1_000_000)
        return Sent(content, f"spBv1.0/g/NDATA/n{node}", node)

    with deployment(bootstrap, folder, plant.model) as deployed:
        topic = deployed.plant_topic(PARTITIONS)
        producer = deployed.connection.producer({"compression.type": "lz4", "linger.ms": 50})
        for node in range(PARTITIONS):
            birth = sparkplug(metric(name=plant.sensors[node], alias=1, datatype=10, null=1))
            send(producer, topic, iter([Sent(birth, f"spBv1.0/g/NBIRTH/n{node}", (node + 1) % PARTITIONS)]))
        for node in range(PARTITIONS):
            send(producer, topic, repeat(data(node), _MESSAGES // PARTITIONS))
        producer.flush()

        def sources() -> list[SourceProgress]:
            return [b for b in deployed.deployment.read_progress().values() if isinstance(b, SourceProgress)]

        for life, (name, end) in enumerate(
            (
                ("The first", deployed.stop),
                ("After SIGTERM", deployed.kill),
                ("After SIGKILL", deployed.stop),
            ),
            1,
        ):
            start_s, silence_s = time.monotonic(), 0.0
            agent = deployed.start("ingest", "--topic", topic)
            deployed.wait_for(lambda agent=agent: "Took" in deployed.log(agent))
            took_ms = time.time() * 1_000
            send(producer, topic, map(data, range(PARTITIONS)))
            producer.flush()
            while sum(beat.counts.get("readings", 0) for beat in sources()) < life * PARTITIONS:
                assert agent.poll() is None and not deployed.rejects(), deployed.log(agent)
                latest_ms = max([took_ms, *(beat.written_ms for beat in sources())])
                silence_s = max(silence_s, time.time() - latest_ms / 1_000)
                time.sleep(0.5)
            ready_s = time.monotonic() - start_s
            target = f"< {_TARGET_S}: {verdict(ready_s < _TARGET_S)}" if life > 1 else ""
            rows.append(
                (name, f"{ready_s:.1f} s", f"{cpu_s([agent])[0]:.1f} s", f"{silence_s:.1f} s", target)
            )
            end(agent)
    header = "Start", "Until every node is read", "CPU", "Longest with no heartbeat", "Target"
    print_table(f"Sparkplug births behind {_MESSAGES:,} messages", header, rows)
