"""What the first page says: what changed, since when, and whether the monitor itself is well."""

import time
from collections.abc import Iterable, Sequence
from itertools import islice

import msgspec
import numpy as np

from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import CHANGES
from shiftwatch.detectors.model.tags import short_name
from shiftwatch.detectors.rules.rule import SCALE
from shiftwatch.detectors.times import SECOND_US, format_duration, format_time
from shiftwatch.pipeline.actions.audit import Acknowledgements, ActionRecord, AnsweredIncident, paused_sensors
from shiftwatch.pipeline.agents.global_agent import GlobalAgent
from shiftwatch.pipeline.console.scope import Scope
from shiftwatch.pipeline.console.sensor_list import silent_since
from shiftwatch.pipeline.health.learning import LearningStatus
from shiftwatch.pipeline.health.status import Problem, Status
from shiftwatch.pipeline.history.downsampling import Downsampled, Downsampler
from shiftwatch.pipeline.history.incidents import History, IncidentRecord
from shiftwatch.pipeline.history.present import at_present
from shiftwatch.pipeline.kafka.deployment import now_ms
from shiftwatch.pipeline.report.timeline import peaks
from shiftwatch.topics.records.checkpoints import GlobalCheckpoint
from shiftwatch.topics.records.plan import NEVER, Plan

OUT_OF_TOUCH_S = 10.0
_LEADERS = 6
_INCIDENTS = 20
_LOOKED_AT = 2_000  # of the latest incidents, for those in a scope
_ROWS = 8
_POINTS = 1_000


class Leader(msgspec.Struct, frozen=True):
    name: str
    change: str
    size: float
    onset: str
    evidence: float  # its part of the statistic
    short_name: str


class Stage(msgspec.Struct, frozen=True):
    stage: str
    running: int  # of its sources or partitions
    of: int
    lag: int


class Health(msgspec.Struct, frozen=True):
    verdict: str
    summary: str
    problems: tuple[Problem, ...]
    stages: tuple[Stage, ...]


class Listing(msgspec.Struct, frozen=True):
    total: int
    items: tuple[AnsweredIncident, ...]  # the first few


