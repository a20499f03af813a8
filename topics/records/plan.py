"""The plan: a deployment's settings, and which model holds from which tick."""

from collections.abc import Sequence
from functools import lru_cache

import msgspec

from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import SECOND_US
from shiftwatch.topics.records.actions import Action
from shiftwatch.topics.records.codecs import JsonCodec

PLAN_KEY = b"plan"
NEVER = -FOREVER  # before every tick and every time


class Blob(msgspec.Struct, frozen=True):
    """Bytes that were cut into chunks, which have the keys `ID/0`, `ID/1` and so on."""

    id: str
    chunks: int
    first_offset: int
    last_offset: int
    crc32: int


class Epoch(msgspec.Struct, frozen=True):
    """A model's term. It ends where one with a higher number starts.

    Only ingest and replay take epochs from the plan. Later stages find them in the records that they
    read, so a recovery switches where the first run did.
    """

    number: int
    start: int
    model: str
    rewinds: int = 0  # how often the deployment's time had been set back when it began
    partitions: int = 0  # 0 until the deployment first grows

    def stored(self) -> tuple[int | str, ...]:
        """As frames and statistics have it. Only their version 3 has the number of partitions."""
        return msgspec.structs.astuple(self)[: None if self.partitions else -1]

    @staticmethod
    @lru_cache(maxsize=16)  # every frame and statistic repeats it
    def loaded(stored: tuple[int | str, ...]) -> "Epoch":
        return Epoch(*msgspec.convert((*stored, 0)[:5], tuple[int, int, str, int, int]))


class Timing(msgspec.Struct, frozen=True):
    lateness_us: int = 10 * SECOND_US  # of event time that a reading may trail its source
    max_ahead_us: int = 86_400 * SECOND_US  # that a reading may lead both its source and Kafka's clock
    idle_after_us: int = 10 * SECOND_US  # of wall time, until a quiet source holds no tick open
    give_up_after_us: int = 60 * SECOND_US  # of wall time, until a quiet source or worker is announced


class Plan(msgspec.Struct, frozen=True, kw_only=True):
    version: int = 1
    id: str  # tells a deployment from an earlier one of the same name
    partitions: int  # of the latest epoch
    grid: TickGrid
    timing: Timing
    epochs: tuple[Epoch, ...]
    models: dict[str, Blob]
    rewind: Epoch | None = None  # the epoch that began when time was last set back
    replaced: tuple[str, ...] = ()  # the first model and the latest few that others took over from
    grown_from: int = 0  # the partitions that it was made with, once it has more
    grows_by_itself: bool = False  # nobody has chosen their number, so it follows the plant's size
    earlier: tuple[str, ...] | None = None  # the models that rollbacks go back to, the next last
    applied: bool = False  # the latest model's settings are from `apply`, and so outlive a rollback
    started_with: str = ""  # a digest of the plant file that --plant last named
    change: Action | None = None  # the latest epoch's line in the audit trail, so that one write makes both

    def unrecorded(self, actions: Sequence[Action]) -> list[Action]:
        """The latest change, if the command that made it has not copied it to the actions' topic."""
        change = self.change
        return [change] if change and all(action.id != change.id for action in reversed(actions)) else []

    @property
    def first_partitions(self) -> int:
        return self.grown_from or self.partitions

    def partitions_of(self, epoch: Epoch) -> int:
        """It holds for an epoch that this plan has yet to hear of, too."""
        return epoch.partitions or self.first_partitions

    def next_epoch(self, start: int, model: str, rewinds: int) -> Epoch:
        return Epoch(self.epochs[-1].number + 1, start, model, rewinds, self.grown_from and self.partitions)

    @property
    def rewinds(self) -> int:
        return self.rewind.rewinds if self.rewind else 0

    def spans(self) -> list[tuple[Epoch, int, int]]:
        """Each epoch that holds for any tick, with its first tick and the one after its last."""
        spans, stop = [], FOREVER
        for epoch in reversed(self.epochs):
            start = NEVER if epoch is self.epochs[0] else epoch.start
            if start < stop:
                spans.append((epoch, start, stop))
                stop = start
        return spans[::-1]


PLAN = JsonCodec[Plan]("plan", Plan)
