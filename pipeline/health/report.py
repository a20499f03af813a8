"""What `status` reports. With `--json` it prints a `Status`."""

import msgspec

from shiftwatch.pipeline.health.learning import LearningStatus

# stalled is of a worker, idle of a source, and silent and unwatched of sensors.
PROBLEM_KINDS = (
    "stalled",
    "unusable",
    "unjudged",
    "partial",
    "idle",
    "silent",
    "unwatched",
    "lagging",
    "clock",
    "undelivered",
)


class Problem(msgspec.Struct, frozen=True):
    kind: str  # one of PROBLEM_KINDS
    subject: str
    detail: str


class PartitionStatus(msgspec.Struct, frozen=True):
    partition: int
    owner: str | None
    lag: int | None  # frames
    last_tick: str | None
    checkpoint_age_s: float | None
    waiting_for: str | None


class SourceStatus(msgspec.Struct, frozen=True):
    source: str
    owner: str | None
    state: str
    lag: int | None  # messages
    last_tick: str | None


class GlobalStatus(msgspec.Struct, frozen=True):
    owner: str | None
    lag: int | None  # records
    last_tick: str | None
    checkpoint_age_s: float | None
    statistic: float
    threshold: float
    incident: str | None  # the most urgent that is open
    silent_sensors: int
    incidents: tuple[str, ...] = ()  # all that are open, the most urgent first
    incident_assets: tuple[str, ...] = ()  # of the first few
    refit: None = None  # a field of the JSON that no model needs


class Status(msgspec.Struct, frozen=True, kw_only=True, rename={"global_": "global"}):
    version: int = 1
    name: str
    model: str | None  # None until the first model holds
    verdict: str  # healthy, learning, waiting (for the first readings), degraded, or down (nothing is judged)
    summary: str
    problems: tuple[Problem, ...]
    partitions: tuple[PartitionStatus, ...]
    sources: tuple[SourceStatus, ...]
    global_: GlobalStatus
    replay: str | None  # running, stopped or finished
    counts: dict[str, int]
    unknown_sensors: tuple[str, ...]
    advice: tuple[str, ...]  # on how messages are read, and on what has been rejected
    sensors: int = 0  # of the model; 0 until a global agent has run
    watched: int = 0  # of those, the ones that are being judged: not silent, paused or out of reach
    watched_share: float = 0.0
    lag_s: float = 0.0  # for how long the oldest record that has yet to be dealt with has waited
    learning: LearningStatus = msgspec.field(default_factory=LearningStatus)