class Overview(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    verdict: str  # the first that holds of: incident, down, maintenance, degraded, waiting, normal
    data: str  # live, stale, replay, ended (the replay has) or none
    now: str
    last_tick: str | None
    model: str
    sensors: int
    paused: int  # of those, by operators
    watched: int  # of those, the ones that are being judged
    watched_share: float
    statistic: float
    threshold: float
    recent: Downsampled  # the statistic
    leaders: tuple[Leader, ...]
    incident: str | None  # the most urgent of ...
    open: tuple[str, ...]  # ... those that are open, in that order
    urgent: Listing  # the open incidents in the scope, but for ...
    settled: Listing  # ... those that stand or drift
    elsewhere: int  # open incidents outside the scope
    in_scope: int  # sensors, and of those ...
    paused_in_scope: int
    watched_in_scope: int
    silent: dict[str, str]  # sensors that notices have named, and since when
    incidents: tuple[AnsweredIncident, ...]  # the latest in the scope, newest first
    in_force: tuple[ActionRecord, ...]
    health: Health
    learning: tuple[str, ...]  # sentences on a round that is under way or has failed, and on staleness
    guarded: bool  # by a token
    refit: None = None  # a field of the API that no model needs


def overview(
    agent: GlobalAgent, history: History, trail: Sequence[ActionRecord], scope: Scope, guarded: bool
) -> Overview:
    core, plan, status, now_us = agent.core, agent.deployment.plan, agent.status, now_ms() * 1_000
    model, open_ids, everywhere = core.model, core.open_ids, history.open_incidents
    here = everywhere if scope.is_whole else list(filter(scope.has, everywhere))
    health = health_of(status, time.monotonic() - agent.alive_s)
    in_force = tuple(record for record in trail if record.holds)
    paused = count_paused(model, in_force)
    watched, silent = 0 if health.verdict == "down" else status.watched, silent_since(model, history)
    paused_here, watched_here = (paused, watched) if scope.is_whole else cover_of(scope, in_force, silent)
    acknowledgements = Acknowledgements(trail)
    latest = islice(filter(scope.has, islice(reversed(history.incidents.values()), _LOOKED_AT)), _INCIDENTS)

    def rows(incidents: Iterable[IncidentRecord]) -> tuple[AnsweredIncident, ...]:
        return tuple(
            acknowledgements.added_to(at_present(each, model, core.tracker).brief()) for each in incidents
        )

    def listing(settled: bool) -> Listing:
        found = [each for each in here if each.is_settled == settled]
        return Listing(len(found), rows(found[:_ROWS]))

    return Overview(
        name=status.name,
        verdict=verdict_of(bool(open_ids), health, paused == len(model.sensors)),
        data=freshness(plan, status, core.last_tick, now_us),
        now=format_time(now_us),
        last_tick=None if core.last_tick == NEVER else format_time(plan.grid.time_of(core.last_tick)),
        model=model.id,
        sensors=len(model.sensors),
        paused=paused,
        watched=watched,
        watched_share=0.0 if health.verdict == "down" else status.watched_share,
        statistic=core.statistic,
        threshold=float(model.policy.threshold),
        recent=_recent(core.state, model, islice(reversed(history.incidents.values()), _POINTS)),
        leaders=_leaders(core.state, model),
        incident=next(iter(open_ids), None),
        open=tuple(open_ids),
        urgent=listing(settled=False),
        settled=listing(settled=True),
        elsewhere=len(everywhere) - len(here),
        in_scope=scope.sensors,
        paused_in_scope=paused_here,
        watched_in_scope=min(watched, watched_here),
        silent=silent,
        incidents=rows(latest),
        in_force=in_force,
        health=health,
        learning=_learning(status.learning),
        guarded=guarded,
    )


def count_paused(model: Model, in_force: Sequence[ActionRecord]) -> int:
    """A shelf outlasts a model, so it may name sensors that have gone."""
    paused = paused_sensors(in_force)
    return len(model.sensors) if paused is None else sum(name in model.index for name in paused)


def cover_of(scope: Scope, in_force: Sequence[ActionRecord], silent: Iterable[str]) -> tuple[int, int]:
    """How many of its sensors are paused, and how many are neither that, nor silent, nor unlearned."""
    model, paused = scope.model, paused_sensors(in_force)
    if paused is None:
        return scope.sensors, 0
    watched, smallest = scope.inside[model.assets.of_sensor], model.profile.smallest_shift
    watched[[model.index[name] for name in paused.union(silent) if name in model.index]] = False
    if smallest is not None:
        watched &= ~np.isnan(smallest)
    return sum(map(scope.has_sensor, paused)), int(watched.sum())


def verdict_of(incident: bool, health: Health, all_paused: bool) -> str:
    """Quiet is normal only while the plant is really watched."""
    if incident:
        return "incident"
    if health.verdict != "down" and all_paused:
        return "maintenance"
    return "normal" if health.verdict == "healthy" else health.verdict


def health_of(status: Status, out_of_touch_s: float) -> Health:
    overall = status.global_
    stages = tuple(
        Stage(stage, sum(row.owner is not None for row in rows), len(rows), sum(row.lag or 0 for row in rows))
        for stage, rows in (("ingest", status.sources), ("local", status.partitions), ("global", (overall,)))
        if rows
    )
    if out_of_touch_s <= OUT_OF_TOUCH_S:
        known = all(problem.subject != "kafka" for problem in status.problems)
        return Health(status.verdict, status.summary, status.problems, stages if known else ())
    # Every heartbeat then looks old, and `status` would blame agents that may be well.
    length = format_duration(round(out_of_touch_s) * SECOND_US)
    detail = f"This agent has not reached Kafka for {length}. Check the brokers."
    return Health("down", detail, (Problem("stalled", "kafka", detail),), ())


def freshness(plan: Plan, status: Status, last_tick: int, now_us: int) -> str:
    if last_tick == NEVER:
        return "none"
    if status.replay is not None and not status.sources:
        return "replay" if status.replay == "running" else "ended"
    timing = plan.timing
    allowed_us = 3 * plan.grid.tick_us + timing.lateness_us + timing.give_up_after_us
    return "stale" if now_us - plan.grid.time_of(last_tick) > allowed_us else "live"


def _learning(learning: LearningStatus) -> tuple[str, ...]:
    news = learning.detail if learning.state in ("learning", "stopped", "failed") else None
    return tuple(filter(None, (news, learning.advice)))


def _recent(state: GlobalCheckpoint, model: Model, incidents: Iterable[IncidentRecord]) -> Downsampled:
    downsampler = Downsampler(model.grid.tick_us, _POINTS)
    if state.recent_ticks is not None and state.recent_statistics is not None:
        downsampler.add(model.grid.time_of(state.recent_ticks), state.recent_statistics)
    return peaks(downsampler.series(), model, incidents)


def _leaders(state: GlobalCheckpoint, model: Model) -> tuple[Leader, ...]:
    rows = [] if state.leaders is None else state.leaders[:_LEADERS].tolist()
    return tuple(
        Leader(
            model.sensors[sensor],
            CHANGES[change],
            float(f"{size:.4g}"),
            format_time(model.grid.time_of(onset)),
            round(score / SCALE, 3),
            short_name(model.sensors[sensor]),
        )
        for _, sensor, change, score, onset, size in rows
    )
