"""`ingest`, `local`, `global` and `run`: the stages that stay running."""

import threading
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.cli.actions import AuditFlags
from shiftwatch.pipeline.cli.agent_process import has_model, run_worker, stage
from shiftwatch.pipeline.cli.console_flags import ConsoleFlags
from shiftwatch.pipeline.cli.delivery_flags import DeliveryFlags, LogFlags, MetricsFlags
from shiftwatch.pipeline.cli.deploy import Partitions, TimingFlags
from shiftwatch.pipeline.cli.format_flags import FormatFlags
from shiftwatch.pipeline.cli.groups import arguments_of, filled
from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags
from shiftwatch.pipeline.cli.learning_flags import LearningFlags
from shiftwatch.pipeline.cli.plant_flags import PlantFileFlag
from shiftwatch.pipeline.cli.reading_flags import DayFirstFlag, FlagsOnlyFlag, fitted_options
from shiftwatch.pipeline.cli.score_flags import ScoreFlags

if TYPE_CHECKING:
    from socket import socket

    from shiftwatch.pipeline.console.access import Access
    from shiftwatch.pipeline.delivery.settings import DeliverySettings
    from shiftwatch.pipeline.kafka.deployment import Deployment
    from shiftwatch.topics.formats.settings import FormatSettings


@dataclass(frozen=True)
class SourceFlags:
    topic: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TOPIC",
            envvar="SHIFTWATCH_TOPIC",
            help="A topic of the plant, or a pattern that starts with ^. Repeatable.",
        ),
    ] = None
    from_beginning: Annotated[
        bool,
        typer.Option(
            "--from-beginning",
            envvar="SHIFTWATCH_FROM_BEGINNING",
            help="Read a topic that is new to the deployment from its start, not from now.",
        ),
    ] = False
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE",
            envvar="SHIFTWATCH_TIMEZONE",
            help="The zone of times that name none. Default: the model's, or else UTC.",
        ),
    ] = None
    day_first: DayFirstFlag = field(default=None, metadata={"off": "--month-first"})
    flags_only: FlagsOnlyFlag = False


# `--topic a b` reads as `--topic a --topic b`.
MoreTopics = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="TOPIC")]


def ingest(
    source: SourceFlags,
    kafka: KafkaFlags,
    formats: FormatFlags,
    metrics: MetricsFlags,
    logs: LogFlags,
    more: MoreTopics = None,
) -> None:
    """Read the plant's topics, and send each reading to the partition that owns its sensor."""
    from shiftwatch.pipeline.agents.ingest import IngestAgent
    from shiftwatch.pipeline.kafka.subscription import Subscription

    if not source.topic:
        raise InputError(
            "Name the plant's topics with --topic TOPIC, or with a pattern: --topic '^plant\\..*'."
        )
    settings, access = formats.settings(source.timezone, source.day_first), metrics.access()
    with stage("ingest", kafka, logs) as (deployment, stop):
        subscription = Subscription([*source.topic, *(more or ())], deployment.topics)
        if not has_model("ingest", deployment, stop, metrics, access):
            return
        if not source.flags_only:
            settings = _as_fitted(deployment, source, formats)
        agent = IngestAgent(deployment, subscription, settings, source.from_beginning)
        run_worker("ingest", agent, stop, metrics, access)


def local(kafka: KafkaFlags, metrics: MetricsFlags, logs: LogFlags) -> None:
    """Watch the sensors of some partitions. Start more of these to share the work."""
    from shiftwatch.pipeline.agents.local import LocalAgent

    access = metrics.access()
    with stage("local", kafka, logs) as (deployment, stop):
        if has_model("local", deployment, stop, metrics, access):
            run_worker("local", LocalAgent(deployment), stop, metrics, access)


def global_(
    kafka: KafkaFlags, console: ConsoleFlags, delivery: DeliveryFlags, scores: ScoreFlags, logs: LogFlags
) -> None:
    """Add the partitions up, publish alarms and serve the console. Start two, so that one may fail."""
    from shiftwatch.pipeline.cli.first_model import wait_for_first_model
    from shiftwatch.pipeline.runtime.web_server import listen

    access, receivers = console.access(), delivery.settings()
    with stage("global", kafka, logs) as (deployment, stop), listen(console.host, console.port) as listener:
        _check_scores(deployment, scores)
        if wait_for_first_model("global", deployment, stop, (listener, access)):
            _run_global(deployment, stop, listener, console.port, access, receivers, scores)


