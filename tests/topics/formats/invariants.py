"""What must hold for any input at all. The property tests and the fuzzer both check it."""

import base64
import gzip
import json
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from google.protobuf import text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.limits import MAX_NAME_CHARS
from shiftwatch.pipeline.recordings.survey import Survey
from shiftwatch.topics.formats.bulk.times import NO_TIME, from_iso
from shiftwatch.topics.formats.dump import dump_messages, is_dump
from shiftwatch.topics.formats.paths import parse_path
from shiftwatch.topics.formats.schemas.avro import AvroSchema
from shiftwatch.topics.formats.schemas.protobuf import ProtobufSchema
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import FORMATS, decoder_for
from shiftwatch.topics.values.outcomes import Malformed
from shiftwatch.topics.values.times import FIRST_US, LAST_US, TimeReader
from tests.support import messages as m
from tests.support.messages import ISO, MS, NS, S, message, metric, sparkplug, triples

_POINT = {"fields": {"t": 1.5, "Quality": "OK (0x0)"}, "name": "m", "tags": {"a": "b"}, "timestamp": S}
_DATA_VALUE = {"Value": {"Type": 11, "Body": 2.5}, "Status": {"Code": 0}, "SourceTimestamp": ISO}
_SERIES = {"metric": {"__name__": "a", "zone": "1"}, "values": [[S, "1.5"]]}
_SITEWISE_VALUE = {"value": {"doubleValue": 1.5}, "timestamp": {"timeInSeconds": S}, "quality": "GOOD"}
_JSON_METRIC = {
    "name": "a",
    "alias": 1,
    "dataType": "Int32",
    "value": -1,
    "properties": {"Quality": {"value": 192}},
}
_DECIMAL = {"field": "a", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
_BIRTH = sparkplug(
    metric(name="bdSeq", datatype=4, long=0),
    metric(name="a", alias=1, datatype=2, int=65_000, quality=192),
    metric(name="u", datatype=19, template=metric(name="x", datatype=9, single=1.5)),
)
SEEDS = {
    "json": [
        {"sensor": "a", "time": ISO, "value": 1.5, "quality": 192, "unit": "C"},
        {"device": "d", "id": 7, "ts": MS, "v": "1,5", "status": "Good"},
        {"timestamp": S + 0.25, "value": True},
        {"date": "01.02.2026", "time": "08:00:00", "a": 1, "b": {"c": [1, None]}},
        {"meta": {"at": "2026-10-25 02:30:00", "line": "l"}, "data": {"tag": "a", "pv": 2, "ok": True}},
        {"header": {"ts": NS}, "readings": [{"name": "a", "value": 1}, {"name": "b", "value": None}]},
        gzip.compress(b'[{"tag":"a","value":NaN}]', mtime=0),
        {"sensor": {"string": "a"}, "timestamps": [MS, ISO], "values": [{"double": 1}, [[S, 2]]]},
        "21.5",
        {"topic": "a/b", "clientid": "c", "timestamp": MS, "payload": '{"a":1}'},
        {"schema": {"type": "struct", "fields": [_DECIMAL]}, "payload": {"a": "CGY=", "ts": MS}},
        {"before": None, "after": {"tag": "a", "value": 1}, "op": "c", "source": {"ts_ms": MS}},
        [{"Body": "eyJhIjoxfQ==", "SystemProperties": {"connectionDeviceId": "d", "enqueuedTime": ISO}}],
        {
            "end_device_ids": {"device_id": "d"},
            "received_at": ISO,
            "uplink_message": {"decoded_payload": {"a": 1}},
        },
        {"items": [{"timestamp": 5, "time": ISO, "a": 1, "meta": {"device": "d"}}], "next": None, "total": 1},
    ],
    "telegraf": [_POINT, {"metrics": [_POINT, _POINT]}],
    "influx": [f"m,a=b x=1.5,n=-3i {NS}\n", f'm\\ 1,a\\==b\\, s="x \\" y",b=t,u=4u {MS}\n#c\nm x=1e3'],
    "kepware": [
        {"timestamp": MS, "values": [{"id": "a", "v": [1, 2], "q": True, "t": MS}]},
        {
            "timestamp": MS,
            "values": [{"id": "a", "v": 1.5, "q": True, "t": 0}, {"id": "b", "v": "on", "q": 192, "t": S}],
        },
        {"d.a_value": "[1,2][3,4]", "d.a_quality": True, "d.a_timestamp": MS},
    ],
    "opcua": [
        {"MessageId": "1", "Messages": [{"Timestamp": ISO, "Status": 0, "Payload": {"a": _DATA_VALUE}}]},
        {"DataSetWriterId": 1, "Payload": {"a": {"UaType": 8, "Value": "5"}, "b": 1}},
        [{"NodeId": "s=a", "Value": _DATA_VALUE}],
    ],
    "sparkplug": [
        _BIRTH,
        sparkplug(metric(alias=1, time=MS, int=3), metric(alias=1, null=1)),
        sparkplug(metric(name="b", datatype=9, single=1.5), metric(name="c", long=5, quality=0)),
        {"timestamp": MS, "seq": 0, "metrics": [_JSON_METRIC]},
    ],
    "umh": [{"timestamp_ms": MS, "value": 1.5}, {"timestamp_ms": MS, "a": 1, "b": {"c": 2}}],
    "senml": [[{"bn": "a/", "bt": S, "bu": "K", "n": "t", "v": 1.5}, {"n": "on", "t": -1, "vb": True}]],
    "prometheus": [
        {"status": "success", "data": {"resultType": "matrix", "result": [_SERIES]}},
        {"metric": {"__name__": "a"}, "values": [1], "timestamps": [MS]},
    ],
    "sitewise": [{"entries": [{"propertyAlias": "a", "propertyValues": [_SITEWISE_VALUE]}]}],
    "collectd": [[{"values": [1.5, None], "dsnames": ["rx", "tx"], "time": S, "plugin": "if", "type": ""}]],
    "avro": [m.framed(7, m.avro("a", MS, 1.5)), m.avro("a", MS, None)],
}
SEEDS = {name: [m.as_bytes(seed) for seed in seeds] for name, seeds in SEEDS.items()}
KEYS = (None, b"umh.v1.a._raw.b", b"spBv1.0/g/NBIRTH/n", b"spBv1.0/g/NDATA/n", b"\xff", b"pump")
DUMP_SEEDS = [
    b"key\t" + SEEDS["umh"][0] + b"\r\n# note\n" + base64.b64encode(_BIRTH),
    b"CreateTime:5\tPartition:0\tnull\t" + SEEDS["influx"][0],
    json.dumps([_POINT, _POINT], indent=1).encode(),
    b'{"topic":"t","partition":0,"offset":1,"ts":5,"key":"k","payload":"1.5"}',
]
TIME_SEEDS = [ISO, "2026-10-25 02:30:00.123456789", "2026-02-01T09:00:00.5+01:00", "1.2.2026 8:00", str(MS)]
TIME_SEEDS += ["/Date(1769932800000)/", "Sun, 01 Feb 2026 08:00:00 GMT", "20260201080000"]


def _compiled(text):
    return base64.b64encode(text_format.Parse(text, FileDescriptorProto()).SerializeToString()).decode()


PROTOBUF_FILES = [
    (
        "status.proto",
        _compiled(
            'syntax: "proto3" enum_type {name: "Status" '
            'value {name: "STATUS_OK" number: 0} value {name: "STATUS_FAULT" number: 1}}'
        ),
    ),
    (
        "message",
        _compiled(
            'syntax: "proto3" package: "plant" '
            'dependency: ["status.proto", "google/protobuf/timestamp.proto"] '
            'message_type {name: "Sample" field {name: "tag" number: 1 type: TYPE_STRING} '
            'field {name: "taken" number: 2 type_name: ".google.protobuf.Timestamp"} '
            'field {name: "value" number: 3 type: TYPE_DOUBLE} '
            'field {name: "status" number: 4 type_name: ".Status"} '
            'field {name: "more" number: 5 label: LABEL_REPEATED type_name: ".plant.Sample"}}'
        ),
    ),
]


@cache
def _schema_folder():
    folder = tempfile.TemporaryDirectory()
    Path(folder.name, "s.avsc").write_text(json.dumps(m.AVRO_SCHEMA))
    return folder


def settings_for(name):
    """The ways in which a format's messages may be read."""
    schema = Path(_schema_folder().name, "s.avsc") if name == "avro" else None
    choices = [
        FormatSettings(schema=schema),
        FormatSettings(name, "Europe/Berlin", schema, full_names=name in ("opcua", "sparkplug")),
    ]
    choices.append(FormatSettings(schema=schema, device_paths=("@key", "meta.line"), node_ids=True))
    if FORMATS[name].takes_paths:
        paths = {"sensor_paths": ("meta.line", "data.tag"), "time_path": "meta.at", "quality_path": "data.ok"}
        choices.append(FormatSettings(schema=schema, value_path="data.pv", **paths))
        choices.append(FormatSettings(schema=schema, readings_path="readings", good_qualities=("0", "ok")))
        choices.append(FormatSettings(schema=schema, value_path="value"))
    return choices


def check_messages(messages, settings, topic="plant"):
    """A batch reads as its messages do one by one, each by a new decoder that has only the saved state."""
    together = decoder_for(settings, topic).decode(messages)
    alone, places, failures, skips, state = [], [], [], [], b""
    known = {}
    for place, each in enumerate(messages):
        if (each, state) not in known:
            decoder = decoder_for(settings, topic)
            decoder.restore(state)
            known[each, state] = decoder.decode([each]), decoder.state()
        decoded, state = known[each, state]
        assert bool(decoded.sensors) + len(decoded.failures) + len(decoded.skips) == 1
        alone += triples(decoded)
        places += [place] * len(decoded.sensors)
        failures += [(place, cause) for _, cause in decoded.failures]
        skips += [(place, reason) for _, reason in decoded.skips]
    assert (triples(together), together.messages.tolist()) == (alone, places)
    assert (together.failures, together.skips) == (failures, skips)
    assert all(0 < len(name) <= MAX_NAME_CHARS and name.encode() for name in together.sensors)
    assert all(FIRST_US <= time_us <= LAST_US for time_us in together.times_us.tolist())
    assert not np.isinf(together.values).any()
    Survey(finds_repeats=True).add(decoder_for(settings, topic), messages, together)
    assert all(0 < len(cause.encode()) < 2_000 for _, cause in failures)


def check_among_neighbours(payloads, key, settings):
    """The first payload comes often enough to set the fast paths going, which the others then meet."""
    first, *others = (message(payload, key, MS) for payload in payloads)
    check_messages([first] * 8 + others + [first], settings)


def check_dump(data):
    lines = data.splitlines(keepends=True)
    is_dump(lines)
    numbers = [each.line for each in dump_messages(lines)]
    assert numbers == sorted(numbers) and all(1 <= number <= len(lines) for number in numbers)


def check_times(texts, timezone):
    """Where a column of times has an answer, it is the one that each time has alone."""
    stamps = TimeReader(timezone)
    for text, in_bulk in zip(texts, from_iso(texts, stamps).tolist(), strict=True):
        try:
            alone = stamps.time_us(text, None)
        except Malformed:
            alone = NO_TIME
        assert in_bulk in (alone, NO_TIME)


def check_path(text):
    try:
        path = parse_path(text, "--value-path")
    except InputError:
        return
    assert path.steps
    path.follow({"a": [{"b": 1}]})


def check_schema(text, record):
    try:
        AvroSchema(text).read(record)
    except Malformed as fault:
        assert str(fault)


def check_protobuf(descriptor, record):
    try:
        ProtobufSchema([PROTOBUF_FILES[0], ("message", base64.b64encode(descriptor).decode())]).read(record)
    except Malformed as fault:
        assert str(fault)
