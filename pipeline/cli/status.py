"""`status`: how each stage is, with a verdict."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags
from shiftwatch.wording import plain

if TYPE_CHECKING:
    from shiftwatch.pipeline.actions.audit import ActionRecord
    from shiftwatch.pipeline.health.status import Status

_SOURCES_SHOWN = 24
_SENSORS_SHOWN = 4


def status(
    kafka: KafkaFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show each partition's owner, lag, last tick and checkpoint age, with a plain verdict."""
    import msgspec

    from shiftwatch.pipeline.actions.service import ActionService
    from shiftwatch.pipeline.health.status import read_status
    from shiftwatch.pipeline.kafka.deployment import Deployment

    with Deployment(kafka.connection(), kafka.name) as deployment:
        found = read_status(deployment)
        if as_json:
            print(msgspec.json.encode(found).decode())
        elif found.model is None:
            print(f"{found.verdict.upper()}: {plain(found.summary)}{_groups(found)}")
        else:
            print("\n".join(_lines(found, ActionService.of(deployment).trail())))


def _lines(found: "Status", trail: list["ActionRecord"]) -> Iterator[str]:
    from shiftwatch.pipeline.actions.audit import paused_sensors
    from shiftwatch.pipeline.cli.printing import table
    from shiftwatch.wording import listed

    overall = found.global_
    yield f"{found.verdict.upper()}: {plain(found.summary)}"
    yield from (f"Also: {plain(problem.detail)}" for problem in found.problems[1:])
    level = f"statistic {overall.statistic:.1f}, threshold {overall.threshold:.1f}"
    if overall.incident_assets:
        for incident, asset in zip(overall.incidents, overall.incident_assets, strict=False):
            yield f"INCIDENT {incident[:8]} is open in {plain(asset) or 'the plant'}."
        more = len(overall.incidents) - len(overall.incident_assets)
        yield (
            f"And {more:,} more (--json lists them). " * (more > 0) + "`shiftwatch alarms` names the sensors."
        )
    elif overall.incident:
        yield f"INCIDENT {overall.incident[:8]} is open: {level}. `shiftwatch alarms` names its sensors."
    elif overall.last_tick:
        yield f"No incident is open: {level}."
    if (paused := paused_sensors(trail)) != set():
        what = "the whole plant" if paused is None else listed(sorted(paused), _SENSORS_SHOWN)
        yield f"NOT WATCHED: {what}. `shiftwatch actions --in-force` says why, and until when."
    if found.sensors:
        percent = 100 * found.watched // found.sensors  # rounded down, so that only all of them is 100%
        yield f"Watching {found.watched:,} of {found.sensors:,} sensors ({percent}%)."
    yield f"Deployment {found.name!r}, model {found.model}."
    yield from _of_learning(found)
    yield ""
    yield from table([("Stage", "Owner", "Lag", "Last tick", "Checkpoint", ""), *_rows(found)])
    if len(found.sources) > _SOURCES_SHOWN:
        yield f"and {len(found.sources) - _SOURCES_SHOWN:,} more sources (--json lists them)"
    if found.counts:
        yield ""
        yield from table([(reason.replace("_", " "), f"{count:,}") for reason, count in found.counts.items()])
    if found.unknown_sensors:
        yield f"Unknown sensors: {listed(found.unknown_sensors)}. The model does not watch them."
    yield from found.advice


def _of_learning(found: "Status") -> Iterator[str]:
    learning = found.learning
    if learning.youth:
        yield plain(learning.youth)
    if learning.state != "off":
        yield plain(learning.detail) + _groups(found)
    if learning.advice:
        yield learning.advice


def _groups(found: "Status") -> str:
    learning = found.learning
    return f" Groups done: {learning.groups_done:,} of {learning.groups:,}." * bool(learning.groups)


def _rows(found: "Status") -> Iterator[tuple[str, ...]]:
    def row(
        stage: str, owner: str | None, lag: int | None, tick: str | None, age_s: float | None, note: str
    ) -> tuple[str, ...]:
        age = "-" if age_s is None else f"{age_s:.0f} s ago"
        return stage, owner or "nobody", "-" if lag is None else f"{lag:,}", tick or "-", age, note

    for s in sorted(found.sources, key=lambda s: bool(s.owner) and s.state == "live")[:_SOURCES_SHOWN]:
        yield row(f"source {s.source}", s.owner, s.lag, s.last_tick, None, s.state if s.owner else "")
    for p in found.partitions:
        waits = f"next tick waits for {p.waiting_for}" if len(found.sources) > 1 and p.waiting_for else ""
        yield row(f"partition {p.partition}", p.owner, p.lag, p.last_tick, p.checkpoint_age_s, waits)
    g = found.global_
    yield row("global", g.owner, g.lag, g.last_tick, g.checkpoint_age_s, "")
