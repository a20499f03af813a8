"""A plant that learns by itself: rounds, gaps, shelves and rollbacks at random times, and one large fault.

The back-test chooses the models and their ticks. The real cores then run those under the usual crashes.
"""

from random import Random

import numpy as np

from shiftwatch.detectors.incidents.alarms import PAGES, Alarm
from shiftwatch.detectors.plant_file.plant import Plant as PlantFile
from shiftwatch.detectors.times import SECOND_US, parse_time
from shiftwatch.pipeline.learning.backtest import Backtest
from shiftwatch.pipeline.learning.schedule import Schedule
from shiftwatch.pipeline.recordings.batch import Batch, ReadReport
from shiftwatch.pipeline.recordings.recording import Recording
from shiftwatch.topics.records.actions import Action
from shiftwatch.topics.records.plan import NEVER, Epoch, Plan, Timing
from tests.simulation.run import simulate
from tests.simulation.scenario import LATENESS_S, Scenario
from tests.support.generated import GRID, START, Plant, names, normal_running, without_handovers

_SENSORS, _FIRST_TICKS, _TICKS = 4, 120, 600
_SIZE = 30  # times the sensors' scatter
_PAGES_WITHIN, _CLEARS_WITHIN = 12, 100  # readings


def simulate_learning(seed):
    return simulate(seed, LearningScenario)


class LearningScenario(Scenario):
    def __init__(self, random: Random):
        self.deaths, self._random = random.choice((0.02, 0.1, 0.25)), random
        values = normal_running(np.random.default_rng(random.getrandbits(32)), _TICKS, _SENSORS)
        ticks, column = START + np.arange(_TICKS), random.randrange(_SENSORS)
        start = random.randrange(_FIRST_TICKS + 20, _TICKS // 2)
        stop = random.randrange(start + 120, _TICKS - _CLEARS_WITHIN)
        values[start:stop, column] += random.choice((-_SIZE, _SIZE))
        for row in (start, *random.sample(range(_FIRST_TICKS + 5, _TICKS), 2)):
            ticks[row:] += random.choice((0, 0, 30, 500))  # the fault may begin in a gap
        self._faulty, self._fault = names(_SENSORS)[column], ticks[start:stop]
        self.actions = self._shelves(ticks, start, stop)
        self.models, epochs, alarms = {}, [], []
        batch = Batch(names(_SENSORS), np.arange(_SENSORS), GRID.time_of(ticks), values)
        with Recording([batch], ReadReport("The plant")) as recording:
            schedule = Schedule(_FIRST_TICKS * SECOND_US, random.randint(40, 200) * SECOND_US)
            backtest = Backtest(recording, PlantFile().with_flags({"false_alarm_every": 1e6}), schedule)
            backtest.actions += self.actions
            for event in backtest.run():
                if isinstance(event, Alarm):
                    alarms.append(event)
                if len(self.models) > 1 and not backtest.coming and random.random() < 0.3:
                    earlier = random.choice(list(self.models.values()))
                    backtest.switch_to(earlier, backtest.watched.stop + random.randint(1, 20))
                if backtest.coming and (not epochs or epochs[-1].start != backtest.coming[0]):
                    tick, model = backtest.coming
                    epochs.append(Epoch(len(epochs), tick, model.id))
                    self.models[model.id] = model
        self.actions, self.expected = backtest.actions, without_handovers(alarms)
        self._check(ticks[stop + _CLEARS_WITHIN - 1])
        self.plant = Plant(names(_SENSORS), ticks, values).part(_FIRST_TICKS)
        self.plan = Plan(
            id="simulated",
            partitions=random.randint(1, 3),
            grid=GRID,
            timing=Timing(lateness_us=LATENESS_S * SECOND_US),
            epochs=(Epoch(0, NEVER, epochs[0].model), *epochs[1:]),
            models={},
        )
        self.sources = self._sources(random)

    def _shelves(self, ticks, start, stop):
        """One of any sensor but the faulty one, and one under which the fault may begin."""
        random, shelves = self._random, []
        other = random.choice([name for name in names(_SENSORS) if name != self._faulty])
        spans = {other: sorted(random.sample(range(_FIRST_TICKS, _TICKS), 2))}
        if random.random() < 0.4:
            spans[self._faulty] = start - random.randint(0, 15), start + random.randint(1, 60)
            self._fault = ticks[spans[self._faulty][1] : stop]
        for name, rows in spans.items():
            fields = dict(zip(("start", "stop"), ticks[list(rows)].tolist(), strict=True))
            shelves.append(Action(id=name, kind="shelve", by="", written_ms=0, sensors=(name,), **fields))
        return shelves

    def _check(self, cleared_by):
        def tick(alarm):
            return GRID.tick_of(parse_time(alarm.time))

        def is_off(alarm):
            return any(s.name == self._faulty and not s.recovered for s in alarm.sensors)

        pages = [a for a in self.expected if a.event in PAGES and is_off(a) and tick(a) >= self._fault[0]]
        assert pages and tick(pages[0]) <= self._fault[_PAGES_WITHIN], "the fault did not page"
        later = [a for a in self.expected if a.incident == pages[0].incident and tick(a) >= tick(pages[0])]
        ends = [tick(alarm) for alarm in later if alarm.event == "cleared" or not is_off(alarm)]
        assert ends and ends[0] <= cleared_by, "the repair did not end it"
        assert ends[0] > self._fault[-1], "it was called over while it lasted"
