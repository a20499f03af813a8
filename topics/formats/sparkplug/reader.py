"""Sparkplug B. A birth gives each metric a name, an alias and a type, and data may carry just the alias.

The kind of a message and its device are in the MQTT topic, which bridges put in Kafka's key or topic.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from shiftwatch.detectors.model.limits import MAX_NAME_CHARS
from shiftwatch.topics.formats.bulk.columns import BulkRead, Columns
from shiftwatch.topics.formats.decoder import Message, Reading
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.limits import MAX_NESTING, check_name, check_name_length
from shiftwatch.topics.formats.origins import Origin
from shiftwatch.topics.formats.raw_message import RawMessage, name_in_key, unpack
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.sparkplug.births import (
    UNKNOWN_DEVICE,
    Birth,
    BirthFinder,
    Births,
    BirthsUnreadError,
    DatedBirth,
    twin_name,
)
from shiftwatch.topics.formats.sparkplug.data_reader import (
    BAD,
    DOUBTFUL,
    FLOAT,
    NO_READING,
    SIGNED,
    UNSIGNED,
    UNTYPED,
    DataReader,
    Meaning,
)
from shiftwatch.topics.formats.sparkplug.json_payload import is_json_payload, payload_from
from shiftwatch.topics.formats.sparkplug.payload import payload_class
from shiftwatch.topics.values.findings import Findings
from shiftwatch.topics.values.outcomes import Malformed, Reason, Skipped, quoted
from shiftwatch.topics.values.quality import Convention
from shiftwatch.topics.values.times import MILLISECOND_NS

# Kafka's topics cannot hold slashes, so bridges put another mark in their place.
_MQTT_TOPIC = re.compile(r"spBv1[._-]0([/._-])(?:STATE\1|(.+?)\1[ND](BIRTH|DATA|DEATH|CMD)\1(.+))")
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_FIRST_FIELDS = (b"\x08", b"\x12", b"\x18", b"\x22\x12" + _COMPRESSED)
_BOOKKEEPING = ("Node Control/", "Device Control/", "Node Info/", "Device Info/", "Properties/")
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_UNSIGNED_BITS = {5: 8, 6: 16, 7: 32, 8: 64}
_FIELD_BITS = {"int_value": 32, "long_value": 64}
_LAST_NUMERIC_TYPE = 11  # Boolean. Before it are the integers, Float and Double.
_NUMERIC_FIELDS = ("int_value", "long_value", "float_value", "double_value", "boolean_value")
_NO_BIRTH = Birth()


class Sparkplug(Format):
    marks = ("metrics", "online")

    def __init__(self, settings: FormatSettings, topic: str, findings: Findings) -> None:
        super().__init__(settings, topic, findings)
        self.births = Births()
        self.births_elsewhere: BirthFinder | None = None
        self._data = DataReader(self._sender_under, self._meaning)

    def claims(self, raw: RawMessage) -> bool:
        if raw.document is not None:
            if type(raw.document) is dict and not self.settings.has_paths and is_json_payload(raw.document):
                return True
            keys = raw.first_object.keys()
            return (
                "online" in keys
                and keys <= {"online", "timestamp", "bdSeq"}
                and self._sender(raw)[0] == "STATE"
            )
        if raw.payload.startswith(_FIRST_FIELDS):
            return True
        return raw.payload in (b"ONLINE", b"OFFLINE") and "STATE" in _key(raw)

    def read(self, raw: RawMessage) -> Iterator[Reading]:
        kind, device = self._sender(raw)
        if kind in ("STATE", "DEATH", "CMD") or raw.payload in (b"ONLINE", b"OFFLINE"):
            raise Skipped(Reason.CONTROL)
        payload = _payload_of(raw)
        if (
            kind is None
            and self.births.may_lack(device)
            and not (_is_whole(payload) and payload.HasField("seq"))
        ):
            raise BirthsUnreadError(device)
        if kind is None and self._is_command(device, payload):
            raise Skipped(Reason.CONTROL)
        if not raw.is_reread:
            self._learn(kind, device, payload)
        birth = self.births.of(device)
        if birth is None and kind == "DATA" and not _is_whole(payload):
            birth = self.births_elsewhere(device, _time_ms(payload, raw)) if self.births_elsewhere else None
            if birth is None and self.births.unread_before:
                raise BirthsUnreadError(device)
        birth = birth or _NO_BIRTH
        prefix = self._prefix(device)
        sent_ms = payload.timestamp or None
        unit_ns = MILLISECOND_NS if raw.document is None else None  # scripts that write JSON use any unit
        has_metrics, last_ms, time_us = False, -1, 0
        for name, metric, time_ms in _leaves(payload.metrics, birth, "", sent_ms):
            if _is_bookkeeping(name):
                continue
            has_metrics = True
            number = self._reading(metric, name, birth, prefix)
            if number is None:
                continue
            if time_ms != last_ms:
                last_ms, time_us = time_ms, self.time_reader.time_us(time_ms, raw, unit_ns)
            yield prefix + name, time_us, number
        if not has_metrics:
            raise Skipped(Reason.CONTROL)

    def _prefix(self, device: str) -> str:
        return f"{device}/" if self.settings.full_names and device else ""

    def _reading(self, metric: Any, name: str, birth: Birth, prefix: str) -> float | None:
        number = _number(metric, name, metric.datatype or birth.datatypes.get(name, 0))
        if number is None:
            return None
        if metric.HasField("properties"):
            quality = _property(metric, b"quality")
            number = number if self.judge.is_good_by_standard(quality, Convention.OPC_DA) else math.nan
            self.findings.note_unit(prefix + name, _property(metric, b"engunit"))
        if not prefix and self.births.is_shared(name):
            raise Malformed(f"several Sparkplug devices have a metric {quoted(name)}; pass --full-names")
        if "#" in name and name.endswith(twin_name("", metric.alias)):
            self.findings.warn(
                "twins",
                f"two Sparkplug devices under one key have a metric {quoted(name.rpartition('#')[0])}. "
                f"The one with the higher alias is read as {quoted(name)}. For names that last, have the "
                "bridge key messages by MQTT topic, and pass --full-names.",
            )
        return number

    def bulk_reader(self, raw: RawMessage) -> BulkRead | None:
        may_be_avro = self.settings.schema or self.settings.schema_registry  # which has the first claim
        return None if may_be_avro or raw.document is not None else self._read_in_bulk

    def _read_in_bulk(self, messages: Sequence[Message]) -> Columns:
        return self._data.read(messages, self.births, self.births_elsewhere)

    def _meaning(self, token: bytes, device: str, birth: Birth) -> Meaning:
        """Of a metric whose number has been set to zero."""
        from google.protobuf.message import DecodeError

        try:
            metric = payload_class()().metrics.add().FromString(token)
            ((name, _, _),) = _leaves([metric], birth, "", None)
            sensor = self._prefix(device) + name
            number = (
                None if _is_bookkeeping(name) else self._reading(metric, name, birth, self._prefix(device))
            )
            check_name(sensor)
        except (DecodeError, Malformed):
            return Meaning("", DOUBTFUL)
        datatype, field = metric.datatype or birth.datatypes.get(name, 0), metric.WhichOneof("value")
        if number is None:
            return Meaning("", NO_READING)
        if field not in _FIELD_BITS or metric.is_null:
            return Meaning(sensor, BAD if math.isnan(number) else FLOAT)
        form, bits = _integer_form(field, datatype)
        if math.isnan(number):
            form = DOUBTFUL if form == UNTYPED else BAD
        return Meaning(sensor, form, bits)

    def origins(self, raw: RawMessage) -> list[Origin]:
        device = self._sender(raw)[1]
        return [Origin("device", device, "--full-names")] if device else []

    def recall(self, raw: RawMessage) -> None:
        kind, device = self._sender(raw)
        if kind in (None, "BIRTH"):
            payload = _payload_of(raw)
            if kind or not self._is_command(device, payload):
                self._learn(kind, device, payload)

    def sent_us(self, raw: RawMessage) -> int:
        return _time_ms(_payload_of(raw), raw) * 1_000

    def births_in(self, raw: RawMessage) -> Iterator[DatedBirth]:
        kind, device = self._sender(raw)
        if kind == "BIRTH":
            payload = _payload_of(raw)
            yield DatedBirth(device, _time_ms(payload, raw), _birth(payload))

    def _is_command(self, device: str, payload: Any) -> bool:
        """The specification gives every message a number, except commands and deaths."""
        is_unnumbered = not payload.HasField("seq") and all(m.name != b"bdSeq" for m in payload.metrics)
        return is_unnumbered and (self.births.of(device) or _NO_BIRTH).is_numbered

    def state(self) -> bytes:
        return self.births.state()

    def restore(self, state: bytes) -> None:
        self.births = Births(state, self.births.unread_before)

    def _sender(self, raw: RawMessage) -> tuple[str | None, str]:
        return self._sender_under(_key(raw))

    def _sender_under(self, key: str) -> tuple[str | None, str]:
        """The kind of message, if known, and its device. Any other key is taken for the device's name."""
        key = key[: MAX_NAME_CHARS + 1]  # enough to be refused as a name
        found = _MQTT_TOPIC.search(key) or _MQTT_TOPIC.search(self.topic)
        if found is None:
            return None, key
        mark, group, kind, node = found.groups()
        return (
            (kind, f"{group}/{node.replace(mark, '/') if mark == '.' else node}") if kind else ("STATE", "")
        )

    def _learn(self, kind: str | None, device: str, payload: Any) -> None:
        if kind == "BIRTH":
            self.births.record(device, _birth(payload))
            self.births.by_topic.add(device)
        elif kind is None and _is_whole(payload):
            # It may be a birth, or data that repeats names and types. Only a node's birth has bdSeq.
            birth = _birth(payload)
            if birth.sensors:
                (self.births.record if "bdSeq" in birth.datatypes else self.births.extend)(device, birth)


