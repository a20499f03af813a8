"""Dumps of messages: one a line, as KEY<TAB>VALUE where the key matters, in base64 if binary."""

import codecs
import contextlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import msgspec

from shiftwatch.topics.formats.limits import MAX_MESSAGE_BYTES, MAX_MESSAGE_READINGS
from shiftwatch.topics.formats.raw_message import BINARY_STARTS, from_base64

_SAMPLED_LINES = 20
_LEAST_BASE64, _LONGEST_WORD = 6, 11
_JSON = re.compile(rb"""\{\s*(?:["']|\}?$)|\[\s*(?:\{|$)|"\[?\{\\["]""")
_LINE_PROTOCOL = re.compile(
    rb'(?:[^\s\\]|\\.)++ +(?:[^\s\\=,;|"]|\\.)++='  # a table may have a cell such as ="007"
    rb'(?:"|[-+.\d][-+.\deE]*+[iu]?(?:[ ,]|$)|(?i:t|f|true|false)\b)'
)
_WRITTEN = re.compile(rb"(?:CreateTime|LogAppendTime):(-?\d{1,18})\t|NO_TIMESTAMP\t")
_POSITION = re.compile(rb"(?:(?:Partition|Offset):\d+\t)+")
_SENML_BASE = re.compile(rb'^\{[^{\[]*"b[nt]"\s*:[^{\[]*$')
_COMMENTS = (b"#", b"// ", b"```")
_NOTHING = msgspec.Raw()
_CLOSERS = {b"{": b"}", b"[": b"]"}


class _Envelope(msgspec.Struct, forbid_unknown_fields=True):
    topic: str
    partition: int
    offset: int
    key: msgspec.Raw = _NOTHING
    payload: msgspec.Raw = _NOTHING
    value: msgspec.Raw = _NOTHING
    ts: int | None = None
    timestamp: int | None = None
    tstype: msgspec.Raw = _NOTHING
    broker: msgspec.Raw = _NOTHING
    headers: msgspec.Raw = _NOTHING
    key_schema_id: msgspec.Raw = _NOTHING
    value_schema_id: msgspec.Raw = _NOTHING


_decode_envelope = msgspec.json.Decoder(_Envelope).decode


@dataclass(frozen=True, slots=True)
class DumpMessage:
    """A Message, with the number of its line, from 1."""

    line: int
    payload: bytes | None
    key_bytes: bytes | None = None
    written_ms: int | None = None

    def value(self) -> bytes | None:
        return self.payload

    def key(self) -> bytes | None:
        return self.key_bytes

    def timestamp(self) -> tuple[int, int]:
        return (0, -1) if self.written_ms is None else (1, self.written_ms)


def is_dump(first_lines: Iterable[bytes]) -> bool:
    """Whether a file that begins with these lines holds messages, and not a table. A few may be broken."""
    lines = (line.removeprefix(codecs.BOM_UTF8).strip() for line in first_lines)
    sample = list(islice((line for line in lines if line and not line.startswith(_COMMENTS)), _SAMPLED_LINES))
    if sample and (sample[0] in _CLOSERS or sample[0] == b"[{"):
        return True
    return bool(sample) and 2 * sum(_is_message(_split(line)[2]) for line in sample) >= len(sample)


def dump_messages(lines: Iterable[bytes]) -> Iterator[DumpMessage]:
    """The messages in a dump's lines, which are UTF-8. Blank lines and `#` comments are passed over."""
    for message in _messages(lines):
        yield _unwrapped(message) if message.payload and b'"offset"' in message.payload else message


def _unwrapped(message: DumpMessage) -> DumpMessage:
    """The message inside what `kcat -J` or `rpk topic consume` prints."""
    try:
        envelope = _decode_envelope(message.payload or b"")
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return message
    payload = _content(envelope.payload or envelope.value)
    payload = payload and (_from_base64(payload) or payload)
    written_ms = envelope.timestamp if envelope.ts is None else envelope.ts
    return DumpMessage(message.line, payload, _content(envelope.key), written_ms)


def _content(member: msgspec.Raw) -> bytes | None:
    """Text is the message itself. Tools that have decoded a message print it as an object."""
    text = bytes(member)
    if text.startswith(b'"'):
        with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
            return msgspec.json.decode(text, type=str).encode()
    return None if text in (b"", b"null") else text


