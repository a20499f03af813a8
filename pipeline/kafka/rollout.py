"""Creating a deployment, changing its model, and removing it."""

import logging
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import msgspec
from confluent_kafka import KafkaError, KafkaException

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.detectors.model.differences import differences
from shiftwatch.detectors.model.file import encode_model
from shiftwatch.detectors.model.model import Model, fit_of
from shiftwatch.detectors.plant_file.keys import MESSAGE_KEYS
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.times import format_duration, format_time
from shiftwatch.pipeline.cores.agreement import is_running
from shiftwatch.pipeline.kafka.blobs import delete_blob, write_blob
from shiftwatch.pipeline.kafka.deployment import Deployment, now_ms
from shiftwatch.pipeline.kafka.growth import add_partitions, suited_partitions
from shiftwatch.pipeline.kafka.holds import agreed_tick
from shiftwatch.pipeline.kafka.learning_topic import has_learning_topic
from shiftwatch.pipeline.kafka.provisioning import Provisioner, failure_of
from shiftwatch.pipeline.kafka.waiting import check_error
from shiftwatch.topics.records.actions import LEARNER, Action
from shiftwatch.topics.records.heartbeats import SourceProgress
from shiftwatch.topics.records.plan import NEVER, PLAN, PLAN_KEY, Blob, Epoch, Plan, Timing
from shiftwatch.wording import counted

_LEAST_EPOCHS = _ROLLBACKS_KEPT = 8
_MOST_EPOCHS, _MOST_CHUNKS = 32, 256  # past the least, only while their models fill no more chunks than this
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
    started_with: str = ""  # as in the plan
    goes_back: bool = False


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
    plan = before = deployment.plan
    name = deployment.topics.name
    deployment.check_layout(deployment.partition_counts())
    partitions = settings.partitions or plan.partitions
    if partitions < plan.partitions:
        raise InputError(
            f"Deployment {name!r} has {plan.partitions} partitions, and Kafka cannot take any away. Run "
            "fewer local agents instead: each can take several partitions."
        )
    timing = msgspec.structs.replace(plan.timing, **settings.timing)
    plan = msgspec.structs.replace(
        plan, timing=timing, grows_by_itself=plan.grows_by_itself and not settings.partitions
    )
    if model is None or model.id == plan.epochs[-1].model:
        if partitions > plan.partitions:
            return switch(deployment, plan, deployment.model(plan.epochs[-1].model), settings)
        summary = f"Deployment {name!r} keeps its model, {plan.epochs[-1].model}."
        if plan == before:
            return Outcome(plan, summary)
        publish(deployment, before, plan)
        return Outcome(plan, f"{summary} Its settings have changed.")
    if model.grid.tick_us != plan.grid.tick_us:
        tick = format_duration(plan.grid.tick_us)
        raise InputError(
            f"The model's tick is {format_duration(model.grid.tick_us)}, but deployment {name!r} runs on "
            f"{tick}. Fit with --tick {tick}, or deploy under another --name."
        )
    if settings.by != LEARNER:  # a round's model has the settings of the one before, and any other its own
        plan = msgspec.structs.replace(plan, applied=False)
    elif plan.grows_by_itself and (suited := suited_partitions(len(model.sensors))) > plan.partitions:
        try:
            add_partitions(deployment, suited)
            settings = replace(settings, partitions=suited)
        except ShiftwatchError as refusal:
            logging.getLogger(__name__).warning("%s", refusal)
    return switch(deployment, plan, model, settings)


def earlier_models(plan: Plan) -> tuple[str, ...]:
    """Those that rollbacks go back to, the next last. An earlier release's plan has only its epochs."""
    if plan.earlier is not None:
        return plan.earlier
    models = dict.fromkeys(epoch.model for epoch in reversed(plan.epochs))
    return tuple(reversed(list(models)[1:]))


