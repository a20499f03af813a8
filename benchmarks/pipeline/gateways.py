"""A plant's readings as its gateways would send them: one to a message, or a hundred."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import msgspec
import numpy as np
from confluent_kafka import Producer

from shiftwatch.detectors.arrays import Floats
from tests.support.messages import field, metric, sparkplug

PER_MESSAGE, PARTITIONS = 100, 4
GOOD = "The operation succeeded. StatusGood (0x0)"
_DOUBLE = 10  # Sparkplug's number for the type


class Sent(NamedTuple):
    value: bytes
    key: str
    partition: int = -1  # by the key


Gateway: TypeAlias = Callable[
    [Sequence[str], int, Floats], Iterator[Sent]
]  # of sensors, a time in ms and a row


def send(producer: Producer, topic: str, messages: Iterator[Sent]) -> None:
    for message in messages:
        while True:
            try:
                producer.produce(topic, *message)
                break
            except BufferError:
                producer.poll(0.01)


def one_reading(sensors: Sequence[str], time_ms: int, row: Floats) -> Iterator[Sent]:
    head = f'{{"timestamp":{time_ms},"sensor":"'
    for name, value in zip(sensors, row.tolist(), strict=True):
        yield Sent(f'{head}{name}","value":{value}}}'.encode(), name)


def opc_ua_line(measurement: str, node: str, time_ms: int, value: float) -> str:
    """What Telegraf sends by default from an OPC UA server."""
    series = f"{measurement},host=gateway1,id=ns\\=2;s\\={node}"
    return f'{series} {node}={value},Quality="{GOOD}" {time_ms}000000\n'


def _devices(sensors: Sequence[str], row: Floats) -> Iterator[tuple[int, list[tuple[str, float]]]]:
    readings = list(zip(sensors, row.tolist(), strict=True))
    return enumerate(readings[at : at + PER_MESSAGE] for at in range(0, len(readings), PER_MESSAGE))


def _as_json(content: object, device: int) -> Sent:
    return Sent(msgspec.json.encode(content), f"device{device}", device % PARTITIONS)


def _point(readings: Sequence[tuple[str, float]], time_ms: int) -> dict[str, object]:
    """Sensors are named LINE.SENSOR, which Telegraf calls the measurement and the field."""
    line = readings[0][0].partition(".")[0]
    fields = {name[len(line) + 1 :]: value for name, value in readings}
    return {"fields": fields, "name": line, "tags": {}, "timestamp": time_ms // 1_000}


def telegraf_fields(sensors: Sequence[str], time_ms: int, row: Floats) -> Iterator[Sent]:
    return (_as_json(_point(readings, time_ms), device) for device, readings in _devices(sensors, row))


def telegraf_batch(sensors: Sequence[str], time_ms: int, row: Floats) -> Iterator[Sent]:
    for device, readings in _devices(sensors, row):
        yield _as_json({"metrics": [_point([reading], time_ms) for reading in readings]}, device)


def kepware(sensors: Sequence[str], time_ms: int, row: Floats) -> Iterator[Sent]:
    for device, readings in _devices(sensors, row):
        tags = [{"id": name, "v": value, "q": True, "t": time_ms} for name, value in readings]
        yield _as_json({"timestamp": time_ms, "values": tags}, device)


def sparkplug_births(sensors: Sequence[str], time_ms: int, row: Floats) -> Iterator[Sent]:
    for device, readings in _devices(sensors, row):
        metrics = (metric(name=n, alias=at, datatype=_DOUBLE, double=v) for at, (n, v) in enumerate(readings))
        yield Sent(sparkplug(*metrics, time=time_ms), f"spBv1.0/plant/NBIRTH/{device}", device % PARTITIONS)


def sparkplug_data(sensors: Sequence[str], time_ms: int, row: Floats) -> Iterator[Sent]:
    """Each metric has its alias, its time, its type and a double, which are its last 8 bytes."""
    rest = field(3, time_ms) + field(4, _DOUBLE) + field(13, 0.0)
    blank = b"".join(field(2, field(2, alias) + rest) for alias in range(PER_MESSAGE))
    metrics = np.frombuffer(bytearray(blank), np.uint8).reshape(PER_MESSAGE, -1)
    for device, values in enumerate(row.reshape(-1, PER_MESSAGE)):
        metrics[:, -8:] = values.view(np.uint8).reshape(-1, 8)
        payload = sparkplug(metrics.tobytes(), time=time_ms)
        yield Sent(payload, f"spBv1.0/plant/NDATA/{device}", device % PARTITIONS)
