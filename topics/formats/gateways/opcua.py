"""OPC UA PubSub in JSON (Parts 6 and 14, versions 1.04 and 1.05), and OPC Publisher's older samples.

A network message holds data set messages, and each of those a payload of fields. A publisher may leave
out either header. A field is a DataValue, a Variant or a bare value.
"""

import math
import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from shiftwatch.detectors.model.limits import MAX_NAME_CHARS
from shiftwatch.topics.formats.decoder import Reading
from shiftwatch.topics.formats.field_roles import roles_of
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.gateways.opcua_heartbeats import Heartbeats
from shiftwatch.topics.formats.limits import check_name_length
from shiftwatch.topics.formats.numbers import numbers_under
from shiftwatch.topics.formats.origins import Origin
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.values.findings import Findings
from shiftwatch.topics.values.outcomes import Malformed, Reason, Skipped, quoted
from shiftwatch.topics.values.quality import Convention

_NETWORK_HEADER = frozenset(("MessageId", "MessageType", "PublisherId"))
_WRITER = frozenset(("DataSetWriterId", "DataSetWriterName"))
_DATA_SET_HEADER = _WRITER | {"MessageType", "SequenceNumber", "MetaDataVersion", "MinorVersion"}
_HEADER_KEYS = _WRITER | {"Messages", "Payload", "MessageType", "NodeId"}
_STAMPS = frozenset(("SourceTimestamp", "ServerTimestamp"))
_DATA_VALUE = _STAMPS | {"Value", "Status", "StatusCode", "SourcePicoseconds", "ServerPicoseconds"}
_DATA_VALUE |= {"UaType", "Type", "Body", "Dimensions"}
_ONLY_IN_DATA_VALUES = _STAMPS | {"UaType"}
_DATA_KINDS = ("", "data", "keyframe", "deltaframe")
_OTHER_KINDS = {"keepalive", "metadata", "event", "condition", "status", "connection", "application"}
_OTHER_KINDS |= {"endpoints", "action-request", "action-response", "action-metadata", "action-responder"}
_NAMESPACE = re.compile(r"^(?:nsu?=[^;]*;|[^#]*#)?s=(?=.)")
_NO_TIME = ("0001-01-01", "1601-01-01")
_NUMERIC_TYPES = "Boolean SByte Byte Int16 UInt16 Int32 UInt32 Int64 UInt64 Float Double"
_TEXT_MAY_BE_NUMBER = (None, *range(1, 12), *_NUMERIC_TYPES.split())
# 64-bit integers are always written as text.
_NUMBER_AS_TEXT = re.compile(r"-?\d++(?:\.\d++)?(?:[eE][-+]?\d++)?|NaN|-?Infinity", re.ASCII)


class OpcUa(Format):
    is_fixed_json = True

    def __init__(self, settings: FormatSettings, topic: str, findings: Findings) -> None:
        super().__init__(settings, topic, findings)
        self._heartbeats = Heartbeats()
        self._headers: tuple[dict[str, Any], dict[str, Any]] = {}, {}  # of the last reading

    def claims(self, raw: RawMessage) -> bool:
        first = raw.first_object
        keys = first.keys()
        if keys.isdisjoint(_HEADER_KEYS):
            return _has_data_values(first)
        if type(first.get("Messages")) in (list, dict) and not keys.isdisjoint(_NETWORK_HEADER):
            return True
        if not keys.isdisjoint(_WRITER) or ("Payload" in first and not keys.isdisjoint(_DATA_SET_HEADER)):
            return True
        if type(kind := first.get("MessageType")) is str and kind.startswith("ua-"):
            return roles_of(first).value is None
        if "NodeId" in first:
            return type(first.get("Value")) is dict
        return _has_data_values(first.get("Payload", first))

    def read(self, raw: RawMessage) -> Iterator[Reading]:
        has_data = False
        for network in raw.objects("an OPC UA message"):
            if not _is_data(network):
                continue
            messages = network.get("Messages", network)
            for message in messages if type(messages) is list else [] if messages is None else [messages]:
                if type(message) is not dict:
                    raise Malformed(f"{quoted(message)} is not an OPC UA data set message")
                header, payload = _parts(message, self.settings.node_ids)
                if payload and _is_data(header) and header.get("Valid") is not False:
                    has_data, self._headers = True, (network, header)
                    yield from self._data_set(network, header, payload, raw)
        if not has_data:
            raise Skipped(Reason.CONTROL)

    def around(self, raw: RawMessage) -> Iterable[dict[str, Any]]:
        return self._headers

    def origins(self, raw: RawMessage) -> Iterator[Origin]:
        network, header = self._headers
        if type(node_id := header.get("NodeId")) is str:
            flags = "--node-ids" if self.settings.node_ids is False else "--device-path NodeId"
            yield Origin("NodeId", node_id, flags, holder=id(header))
        if writer := _publisher(network, header).removesuffix("/"):
            yield Origin("writer", writer, "--full-names", holder=id(header))
        yield from super().origins(raw)

    def state(self) -> bytes:
        return self._heartbeats.state()

    def restore(self, state: bytes) -> None:
        self._heartbeats = Heartbeats(state)

    def _data_set(
        self, network: dict[str, Any], header: dict[str, Any], payload: dict[str, Any], raw: RawMessage
    ) -> Iterator[Reading]:
        prefix = _publisher(network, header) if self.settings.full_names else ""
        check_name_length(prefix)
        # Some publishers copy a field's bad status into the header. If none has one, it holds for all.
        is_good_set = self._is_good_header(header.get("Status")) or any(
            _is_data_value(field) and not self._is_good(field) for field in payload.values()
        )
        set_stamp = _stamp(header.get("Timestamp")) or _stamp(
            network.get("Timestamp") if "Messages" in network else None
        )
        last_stamp, time_us = object(), 0
        sender = (
            set_stamp
            and repr((_publisher(network, header), header.get("NodeId"), raw.device))[:MAX_NAME_CHARS]
        )
        for name, field in payload.items():
            value, good, stamp = field, is_good_set, set_stamp
            if _is_data_value(field):
                source = _stamp(field.get("SourceTimestamp")) or _stamp(field.get("ServerTimestamp"))
                # A heartbeat repeats the last value with its time, and shows that it still holds now.
                is_repeat = (
                    stamp
                    and source
                    and not raw.is_reread
                    and self._heartbeats.repeats(str(sender), name, source)
                )
                if is_repeat and source != stamp:
                    stamp = max(source, stamp, key=partial(self.time_reader.time_us, raw=raw))
                else:
                    stamp = source or stamp
                good = good and self._is_good(field)
                if self.findings.units is not None and (key := roles_of(field).unit):
                    self.findings.note_unit(prefix + name, field[key])
                if not ("UaType" in field or ("Type" in field and field.keys() <= _DATA_VALUE)):
                    value = field.get("Value")
            if stamp != last_stamp:
                last_stamp, time_us = stamp, self.time_reader.time_us(stamp, raw)
            if type(value) is float:
                yield prefix + name, time_us, value if good else math.nan
                continue
            for sensor, number in numbers_under(prefix + name, _unwrapped(value)):
                yield sensor, time_us, number if good else math.nan

    def _is_good(self, field: dict[str, Any]) -> bool:
        is_good = self.judge.is_good_by_standard
        if "Status" in field and not is_good(field["Status"], Convention.OPC_UA):
            return False
        return "StatusCode" not in field or is_good(field["StatusCode"], Convention.OPC_UA)

    def _is_good_header(self, status: object) -> bool:
        """Some publishers write just the upper 16 bits, as the binary encoding does."""
        return self._is_good({"Status": status << 16 if type(status) is int and status < 1 << 16 else status})


