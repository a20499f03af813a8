"""What each field of a JSON message does, found by changing it and reading the message again.

Most sources repeat one layout with other numbers and names in it. The rules for reading it stand only in
the plain reader, which this module asks. A field holds a value, a time or a part of a name, or has no
effect. Any other, such as a quality, is a switch: the plain reader is asked about each of its settings.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import msgspec

from shiftwatch.topics.formats.bulk.json_columns import (
    NAME,
    TEXT,
    WHOLE_NUMBER,
    Keys,
    Leaf,
    number_or,
    one_of,
)
from shiftwatch.topics.formats.decoder import Message, Reading
from shiftwatch.topics.values.outcomes import Malformed, Skipped
from shiftwatch.topics.values.times import PLAUSIBLE_US, UNITS_BY_SIZE, TimeReader, is_plausible

ReadOne: TypeAlias = Callable[[Message], list[Reading]]  # raises Malformed or Skipped
KAFKAS: Keys = ()  # as a part of a name it is the key, and as a time the timestamp

_WRITTEN_MS, _LOCAL_TIME = 1_234_567_890_123, "2031-07-06T07:08:09"
# Between them they are good and bad qualities, times, a number in text, and a message in an envelope.
_WHOLE_NUMBERS = (0, 192, 2**31, 1_500_000_000)
_NUMBERS = (*_WHOLE_NUMBERS, 0.25, True, False, None)
_TEXTS = ("0.25", "bad", "good", _LOCAL_TIME, '{"a":1}', "umh.v1.a")
_MARK = "\U000f0000{}\U000f0001"  # characters for private use
_MARKED = re.compile(_MARK.format(r"(\d+)"))
_FIRST_NUMBER_MARK = 7_391_826_450_000


class Sample(NamedTuple):
    """The innermost fields of a message, and its key."""

    fields: dict[Keys, Any]
    key: bytes | None

    def changed(self, changes: Mapping[Keys, Any]) -> Message:
        document: dict[str, Any] = {}
        for keys, content in self.fields.items():
            node = document
            for key in keys[:-1]:
                node = node.setdefault(key, {})
            node[keys[-1]] = changes.get(keys, content)
        own_key = changes[KAFKAS].encode() if KAFKAS in changes else self.key
        return _Probe(msgspec.json.encode(document), own_key)


class _Probe(NamedTuple):
    payload: bytes
    own_key: bytes | None

    def value(self) -> bytes:
        return self.payload

    def key(self) -> bytes | None:
        return self.own_key

    def timestamp(self) -> tuple[int, int]:
        return 1, _WRITTEN_MS


@dataclass
class JsonLayout:
    """Where the value, the time and the name of each of a message's readings are."""

    sample: Sample
    readings: list[Reading]  # of the sample
    values: list[Keys] = field(default_factory=list)
    times: list[Keys] = field(default_factory=list)
    names: list[list[str | Keys]] = field(default_factory=list)  # text and fields, to be joined
    switches: list[Keys] = field(default_factory=list)
    leaves: dict[Keys, Leaf] = field(default_factory=dict)  # what each field must hold
    clocks: dict[Keys, TimeReader] = field(default_factory=dict)  # of the times that are text
    needs_no_key: bool = False  # the sample has none, and one would change the names


