"""Takes operators' requests to Kafka. The console and the command line both come through here."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import msgspec

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.detectors.model.model import Model
from shiftwatch.pipeline.actions.audit import ActionRecord, models_from, trail_of
from shiftwatch.pipeline.actions.level_estimates import (
    latest_statistics,
    reported_shifts,
)
from shiftwatch.pipeline.actions.requests import ActionRequest, Rebaseline, Rollback, Situation, decide
from shiftwatch.pipeline.actions.rollback import roll_back
from shiftwatch.pipeline.cores.agreement import first_unsent_tick
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.pipeline.kafka.alarm_feed import AlarmFeed
from shiftwatch.pipeline.kafka.deployment import Deployment, now_ms
from shiftwatch.pipeline.kafka.holds import agreed_tick
from shiftwatch.topics.records.actions import Action
from shiftwatch.topics.records.heartbeats import GlobalProgress, Progress, SourceProgress
from shiftwatch.topics.records.plan import NEVER


@dataclass(frozen=True)
class ActionService:
    """It reads and writes through `deployment`, so it blocks. The rest say how things stand when called."""

    deployment: Deployment
    model: Callable[[str], Model]
    progress: Callable[[], Mapping[str, Progress]]
    actions: Callable[[], Sequence[Action]]
    history: Callable[[], History]

    @classmethod
    def of(cls, deployment: Deployment) -> "ActionService":
        """For a command, which has to read everything from Kafka."""

        def history() -> History:
            gathered = History()
            with closing(AlarmFeed(deployment)) as feed:
                gathered.take(feed.catch_up())
            return gathered

        deployment.check_layout(deployment.partition_counts())
        return cls(deployment, deployment.model, deployment.read_progress, deployment.read_actions, history)

    def trail(self) -> list[ActionRecord]:
        return trail_of(self.actions(), self.deployment.plan, _last_tick(self.progress()))

    def shifts(self) -> dict[str, float]:
        progress = self.progress()
        return self._shifts(self._model_at(_last_tick(progress)), self.history(), progress)

    def submit(self, action_request: ActionRequest | Rollback) -> ActionRecord:
        """Returns once Kafka has the action."""
        actions, kind = self.actions(), msgspec.to_builtins(action_request)["kind"]
        actions = [*actions, *self.deployment.plan.unrecorded(actions)]
        action = next((action for action in actions if action.id == action_request.id), None)
        if action is not None:
            if action.kind != kind or action.request not in (None, action_request.digest()):
                raise InputError(
                    f"The id {action.id} belongs to another action, which stands as it was recorded. "
                    "To correct that, undo it. Send this one with a new id, or with none."
                )
        elif isinstance(action_request, Rollback):
            action = roll_back(self.deployment, action_request, action_request.id or secrets.token_hex(8))
        else:
            action = self._record(action_request, actions, changes_detection=kind != "acknowledge")
        trail = trail_of([*actions, action], self.deployment.plan, _last_tick(self.progress()))
        return next(record for record in trail if record.id == action.id)

    def _record(self, request: ActionRequest, actions: Sequence[Action], changes_detection: bool) -> Action:
        plan, history, progress = self.deployment.plan, self.history(), self.progress()
        start = first_unsent_tick(plan, "", progress, (), now_ms())
        model, sent = self._model_at(start), None
        shifts = self._shifts(model, history, progress) if isinstance(request, Rebaseline) else {}
        replayed = not any(isinstance(record, SourceProgress) for record in progress.values())
        try:
            with ExitStack() as stack:
                if changes_detection:  # or else it need not hold the readings up
                    start = stack.enter_context(agreed_tick(self.deployment))
                ticks, now_us = (start, _last_tick(self.progress())), now_ms() * 1_000
                situation = Situation(plan, model, actions, history, *ticks, replayed, now_us, shifts)
                sent = decide(request, situation, request.id or secrets.token_hex(8))
                self.deployment.record(sent)
        except ShiftwatchError as error:
            if sent is None:
                raise
            raise ShiftwatchError(
                f"Action {sent.id[:8]} was sent, but not confirmed, so it may still take effect. "
                f"Look for it in the audit trail once Kafka is back. {error}"
            ) from None
        return sent

    def _model_at(self, tick: int) -> Model:
        return self.model(models_from(self.deployment.plan, tick)[0])

    def _shifts(self, model: Model, history: History, progress: Mapping[str, Progress]) -> dict[str, float]:
        if history.open is None:
            return {}
        statistics = latest_statistics(self.deployment, _last_tick(progress))
        return reported_shifts(statistics, model, history.open_incidents)


def _last_tick(progress: Mapping[str, Progress]) -> int:
    beat = progress.get(GlobalProgress.key)
    return beat.last_tick if isinstance(beat, GlobalProgress) else NEVER
