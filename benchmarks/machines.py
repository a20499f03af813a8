"""A plant of lines and machines of any size, whose sensors are independent and standard normal."""

from dataclasses import replace

import numpy as np

from shiftwatch.detectors.arrays import Floats
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant.combining import Part, combine
from shiftwatch.detectors.plant.fit import fit_plant
from shiftwatch.detectors.plant.scheme import PlantScheme
from shiftwatch.detectors.plant.settings import PlantSettings
from shiftwatch.detectors.plant.tables import Traits
from shiftwatch.detectors.ticks import TickGrid

GRID = TickGrid(1_000_000)
BASELINE_TICKS = 5_000
MACHINES_A_LINE = 100
_INTERVAL = 30 * 86_400


def machines_model(machines: int, sensors_each: int, fitted: int, seed: int = 0) -> Model:
    """The first `fitted` sensors are learned as one group of the whole plant, and the others repeat them."""
    names = tuple(
        f"line{machine // MACHINES_A_LINE:04}.machine{machine % MACHINES_A_LINE:02}.sensor{sensor}"
        for machine in range(machines)
        for sensor in range(sensors_each)
    )
    values = np.random.default_rng(seed).standard_normal((BASELINE_TICKS, fitted))
    baseline = Baseline(names[:fitted], np.arange(BASELINE_TICKS), values)
    return repeated(fit_plant(baseline, GRID, _INTERVAL, PlantSettings(plant_sensors=len(names))), names)


def repeated(model: Model, sensors: tuple[str, ...]) -> Model:
    """Copies of a model under other names, joined as the groups of a large fit are."""
    count = len(model.sensors)
    copies = [sensors[start : start + count] for start in range(0, len(sensors), count)]
    parts = [Part(replace(model, sensors=names), names) for names in copies]
    return combine(parts, sensors, model, Assets.from_names(sensors), model.false_alarm_every_ticks, None)


def raised(model: Model, rises: Floats) -> Model:
    """The model of the same plant with each sensor's readings higher by its rise. It must have no modes."""
    scheme, profile = model.scheme, model.profile
    assert isinstance(scheme, PlantScheme) and not len(scheme.modes)
    centre, traits = scheme.centre + rises.repeat(np.diff(scheme.first_residual)), scheme.traits.copy()
    centre[scheme.related[:, 0]] -= (scheme.weights * rises[scheme.related[:, 1:]]).sum(axis=1)
    sisters = scheme.sisters.copy()
    sisters[:, 3] -= sisters[:, 2] * rises[sisters[:, 1].astype(np.int64)]
    for name in ("low", "high", "floor", "ceiling"):
        traits[:, Traits._fields.index(name)] += rises
    return replace(
        model,
        scheme=replace(scheme, centre=centre, traits=traits, sisters=sisters),
        profile=replace(profile, low=profile.low + rises, high=profile.high + rises),
    )
