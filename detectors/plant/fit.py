"""Fits the plant scheme to a baseline."""

import dataclasses

import numpy as np

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.facts import PlantFacts, SensorFacts
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant import tuning
from shiftwatch.detectors.plant.expected.cycle import clock_changes
from shiftwatch.detectors.plant.fitting.diagnostics import Diagnostics, ticks_a_row
from shiftwatch.detectors.plant.fitting.pauses import Pauses
from shiftwatch.detectors.plant.fitting.related_assets import assets_from_relations
from shiftwatch.detectors.plant.fitting.sensor_fit import SensorFitter
from shiftwatch.detectors.plant.fitting.tabulating import Tabulator
from shiftwatch.detectors.plant.fitting.validation import validate
from shiftwatch.detectors.plant.promises import policy_of, watch_of, with_smallest_shifts
from shiftwatch.detectors.plant.scheme import PlantScheme
from shiftwatch.detectors.plant.settings import PlantSettings
from shiftwatch.detectors.ticks import TickGrid

__all__ = ["PlantSettings", "fit_plant"]

LEAST_TICKS = 30
_DEFAULTS = PlantSettings()
_NO_FACTS = PlantFacts()


def fit_plant(
    baseline: Baseline,
    grid: TickGrid,
    false_alarm_every_ticks: float,
    settings: PlantSettings = _DEFAULTS,
    facts: PlantFacts = _NO_FACTS,
) -> Model:
    ticks, count = baseline.ticks, len(baseline.sensors)
    if len(ticks) < LEAST_TICKS:
        raise InputError(
            f"The baseline has {len(ticks)} ticks, too few to learn from. Record at least {LEAST_TICKS}, "
            "and better some thousands; or pass a shorter --tick."
        )
    # Ticks without any reading raise no alarm, so the interval is counted in rows.
    interval = false_alarm_every_ticks / ticks_a_row(baseline)
    plant_sensors, validation = settings.plant_sensors or count, None
    wanted = [name for name in baseline.sensors if settings.only is None or name in settings.only]
    pauses, tabulator = Pauses(baseline, settings.pauses), Tabulator()
    if settings.validates:
        known = dataclasses.replace(facts, assets=None)

        def fit_early(early: Baseline, only: frozenset[str]) -> Model:
            trial = PlantSettings(settings.pauses, plant_sensors, only, validates=False)
            return fit_plant(early, grid, false_alarm_every_ticks, trial, known)

        validation = validate(baseline, wanted, interval, plant_sensors, fit_early)
    changes = clock_changes(facts.timezone, grid.time_of(int(ticks[0])))
    diagnostics, settle_ticks = Diagnostics(baseline, grid, pauses), []
    stated = [facts.sensors.get(name, SensorFacts()) for name in baseline.sensors]
    watches = [watch_of(plant_sensors, interval, known, tuning.TUNING) for known in stated]
    fitter, chosen = SensorFitter(baseline, grid.tick_us, changes, stated, watches), set(wanted)
    for place, name in enumerate(baseline.sensors):
        sensor = fitter.fit(place, pauses.running(place)) if name in chosen else fitter.unwatched(place)
        tabulator.add(sensor)
        diagnostics.add(sensor, name in chosen)
        settle_ticks.append(sensor.settle_ticks)
    if len(diagnostics.unwatched) == count:
        raise InputError("No sensor has enough readings in the baseline to be watched. Record for longer.")
    scheme = PlantScheme(
        watches=np.array(watches, np.float32),
        pauses=pauses.table(settle_ticks),
        clock_changes=changes,
        tick_us=int(grid.tick_us),
        first_tick=int(ticks[0]),
        last_tick=int(ticks[-1]),
        **tabulator.tables(),
    )
    assets = (
        facts.assets or Assets.from_names(baseline.sensors) or assets_from_relations(baseline.sensors, scheme)
    )
    rule, policy = policy_of(
        assets, grid, interval * plant_sensors / count, facts.standing_after_us, tuning.TUNING
    )
    profile = with_smallest_shifts(diagnostics.profile, scheme, tuning.TUNING)
    notes, warnings = diagnostics.remarks(interval, profile)
    return Model(
        sensors=baseline.sensors,
        grid=grid,
        scheme=scheme,
        rule=rule,
        policy=policy,
        profile=profile,
        false_alarm_every_ticks=float(false_alarm_every_ticks),
        treatments=tuple(diagnostics.treatments),
        notes=notes + ((validation.note(),) if validation else ()),
        warnings=warnings,
        assets=assets,
        suspect_stretches=diagnostics.suspect_stretches(),
    )
