"""Which sensors have a short history, and what that costs."""

from shiftwatch.detectors.model.model import Model
from shiftwatch.pipeline.learning.history import DAY_US
from shiftwatch.wording import counted


def young_sensors(model: Model) -> list[str]:
    dates = model.dates
    young = dates and dates.learned_by_itself and model.grid.time_of(dates.ticks) < 2 * DAY_US
    return list(model.sensors) if young else []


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
