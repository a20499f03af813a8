"""Avro, Protobuf or JSON in Confluent's frame (a zero byte and a schema's id), and bare Avro.

Records are read as plain JSON is.
"""

import contextlib
from functools import lru_cache
from pathlib import Path
from typing import Any
from uuid import UUID

from shiftwatch.detectors.errors import InputError
from shiftwatch.topics.formats.json_text import parse_json
from shiftwatch.topics.formats.limits import MAX_MESSAGE_BYTES
from shiftwatch.topics.formats.plain_json.reader import PlainJson
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.formats.schemas.avro import AvroSchema
from shiftwatch.topics.formats.schemas.registry import Schema, registry_at
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.values.findings import Findings
from shiftwatch.topics.values.outcomes import Malformed, quoted

_FRAME, _FRAME_BYTES = b"\0", 5
_SINGLE_OBJECT, _SINGLE_OBJECT_BYTES = b"\xc3\x01", 10
_CONTAINER = b"Obj\x01"
_AVRO, _PROTOBUF, _JSON = "avro", "protobuf", "json-schema"


class SchemaFramed(PlainJson):
    marks = ()
    has_layouts = False

    def __init__(self, settings: FormatSettings, topic: str, findings: Findings) -> None:
        super().__init__(settings, topic, findings)
        self._schema = _load(settings.schema) if settings.schema else None
        self._registry = registry_at(settings.schema_registry) if settings.schema_registry else None
        if settings.format == "avro" and not (self._schema or self._registry):
            raise InputError("Avro cannot be read without its schema. Pass --schema or --schema-registry.")

    def claims(self, raw: RawMessage) -> bool:
        if raw.payload.startswith((_FRAME, _SINGLE_OBJECT, _CONTAINER)):
            return True
        if self._registry and raw.document is None and _id_in_header(raw) is not None:
            return True
        if self._schema is None or raw.document is not None:
            return False
        try:
            self._schema.read(raw.payload)
        except Malformed:
            return False
        return True

    def content(self, raw: RawMessage) -> RawMessage | None:
        if not raw.payload:
            return None  # an envelope has held it as an object
        kind, record = self._record(raw)
        inner = raw.holding(record)
        inner.is_typed, inner.schema_kind = True, kind
        return inner

    def _record(self, raw: RawMessage) -> tuple[str, Any]:
        """The kind of its schema, and what it holds."""
        payload = raw.payload
        if self._registry and (named := _id_in_header(raw)) is not None:
            return _by_schema(self._registry.schema(named[0]), named[1], payload)
        if payload.startswith(_CONTAINER):
            raise Malformed("an Avro container file is not read; send one record a message")
        is_framed = payload.startswith(_FRAME) and len(payload) >= _FRAME_BYTES
        body = payload[_FRAME_BYTES:]
        if is_framed and self._registry:
            return _by_schema(self._registry.schema(int.from_bytes(payload[1:_FRAME_BYTES])), b"", body)
        if self._schema is None:
            if is_framed and body.startswith((b"{", b"[")):
                with contextlib.suppress(Malformed):
                    return _JSON, parse_json(body)
            if self._registry:
                raise Malformed(f"the message has no schema id: {quoted(payload)}; pass --schema")
            raise Malformed("Avro cannot be read without its schema; pass --schema or --schema-registry")
        if not (is_framed or payload.startswith(_SINGLE_OBJECT)):
            return _AVRO, self._schema.read(payload)
        try:
            return _AVRO, self._schema.read(body if is_framed else payload[_SINGLE_OBJECT_BYTES:])
        except Malformed:
            with contextlib.suppress(Malformed):
                return _AVRO, self._schema.read(payload)  # a bare record can begin with the same bytes
            raise


def _by_schema(schema: Schema | None, places: bytes, body: bytes) -> tuple[str, Any]:
    if schema:
        return _AVRO if isinstance(schema, AvroSchema) else _PROTOBUF, schema.read(places + body)
    document = parse_json(body)
    return _JSON, document if type(document) in (dict, list, str) else body


def _id_in_header(raw: RawMessage) -> tuple[int | UUID, bytes] | None:
    """Serialisers can put the schema's id or GUID in a header, with Protobuf's places after it."""
    header = raw.header("__value_schema_id") or b""
    if len(header) >= _FRAME_BYTES and header.startswith(_FRAME):
        return int.from_bytes(header[1:_FRAME_BYTES]), header[_FRAME_BYTES:]
    return (UUID(bytes=header[1:17]), header[17:]) if len(header) >= 17 and header[0] == 1 else None


def _load(path: Path) -> AvroSchema:
    try:
        with path.open("rb") as file:
            return _parsed(file.read(MAX_MESSAGE_BYTES))
    except OSError as error:
        raise InputError(f"--schema: {path} cannot be read: {error.strerror}. Check the path.") from None
    except Malformed as fault:
        raise InputError(f"--schema: {path}: {fault}. Pass the .avsc file that the producer uses.") from None


_parsed = lru_cache(maxsize=4)(AvroSchema)