def fields_in(node: dict[str, Any], around: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """The innermost fields. An empty object or an array counts as one."""
    for key, content in node.items():
        if type(content) is dict and content:
            yield from fields_in(content, (*around, key))
        else:
            yield (*around, key), content


def read_changed(read: ReadOne, sample: Sample, changes: Mapping[Keys, Any]) -> list[Reading]:
    try:
        return read(sample.changed(changes))
    except (Malformed, Skipped):
        return []


def is_fit_sample(readings: Sequence[Reading]) -> bool:
    """A bad reading would hide what its fields do."""
    return bool(readings) and all(math.isfinite(value) for _, _, value in readings)


def layout_of(sample: Sample, read: ReadOne, clocks: Sequence[TimeReader]) -> JsonLayout | None:
    """None if the fields do more than a layout can say. A time in text is read by one of the `clocks`."""
    return _Trial(sample, read, clocks).layout()


class _Trial:
    def __init__(self, sample: Sample, read: ReadOne, clocks: Sequence[TimeReader]) -> None:
        self._sample, self._read, self._clocks = sample, read, clocks
        self._usual = read_changed(read, sample, {})
        self._found = JsonLayout(sample, self._usual)
        self._values: dict[int, Keys] = {}  # by the reading's place
        self._times: dict[int, list[Keys]] = {}
        self._parts: list[Keys] = []

    def layout(self) -> JsonLayout | None:
        found, usual = self._found, self._usual
        for keys, content in self._sample.fields.items():
            leaf = (
                self._as_value(keys, content)
                or self._as_time(keys, content)
                or self._as_name(keys, content)
                or self._as_idle(keys, content)
            )
            if leaf is None:
                found.switches.append(keys)
            found.leaves[keys] = leaf or one_of(bool | int | float | str | None)
        if not self._as_idle(KAFKAS, "key"):
            found.needs_no_key = self._sample.key is None
            if not (found.needs_no_key or self._as_name(KAFKAS, "key")):
                return None
        for place, (_, time_us, _) in enumerate(usual):
            times = self._times.get(place, [KAFKAS] if time_us == _WRITTEN_MS * 1_000 else [])
            if len(times) != 1 or place not in self._values:
                return None
            found.times += times
            found.values.append(self._values[place])
        found.names = self._names(self._parts) or []
        return found if found.names and self._takes_any_values() else None

    def _with(self, changes: Mapping[Keys, Any]) -> list[Reading]:
        return read_changed(self._read, self._sample, changes)

    def _moved(self, keys: Keys, content: Any, column: int, expected: float) -> list[int]:
        """The readings whose time or value becomes the expected one, if nothing else changes."""
        readings = self._with({keys: content})
        if len(readings) != len(self._usual):
            return []
        moved = [place for place, reading in enumerate(readings) if reading != self._usual[place]]
        for place in moved:
            if readings[place] != (*self._usual[place][:column], expected, *self._usual[place][column + 1 :]):
                return []
        return moved

    def _as_value(self, keys: Keys, content: Any) -> Leaf | None:
        is_text, number = type(content) is str, 0.739182645
        moved = self._moved(keys, str(number) if is_text else number, 2, number)
        if len(moved) != 1 or moved[0] in self._values:
            return None
        self._values[moved[0]] = keys
        return TEXT if is_text else number_or(bool | None)

    def _takes_any_values(self) -> bool:
        """A number may make its field a time, an identifier or a quality, and its message an envelope."""
        numeric = [keys for keys in self._found.values if self._found.leaves[keys] is not TEXT]
        for number in _NUMBERS:
            value = math.nan if number is None else float(number)
            pairs = zip(self._usual, self._found.values, strict=True)
            changed = set(numeric)
            expected = [(*reading[:2], value) if keys in changed else reading for reading, keys in pairs]
            if repr(self._with(dict.fromkeys(numeric, number))) != repr(expected):
                return False
        return True

    def _as_time(self, keys: Keys, content: Any) -> Leaf | None:
        is_text = type(content) is str
        if not (is_text or (type(content) in (int, float) and is_plausible(content))):
            return None
        # A number is moved by only some seconds. Far from a time beside it, it would pass for a counter.
        other = _LOCAL_TIME if is_text else content + type(content)(content // 10**8)
        for clock in self._clocks:
            if moved := self._moved(keys, other, 1, _time_us(clock, other)):
                is_own = all(self._usual[place][1] == _time_us(clock, content) for place in moved)
                for place in moved:
                    self._times.setdefault(place, []).extend([keys] if is_own else [keys, keys])
                self._found.clocks[keys] = clock
                if is_text:
                    return TEXT
                # Seconds may be whole in one message and not in the next.
                return (
                    WHOLE_NUMBER if type(content) is int and content >= UNITS_BY_SIZE[0][0] else number_or()
                )
        return None

    def _as_name(self, keys: Keys, content: Any) -> Leaf | None:
        names = self._names([keys]) if type(content) in (str, int) else None
        if not names or not any(keys in name for name in names):
            return None
        for other in _TEXTS if type(content) is str else _WHOLE_NUMBERS:
            joined = ("".join(p if isinstance(p, str) else str(other) for p in name) for name in names)
            if self._with({keys: other}) != [(n, *r[1:]) for n, r in zip(joined, self._usual, strict=True)]:
                return None
        self._parts.append(keys)
        return NAME if type(content) is str else one_of(WHOLE_NUMBER.type)

    def _names(self, parts: Sequence[Keys]) -> list[list[str | Keys]] | None:
        """Each reading's, as the text around these fields."""
        marks: list[Any] = [
            _FIRST_NUMBER_MARK + n if type(self._sample.fields.get(keys)) is int else _MARK.format(n)
            for n, keys in enumerate(parts)
        ]
        readings, names = self._with(dict(zip(parts, marks, strict=True))), list[list[str | Keys]]()
        if len(readings) != len(self._usual) or any(_MARKED.search(name) for name, _, _ in self._usual):
            return None
        for name, _, _ in readings:
            for number, mark in enumerate(marks):
                name = name.replace(str(mark), _MARK.format(number))
            pieces = enumerate(_MARKED.split(name))
            names.append([parts[int(piece)] if at % 2 else piece for at, piece in pieces if piece])
        return names

    def _as_idle(self, keys: Keys, content: Any) -> Leaf | None:
        choices: list[tuple[Leaf, Sequence[Any]]] = [(TEXT, _TEXTS)]
        if type(content) is not str:
            choices = [(number_or(bool | None), _NUMBERS), (WHOLE_NUMBER, _WHOLE_NUMBERS)]
        for leaf, others in choices:
            if all(self._with({keys: other}) == self._usual for other in others):
                return leaf
        return None


def _time_us(clock: TimeReader, stamp: Any) -> float:
    """NaN, which equals nothing, unless it is a plausible time."""
    with suppress(Malformed):
        if PLAUSIBLE_US[0] <= (time_us := clock.time_us(stamp, None)) < PLAUSIBLE_US[1]:
            return time_us
    return math.nan
