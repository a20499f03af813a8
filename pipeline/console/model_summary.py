"""What the model's page says of the model itself. `Status` has what is being learned."""

from itertools import groupby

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


class StoredModel(msgspec.Struct, frozen=True):
    """What tells one model from another."""

    facts: ModelFacts
    baseline_from: str | None
    baseline_until: str | None
    learned_by_itself: bool
    lacks: tuple[str, ...]  # the first few of the sensors that only the model in use has ...
    lacks_count: int  # ... and how many they are

    @classmethod
    def of(cls, model: Model, in_use: Model) -> "StoredModel":
        dates, lacks = model.dates, [name for name in in_use.sensors if name not in model.index]
        start, end = (format_time(dates.from_us), format_time(dates.until_us)) if dates else (None, None)
        by_itself = bool(dates and dates.learned_by_itself)
        return cls(ModelFacts.of(model), start, end, by_itself, tuple(lacks[:_NAMES]), len(lacks))


class ModelSummary(msgspec.Struct, frozen=True):
    facts: ModelFacts  # of the one in use
    assets: int
    ignored: int
    ignored_names: tuple[str, ...]  # the first few
    terms: tuple[Term, ...]  # newest first
    earlier: str | None  # the model that a rollback brings back
    refit: None = None  # a field of the API that no model needs


def model_summary(model: Model, plan: Plan) -> ModelSummary:
    # An epoch with more partitions is no new term of its model.
    firsts = [next(epochs) for _, epochs in groupby(plan.epochs, lambda each: (each.model, each.rewinds))]
    terms = tuple(
        Term(epoch.model, None if epoch.start == NEVER else format_time(plan.grid.time_of(epoch.start)))
        for epoch in reversed(firsts)
    )
    assets = len(model.assets.names) - 1
    ignored = len(model.ignored), model.ignored[:_NAMES]
    return ModelSummary(ModelFacts.of(model), assets, *ignored, terms, earlier_model(plan))
