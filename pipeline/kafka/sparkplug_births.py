"""Finds the Sparkplug births that a decoder misses. Nothing is read until one does.

A birth lies before the offset at which the decoder began, or, where a bridge keys messages by MQTT topic,
on another partition. Both are searched backwards, a step at a time: between two steps `decode` raises
`BirthsUnreadError`, and its caller can do other work and save what has been found.
"""

import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from types import MappingProxyType

import msgspec
from confluent_kafka import OFFSET_END, Message, TopicPartition

from shiftwatch.pipeline.kafka.deployment import now_ms
from shiftwatch.pipeline.kafka.reader import Place, Reader
from shiftwatch.pipeline.kafka.topic_facts import topic_ids
from shiftwatch.pipeline.kafka.waiting import Waiting
from shiftwatch.topics.client.connection import Connection
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.source_decoder import SourceDecoder
from shiftwatch.topics.formats.sparkplug.births import Birth, BirthHistory, BirthsUnreadError, DatedBirth
from shiftwatch.topics.formats.table import decoder_for
from shiftwatch.topics.names import PROGRESS_MESSAGE_BYTES, Topics
from shiftwatch.topics.records.frames import source_name
from shiftwatch.topics.records.heartbeats import FoundBirths, Progress

STEP_MESSAGES = 100_000
_BATCH_MESSAGES = 10_000
_ASK_S = 5.0
_CATCH_UP_S = 1.0  # at a time


@dataclass
class _Searched:
    topic_id: str
    start: int  # 0 once there is nothing before it
    stop: int
    births: BirthHistory = field(default_factory=BirthHistory)
    is_saved: bool = False


