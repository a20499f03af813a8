"""What a seed decides: the plant, its topic, the models, and how rough the run is."""

from functools import cache

from msgspec.structs import replace

from shiftwatch.detectors.plant.applying import applied
from shiftwatch.detectors.plant_file.reading import read_plant
from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.cores.partitioner import SensorPartitioner
from shiftwatch.topics.records.actions import Action, overrides_of
from shiftwatch.topics.records.plan import NEVER, Epoch, Plan, Timing
from tests.support.generated import GRID, START, Message, Plant, model_of, reading

_SENSORS, _TICKS, LATENESS_S = 6, 48, 3
_RULES = (None, None, "soft", "top", "chan")
partitioner_of = cache(SensorPartitioner)

# A sensor that is ignored shifts the ranges of all partitions.
_PLANT_FILES = (
    '[[asset]]\nname = ""\nlabels = { team = "day" }',
    'ignore = ["s001"]\n[[asset]]\nname = ""\nlabels = { team = "night" }',
    'ignore = ["s004", "s005"]\n[[asset]]\nname = "k"\nsensors = ["s000", "s003"]\nfalse_alarm_every = 99',
    'false_alarm_every = 1e4\n[[sensor]]\nmatch = "s00?"\ndirection = "down"',
)


@cache
def _with_settings(text):
    return applied(model_of(_SENSORS), read_plant(text.encode(), "plant.toml"))[0]


class Scenario:
    def __init__(self, random):
        self.deaths = random.choice((0.02, 0.1, 0.25))
        self.plant = Plant.generate(_SENSORS, _TICKS, random.getrandbits(32), fault_every=_TICKS + 12)
        if random.random() < 0.3:
            self.plant.ticks[random.randrange(8, _TICKS - 8) :] += 200_000  # a weekend
        first = model_of(_SENSORS, random.choice(_RULES))
        self.plan = Plan(
            id="simulated",
            partitions=random.randint(1, 3),
            grid=GRID,
            timing=Timing(lateness_us=LATENESS_S * SECOND_US),
            epochs=(Epoch(0, NEVER, first.id),),
            models={},
        )
        self.models = {first.id: first}
        for tick in sorted(
            random.sample(self.plant.ticks.tolist(), random.choice((0, 0, 0, 0, 0, 0, 1, 2, 3)))
        ):
            self._change(random, tick)
        self.actions = [self._shelving(random)] * (random.random() < 0.25)
        self.sources = self._sources(random)
        terms = [(self.models[epoch.model], epoch.start) for epoch in self.plan.epochs]
        self.expected = self.plant.scan_through(terms, overrides_of(self.actions, first.id))

    def _change(self, random, tick):
        """Another model, other settings or more partitions."""
        plan, chance = self.plan, random.random()
        model = self.models[plan.epochs[-1].model]
        if chance < 0.35 and plan.partitions < _SENSORS + 1:
            more = plan.partitions + random.randint(1, 2)
            plan = replace(plan, partitions=more, grown_from=plan.first_partitions)
        elif chance < 0.8 and model.scheme.name == "plant" and tick > self.plant.ticks[0]:
            model = _with_settings(random.choice(_PLANT_FILES))
        elif tick > self.plant.ticks[0]:
            model = model_of(_SENSORS, random.choice(_RULES))
        self.models[model.id] = model
        self.plan = replace(plan, epochs=(*plan.epochs, plan.next_epoch(tick, model.id, 0)))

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
