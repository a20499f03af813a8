"""What the global agent shows: the plant, the whole pipeline, and delivery."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

from prometheus_client.core import Metric

from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS, Alarm
from shiftwatch.detectors.model.reports import DRIFT
from shiftwatch.detectors.times import SECOND_US, parse_time
from shiftwatch.pipeline.agents.global_agent import GlobalAgent
from shiftwatch.pipeline.cores.aggregation import GlobalCore
from shiftwatch.pipeline.delivery.worker import DeliveryWorker
from shiftwatch.pipeline.health.learning import LEARNING_STATES
from shiftwatch.pipeline.health.status import PROBLEM_KINDS, Status
from shiftwatch.pipeline.metrics.families import Families, unused
from shiftwatch.topics.records.heartbeats import PartitionProgress, SourceProgress

_EVENTS = (*INCIDENT_EVENTS, "silent", "reporting", "stalled", "idle", "gap", "restored")
_VERDICTS = ("healthy", "learning", "waiting", "degraded", "down")
_SOURCE_STATES = ("live", "idle", "quiet", "behind")
_OUTCOMES = ("delivered", "replayed", "old", "refused")
FAILURES_MEANING = "Attempts in a row that have brought no model."


class OverallMetrics:
    """For the thread of the agent's event loop."""

    def __init__(self, agent: GlobalAgent, delivery_workers: Sequence[DeliveryWorker]) -> None:
        self._agent, self._delivery_workers = agent, delivery_workers
        self._alarms = Counter(dict.fromkeys(_EVENTS, 0))
        self._highest: defaultdict[str, Counter[str]] = defaultdict(Counter)
        agent.listeners.append(self._count)

    def __call__(self, new: Families) -> Iterator[Metric]:
        status = self._agent.status
        yield from self._of_plant(new, status)
        yield from _of_health(new, status)
        yield from _of_model(new, status)
        yield from _of_stages(new, status)
        yield from self._of_flow(new)
        yield from _of_delivery(new, self._delivery_workers)

    def _count(self, alarm: Alarm) -> None:
        self._alarms[alarm.event] += 1

    def _of_plant(self, new: Families, status: Status) -> Iterator[Metric]:
        top, model = status.global_, self._agent.core.model
        last_s = top.last_tick and parse_time(top.last_tick) / SECOND_US
        yield new.gauge("statistic", "The statistic at the latest tick.", top.statistic)
        yield new.gauge("threshold", "The statistic at which an incident opens.", top.threshold)
        yield new.gauge("incident_open", "1 while an incident is open.", top.incident is not None)
        yield new.gauges(
            "incidents", "Incidents that are open.", ["severity", "state"], _incidents(self._agent.core)
        )
        yield new.gauge("sensors", "Sensors of the model.", len(model.sensors))
        yield new.gauge("watched_ratio", "The share of those that are being judged.", status.watched_share)
        yield new.gauge("silent_sensors", "Sensors that have stopped reporting.", top.silent_sensors)
        coarse = int(model.profile.too_coarse.sum())
        yield new.gauge("coarse_sensors", "Sensors in which only a step beyond their range is found.", coarse)
        yield new.gauge("tick_seconds", "The length of a tick.", model.grid.tick_us / SECOND_US)
        yield new.gauge("last_tick_timestamp_seconds", "The latest tick's event time.", last_s or None)
        yield new.gauges("model_info", "The model in use.", ["model"], [(status.model or "", 1)])
        yield new.counters("alarms", "Alarms that this replica published.", ["event"], self._alarms.items())

    def _of_flow(self, new: Families) -> Iterator[Metric]:
        # A worker that recovers counts on from its checkpoint. Prometheus would take that dip for a reset.
        for key, beat in self._agent.follower.progress.items():
            if isinstance(beat, SourceProgress | PartitionProgress):
                self._highest[key] |= Counter(beat.counts)
        counts: Counter[str] = Counter()
        for highest in self._highest.values():
            counts.update(highest)
        yield new.counters("messages", "Messages read from the plant.", (), [(counts["messages"],)])
        yield new.counters("readings", "Usable readings in those messages.", (), [(counts["readings"],)])
        yield new.counters("unused", "Messages or readings not used.", ["reason"], unused(counts).items())