def _key(raw: RawMessage) -> str:
    return raw.mqtt_topic or name_in_key(raw.message.key()) or UNKNOWN_DEVICE


def _is_whole(payload: Any) -> bool:
    return all(metric.name and metric.datatype for metric in payload.metrics)


def _time_ms(payload: Any, raw: RawMessage) -> int:
    return payload.timestamp or (raw.written_us() or 0) // 1_000


def _payload_of(raw: RawMessage) -> Any:
    return payload_from(raw.document) if type(raw.document) is dict else _parse(raw.payload)


def _parse(encoded: bytes) -> Any:
    from google.protobuf.message import DecodeError

    try:
        payload = payload_class().FromString(encoded)
        if payload.uuid == _COMPRESSED:
            payload = payload_class().FromString(unpack(payload.body))
    except DecodeError:
        raise Malformed("broken Sparkplug B: the protobuf is damaged or cut short") from None
    if not (payload.metrics or payload.HasField("timestamp") or payload.HasField("seq")):
        raise Malformed(f"not Sparkplug B: {quoted(encoded)}")
    return payload


def _birth(payload: Any) -> Birth:
    # Encoders that leave out a zero would lose every 256th message, so it must have been written.
    birth = Birth(is_numbered=payload.HasField("seq") and payload.seq == 0)

    def enter(members: Any, prefix: str, depth: int) -> None:
        for metric in members:
            if not metric.name:
                raise Malformed("a metric in a Sparkplug birth has no name")
            name = _joined(prefix, metric.name, depth)
            if metric.HasField("alias") and birth.names.setdefault(metric.alias, name) != name:
                birth.names[metric.alias] = ""  # some encoders write 0 on every metric that has no alias
            birth.datatypes[name] = metric.datatype
            if metric.HasField("template_value") and not metric.template_value.is_definition:
                enter(metric.template_value.metrics, f"{name}/", depth + 1)

    enter(payload.metrics, "", 0)
    numeric = (name for name, datatype in birth.datatypes.items() if datatype <= _LAST_NUMERIC_TYPE)
    birth.sensors = {name for name in numeric if not _is_bookkeeping(name)}
    return birth


