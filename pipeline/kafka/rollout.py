"""Creating a deployment, changing its model, and removing it."""

import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec
from confluent_kafka import KafkaError, KafkaException

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.detectors.model.differences import differences
from shiftwatch.detectors.model.file import encode_model
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.plant_file.keys import MESSAGE_KEYS
from shiftwatch.detectors.times import format_duration, format_time
from shiftwatch.pipeline.cores.agreement import is_running
from shiftwatch.pipeline.kafka.blobs import delete_blob, write_blob
from shiftwatch.pipeline.kafka.deployment import Deployment, now_ms
from shiftwatch.pipeline.kafka.holds import agreed_tick
from shiftwatch.pipeline.kafka.learning_topic import has_learning_topic
from shiftwatch.pipeline.kafka.provisioning import Provisioner, failure_of
from shiftwatch.pipeline.kafka.waiting import check_error
from shiftwatch.topics.records.actions import ACTION, Action
from shiftwatch.topics.records.heartbeats import SourceProgress
from shiftwatch.topics.records.plan import NEVER, PLAN, PLAN_KEY, Epoch, Plan, Timing
from shiftwatch.wording import counted

_EPOCHS_KEPT = 8
_REPLACED_KEPT = 1_000


@dataclass(frozen=True)
class DeploySettings:
    partitions: int | None = None
    replication: int | None = None
    timing: Mapping[str, int] = field(default_factory=dict)  # the fields of Timing that are to change
    start_us: int | None = None
    topic_config: tuple[str, ...] = ()  # as `Topics.layout` takes them
    by: str = ""  # for the audit trail, as is the note
    note: str = ""
    action_id: str | None = None  # of that record, so that a retry can find it
    not_before: int = NEVER  # a tick, where there is no `start_us`


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    summary: str
    warnings: tuple[str, ...] = ()
    differences: tuple[str, ...] = ()  # from the model before


def deploy(deployment: Deployment, model: Model | None, settings: DeploySettings) -> Outcome:
    """Create the deployment or change it. With no model, only the settings change."""
    if model is not None and deployment.read_plan() is None:
        return _create(deployment, model, settings)
    plan, name = deployment.plan, deployment.topics.name
    deployment.check_layout(deployment.partition_counts())
    if settings.partitions not in (None, plan.partitions):
        raise InputError(
            f"Deployment {name!r} has {plan.partitions} partitions, and their number cannot change. Deploy "
            f"under a new --name with --partitions {settings.partitions}, start agents for it, then "
            "undeploy this one."
        )
    plan = msgspec.structs.replace(plan, timing=msgspec.structs.replace(plan.timing, **settings.timing))
    if model is None or model.id == plan.epochs[-1].model:
        summary = f"Deployment {name!r} keeps its model, {plan.epochs[-1].model}."
        if plan == deployment.plan:
            return Outcome(plan, summary)
        publish(deployment, plan)
        return Outcome(plan, f"{summary} Its settings have changed.")
    if model.grid.tick_us != plan.grid.tick_us:
        tick = format_duration(plan.grid.tick_us)
        raise InputError(
            f"The model's tick is {format_duration(model.grid.tick_us)}, but deployment {name!r} runs on "
            f"{tick}. Fit with --tick {tick}, or deploy under another --name."
        )
    return _switch(deployment, plan, model, settings)


def roll_back(
    deployment: Deployment,
    start_us: int | None = None,
    by: str = "",
    note: str = "",
    action_id: str | None = None,
) -> Outcome:
    """Go back to the model before the latest."""
    plan = deployment.plan
    earlier = [epoch.model for epoch in plan.epochs if epoch.model != plan.epochs[-1].model]
    if not earlier:
        raise InputError(
            f"Deployment {deployment.topics.name!r} has had only one model, so there is no way back."
        )
    settings = DeploySettings(
        start_us=start_us, by=by, note=f"Rolled back. {note}".strip(), action_id=action_id
    )
    return _switch(deployment, plan, deployment.model(earlier[-1]), settings)


def deploy_unless_replaced(deployment: Deployment, model: Model | None, settings: DeploySettings) -> Outcome:
    """For a command that is started again and again with the same model, and must undo no later `deploy`."""
    plan = deployment.read_plan()
    earlier = (
        {*plan.replaced, *(epoch.model for epoch in plan.epochs)} - {plan.epochs[-1].model} if plan else ()
    )
    if model is None or model.id not in earlier:
        return deploy(deployment, model, settings)
    outcome = deploy(deployment, None, settings)
    warning = (
        f"Model {model.id} of --model has been replaced since. To go back to it, use `shiftwatch deploy`."
    )
    return Outcome(outcome.plan, outcome.summary, (warning,))


def own_topics(deployment: Deployment) -> list[str]:
    """The topics that `undeploy` would remove. A name alone does not make a topic ours: a plan does."""
    learning = [deployment.topics.learning] * has_learning_topic(deployment)
    if learning and deployment.read_plan() is None:
        return learning
    layout, existing = deployment.topics.layout(deployment.plan.partitions), deployment.partition_counts()
    return learning + [topic for topic in reversed(layout) if topic in existing]


def undeploy(deployment: Deployment) -> None:
    *others, models = own_topics(deployment)
    # The plan goes last, so that an undeploy which is cut short can be run again.
    for topics in filter(None, (others, [models])):
        for topic, answer in deployment.admin.delete_topics(topics, request_timeout=10).items():
            if (error := failure_of(answer)) and error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                check_error(error, f"delete {topic}")
                raise ShiftwatchError(
                    f"Kafka did not delete topic {topic}: {error.str()}. Mend that, and run the same "
                    "command again."
                )
    groups = [deployment.topics.group(stage) for stage in ("ingest", "local", "learn")]
    for answer in deployment.admin.delete_consumer_groups(groups, request_timeout=3).values():
        with suppress(KafkaException):  # a group holds nothing that we need, and expires by itself
            answer.result()
    since_s = time.monotonic()
    while models in deployment.partition_counts():
        deployment.waiting.check(since_s, "delete topics")
        time.sleep(0.05)