def roll_back(
    deployment: Deployment,
    start_us: int | None = None,
    by: str = "",
    note: str = "",
    action_id: str | None = None,
) -> Outcome:
    """Go back to the fit before the latest, and so each time further. Applied settings stay."""
    from shiftwatch.detectors.plant.applying import applied

    plan = deployment.plan
    if not (earlier := earlier_models(plan)):
        replaced = {*map(fit_of, plan.replaced)} - {fit_of(plan.epochs[-1].model)}
        cause = "is back at the earliest model that it keeps" if replaced else "has had only one model"
        cure = " To take back an `apply`, apply the earlier file." * plan.applied
        raise InputError(f"Deployment {deployment.topics.name!r} {cause}, so there is no way back.{cure}")
    model = deployment.model(earlier[-1])
    warnings: tuple[str, ...] = ()
    if plan.applied:
        try:
            model = applied(model, Plant.of_model(deployment.model(plan.epochs[-1].model)))[0]
        except InputError as misfit:  # the way back must stay open
            warnings = (
                f"Model {model.id} keeps its own settings, since the applied ones do not suit it. {misfit}",
            )
    settings = DeploySettings(
        start_us=start_us, by=by, note=f"Rolled back. {note}".strip(), action_id=action_id
    )
    outcome = switch(deployment, plan, model, replace(settings, goes_back=True))
    return replace(outcome, warnings=warnings + outcome.warnings)


def deploy_unless_replaced(deployment: Deployment, model: Model | None, settings: DeploySettings) -> Outcome:
    """For a command that is started again and again with the same model, and must undo no later `deploy`."""
    plan = deployment.read_plan()
    if plan and settings.partitions and settings.partitions < plan.partitions:
        settings = replace(settings, partitions=None)  # it has grown since
    if plan and model and model.id == fit_of(plan.epochs[-1].model):
        model = None  # only its settings have changed since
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
    partitions = settings.partitions or existing.get(topics.readings) or suited_partitions(len(model.sensors))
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
        grows_by_itself=not (settings.partitions or existing.get(topics.readings)),
        started_with=settings.started_with,
    )
    publish(deployment, None, plan)
    summary = (
        f"Deployed model {model.id} as {topics.name!r}: {len(model.sensors):,} sensors on "
        f"{counted(partitions, 'partition')}, replication {copies}."
    )
    return Outcome(plan, summary, tuple(provisioner.warnings()))