def _incidents(core: GlobalCore) -> list[tuple[str, str, int]]:
    counts = Counter(dict.fromkeys(product(("critical", "warning"), ("active", "standing")), 0))
    if (assets := core.model.assets) and core.state.incidents:
        for incident in core.state.incidents.incidents.values():
            minor = incident.kind == DRIFT or assets.severity_of(incident.asset) == "warning"
            counts["warning" if minor else "critical", "standing" if incident.standing else "active"] += 1
    else:
        counts["critical", "active"] = len(core.open_ids)
    return [(*labels, count) for labels, count in counts.items()]


def _of_health(new: Families, status: Status) -> Iterator[Metric]:
    yield new.gauges(
        "verdict",
        "1 for the verdict of `shiftwatch status`.",
        ["verdict"],
        ((verdict, verdict == status.verdict) for verdict in _VERDICTS),
    )
    problems = Counter(dict.fromkeys(PROBLEM_KINDS, 0))
    problems.update(problem.kind for problem in status.problems)
    yield new.gauges("problems", "Problems that `shiftwatch status` lists.", ["kind"], problems.items())
    states = Counter(source.state for source in status.sources)
    rows = ((state, states[state]) for state in _SOURCE_STATES)
    yield new.gauges("sources", "Partitions of the plant's topics.", ["state"], rows)


def _of_model(new: Families, status: Status) -> Iterator[Metric]:
    learning = status.learning
    yield new.gauge("model_age_seconds", "From the end of its baseline to the latest tick.", learning.age_s)
    yield new.gauge("model_stale", "1 once the model is due to be learned again.", learning.stale)
    yield new.gauge(
        "unknown_sensors", "Sensors that the model lacks, up to 100.", len(status.unknown_sensors)
    )
    yield new.gauge("young_sensors", "Sensors in which only a large change shows yet.", learning.cautious)
    yield new.gauge("learning_failures", FAILURES_MEANING, learning.failures)
    rows = ((state, state == learning.state) for state in LEARNING_STATES)
    yield new.gauges("learning", "1 for the state of learning.", ["state"], rows)


def _of_stages(new: Families, status: Status) -> Iterator[Metric]:
    partitions, top = status.partitions, status.global_
    yield new.gauge("partitions", "Partitions of the readings: the most local agents.", len(partitions))
    yield new.gauges(
        "workers",
        "Agents that own a partition.",
        ["stage"],
        [
            ("ingest", len({source.owner for source in status.sources if source.owner})),
            ("local", len({partition.owner for partition in partitions if partition.owner})),
        ],
    )
    yield new.gauges(
        "lag_records",
        "Records that a stage has yet to read, over all its partitions.",
        ["stage"],
        [
            ("ingest", sum(source.lag or 0 for source in status.sources)),
            ("local", sum(partition.lag or 0 for partition in partitions)),
            ("global", top.lag or 0),
        ],
    )
    yield new.gauge("lag_seconds", "How long the oldest unread records have waited.", status.lag_s)
    yield new.gauges(
        "partition_lag_records",
        "Frames that a partition has yet to read.",
        ["partition"],
        ((partition.partition, partition.lag) for partition in partitions),
    )
    ages = [partition.checkpoint_age_s for partition in partitions if partition.checkpoint_age_s is not None]
    yield new.gauges(
        "checkpoint_age_seconds",
        "Since a stage's oldest checkpoint. None is written while nothing comes.",
        ["stage"],
        [("local", max(ages, default=None)), ("global", top.checkpoint_age_s)],
    )


def _of_delivery(new: Families, delivery_workers: Sequence[DeliveryWorker]) -> Iterator[Metric]:
    named = [(delivery_worker.receiver.name, delivery_worker) for delivery_worker in delivery_workers]
    yield new.counters(
        "deliveries",
        "Alarms that this replica has dealt with for a receiver.",
        ["receiver", "outcome"],
        (
            (name, outcome, delivery_worker.outcomes[outcome])
            for name, delivery_worker in named
            for outcome in _OUTCOMES
        ),
    )
    for family, name, meaning, attribute in (
        (new.counters, "delivery_failures", "Requests to a receiver that failed.", "failures"),
        (new.gauges, "delivery_failing", "1 while a failed request is being retried.", "failing"),
        (new.gauges, "delivery_sending", "1 on the replica that sends to a receiver.", "sending"),
        (new.gauges, "delivery_backlog_records", "Alarms that wait for a receiver.", "backlog"),
    ):
        yield family(name, meaning, ["receiver"], [(n, getattr(c, attribute)) for n, c in named])
