"""Operators' actions, and their audit trail."""

import getpass
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags

if TYPE_CHECKING:
    from shiftwatch.pipeline.actions.audit import ActionRecord
    from shiftwatch.pipeline.actions.requests import ActionRequest

_SENSORS_HELP = "Names, in full or as a headline has them, or patterns with * and ?."
_SENSORS_SHOWN = 4
AssetFlag = Annotated[
    str | None,
    typer.Option("--asset", metavar="ASSET", help="All sensors of this asset, and of the assets in it."),
]


@dataclass(frozen=True)
class AuditFlags:
    note: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the audit trail.")] = ""
    by: Annotated[
        str | None,
        typer.Option(metavar="NAME", envvar="SHIFTWATCH_BY", help="Who acts. Default: your login name."),
    ] = None
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False

    def who(self) -> str:
        try:
            return getpass.getuser() if self.by is None else self.by
        except (KeyError, OSError):  # a container's user may have no name
            return ""


def acknowledge(
    audit: AuditFlags,
    kafka: KafkaFlags,
    incident: Annotated[
        str | None,
        typer.Argument(metavar="[INCIDENT]", help="The start of its id. Default: the only open one."),
    ] = None,
) -> None:
    """Record that someone has seen an incident. Detection goes on as before."""
    from shiftwatch.pipeline.actions.requests import Acknowledge

    _submit(Acknowledge(by=audit.who(), note=audit.note, incident=incident), audit, kafka)


class _Verdict(StrEnum):
    REAL = "real"
    FALSE = "false"


def label(
    incident: Annotated[str, typer.Argument(metavar="INCIDENT", help="The start of its id.")],
    verdict: Annotated[_Verdict, typer.Argument(metavar="real|false", help="Whether it was a fault.")],
    audit: AuditFlags,
    kafka: KafkaFlags,
) -> None:
    """Say that an incident is real, and never to be learned; or false, which ends it and its like."""
    from shiftwatch.pipeline.actions.requests import Label

    _submit(Label(by=audit.who(), note=audit.note, incident=incident, label=verdict.value), audit, kafka)


def shelve(
    length: Annotated[str, typer.Option("--for", metavar="DURATION", help="Such as 8h. At most 90d.")],
    audit: AuditFlags,
    kafka: KafkaFlags,
    sensors: Annotated[list[str] | None, typer.Argument(metavar="[SENSOR]...", help=_SENSORS_HELP)] = None,
    asset: AssetFlag = None,
) -> None:
    """Stop watching some sensors, or an asset, for a time. They come back by themselves."""
    from shiftwatch.pipeline.actions.requests import Shelve

    chosen = tuple(sensors or ())
    _submit(Shelve(by=audit.who(), note=audit.note, sensors=chosen, asset=asset, length=length), audit, kafka)


def maintenance(
    audit: AuditFlags,
    kafka: KafkaFlags,
    sensors: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SENSOR]...", help=f"{_SENSORS_HELP} Default: the whole plant."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="Such as 2026-03-01T06:00+01:00; UTC without a zone. Default: now."
        ),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Its end.")] = None,
    length: Annotated[str | None, typer.Option("--for", metavar="DURATION", help="Or its length.")] = None,
    asset: AssetFlag = None,
) -> None:
    """Plan a window in which some sensors, or all, are not watched."""
    from shiftwatch.pipeline.actions.requests import Maintenance

    chosen = tuple(sensors) if sensors else None
    action_request = Maintenance(
        by=audit.who(), note=audit.note, sensors=chosen, asset=asset, start=start, until=until, length=length
    )
    _submit(action_request, audit, kafka)


def rebaseline(
    audit: AuditFlags,
    kafka: KafkaFlags,
    sensors: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SENSOR]...", help=f"{_SENSORS_HELP} Default: the incident's that are up or down."
        ),
    ] = None,
    offset: Annotated[
        list[float] | None,
        typer.Option(
            metavar="AMOUNT", help="The shift to accept, once for each sensor. Default: as measured now."
        ),
    ] = None,
    incident: Annotated[
        str | None, typer.Option(metavar="ID", help="The start of its id. Default: the only open one.")
    ] = None,
) -> None:
    """Accept the new level of shifted sensors as normal.

    It holds until a round learns that level, you undo it, or you deploy a model by hand.
    """
    from shiftwatch.pipeline.actions.requests import Rebaseline

    chosen, offsets = tuple(sensors) if sensors else None, tuple(offset) if offset else None
    request = Rebaseline(by=audit.who(), note=audit.note, sensors=chosen, offsets=offsets, incident=incident)
    _submit(request, audit, kafka)


def undo(
    action: Annotated[
        str, typer.Argument(metavar="ACTION", help="The start of its id, from `shiftwatch actions`.")
    ],
    audit: AuditFlags,
    kafka: KafkaFlags,
) -> None:
    """End a shelf, a maintenance window or a re-baseline, or withdraw an acknowledgement or a label."""
    from shiftwatch.pipeline.actions.requests import Undo

    _submit(Undo(by=audit.who(), note=audit.note, undoes=action), audit, kafka)


def actions(
    kafka: KafkaFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print each action as one line of JSON.")] = False,
    in_force: Annotated[
        bool, typer.Option("--in-force", help="Only what changes detection now, or will.")
    ] = False,
) -> None:
    """Print the audit trail: who did what, when and why."""
    import sys

    from shiftwatch.pipeline.actions.service import ActionService
    from shiftwatch.pipeline.kafka.deployment import Deployment

    with Deployment(kafka.connection(), kafka.name) as deployment:
        trail = [record for record in ActionService.of(deployment).trail() if record.holds or not in_force]
    for record in trail:
        _print(record, as_json)
    if not trail and not as_json:
        print("No action is in force." if in_force else "No action has been taken.", file=sys.stderr)


def _submit(action_request: "ActionRequest", audit: AuditFlags, kafka: KafkaFlags) -> None:
    from shiftwatch.pipeline.actions.service import ActionService
    from shiftwatch.pipeline.kafka.deployment import Deployment

    with Deployment(kafka.connection(), kafka.name) as deployment:
        _print(ActionService.of(deployment).submit(action_request), audit.as_json)


def _print(record: "ActionRecord", as_json: bool) -> None:
    import msgspec

    from shiftwatch.wording import counted, listed, plain

    if as_json:
        print(msgspec.json.encode(record).decode())
        return
    names = record.sensors or ()
    if record.offsets:
        names = tuple(f"{name} by {offset:+g}" for name, offset in zip(names, record.offsets, strict=True))
    when = f"from {record.start}" + (f" until {record.until}" if record.until else "")
    if record.kind == "acknowledge":
        what = f"incident {(record.incident or '')[:8]}"
    elif record.kind == "label":
        what = f"incident {(record.incident or '')[:8]} as {record.label}"
    elif record.kind == "switch":
        what = f"to model {record.model}, {when}"
    elif record.kind == "rewind":
        what = f"to {record.start}"
    elif record.kind == "undo":
        what = f"action {(record.undoes or '')[:8]}, {when}"
    elif record.asset:
        what = f"{record.asset} ({counted(len(names), 'sensor')}), {when}"
    else:
        what = f"{listed(names, _SENSORS_SHOWN) or 'the whole plant'}, {when}"
    state = "" if record.state == "done" else f" ({record.state})"
    print(plain(f"{record.written}  {record.id[:8]}  {record.kind.upper()} {what}{state}"))
    print(plain(f"    by {record.by}" + (f": {record.note}" if record.note else "")))
