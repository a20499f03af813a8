"""The learn agent: it keeps a `Learner` up to date from Kafka, and puts its models in place.

All that the leader goes by is on Kafka, so any other agent can lead on from there.
"""

import logging
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

import msgspec

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS, Alarm
from shiftwatch.detectors.model.model import Model, fit_of
from shiftwatch.detectors.plant.combining import check_updatable
from shiftwatch.detectors.times import SECOND_US, format_duration, format_time, parse_time
from shiftwatch.pipeline.agents.learn_sources import Collect, LearnSettings, PlantReader
from shiftwatch.pipeline.agents.learn_switch import start_ingest_at, switch
from shiftwatch.pipeline.agents.learn_team import BEAT_EVERY_S, JobsFailedError, LeftError, Team
from shiftwatch.pipeline.kafka.alarm_feed import AlarmFeed
from shiftwatch.pipeline.kafka.deployment import WORKER, Deployment
from shiftwatch.pipeline.kafka.follower import Follower
from shiftwatch.pipeline.kafka.rollout import DeploySettings
from shiftwatch.pipeline.learning.history import Addition, PlantHistory, empty_catalogue
from shiftwatch.pipeline.learning.rounds import Fitted, GroupFit, Learner, fit_group
from shiftwatch.pipeline.learning.spells import Spells
from shiftwatch.pipeline.learning.youth import young_sensors, youth_in_words
from shiftwatch.topics.records.heartbeats import GlobalProgress, Progress
from shiftwatch.topics.records.history import CATALOGUE, Catalogue
from shiftwatch.topics.records.learning import Round, Timetable
from shiftwatch.topics.records.plan import NEVER, Timing
from shiftwatch.wording import listed

Answer = TypeVar("Answer", Addition, Fitted)
_COLLECT_EVERY_US = 3_600 * SECOND_US  # at most. The plant's topics must keep their messages for longer.
_LOOK_EVERY_S = BEAT_EVERY_S / 2
_RETRY_S = 5.0, 900.0  # after an error: the first wait, and the longest
_MOST_WAITING = 200  # that a heartbeat names
_NOT_YET_ADOPTED = "?"
_log = logging.getLogger(__name__)


class BadHistoryError(InputError):
    """The recordings of --history cannot be used, which no waiting will cure."""


