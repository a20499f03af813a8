"""The worker processes that `run` keeps going beside its global agent."""

import logging
import os
import signal
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.pipeline.runtime.processes import Child, Children

_CHECK_EVERY_S = 0.5
_PAUSES_S = (0, 1, 2, 4, 8, 16)  # after each crash in a row. One more is the last.
_STEADY_S = 600.0  # a worker that lasts so long has ended the row
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    command: str
    arguments: Sequence[str]
    variables: Mapping[str, str] = field(default_factory=dict)  # for secrets, since anyone can list arguments


@dataclass
class _Worker:
    job: Job
    child: Child | None = None
    start_s: float = 0.0  # when it was started, or is to be
    crashes: int = 0  # in a row

    def ended(self, code: int) -> None:
        """Plan its next start, or raise."""
        command, now_s = self.job.command, time.monotonic()
        if code > 0:
            failure = InputError if code == 2 else ShiftwatchError
            raise failure(f"Stopped, since `{command}` failed for the reason above.")
        self.crashes = self.crashes if now_s - self.start_s < _STEADY_S else 0
        self.child, self.start_s = None, now_s
        if code == 0:
            _log.warning("A `%s` worker was ended from outside. Starting another.", command)
            return
        cause = f"signal {-code} ({signal.strsignal(-code)})"
        if self.crashes == len(_PAUSES_S):
            is_killed = -code == signal.SIGKILL
            cure = "Check whether memory ran out" if is_killed else "Set PYTHONFAULTHANDLER=1 to see where"
            raise ShiftwatchError(
                f"Stopped, since a `{command}` worker died {self.crashes + 1} times in a row, "
                f"last of {cause}. {cure}."
            )
        pause_s = _PAUSES_S[self.crashes]
        self.start_s, self.crashes = now_s + pause_s, self.crashes + 1
        _log.warning("A `%s` worker died of %s. Starting another in %g s.", command, cause, pause_s)


@contextmanager
def supervise_workers(jobs: Sequence[Job], stop: threading.Event) -> Iterator[None]:
    """A worker that dies is replaced. One that fails, or keeps dying, sets `stop` and fails the block."""
    failures: list[ShiftwatchError] = []
    workers = [_Worker(job) for job in jobs]

    def tend() -> None:
        for worker in workers:
            if worker.child and (code := worker.child.poll()) is not None:
                worker.ended(code)
            if not worker.child and time.monotonic() >= worker.start_s:
                job, worker.start_s = worker.job, time.monotonic()
                worker.child = children.shiftwatch(
                    job.command, *job.arguments, env={**os.environ, **job.variables}
                )

    def keep_going() -> None:
        try:
            while not stop.wait(_CHECK_EVERY_S):
                tend()
        except ShiftwatchError as failure:
            failures.append(failure)
            stop.set()

    with Children() as children:
        tend()
        keeper = threading.Thread(target=keep_going, name="supervisor")
        keeper.start()
        try:
            yield
        finally:
            stop.set()
            keeper.join()
    if failures:
        raise failures[0]
