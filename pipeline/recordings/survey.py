"""What a sample of messages shows: their formats, and series whose names fall together."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from zlib import crc32

import numpy as np

from shiftwatch.topics.formats.decoder import Decoded, Message
from shiftwatch.topics.formats.origins import Origin
from shiftwatch.topics.formats.source_decoder import SourceDecoder
from shiftwatch.topics.values.findings import Findings
from shiftwatch.wording import plain, quoted

_SPREAD_A_BATCH = 16  # messages whose format is looked at
# Tracing is slow, so it is rationed. A step is one origin of one reading, and takes up to ten microseconds.
_FIRST_STEPS, _STEPS_A_BATCH, _MESSAGES_A_STEP = 100_000, 5, 1_000
_SENSORS_A_BATCH, _MESSAGES_A_BATCH, _READINGS_A_MESSAGE, _MOST_ORIGINS = 200, 1_000, 400, 40
_MOST_REMEMBERED, _MOST_TIMES = 100_000, 64
_LEAST_TURNS = 3
_MOST_SHARED, _LONGEST_SHARED = 20, 500


class Survey:
    """One serves all the partitions that a process reads, since devices may lie on different ones."""

    def __init__(self, *, finds_repeats: bool = False, first_steps: int = _FIRST_STEPS) -> None:
        """With `finds_repeats`, it also warns of different values at one time, as a recording does itself."""
        self.formats = Counter[str]()
        self._own = Findings()
        self._decoders = Findings()
        self._units: dict[int, dict[str, str]] = {}  # each decoder's
        self._steps, self._batches = float(first_steps), 0
        self._first_us: dict[int, int] = {}  # by the hash of a sensor and an origin
        # By sensor and label: the first two contents to recur, with their times.
        self._recurring: dict[tuple[str, str], dict[str, list[int]]] = {}
        self._shared: dict[tuple[str, str], Origin] = {}
        self._values: dict[tuple[str, int], float] | None = {} if finds_repeats else None
        self._repeats = Counter[str]()

    def warnings(self) -> list[str]:
        return list(map(plain, (self._own.warnings | self._decoders.warnings).values()))

    def units(self) -> dict[str, str]:
        return {name: unit for units in self._units.values() for name, unit in units.items()}

    def add(self, decoder: SourceDecoder, messages: Sequence[Message], decoded: Decoded) -> None:
        """Note a batch's formats and what its decoder has found, and trace some of it."""
        places = decoded.messages
        spread = set(places[:: len(places) // _SPREAD_A_BATCH + 1].tolist())
        self.formats.update(filter(None, (decoder.format_of(messages[place]) for place in spread)))
        self.trace(decoder, messages, decoded)

    def trace(self, decoder: SourceDecoder, messages: Sequence[Message], decoded: Decoded) -> None:
        for subject, warning in decoder.findings.warnings.items():
            self._decoders.warn(subject, warning)
        if decoder.findings.units:
            self._units[id(decoder.findings)] = decoder.findings.units
        self._steps = min(self._steps + _STEPS_A_BATCH + len(messages) / _MESSAGES_A_STEP, _FIRST_STEPS)
        if self._steps <= len(decoded.codes) / 20 and self._batches:
            return
        self._steps -= min(len(decoded.codes) / 20, self._steps / 2)
        self._batches += 1
        # A name that carries two series is likely to be among the commonest. The others take turns.
        counts = decoded.counted(decoded.codes)
        wanted = {name for name, _ in counts.most_common(_SENSORS_A_BATCH // 2)}
        others = sorted(counts.keys() - wanted, key=lambda name: crc32(name.encode(), self._batches // 8))
        wanted.update(others[: _SENSORS_A_BATCH // 2])
        is_wanted = np.array([name in wanted for name in decoded.names], np.bool_)
        places = np.flatnonzero(np.bincount(decoded.messages[is_wanted[decoded.codes]])).tolist()
        del places[_MESSAGES_A_BATCH : -_MESSAGES_A_BATCH // 2]
        for place in places:
            if self._steps > 0:
                self._trace_message(decoder, messages[place], wanted)
        for remembered in (self._first_us, self._recurring, self._values or {}):
            if len(remembered) > _MOST_REMEMBERED:
                remembered.clear()

    def shared(self) -> list[tuple[str, str, str, str]]:
        """A few sensors' origins, for processes that read other partitions. All choose the same sensors."""
        return [(sensor, *origin[:3]) for (sensor, _), origin in self._shared.items()]

    def compare(self, shared: Iterable[tuple[str, str, str, str]]) -> None:
        for sensor, label, content, flags in shared:
            for own in self._recurring.get((sensor, label), {}).keys() - {content}:
                self._warn(sensor, Origin(label, content, flags), own)

    def _trace_message(self, decoder: SourceDecoder, message: Message, wanted: set[str]) -> None:
        met, self._steps = set[tuple[str, Origin]](), self._steps - 5
        for (sensor, time_us, value), origins in islice(decoder.traced(message), _READINGS_A_MESSAGE):
            self._steps -= 1
            if sensor in wanted:
                self._note_value(sensor, time_us, value)
                for origin in islice(origins, _MOST_ORIGINS):
                    self._steps -= 1
                    if (sensor, origin) not in met:
                        met.add((sensor, origin))
                        self._note(sensor, time_us, origin)

    def _note(self, sensor: str, time_us: int, origin: Origin) -> None:
        # What never comes twice, such as a message's id, tells no sensors apart.
        if (digest := hash((sensor, origin.label, origin.content))) not in self._first_us:
            self._first_us[digest] = time_us
            return
        contents = self._recurring.setdefault((sensor, origin.label), {})
        if origin.content not in contents and len(contents) < 2:
            contents[origin.content] = [self._first_us[digest]]
            if origin.is_certain:
                self._share(sensor, origin)
        times = contents.get(origin.content)
        if times is not None and len(times) < _MOST_TIMES:
            times.append(time_us)
            if len(contents) == 2 and (origin.is_certain or _take_turns(*contents.values())):
                first, second = contents
                self._warn(sensor, origin._replace(content=second), first)

    def _share(self, sensor: str, origin: Origin) -> None:
        words = "".join(origin[:3])
        if words.isprintable() and len(words) < _LONGEST_SHARED:
            self._shared.setdefault((sensor, origin.label), origin)
        if len(self._shared) > _MOST_SHARED:
            del self._shared[max(self._shared, key=lambda key: crc32(key[0].encode()))]

    def _note_value(self, sensor: str, time_us: int, value: float) -> None:
        if (
            self._values is not None
            and value == value
            and self._values.setdefault((sensor, time_us), value) != value
        ):
            self._repeats[sensor] += 1
            if self._repeats[sensor] == 2 * _LEAST_TURNS and not self._own.warnings:
                self._own.warn(
                    "repeats",
                    f"{quoted(sensor)} keeps coming with different values for one time. If those are two "
                    "sensors, pass what tells them apart to --device-path.",
                )
            if len(self._repeats) > _MOST_REMEMBERED:
                self._repeats.clear()

    def _warn(self, sensor: str, origin: Origin, other: str) -> None:
        """One warning is enough: the flags that it names change the names, and the next may then show."""
        self._own.warnings.pop("repeats", None)
        self._own.warn(
            "merged",
            f"{quoted(sensor)} comes with the {origin.label} {quoted(other)} and with "
            f"{quoted(origin.content)}, and their readings fall together. "
            f"If those are two sensors, pass {origin.flags}.",
        )


def _take_turns(first_us: list[int], second_us: list[int]) -> bool:
    """A recipe or a state lasts a while. Of two devices, the slower seldom sends twice in a row."""
    merged = sorted([(time_us, 0) for time_us in first_us] + [(time_us, 1) for time_us in second_us])
    turns = sum(before[1] != after[1] for before, after in pairwise(merged))
    return turns >= max(_LEAST_TURNS, min(len(first_us), len(second_us)))
