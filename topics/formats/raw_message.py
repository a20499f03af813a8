"""One message as the formats see it."""

import binascii
import copy
import re
import zlib
from typing import Any

import msgspec

from shiftwatch.topics.formats.decoder import Message
from shiftwatch.topics.formats.json_text import parse_json
from shiftwatch.topics.formats.limits import MAX_MESSAGE_BYTES
from shiftwatch.topics.values.outcomes import Malformed, Reason, Skipped, quoted

_LIMIT = f"the limit of {MAX_MESSAGE_BYTES >> 20} MiB"
_GZIP = b"\x1f\x8b\x08"
_opens_json = re.compile(rb"(?:\xef\xbb\xbf)?[ \t\r\n]*[\[{]").match
_CONNECT_KEY = re.compile(r'\{\s*"schema"\s*:\s*(?:\{[^{}]*\}|null)\s*,\s*"payload"\s*:\s*("[^"]*"|\d+)\s*\}')
_BASE64 = re.compile(rb"[A-Za-z0-9+/_-]{2,}+={0,2}")
_URL_SAFE = bytes.maketrans(b"-_", b"+/")
_DECIMAL = re.compile(rb"[-+]?[\d.]++(?:[eE][-+]?\d+)?|[-+]?(?i:infinity)")
# Confluent's frame, Sparkplug's first fields, Avro's two other headers, gzip, and JSON.
BINARY_STARTS = (b"\0", b"\x08", b"\x12", b"\x18", b"\xc3\x01", b"Obj\x01", b"\x1f\x8b", b'{"', b"[{")


class RawMessage:
    """Holds the payload, unpacked, and parsed once for all formats if it is a JSON object or array."""

    document: Any = None
    json_fault: str | None = None
    # What the envelopes around it have said.
    envelopes: tuple[dict[str, Any], ...] = ()  # the outermost first
    envelope_time: Any = None
    device = ""
    mqtt_topic = ""
    is_typed = False  # a schema has said which fields are times
    schema_kind = ""  # such as "protobuf", of a record that a schema has explained
    is_reread = False  # it has been read before, and must leave no mark on a format's state

    def __init__(self, message: Message) -> None:
        self.message = message
        self._load(message.value() or b"")

    def _load(self, payload: bytes) -> None:
        if len(payload) > MAX_MESSAGE_BYTES:
            raise Malformed(f"the message has {len(payload):,} bytes, which is past {_LIMIT}")
        if payload.startswith(_GZIP):
            payload = unpack(payload)
        if not payload or (payload.isspace() and len(payload) <= 4):
            raise Skipped(Reason.EMPTY)
        self.payload = payload
        if _opens_json(payload):
            try:
                self.document = parse_json(payload)
            except Malformed as fault:
                self.json_fault = str(fault)
        self._hold(self.document)

    def _hold(self, document: Any) -> None:
        self.document = document
        self.records: list[Any] = document if type(document) is list else [document]
        # What JSON formats are told apart by. It is empty for any other message.
        self.first_object: dict[str, Any] = (
            self.records[0] if self.records and type(self.records[0]) is dict else {}
        )

    def holding(self, content: Any) -> "RawMessage":
        """The message inside this one. An object or an array has no payload of its own."""
        inner = copy.copy(self)
        inner.document = inner.json_fault = None
        if type(content) in (dict, list):
            inner.payload = b""
            inner._hold(content)
        elif isinstance(content, str | bytes | None):
            inner._load(content.encode(errors="replace") if isinstance(content, str) else content or b"")
        else:
            inner._load(msgspec.json.encode(content, enc_hook=str))
        return inner

    def objects(self, what: str) -> list[dict[str, Any]]:
        """The document as a list of objects, for a format that takes nothing else."""
        if self.json_fault:
            raise Malformed(self.json_fault)
        if not all(type(record) is dict for record in self.records):
            raise Malformed(f"not {what}, which is a JSON object: {quoted(self.payload)}")
        return self.records

    def key_text(self) -> str | None:
        key = self.message.key()
        name = name_in_key(key)
        if key and name is None:
            raise Malformed(f"the key {quoted(key)} is not text, so it names no sensor; see --sensor-path")
        return name

    def header(self, name: str) -> bytes | None:
        """The last Kafka header of this name. The messages of a dump have none."""
        headers: Any = getattr(self.message, "headers", list)() or ()
        return next((content for key, content in reversed(headers) if key == name), None)

    def written_us(self) -> int | None:
        kind, written_ms = self.message.timestamp()
        return written_ms * 1_000 if kind and written_ms >= 0 else None


def name_in_key(key: bytes | None) -> str | None:
    """The key as text, or None if it is absent or binary. Serialisers put quotes or a schema around a key."""
    key = key or b""
    if len(key) > 6 and key[0] == 0 and key[5] == 2 * (len(key) - 6):
        key = key[6:]  # a short Avro string in Confluent's frame
    try:
        text = key.decode()
    except UnicodeDecodeError:
        return None
    if text.startswith("{") and (wrapped := _CONNECT_KEY.fullmatch(text)):
        text = wrapped[1]
    if len(text) > 2 and text[0] == text[-1] == '"':
        text = text[1:-1]
    return text if text and min(text) >= " " else None


def from_base64(text: bytes) -> bytes | None:
    """None if it is not base64, or is a number."""
    if not _BASE64.fullmatch(text) or _DECIMAL.fullmatch(text):
        return None
    try:
        return binascii.a2b_base64(text.translate(_URL_SAFE) + b"==")
    except binascii.Error:
        return None


def unpack(packed: bytes, window_bits: int = zlib.MAX_WBITS | 32) -> bytes:
    """Undo gzip or zlib, and stop at the size limit."""
    inflater = zlib.decompressobj(window_bits)
    try:
        payload = inflater.decompress(packed, MAX_MESSAGE_BYTES + 1)
    except zlib.error:
        raise Malformed("the compressed message is damaged") from None
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Malformed(f"unpacked, the message is past {_LIMIT}")
    if not inflater.eof or inflater.unused_data:
        raise Malformed("the compressed message is cut short, or has more after its end")
    return payload
