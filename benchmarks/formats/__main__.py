"""CPU time to decode batches of messages, beside a loop that only fills arrays from typed JSON."""

import random
import time
from collections.abc import Callable, Iterator
from itertools import starmap

import msgspec
import numpy as np
from confluent_kafka import Message

from benchmarks.pipeline.gateways import GOOD, opc_ua_line
from benchmarks.tables import print_head, print_row
from shiftwatch.detectors.times import format_time
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for

READINGS, SENSORS, PER_MESSAGE, ROUNDS = 10_000, 1_000, 100, 15
START_MS = 1_769_932_800_000
PATHS = FormatSettings(sensor_paths=("data.tag",), time_path="meta.ts", value_path="data.value")
AUTO = FormatSettings()


class Row(msgspec.Struct, gc=False):
    sensor: str
    time: int
    value: float


def peer(messages: list[Message]) -> None:
    """What one would write for one known shape, with no detection, limits or bad messages."""
    decode = msgspec.json.Decoder(Row).decode
    rows = [decode(message.value() or b"") for message in messages]
    _ = (
        [row.sensor for row in rows],
        np.array([row.time for row in rows]),
        np.array([row.value for row in rows]),
    )


def batch(contents: list[object], keys: list[bytes] | None = None) -> list[Message]:
    texts = (
        content if isinstance(content, str) else msgspec.json.encode(content).decode() for content in contents
    )
    return [Message(value=text.encode(), key=keys[at] if keys else None) for at, text in enumerate(texts)]


def cases() -> Iterator[tuple[str, list[Message], FormatSettings]]:
    draw = random.Random(1).gauss
    rows = [
        (f"s{n % SENSORS:04}", START_MS + n // SENSORS * 1_000, round(draw(100, 5), 4))
        for n in range(READINGS)
    ]
    groups = [rows[at : at + PER_MESSAGE] for at in range(0, READINGS, PER_MESSAGE)]
    long: list[object] = [{"sensor": s, "time": t, "value": v} for s, t, v in rows]
    yield "JSON, one reading, Unix time", batch(long), AUTO
    yield "the same, 1% broken", batch([each if n % 100 else "{" for n, each in enumerate(long)]), AUTO
    iso: list[object] = [{"sensor": s, "time": format_time(t * 1_000), "value": v} for s, t, v in rows]
    yield "JSON, one reading, ISO time", batch(iso), AUTO
    nested = batch([{"meta": {"ts": t}, "data": {"tag": s, "value": v}} for s, t, v in rows])
    yield "JSON, nested, with paths", nested, PATHS
    yield "JSON, nested, without paths", nested, AUTO
    devices: list[object] = [
        {"deviceId": s, "ts": t, "data": {"temp": v, "humidity": v / 2, "rpm": int(v), "on": True}}
        for s, t, v in rows[: READINGS // 4]
    ]
    yield "JSON, nested, a device's 4 readings", batch(devices), AUTO
    keys = [f"umh.v1.site._raw.{s}".encode() for s, _, _ in rows]
    yield "UMH", batch([{"timestamp_ms": t, "value": v} for _, t, v in rows], keys), AUTO
    points: list[object] = [
        {"fields": {"x": v}, "name": "m", "tags": {"id": s}, "timestamp": t // 1_000} for s, t, v in rows
    ]
    yield "Telegraf's JSON, one reading", batch(points), AUTO
    points = [
        {"fields": {"Quality": GOOD, s: v}, "name": "opcua", "timestamp": t // 1_000}
        | {"tags": {"host": "gateway1", "id": f"ns=2;s={s}"}}
        for s, t, v in rows
    ]
    yield "the same from OPC UA, with a quality", batch(points), AUTO
    yield "Line protocol, one reading", batch([f"m,id={s} x={v} {t}000000\n" for s, t, v in rows]), AUTO
    yield "the same from OPC UA, with a quality", batch([opc_ua_line("opcua", *row) for row in rows]), AUTO
    single = [opc_ua_line("opcua", s, t, float(np.float32(v))) for s, t, v in rows]
    yield "the same, with 32-bit floats in 17 digits", batch([*single]), AUTO
    samples: list[object] = [
        {
            "NodeId": f"ns=2;s={s}",
            "DisplayName": s,
            "Value": {"Value": v, "SourceTimestamp": format_time(t * 1_000)},
        }
        for s, t, v in rows
    ]
    yield "OPC Publisher, one sample", batch(samples), AUTO
    bridged: list[object] = [{"topic": s, "payload": {"ts": t, "value": v}} for s, t, v in rows]
    yield "JSON in an MQTT bridge's envelope", batch(bridged), AUTO
    yield (
        f"JSON, {PER_MESSAGE} readings",
        batch([{"time": g[0][1]} | {s: v for s, _, v in g} for g in groups]),
        AUTO,
    )
    tags: list[object] = [
        {"timestamp": g[0][1], "values": [{"id": s, "v": v, "q": True, "t": t} for s, t, v in g]}
        for g in groups
    ]
    yield f"Kepware, {PER_MESSAGE} readings", batch(tags), AUTO
    wide = [
        {"fields": {s: v for s, _, v in g}, "name": "m", "tags": {}, "timestamp": g[0][1]} for g in groups
    ]
    yield f"Telegraf, {PER_MESSAGE} readings", batch([*wide]), AUTO
    fields = [{s: {"Value": v, "SourceTimestamp": format_time(t * 1_000)} for s, t, v in g} for g in groups]
    yield (
        f"OPC UA, {PER_MESSAGE} readings",
        batch([{"DataSetWriterId": 1, "Payload": f} for f in fields]),
        AUTO,
    )


def cpu_s(work: Callable[[list[Message]], object], messages: list[Message]) -> float:
    started = time.thread_time()
    work(messages)
    return time.thread_time() - started


def main() -> None:
    print_head("Decoding messages", "Messages", "µs a reading", "Times the peer's", "Times the first row's")
    every = list(cases())
    first = decoder_for(AUTO, "plant").decode
    for name, messages, settings in every:
        decode = decoder_for(settings, "plant").decode
        if len(decode(messages).sensors) < 0.99 * READINGS:
            raise SystemExit(f"{name}: the messages were not read.")
        # In turns, so that both meet the same load.
        turns = (decode, messages), (peer, every[0][1]), (first, every[0][1])
        ours, *others = np.array([list(starmap(cpu_s, turns)) for _ in range(ROUNDS)]).T
        ratios = (f"{np.median(ours / theirs):.1f}" for theirs in others)
        print_row(name, f"{np.median(ours) / READINGS * 1e6:.2f}", *ratios)


if __name__ == "__main__":
    main()
