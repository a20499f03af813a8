import json

import pytest

from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.pipeline.delivery.freshness import FreshnessFilter
from shiftwatch.pipeline.delivery.queue import DeliveryQueue, Published
from shiftwatch.pipeline.delivery.settings import DeliverySettings
from shiftwatch.pipeline.delivery.wording import DeploymentInfo
from shiftwatch.topics.records.heartbeats import GlobalProgress, ReplayProgress, SourceProgress
from shiftwatch.topics.records.plan import Plan, Timing

PLAN = Plan(id="p", partitions=1, grid=TickGrid(1_000_000), timing=Timing(), epochs=(), models={})


class Rig:
    """One receiver's cores, with a list for the topic and a clock that the test turns. A tick is a second."""

    def __init__(self, kind, topic=(), **settings):
        self.now, self.up, self.live = 1_800_000_000, True, True
        self.topic, self.progress, self.received = [], {}, []
        self.likest = ""
        self._kind, self._settings = kind, DeliverySettings(**settings)
        self.publish(*topic)
        self.restart(len(self.topic), {})

    def restart(self, offset=None, told=None):
        stored = (self.queue.offset, self.queue.told) if offset is None else (offset, told)
        self.queue = DeliveryQueue(*stored, self.queue.checkpoint if offset is None else b"")
        self._read = self.queue.first
        self.sender = self._kind(self.queue, DeploymentInfo("plant", "http://console", lambda _: self.likest))

    def publish(self, *alarms):
        for alarm in alarms:
            self.topic.append(Published(len(self.topic), self.now * 1_000, alarm))

    def ingested(self, tick, model="m"):
        source = {"source": "t/0", "offset": 0, "state": "live", "counts": {}, "unknown_sensors": ()}
        self._beat(SourceProgress, watermark=tick, reach=tick, reached_ms=0, checkpoint=b"", **source)
        self._beat(GlobalProgress, offset=0, last_tick=tick, model=model)

    def replayed(self, tick):
        self.live = False
        self._beat(ReplayProgress, recording="r", reach=tick, finished=True)
        self._beat(GlobalProgress, offset=0, last_tick=tick, model="m")

    def run(self, seconds=1):
        """Returns the bodies that the receiver took meanwhile."""
        before = len(self.received)
        for _ in range(seconds):
            self.now += 1
            if self.live:
                self.ingested(self.now)
            while self._turn():
                pass
        return self.received[before:]

    def _turn(self):
        records = self.topic[self._read :][: self.queue.room]
        for record in records:
            self.queue.add(record)
        self._read += len(records)
        self.queue.read_all = self._read == len(self.topic)
        freshness = FreshnessFilter(self._settings, PLAN, self.progress, self.now * 1_000)
        request = self.queue.catch_up() and self.sender.request(freshness)
        if request and self.up:
            self.received.append(json.loads(request.body))
            self.sender.accepted(freshness.now_ms)
        return bool(records or (request and self.up))

    def _beat(self, kind, **fields):
        beat = kind(worker="w", written_ms=0, **fields)
        self.progress[beat.key] = beat


@pytest.fixture
def rig_of():
    return Rig
