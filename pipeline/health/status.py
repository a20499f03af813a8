"""How the pipeline is: each stage's progress, and a plain verdict."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from shiftwatch.detectors.model.profile import coarse_in_words
from shiftwatch.detectors.times import format_duration, format_time
from shiftwatch.pipeline.cores import findings
from shiftwatch.pipeline.cores.findings import BLINDING, named
from shiftwatch.pipeline.cores.offsets import COMPACTED, DELETED
from shiftwatch.pipeline.health.learning import learning_status
from shiftwatch.pipeline.health.problems import of_clock, of_data, of_delivery, of_workers
from shiftwatch.pipeline.health.report import (
    PROBLEM_KINDS,
    GlobalStatus,
    PartitionStatus,
    Problem,
    SourceStatus,
    Status,
)
from shiftwatch.pipeline.kafka.deployment import Deployment, now_ms
from shiftwatch.pipeline.kafka.learning_topic import has_learning_topic, latest_learning
from shiftwatch.topics.names import Topics
from shiftwatch.topics.records import rejects
from shiftwatch.topics.records.heartbeats import (
    DeliveryProgress,
    GlobalProgress,
    LearningProgress,
    PartitionProgress,
    Progress,
    ReplayProgress,
    SourceProgress,
)
from shiftwatch.topics.records.plan import NEVER, Plan

__all__ = [
    "PROBLEM_KINDS",
    "Problem",
    "Status",
    "assess",
    "before_first_model",
    "read_status",
    "watched_places",
]

_STALE_AFTER_S = 10.0
_SOURCES_PER_S = 200  # ingest saves no faster, so with many sources each is heard of less often


def read_status(deployment: Deployment) -> Status:
    if deployment.read_plan() is None and has_learning_topic(deployment):
        return before_first_model(deployment.topics.name, latest_learning(deployment), now_ms())
    counts, progress = deployment.partition_counts(), deployment.read_progress()
    deployment.check_layout(counts)
    ends = deployment.end_offsets(watched_places(deployment.topics, progress, counts))
    return assess(deployment.topics, deployment.plan, progress, ends, now_ms())


def before_first_model(name: str, beat: LearningProgress | None, at_ms: int) -> Status:
    learning = learning_status(beat or LearningProgress(worker="", written_ms=at_ms), None, None, at_ms)
    stopped = learning.state == "stopped" or learning.failures > 0
    return Status(
        name=name,
        model=None,
        verdict="down" if stopped else "learning",
        summary=f"Nothing is watched yet. {learning.detail}",
        problems=(Problem("stalled", "learn", learning.detail),) * stopped,
        partitions=(),
        sources=(),
        global_=GlobalStatus(None, None, None, None, 0.0, 0.0, None, 0),
        replay=None,
        counts={},
        unknown_sensors=(),
        advice=(),
        learning=learning,
    )


def watched_places(
    topics: Topics, progress: Mapping[str, Progress], counts: Mapping[str, int]
) -> list[tuple[str, int]]:
    """The partitions whose ends `assess` wants, of those that exist."""
    places = [(topics.statistics, 0), *((topics.readings, p) for p in range(counts.get(topics.readings, 0)))]
    places += [record.place for record in progress.values() if isinstance(record, SourceProgress)]
    return [(topic, partition) for topic, partition in places if partition < counts.get(topic, 0)]


def assess(
    topics: Topics,
    plan: Plan,
    progress: Mapping[str, Progress],
    ends: Mapping[tuple[str, int], int],
    at_ms: int,
    kafka_trouble: str = "",
) -> Status:
    """With `kafka_trouble`, old heartbeats are put down to that, and not to the agents."""
    beats = [record for _, record in sorted(progress.items()) if isinstance(record, SourceProgress)]

    def owner(record: Progress | None, stale_s: float = _STALE_AFTER_S) -> str | None:
        return record.worker or None if record and at_ms - record.written_ms < stale_s * 1_000 else None

    def lag(place: tuple[str, int], offset: int) -> int | None:
        return max(0, ends[place] - offset) if place in ends else None

    def time_of(tick: int) -> str | None:
        return None if tick <= NEVER else format_time(plan.grid.time_of(tick))

    def age_s(written_ms: int) -> float | None:
        return round(max(0, at_ms - written_ms) / 1_000, 1) if written_ms else None

    counts: Counter[str] = Counter()
    partitions = []
    for number in range(plan.partitions):
        beat, place = progress.get(f"partition {number}"), (topics.readings, number)
        if isinstance(beat, PartitionProgress):
            counts.update(beat.counts)
            facts = lag(place, beat.offset), time_of(beat.closed - 1), age_s(beat.checkpoint_ms)
            partitions.append(PartitionStatus(number, owner(beat), *facts, beat.waiting_for or None))
        else:
            partitions.append(PartitionStatus(number, None, lag(place, 0), None, None, None))
    stale_s = _STALE_AFTER_S + len(beats) / _SOURCES_PER_S
    sources = [
        SourceStatus(b.source, owner(b, stale_s), b.state, lag(b.place, b.offset), time_of(b.reach))
        for b in beats
    ]
    for source in beats:
        counts.update(source.counts)
    latest = progress.get(GlobalProgress.key)
    top = latest if isinstance(latest, GlobalProgress) else GlobalProgress(worker="", written_ms=0, offset=0)
    overall = GlobalStatus(
        owner(top),
        lag((topics.statistics, 0), top.offset),
        time_of(top.last_tick),
        age_s(top.checkpoint_ms),
        top.statistic,
        top.threshold,
        top.incident or None,
        top.silent_sensors,
        top.incidents or (top.incident,) * bool(top.incident),
        top.incident_assets,
    )
    replayed, replay = progress.get(ReplayProgress.key), None
    if isinstance(replayed, ReplayProgress):
        replay = "finished" if replayed.finished else "running" if owner(replayed) else "stopped"
    failing = [r for r in progress.values() if isinstance(r, DeliveryProgress) and r.failing and owner(r)]
    running = [beat for beat in beats if owner(beat, stale_s)]
    working = [b for b in progress.values() if isinstance(b, PartitionProgress) and owner(b)]
    working = [beat for beat in working if beat.partition not in top.skipped]
    stalls, found = (
        [*of_workers(partitions, sources, overall, top.skipped, replay)],
        [*findings.of_sources(running)],
    )
    if not any(problem.kind in BLINDING for problem in stalls):
        found += findings.of_outcomes(plan, working, top)
    elif kafka_trouble:
        stalls = [Problem("stalled", "kafka", kafka_trouble)]
    problems = _once_each(
        [
            *stalls,
            *(Problem(f.kind, f.subject, f"{f.figures} {f.detail}".strip()) for f in found),
            *of_data(partitions, sources, overall, counts),
            *of_clock(running, top.last_tick, plan, at_ms),
            *of_delivery(len(failing)),
        ]
    )
    verdict, summary = _verdict(problems, overall, sources, replay)
    # Nothing says which sensors a quiet source had, so all that are overdue are put down to it.
    any_quiet = any(beat.state == "quiet" for beat in running)
    judged = sum(beat.watched - beat.overdue * any_quiet for beat in working)
    fed = replay == "running" or any(beat.state != "quiet" and beat.reach != NEVER for beat in running)
    watched = max(0, min(top.sensors, judged)) * (fed and verdict not in ("down", "waiting"))
    unknown = tuple(sorted({name for beat in beats for name in beat.unknown_sensors})[:100])
    now_us = None if top.last_tick <= NEVER else plan.grid.time_of(top.last_tick)
    learning = learning_status(progress.get(LearningProgress.key), top.dates, now_us, at_ms)
    to_fit = bool(unknown) and learning.state == "off"
    return Status(
        name=topics.name,
        model=top.model or plan.epochs[-1].model,
        verdict=verdict,
        summary=summary,
        problems=tuple(problems),
        partitions=tuple(partitions),
        sources=tuple(sources),
        global_=overall,
        replay=replay,
        counts=dict(sorted(counts.items())),
        unknown_sensors=unknown,
        learning=learning,
        advice=(
            *sorted({text for beat in beats for text in beat.warnings})[:20],
            *[coarse_in_words(top.coarse_names, top.coarse_sensors)] * bool(top.coarse_sensors),
            *_advice(topics, plan, Counter({**counts, "unknown_sensor": counts["unknown_sensor"] * to_fit})),
        ),
        sensors=top.sensors,
        watched=watched,
        watched_share=watched / max(1, top.sensors),
        lag_s=round(sum(top.outcomes.behind_ms.get(s, 0) for s in ("ingest", "local", "global")) / 1_000, 1),
    )


def _once_each(problems: Sequence[Problem]) -> list[Problem]:
    """The gravest first. A lag or unusable messages may be told both by a finding and by a count."""
    first: dict[tuple[str, str], Problem] = {}
    for problem in problems:
        first.setdefault((problem.kind, "" if problem.kind == "lagging" else problem.subject), problem)
    return sorted(first.values(), key=lambda problem: problem.kind not in BLINDING)


def _verdict(
    problems: list[Problem], overall: GlobalStatus, sources: list[SourceStatus], replay: str | None
) -> tuple[str, str]:
    if problems:
        return "down" if problems[0].kind in BLINDING else "degraded", problems[0].detail
    if overall.last_tick is not None:
        doing = "The replay has ended" if replay == "finished" and not sources else "Every stage is running"
        return "healthy", f"{doing}, and ticks up to {overall.last_tick} have been judged."
    if overall.lag or replay or any(source.last_tick for source in sources):
        return "waiting", "The agents are running, and the first ticks are on their way to the global agent."
    if sources:
        topics = named(list({source.source.rpartition("/")[0] for source in sources}))
        return "waiting", f"The agents are running, but no reading has come from {topics} yet."
    return "waiting", "The agents are running, but nothing feeds them. Start `shiftwatch ingest` or `replay`."


def _advice(topics: Topics, plan: Plan, counts: Counter[str]) -> Iterator[str]:
    lateness = format_duration(plan.timing.lateness_us)
    for reason, words in (
        (rejects.LATE, f"readings came over {lateness} late. Raise it with `shiftwatch deploy --lateness`."),
        (rejects.FAR_FUTURE, f"readings were stamped far in the future. {topics.rejects} names the sensors."),
        (rejects.MALFORMED, f"messages were malformed. {topics.rejects} has each, with its cause."),
        (
            "unknown_sensor",
            "readings were of sensors that the model does not know. `fit --update` adds them.",
        ),
        (DELETED, "messages were deleted before they were read. Raise the plant topic's retention."),
        (
            COMPACTED,
            "messages were compacted before they were read. Raise the topic's min.compaction.lag.ms.",
        ),
    ):
        if counts[reason]:
            yield f"{counts[reason]:,} {words}"
