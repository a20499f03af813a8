"""One seed's run: faults at random, then calm until all is read, then the comparison with `scan`."""

from collections import Counter
from random import Random

from shiftwatch.pipeline.kafka.alarm_feed import ALARM
from tests.simulation.log import Killed, Logs
from tests.simulation.scenario import Scenario
from tests.simulation.workers import TOPICS, Global, Ingest, Local
from tests.support.generated import without_handovers

_STEPS_A_JOB = 10


def simulate(seed, scenario=Scenario):
    """Returns how often each thing happened. A failure names the seed."""
    try:
        return _Run(Random(seed), scenario).play()
    except Exception as failure:
        flag = "" if scenario is Scenario else "--learning "
        raise AssertionError(
            f"Seed {seed} failed. Repeat it: python -m tests.simulation {flag}{seed} 1"
        ) from failure


class _Run:
    def __init__(self, random, scenario):
        self.random, self.scenario, self.logs, self.tally = random, scenario(random), Logs(), Counter()
        self.jobs = [
            *((Ingest, number) for number in range(len(self.scenario.sources))),
            *((Local, number) for number in range(self.scenario.plan.partitions)),
            *[(Global, 0)] * random.randint(1, 2),
        ]
        self.owners = [self._start(job) for job in range(len(self.jobs))]
        self.zombies = []

    def play(self):
        # Uneven paces make one stage or partition lag far behind the others.
        paces = [self.random.choice((1, 3, 3, 6)) for _ in self.jobs]
        for job in self.random.choices(range(len(self.jobs)), paces, k=_STEPS_A_JOB * len(self.jobs)):
            self._disturb(job)
            if self.zombies and self.random.random() < 0.25:
                zombie = self.random.choice(self.zombies)
                self.tally["steps of zombies"] += 1
                if not self._work(zombie):
                    self.zombies.remove(zombie)
        for job in range(len(self.jobs)):
            self._settle(job)
        while self._rest():
            pass
        self._compare()
        return self.tally

    def _start(self, job):
        kind, number = self.jobs[job]
        return kind(self.scenario, self.logs, self.random, number)

    def _disturb(self, job):
        owner, chance = self.owners[job], self.random.random()
        if not self._work(owner) or chance < self.scenario.deaths:
            event = "crashes"
        elif chance > 0.94:
            event = "freezes"
            self.zombies.append(owner)
        elif chance > 0.88:
            event = "rebalances"
            owner.outbox.deaths = 0
            owner.commit()
            owner.outbox.flush()
        else:
            return
        self.tally[event] += 1
        self.owners[job] = self._start(job)

    def _work(self, worker):
        """Returns whether the worker lives."""
        try:
            worker.read(self.random.randint(1, 5))
            if self.random.random() < 0.4:
                worker.commit()
        except Killed:
            return False
        finally:
            worker.outbox.trickle()
        return True

    def _settle(self, job):
        """Read to the end, with one more crash on the way, since late stages have had little to lose."""
        if self.random.random() < 0.5:
            self.owners[job].read(self.random.randint(1, 30))
            self._work(self.owners[job])
            self.owners[job] = self._start(job)
        owner = self.owners[job]
        owner.outbox.deaths = 0
        owner.read(1_000_000)
        owner.read(1)
        owner.outbox.flush()

    def _rest(self):
        """Partitions wait for each other's parcels. Returns whether anybody got further."""
        before = sum(map(len, self.logs.values())), [owner.core.state.offset for owner in self.owners]
        for owner in self.owners:
            owner.read(1_000_000)
            owner.outbox.flush()
        return before != (
            sum(map(len, self.logs.values())),
            [owner.core.state.offset for owner in self.owners],
        )

    def _compare(self):
        published = {}
        for record in self.logs[TOPICS.alarms, 0]:
            alarm = ALARM.decode(record)
            assert published.setdefault(alarm.id, alarm) == alarm, "a repeat differs"
        assert without_handovers(published.values()) == self.scenario.expected
        plant = self.scenario.plant
        counts = Counter()
        for owner in self.owners:
            if isinstance(owner, Global):
                assert owner.core.state.recent_ticks.tolist() == plant.ticks.tolist(), "a tick is lost"
            else:
                counts.update(owner.core.state.counts)
        readings = int((plant.values == plant.values).sum())
        counts["readings"] += counts.pop("ignored_sensor", 0)
        assert counts == {"messages": readings + 2, "readings": readings, "malformed": 1, "far_future": 1}
        assert len(set(self.logs[TOPICS.rejects, 0])) == 2
        self.tally["switches"] += len(self.scenario.plan.epochs) - 1
        self.tally["growths"] += bool(self.scenario.plan.grown_from)
        self.tally["reroutings"] += sum(alarm.reason == "rerouted" for alarm in published.values())
        self.tally["alarms"] += len(published)
        self.tally["repeated alarms"] += len(self.logs[TOPICS.alarms, 0]) - len(published)
