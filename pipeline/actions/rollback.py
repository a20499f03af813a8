"""Going back to the model before the latest, as an operator's action."""

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.actions.requests import Rollback, signature
from shiftwatch.pipeline.kafka import rollout
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.topics.records.actions import Action
from shiftwatch.topics.records.plan import Plan
from shiftwatch.wording import quoted


def earlier_model(plan: Plan) -> str | None:
    return next(reversed(rollout.earlier_models(plan)), None)


def roll_back(deployment: Deployment, request: Rollback, action_id: str) -> Action:
    by, note = signature(request.by, request.note)
    deployment.plan = deployment.read_plan() or deployment.plan  # the agent's may be a moment old
    if request.model != earlier_model(deployment.plan):
        raise InputError(
            f"Model {quoted(request.model)} is not the one before the latest. Look at the models again."
        )
    change = rollout.roll_back(deployment, None, by, note, action_id).plan.change
    assert change is not None
    return change