def _has_data_values(payload: Any) -> bool:
    field = next(iter(payload.values()), None) if type(payload) is dict else None
    return (
        type(field) is dict
        and not field.keys().isdisjoint(_ONLY_IN_DATA_VALUES)
        and field.keys() <= _DATA_VALUE
    )


def _is_data(header: dict[str, Any]) -> bool:
    given = header.get("MessageType") or ""
    kind = given.strip().lower().removeprefix("ua-") if type(given) is str else None
    if kind not in _DATA_KINDS and kind not in _OTHER_KINDS:
        raise Malformed(f"{quoted(given)} is not an OPC UA MessageType")
    return kind in _DATA_KINDS


def _is_data_value(field: Any) -> bool:
    """Gateways add members of their own, such as a unit, to what the specification lists."""
    if type(field) is not dict:
        return False
    return field.keys() <= _DATA_VALUE or not field.keys().isdisjoint(_ONLY_IN_DATA_VALUES)


def _stamp(stamp: object) -> object:
    """None for no time, which is also written as the earliest one."""
    return None if not stamp or (type(stamp) is str and stamp.startswith(_NO_TIME)) else stamp


def _parts(message: dict[str, Any], by_node_id: bool | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """A data set message's header and its fields."""
    if "NodeId" in message and "Value" in message:
        value = message["Value"]
        is_event = type(value) is dict and ("EventId" in value or value.get("Type") == "ExtensionObject")
        return message, {} if is_event else {_sample_name(message, by_node_id): value}
    if "Payload" not in message and message.keys().isdisjoint(
        _WRITER | _NETWORK_HEADER | {"MetaDataVersion"}
    ):
        is_keep_alive = message.keys() <= _DATA_SET_HEADER | {"Timestamp"}
        return {}, {} if is_keep_alive else message
    payload = message.get("Payload")
    if payload is not None and type(payload) is not dict:
        raise Malformed("the Payload of an OPC UA message is not an object")
    return message, payload or {}


def _sample_name(sample: dict[str, Any], by_node_id: bool | None) -> str:
    """Nodes share display names, so by default the node's id is in the name too."""
    node_id, shown = sample["NodeId"], sample.get("DisplayName") or ""
    if type(node_id) is not str or type(shown) is not str:
        raise Malformed("the NodeId or the DisplayName of an OPC UA sample is not text")
    if by_node_id is False or not (by_node_id or shown):
        return shown or node_id
    own = _NAMESPACE.sub("", node_id)
    if shown == node_id and not by_node_id:
        return shown
    return own if by_node_id or own.endswith(shown) else f"{shown}{{id={own}}}"


def _unwrapped(value: Any) -> Any:
    """What a Variant or an ExtensionObject holds. A bad status in place of a value is None."""
    kind = None
    while type(value) is dict:
        if "UaType" in value or ("Type" in value and value.keys() <= _DATA_VALUE):
            kind, value = value.get("UaType", value.get("Type")), value.get("Body", value.get("Value"))
        elif "TypeId" in value and "Body" in value:
            value = value["Body"]
        elif value.keys() <= {"Code", "Symbol"}:
            return None
        elif kind in (None, 22, "ExtensionObject"):
            return value
        else:
            return ""  # a NodeId or the like, whose numbers are no measurements
    if kind in (19, "StatusCode"):
        return None
    if type(value) is str and kind in _TEXT_MAY_BE_NUMBER and _NUMBER_AS_TEXT.fullmatch(value):
        return float(value)
    return value


def _publisher(network: dict[str, Any], header: dict[str, Any]) -> str:
    publisher = network.get("PublisherId", header.get("PublisherId", header.get("EndpointUrl")))
    writer = header.get("DataSetWriterName", header.get("DataSetWriterId"))
    return "".join(f"{part}/" for part in (publisher, writer) if type(part) in (str, int))
