"""Both sides of a hold, on Kafka. `pipeline.cores.agreement` describes the exchange."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.pipeline.cores.agreement import HOLD_LAPSES_S, first_unsent_tick, holds_in, yet_to_answer
from shiftwatch.pipeline.kafka.deployment import WORKER, Deployment, now_ms
from shiftwatch.pipeline.kafka.follower import Follower
from shiftwatch.topics.records.codecs import ForeignRecordError
from shiftwatch.topics.records.frames import FRAME, Mark
from shiftwatch.topics.records.heartbeats import Hold, Progress

_ANSWER_WITHIN_S = 16.0  # by when the heartbeat of a sender that has died is stale
_LATEST_FRAMES = 16


@contextmanager
def agreed_tick(deployment: Deployment) -> Iterator[int]:
    """The first tick that nobody has sent, or will send before the block ends. NEVER before any reading."""
    heard: dict[str, Progress] = {}
    offset = deployment.update_progress(heard, 0)  # the slow part, before anybody waits
    hold, since_s = Hold(worker=WORKER, written_ms=now_ms(), id=secrets.token_hex(8)), time.monotonic()
    deployment.report(hold)
    try:
        deployment.writer.flush()
        while True:
            offset = deployment.update_progress(heard, offset)
            if (
                not yet_to_answer(hold.id, heard.values(), now_ms())
                or time.monotonic() - since_s > _ANSWER_WITHIN_S
            ):
                break
            time.sleep(0.05)
        tick = first_unsent_tick(deployment.plan, hold.id, heard, list(_latest_marks(deployment)), now_ms())
        if time.monotonic() - since_s > HOLD_LAPSES_S - 5:
            raise ShiftwatchError("Kafka was too slow to agree on a tick. Nothing has changed. Try again.")
        yield tick
        deployment.writer.flush()
    finally:
        _release(deployment, hold.id)
        deployment.writer.flush()


def wait_out_holds(
    deployment: Deployment,
    follower: Follower,
    answer: Callable[[tuple[str, ...]], None],
    stop: threading.Event,
) -> None:
    """Return once nobody asks us to stop sending, and we have read what was decided meanwhile."""
    heard_s: dict[str, float] = {}
    answer_s = 0.0
    while holds := holds_in(follower.progress):
        if stop.is_set():
            return
        if any(hold not in heard_s for hold in holds) or time.monotonic() >= answer_s:
            answer(holds)
            answer_s = time.monotonic() + 1
        for hold in holds:
            if time.monotonic() - heard_s.setdefault(hold, time.monotonic()) > HOLD_LAPSES_S:
                deployment.complete_trail()
                _release(deployment, hold)
        follower.poll(0.05)
        if not holds_in(follower.progress):
            follower.catch_up()


def _release(deployment: Deployment, hold: str) -> None:
    deployment.writer.send(deployment.topics.progress, 0, None, f"hold {hold}".encode())


def _latest_marks(deployment: Deployment) -> Iterator[Mark]:
    """Every partition gets every mark, so one is enough."""
    _, end = deployment.log.ends(deployment.topics.readings)
    for entry in deployment.log.read(deployment.topics.readings, 0, end - _LATEST_FRAMES, end):
        with suppress(ForeignRecordError):
            yield from (part for part in FRAME.decode(entry.value) if isinstance(part, Mark))
