"""What may tell two series apart although their readings have one name, and the flags that would."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from shiftwatch.topics.formats.field_roles import roles_of, word_of
from shiftwatch.topics.formats.numbers import reading_in
from shiftwatch.topics.formats.paths import ABSENT, JsonPath, parse_path
from shiftwatch.topics.formats.raw_message import RawMessage, name_in_key
from shiftwatch.topics.values.findings import Findings
from shiftwatch.topics.values.outcomes import Malformed
from shiftwatch.topics.values.quality import by_word

NO_DEVICE = "none"
_OWNER = re.compile(
    r".*(device|machine|asset|equipment|sensor|station|thing|meter)(id|name)?"
    r"|id|host(name)?|site|plant|line|gateway|plc|topic|table|deveui|serial(no|number)?|mac|imei"
)
_QUANTITY = re.compile(
    r"type|sensortype|quantity|field|unit|tag.*|metric.*|name|channel|parameter|measurement"
)
_LABEL_GROUPS = ("tags", "labels")
_EVENT_WORDS = ("op", "event", "snapshot")  # what has happened, and not to whom
_PLAIN_KEY = re.compile(r"[\w-]+")
_MOST_FIELDS, _DEEPEST, _LONGEST_LABEL = 100, 3, 200


class Origin(NamedTuple):
    """Something that says where a reading is from, and that its sensor's name may lack."""

    label: str  # such as "device"
    content: str
    flags: str  # which would put it into the names
    is_certain: bool = True  # any other may be a recipe or a state, unless two of them take turns
    holder: int = 0  # which of a message's objects it stands in


def labels_in(node: dict[str, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, str, bool]]:
    """An object's texts and identifiers: the path, the content, and whether it surely names something."""
    roles = roles_of(node)
    for key, content in islice(node.items(), _MOST_FIELDS):
        if type(content) is float:
            continue
        word = word_of(key)
        path = f"{prefix}.{key}".lstrip(".") if _PLAIN_KEY.fullmatch(key) else f'{prefix}["{key}"]'
        is_owner = bool(_OWNER.fullmatch(word)) or prefix in _LABEL_GROUPS
        if type(content) is dict and depth < _DEEPEST and word != "schema":
            yield from labels_in(content, path, depth + 1)
        elif type(content) is int and abs(content) < 10**40:
            if key in roles.identifiers or word in ("id", "device", "machine"):
                yield path, str(content), is_owner
        elif type(content) is str and 0 < len(content) <= _LONGEST_LABEL and word not in _EVENT_WORDS:
            is_certain = is_owner or bool(roles.value and _QUANTITY.fullmatch(word))
            is_free = key not in (roles.time, roles.date, roles.quality, roles.value, *roles.other_times)
            if is_certain or (is_free and (key in roles.identifiers or _is_label(content))):
                yield path, content, is_certain


def _is_label(text: str) -> bool:
    try:
        return reading_in(text) is None and by_word(text.lower(), True) is None
    except Malformed:
        return False


def outer_origins(raw: RawMessage, topic: str) -> Iterator[Origin]:
    """Of the envelopes and of Kafka, whatever the format."""
    labels = [label for envelope in raw.envelopes for label in labels_in(envelope, depth=_DEEPEST - 1)]
    labels += [("@key", name_in_key(raw.message.key()) or "", True), ("@topic", topic, True)]
    for name, _ in islice(getattr(raw.message, "headers", list)() or (), _MOST_FIELDS):
        if not name.startswith("__"):
            labels.append(
                (f"@header:{name}", _header(raw, name) or "", bool(_OWNER.fullmatch(word_of(name))))
            )
    for path, content, is_certain in labels:
        if content:
            yield Origin(
                path.removeprefix("@"),
                content[:_LONGEST_LABEL],
                f"--device-path {shell_word(path)}",
                is_certain,
            )


def shell_word(path: str) -> str:
    return f"'{path}'" if "[" in path or " " in path else path


def _header(raw: RawMessage, name: str) -> str | None:
    content = raw.header(name) or b""
    is_amqp_text = content[:1] == b"\xa1" and content[1:2] == (len(content) - 2 & 0xFF).to_bytes()
    return name_in_key(content[2:] if is_amqp_text else content)  # as Event Hubs passes IoT Hub's on


class DevicePaths:
    """--device-path: what goes before every name, in any format."""

    def __init__(self, texts: Iterable[str], topic: str, findings: Findings) -> None:
        self._topic, self._findings = topic, findings
        self.paths = [
            JsonPath("", text, ()) if text.startswith("@") else parse_path(text, "--device-path")
            for text in texts
            if text != NO_DEVICE
        ]

    def prefix(self, raw: RawMessage, around: Iterable[dict[str, Any]]) -> str:
        """`around` are the objects around a reading, the outermost first."""
        nodes, prefix = [*raw.envelopes, *around][::-1], ""
        for path in self.paths:
            found = self._of_kafka(path.text, raw) if not path.steps else ABSENT
            for node in nodes if path.steps else ():
                if (found := path.follow(node)) is not ABSENT:
                    break
            if (type(found) is str and found) or (type(found) is int and abs(found) < 10**40):
                prefix += f"{found}."
            elif found != "":
                self._findings.warn(path.text, f"some messages have no name at --device-path {path.text}.")
        return prefix

    def _of_kafka(self, text: str, raw: RawMessage) -> str | None:
        if text.startswith("@header:"):
            return _header(raw, text.removeprefix("@header:"))
        return {"@key": name_in_key(raw.message.key()), "@topic": self._topic}.get(text)
