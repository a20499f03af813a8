"""The generated plant behind each release's models. It imports nothing of ours, so a release can run it."""

import lzma
from functools import cache
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
READINGS = FOLDER / "readings.csv.xz"
BASELINE_ROWS, LATER_ROWS, TICK_S = 3_000, 1_500, 900
# The sensor, the first later row of its fault, the row of its repair, and what is added.
FAULTS = (
    ("line.a", 100, 300, 8.0),
    ("pump.flow", 400, 550, -30.0),
    ("air.demand", 650, 720, 12.0),
    ("tank.level", 820, 890, -25.0),
    ("mill.load", 990, 1_140, 15.0),
    ("tank.heat", 1_240, 1_310, 3.5),
)
STATE_ROWS = {"plant": 160, "paper": 1_270}  # that the stored state of each model has taken: within a fault


def generate():
    """One sensor or more for each way in which a release watches them."""
    random, rows = np.random.default_rng(0), BASELINE_ROWS + LATER_ROWS
    day = np.sin(np.arange(rows) * TICK_S * 2 * np.pi / 86_400)

    def noise(memory=0.0):
        values = random.normal(size=rows)
        for row in range(1, rows):
            values[row] = memory * values[row - 1] + np.sqrt(1 - memory**2) * values[row]
        return values

    def switching(shortest, longest):
        return (np.arange(rows) % 2).repeat(random.integers(shortest, longest, rows))[:rows].astype(float)

    pump, mill, common, outside = switching(20, 50), switching(30, 60), noise(0.8), 10 + 5 * noise(0.95)
    columns = {
        "pump.on": pump,
        "pump.flow": pump * (80 + noise()),
        **{f"line.{name}": 50 + 3 * common + noise() for name in "abcd"},
        "air.demand": 40 + 20 * day + noise(),
        "air.outside": outside,
        "air.heating": 60 - 2 * outside + noise(),
        "air.direction": (355 + 10 * noise(0.5)) % 360,
        "tank.level": 50 + 3 * noise(0.9),
        "tank.heat": 70 + noise(),
        "tank.wear": np.arange(rows) / 1_000 + noise(),
        "tank.set": np.full(rows, 21.5),
        "mill.on": mill,
        "mill.load": 50 * mill + noise(),
        "meter": 1e6 + np.cumsum(random.poisson(20, rows)),
        "spare": noise(),
    }
    for name, start, stop, size in FAULTS:
        later = slice(BASELINE_ROWS + start, BASELINE_ROWS + stop)
        columns[name][later] += size * {"pump.flow": pump, "mill.load": mill}.get(name, np.ones(rows))[later]
    with lzma.open(READINGS, "wt") as file:
        table = np.column_stack(list(columns.values()))
        np.savetxt(file, table, "%.2f", ",", header=",".join(columns), comments="")


@cache
def readings():
    """The names, the times and the values, of the baseline and then of the later rows."""
    with lzma.open(READINGS, "rt") as file:
        names, values = file.readline().strip().split(","), np.loadtxt(file, delimiter=",")
    return names, np.datetime64("2025-01-06", "s") + np.arange(len(values)) * TICK_S, values
