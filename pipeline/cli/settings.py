"""`apply` and `export`: a running deployment's settings in, and its model out."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.cli.actions import AuditFlags
from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags

if TYPE_CHECKING:
    from collections.abc import Iterator

    from shiftwatch.pipeline.kafka.deployment import Deployment
    from shiftwatch.pipeline.kafka.settings import Proposal

_PAGES_SHOWN = 10


def apply(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A plant file, as `init` drafts it.")],
    audit: AuditFlags,
    kafka: KafkaFlags,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Change nothing, and say what the last week would have paged.")
    ] = False,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Do not ask, even if most labels or sensors would go.")
    ] = False,
) -> None:
    """Give a running deployment the settings of a plant file. Open incidents go on."""
    import msgspec

    from shiftwatch.detectors.times import format_time
    from shiftwatch.pipeline.actions.requests import signature
    from shiftwatch.pipeline.kafka import settings
    from shiftwatch.pipeline.kafka.deployment import Deployment
    from shiftwatch.pipeline.kafka.learning_topic import awaits_first_model, has_learning_topic
    from shiftwatch.pipeline.kafka.rollout import DeploySettings
    from shiftwatch.pipeline.learning.plant_files import load_plant, scheme_settings
    from shiftwatch.pipeline.learning.preparing import check_times
    from shiftwatch.pipeline.runtime.warning import warn
    from shiftwatch.topics.records.plan import NEVER

    plant, (by, note) = load_plant(file), signature(audit.who(), audit.note)
    check_times(plant)
    if plant.keys.off_when or plant.keys.pauses:
        scheme_settings(plant)
    with Deployment(kafka.connection(), kafka.name) as deployment:
        if awaits_first_model(deployment):
            raise InputError(
                f"Deployment {kafka.name!r} has no model yet. Start `run` again with --plant {file}, or wait."
            )
        proposal = settings.propose(deployment, plant)
        for warning in (*proposal.warnings, *filter(None, [proposal.doubt])):
            warn(warning)
        lines = list(_in_words(proposal, has_learning_topic(deployment)))
        record: dict[str, Any] = {"version": 1, "applied": False, "model": proposal.new.id, "from": None}
        if proposal.new is proposal.old:
            lines = [f"Deployment {kafka.name!r} already has these settings."]
        elif dry_run:
            record["last_week"] = _last_week(deployment, proposal, lines)
            lines.append("This was a dry run, so nothing has changed.")
        else:
            if proposal.doubt and not yes:
                print("Go on? [y/N] ", end="", file=sys.stderr, flush=True)
                if sys.stdin.readline().strip().lower() not in ("y", "yes"):
                    raise InputError("Nothing has changed. Answer y, or pass --yes.")
            outcome = settings.apply(deployment, proposal, DeploySettings(by=by, note=note))
            start, grid = outcome.plan.epochs[-1].start, outcome.plan.grid
            record |= {"applied": True, "from": None if start == NEVER else format_time(grid.time_of(start))}
            lines.append(outcome.summary)
    print(
        msgspec.json.encode(record | {"changes": proposal.changes}).decode()
        if audit.as_json
        else "\n".join(lines)
    )


def export(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write the model.")],
    kafka: KafkaFlags,
    model: Annotated[
        str | None, typer.Option("--model", metavar="ID", help="An earlier model's id. Default: the latest.")
    ] = None,
) -> None:
    """Write the running model with its settings to a file, for `scan`, `compare` and `evaluate`."""
    from shiftwatch.pipeline.kafka.deployment import Deployment
    from shiftwatch.pipeline.runtime.files import write_whole
    from shiftwatch.wording import counted, quoted

    with Deployment(kafka.connection(), kafka.name) as deployment:
        plan = deployment.plan
        wanted = plan.epochs[-1].model if model is None else model
        found = [wanted] if wanted in plan.models else [key for key in plan.models if key.startswith(wanted)]
        if len(found) != 1:
            raise InputError(
                f"--model: {quoted(wanted)} is {'the start of several' if found else 'none'} of the models "
                f"that deployment {kafka.name!r} still has: {', '.join(plan.models)}."
            )
        write_whole(output, bytes(deployment.model_file(found[0])))
        sensors = counted(len(deployment.model(found[0]).sensors), "sensor")
    print(f"Wrote model {found[0]} ({sensors}) to {output}.", file=sys.stderr)


def _in_words(proposal: "Proposal", learns: bool) -> "Iterator[str]":
    learning = (
        "A round starts for just them"
        if learns
        else "Nothing learns here: run `fit --update --only`, and deploy that"
    )
    if not proposal.changes:
        yield "The file differs from the last, but changes no limit, asset or route."
    for holds, heading in {
        "at once": "At once, with no refit:",
        "once learned": f"Once these sensors are learned anew. {learning}:",
        "once ingest restarts": "Once ingest is started again:",
    }.items():
        if changes := [f"  {change}" for change in proposal.changes if change.holds == holds]:
            yield from (heading, *changes)


def _last_week(deployment: "Deployment", proposal: "Proposal", lines: list[str]) -> dict[str, Any] | None:
    """It adds its own words to `lines`."""
    from shiftwatch.detectors.times import format_duration, format_time
    from shiftwatch.pipeline.delivery.wording import summary
    from shiftwatch.pipeline.history.lately import last_week, pages_of
    from shiftwatch.wording import counted, plain

    old, actions = proposal.old, deployment.read_actions()
    week = last_week(deployment, old)
    if not len(week.ticks):
        lines.append("The deployment has no readings to try the settings on.")
        return None
    before, after = (pages_of(model, week, old, actions) for model in (old, proposal.new))
    from_us, until_us = old.grid.time_of(int(week.ticks[0])), old.grid.time_of(int(week.ticks[-1]) + 1)
    lines.append(
        f"In the {format_duration(until_us - from_us)} up to {format_time(until_us)}, these settings would "
        f"have given {counted(len(after), 'page')}, and the present ones {len(before):,}."
    )
    told = [
        [
            " ".join([page.time, summary(page), *(plain(f"{k}={v}") for k, v in page.labels.items())])
            for page in pages
        ]
        for pages in (before, after)
    ]
    differing = [f"{line}  (no more)" for line in set(told[0]) - set(told[1])] + [
        f"{line}  (new)" for line in set(told[1]) - set(told[0])
    ]
    lines += [f"  {line}" for line in sorted(differing)[-_PAGES_SHOWN:]]
    if len(differing) > _PAGES_SHOWN:
        lines.append(f"  and {len(differing) - _PAGES_SHOWN:,} earlier differences, which --json lists")
    return {
        "from": format_time(from_us),
        "until": format_time(until_us),
        "present": before,
        "proposed": after,
    }
