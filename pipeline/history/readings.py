"""Finds a few sensors' readings on the readings topic, with a bound on the work.

Frames carry no index, and Kafka's timestamps are times of writing. But frames come roughly in the order
of their ticks, so bisection finds a span's offsets. A span that would cost too much is sampled.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.pipeline.history.downsampling import Downsampled, Downsampler
from shiftwatch.pipeline.history.traces import Span
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.topics.records.codecs import ForeignRecordError
from shiftwatch.topics.records.frames import FRAME, Mark, Part, Readings, Rows
from shiftwatch.topics.records.plan import NEVER

BUDGET_BYTES = 256 << 20  # for one request, as frames are once decoded
_DEADLINE_S = 20.0
_FRAME_COST_BYTES = 2_000  # handling a frame, however small, takes as long as this many bytes
_PROBE_FRAMES = 8  # that tell a time: enough to hear from several ingest agents
_PROBE_BYTES = 2 << 20
_BURSTS = 48
_PARTS_AT_ONCE = 256
POINTS = 1_024
_Layout = tuple[str, int]  # the model and the partitions, as an epoch has them

SAMPLED = "This time holds too many readings to fetch them all, so evenly spaced stretches are shown."
CUT_SHORT = "Fetching took too long, so some readings are missing."
DELETED = "Kafka no longer has the earlier readings of this time."
REPLACED = "Readings that were sent under a model which is no longer stored are not shown."


class Found(NamedTuple):
    series: list[Downsampled]
    note: str
    cost_bytes: int


class _Probe(NamedTuple):
    reach: int  # the latest tick that the frames speak of; FOREVER if none does
    frame_bytes: float


@dataclass
class _Gatherer:
    """Collects the wanted slots of one partition's frames."""

    start_us: int
    stop_us: int
    tick_us: int
    downsamplers: dict[_Layout, dict[int, Downsampler]] = field(default_factory=dict)  # and by slot
    held: dict[_Layout, list[Readings]] = field(default_factory=lambda: defaultdict(list))

    def take(self, part: Readings | Rows) -> None:
        model = part.epoch.model, part.epoch.partitions
        if model not in self.downsamplers:
            return
        if isinstance(part, Readings):
            self.held[model].append(part)
            if len(self.held[model]) >= _PARTS_AT_ONCE or len(part.values) > 1_000:
                self.flush()
            return
        times_us = part.ticks * self.tick_us
        rows = slice(*np.searchsorted(times_us, (self.start_us, self.stop_us)))
        for slot, downsampler in self.downsamplers[model].items():
            if 0 <= slot - part.first_slot < part.values.shape[1]:
                downsampler.add(times_us[rows], part.values[rows, slot - part.first_slot])

    def flush(self) -> None:
        for model, parts in self.held.items():
            slots, times_us, values = (
                np.concatenate([getattr(part, column) for part in parts])
                for column in ("slots", "times_us", "values")
            )
            for slot, downsampler in self.downsamplers[model].items():
                own = np.flatnonzero(slots == slot)
                own = own[(times_us[own] >= self.start_us) & (times_us[own] < self.stop_us)]
                downsampler.add(times_us[own], values[own])
        self.held.clear()


