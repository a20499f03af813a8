"""What the `learn` agents tell each other, and `status`."""

import msgspec

from shiftwatch.topics.records.codecs import JsonCodec
from shiftwatch.topics.records.plan import NEVER, Blob

LEADER_GONE_AFTER_MS = 30_000


class Round(msgspec.Struct, frozen=True):
    """One attempt at a new model, from the readings of a span of time."""

    since_us: int
    until_us: int
    whole: bool  # or only the sensors that have been waiting


class Timetable(msgspec.Struct, frozen=True):
    whole_us: int = NEVER  # when the whole plant is next due
    looked_us: int = NEVER  # when the latest round began
    waiting: dict[str, tuple[int, int]] = {}  # by sensor: since when it is new or changed, and when it is due

    @property
    def next_us(self) -> int:
        return min([self.whole_us, *(due_us for _, due_us in self.waiting.values())])


class Trial(msgspec.Struct, frozen=True):
    """Both models on stretches of the history, as they were and again with steps planted in them."""

    passed: bool
    false_pages_old: int
    false_pages_new: int
    steps: int
    found_old: int
    found_new: int
    summary: str


class GroupResult(msgspec.Struct, frozen=True):
    """Of one job that the agents share: a group to fit, or stretches to collect."""

    round: str
    group: int
    model: Blob | None  # what the job gave
    failure: str = ""
    version: int = 1

    @property
    def key(self) -> bytes:
        return f"group {self.round}/{self.group}".encode()


GROUP_RESULT = JsonCodec[GroupResult]("result of a group", GroupResult)
