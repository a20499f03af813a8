"""Which sensors have a short history, and what that costs."""

import numpy as np

from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.plant.scheme import PlantScheme
from shiftwatch.detectors.plant.tables import Shape
from shiftwatch.pipeline.learning.history import DAY_US, rows_for
from shiftwatch.wording import counted

_NEARLY = 0.9  # a few readings are always lost
_GROWN_US = 2 * DAY_US  # it has seen each hour of the day twice


def young_sensors(model: Model) -> list[str]:
    """By their readings, and not by the span that those cover, unless the history had no room for more."""
    if not isinstance(scheme := model.scheme, PlantScheme):
        return []
    shapes, grown = Shape._make(scheme.shapes.T), _GROWN_US / model.grid.tick_us
    own = shapes.readings * shapes.spacing_ticks * (shapes.against == 0) * (shapes.switches == 0)
    ticks = np.add.reduceat(np.maximum(own, shapes.readings > 0), scheme.first_residual[:-1])
    if not model.dates or model.dates.ticks >= grown:
        grown = min(grown, rows_for(len(model.sensors)) / 2)
    return [
        model.sensors[sensor] for sensor in np.flatnonzero((ticks > 0) & (ticks < _NEARLY * grown)).tolist()
    ]


def youth_in_words(model: Model) -> str:
    """Empty if no sensor is young."""
    shifts = model.profile.smallest_shift
    if not (young := young_sensors(model)) or shifts is None:
        return ""
    sizes = ((name, float(shifts[model.index[name]])) for name in young)
    examples = [
        f"{size:.3g} {model.units.get(name, '')}".strip() + f" in {name}" for name, size in sizes if size > 0
    ]
    return (
        f"{counted(len(young), 'sensor')} {'is' if len(young) == 1 else 'are'} young, and a change must be "
        f"large to show{': about ' * bool(examples)}{', '.join(examples[:3])}."
    )
