"""The decoder of one source: messages of a common shape in bulk, and the others one by one."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from itertools import islice

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.detectors.model.limits import MAX_NAME_CHARS
from shiftwatch.detectors.times import format_time
from shiftwatch.topics.formats.bulk.columns import BulkRead, Columns, merge
from shiftwatch.topics.formats.bulk.layout_reader import Layouts
from shiftwatch.topics.formats.bulk.times import are_plausible, kafkas_times
from shiftwatch.topics.formats.decoder import Decoded, Message, Reading
from shiftwatch.topics.formats.envelopes.unwrap import Unwrapper
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.limits import MAX_BULK_BYTES, MAX_MESSAGE_READINGS, check_name
from shiftwatch.topics.formats.origins import DevicePaths, Origin
from shiftwatch.topics.formats.paths import parse_path
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.formats.settings import KAFKAS_TIME, FormatSettings
from shiftwatch.topics.formats.sparkplug.births import BirthFinder, BirthsUnreadError, DatedBirth
from shiftwatch.topics.formats.sparkplug.reader import Sparkplug
from shiftwatch.topics.values.findings import Findings
from shiftwatch.topics.values.outcomes import Malformed, Reason, Skipped, quoted
from shiftwatch.topics.values.times import AFTER_2099, END_OF_1970_US, IN_1970, PLAUSIBLE_US, TimeReader

_STATE_VERSION = 1
_LEAST_BULK, _LEAST_BULK_BYTES = 8, 2_000  # fewer messages with fewer bytes are quicker one by one
# Where to sample a batch. The steps are uneven, so that no fault that comes at fixed steps takes all samples.
_SAMPLES = (0.0, 0.1459, 0.3262, 0.4721, 0.618, 0.8541, 0.9999)
_MOST_SHAPES = 4  # tried on one batch
_SAMPLED_BYTES = 32_000  # past these, two messages that agree are enough


class _Versioned(msgspec.Struct, frozen=True):
    version: int


class _State(_Versioned, frozen=True, omit_defaults=True):
    formats: dict[str, bytes]
    unread_before: int = 0


class SourceDecoder:
    """The last of the formats takes the messages that no other claims."""

    def __init__(
        self, kinds: Mapping[str, type[Format]], settings: FormatSettings, topic: str, findings: Findings
    ) -> None:
        self.findings = findings
        self._formats = formats = {name: kind(settings, topic, findings) for name, kind in kinds.items()}
        sparkplug = formats.get("sparkplug")
        self._sparkplug = sparkplug if isinstance(sparkplug, Sparkplug) else None
        *self._claimants, self._last = formats.items()
        self._marks = frozenset(mark for format_ in formats.values() for mark in format_.marks or ())
        self._claimants_of = lru_cache(maxsize=64)(self._possible_claimants)
        self._has_registry, self._has_paths = bool(settings.schema_registry), settings.has_paths
        self._takes_kafkas_time = settings.time_path == KAFKAS_TIME
        own = (("--readings-path", settings.readings_path), ("--value-path", settings.value_path))
        self._unwrapper = Unwrapper([parse_path(text, flag) for flag, text in own if text])
        self._devices = DevicePaths(settings.device_paths, topic, findings)
        self._usual: BulkRead | None = None  # a hint for speed, with no bearing on results
        twin = cache(lambda: SourceDecoder(kinds, settings, topic, Findings()))
        clocks = self._last[1].time_reader, TimeReader(None, day_first=settings.day_first)
        self._layouts = Layouts(self._read, lambda message: twin()._read(message), clocks, findings)

    def format_of(self, message: Message) -> str | None:
        """The name of the format that the message is taken for, or None if it is empty or too large."""
        try:
            return next(self._opened(message), (None,))[0]
        except (Malformed, Skipped):
            return None

    def traced(self, message: Message) -> Iterator[tuple[Reading, Iterable[Origin]]]:
        """The readings of a message that has been decoded, again, with their origins."""
        with contextlib.suppress(Malformed, Skipped, BirthsUnreadError):
            for _, format_, raw in self._opened(message):
                raw.is_reread = True
                for reading in self._readings(format_, raw):
                    yield reading, format_.origins(raw)

    def use_births(self, births: BirthFinder) -> None:
        """Where to ask for the Sparkplug births that lie on other partitions."""
        if self._sparkplug:
            self._sparkplug.births_elsewhere = births

    def births_in(self, message: Message) -> Iterator[DatedBirth]:
        with contextlib.suppress(Malformed, Skipped):
            for sparkplug, raw in self._sparkplug_in(message):
                yield from sparkplug.births_in(raw)

    @property
    def unread_before(self) -> int:
        """The offset before which the partition has not been searched for Sparkplug births."""
        return self._sparkplug.births.unread_before if self._sparkplug else 0

    @unread_before.setter
    def unread_before(self, offset: int) -> None:
        if self._sparkplug:
            self._sparkplug.births.unread_before = offset

    def recall(self, messages: Iterable[Message]) -> None:
        """Learn the births that `decode` would, at less cost."""
        for message in messages:
            with contextlib.suppress(Malformed, Skipped):
                for sparkplug, raw in self._sparkplug_in(message):
                    sparkplug.recall(raw)

    def add_earlier(self, earlier: "SourceDecoder") -> None:
        """Take in the births of a decoder that has recalled the messages just before `unread_before`."""
        if self._sparkplug and earlier._sparkplug:
            with contextlib.suppress(Malformed):  # past the limit, data are rejected for want of their birth
                self._sparkplug.births.add_earlier(earlier._sparkplug.births)

    def times_us(self, messages: Sequence[Message]) -> list[int]:
        """When their senders say that they are from, even if a birth is missing."""
        times_us: list[int] = self.decode(messages).times_us.tolist()
        for message in messages:
            with contextlib.suppress(Malformed, Skipped):
                times_us += [sparkplug.sent_us(raw) for sparkplug, raw in self._sparkplug_in(message)]
        return times_us

    def decode(self, messages: Sequence[Message]) -> Decoded:
        """Raises BirthsUnreadError, or another ShiftwatchError if the Schema Registry is down.

        The same batch can then be tried again.
        """
        formats = self._formats.values() if self._has_registry else filter(None, [self._sparkplug])
        before = [(format_, format_.state()) for format_ in formats]
        try:
            return self._decode(messages)
        except ShiftwatchError:
            for format_, state in before:
                if format_.state() != state:
                    format_.restore(state)
            raise

    def _decode(self, messages: Sequence[Message]) -> Decoded:
        parts: list[Columns] = []
        pending = np.arange(len(messages))
        read, self._usual, tried = self._usual, None, set[BulkRead]()
        while _is_bulk(messages, pending) and len(tried) < _MOST_SHAPES:
            read = read or self._common_reader(messages, pending)
            if read is None or read in tried:
                break
            tried.add(read)
            is_whole = len(pending) == len(messages)
            chosen = messages if is_whole else list(map(messages.__getitem__, pending.tolist()))
            columns = read(chosen)
            if self._takes_kafkas_time:
                columns = columns._replace(times_us=kafkas_times(chosen)[columns.places])
                columns = columns.only(are_plausible(columns.times_us))
            parts.append(columns if is_whole else columns._replace(places=pending[columns.places]))
            is_left = np.ones(len(pending), np.bool_)
            is_left[columns.places] = False
            if 2 * (len(pending) - np.count_nonzero(is_left)) > len(messages):
                self._usual = read
            read, pending = None, pending[is_left]
        self._usual = self._usual or (None if tried else read)
        failures: list[tuple[int, str]] = []
        skips: list[tuple[int, str]] = []
        if len(pending) or not parts:
            parts.append(self._read_singly(messages, pending.tolist(), failures, skips))
        merged = merge(parts)
        merged.values[np.isinf(merged.values)] = np.nan
        self._check_years(merged)
        return Decoded(*merged, failures, skips)

    def _check_years(self, found: Columns) -> None:
        times_us = found.times_us
        if not len(times_us) or END_OF_1970_US <= times_us.min() <= times_us.max() < PLAUSIBLE_US[1]:
            return
        for cause, is_odd in (
            (IN_1970, (times_us >= 0) & (times_us < END_OF_1970_US)),
            (AFTER_2099, times_us >= PLAUSIBLE_US[1]),
        ):
            for row in np.flatnonzero(is_odd)[:1].tolist():
                sensor, time = quoted(found.names[found.codes[row]]), format_time(int(times_us[row]))
                self.findings.warn("1970", f"{sensor} comes with the time {time}. {cause}")

    def state(self) -> bytes:
        states = {name: state for name, format_ in self._formats.items() if (state := format_.state())}
        stored = _State(_STATE_VERSION, states, self.unread_before)
        return msgspec.msgpack.encode(stored) if states or self.unread_before else b""

    def restore(self, state: bytes) -> None:
        try:
            if state and (version := msgspec.msgpack.decode(state, type=_Versioned).version) > _STATE_VERSION:
                raise ShiftwatchError(
                    f"The saved state of a decoder has version {version}. Upgrade shiftwatch."
                )
            stored = msgspec.msgpack.decode(state, type=_State) if state else _State(_STATE_VERSION, {})
            for name, format_ in self._formats.items():
                format_.restore(stored.formats.get(name, b""))
            self.unread_before = stored.unread_before
        except msgspec.DecodeError as error:
            raise ShiftwatchError(f"The saved state of a decoder is damaged: {error}.") from None

    def _opened(self, message: Message) -> Iterator[tuple[str, Format, RawMessage]]:
        """The plant's own messages, out of their envelopes and frames, each with its format."""
        for raw in self._unwrapper.messages_in(RawMessage(message)):
            name, format_ = self._choose(raw)
            if (content := format_.content(raw)) is None:
                yield name, format_, raw
                continue
            for inner in self._unwrapper.messages_in(content, is_first=False):
                # A record is read as plain JSON is. Text or bytes in it may be in any format.
                yield content.schema_kind, self._choose(inner)[1] if inner.payload else format_, inner

    def _sparkplug_in(self, message: Message) -> Iterator[tuple[Sparkplug, RawMessage]]:
        return ((one, raw) for _, one, raw in self._opened(message) if isinstance(one, Sparkplug))

    def _readings(self, format_: Format, raw: RawMessage) -> Iterable[Reading]:
        readings = format_.read(raw)
        if self._takes_kafkas_time:
            readings = ((name, format_.time_reader.kafkas_us(raw), value) for name, _, value in readings)
        if not self._devices.paths:
            return readings
        prefix = self._devices.prefix
        return ((prefix(raw, format_.around(raw)) + name, time, value) for name, time, value in readings)

    def _possible_claimants(self, keys: frozenset[str] | None) -> list[tuple[str, Format]]:
        """Of a JSON object with these marks, or of any other message."""
        return [
            (name, format_)
            for name, format_ in self._claimants
            if keys is None or format_.marks is None or not keys.isdisjoint(format_.marks)
        ]

    def _choose(self, raw: RawMessage) -> tuple[str, Format]:
        keys = self._marks.intersection(raw.first_object) if raw.first_object else None
        for name, format_ in self._claimants_of(keys):
            if format_.claims(raw):
                if self._has_paths and not format_.takes_paths:
                    self.findings.warn(
                        "paths", f"the paths that were given do not apply to {name} messages, only to JSON."
                    )
                return name, format_
        return self._last

    def _common_reader(self, messages: Sequence[Message], pending: Ints) -> BulkRead | None:
        readers, sampled_bytes = Counter[BulkRead](), 0
        for place in dict.fromkeys(int(share * len(pending)) for share in _SAMPLES):
            message = messages[pending[place]]
            payload = message.value() or b""
            if len(payload) <= MAX_BULK_BYTES:
                sampled_bytes += len(payload)
                with contextlib.suppress(Malformed, Skipped):
                    if read := self._bulk_reader(RawMessage(message)):
                        readers[read] += 1
            if sampled_bytes > _SAMPLED_BYTES and (not readers or max(readers.values()) > 1):
                break
        return max(readers, key=readers.__getitem__, default=None)

    def _bulk_reader(self, outer: RawMessage) -> BulkRead | None:
        raw = next(iter(self._unwrapper.messages_in(outer)), None)
        if raw is None or outer.payload != outer.message.value():  # it is packed
            return None
        format_ = self._choose(raw)[1]
        if format_.has_layouts and not any(path.text.startswith("@header:") for path in self._devices.paths):
            return self._layouts.reader_for(outer)
        return None if self._devices.paths or raw.envelopes else format_.bulk_reader(raw)

    def _read_singly(
        self,
        messages: Sequence[Message],
        pending: Sequence[int],
        failures: list[tuple[int, str]],
        skips: list[tuple[int, str]],
    ) -> Columns:
        readings: list[Reading] = []
        places: list[int] = []
        for place in pending:
            try:
                found = self._read(messages[place])
            except Malformed as fault:
                failures.append((place, str(fault)))
            except Skipped as skip:
                skips.append((place, skip.reason.value))
            else:
                readings += found
                places += [place] * len(found)
        return Columns(
            [reading[0] for reading in readings],
            np.arange(len(readings)),
            np.array([reading[1] for reading in readings], np.int64),
            np.array([reading[2] for reading in readings], np.float64),
            np.array(places, np.int64),
        )

    def _read(self, message: Message) -> list[Reading]:
        found: list[Reading] = []
        reason = Reason.NOT_NUMERIC
        for _, format_, raw in self._opened(message):
            try:
                for reading in islice(self._readings(format_, raw), MAX_MESSAGE_READINGS + 1 - len(found)):
                    name = reading[0]
                    if not (0 < len(name) <= MAX_NAME_CHARS and name.isascii()):
                        check_name(name)
                    found.append(reading)
            except Skipped as skip:
                reason = skip.reason
        if not found:
            raise Skipped(reason)
        if len(found) > MAX_MESSAGE_READINGS:
            raise Malformed(f"the message is past the limit of {MAX_MESSAGE_READINGS:,} readings")
        return found


def _is_bulk(messages: Sequence[Message], pending: Ints) -> bool:
    if len(pending) >= _LEAST_BULK:
        return True
    return sum(len(messages[place].value() or b"") for place in pending.tolist()) >= _LEAST_BULK_BYTES
