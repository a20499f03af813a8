"""`deploy`, `undeploy`, `forget` and `rewind`: what a deployment consists of."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.cli.actions import AuditFlags
from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags
from shiftwatch.topics.names import MAX_PARTITIONS

Partitions = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=MAX_PARTITIONS,
        metavar="P",
        help="The most local agents that can share the work. It can only grow. Default: 4 to 64, by size.",
    ),
]
TopicConfig = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[TOPIC:]NAME=VALUE",
        help="A setting for our topics as they are made, such as rejects:retention.ms=86400000. Repeatable.",
    ),
]


def _duration(text: str) -> Any:
    return typer.Option(metavar="DURATION", help=text, rich_help_panel="Time")


@dataclass(frozen=True)
class TimingFlags:
    lateness: Annotated[
        str | None, _duration("How far a reading may trail others of its source. Default: 10s.")
    ] = None
    max_ahead: Annotated[str | None, _duration("Reject readings stamped further ahead. Default: 1d.")] = None
    idle_after: Annotated[
        str | None, _duration("Stop waiting for a source that has been still for so long. Default: 10s.")
    ] = None
    give_up_after: Annotated[
        str | None, _duration("Announce a quiet source or a stalled worker after so long. Default: 1m.")
    ] = None

    def changes(self) -> dict[str, int]:
        """The given ones, as fields of `Timing`."""
        from shiftwatch.detectors.times import SECOND_US, parse_duration

        changes = {}
        for name, text in vars(self).items():
            if text is not None:
                flag = f"--{name.replace('_', '-')}"
                changes[f"{name}_us"] = 0 if text.strip() == "0" else parse_duration(text, flag)
                if name != "lateness" and changes[f"{name}_us"] < SECOND_US:
                    raise InputError(f"{flag}: {text!r} is too short. The least is 1s.")
        return changes


def deploy(
    kafka: KafkaFlags,
    timing: TimingFlags,
    model: Annotated[
        Path | None,
        typer.Argument(metavar="MODEL", help="A model from `fit` or `export`. Without one, the model stays."),
    ] = None,
    partitions: Partitions = None,
    replication: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Copies of each topic. Default: 3, if there are so many brokers."
        ),
    ] = None,
    topic_config: TopicConfig = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The event time from which a new model holds. Default: at once."),
    ] = None,
    rollback: Annotated[bool, typer.Option("--rollback", help="Go one model further back.")] = False,
) -> None:
    """Create the topics and publish a model. Later, change its model, partitions or timing as it runs."""
    from shiftwatch.detectors.times import parse_time
    from shiftwatch.pipeline.kafka import rollout
    from shiftwatch.pipeline.kafka.deployment import Deployment
    from shiftwatch.pipeline.kafka.provisioning import policy_warnings
    from shiftwatch.pipeline.runtime.files import load_model
    from shiftwatch.pipeline.runtime.warning import warn

    start_us = None if at is None else parse_time(at, "--at")
    settings = rollout.DeploySettings(
        partitions, replication, timing.changes(), start_us, tuple(topic_config or ()), AuditFlags().who()
    )
    if rollback and (model or partitions or replication or settings.timing):
        raise InputError("--rollback changes nothing but the model. Give it no MODEL and no settings.")
    if not (model or rollback or partitions or settings.timing):
        raise InputError(
            "There is nothing to deploy. Give a MODEL made by `shiftwatch fit`, --partitions or --rollback."
        )
    loaded = None if model is None else load_model(model)
    with Deployment(kafka.connection(), kafka.name) as deployment:
        if deployment.read_plan() is not None:
            for warning in policy_warnings(deployment):
                warn(warning)
            if topic_config:
                warn(
                    "--topic-config counts only when the topics are made. Change them with Kafka's own tools."
                )
        outcome = (
            rollout.roll_back(deployment, start_us, settings.by)
            if rollback
            else rollout.deploy(deployment, loaded, settings)
        )
    for warning in outcome.warnings:
        warn(warning)
    print(outcome.summary, *outcome.differences, sep="\n")


def undeploy(
    kafka: KafkaFlags, yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False
) -> None:
    """Delete a deployment's own topics, with its models, history, alarms and audit trail. It asks first."""
    from shiftwatch.pipeline.kafka import rollout
    from shiftwatch.pipeline.kafka.deployment import Deployment

    with Deployment(kafka.connection(), kafka.name) as deployment:
        topics = sorted(rollout.own_topics(deployment))
        if not yes:
            print(f"This deletes {', '.join(topics)} for good.", file=sys.stderr)
            print("Go on? [y/N] ", end="", file=sys.stderr, flush=True)
            if sys.stdin.readline().strip().lower() not in ("y", "yes"):
                raise InputError("Nothing was deleted. Answer y, or pass --yes.")
        rollout.undeploy(deployment)
    print(f"Deleted the {len(topics)} topics of deployment {kafka.name!r}.")


def forget(
    topic: Annotated[str, typer.Argument(metavar="TOPIC", help="A plant topic that ingest no longer reads.")],
    kafka: KafkaFlags,
) -> None:
    """Stop expecting readings from a retired plant topic. The topic itself is not touched."""
    from shiftwatch.pipeline.kafka import rollout
    from shiftwatch.pipeline.kafka.deployment import Deployment

    with Deployment(kafka.connection(), kafka.name) as deployment:
        rollout.forget(deployment, topic)
    print(f"Deployment {kafka.name!r} no longer expects readings from {topic}.")


def rewind(
    audit: AuditFlags,
    kafka: KafkaFlags,
    to: Annotated[
        str | None, typer.Option(metavar="TIME", help="The plant's own time to go back to. Default: now.")
    ] = None,
) -> None:
    """Open ticks again that a wrong clock has closed in the future. It is kept in the audit trail."""
    import msgspec

    from shiftwatch.detectors.times import parse_time
    from shiftwatch.pipeline.actions.rewind import rewind as go_back
    from shiftwatch.pipeline.actions.service import ActionService
    from shiftwatch.pipeline.kafka.deployment import Deployment, now_ms

    to_us = now_ms() * 1_000 if to is None else parse_time(to, "--to")
    with Deployment(kafka.connection(), kafka.name) as deployment:
        summary = go_back(deployment, to_us, audit.who(), audit.note).summary
        if audit.as_json:
            trail = [record for record in ActionService.of(deployment).trail() if record.kind == "rewind"]
            summary = msgspec.json.encode(trail[-1]).decode()
    print(summary)