class BirthSearch:
    def __init__(
        self,
        connection: Connection,
        names: Topics,
        waiting: Waiting,
        settings: FormatSettings,
        places: Callable[[], Iterable[Place]],
        stored: Mapping[str, Progress] = MappingProxyType({}),
    ) -> None:
        """`places` are all the plant's partitions, whoever reads them. `stored` has what `unsaved` gave."""
        self._connection, self._group = connection, names.group("record")
        self._waiting, self._settings, self._places, self._stored = waiting, settings, places, stored
        self._open_reader: Reader | None = None
        self._searched: dict[Place, _Searched] = {}
        self._holders = defaultdict[str, set[Place]](set)  # by device
        self._others: dict[Place, set[Place]] = {}  # of each asker, once they have been read to their ends
        self._current = set[Place]()

    def serve(self, decoder: SourceDecoder, place: Place) -> SourceDecoder:
        decoder.use_births(partial(self._birth_elsewhere, place))
        return decoder

    def step_back(self, decoder: SourceDecoder, place: Place) -> None:
        """Give a decoder the births in some more of its own partition."""
        if not decoder.unread_before:
            return
        offsets, start = self._before(place, decoder.unread_before, STEP_MESSAGES)
        earlier = decoder_for(self._settings, place[0])
        for fetched in self._reader.read({place: offsets}, _BATCH_MESSAGES):
            earlier.recall(m for m in fetched.messages if not _is_keyed_as_data(m.key() or b""))
        decoder.add_earlier(earlier)
        decoder.unread_before = start

    def expire(self) -> None:
        """Newer messages are to be decoded, and a rebirth before them may have changed the aliases."""
        self._others.clear()
        self._current.clear()

    def unsaved(self) -> Iterator[FoundBirths]:
        self.expire()  # a search that is adopted may end sooner than ours
        for place, searched in self._searched.items():
            if searched.is_saved or self._adopt(place):
                continue
            searched.is_saved = True
            births = zlib.compress(msgspec.msgpack.encode(list(searched.births)), 1)
            if len(births) < PROGRESS_MESSAGE_BYTES // 2:
                yield FoundBirths(
                    worker="",
                    written_ms=now_ms(),
                    source=source_name(*place),
                    topic_id=searched.topic_id,
                    start=searched.start,
                    stop=searched.stop,
                    births=births,
                )

    def close(self) -> None:
        if self._open_reader is not None:
            self._open_reader.close()

    @property
    def _reader(self) -> Reader:
        self._open_reader = self._open_reader or Reader(
            self._connection, self._group, self._waiting, {"fetch.wait.max.ms": 10}
        )
        return self._open_reader

    def _birth_elsewhere(self, asker: Place, device: str, time_ms: int) -> Birth | None:
        if (others := self._others.get(asker)) is None:
            others = {p for p in self._places() if p != asker and (p[0] == asker[0] or "BIRTH" in p[0])}
            self._catch_up(others - self._current, device)
            self._current |= others
            self._others[asker] = others
        holders = others.intersection(self._holders.get(device, ()))
        if found := [
            dated for place in holders if (dated := self._searched[place].births.of(device, time_ms))
        ]:
            return max(found, key=lambda dated: dated.time_ms).birth
        if unread := [place for place in others if place in self._searched and self._searched[place].start]:
            self._extend_back(unread)
            raise BirthsUnreadError(device)
        return None

    def _catch_up(self, places: set[Place], device: str) -> None:
        if not places:
            return
        asked = [TopicPartition(*place, OFFSET_END) for place in places]
        answers = self._waiting.retry(
            partial(self._reader.consumer.offsets_for_times, asked, _ASK_S), "find births"
        )
        ends = {(answer.topic, answer.partition): answer.offset for answer in answers if answer.offset >= 0}
        # A partition that ends before our place in it has been made anew.
        if new := [p for p, end in ends.items() if p not in self._searched or self._searched[p].stop > end]:
            ids = topic_ids(self._connection.admin(), {topic for topic, _ in new})
            for place in new:
                self._searched[place] = _Searched(ids.get(place[0], ""), ends[place], ends[place])
                self._adopt(place, ends[place])
        until_s = time.monotonic() + _CATCH_UP_S
        while stops := {p: self._searched[p].stop for p, end in ends.items() if self._searched[p].stop < end}:
            if time.monotonic() > until_s:
                raise BirthsUnreadError(device)
            step = STEP_MESSAGES // len(stops) + 1
            ranges = {place: range(stop, min(stop + step, ends[place])) for place, stop in stops.items()}
            for place, births in self._births_in(ranges).items():
                searched = self._searched[place]
                searched.births.add(births)
                searched.stop, searched.is_saved = ranges[place].stop, False

    def _extend_back(self, places: list[Place]) -> None:
        step = STEP_MESSAGES // len(places) + 1
        steps = {place: self._before(place, self._searched[place].start, step) for place in places}
        for place, births in self._births_in({p: offsets for p, (offsets, _) in steps.items()}).items():
            searched = self._searched[place]
            searched.births = BirthHistory([*births, *searched.births]) if births else searched.births
            searched.start, searched.is_saved = steps[place][1], False

    def _before(self, place: Place, stop: int, count: int) -> tuple[range, int]:
        """The offsets of a step, and the offset before which any are left then, or 0."""
        low = self._reader.ends(place)[0]
        return range(max(low, stop - count), stop), stop - count if stop - count > low else 0

    def _births_in(self, ranges: Mapping[Place, range]) -> dict[Place, list[DatedBirth]]:
        found: dict[Place, list[DatedBirth]] = {place: [] for place in ranges}
        for fetched in self._reader.read(ranges, _BATCH_MESSAGES):
            topic = fetched.place[0]
            if messages := [m for m in fetched.messages if "BIRTH" in topic or _mentions_birth(m)]:
                decoder = decoder_for(self._settings, topic)
                found[fetched.place] += (
                    dated for message in messages for dated in decoder.births_in(message)
                )
        for place, births in found.items():
            self._index(place, births)
        return found

    def _adopt(self, place: Place, end: int | None = None) -> bool:
        """Take the stored search for ours, if it reaches further back."""
        ours, stored = self._searched[place], self._stored.get(f"births {source_name(*place)}")
        if (
            not isinstance(stored, FoundBirths)
            or stored.topic_id != ours.topic_id
            or stored.start >= ours.start
        ):
            return False
        if end is not None and stored.stop > end:
            return False
        births = msgspec.msgpack.decode(zlib.decompress(stored.births), type=list[DatedBirth])
        ours.start, ours.stop, ours.births, ours.is_saved = (
            stored.start,
            stored.stop,
            BirthHistory(births),
            True,
        )
        self._index(place, births)
        return True

    def _index(self, place: Place, births: list[DatedBirth]) -> None:
        for dated in births:
            self._holders[dated.device].add(place)


def _mentions_birth(message: Message) -> bool:
    """The MQTT topic is in the key, or in an envelope."""
    return b"BIRTH" in (message.key() or b"") or b"BIRTH" in (message.value() or b"")


def _is_keyed_as_data(key: bytes) -> bool:
    return key.startswith(b"spBv1.0/") and b"DATA/" in key and b"BIRTH/" not in key