class ReadingsReader:
    """For one thread, which has `deployment` to itself. Setting `stop` ends a search early."""

    def __init__(
        self, deployment: Deployment, stop: threading.Event, budget_bytes: int = BUDGET_BYTES
    ) -> None:
        self._deployment, self._stop, self._budget_bytes = deployment, stop, budget_bytes
        self._probe = lru_cache(maxsize=4_096)(self._read_probe)
        self._cost_bytes, self._deadline_s = 0, 0.0

    def find(self, models: Iterable[Model], names: Sequence[str], span: Span) -> Found:
        grid = self._deployment.plan.grid
        downsamplers = {name: Downsampler(grid.tick_us, POINTS, grid.lead_us) for name in names}
        note = self.gather(models, downsamplers, span)
        return Found([downsamplers[name].series() for name in names], note, self._cost_bytes)

    def gather(
        self, models: Iterable[Model], downsamplers: Mapping[str, Downsampler], span: Span, shares: int = 1
    ) -> str:
        """Add each sensor's readings to its downsampler, and return a note on any that are left out.

        `models` are those that held during `span`: each has its own places for the sensors.
        `shares` is the number of searches that share one request's limits.
        """
        plan, grid = self._deployment.plan, self._deployment.plan.grid
        self._cost_bytes, self._deadline_s = 0, time.monotonic() + _DEADLINE_S / shares
        edges_us = [grid.time_of(tick) - grid.lead_us for tick in span]
        gatherers: dict[int, _Gatherer] = defaultdict(
            lambda: _Gatherer(edges_us[0], edges_us[1], grid.tick_us)
        )
        terms = [epoch for epoch, start, stop in plan.spans() if start < span.stop and span.start < stop]
        counts = {epoch.partitions for epoch in terms} | ({0} if span.start < plan.epochs[0].start else set())
        for model, grown in product(models, counts):
            for partition in range(partitions := grown or plan.first_partitions):
                owned = model.owned(partition, partitions)
                for name, downsampler in downsamplers.items():
                    if (sensor := model.index.get(name, -1)) in owned:
                        slots = gatherers[partition].downsamplers.setdefault((model.id, grown), {})
                        slots[sensor - owned.start] = downsampler
        notes = {REPLACED} if span.start < plan.epochs[0].start else set()
        for partition, gatherer in gatherers.items():
            notes |= set(
                self._gather(partition, gatherer, span, self._budget_bytes // shares // len(gatherers))
            )
            gatherer.flush()
        return " ".join(sorted(notes))

    def _gather(self, partition: int, gatherer: _Gatherer, span: Span, budget_bytes: int) -> Iterator[str]:
        plan = self._deployment.plan
        low, high = self._deployment.log.ends(self._deployment.topics.readings, partition)
        if low >= high:
            yield from [DELETED] * (low > 0)
            return
        start, _, first_bytes = self._bracket(partition, low, high, span.start)
        _, stop, last_bytes = self._bracket(
            partition, low, high, span.stop + plan.timing.lateness_us // plan.grid.tick_us
        )
        if start == low > 0 and self._earliest(partition, low, high) > span.start:
            yield DELETED
        if (stop - start) * (first_bytes + last_bytes) / 2 <= budget_bytes / 2:
            if not self._read(partition, gatherer, range(start, high), budget_bytes, (stop, span.stop)):
                yield CUT_SHORT
            return
        edges = np.unique(np.linspace(start, stop, _BURSTS + 1).astype(np.int64)).tolist()
        limit = self._cost_bytes + budget_bytes
        whole = [
            self._read(
                partition,
                gatherer,
                range(*edges[at : at + 2]),
                (limit - self._cost_bytes) // (len(edges) - 1 - at),
            )
            for at in range(len(edges) - 1)
        ]
        if not all(whole):
            yield CUT_SHORT if self._out_of_time() else SAMPLED

    def _read(
        self,
        partition: int,
        gatherer: _Gatherer,
        offsets: range,
        budget_bytes: int,
        enough: tuple[int, int] | None = None,
    ) -> bool:
        """Returns whether it got through `offsets`, or past the offset and the tick that are `enough`."""
        limit, watermarks = self._cost_bytes + budget_bytes, {}
        if budget_bytes <= 0 or self._out_of_time():
            return False
        for offset, frame in self._frames(partition, offsets):
            for part in frame:
                if isinstance(part, Mark):
                    watermarks[part.source] = part.watermark
                elif isinstance(part, Readings | Rows):
                    gatherer.take(part)
            # A source whose reader was behind sends its share of the span later than the others.
            if (
                enough
                and offset >= enough[0]
                and all(w >= enough[1] or w == NEVER for w in watermarks.values())
            ):
                return True
            if self._cost_bytes >= limit or self._out_of_time():
                return offset + 1 == offsets.stop
        return True

    def _bracket(self, partition: int, low: int, high: int, tick: int) -> tuple[int, int, float]:
        """Two near offsets between which the topic reaches `tick`, and the cost of a frame there."""
        left, right, frame_bytes = low, high, float(_PROBE_BYTES)
        while right - left > max(1, _PROBE_BYTES / frame_bytes) and not self._out_of_time():
            # The roundest offset in between, so that later searches meet the same probes.
            shift = (left ^ (right - 1)).bit_length() - 1
            middle = (right - 1) >> shift << shift
            reach, frame_bytes = self._probe(
                partition, middle, min(high, middle + _PROBE_BYTES // _FRAME_COST_BYTES)
            )
            left, right = (middle, right) if reach < tick else (left, middle)
        # A probe looks ahead, so the tick may be reached a little after the offset at which it is seen.
        return left, min(high, right + min(_PROBE_FRAMES, int(_PROBE_BYTES / frame_bytes) + 1)), frame_bytes

    def _read_probe(self, partition: int, start: int, stop: int) -> _Probe:
        before, reaches, frames = self._cost_bytes, [], 0
        for _, frame in self._frames(partition, range(start, stop)):
            frames += 1
            if ticks := [tick for part in frame for tick in _ticks_told(part)]:
                reaches.append(max(ticks))
            if len(reaches) >= _PROBE_FRAMES or (reaches and self._cost_bytes - before >= _PROBE_BYTES):
                break
        return _Probe(
            max(reaches, default=FOREVER),
            max(_FRAME_COST_BYTES, (self._cost_bytes - before) / max(1, frames)),
        )

    def _earliest(self, partition: int, low: int, high: int) -> int:
        for _, frame in self._frames(
            partition, range(low, min(high, low + _PROBE_BYTES // _FRAME_COST_BYTES))
        ):
            if ticks := [int(part.ticks[0]) for part in frame if isinstance(part, Readings | Rows)]:
                return min(ticks)
        return FOREVER

    def _frames(self, partition: int, offsets: range) -> Iterator[tuple[int, list[Part]]]:
        topic = self._deployment.topics.readings
        with closing(self._deployment.log.read(topic, partition, offsets.start, offsets.stop)) as entries:  # type: ignore[type-var]
            for entry in entries:
                frame: list[Part] = []
                with suppress(ForeignRecordError):
                    frame = FRAME.decode(entry.value)
                self._cost_bytes += _FRAME_COST_BYTES + sum(part.size_bytes for part in frame)
                yield entry.offset, frame

    def _out_of_time(self) -> bool:
        return self._stop.is_set() or time.monotonic() > self._deadline_s


def _ticks_told(part: Part) -> list[int]:
    """Single readings tell none, since a wrong clock may have stamped them."""
    if isinstance(part, Mark):
        return [tick for tick in (part.reach, part.watermark) if NEVER < tick < FOREVER]
    return [int(part.ticks[-1])] if isinstance(part, Rows) else []