def _leaves(
    metrics: Any, birth: Birth, prefix: str, time_ms: Any, depth: int = 0
) -> Iterator[tuple[str, Any, Any]]:
    """Each metric with its name and time. A template's members are named `instance/member`."""
    for metric in metrics:
        name = _joined(prefix, metric.name, depth) if metric.name else _name_of_alias(metric, birth)
        if metric.alias and metric.name and birth.names.get(metric.alias) == twin_name(name, metric.alias):
            name = birth.names[metric.alias]
        if not metric.HasField("template_value"):
            yield name, metric, metric.timestamp or time_ms
        elif not metric.template_value.is_definition:
            members = metric.template_value.metrics
            yield from _leaves(members, birth, f"{name}/", metric.timestamp or time_ms, depth + 1)


def _joined(prefix: str, name: bytes, depth: int) -> str:
    if depth > MAX_NESTING:
        raise Malformed(f"Sparkplug templates are nested deeper than the limit of {MAX_NESTING} levels")
    try:
        joined = prefix + name.decode()
    except UnicodeDecodeError:
        raise Malformed(f"the name {quoted(name)} is not UTF-8") from None
    check_name_length(joined)
    return joined


def _name_of_alias(metric: Any, birth: Birth) -> str:
    if not metric.HasField("alias"):
        raise Malformed("a Sparkplug metric has neither a name nor an alias")
    name = birth.names.get(metric.alias)
    if name is None:
        raise Malformed(
            f"no birth names Sparkplug alias {metric.alias}; have the node send a rebirth, "
            "and have the bridge key messages by MQTT topic or by edge node"
        )
    if not name:
        raise Malformed(
            f"births give Sparkplug alias {metric.alias} two meanings; "
            "have the bridge key messages by edge node"
        )
    return name


def _is_bookkeeping(name: str) -> bool:
    return name == "bdSeq" or name.startswith(_BOOKKEEPING)


def _number(metric: Any, name: str, datatype: int) -> float | None:
    if datatype > _LAST_NUMERIC_TYPE:
        return None
    field = metric.WhichOneof("value")
    if metric.is_null or field is None:
        return math.nan
    if field not in _NUMERIC_FIELDS:
        return None
    value = getattr(metric, field)
    if type(value) is int:
        form, bits = _integer_form(field, datatype)
        value %= 1 << bits
        if value >> bits - 1 and form == UNTYPED:
            raise Malformed(f"no birth says whether {quoted(name)} is signed; have the node send a rebirth")
        if value >> bits - 1 and form == SIGNED:
            value -= 1 << bits
    return float(value)


def _integer_form(field: str, datatype: int) -> tuple[int, int]:
    """And its bits. Encoders differ in how far they extend the sign, so only the type's own bits count."""
    bits = min(_FIELD_BITS[field], _SIGNED_BITS.get(datatype) or _UNSIGNED_BITS.get(datatype, 64))
    return SIGNED if datatype in _SIGNED_BITS else UNSIGNED if datatype else UNTYPED, bits


def _property(metric: Any, name: bytes) -> object:
    for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key.lower() == name and (field := value.WhichOneof("value")) and not value.is_null:
            content = getattr(value, field)
            return content.decode(errors="replace") if isinstance(content, bytes) else content
    return None