def forget(deployment: Deployment, topic: str) -> None:
    """Drop all that is known of a plant's topic. If ingest takes it up again, it is as a new one."""
    name, progress = deployment.topics.name, deployment.read_progress()
    sources = [r for r in progress.values() if isinstance(r, SourceProgress)]
    retired = [source for source in sources if source.place[0] == topic]
    if not retired:
        known = ", ".join(sorted({source.place[0] for source in sources})[:10]) or "none"
        raise InputError(f"Deployment {name!r} has never read a topic {topic!r}. Its topics: {known}.")
    if reader := next((source.worker for source in retired if is_running(source, now_ms())), None):
        raise InputError(f"{reader} still reads {topic}. Start ingest without that topic first.")
    births = [key for key in progress if key.startswith(f"births {topic}/")]
    for key in (f"origin {topic}", *births, *(source.key for source in retired)):
        deployment.writer.send(deployment.topics.progress, 0, None, key.encode())
    deployment.writer.flush()


def _create(deployment: Deployment, model: Model, settings: DeploySettings) -> Outcome:
    topics = deployment.topics
    existing = deployment.partition_counts()
    partitions = (
        settings.partitions or existing.get(topics.readings) or (4 if len(model.sensors) < 50_000 else 16)
    )
    brokers = len(
        deployment.waiting.retry(lambda: deployment.admin.list_topics(timeout=3), "list brokers").brokers
    )
    replication = settings.replication or min(3, brokers)
    if replication > brokers:
        raise InputError(f"--replication {replication} needs as many brokers, and the cluster has {brokers}.")
    provisioner = Provisioner(deployment, replication, settings.replication is not None)
    provisioner.provide(topics.layout(partitions, replication, settings.topic_config), existing)
    copies = (
        replication
        if provisioner.replication == replication and not existing.get(topics.actions)
        else "as the cluster has it"
    )
    plan = Plan(
        id=secrets.token_hex(8),
        partitions=partitions,
        grid=model.grid,
        timing=Timing(**settings.timing),
        epochs=(Epoch(0, NEVER, model.id),),
        models={model.id: write_blob(deployment.writer, topics.models, 0, encode_model(model))},
    )
    publish(deployment, plan)
    summary = (
        f"Deployed model {model.id} as {topics.name!r}: {len(model.sensors):,} sensors on "
        f"{counted(partitions, 'partition')}, replication {copies}."
    )
    return Outcome(plan, summary, tuple(provisioner.warnings()))


def _switch(deployment: Deployment, plan: Plan, model: Model, settings: DeploySettings) -> Outcome:
    topics, models, start_us = deployment.topics, dict(plan.models), settings.start_us
    old = deployment.model(plan.epochs[-1].model)
    changes = differences(old, model)
    warnings = [_other_reading(old, model), changes.lacking]
    if model.id not in models:
        models[model.id] = write_blob(deployment.writer, topics.models, 0, encode_model(model))
    with agreed_tick(deployment) as start:
        if start_us is not None and plan.grid.tick_of(start_us) < start:
            raise InputError(
                f"--at {format_time(start_us)} is too early for readings that are on their way. "
                f"Choose {format_time(plan.grid.time_of(start))} or later, or leave it out."
            )
        start = max(start, settings.not_before) if start_us is None else plan.grid.tick_of(start_us)
        epoch = Epoch(plan.epochs[-1].number + 1, start, model.id, plan.rewinds)
        epochs = (*plan.epochs, epoch)[-_EPOCHS_KEPT:]
        replaced = (*plan.replaced[:1], *plan.replaced[1:][-_REPLACED_KEPT:], old.id)
        kept = {epoch.model: models[epoch.model] for epoch in epochs}
        plan = msgspec.structs.replace(plan, epochs=epochs, models=kept, replaced=replaced)
        publish(deployment, plan)
        record = Action(
            id=settings.action_id or secrets.token_hex(8),
            kind="switch",
            by=settings.by,
            note=f"Model {model.id} takes over from {old.id}. {settings.note}".strip(),
            written_ms=now_ms(),
            start=plan.grid.tick_of(now_ms() * 1_000) if start == NEVER else start,
            model=model.id,
        )
        deployment.writer.send(topics.actions, 0, ACTION.encode(record))
    for dropped in models.keys() - kept.keys():
        delete_blob(deployment.writer, topics.models, 0, models[dropped])
    deployment.writer.flush()
    when = "the first reading" if start == NEVER else format_time(plan.grid.time_of(start))
    warning = (
        "This model cuts ticks at another moment than the deployment's first did. The deployment keeps its "
        "own cut, so alarms may differ a little from `scan`. Deploy under a new --name to avoid that."
    )
    summary = f"Model {model.id} ({len(model.sensors):,} sensors) holds in {topics.name!r} from {when}."
    warnings.append(warning * (model.grid.lead_us != plan.grid.lead_us))
    return Outcome(plan, summary, tuple(filter(None, warnings)), tuple(changes.lines()))


def _other_reading(old: Model, new: Model) -> str | None:
    changed = ", ".join(key for key in MESSAGE_KEYS if old.options.get(key) != new.options.get(key))
    return (
        changed and f"This model was fitted with another {changed}. Restart ingest to read messages that way."
    )


def publish(deployment: Deployment, plan: Plan) -> None:
    deployment.writer.send(deployment.topics.models, 0, PLAN.encode(plan), PLAN_KEY)
    deployment.writer.flush()
    deployment.plan = plan
