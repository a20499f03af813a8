"""Setting a deployment's time back. The plan says so, and ingest passes that on in its marks."""

import secrets

import msgspec

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.times import format_time
from shiftwatch.pipeline.actions.requests import signature
from shiftwatch.pipeline.kafka.deployment import Deployment, now_ms
from shiftwatch.pipeline.kafka.rollout import Outcome, publish
from shiftwatch.topics.records.actions import Action
from shiftwatch.topics.records.heartbeats import PartitionProgress, SourceProgress
from shiftwatch.topics.records.plan import NEVER


def rewind(deployment: Deployment, to_us: int, by: str, note: str) -> Outcome:
    """Open the ticks from a time again, after a wrong clock has closed them."""
    plan, progress = deployment.plan, deployment.read_progress().values()
    start = plan.grid.tick_of(to_us)
    closed = max((r.closed for r in progress if isinstance(r, PartitionProgress)), default=NEVER)
    fronts = [
        min(r.watermark, r.reach) for r in progress if isinstance(r, SourceProgress) and r.reach != NEVER
    ]
    reached, time = max([closed, *fronts]), format_time(plan.grid.time_of(start))
    if reached <= start:
        raise InputError(f"No tick from {time} on has been closed, so there is nothing to go back from.")
    by, note = signature(by, note)
    start = start if closed == NEVER else min(start, closed)  # one source alone may have run ahead
    action = Action(
        id=secrets.token_hex(8), kind="rewind", by=by, note=note, written_ms=now_ms(), start=start
    )
    epoch = plan.next_epoch(start, plan.epochs[-1].model, plan.rewinds + 1)
    rewound = msgspec.structs.replace(plan, epochs=(*plan.epochs, epoch), rewind=epoch, change=action)
    deployment.complete_trail()
    publish(deployment, plan, rewound)
    was, now = (format_time(plan.grid.time_of(tick)) for tick in (reached, start))
    return Outcome(deployment.plan, f"Deployment {deployment.topics.name!r} goes back from {was} to {now}.")
