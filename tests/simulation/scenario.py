"""What a seed decides: the plant, its topic, the models, and how rough the run is."""

from functools import cache

from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.cores.partitioner import SensorPartitioner
from shiftwatch.topics.records.actions import Action, overrides_of
from shiftwatch.topics.records.plan import NEVER, Epoch, Plan, Timing
from tests.support.generated import GRID, START, Message, Plant, model_of, reading

_SENSORS, _TICKS, LATENESS_S = 6, 48, 3
_RULES = (None, None, "soft", "top", "chan")
partitioner_of = cache(SensorPartitioner)


class Scenario:
    def __init__(self, random):
        self.deaths = random.choice((0.02, 0.1, 0.25))
        self.plant = Plant.generate(_SENSORS, _TICKS, random.getrandbits(32), fault_every=_TICKS + 12)
        if random.random() < 0.3:
            self.plant.ticks[random.randrange(8, _TICKS - 8) :] += 200_000  # a weekend
        first, second = (model_of(_SENSORS, rule) for rule in random.sample(_RULES, 2))
        switch = int(random.choice(self.plant.ticks[1:]))
        switches = first is not second and random.random() < 0.25
        epochs = (Epoch(0, NEVER, first.id), Epoch(1, switch, second.id))[: 1 + switches]
        self.models = {model.id: model for model in (first, second)}
        self.plan = Plan(
            id="simulated",
            partitions=random.randint(1, 3),
            grid=GRID,
            timing=Timing(lateness_us=LATENESS_S * SECOND_US),
            epochs=epochs,
            models={},
        )
        self.partitioner = {
            key: partitioner_of(model, self.plan.partitions) for key, model in self.models.items()
        }
        self.actions = [self._shelving(random)] * (random.random() < 0.25)
        self.sources = self._sources(random)
        overrides = overrides_of(self.actions, first.id)
        self.expected = (
            self.plant.scan_switching(first, second, switch, overrides)
            if switches
            else self.plant.scan(first, overrides)
        )

    def _shelving(self, random):
        start, stop = sorted(random.sample(self.plant.ticks.tolist(), 2))
        sensor = random.choice(self.plant.sensors)
        return Action(id="a", kind="shelve", by="", written_ms=0, start=start, stop=stop, sensors=(sensor,))

    def _sources(self, random):
        """Unkeyed messages, out of order within the lateness, with a broken one and a wrong clock."""
        sources = [[] for _ in range(random.randint(1, 3))]
        used = sources[: random.randint(1, len(sources))]
        arrivals = [(tick + random.random() * LATENESS_S, value) for tick, value in self.plant.messages()]
        for bad in (b'{"sensor": "s0', reading("s000", START + 1_500_000_000)):
            arrivals.append((random.choice(arrivals)[0], bad))
        for _, value in sorted(arrivals):
            source = random.choice(used)
            source.append(Message(len(source), value))
        return sources
