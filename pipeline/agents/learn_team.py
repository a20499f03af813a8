"""How learn agents share work: a consumer group, in which whoever has partition 0 leads.

The leader writes a list of jobs, and job n falls to whoever has partition n modulo their number. So the jobs
of an agent that dies fall to the others. The work has its own thread, while `tend` keeps us in the group.
"""

import hashlib
import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.pipeline.agents.learn_sources import Collect
from shiftwatch.pipeline.kafka.deployment import WORKER, Deployment, now_ms
from shiftwatch.pipeline.kafka.learning_topic import LearningTopic
from shiftwatch.pipeline.kafka.member import GroupMember
from shiftwatch.pipeline.kafka.reader import Place
from shiftwatch.pipeline.learning.rounds import GroupFit
from shiftwatch.topics.names import LEARNING_PARTITIONS
from shiftwatch.topics.records.codecs import BinaryCodec
from shiftwatch.topics.records.history import Catalogue
from shiftwatch.topics.records.learning import GroupResult

BEAT_EVERY_S = 2.0
_ASK_EVERY_S = 0.2
_log = logging.getLogger(__name__)


class Work(msgspec.Struct, frozen=True):
    catalogue: Catalogue
    jobs: Sequence[Collect | GroupFit]


WORK = BinaryCodec[Work]("round of learning", Work, version=2)


class LeftError(Exception):
    """We no longer lead, or we are to stop."""


class JobsFailedError(ShiftwatchError):
    def __init__(self, cause: str, answers: list[bytes]) -> None:
        super().__init__(cause)
        self.answers = answers  # of the jobs that did not


class Team:
    def __init__(
        self,
        deployment: Deployment,
        stop: threading.Event,
        do: Callable[[Catalogue, Collect | GroupFit], bytes],
    ) -> None:
        self.topic, self.member = (
            LearningTopic(deployment),
            GroupMember(deployment, "learn", [deployment.topics.learning], self),
        )
        self._deployment, self._stop, self._do = deployment, stop, do
        self._offsets: dict[Place, int] = {}  # of the partitions that we have
        self._leading, self._saying, self._beat_s = False, threading.RLock(), 0.0
        self._work: tuple[str, Work] | None = None

    def take(self, places: list[Place]) -> None:
        self._offsets = self._offsets | self._deployment.end_offsets(places)

    def release(self, places: list[Place], lost: bool) -> None:
        with self._saying:
            self._offsets = {place: offset for place, offset in self._offsets.items() if place not in places}
            self._leading &= self._has(0)

    def next_offset(self, place: Place) -> int:
        return self._offsets[place]

    def identify(self, place: Place, topic_id: str) -> None:
        pass

    def tend(self) -> None:
        self.member.hold_back(set(self._offsets))  # we want the partitions, and not what is on them
        for place, run in self.member.runs(100):
            self._offsets[place] = run.stop
        with self._saying:
            if self._leading and time.monotonic() >= self._beat_s:
                self.say()

    def leads(self) -> bool:
        """Once it says yes, `topic.beat` is the last leader's, or ours."""
        if not self._leading:
            had = self._has(0)
            self.topic.catch_up(beats=True)
            with self._saying:
                self._leading = had and self._has(0)
        return self._leading

    def say(self, **changes: Any) -> None:
        with self._saying:
            if not self._leading:
                raise LeftError
            self.topic.say(
                msgspec.structs.replace(self.topic.beat, worker=WORKER, written_ms=now_ms(), **changes)
            )
            self._beat_s = time.monotonic() + BEAT_EVERY_S

    def share(self, catalogue: Catalogue, jobs: Sequence[Collect | GroupFit]) -> list[bytes]:
        """The results, in order. Those that were handed in to an earlier leader count too."""
        if len(jobs) < 2:
            return [self._do(catalogue, job) for job in jobs]
        topic, data = self.topic, WORK.encode(Work(catalogue, jobs))
        if (key := hashlib.sha256(data).hexdigest()[:16]) != topic.beat.round_id:
            topic.clear(topic.beat.work)
            self.say(round_id=key, work=topic.write(data), groups=len(jobs), groups_done=0)
        while left := self._left():
            self.say(groups_done=len(jobs) - len(left))
            self.help()
            topic.catch_up(beats=False)
        work, results = topic.beat.work, [topic.results[key, number] for number in range(len(jobs))]
        answers = [bytes(topic.read(result.model)) for result in results if result.model]
        self.say(round_id="", work=None, groups=0, groups_done=0)
        topic.clear(work)
        if len(answers) < len(jobs):
            raise JobsFailedError(next(result.failure for result in results if not result.model), answers)
        return answers

    def help(self) -> None:
        """Do one of our jobs, or wait a moment if there is none."""
        beat, ours = self.topic.beat, [number for number in self._left() if self._has(number)]
        if not (beat.work and beat.history and ours):  # work without a history is an earlier release's
            if self._stop.wait(_ASK_EVERY_S):
                raise LeftError
            return
        try:
            if not self._work or self._work[0] != beat.round_id:
                self._work = beat.round_id, WORK.decode(self.topic.read(beat.work))
            work = self._work[1]
            answer = self._do(work.catalogue, work.jobs[ours[0]])
            result = GroupResult(beat.round_id, ours[0], self.topic.write(answer))
            _log.info("Did part %d of %d.", ours[0] + 1, beat.groups)
        except Exception as error:  # it fails the round, and must not stop the watch
            if not isinstance(error, ShiftwatchError):
                _log.exception("A part of the round failed.")
            result = GroupResult(beat.round_id, ours[0], None, f"{WORKER}: {error}")
        self.topic.hand_in(result)

    def _left(self) -> list[int]:
        beat = self.topic.beat
        return [number for number in range(beat.groups) if (beat.round_id, number) not in self.topic.results]

    def _has(self, number: int) -> bool:
        return (self._deployment.topics.learning, number % LEARNING_PARTITIONS) in self._offsets
