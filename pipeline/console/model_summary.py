"""What the model's page says of the model itself. `Status` has what is being learned."""

import msgspec

from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.times import format_time
from shiftwatch.pipeline.actions.rollback import earlier_model
from shiftwatch.pipeline.report.timeline import ModelFacts
from shiftwatch.topics.records.plan import NEVER, Plan

_NAMES = 100


class Term(msgspec.Struct, frozen=True, rename={"start": "from"}):
    model: str
    start: str | None  # None from the first reading


class ModelSummary(msgspec.Struct, frozen=True):
    facts: ModelFacts  # of the one in use
    assets: int
    ignored: int
    ignored_names: tuple[str, ...]  # the first few
    terms: tuple[Term, ...]  # newest first
    earlier: str | None  # the model that a rollback brings back
    refit: None = None  # a field of the API that no model needs


def model_summary(model: Model, plan: Plan) -> ModelSummary:
    terms = tuple(
        Term(epoch.model, None if epoch.start == NEVER else format_time(plan.grid.time_of(epoch.start)))
        for epoch in reversed(plan.epochs)
    )
    assets = len(model.assets.names) - 1
    ignored = len(model.ignored), model.ignored[:_NAMES]
    return ModelSummary(ModelFacts.of(model), assets, *ignored, terms, earlier_model(plan))