class LearnAgent:
    def __init__(self, deployment: Deployment, settings: LearnSettings, stop: threading.Event) -> None:
        self.deployment, self.alive_s = deployment, time.monotonic()
        self._settings, self._stop = settings, stop
        self._plant, self._team = PlantReader(deployment, settings), Team(deployment, stop, self._do)
        self._topic, self._unseeded = self._team.topic, bool(settings.history)
        self._learner: Learner | None = None  # while we lead
        self._heard: tuple[Follower, AlarmFeed, Spells] | None = None  # once there is a plan
        self._alarms = deque[Alarm]()  # that are ahead of the history
        self._sampled_us = NEVER

    def heartbeats(self) -> list[Progress]:
        return []

    def run(self, stop: threading.Event) -> None:
        """The work may still be going on when this returns. It cannot be interrupted, and need not be."""
        ended: Future[None] = Future()

        def work() -> None:
            try:
                self._work()
            except Exception as error:
                ended.set_exception(error)

        with self._team.member:
            threading.Thread(target=work, name="learn", daemon=True).start()
            while not (stop.is_set() or ended.done()):
                self._team.tend()
                self.alive_s = time.monotonic()
            if not stop.is_set():
                ended.result()

    def _work(self) -> None:
        retry_s = _RETRY_S[0]
        while not self._stop.is_set():
            with suppress(LeftError):
                if not self._team.leads():
                    self._learner = None
                    self._team.help()
                    continue
                try:
                    self._look()
                    retry_s = _RETRY_S[0]
                    self._stop.wait(_LOOK_EVERY_S)
                except (LeftError, BadHistoryError):
                    self._learner = None
                    raise
                except Exception as error:  # the model, the history and the incidents are as they were
                    if not isinstance(error, ShiftwatchError):
                        _log.exception("Learning failed.")
                    self._learner, failures = None, self._topic.beat.failures + 1
                    self._announce(
                        "failed",
                        f"Learning failed, and is tried again. {error}",
                        failures=failures,
                        round=None,
                    )
                    self._stop.wait(retry_s)
                    retry_s = min(2 * retry_s, _RETRY_S[1])

    def _do(self, catalogue: Catalogue, job: Collect | GroupFit) -> bytes:
        history = PlantHistory(catalogue, self._topic)
        if isinstance(job, GroupFit):
            return msgspec.msgpack.encode(fit_group(job, history.read(job.task.sensors)))
        self._plant.model = self._model()
        return msgspec.msgpack.encode(self._plant.collect(history, job))

    def _look(self) -> None:
        """Collect what is new, and hold a round if one is due."""
        self._plant.model = model = self._model()
        starts = {} if model or self._settings.from_beginning else self._plant.ends()
        if (seen := self._catch_up(model)) is None:
            return
        (learner, now), beat = seen, self._topic.beat
        if beat.model != (model.id if model else ""):
            self._adopt(learner, now)
        if not self._topic.beat.round:
            self._collect_if_due(learner, now)
        if self._unseeded and learner.history.catalogue.sensors:
            try:
                self._keep(learner, self._plant.seeded(learner.history))
            except InputError as cause:
                raise BadHistoryError(str(cause)) from None
            self._unseeded = False
        if model and not (self._settings.asked or (model.dates and model.dates.learned_by_itself)):
            self._announce(
                "off", f"Model {model.id} was deployed by hand. Pass --relearn-every to replace it."
            )
        elif self._topic.beat.round or learner.timetable().next_us <= learner.now_us:
            self._round(learner, starts)
        else:
            self._wait(learner, learner.history.catalogue.grid.time_of(now))

    def _model(self) -> Model | None:
        """The latest that was deployed."""
        if (plan := self.deployment.read_plan()) is None:
            return None
        self.deployment.plan = plan
        return self.deployment.model(plan.epochs[-1].model)

    def _catch_up(self, model: Model | None) -> tuple[Learner, int] | None:
        """And the first tick that is not yet complete. None, once it has said what it waits for."""
        beat = self._topic.beat
        if model and not beat.model:  # the other agents wait for this
            start_ingest_at(self.deployment, beat.starts)
            self._team.say(model=_NOT_YET_ADOPTED, starts={})
        if not (learner := self._learner or self._new_learner(model)):
            return None
        self._learner, grid = learner, learner.history.catalogue.grid
        if learner.model is not model:
            learner.model, learner.plant = model, self._settings.told(model)[0]
        if model is None:
            newest_us = self._newest_us()
            return None if newest_us is None else (learner, grid.tick_of(newest_us) + 1)
        self._heard = self._heard or (Follower(self.deployment), AlarmFeed(self.deployment), Spells(grid))
        follower, alarms, learner.spells = self._heard
        follower.catch_up()
        top, plan = follower.progress.get(GlobalProgress.key), self.deployment.plan
        self._alarms += (alarm for alarm in alarms.catch_up() if alarm.event in INCIDENT_EVENTS)
        self._hear(learner, learner.history.catalogue.until)
        learner.actions = follower.actions.copy()
        if plan.rewind and plan.rewinds > learner.history.catalogue.rewinds:
            learner.last = Timetable()
            self._keep(learner, learner.history.rewound(plan.rewind.start, plan.rewinds))
        judged = top.last_tick + 1 if isinstance(top, GlobalProgress) and top.last_tick > NEVER else NEVER
        if (now := max(judged, learner.history.catalogue.until)) == NEVER:
            self._announce("waiting", "Learning goes on once the first ticks have been judged.")
        return (learner, now) if now > NEVER else None

    def _hear(self, learner: Learner, until: int) -> None:
        """A round goes by the alarms of the ticks that the history has, however far the judging has got."""
        until_us, alarms = learner.history.catalogue.grid.time_of(until), self._alarms
        # After a rewind their times do not rise, so all are taken up to the last that is early enough.
        early = [n for n, a in enumerate(alarms, 1) if parse_time(a.time) < until_us]
        learner.spells.take(alarms.popleft() for _ in range(max(early, default=0)))

    def _new_learner(self, model: Model | None) -> Learner | None:
        beat, schedule = self._topic.beat, self._settings.schedule
        catalogue = CATALOGUE.decode(self._topic.read(beat.history)) if beat.history else None
        if model and not (catalogue and catalogue.grid.tick_us == model.grid.tick_us):
            catalogue = empty_catalogue(self.deployment.plan.grid, len(model.sensors))
        if catalogue is None and (newest_us := self._newest_us()) is not None:
            first_us = self._plant.oldest_us(newest_us)
            if newest_us >= max(first_us, self._sampled_us) + min(
                _COLLECT_EVERY_US, schedule.learn_for_us // 2
            ):
                catalogue, self._sampled_us = self._plant.first_catalogue(), newest_us
            when = format_time(first_us + schedule.learn_for_us)
            self._announce("waiting", f"The first model is learned at {when}, if the readings go on.")
        if catalogue is None:
            return None
        history, plant = PlantHistory(catalogue, self._topic), self._settings.told(model)[0]
        learner = Learner(schedule, plant, history, Spells(catalogue.grid), model, (), beat.timetable)
        if not beat.history:  # a round that an earlier release left unfinished is of no use
            self._keep(learner, history, round=None, work=None, groups=0)
        return learner

    def _newest_us(self) -> int | None:
        try:
            return self._plant.newest_us()
        except InputError as cause:
            self._announce("waiting", f"Nothing can be learned yet. {cause}")
        return None

    def _adopt(self, learner: Learner, now: int) -> None:
        """A model that the latest heartbeat does not know: a round's, or one that somebody has deployed."""
        model, beat = learner.model, self._topic.beat
        assert model is not None
        if beat.round and beat.coming == fit_of(model.id):
            learner.model = self.deployment.model(beat.model) if beat.model != _NOT_YET_ADOPTED else None
            learner.ended(model)
        elif beat.model == _NOT_YET_ADOPTED:
            since_us = model.dates.until_us if model.dates else model.grid.time_of(now)
            learner.last = Timetable(since_us + learner.schedule.relearn_every_us)
        elif fit_of(beat.model) != fit_of(model.id):  # new settings put no round off
            learner.adopt(model, model.grid.time_of(now))
        young = {"young": len(young_sensors(model)), "youth": youth_in_words(model)}
        self._keep(learner, learner.history, model=model.id, round=None, failure="", failures=0, **young)

    def _collect_if_due(self, learner: Learner, now: int) -> None:
        history, catalogue, model = learner.history, learner.history.catalogue, learner.model
        tick_us = catalogue.grid.tick_us
        every = min(_COLLECT_EVERY_US, learner.schedule.learn_for_us // 8) // tick_us
        due = -(-learner.timetable().next_us // tick_us)
        if now < max(min(due, catalogue.until + every), catalogue.until + 1):
            return
        if model and catalogue.until < due < now <= due + every:
            now = due  # a round that begins a little late is the round that `scan` holds
        self._hear(learner, now)
        marks = learner.marks()
        # Before the first model nothing says that the latest tick was complete, so it is read again.
        since = catalogue.until - (model is None)
        if catalogue.until == NEVER:
            since = catalogue.grid.tick_of(self._plant.oldest_us(catalogue.grid.time_of(now)))
        wanted = history.wanted(ticks := range(since, now), marks)
        timing = self.deployment.plan.timing if model else Timing(**self._settings.first.timing)
        jobs = self._plant.plan(catalogue, ticks, wanted, timing) if wanted else []
        try:
            additions = _decoded(self._team.share(catalogue, jobs), Addition)
        except JobsFailedError as failure:
            self._topic.forget(blob for each in _decoded(failure.answers, Addition) for blob in each.blobs)
            raise
        self._keep(learner, history.extended(additions, ticks, wanted, marks), *additions)

    def _keep(self, learner: Learner, history: PlantHistory, *added: Addition, **changes: object) -> None:
        """One heartbeat makes the history ours. Only then may Kafka forget what it no longer lists."""
        before, blob = self._topic.beat.history, self._topic.write(CATALOGUE.encode(history.catalogue))
        self._team.say(history=blob, timetable=learner.last, **changes)
        stored = {blob for each in added for blob in each.blobs}
        self._topic.forget([*(stored | learner.history.blobs) - history.blobs, *filter(None, [before])])
        learner.history = history

    def _round(self, learner: Learner, starts: dict[str, list[int]]) -> None:
        def fit(jobs: list[GroupFit]) -> list[Fitted]:
            return _decoded(self._team.share(learner.history.catalogue, jobs), Fitted)

        old, beat, now_us = learner.model, self._topic.beat, learner.now_us
        if old:
            check_updatable(old, f"Model {old.id}")
        due = Round(
            learner.history.catalogue.grid.time_of(learner.history.since),
            now_us,
            now_us >= learner.last.whole_us,
        )
        what = "the plant" if due.whole or not old else listed(list(learner.timetable().waiting), 5)
        detail = f"Learning {what} from the readings up to {format_time(now_us)}."
        self._announce("learning", detail, round=due, starts=beat.starts if beat.round else starts)
        outcome = learner.learn(fit)
        _log.log(logging.WARNING if outcome.failed else logging.INFO, "%s", outcome.summary)
        if outcome.model is None:
            learner.ended(None)
            failures, trial = (beat.failures + 1) * outcome.failed, outcome.trial or beat.trial
            failure = f"The last round brought no model. {outcome.summary}"
            self._keep(learner, learner.history, round=None, failure=failure, failures=failures, trial=trial)
            return
        self._team.say(coming=outcome.model.id, trial=outcome.trial or beat.trial)
        now = self._model()
        late = self.deployment.read_actions()[len(learner.actions) :] if old else []
        # Otherwise it would undo what somebody has done meanwhile. The round is then held again.
        if (now and now.id) == (old and old.id) and not any(a.kind in ("rebaseline", "undo") for a in late):
            switch(self.deployment, outcome, DeploySettings() if old else self._settings.first)
            if old and old.id == outcome.model.id:
                self._adopt(learner, learner.history.catalogue.until)

    def _wait(self, learner: Learner, now_us: int) -> None:
        timetable, beat = learner.timetable(), self._topic.beat
        what = "The plant is learned again" if learner.model else "The first model is learned"
        if timetable.next_us < timetable.whole_us:
            what = f"New or changed, and not yet learned: {listed(list(timetable.waiting), 5)}. That comes"
        when, waiting = (
            f"{what} at {format_time(timetable.next_us)}",
            list(timetable.waiting.items())[:_MOST_WAITING],
        )
        detail = f"{when}, in {format_duration(max(timetable.next_us - now_us, 0))}. {beat.failure}".strip()
        timetable = msgspec.structs.replace(timetable, waiting=dict(waiting))
        failures = beat.failures * bool(beat.failure)
        self._announce(
            "failed" if failures else "waiting", detail, when, timetable=timetable, failures=failures
        )

    def _announce(self, state: str, detail: str, gist: str = "", **changes: object) -> None:
        before = self._topic.beat
        if before.worker != WORKER or not before.detail.startswith(gist or detail):
            _log.log(logging.WARNING if state == "failed" else logging.INFO, "%s", detail)
        changes |= {"failures": 0} if state in ("waiting", "off") else {}
        self._team.say(state=state, detail=detail, **changes)


def _decoded(answers: list[bytes], kind: type[Answer]) -> list[Answer]:
    return [msgspec.msgpack.decode(answer, type=kind) for answer in answers]
