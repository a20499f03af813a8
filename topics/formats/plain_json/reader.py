"""Plain JSON: whatever people's own scripts and gateways send.

The user's paths settle what they name, and `walk` finds the rest by the usual names of fields.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any

from shiftwatch.topics.formats.decoder import Reading
from shiftwatch.topics.formats.field_roles import (
    convention_of_field,
    roles_of,
)
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.json_text import parse_json
from shiftwatch.topics.formats.numbers import reading_in
from shiftwatch.topics.formats.origins import Origin, labels_in, outer_origins, shell_word
from shiftwatch.topics.formats.paths import ABSENT, JsonPath, parse_path
from shiftwatch.topics.formats.plain_json.scope import Fixed, Scope, name_in
from shiftwatch.topics.formats.plain_json.walk import Walker
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.formats.settings import KAFKAS_TIME, FormatSettings
from shiftwatch.topics.values.findings import Findings
from shiftwatch.topics.values.outcomes import Malformed, Reason, Skipped, quoted

_NO_QUALITY = object()


class PlainJson(Format):
    takes_paths = has_layouts = True

    def __init__(self, settings: FormatSettings, topic: str, findings: Findings) -> None:
        super().__init__(settings, topic, findings)

        def path(text: str | None, flag: str) -> JsonPath | None:
            return parse_path(text, flag) if text else None

        self._readings = path(settings.readings_path, "--readings-path")
        self._takes_kafkas_time = settings.time_path == KAFKAS_TIME
        self._time = path(settings.time_path, "--time-path")
        self._value = path(settings.value_path, "--value-path")
        self._quality = path(settings.quality_path, "--quality-path")
        self._sensors = [parse_path(text, "--sensor-path") for text in settings.sensor_paths]
        given = (self._time, self._quality, *self._sensors)
        keys = frozenset(key for p in given if p for key in (p.steps[-1], p.text))
        self._fixed = Fixed(bool(self._sensors), bool(self._time), bool(self._quality), keys)
        self._has_paths = settings.has_paths
        self._walker = Walker(settings, topic, findings)

    def claims(self, raw: RawMessage) -> bool:
        return True

    def read(self, raw: RawMessage) -> Iterator[Reading]:
        if raw.json_fault:
            raise Malformed(raw.json_fault)
        document = raw.document if raw.document is not None else _bare(raw)
        if document is None or (not document and type(document) in (dict, list)):
            raise Skipped(Reason.EMPTY)
        if raw.is_typed and not self._time:
            document = list(map(_with_time, document)) if type(document) is list else _with_time(document)
        scope = Scope(raw)
        if raw.device and self._walker.takes_devices:
            scope.device = raw.device
        return (
            self._read_by_paths(document, scope)
            if self._has_paths or self._time
            else self._walker.walk(document, scope)
        )

    def _read_by_paths(self, document: Any, outer: Scope) -> Iterator[Reading]:
        for root in document if type(document) is list else [document]:
            scope, roots = outer, (*outer.raw.envelopes, root)
            found = _find(self._readings, roots) if self._readings else self._records_in(root, roots)
            if found is not root and type(root) is dict:
                scope = replace(scope, around=(root,))
                if not self._time:
                    scope.time_us = self._walker.time_in(root, roles_of(root), scope)[0]
            for record in found if type(found) is list else [found]:
                yield from self._follow_paths(record, roots if record is root else (record, *roots), scope)

    def _records_in(self, node: Any, roots: tuple[Any, ...]) -> Any:
        """The message, unless a path leads nowhere in it, and somewhere in the rows of one of its arrays."""
        paths = filter(None, (self._time, self._value, self._quality, *self._sensors))
        lost = [p for p in paths if p.text[0] != "@" and all(p.follow(root) is ABSENT for root in roots)]
        arrays = (rows for rows in _arrays_in(node) if any(p.follow(rows[0]) is not ABSENT for p in lost))
        return [row for rows in arrays for row in rows] or node if lost else node

    def around(self, raw: RawMessage) -> Iterable[dict[str, Any]]:
        return self._walker.around

    def origins(self, raw: RawMessage) -> Iterator[Origin]:
        if self._sensors:
            return  # the user has said what names a sensor
        for node in self._walker.around:
            for path, content, is_certain in labels_in(node):
                yield Origin(path, content, f"--device-path {shell_word(path)}", is_certain, id(node))
        yield from outer_origins(raw, self.topic)

    def _follow_paths(self, record: Any, roots: tuple[Any, ...], scope: Scope) -> Iterator[Reading]:
        raw, scope = scope.raw, replace(scope, fixed=self._fixed)
        for path in self._sensors:
            if path.text in ("@key", "@topic"):
                name = raw.key_text() if path.text == "@key" else self.topic
            else:
                name = _find(path, roots)
            if name not in ("", None) or (path is self._sensors[-1] and not scope.name):
                scope = scope.under(name_in(name, path.text))
            scope.device = ""
        if self._takes_kafkas_time:
            scope.time_us = self.time_reader.kafkas_us(raw)
        elif self._time:
            scope.time_us = self._walker.own_time(_find(self._time, roots), self._time.steps[-1], raw)
        if self._quality:
            if (quality := _find(self._quality, roots, default=_NO_QUALITY)) is _NO_QUALITY:
                quality, where = None, f"--quality-path {self._quality.text}"
                self.findings.warn(
                    "quality path", f"some readings have nothing at {where}, and count as good."
                )
            scope.good = self.judge.is_good(quality, convention_of_field(self._quality.steps[-1]))
        if self._value is None:
            if type(record) is dict and None in record.values():  # an empty part of the name is no sensor
                record = {k: v for k, v in record.items() if v is not None or k not in self._fixed.keys}
            return self._walker.walk(record, scope)
        value = _find(self._value, roots)
        if type(record) is dict:
            scope = self._walker.enter_reading(record, roles_of(record), scope)
        return (
            self._walker.walk(value, scope) if type(value) in (dict, list) else self._walker.one(value, scope)
        )


def _find(path: JsonPath, roots: tuple[Any, ...], default: Any = ABSENT) -> Any:
    """A path starts at the record or, failing that, at the envelopes and the message around it."""
    for found in (*map(path.follow, roots), default):
        if found is not ABSENT:
            return found
    raise Malformed(f"the message has nothing at {path.flag} {path.text}")


def _arrays_in(node: Any) -> Iterator[list[Any]]:
    for member in node.values() if type(node) is dict else ():
        if type(member) is list and member:
            yield member
        yield from _arrays_in(member)


def _with_time(record: Any) -> Any:
    """The schema's types say which field is the time, whatever its name."""
    if type(record) is not dict or roles_of(record).time is not None:
        return record
    moments = [key for key, value in record.items() if isinstance(value, datetime)]
    return record | {"timestamp": record[moments[0]]} if len(moments) == 1 else record


def _bare(raw: RawMessage) -> Any:
    """A payload that is just a value, as MQTT bridges pass them on."""
    text = raw.payload.decode("utf-8-sig", errors="replace").strip()
    if not text:
        raise Skipped(Reason.EMPTY)
    if text == "null":
        return math.nan
    if text[0] == '"':
        content = parse_json(raw.payload)
        is_encoded_twice = type(content) is str and content.startswith(('{"', '[{"'))
        return parse_json(content.encode(errors="replace")) if is_encoded_twice else content
    if (number := reading_in(text)) is None:
        if raw.envelopes and text.isprintable():
            raise Skipped(Reason.NOT_NUMERIC)  # such as the "online" of a status topic
        raise Malformed(f"not JSON, nor any other known format: {quoted(raw.payload)}")
    return number
