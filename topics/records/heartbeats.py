"""Heartbeats: how far each source, partition and the global agent has got. The latest of a key counts."""

from typing import ClassVar

import msgspec

from shiftwatch.detectors.model.dates import Dates
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import SECOND_US
from shiftwatch.topics.records.codecs import JsonCodec
from shiftwatch.topics.records.learning import Round, Timetable, Trial
from shiftwatch.topics.records.plan import NEVER, Blob, Timing

# Beside the reasons under which readings are counted, these too keep a source from being watched.
CLOCK_STEPPED, CLOCK_STOPPED = "clock_stepped", "clock_stopped"
_PARTITIONS_PER_S, _LONGEST_S = 256, 3.0


def beat_every_s(partitions: int, timing: Timing) -> float:
    """How often so many partitions are reported on: each second, or less often if they are very many."""
    longest_s = min(_LONGEST_S, timing.give_up_after_us / SECOND_US / 6)
    return max(1.0, min(partitions / _PARTITIONS_PER_S, longest_s))


class _Beat(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind"):
    version: int = 1
    worker: str  # host and process; empty once the worker has let go
    written_ms: int


class SourceProgress(_Beat, frozen=True, kw_only=True, tag="source"):
    """Also the source's checkpoint."""

    source: str
    offset: int  # the next to read
    watermark: int
    reach: int
    reached_ms: int  # when the message that took it there was written
    state: str  # live, idle (quiet for a moment), quiet (for long enough to announce) or behind (its clock)
    counts: dict[str, int]  # messages, and readings by what became of them
    unknown_sensors: tuple[str, ...]  # the first few
    checkpoint: bytes
    dropping: str = ""  # the reason, while messages keep coming and none is of use
    sent: int = NEVER  # the latest tick that it has sent readings for, wrong clocks aside
    holds: tuple[str, ...] = ()  # for which it has stopped sending
    rewinds: int = 0
    # Of all that its worker reads, on one of that worker's sources:
    warnings: tuple[str, ...] = ()  # on how the messages are read
    origins: tuple[tuple[str, str, str, str], ...] = ()  # a sensor, a label, its content, and flags

    @property
    def key(self) -> str:
        return f"source {self.source}"

    @property
    def place(self) -> tuple[str, int]:
        topic, _, partition = self.source.rpartition("/")
        return topic, int(partition)


class Origin(_Beat, frozen=True, kw_only=True, tag="origin"):
    """Where ingest first took up a topic. A partition that is not listed is read from its beginning."""

    topic: str
    offsets: dict[int, int]
    topic_id: str = ""

    @property
    def key(self) -> str:
        return f"origin {self.topic}"


class FoundBirths(_Beat, frozen=True, kw_only=True, tag="births"):
    """The Sparkplug births between two offsets of a plant's partition, for data on other partitions."""

    source: str
    topic_id: str
    start: int
    stop: int
    births: bytes  # a list of `DatedBirth`, in MessagePack and then zlib

    @property
    def key(self) -> str:
        return f"births {self.source}"


class Hold(_Beat, frozen=True, kw_only=True, tag="hold"):
    """Asks all senders of readings to stop until it is deleted, so that a tick can be agreed on."""

    id: str

    @property
    def key(self) -> str:
        return f"hold {self.id}"


class ReplayProgress(_Beat, frozen=True, kw_only=True, tag="replay"):
    recording: str  # a digest of its first ticks
    reach: int
    finished: bool
    ticks_per_s: float = 0.0
    holds: tuple[str, ...] = ()

    key: ClassVar[str] = "replay"


class PartitionProgress(_Beat, frozen=True, kw_only=True, tag="partition"):
    partition: int
    offset: int  # the next to read
    closed: int  # the first tick that is still open
    ticks_done: int
    open_readings: int
    waiting_for: str  # the source that holds the next tick open
    checkpoint_ms: int  # 0 before the first
    counts: dict[str, int]
    watched: int = 0  # sensors that are being judged
    overdue: int = 0  # of those, the ones that have missed readings, though too few to be silent
    unjudged: int = 0  # those that report and cannot be judged. Silent ones are announced by name.
    sent_for: int = -1  # the latest epoch for which it has sent its sensors' state to other partitions

    @property
    def key(self) -> str:
        return f"partition {self.partition}"


class Outcomes(msgspec.Struct, frozen=True):
    """As the global agent has measured them, by its own clock."""

    # For each stage, how long its oldest unread record has waited. Under "ticks", how long ago the first
    # source passed the oldest tick that is still open.
    behind_ms: dict[str, int] = {}
    unjudged_ms: int = 0  # for how long usable readings have come with no tick judged


class GlobalProgress(_Beat, frozen=True, kw_only=True, tag="global"):
    """Written only once the alarms of all ticks before `closed` are on their topic."""

    offset: int
    closed: int = NEVER
    last_tick: int = NEVER
    model: str = ""
    statistic: float = 0.0
    threshold: float = 0.0
    incident: str = ""  # the first of ...
    incidents: tuple[str, ...] = ()  # ... those that are open, the most urgent first
    incident_assets: tuple[str, ...] = ()  # of the first few
    refit: str | None = None  # advice that earlier releases wrote
    silent_sensors: int = 0
    skipped: tuple[int, ...] = ()  # partitions that the statistic goes on without
    checkpoint_ms: int = 0
    sensors: int = 0  # of the model
    outcomes: Outcomes = msgspec.field(default_factory=Outcomes)
    dates: Dates | None = None  # of the model
    coarse_sensors: int = 0  # in which only a step beyond their normal range would be found ...
    coarse_names: tuple[str, ...] = ()  # ... and the first few

    key: ClassVar[str] = "global"


class DeliveryProgress(_Beat, frozen=True, kw_only=True, tag="delivery"):
    """What a receiver of alarms has been told. The worker that wrote the latest one is its sender."""

    receiver: str  # a digest of its address
    offset: int  # on the alarms topic: all before it is dealt with
    told: dict[str, int]  # incidents whose end it has yet to hear of, and when it first heard of each, or 0
    failing: bool = False
    memo: bytes = b""  # what was amiss at an earlier offset, so that a start need not read all alarms
    ended: dict[str, int] = {}  # those whose end is still being repeated, and when each ended
    reading: bool = False  # its worker has just taken over, and has yet to try the receiver

    @property
    def key(self) -> str:
        return f"delivery {self.receiver}"


class LearningProgress(_Beat, frozen=True, kw_only=True, tag="learning"):
    """Also all that the next leader of the learn agents needs."""

    state: str = "waiting"  # or off, learning or failed
    detail: str = "Learning is about to start."
    model: str = ""  # that the rest is about; empty before the first
    young: int = 0  # of its sensors
    youth: str = ""  # what that costs
    history: Blob | None = None  # its catalogue
    timetable: Timetable = msgspec.field(default_factory=Timetable)
    trial: Trial | None = None  # the latest
    failure: str = ""  # why the last round brought no model
    failures: int = 0  # in a row
    # Of the round that is under way:
    round: Round | None = None
    coming: str = ""  # the model that it is about to deploy
    round_id: str = ""  # of the jobs that are being shared, which are `groups` in number
    starts: dict[str, list[int]] = {}  # the ends of the plant's partitions as it began
    grid: TickGrid | None = None  # no longer set: the catalogue has it
    work: Blob | None = None
    groups: int = 0
    groups_done: int = 0

    key: ClassVar[str] = "learning"


class SignedOut(_Beat, frozen=True, kw_only=True, tag="signed out"):
    """A session of the console that no replica may accept any more."""

    session: str  # a digest of its cookie

    @property
    def key(self) -> str:
        return f"signed out {self.session}"


Progress = (
    LearningProgress
    | SourceProgress
    | Origin
    | FoundBirths
    | Hold
    | ReplayProgress
    | PartitionProgress
    | GlobalProgress
    | DeliveryProgress
    | SignedOut
)
PROGRESS = JsonCodec[Progress]("heartbeat", Progress)
