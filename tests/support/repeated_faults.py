"""A plant in which ten kinds of fault each come five times, on any machine and at any size."""

import numpy as np

from shiftwatch.pipeline.history.incidents import History, continued
from tests.support.lines import Lines, lines_model, row_of

KINDS, TIMES = 10, 5
_EVERY_ROWS, _LASTS_ROWS = 200, 90


def recalled(seed, scheme="plant"):
    """For each fault whose kind has come before: whether the likest is of that kind at its first page, and
    at its last alarm, which has all of its sensors. The kinds share five sensors, so many overlap."""
    random, kinds = np.random.default_rng(seed), {}
    while len(kinds) < KINDS:
        sensors = sorted(random.choice(5, random.integers(1, 4), replace=False).tolist())
        ways = random.choice((-1, 1), len(sensors)).tolist()
        kinds[tuple(zip(sensors, ways, strict=True))] = random.uniform(3, 9, len(sensors))
    order = random.permutation(KINDS * TIMES) % KINDS
    lines, machines = Lines(lines_model(scheme), _EVERY_ROWS * (len(order) + 1), seed), random.permutation(12)
    for number, kind in enumerate(order):
        (changes, sizes), scale = list(kinds.items())[kind], random.uniform(0.7, 1.4)
        line, machine = divmod(machines[number % 12], 4)
        for (sensor, way), size in zip(changes, sizes, strict=True):
            start = _EVERY_ROWS * number + 100
            name, late = f"line{line}.m{machine}.s{sensor}", random.integers(15)
            lines.add(name, way * size * scale * random.uniform(0.8, 1.2), start + late, start + _LASTS_ROWS)
    history, first, last = History(), {}, {}

    def number_of(incident):
        return (row_of(incident.opened) - 100) // _EVERY_ROWS

    for alarm in lines.alarms():
        incident = continued(history.incidents.get(alarm.incident), alarm)
        likest = [order[number_of(history.incidents[m.incident])] for m in history.like(incident)[:1]]
        last[number_of(incident)] = likest == [order[number_of(incident)]]
        first.setdefault(number_of(incident), last[number_of(incident)])
        history.take([alarm])
    repeats = [number for number, kind in enumerate(order) if kind in order[:number]]
    return [(first.get(number, False), last.get(number, False)) for number in repeats]