def _messages(lines: Iterable[bytes]) -> Iterator[DumpMessage]:
    numbered = enumerate(lines, start=1)
    for number, raw in numbered:
        line = raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
        if line.startswith(b'{"') and line.endswith(b"}") and b"\t" not in line:
            yield DumpMessage(number, line)
            continue
        bare = line.strip()
        if not bare.strip(b"\x1a") or (bare.startswith(_COMMENTS) and b"\t" not in bare):
            continue
        if bare in _CLOSERS or bare == b"[{":
            yield from _whole_packs(_spread_over_lines(number, bare, numbered))
            continue
        if bare.startswith(b"[{") and bare.endswith(b"},") and _depth_change(bare) == 1:
            yield from _whole_packs(_spread_over_lines(number, b"[", chain([(number, bare[1:])], numbered)))
            continue
        written_ms, key, value = _split(line)
        payload = None if value in (b"", b"null") else _from_base64(value) or value
        yield DumpMessage(number, payload, key, written_ms)


def _whole_packs(elements: Iterator[DumpMessage]) -> Iterator[DumpMessage]:
    """The records of a SenML array take their base name and time from those before, so they stay together."""
    for first in elements:
        if _SENML_BASE.search((first.payload or b"")[:1_000]):
            rest = [each.payload or b"" for each in islice(elements, MAX_MESSAGE_READINGS + 1)]
            first = DumpMessage(first.line, b"[%b]" % b",".join([first.payload or b"", *rest]))
        yield first


def _split(line: bytes) -> tuple[int | None, bytes | None, bytes]:
    """Kafka's console consumer can put the timestamp and the position first, and writes no key as null."""
    written_ms = None
    if written := _WRITTEN.match(line):
        written_ms, line = int(written[1]) if written[1] else None, line[written.end() :]
    if position := _POSITION.match(line):
        line = line[position.end() :]
    key, tab, value = line.partition(b"\t")
    is_inside_json = _JSON.match(key.lstrip()) and not (key.rstrip().endswith(b"}") and value.strip())
    if (
        not tab
        or is_inside_json
        or _LINE_PROTOCOL.match(key)
        or (not value.strip() and _is_message(key.strip()))
    ):
        return written_ms, None, line.strip()
    return written_ms, None if key.strip() in (b"", b"null") else key.strip(), value.strip()


def _is_message(value: bytes) -> bool:
    if _JSON.match(value) or _LINE_PROTOCOL.match(value):
        return True
    return (_from_base64(value) or b"").startswith(BINARY_STARTS)


def _from_base64(value: bytes) -> bytes | None:
    if len(value.rstrip(b"=")) < _LEAST_BASE64 or (decoded := from_base64(value)) is None:
        return None
    # A word such as OFFLINE is made of the same letters.
    is_word = value.isalpha() and len(value) <= _LONGEST_WORD and not decoded.startswith(BINARY_STARTS)
    return None if is_word else decoded


def _depth_change(line: bytes) -> int:
    outside_text = b"".join(line.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2])
    return sum(map(outside_text.count, (b"{", b"["))) - sum(map(outside_text.count, (b"}", b"]")))


def _spread_over_lines(
    start: int, opener: bytes, lines: Iterator[tuple[int, bytes]]
) -> Iterator[DumpMessage]:
    """Indented JSON, as `jq` and editors leave it. Each element of an array is a message."""
    in_array = opener.startswith(b"[")
    parts = [b"{"] if opener.endswith(b"{") else []
    depth = size = len(parts)
    for number, raw in lines:
        line = raw.strip()
        if not parts:
            if line == b"]":
                return
            if line in (b"", b","):
                continue
            start = number
        elif not in_array and raw.startswith((b'{"', b"{\n", b"{\r")):
            # The message before was cut short, and must not swallow those after it.
            yield DumpMessage(start, b"\n".join(parts))
            start, parts, depth, size = number, [], 0, 0
        if in_array and depth == 1 and line in (b"}, {", b"},{"):
            yield DumpMessage(start, b"\n".join([*parts, b"}"]))
            start, parts, size = number, [b"{"], 1
            continue
        depth += _depth_change(line)
        if size <= MAX_MESSAGE_BYTES:  # one line past the limit is enough to have it refused
            parts.append(line)
            size += len(line) + 1
        if depth <= 0:
            payload = b"\n".join(parts).removesuffix(b",")
            yield DumpMessage(start, payload.removesuffix(b"]") if depth < 0 else payload)
            if depth < 0 or not in_array:
                return
            parts, size = [], 0
    if parts:
        yield DumpMessage(start, b"\n".join(parts))
