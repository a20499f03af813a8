"""From a recording to a model: what `fit` and the Python API share."""

import dataclasses
from typing import TYPE_CHECKING

from shiftwatch.detectors.model.facts import PlantFacts
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant.settings import PlantSettings
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import false_alarm_ticks

if TYPE_CHECKING:
    from shiftwatch.detectors.paper.settings import PaperSettings


def fit_model(
    baseline: Baseline,
    grid: TickGrid,
    false_alarm_every: str | float = "30d",
    settings: "PlantSettings | PaperSettings" = PlantSettings(),  # noqa: B008
    ignored: tuple[str, ...] = (),
    facts: PlantFacts = PlantFacts(),  # noqa: B008
) -> Model:
    """The kind of `settings` chooses the scheme. `ignored` are the sensors left out on purpose."""
    ticks = false_alarm_ticks(false_alarm_every, grid.tick_us)
    if isinstance(settings, PlantSettings):
        from shiftwatch.detectors.plant.fit import fit_plant

        model = fit_plant(baseline, grid, ticks, settings, facts)
    else:
        from shiftwatch.detectors.paper.fit import fit_paper

        model = fit_paper(baseline, grid, ticks, settings, facts)
    return dataclasses.replace(model, ignored=tuple(dict.fromkeys(model.ignored + ignored)))
