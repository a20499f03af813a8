"""The core of ingest, for one partition of a plant's topic: messages in, parts of frames out."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import msgspec
import numpy as np

from shiftwatch.compiler.kernels import kernel
from shiftwatch.detectors.arrays import Array, Bools, Ints
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.times import SECOND_US, format_duration, format_time
from shiftwatch.pipeline.cores import watermark
from shiftwatch.pipeline.cores.offsets import MARKERS, Run, cure_for, loss_in_words
from shiftwatch.pipeline.cores.partitioner import SensorPartitioner
from shiftwatch.pipeline.cores.sensor_names import sensors_of
from shiftwatch.topics.formats.decoder import Decoded, Decoder, Message
from shiftwatch.topics.records import rejects
from shiftwatch.topics.records.checkpoints import SourceCheckpoint
from shiftwatch.topics.records.frames import POSITION_BITS, Mark, Readings, source_name
from shiftwatch.topics.records.plan import NEVER, Epoch, Plan
from shiftwatch.topics.records.rejects import Reject
from shiftwatch.topics.records.statistics import Notice

_UNKNOWN_LISTED = 100
_CLOCK_SLACK_US = 60 * SECOND_US


class PlantMessage(Message, Protocol):
    def offset(self) -> int | None: ...


@dataclass
class Ingested:
    readings: list[tuple[SensorPartitioner, Readings]] = field(default_factory=list)  # yet to be shared out
    rejects: list[Reject] = field(default_factory=list)


def start_at(offset: int, topic_id: str = "") -> SourceCheckpoint:
    return SourceCheckpoint(offset, *watermark.new_clock(), topic_id=topic_id)


class SourceCore:
    """What becomes of a message depends only on those before it, so a recovery sends the same again."""

    def __init__(
        self,
        topic: str,
        partition: int,
        decoder: Decoder,
        partitioner: Callable[[str, int], SensorPartitioner],
        state: SourceCheckpoint,
    ) -> None:
        self.topic, self.partition, self.name = topic, partition, source_name(topic, partition)
        self.state = state
        self.first_time_us: int | None = None  # of the first reading that this core used
        self.observer: Callable[[Sequence[PlantMessage], Decoded], None] | None = None  # sees each batch
        self._decoder, self._partitioner = decoder, partitioner
        self._step = state.step = watermark.no_step() if state.step is None else state.step
        self._listed_under: Epoch | None = None  # whose sensors are not among the unknown
        if state.decoder:
            decoder.restore(state.decoder)

    def checkpoint(self) -> SourceCheckpoint:
        return msgspec.structs.replace(self.state, decoder=self._decoder.state())

    @property
    def front_us(self) -> int:
        return int(self.state.clock[watermark.FRONT])

    @property
    def sure_front_us(self) -> int:
        """The front, less any step that is on trial."""
        before_us = int(self._step[watermark.BEFORE])
        return self.front_us if before_us == NEVER else before_us

    def sure_reach_us(self, plan: Plan) -> int:
        """As far as the source has got without any long step that may yet be taken back."""
        front_us, reach_us = self.sure_front_us, self.state.reach_us
        near = front_us == NEVER or reach_us - front_us <= plan.timing.lateness_us + plan.grid.tick_us
        return reach_us if near else front_us

    def mark(self, plan: Plan, quiet_until_us: int = NEVER, believed: bool = True, actions: int = 0) -> Mark:
        """How far we have got. A step that is on trial counts only if it is `believed`.

        An idle source also vouches that it had nothing until `quiet_until_us`.
        """
        front_us = max(self.front_us if believed else self.sure_front_us, quiet_until_us)
        return Mark(
            self.name,
            (self.state.offset + self.state.offset_shift) << POSITION_BITS,
            NEVER if front_us == NEVER else plan.grid.tick_of(front_us - plan.timing.lateness_us),
            NEVER if self.state.reach_us == NEVER else plan.grid.tick_of(self.state.reach_us),
            actions,
            plan.rewind if self.state.rewinds == plan.rewinds else None,
        )

    def forget_time(self, rewinds: int) -> None:
        state = self.state
        (state.clock, state.voters), state.reach_us, state.rewinds = watermark.new_clock(), NEVER, rewinds
        self._step[:] = watermark.no_step()

    def identify(self, topic_id: str) -> Notice | None:
        """Start again from the first offset if the topic is another than the one that we were reading."""
        earlier, self.state.topic_id = self.state.topic_id, topic_id or self.state.topic_id
        if earlier in ("", self.state.topic_id):
            return None
        return self.go_back_to(0, "was deleted and made anew")

    def go_back_to(self, offset: int, happened: str = "has lost its end") -> Notice:
        detail = (
            f"{self.name} {happened}, so any messages that it had from offset {self.state.offset:,} are "
            f"gone. Watching goes on from offset {offset:,}."
        )
        self.state.offset_shift += self.state.offset - offset
        self.state.offset = offset
        return Notice("gap", f"source {self.name}", detail)

    def pass_over(self, run: Run) -> None:
        """Once a run's messages have been accepted, count its other offsets."""
        state = self.state
        for reason, count in run.missing.items():
            self._count(reason, count)
            if reason != MARKERS:
                state.untold_from = state.untold_from if state.untold else run.start
                state.untold[reason] = state.untold.get(reason, 0) + count
        state.offset = run.stop

    def tell_loss(self) -> Notice:
        lost, self.state.untold = Counter(self.state.untold), {}
        detail = (
            f"{self.name} lost {loss_in_words(lost)} before they were read, from offset "
            f"{self.state.untold_from:,} on. Watching goes on with the rest. {cure_for(lost)}"
        )
        return Notice("gap", f"source {self.name}", detail)

    def accept(self, messages: Sequence[PlantMessage], plan: Plan) -> Ingested:
        decoded, out = self._decoder.decode(messages), Ingested()
        if self.observer:
            self.observer(messages, decoded)
        offsets = _offsets(messages)
        self._count("messages", len(messages))
        self._count(rejects.MALFORMED, len(decoded.failures))
        out.rejects += [
            self._reject(messages[at], rejects.MALFORMED, cause) for at, cause in decoded.failures
        ]
        for reason, count in Counter(reason for _, reason in decoded.skips).items():
            self._count(f"skipped: {reason}", count)
        if len(decoded.codes):
            self._accept_readings(messages, offsets, decoded, plan, out)
        self.state.offset = int(offsets[-1]) + 1
        return out

    def _accept_readings(
        self, messages: Sequence[PlantMessage], offsets: Ints, decoded: Decoded, plan: Plan, out: Ingested
    ) -> None:
        ticks = plan.grid.tick_of(decoded.times_us)
        sensors = self._sensors(decoded, ticks, plan)
        known = _where(sensors >= 0)
        if not len(sensors[known]):
            return
        verdicts = self._judge(messages, decoded, known, sensors, plan)
        if verdicts.any():
            known = np.arange(len(sensors))[known]
            out.rejects += self._untimely(messages, decoded, known, verdicts, plan)
            known = known[verdicts == watermark.USED]
        positions = _positions(offsets + self.state.offset_shift, decoded.messages)
        timely: list[Array] = [
            column[known] for column in (ticks, positions, sensors, decoded.times_us, decoded.values)
        ]
        finite = _where(np.isfinite(timely[-1]))
        ticks, positions, sensors, times_us, values = used = [column[finite] for column in timely]
        self._count("bad_value", len(timely[0]) - len(values))
        self._count("readings", len(values))
        if self.first_time_us is None and len(values):
            self.first_time_us = int(times_us[0])
        for epoch, within in _by_epoch(ticks, plan):
            whole = Readings(self.name, epoch, *(column[within] for column in used))
            out.readings.append((self._partitioner(epoch.model, plan.partitions_of(epoch)), whole))

    def _sensors(self, decoded: Decoded, ticks: Ints, plan: Plan) -> Ints:
        """Each reading's sensor in the model of its tick, or -1. Values that mean "no reading" become NaN."""
        sensors = np.empty_like(ticks)
        for epoch, within in _by_epoch(ticks, plan):
            model, codes = (
                self._partitioner(epoch.model, plan.partitions_of(epoch)).model,
                decoded.codes[within],
            )
            found = sensors[within] = sensors_of(decoded.names, codes, model, self.state.spellings)
            if found.min() < 0:
                self._note_unknown(decoded.counted(codes[found < 0]), model.ignored)
            if epoch == plan.epochs[-1] != self._listed_under:
                self._listed_under, listed = epoch, self.state.unknown_sensors
                listed[:] = [n for n in listed if not (model.matcher.resolve(n) or n in model.ignored)]
            if model.missing:
                known = np.arange(len(ticks))[within][found >= 0]
                decoded.values[known] = model.missing_values.blanked(sensors[known], decoded.values[known])
        return sensors

    def _note_unknown(self, names: Counter[str], ignored: tuple[str, ...]) -> None:
        self._count("ignored_sensor", sum(names.pop(name, 0) for name in ignored))
        self._count("unknown_sensor", names.total())
        listed = self.state.unknown_sensors
        if len(listed) < _UNKNOWN_LISTED:
            listed[:] = list(dict.fromkeys([*listed, *names]))[:_UNKNOWN_LISTED]

    def _judge(
        self,
        messages: Sequence[PlantMessage],
        decoded: Decoded,
        known: Ints | slice,
        sensors: Ints,
        plan: Plan,
    ) -> Ints:
        state, grid, timing = self.state, plan.grid, plan.timing
        times_us = decoded.times_us[known]
        written_us = times_us
        if times_us.max() > state.clock[watermark.FRONT] + timing.max_ahead_us:
            # Asking every message for its timestamp is slow, and seldom needed.
            stamps_us = np.array([message.timestamp()[1] for message in messages]) * 1_000
            stamps_us = stamps_us[decoded.messages[known]]
            written_us = np.where(stamps_us > 0, stamps_us, times_us)
        verdicts = watermark.judge_readings(
            state.clock,
            self._step,
            state.voters,
            sensors[known],
            times_us,
            written_us,
            grid.tick_us,
            grid.lead_us,
            timing.lateness_us,
            timing.max_ahead_us,
        )
        front_us, votes, least_us, greatest_us = state.clock[:4].tolist()
        state.reach_us = front_us
        if votes:
            # Readings under a vote may close once the source is idle, unless their clock looks wrong.
            near_us = (least_us if front_us == NEVER else front_us) + timing.lateness_us + 3 * grid.tick_us
            credible_us = max(near_us, messages[-1].timestamp()[1] * 1_000 + _CLOCK_SLACK_US)
            state.reach_us = max([front_us, *(t for t in (least_us, greatest_us) if t <= credible_us)])
        return verdicts

    def _untimely(
        self, messages: Sequence[PlantMessage], decoded: Decoded, known: Ints, verdicts: Ints, plan: Plan
    ) -> Iterator[Reject]:
        lateness, ahead = map(format_duration, (plan.timing.lateness_us, plan.timing.max_ahead_us))
        for verdict, reason, cause in (
            (
                watermark.LATE,
                rejects.LATE,
                f"over {lateness} behind its source. Raise --lateness to wait longer",
            ),
            (watermark.FAR_FUTURE, rejects.FAR_FUTURE, f"over {ahead} ahead (--max-ahead). Set its clock"),
        ):
            readings = known[verdicts == verdict]
            self._count(reason, len(readings))
            for first in readings[np.unique(decoded.messages[readings], return_index=True)[1]]:
                sensor = decoded.names[decoded.codes[first]]
                detail = f"{sensor} at {format_time(decoded.times_us[first])} is {cause}."
                yield self._reject(messages[decoded.messages[first]], reason, detail)

    def _reject(self, message: PlantMessage, reason: str, detail: str) -> Reject:
        key, value = message.key(), message.value()
        return Reject(
            reason=reason,
            detail=detail[:2_000],
            topic=self.topic,
            partition=self.partition,
            offset=message.offset() or 0,
            key=key and key[: rejects.KEPT_BYTES // 8],
            value=value and value[: rejects.KEPT_BYTES],
        )

    def _count(self, reason: str, count: int) -> None:
        if count:
            self.state.counts[reason] = self.state.counts.get(reason, 0) + count


def _offsets(messages: Sequence[PlantMessage]) -> Ints:
    first, last = messages[0].offset() or 0, messages[-1].offset() or 0
    if last - first + 1 == len(messages):
        return np.arange(first, last + 1)
    return np.array([message.offset() for message in messages])


def _where(chosen: Bools) -> Ints | slice:
    """Mostly all are, and a slice copies nothing."""
    return slice(None) if chosen.all() else np.flatnonzero(chosen)


def _by_epoch(ticks: Ints, plan: Plan) -> Iterator[tuple[Epoch, Ints | slice]]:
    earliest = ticks.min(initial=FOREVER)
    for epoch, start, stop in plan.spans():
        if earliest < stop and (within := (ticks >= start) & (ticks < stop)).any():
            yield epoch, _where(within)


@kernel
def _positions(offsets: Ints, messages: Ints) -> Ints:
    """Of each reading: the offset of its message, shifted, plus its place in the message."""
    positions, place = np.empty_like(messages), 0
    for i in range(len(messages)):
        place = place + 1 if i and messages[i] == messages[i - 1] else 0
        positions[i] = (offsets[messages[i]] << POSITION_BITS) + place
    return positions
