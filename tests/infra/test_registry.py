"""Messages read through a real Schema Registry: Apicurio, by its API for Confluent's clients."""

import json
import os
import subprocess
import sys
import urllib.request
from contextlib import suppress
from unittest.mock import Mock
from uuid import uuid4

import pytest

from shiftwatch.pipeline.runtime import processes
from tests.support.kafka import wait_for
from tests.support.messages import AVRO_SCHEMA, MS, US, avro, decode, field, framed, message, triples
from tests.support.programs import program
from tests.support.receivers import free_port, get

QUALITY = 'syntax = "proto3"; package p; enum DataQuality { DATA_QUALITY_BAD = 0; DATA_QUALITY_GOOD = 1; }'
SAMPLE = """
syntax = "proto3";
package p;
import "plant/quality.proto";
import "google/protobuf/timestamp.proto";
import "google/type/date.proto";
message Sample {
  string tag = 1;
  google.protobuf.Timestamp time = 2;
  double value = 3;
  DataQuality quality = 4;
  google.type.Date calibrated = 5;
}
"""


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    port = free_port()
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
    flags = (
        "-XX:TieredStopAtLevel=1",
        "-Xmx512m",
        "-Dquarkus.http.host=127.0.0.1",
        f"-Dquarkus.http.port={port}",
    )
    server = processes.start(
        [program("apicurio"), *flags],
        cwd=tmp_path_factory.mktemp("apicurio"),
        env=os.environ | {"PATH": f"{sys.prefix}/tools/bin{os.pathsep}{os.environ['PATH']}"},
        stdout=subprocess.DEVNULL,
    )

    def is_ready():
        assert server.poll() is None
        with suppress(OSError):
            return get(f"{url}/subjects")

    try:
        wait_for(is_ready)
        yield url
    finally:
        processes.stop(server)


def register(registry, subject, kind, text, *references):
    body = json.dumps({"schemaType": kind, "schema": text, "references": references}).encode()
    headers = {"Content-Type": "application/vnd.schemaregistry.v1+json"}
    request = urllib.request.Request(f"{registry}/subjects/{subject}/versions", body, headers)
    with urllib.request.urlopen(request, timeout=60) as answer:
        return json.load(answer)["id"]


def test_avro_protobuf_and_json_schema_are_read_and_an_unknown_schema_costs_only_its_message(registry):
    register(registry, "quality", "PROTOBUF", QUALITY)
    imported = {"name": "plant/quality.proto", "subject": "quality", "version": 1}
    protobuf = register(registry, "protobuf", "PROTOBUF", SAMPLE, imported)
    json_schema = json.dumps({"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"})
    sample = field(1, "p") + field(2, field(1, MS // 1_000)) + field(3, 2.5) + field(4, 1)
    by_guid = Mock(wraps=message(b"no such GUID"))
    by_guid.headers = lambda: [("__value_schema_id", b"\1" + uuid4().bytes)]
    decoded = decode(
        framed(register(registry, "avro", "AVRO", json.dumps(AVRO_SCHEMA)), avro("a", MS, 1.5)),
        framed(999, b"no such id"),
        by_guid,
        framed(protobuf, b"\0" + sample + field(5, field(1, 2026) + field(2, 1) + field(3, 9))),
        framed(register(registry, "json", "JSON", json_schema), json.dumps({"time": MS, "j": 3.5}).encode()),
        schema_registry=registry,
    )
    assert triples(decoded) == [("a", US, 1.5), ("p", US, 2.5), ("j", US, 3.5)]
    assert [place for place, _ in decoded.failures] == [1, 2]
