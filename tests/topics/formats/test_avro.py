import base64
import json
import threading
from datetime import datetime, timedelta, timezone
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest.mock import Mock
from uuid import UUID

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.topics.formats.schemas import registry
from shiftwatch.topics.formats.schemas.protobuf_files import ProtobufFiles
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for
from tests.support.messages import (
    AVRO_SCHEMA,
    ISO,
    MS,
    US,
    avro,
    avro_long,
    cause,
    decode,
    field,
    framed,
    message,
    readings,
    values,
)
from tests.topics.formats.invariants import PROTOBUF_FILES, check_schema, settings_for

RECORD = avro("a", MS, 1.5)


def format_of(content, server):
    return decoder_for(FormatSettings(schema_registry=server.url), "").format_of(message(content))


def record_of(**fields):
    return {"type": "record", "name": "R", "fields": [{"name": n, "type": t} for n, t in fields.items()]}


@pytest.fixture
def saved(tmp_path):
    def save(schema):
        (tmp_path / "s.avsc").write_text(json.dumps(schema))
        return tmp_path / "s.avsc"

    return save


class StandIn(HTTPServer):
    """Answers as a Schema Registry does, from `entries`, after any `troubles`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Answer)
        self.entries = {"/schemas/ids/7": {"schema": json.dumps(AVRO_SCHEMA)}}
        self.troubles, self.asked, self.logins = [], [], []
        self.url = f"http://127.0.0.1:{self.server_port}"


class Answer(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.server.logins.append(self.headers["Authorization"])
        entry = self.server.entries.get(self.path)
        self.send_response(self.server.troubles.pop() if self.server.troubles else 200 if entry else 404)
        self.end_headers()
        self.wfile.write(json.dumps(entry or {"error_code": 40403}).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(registry, "RETRY_WAIT_MS", 0)
    registry.registry_at.cache_clear()
    with StandIn() as stand_in:
        threading.Thread(target=stand_in.serve_forever, args=(0.01,)).start()
        yield stand_in
        stand_in.shutdown()


@pytest.mark.parametrize("content", [RECORD, framed(263, RECORD), b"\xc3\x01" + bytes(8) + RECORD])
def test_schema_file_reads_bare_framed_and_single_object_records(content, saved):
    assert values(content, schema=saved(AVRO_SCHEMA)) == {"a": 1.5}


@given(
    st.text("a é\0{=", min_size=1, max_size=20),
    st.integers(MS // 10, 2 * MS),
    st.none() | st.floats(-1e99, 1e99),
)
def test_any_record_survives_being_written_and_read(tag, time_ms, value):
    schema = settings_for("avro")[0].schema
    assert readings(framed(1, avro(tag, time_ms, value)), schema=schema) == [(tag, time_ms * 1_000, value)]


def test_wide_record_may_hold_decimals_and_booleans(saved):
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 5, "scale": 2}
    schema = record_of(at={"type": "long", "logicalType": "timestamp-micros"}, flow=decimal, on="boolean")
    content = avro_long(US) + avro_long(2) + (-1234).to_bytes(2, signed=True) + b"\1"
    assert values(content, schema=saved(schema)) == {"flow": -12.34, "on": 1}


@pytest.mark.parametrize("record", [RECORD[:-1], RECORD + b"\0", avro_long(2**40)])
def test_record_that_does_not_fill_its_schema_is_refused(record, saved):
    assert "does not fit" in cause(framed(1, record), schema=saved(AVRO_SCHEMA))


def test_avro_without_a_schema_names_the_flags():
    assert "--schema-registry" in cause(framed(1, RECORD))


@pytest.mark.parametrize(
    "schema", [{"type": "nonsense"}, record_of(next=["null", "R"]), {"type": "array", "items": "null"}]
)
def test_schema_that_is_wrong_or_has_no_bound_is_refused(schema, saved):
    with pytest.raises(InputError, match="--schema"):
        decode(schema=saved(schema))


TYPES = st.recursive(
    st.sampled_from(["null", "long", "double", "string", "bytes", "R", 5]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | inner.map(lambda kind: {"type": "array", "items": kind})
        | inner.map(lambda kind: {"type": "map", "values": kind})
        | inner.map(lambda kind: record_of(a=kind))
    ),
    max_leaves=4,
)


@given(TYPES, st.binary(max_size=20))
def test_any_schema_reads_or_refuses_any_bytes(schema, record):
    check_schema(json.dumps(schema).encode(), record)


def test_each_schema_is_fetched_once_and_may_evolve(server):
    server.entries["/schemas/ids/8"] = {"schema": json.dumps(record_of(time="long", b="int"))}
    contents = [framed(7, RECORD), framed(8, avro_long(MS) + avro_long(-2))] * 3
    assert values(*contents, schema_registry=server.url) == {"a": 1.5, "b": -2}
    assert server.asked == ["/schemas/ids/7", "/schemas/ids/8"]


def test_references_are_followed(server):
    server.entries["/subjects/a%2Fb/versions/2?deleted=true"] = {"schema": json.dumps(AVRO_SCHEMA)}
    references = [{"name": "Sample", "subject": "a/b", "version": 2}]
    server.entries["/schemas/ids/8"] = {
        "schema": json.dumps(record_of(data="Sample")),
        "references": references,
    }
    content = framed(8, RECORD)
    assert values(content, schema_registry=server.url, time_path="data.taken") == {"a": 1.5}


def test_json_schema_messages_are_json(server):
    server.entries["/schemas/ids/8"] = {"schema": "{}", "schemaType": "JSON"}
    content = framed(8, json.dumps({"time": ISO, "a": 1}).encode())
    assert values(content, schema_registry=server.url) == values(content) == {"a": 1}
    assert format_of(content, server) == "json-schema"
    assert format_of(framed(7, RECORD), server) == "avro"


def test_schema_may_be_named_in_a_header(server):
    guid = UUID(int=5)
    server.entries[f"/schemas/guids/{guid}"] = server.entries["/schemas/ids/7"]
    content = Mock(wraps=message(RECORD))
    content.headers = lambda: [("__value_schema_id", b"\1" + guid.bytes)]
    assert values(content, schema_registry=server.url) == {"a": 1.5}


def test_unknown_id_is_the_messages_fault_and_is_asked_for_once(server):
    contents = [framed(9, RECORD), framed(9, RECORD), framed(2**31, RECORD), framed(7, RECORD)]
    decoded = decode(*contents, schema_registry=server.url)
    assert ([place for place, _ in decoded.failures], decoded.sensors) == ([0, 1, 2], ["a"])
    assert server.asked == ["/schemas/ids/9", "/schemas/ids/7"]


def test_schema_that_is_forbidden_costs_only_its_messages(server):
    server.troubles = [403]
    decoded = decode(framed(8, RECORD), framed(7, RECORD), schema_registry=server.url)
    assert ([place for place, why in decoded.failures if "HTTP 403" in why], decoded.sensors) == ([0], ["a"])


def test_registry_that_is_down_rejects_no_message(server):
    server.troubles = [503] * 5
    with pytest.raises(registry.RegistryUnavailableError, match="does not answer"):
        decode(framed(7, RECORD), schema_registry=server.url)
    assert values(framed(7, RECORD), schema_registry=server.url) == {"a": 1.5}


def test_registry_that_nobody_serves_is_an_outage(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(registry.RegistryUnavailableError, match="does not answer"):
        decode(framed(7, RECORD), schema_registry=server.url)


@pytest.mark.parametrize("answer", ["<html>", ["a"], {"hello": 1}, {"schema": 5}])
def test_server_that_is_no_registry_rejects_no_message(server, answer):
    server.entries["/schemas/ids/7"] = answer
    with pytest.raises(ShiftwatchError, match="does not answer as a Schema Registry does"):
        decode(framed(7, RECORD), schema_registry=server.url)


def test_password_is_sent_and_never_shown(server):
    url = server.url.replace("//", "//key:hush%2F1@")
    server.troubles = [401]
    with pytest.raises(ShiftwatchError, match="refuses the login") as refusal:
        decode(framed(7, RECORD), schema_registry=url)
    with pytest.raises(InputError, match="percent-encoded") as mistake:
        decode(schema_registry=url.replace("%2F", "/"))
    assert server.logins == [f"Basic {base64.b64encode(b'key:hush/1').decode()}"]
    assert "hush" not in f"{refusal.value} {mistake.value} {FormatSettings(schema_registry=url)}"


@pytest.mark.parametrize(
    ("schema", "content"),
    [
        (["null", "Sample"], avro_long(1) + RECORD),
        ({"type": "array", "items": "Sample"}, b"\2" + RECORD + b"\0"),
    ],
)
def test_union_or_array_may_refer_to_a_version_that_is_soft_deleted(server, schema, content):
    server.entries["/subjects/s/versions/1?deleted=true"] = {"schema": json.dumps(AVRO_SCHEMA)}
    references = [{"name": "Sample", "subject": "s", "version": 1}]
    server.entries["/schemas/ids/8"] = {"schema": json.dumps(schema), "references": references}
    assert values(framed(8, content), schema_registry=server.url) == {"a": 1.5}


def test_default_need_not_fit_its_type(saved):
    schema = record_of(time="long", a="int")
    schema["fields"][1]["default"] = "none"
    assert values(avro_long(MS) + avro_long(3), schema=saved(schema)) == {"a": 3}


LINE = f"m a=1 {MS}".encode()


@pytest.mark.parametrize(("schema", "content"), [("bytes", LINE), ("string", avro_long(len(LINE)) + LINE)])
def test_bytes_or_text_may_hold_a_message_of_any_format(server, schema, content):
    server.entries["/schemas/ids/8"] = {"schema": json.dumps(schema)}
    assert values(framed(8, content), schema_registry=server.url) == {"m.a": 1}


def test_record_may_be_an_envelope(saved):
    schema = record_of(before="null", after=AVRO_SCHEMA, op="string", ts_ms="long")
    assert values(RECORD + b"\2c" + avro_long(MS + 9), schema=saved(schema)) == {"a": 1.5}


@pytest.mark.parametrize("places", [b"\0", b"\2\0"])
def test_protobuf_is_read_with_its_imports_and_a_zero_is_a_reading(server, places):
    (imported, status), (_, own) = PROTOBUF_FILES
    references = [{"name": imported, "subject": "s", "version": 1}]
    server.entries["/subjects/s/versions/1?deleted=true&format=serialized"] = {"schema": status}
    server.entries["/schemas/ids/8"] = {
        "schema": "syntax",
        "schemaType": "PROTOBUF",
        "references": references,
    }
    server.entries["/schemas/ids/8?format=serialized"] = {"schema": own}
    contents = [
        framed(8, places + field(1, tag) + field(2, field(1, MS // 1_000)) + rest)
        for tag, rest in {"a": field(3, 1.5), "b": b"", "c": field(3, 1.5) + field(4, 1)}.items()
    ]
    assert values(*contents, schema_registry=server.url) == {"a": 1.5, "b": 0, "c": None}
    assert format_of(contents[0], server) == "protobuf"
    assert "lacks" in cause(framed(8, b"\2\6"), schema_registry=server.url)


BUILT_IN = """
syntax = "proto3";
import "confluent/meta.proto";
import "confluent/type/decimal.proto";
import "google/type/datetime.proto";
message M {
  google.type.DateTime time = 1 [(confluent.field_meta) = {doc: "when"}];
  confluent.type.Decimal flow = 2;
  enum DataQuality { DATA_QUALITY_BAD = 0; DATA_QUALITY_GOOD = 1; }
  DataQuality quality = 3;
}
"""


@pytest.mark.parametrize("is_compiled", [False, True])
def test_protobuf_as_text_or_compiled_may_use_the_types_that_a_registry_has_built_in(server, is_compiled):
    compiled = base64.b64encode(ProtobufFiles().add("m", BUILT_IN).SerializeToString()).decode()
    server.entries["/schemas/ids/8"] = {"schema": BUILT_IN, "schemaType": "PROTOBUF"}
    server.entries["/schemas/ids/8?format=serialized"] = {"schema": compiled if is_compiled else BUILT_IN}
    at = datetime.fromtimestamp(MS // 1_000, timezone(timedelta(hours=1))).timetuple()[:6]
    time = b"".join(field(*each) for each in enumerate(at, 1)) + field(8, field(1, 3_600))
    content = b"\0" + field(1, time) + field(2, field(1, b"\x0f") + field(3, 1))
    assert readings(framed(8, content + field(3, 1)), schema_registry=server.url) == [("flow", US, 1.5)]
    assert values(framed(8, content), schema_registry=server.url) == {"flow": None}


def test_protobuf_text_that_does_not_compile_is_refused_with_the_compilers_reason(server):
    entry = {"schema": 'syntax = "proto3"; message M { Lost a = 1; }', "schemaType": "PROTOBUF"}
    server.entries["/schemas/ids/8"] = server.entries["/schemas/ids/8?format=serialized"] = entry
    assert '"Lost" is not defined' in cause(framed(8, b"\0"), schema_registry=server.url)
