"""Two replicas deliver to one receiver, which fails and stalls, while they are killed, frozen and replaced.

Each sees the alarms and the stored records late, and what it stores reaches Kafka late, or not if it dies.
"""

import random
from collections import Counter, deque

import msgspec

from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.delivery.alertmanager import LEAST_FIRING_MS, Alertmanager
from shiftwatch.pipeline.delivery.freshness import FreshnessFilter
from shiftwatch.pipeline.delivery.queue import Published
from shiftwatch.pipeline.delivery.replica import Replica
from shiftwatch.pipeline.delivery.sender import Failure
from shiftwatch.pipeline.delivery.settings import DeliverySettings
from shiftwatch.pipeline.delivery.webhook import Webhook
from shiftwatch.pipeline.delivery.wording import DeploymentInfo
from shiftwatch.topics.records.heartbeats import DeliveryProgress
from shiftwatch.topics.records.plan import Plan, Timing
from tests.support.receivers import alarm

PLAN = Plan(id="p", partitions=1, grid=TickGrid(1_000_000), timing=Timing(), epochs=(), models={})
SETTINGS = DeliverySettings(page_replays=True)
START_S, TROUBLED_S, CALM_S = 1_800_000_000, 200, 150


class Agent:
    def __init__(self, world, name):
        self.world, self.unsent, self.frozen_until = world, deque(), 0
        self.replica = Replica(name, lambda queue: world.kind(queue, DeploymentInfo("plant")))
        self._heard, self._tenure, self._read, self._posting = world.records[-1], None, 0, None

    def turn(self):
        world, replica = self.world, self.replica
        while self.unsent and not world.chance(0.4):
            world.records.append(self.unsent.popleft())
        if not world.chance(0.5):
            self._heard = world.records[-1]
        self.store(replica.tend(self._heard, world.now))
        if self._posting and world.now < self._posting[0]:
            return
        if self._posting:
            _, request, failure, arrives = self._posting
            if arrives:
                world.receive(msgspec.json.decode(request.body))
            replica.answered(failure, world.now, world.now * 1_000)
        self._posting = None
        self._fill()
        if request := replica.request(FreshnessFilter(SETTINGS, PLAN, {}, world.now * 1_000), world.now):
            if world.state == "stalls":
                self._posting = world.now + 10, request, Failure("no answer"), world.chance(0.5)
            else:
                fails = world.state == "fails"
                self._posting = world.now, request, Failure("503", 503) if fails else None, not fails

    def store(self, record):
        if record is not None:
            self.unsent.append(msgspec.structs.replace(record, written_ms=self.world.now * 1_000))

    def _fill(self):
        if (tenure := self.replica.tenure) is None:
            return
        if tenure is not self._tenure:
            self._tenure, self._read = tenure, tenure.queue.first
            self.world.tally["takeovers"] += 1
        if tenure.queue.room and not self.world.chance(0.4):
            for record in self.world.alarms[self._read :][: tenure.queue.room]:
                tenure.queue.add(record)
                self._read += 1
            tenure.queue.read_all = self._read == len(self.world.alarms)


class World:
    def __init__(self, seed):
        self.random, self.tally = random.Random(seed), Counter()
        self.kind = (Alertmanager, Webhook)[seed % 2]
        self.now, self.state, self.troubled = START_S, "well", True
        self.records = [DeliveryProgress(worker="", written_ms=0, receiver="r", offset=0, told={})]
        self.alarms, self.open, self.pages = [], [], {}  # of each incident, how often it was updated
        self.taken, self.ends_s, self.fired_s = [], {}, Counter()
        self.agents = [Agent(self, name) for name in "ab"]

    def chance(self, probability):
        return self.troubled and self.random.random() < probability

    def receive(self, body):
        if self.kind is Webhook:
            self.taken.append(body["id"])
            return
        for alert in body:
            key = alert["labels"]["incident"], int(alert["labels"].get("update", 0))
            self.ends_s[key] = parse_time(alert["endsAt"]) / 1e6

    def firing(self):
        return {key for key, end_s in self.ends_s.items() if end_s > self.now}

    def second(self):
        self.now += 1
        self._publish()
        if self.chance(0.04):
            self.state = self.random.choice(("well", "fails", "fails", "stalls"))
        for place, agent in enumerate(self.agents):
            self._trouble(place, agent)
        for agent in self.agents * 3:
            if self.now >= agent.frozen_until:
                agent.turn()
        self.fired_s.update(self.firing())

    def _publish(self):
        events = [("opened", str(self.now))] * self.chance(0.15)
        events += [("updated", one) for one in self.open if self.chance(0.03)]
        events += [("cleared", one) for one in self.open if self.chance(0.07)]
        for event, incident in events:
            self.pages[incident] = self.pages.get(incident, 0) + (event == "updated")
            if event != "updated":
                (self.open.append if event == "opened" else self.open.remove)(incident)
            for _ in range(1 + self.chance(0.5)):  # each global agent publishes it
                record = Published(len(self.alarms), self.now * 1_000, alarm(event, incident, self.now))
                self.alarms.append(record)

    def _trouble(self, place, agent):
        if self.chance(0.02):
            agent.frozen_until = self.now + self.random.randrange(5, 40)
            self.tally["freezes"] += 1
        elif self.chance(0.015):
            is_clean = self.chance(0.4)
            if is_clean:
                agent.store(agent.replica.let_go())
                self.records += agent.unsent
            # A container that is started again has the name that it had.
            self.agents[place] = Agent(self, self.random.choice(("ab"[place], f"{place} {self.now}")))
            self.agents[place].frozen_until = self.now + self.random.randrange(20)
            self.tally["handovers" if is_clean else "kills"] += 1


def simulate_delivery(seed):
    world = World(seed)
    try:
        for _ in range(TROUBLED_S):
            world.second()
        world.troubled, world.state = False, "well"
        for _ in range(CALM_S):
            world.second()
        assert sum(agent.replica.tenure is not None for agent in world.agents) == 1
        if world.kind is Webhook:
            published = dict.fromkeys(record.alarm.id for record in world.alarms)
            assert list(dict.fromkeys(world.taken)) == list(published)
            world.tally["repeats"] += len(world.taken) - len(published)
        else:
            _check_alerts(world)
    except AssertionError as error:
        raise AssertionError(f"Seed {seed} failed") from error
    return world.tally + Counter(incidents=len(world.pages))


def _check_alerts(world):
    def alerts_of(incidents):
        return {(one, update) for one in incidents for update in (0, world.pages[one])}

    assert not [key for key in alerts_of(world.pages) if world.fired_s[key] < LEAST_FIRING_MS / 1_000 - 1]
    assert world.firing() == alerts_of(world.open)