def run(
    source: SourceFlags,
    kafka: KafkaFlags,
    formats: FormatFlags,
    timing: TimingFlags,
    learning: LearningFlags,
    console: ConsoleFlags,
    delivery: DeliveryFlags,
    scores: ScoreFlags,
    logs: LogFlags,
    more: MoreTopics = None,
    model: Annotated[
        Path | None,
        typer.Option("--model", "-m", metavar="MODEL", help="Deploy this model first, as `deploy` does."),
    ] = None,
    plant_file: PlantFileFlag = None,
    partitions: Partitions = None,
    workers: Annotated[int, typer.Option(min=1, max=256, metavar="N", help="Local agents to start.")] = 1,
) -> None:
    """Run all agents together. With no model, it learns one. With no --topic, it waits for a replay."""
    import logging
    from dataclasses import replace

    from shiftwatch.pipeline.agents.supervisor import Job, supervise_workers
    from shiftwatch.pipeline.cli.first_model import wait_for_first_model
    from shiftwatch.pipeline.kafka import rollout
    from shiftwatch.pipeline.kafka.learning_topic import create_learning_topic, has_learning_topic
    from shiftwatch.pipeline.kafka.settings import apply_if_edited
    from shiftwatch.pipeline.kafka.subscription import Subscription
    from shiftwatch.pipeline.learning.plant_files import load_plant
    from shiftwatch.pipeline.runtime.files import load_model
    from shiftwatch.pipeline.runtime.web_server import listen

    learning, more = learning.with_files_among(more)
    if more and not source.topic:
        raise InputError(f"What is {more[0]!r}? Give a model as --model MODEL, and a topic as --topic TOPIC.")
    if learning != LearningFlags() and not source.topic:
        raise InputError("Learning reads the plant's own topics. Name them with --topic TOPIC.")
    if model and (learning.learn_for or learning.history) and not learning.relearn_every:
        raise InputError(
            "A model given with --model stays as it is. To have it learn on, add --relearn-every."
        )
    learning.schedule()
    access, receivers = console.access(), delivery.settings()
    formats.settings(source.timezone)
    loaded = None if model is None else load_model(model)
    plant = load_plant(plant_file)
    settings = rollout.DeploySettings(partitions, timing=timing.changes(), by=AuditFlags().who())
    portless = {"SHIFTWATCH_METRICS_PORT": ""}  # the global agent's metrics cover them all
    jobs = [Job("local", arguments_of(kafka, logs), portless)] * workers
    source = replace(source, topic=[*(source.topic or ()), *(more or ())])
    reading = arguments_of(kafka, logs, source, replace(formats, schema_registry=None))
    variables = portless | {"SHIFTWATCH_SCHEMA_REGISTRY": formats.schema_registry or ""}
    jobs += [Job("ingest", reading, variables)] * bool(source.topic)
    with stage("global", kafka, logs) as (deployment, stop), listen(console.host, console.port) as listener:
        _check_scores(deployment, scores)
        first = bool(source.topic) and loaded is None and deployment.read_plan() is None
        if first or learning.relearn_every or (source.topic and has_learning_topic(deployment)):
            subscription = Subscription(source.topic or (), deployment.topics)
            subscription.check(deployment.partition_counts(), deployment.connection.bootstrap)
            create_learning_topic(deployment)
            own = [f"--plant={plant_file}"] * bool(plant_file) + [f"--partitions={partitions}"] * bool(
                partitions
            )
            jobs.append(Job("learn", [*reading, *arguments_of(learning, timing), *own], variables))
        if not first:
            outcome = rollout.deploy_unless_replaced(deployment, loaded, settings)
            for line in (*outcome.warnings, outcome.summary, *outcome.differences):
                logging.info("%s", line)
            for line in apply_if_edited(deployment, plant, settings.by) if plant_file else ():
                logging.info("%s", line)
        with supervise_workers(jobs, stop):
            if not first or wait_for_first_model("global", deployment, stop, (listener, access)):
                _run_global(deployment, stop, listener, console.port, access, receivers, scores)


def _check_scores(deployment: "Deployment", scores: ScoreFlags) -> None:
    from shiftwatch.pipeline.agents.score_publisher import check_scores_topic

    scores.period_us()
    if scores.scores_topic:
        check_scores_topic(deployment, scores.scores_topic)


def _as_fitted(deployment: "Deployment", source: SourceFlags, formats: FormatFlags) -> "FormatSettings":
    """What no flag settles is read as the baseline of the latest model was."""
    import logging

    model = deployment.model(deployment.plan.epochs[-1].model)
    if sentence := fitted_options(model, source, formats):
        logging.info("%s", sentence)
    source = filled(source, model.options)
    return filled(formats, model.options).settings(source.timezone, source.day_first)


def _run_global(
    deployment: "Deployment",
    stop: threading.Event,
    listener: "socket",
    port_asked: int | None,
    access: "Access",
    receivers: "DeliverySettings",
    scores: ScoreFlags,
) -> None:
    import asyncio
    import logging

    from aiohttp import web

    from shiftwatch.pipeline.agents.global_agent import GlobalAgent
    from shiftwatch.pipeline.agents.score_publisher import ScorePublisher
    from shiftwatch.pipeline.console.app import add_console
    from shiftwatch.pipeline.delivery.service import delivering
    from shiftwatch.pipeline.metrics.overall import OverallMetrics
    from shiftwatch.pipeline.metrics.routes import add_monitoring
    from shiftwatch.pipeline.runtime.web_server import CONSOLE_PORT, serving

    async def serve() -> None:
        async with serving(app, listener):
            await agent.run(stop)

    agent, app = GlobalAgent(deployment), web.Application()
    # Said only now, so that an agent which cannot start gives its reason and nothing else.
    if port_asked is None and listener.getsockname()[1] != CONSOLE_PORT:
        logging.warning("Port %d is in use, so another is taken.", CONSOLE_PORT)
    seen_before = add_console(app, agent, access)
    with ExitStack() as stack:
        if topic := scores.scores_topic:
            stack.callback(ScorePublisher(deployment, agent.core, topic, scores.period_us()).close)
        delivery_workers = stack.enter_context(
            delivering(deployment, agent.follower.progress.copy, receivers, seen_before=seen_before)
        )
        add_monitoring(app, "global", deployment.topics.name, agent, OverallMetrics(agent, delivery_workers))
        asyncio.run(serve())
