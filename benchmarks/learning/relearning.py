"""A deployment that learns by itself through a year of seasons, beside one fixed model."""

import numpy as np

from benchmarks.tables import print_head, print_row
from shiftwatch.detectors.incidents.evaluation import episodes_of, score, spans_of
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.plant.settings import PlantSettings
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.pipeline.learning.assembling import fit_prepared
from shiftwatch.pipeline.learning.preparing import prepare
from tests.support.seasons import ZONE, Seasons

_SIZES = {"temperature": 3.0, "flow": 10.0, "pressure": 0.5, "vibration": 1.0}  # ten times the noise
_GRACE_TICKS = 3
_FIXED_DAYS = 14


def year() -> None:
    title = "A year of seasons, with a two-day fault each month (target: all found, 24 false pages)"
    print_head(title, "Plant", "Model", "Found", "False pages", "In alarm", "Standing")
    for seed in range(3):
        plant = Seasons.generate(365, seed=seed)
        labels = np.zeros(len(plant.times_us))
        for month in range(12):
            sensor, start = plant.sensors[(5 * month + seed) % 12], 20 + 29.3 * month
            plant.shift(sensor, _SIZES[sensor.partition(".")[2]] * (-1) ** month, start, start + 2)
            labels[plant.rows(start, start + 2)] = 1
        with plant.recording(0, _FIXED_DAYS) as baseline, plant.recording(_FIXED_DAYS) as rest:
            model = fit_prepared(prepare(baseline, Plant().with_flags({"timezone": ZONE})), PlantSettings())
            monitor = Monitor(model)
            ways = {"fixed": [a for block in rest.ticks_for(model) for a in monitor.advance(block)[1]]}
        ways["learning"] = plant.backtest(timezone=ZONE)[0]
        ways["answered"] = plant.with_column("fault", labels).backtest(answers="fault", timezone=ZONE)[0]
        ticks = model.grid.tick_of(plant.times_us)
        for way, alarms in ways.items():
            watched, episodes = ticks[plant.rows(_FIXED_DAYS)], episodes_of(alarms, model.grid)
            got = score(watched, spans_of(ticks, labels), episodes, _GRACE_TICKS)
            shares = f"{got.in_alarm:.1%}", f"{got.standing:.1%}"
            print_row(f"Seed {seed}", way, f"{got.found} of {len(got.findings)}", got.false_pages, *shares)
