"""What Telegraf sends by default from OPC UA, beside one-reading JSON and beside Kafka Streams."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.pipeline import gateways
from benchmarks.pipeline.gateways import Sent, opc_ua_line
from benchmarks.pipeline.peers import kafka_streams
from benchmarks.pipeline.rig import Plant, deployment
from benchmarks.pipeline.throughput import PATIENT, Pipeline, judged, topic_for_peers
from benchmarks.tables import print_note, print_table, verdict
from shiftwatch.detectors.arrays import Floats

_READINGS, _WARM_READINGS, _ROUNDS = 2_000_000, 300_000, 3
_MOST_COST, _LEAST_SPEED = 1.5, 1.2


def line_protocol(sensors: Sequence[str], time_ms: int, row: Floats) -> Iterator[Sent]:
    """Keyed by the node, which spares Kafka Streams finding the sensor in the line."""
    for name, value in zip(sensors, row.tolist(), strict=True):
        node = name[name.index(".") + 1 : name.index("{")]
        yield Sent(opc_ua_line("opcua", node, time_ms, value).encode(), node)


def _plant_of_nodes(count: int) -> Plant:
    nodes = (f"line{n // 1_000:03}.sensor{n % 1_000:03}" for n in range(count))
    return Plant(count, [f"opcua.{node}{{host=gateway1,id=ns=2;s={node}}}" for node in nodes])


def _measure(bootstrap: str, folder: Path, sensors: int, with_peer: bool) -> tuple[Floats, Floats, Floats]:
    """Nanoseconds a reading by round: JSON's and the lines' in each agent, and those of Kafka Streams."""
    ticks, costs_ns, peer_ns = _READINGS // sensors, [], []
    with ExitStack() as stack:
        turns = []
        for plant, gateway in (
            (Plant(sensors), gateways.one_reading),
            (_plant_of_nodes(sensors), line_protocol),
        ):
            deployed = stack.enter_context(deployment(bootstrap, folder, plant.model, *PATIENT))
            pipeline = Pipeline(deployed, plant, ingest_only=not with_peer)
            pipeline.cost_ns(gateway, max(1, _WARM_READINGS // sensors))
            turns.append((pipeline, gateway))
        if with_peer:
            topic = topic_for_peers(deployed, plant, line_protocol, ticks)
            streams = stack.enter_context(kafka_streams.kafka_streams(bootstrap, topic, _READINGS, folder))
        for _ in range(_ROUNDS):
            costs_ns.append([pipeline.cost_ns(gateway, ticks) for pipeline, gateway in turns])
            peer_ns.append(1e9 / streams() if with_peer else np.nan)
    json_ns, lines_ns = np.array(costs_ns).swapaxes(0, 1)
    return json_ns, lines_ns, np.array(peer_ns)


def main(bootstrap: str, folder: Path) -> None:
    results = {
        sensors: _measure(bootstrap, folder, sensors, sensors == 1_000) for sensors in (1_000, 1_000_000)
    }
    rows = []
    for sensors, (json_ns, lines_ns, _) in results.items():
        ratios = lines_ns[:, 0] / json_ns[:, 0]
        ratio = float(np.median(ratios))
        rows.append(
            (
                f"{sensors:,}",
                *(f"{np.median(costs[:, 0]):,.0f}" for costs in (json_ns, lines_ns)),
                f"{ratio:.2f}× ({ratios.min():.2f} to {ratios.max():.2f})",
                f"≤ {_MOST_COST}×: {verdict(ratio <= _MOST_COST)}",
            )
        )
    print_table("Ingest, ns a message", ("Sensors", "JSON", "Line protocol", "Its cost", "Target"), rows)
    _, lines_ns, peer_ns = results[1_000]
    ours, theirs = 1e9 / lines_ns.sum(axis=1), 1e9 / peer_ns
    print_table(
        "Line protocol to alarms, messages a CPU-second",
        ("shiftwatch", f"Kafka Streams {kafka_streams.VERSION}", "Ours to theirs", "Target"),
        [(f"{np.median(ours):,.0f}", f"{np.median(theirs):,.0f}", *judged(ours / theirs, _LEAST_SPEED))],
    )
    print_note(f"Medians of {_ROUNDS} rounds of {_READINGS:,}. In brackets, the least and greatest ratio.")
