"""JSON messages of one shape as columns, with no Python object for each value.

A shape is written as the messages are: a dict for an object with just those members, a list of one shape for
an array, `Entries` for an object with any keys, and a `Leaf` for a value.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias, cast

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Array, Bools, Ints
from shiftwatch.detectors.model.limits import MAX_NAME_CHARS
from shiftwatch.topics.formats.bulk import json_scanner as scanner
from shiftwatch.topics.formats.bulk.tokens import PADDING, new_slots, token_at
from shiftwatch.topics.formats.decoder import Message

Keys: TypeAlias = tuple[str, ...]  # the way to a field, through the objects around it
ITEM, KEY = "[]", "{}"  # in a path: the items of an array or the values of `Entries`, and the latter's keys
_JOINED_AT_ONCE = 500  # `join` goes over them three times, and finds so few in the cache
# Of an item, on average. Room that is not used is not free: the system clears it in pages of megabytes.
_FIRST_BYTES_A_CELL, _LEAST_BYTES_A_CELL = 64, 8


class _NoMessage:
    def value(self) -> None: ...


class Leaf(NamedTuple):
    kind: int  # of the scanner
    type: Any  # that a value must have. With None it stays a span, which its taker must check.


class Entries(NamedTuple):
    values: Leaf


BYTES = Leaf(scanner.TOKEN, None)
TEXT = Leaf(scanner.TOKEN, str)
NAME = Leaf(scanner.TOKEN, Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_NAME_CHARS)])
WHOLE_NUMBER = Leaf(scanner.INTEGER, Annotated[int, msgspec.Meta(ge=-(2**63) + 1, le=2**63 - 1)])


def number_or(others: Any = float) -> Leaf:
    return Leaf(scanner.FLOAT, float | others)


def one_of(kinds: Any) -> Leaf:
    """For values that recur."""
    return Leaf(scanner.TOKEN, kinds)


@dataclass(frozen=True)
class Column:
    """A value is either a number or, where it has a code, one of the tokens."""

    plain_numbers: Array
    codes: Ints
    tokens: list[Any]
    spans: Ints  # of the tokens

    def each(self, function: Callable[[Any], Any], dtype: type, for_numbers: object = 0) -> Array:
        """For each row, what the function makes of its token."""
        return np.array([*map(function, self.tokens), for_numbers], dtype)[self.codes]

    def numbers(self, convert: Callable[[Any], Any] | None = None) -> Array:
        """None becomes NaN."""
        if not self.tokens:
            return self.plain_numbers
        tokens = map(convert, self.tokens) if convert else self.tokens
        converted = np.array([*tokens, 0], self.plain_numbers.dtype)[self.codes]
        return np.where(self.codes == scanner.NO_TOKEN, self.plain_numbers, converted)


@dataclass(frozen=True)
class ScannedBatch:
    """What the messages that fit a shape hold."""

    data: Array  # their bytes
    places: Ints  # of those messages
    columns: dict[Keys, Column]  # by path. That of an array or of `Entries` has the number of its items.

    def holders(self, path: Keys) -> Ints:
        """For each item of the array or `Entries` at this path, the row that it is in."""
        counts = self.columns[path].plain_numbers
        return np.repeat(np.arange(len(counts)), counts)


class Shape:
    def __init__(self, shape: dict[str, Any], scan: Callable[..., int] = scanner.scan_json) -> None:
        self._kernel = scan
        self._bytes_a_cell = _FIRST_BYTES_A_CELL  # a hint for speed, with no bearing on results
        self._paths: list[Keys] = []
        self._nodes: list[Ints] = []
        self._keys = b""
        self._decoders: dict[int, Callable[[Any], list[Any]]] = {}
        self._add(shape, (), 0)
        self._repeats = any(node[scanner.KIND] > scanner.OBJECT for node in self._nodes)

    def read(self, messages: Sequence[Message]) -> ScannedBatch:
        table, misfits = self._scan(messages)
        while table is None:
            messages = list(messages)
            for place in misfits:
                messages[place] = cast(Message, _NoMessage())
            table, misfits = self._scan(messages)
        return table

    def _scan(self, messages: Sequence[Message]) -> tuple[ScannedBatch | None, list[int]]:
        """The table, or else the places of messages that must be taken out before another try."""
        pieces = (
            b"\0".join([message.value() or b"" for message in messages[at : at + _JOINED_AT_ONCE]])
            for at in range(0, len(messages), _JOINED_AT_ONCE)
        )
        data = np.frombuffer(b"\0".join([*pieces, PADDING]), np.uint8)
        room = len(messages) + self._repeats * len(data) // self._bytes_a_cell
        nodes, fits = np.array(self._nodes), np.empty(len(messages), np.bool_)
        nodes[:, scanner.FIRST_CELL] = np.arange(len(nodes)) * room
        cells, keys = (
            np.empty((3, len(nodes), room), np.int64),
            np.frombuffer(self._keys + PADDING, np.uint8),
        )
        stop = self._kernel(data, keys, nodes, room, cells.reshape(3, -1), new_slots(room), fits)
        if self._repeats and self._bytes_a_cell > _LEAST_BYTES_A_CELL and room in nodes[:, scanner.MOST_ROWS]:
            self._bytes_a_cell = max(self._bytes_a_cell // 2, _LEAST_BYTES_A_CELL)
            return None, []
        if stop != len(data) - len(PADDING):
            return None, [
                place for place, message in enumerate(messages) if b"\0" in (message.value() or b"")
            ]
        table = ScannedBatch(data, np.flatnonzero(fits), {})
        for node, (kind, rows, tokens) in enumerate(
            nodes[:, (scanner.KIND, scanner.ROWS, scanner.TOKENS)].tolist()
        ):
            numbers, codes, spans = cells[0, node, :rows], cells[1, node, :rows], cells[2, node, :tokens]
            try:
                decode = self._decoders.get(node)
                values = decode(scanner.tokens_as_array(data, spans)) if tokens and decode else []
            except (msgspec.DecodeError, UnicodeDecodeError):
                is_wrong = np.append(self._wrong_tokens(node, data, spans), False)[codes]
                return None, self._places(table, node)[is_wrong].tolist()
            if kind != scanner.OBJECT:
                numbers = numbers.view(np.float64) if kind == scanner.FLOAT else numbers
                table.columns[self._paths[node]] = Column(numbers, codes, values, spans)
        return table, []

    def _wrong_tokens(self, node: int, data: Array, spans: Ints) -> Bools:
        wrong = np.zeros(len(spans), np.bool_)
        for code, span in enumerate(spans.tolist()):
            try:
                self._decoders[node](b"[%b]" % token_at(data, span))
            except (msgspec.DecodeError, UnicodeDecodeError):
                wrong[code] = True
        return wrong

    def _places(self, table: ScannedBatch, node: int) -> Ints:
        """The message of each of a node's rows."""
        if not node:
            return table.places
        parent = int(self._nodes[node][scanner.PARENT])
        places, items = self._places(table, parent), table.columns.get(self._paths[parent])
        return places if items is None else np.repeat(places, items.plain_numbers)

    def _add(self, shape: Any, path: Keys, parent: int) -> int:
        number, node = len(self._nodes), np.zeros(scanner.FIELDS, np.int64)
        self._nodes.append(node)
        self._paths.append(path)
        node[scanner.PARENT] = parent
        if isinstance(shape, Leaf):
            node[scanner.KIND] = shape.kind
            if shape.type is not None:
                self._decoders[number] = msgspec.json.Decoder(list[shape.type]).decode
        elif isinstance(shape, Entries):
            node[scanner.KIND] = scanner.MAP
            self._add(BYTES, (*path, KEY), number)
            self._add(shape.values, (*path, ITEM), number)
        elif isinstance(shape, list):
            node[scanner.KIND] = scanner.ARRAY
            self._add(shape[0], (*path, ITEM), number)
        else:
            members = [self._add(inner, (*path, key), number) for key, inner in shape.items()]
            node[[scanner.KIND, scanner.MEMBERS, scanner.FIRST]] = scanner.OBJECT, len(members), members[0]
            for key, member, sibling in zip(shape, members, [*members[1:], members[0]], strict=True):
                text = json.dumps(key, ensure_ascii=False).encode(errors="backslashreplace")
                fields = [scanner.KEY_START, scanner.KEY_LENGTH, scanner.SIBLING, scanner.NEXT]
                self._nodes[member][fields] = len(self._keys), len(text), sibling, sibling
                self._keys += text
        return number