def switch(deployment: Deployment, plan: Plan, model: Model, settings: DeploySettings) -> Outcome:
    """Begin an epoch, with another model or more partitions. Other changes in `plan` go with it."""
    topics, models, start_us = deployment.topics, dict(plan.models), settings.start_us
    old = deployment.model(plan.epochs[-1].model)
    same_fit, partitions = fit_of(old.id) == fit_of(model.id), settings.partitions or plan.partitions
    # `apply` says for itself what it changes.
    changes = None if old.id == model.id or (same_fit and plan.applied) else differences(old, model)
    warnings = [_other_reading(old, model), changes.lacking] if changes else []
    earlier = earlier_models(plan)[: -1 if settings.goes_back else None]
    earlier += (old.id,) * (not (same_fit or settings.goes_back))
    news = [
        "New settings." * (old.id != model.id) if same_fit else f"Model {model.id} takes over from {old.id}."
    ]
    before = deployment.plan
    if grown := partitions > plan.partitions:
        add_partitions(deployment, partitions)
        news.append(f"Grows from {plan.partitions} to {partitions} partitions.")
        plan = msgspec.structs.replace(plan, partitions=partitions, grown_from=plan.first_partitions)
    if model.id not in models:
        models[model.id] = write_blob(deployment.writer, topics.models, 0, encode_model(model))
    deployment.complete_trail()
    with agreed_tick(deployment) as start:
        if start_us is not None and plan.grid.tick_of(start_us) < start:
            raise InputError(
                f"--at {format_time(start_us)} is too early for readings that are on their way. "
                f"Choose {format_time(plan.grid.time_of(start))} or later, or leave it out."
            )
        start = max(start, settings.not_before) if start_us is None else plan.grid.tick_of(start_us)
        start = (
            max(start, plan.epochs[-1].start) if same_fit else start
        )  # a model that is to come keeps its time
        epoch = plan.next_epoch(start, model.id, plan.rewinds)
        epochs = _kept((*plan.epochs, epoch), models)
        replaced = (
            *plan.replaced[:1],
            *plan.replaced[1:][-_REPLACED_KEPT:],
            *[old.id] * (old.id != model.id),
        )
        earlier = earlier[-_ROLLBACKS_KEPT:]
        kept = {key: models[key] for key in (*earlier, *(epoch.model for epoch in epochs))}
        plan = msgspec.structs.replace(plan, epochs=epochs, models=kept, replaced=replaced, earlier=earlier)
        change = Action(
            id=settings.action_id or secrets.token_hex(8),
            kind="switch",
            by=settings.by,
            note=" ".join(filter(None, (*news, settings.note))),
            written_ms=now_ms(),
            start=plan.grid.tick_of(now_ms() * 1_000) if start == NEVER else start,
            model=model.id,
        )
        plan = msgspec.structs.replace(plan, change=change)
        publish(deployment, before, plan)
    for dropped in models.keys() - kept.keys():
        delete_blob(deployment.writer, topics.models, 0, models[dropped])
    deployment.writer.flush()
    when = "the first reading" if start == NEVER else format_time(plan.grid.time_of(start))
    warning = (
        "This model cuts ticks at another moment than the deployment's first did. The deployment keeps its "
        "own cut, so alarms may differ a little from `scan`. Deploy under a new --name to avoid that."
    )
    summary = f"Model {model.id} ({len(model.sensors):,} sensors) holds in {topics.name!r} from {when}."
    if same_fit:
        summary = f"The new settings hold in {topics.name!r} from {when}, as model {model.id}." * (
            old.id != model.id
        )
    if grown:
        summary = f"{summary} Deployment {topics.name!r} has {partitions} partitions from {when}.".strip()
    warnings.append(warning * (not same_fit and model.grid.lead_us != plan.grid.lead_us))
    return Outcome(plan, summary, tuple(filter(None, warnings)), tuple(changes.lines() if changes else ()))


def _kept(epochs: tuple[Epoch, ...], models: Mapping[str, Blob]) -> tuple[Epoch, ...]:
    """Readings can be judged and drawn only with their epoch's model, and a day's edits make many epochs."""
    for count in range(_MOST_EPOCHS, _LEAST_EPOCHS, -1):
        if sum(models[key].chunks for key in {epoch.model for epoch in epochs[-count:]}) <= _MOST_CHUNKS:
            return epochs[-count:]
    return epochs[-_LEAST_EPOCHS:]


def _other_reading(old: Model, new: Model) -> str | None:
    changed = ", ".join(key for key in MESSAGE_KEYS if old.options.get(key) != new.options.get(key))
    return (
        changed and f"This model was fitted with another {changed}. Restart ingest to read messages that way."
    )


def publish(deployment: Deployment, before: Plan | None, plan: Plan) -> None:
    """Put a plan in the place of the one that it was made from.

    Its one record decides: what was written earlier counts only through it, and it has its own line for the
    audit trail. So call `complete_trail` before putting another line there.
    """
    if before and (deployment.read_plan() or before).epochs != before.epochs:
        raise ShiftwatchError(
            "Another model or other settings came meanwhile. Nothing has changed. Try again."
        )
    deployment.writer.send(deployment.topics.models, 0, PLAN.encode(plan), PLAN_KEY)
    deployment.writer.flush()
    deployment.plan = plan
    if before and plan.change and plan.change != before.change:
        deployment.record(plan.change)
