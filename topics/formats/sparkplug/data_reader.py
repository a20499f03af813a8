"""Reads many of Sparkplug's data messages at once, up to the first message that may be a birth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Floats, Ints
from shiftwatch.topics.formats.bulk.columns import Columns
from shiftwatch.topics.formats.bulk.times import NO_TIME, from_ints
from shiftwatch.topics.formats.bulk.tokens import LENGTH_BITS, PADDING, codes_of, new_slots, pair_codes
from shiftwatch.topics.formats.decoder import Message
from shiftwatch.topics.formats.raw_message import name_in_key
from shiftwatch.topics.formats.sparkplug import scanner
from shiftwatch.topics.formats.sparkplug.births import UNKNOWN_DEVICE, Birth, BirthFinder, Births
from shiftwatch.topics.values.times import MILLISECOND_NS

# How a metric's bits give its value. An integer of no known type is read only if its sign cannot matter.
FLOAT, SIGNED, UNSIGNED, UNTYPED, BAD, NO_READING, DOUBTFUL = range(7)
_MOST_REMEMBERED_BYTES, _BYTES_A_MEANING = 64 << 20, 250
_NO_BIRTH = Birth()
_BYTES_A_METRIC = 6  # the least that there is room for, on average


class Meaning(NamedTuple):
    """Of all the metrics that differ only in their time and number."""

    sensor: str
    form: int
    bits: int = 64  # of an integer


@dataclass(frozen=True)
class _Metrics:
    facts: Ints  # [fact, message], as the scanner lists them
    messages: Ints  # this and the next three have a row for each metric
    times_ms: Ints  # its own, or else its message's
    numbers: Ints
    codes: Ints
    tokens: list[bytes]


@dataclass(eq=False)
class _Device:
    """One under one birth."""

    name: str
    birth: Birth
    meanings: dict[bytes, Meaning] = field(default_factory=dict)  # by token


class DataReader:
    def __init__(
        self, sender: Callable[[str], tuple[str | None, str]], meaning: Callable[[bytes, str, Birth], Meaning]
    ) -> None:
        """`sender` gives the kind of message and the device for a key, and `meaning` reads a token."""
        self._sender, self._meaning = sender, meaning
        self._devices: dict[tuple[str, int], _Device] = {}
        self._remembered_bytes, self._births_seen = 0, (Births(), 0)

    def read(self, messages: Sequence[Message], births: Births, elsewhere: BirthFinder | None) -> Columns:
        if self._births_seen != (births, births.changes) or self._remembered_bytes > _MOST_REMEMBERED_BYTES:
            self._devices, self._remembered_bytes, self._births_seen = {}, 0, (births, births.changes)
        metrics = _metrics_in([message.value() or b"" for message in messages])
        devices, device_codes = codes_of(self._devices_of(messages, metrics.facts, births, elsewhere))
        codes, rows = pair_codes(device_codes[metrics.messages], metrics.codes)
        pairs = zip(device_codes[metrics.messages[rows]].tolist(), metrics.codes[rows].tolist(), strict=True)
        meanings = [self._meaning_of(devices[device], metrics.tokens[token]) for device, token in pairs]
        forms = np.array([meaning.form for meaning in meanings], np.int64)
        bits = np.array([meaning.bits for meaning in meanings], np.int64)
        values, forms = _values_of(metrics.numbers, codes, forms, bits)
        names, times_us = (
            [meaning.sensor for meaning in meanings],
            from_ints(metrics.times_ms, MILLISECOND_NS),
        )
        columns = Columns(names, codes, times_us, values, metrics.messages)
        doubtful = (forms == DOUBTFUL) | (metrics.times_ms <= 0) | (times_us == NO_TIME)
        return columns.only(columns.without_messages_of(doubtful) & (forms != NO_READING))

    def _devices_of(
        self, messages: Sequence[Message], facts: Ints, births: Births, elsewhere: BirthFinder | None
    ) -> list[_Device | None]:
        """Of each message. None for one that is left to be read by itself."""
        keys, codes = codes_of([message.key() for message in messages])
        senders = [self._sender(name_in_key(key) or UNKNOWN_DEVICE) for key in keys]
        devices: list[_Device | None] = [None] * len(messages)
        for place, (code, count, sent_ms, is_numbered, is_whole) in enumerate(
            zip(codes.tolist(), *facts.tolist(), strict=True)
        ):
            kind, name = senders[code]
            if kind == "BIRTH" or (kind is None and is_whole):
                break
            if count == scanner.MISFIT:
                if kind is None or not (messages[place].value() or b"").startswith(b"\x08"):
                    break  # an envelope may give it another key
            elif kind == "DATA" or (kind is None and is_numbered):
                birth = births.of(name)
                if birth is None and kind == "DATA" and elsewhere and not is_whole:
                    if sent_ms <= 0:
                        continue
                    birth = elsewhere(name, sent_ms)
                if (kind is None or (birth is None and not is_whole)) and births.may_lack(name):
                    continue
                key = name, id(birth or _NO_BIRTH)
                devices[place] = self._devices.get(key) or self._devices.setdefault(
                    key, _Device(name, birth or _NO_BIRTH)
                )
        return devices

    def _meaning_of(self, device: _Device | None, token: bytes) -> Meaning:
        if device is None:
            return Meaning("", DOUBTFUL)
        meaning = device.meanings.get(token)
        if meaning is None:
            meaning = device.meanings[token] = self._meaning(token, device.name, device.birth)
            self._remembered_bytes += _BYTES_A_MEANING + len(token) + len(meaning.sensor)
        return meaning


def _metrics_in(payloads: Sequence[bytes]) -> _Metrics:
    data = np.frombuffer(b"".join([*payloads, PADDING]), np.uint8)
    sizes, room = np.fromiter(map(len, payloads), np.int64, len(payloads)), len(data) // _BYTES_A_METRIC
    facts, cells, text = (
        np.empty((4, len(sizes)), np.int64),
        np.empty((4, room), np.int64),
        np.empty_like(data),
    )
    rows, known = scanner.scan_payloads(data, sizes, facts, cells, text, new_slots(room))
    messages = np.repeat(np.arange(len(sizes)), np.maximum(facts[scanner.METRICS], 0))
    times_ms, numbers, codes = cells[:3, :rows]
    if not times_ms.all():
        times_ms = np.where(times_ms, times_ms, facts[scanner.SENT_MS][messages])
    starts, lengths = np.divmod(cells[3, :known], 1 << LENGTH_BITS)
    joined = text[: lengths.sum()].tobytes()
    tokens = [
        joined[start:stop] for start, stop in zip(starts.tolist(), (starts + lengths).tolist(), strict=True)
    ]
    return _Metrics(facts, messages, times_ms, numbers, codes, tokens)


@kernel
def _values_of(numbers: Ints, codes: Ints, forms: Ints, bits: Ints) -> tuple[Floats, Ints]:
    """Each metric's value and form, given the form and bits of each code."""
    values, found = np.empty(len(numbers)), np.empty_like(codes)
    for row in range(len(numbers)):
        form, spare = forms[codes[row]], 64 - bits[codes[row]]
        shifted = numbers[row] << spare
        if form == FLOAT:
            values[row] = np.int64(numbers[row]).view(np.float64)
        elif form == UNSIGNED:
            values[row] = np.uint64(shifted) >> np.uint64(spare)
        else:
            values[row] = shifted >> spare if form < BAD else np.nan
        found[row] = DOUBTFUL if form == UNTYPED and shifted < 0 else form
    return values, found
