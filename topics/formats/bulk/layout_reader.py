"""Reads many JSON messages of one layout at once.

Whatever is in the least unusual is left out, to be read one by one. So this module decides nothing:
it only gets to the same result sooner.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.detectors.model.limits import MAX_NAME_CHARS
from shiftwatch.topics.formats.bulk.columns import BulkRead, Columns
from shiftwatch.topics.formats.bulk.json_columns import TEXT, WHOLE_NUMBER, Column, Keys, ScannedBatch, Shape
from shiftwatch.topics.formats.bulk.layout import (
    KAFKAS,
    JsonLayout,
    ReadOne,
    Sample,
    fields_in,
    is_fit_sample,
    layout_of,
    read_changed,
)
from shiftwatch.topics.formats.bulk.times import (
    NO_TIME,
    are_plausible,
    from_floats,
    from_ints,
    from_texts,
    kafkas_times,
)
from shiftwatch.topics.formats.bulk.tokens import codes_of, pair_codes
from shiftwatch.topics.formats.decoder import Message
from shiftwatch.topics.formats.field_roles import roles_of
from shiftwatch.topics.formats.numbers import number_in
from shiftwatch.topics.formats.raw_message import RawMessage, name_in_key
from shiftwatch.topics.values.findings import Findings
from shiftwatch.topics.values.outcomes import Malformed, Skipped
from shiftwatch.topics.values.times import TimeReader

_LONGEST_BYTES, _MOST_LAYOUTS = 4_096, 256
_REMEMBERED_KEYS, _REMEMBERED_SETTINGS = 2**17, 1_024
_name_in_key = lru_cache(maxsize=_REMEMBERED_KEYS)(name_in_key)


class Layouts:
    """The layouts of one source. `try_out` reads as `read` does, but what it finds warns nobody."""

    def __init__(
        self, read: ReadOne, try_out: ReadOne, clocks: Sequence[TimeReader], findings: Findings
    ) -> None:
        self._read, self._try_out, self._clocks, self._findings = read, try_out, clocks, findings
        self._readers: dict[object, LayoutReader | None] = {}
        self._met_once: set[object] = set()

    def reader_for(self, raw: RawMessage) -> BulkRead | None:
        """A layout is worked out when it comes for the second time."""
        if type(raw.document) is not dict or len(raw.payload) > _LONGEST_BYTES:
            return None
        sample = Sample(dict(fields_in(raw.document)), raw.message.key())
        if not {dict, list}.isdisjoint(map(type, sample.fields.values())):
            return None
        shape = frozenset((keys, type(v) is str) for keys, v in sample.fields.items()), sample.key is None
        if shape not in self._readers:
            if len(self._met_once) >= _MOST_LAYOUTS:
                self._met_once.clear()
                self._readers.clear()
            if shape not in self._met_once:
                self._met_once.add(shape)
                return None
            try:
                if not is_fit_sample(read_changed(self._try_out, sample, {})):
                    return None
                layout = layout_of(sample, self._try_out, self._clocks)
            except UnicodeEncodeError:  # half of a surrogate pair
                return None
            self._readers[shape] = LayoutReader(layout, self._read, self._findings) if layout else None
        return self._readers[shape]


class LayoutReader:
    def __init__(self, layout: JsonLayout, read: ReadOne, findings: Findings) -> None:
        self._layout, self._read, self._findings = layout, read, findings
        shape: dict[str, Any] = {}
        for keys, leaf in layout.leaves.items():
            reduce(lambda node, key: node.setdefault(key, {}), keys[:-1], shape)[keys[-1]] = leaf
        self._shape = Shape(shape)
        self._parts = list(dict.fromkeys(p for name in layout.names for p in name if not isinstance(p, str)))
        self._has_units = any(roles_of(keys).unit for keys in layout.leaves)
        self._factors = lru_cache(maxsize=_REMEMBERED_SETTINGS, typed=True)(self._factors_at)

    def __call__(self, messages: Sequence[Message]) -> Columns:
        layout, table = self._layout, self._shape.read(messages)
        if len(table.places) < len(messages):
            messages = list(map(messages.__getitem__, table.places.tolist()))
        names, senders, usable = self._names(table, messages)
        if layout.needs_no_key:
            usable &= np.array([message.key() is None for message in messages], np.bool_)
        times_us = {keys: self._times(table, keys, messages) for keys in set(layout.times)}
        for column_us in times_us.values():
            usable &= are_plausible(column_us)
        values = np.empty((len(messages), len(layout.values)))
        for place, keys in enumerate(layout.values):
            column = table.columns[keys]
            if layout.leaves[keys] is TEXT:
                usable &= column.each(lambda text: _number_or_none(text) is not None, np.bool_)
                values[:, place] = column.each(_number_or_none, np.float64)
            else:
                values[:, place] = column.numbers()
        settings, rows = _combined([table.columns[keys] for keys in layout.switches], len(messages))
        factors = [self._factors(*self._switches(table, row)) for row in rows.tolist()]
        if any(factor is None or not (factor == 1).all() for factor in factors):
            usable &= np.array([factor is not None for factor in factors])[settings]
            ones = np.ones(len(layout.values))
            values *= np.array([ones if factor is None else factor for factor in factors])[settings]
        width = len(layout.values)
        if self._has_units and self._findings.units is not None:
            self._note_units(names[::width], senders, messages)
        columns = Columns(
            names,
            (senders[:, None] * width + np.arange(width)).ravel() if width > 1 else senders,
            np.stack([times_us[keys] for keys in layout.times], axis=1).ravel(),
            values.ravel(),
            table.places.repeat(width),
        )
        return columns.only(usable.repeat(width))

    def _switches(self, table: ScannedBatch, row: int) -> list[Any]:
        columns = map(table.columns.__getitem__, self._layout.switches)
        return [column.tokens[column.codes[row]] for column in columns]

    def _factors_at(self, *settings: Any) -> Floats | None:
        """1 for each reading that the switches leave good, and NaN for others. None if they do more."""
        layout = self._layout
        readings = read_changed(self._read, layout.sample, dict(zip(layout.switches, settings, strict=True)))
        if [reading[:2] for reading in readings] != [reading[:2] for reading in layout.readings]:
            return None
        values, usual = (np.array([value for _, _, value in each]) for each in (readings, layout.readings))
        return (
            np.where(values == usual, 1.0, np.nan) if (np.isnan(values) | (values == usual)).all() else None
        )

    def _names(self, table: ScannedBatch, messages: Sequence[Message]) -> tuple[list[str], Ints, Any]:
        """Each sender's names, each message's sender, and which messages have sound names."""
        columns = [_keys_of(messages) if keys == KAFKAS else table.columns[keys] for keys in self._parts]
        usable = np.ones(len(messages), np.bool_)
        if (
            self._layout.names == [self._parts]
            and len(columns) == 1
            and set(map(type, columns[0].tokens[:1])) <= {str}
        ):
            names, senders = columns[0].tokens, columns[0].codes
        else:
            senders, rows = _combined(columns, len(messages))
            texts = {
                keys: np.array(list(map(str, column.tokens)), object)[column.codes[rows]]
                for keys, column in zip(self._parts, columns, strict=True)
            }
            joined = np.full((len(rows), len(self._layout.names)), "", object)
            for place, name in enumerate(self._layout.names):
                joined[:, place] = reduce(
                    np.add, (np.array(p, object) if isinstance(p, str) else texts[p] for p in name)
                )
            names = joined.ravel().tolist()
            if max(map(len, names), default=0) > MAX_NAME_CHARS:
                usable &= (np.vectorize(len)(joined) <= MAX_NAME_CHARS).all(axis=1)[senders]
        if KAFKAS in self._parts:
            usable &= columns[self._parts.index(KAFKAS)].each(bool, np.bool_)
        return names, senders, usable

    def _times(self, table: ScannedBatch, keys: Keys, messages: Sequence[Message]) -> Ints:
        if keys == KAFKAS:
            return kafkas_times(messages)
        column, leaf = table.columns[keys], self._layout.leaves[keys]
        if leaf is TEXT:
            return np.append(from_texts(column.tokens, self._layout.clocks[keys]), NO_TIME)[column.codes]
        return (from_ints if leaf is WHOLE_NUMBER else from_floats)(column.numbers(), None)

    def _note_units(self, first_names: list[str], senders: Ints, messages: Sequence[Message]) -> None:
        """The plain reader does, from one message of each sender that has none yet."""
        for sender, row in zip(*np.unique(senders, return_index=True), strict=True):
            if first_names[sender] not in (self._findings.units or ()):
                with suppress(Malformed, Skipped):
                    self._read(messages[row])


def _combined(columns: Sequence[Column], count: int) -> tuple[Ints, Ints]:
    """A code for each row's combination of tokens, and for each such code a row that has it."""
    codes, rows = np.zeros(count, np.int64), np.zeros(min(count, 1), np.int64)
    for column in columns:
        codes, rows = pair_codes(codes, column.codes)
    return codes, rows


def _keys_of(messages: Sequence[Message]) -> Column:
    """A key that names nothing is empty."""
    keys, codes = codes_of([message.key() for message in messages])
    names = [(key and len(key) <= MAX_NAME_CHARS and _name_in_key(key)) or "" for key in keys]
    return Column(codes, codes, names, codes[:0])


def _number_or_none(text: str) -> float | None:
    try:
        return number_in(text)
    except Malformed:
        return None
