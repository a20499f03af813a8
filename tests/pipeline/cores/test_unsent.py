from functools import cache

import numpy as np
import pytest

from shiftwatch.pipeline.cores import unsent
from shiftwatch.pipeline.cores.partitioner import SensorPartitioner
from shiftwatch.pipeline.cores.source import SourceCore, start_at
from shiftwatch.pipeline.cores.stages import Stages
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for
from shiftwatch.topics.names import Topics
from shiftwatch.topics.records.frames import FRAME, POSITION_BITS, Readings
from tests.support.flow import plan_of
from tests.support.generated import START, Message, model_of, reading


class Ingest:
    """One source of a deployment with one partition, polled a message at a time. It is its own outbox."""

    def __init__(self):
        model = model_of(12)
        self.plan, self.frames = plan_of(model.id, 1, model.grid), []
        partitioner = cache(lambda _, count: SensorPartitioner(model, count))
        self.core = SourceCore("plant", 0, decoder_for(FormatSettings(), "plant"), partitioner, start_at(0))
        self.stages = Stages(Topics("test"), 1, self)
        for tick in range(30):
            self.poll(tick, range(12))
        self.commit()
        self.frames.clear()

    def send(self, topic, partition, value):
        self.frames.append(FRAME.decode(value))

    def flush(self):
        pass

    def poll(self, tick, sensors):
        for sensor in sensors:
            value = reading(f"s{sensor:03}", START + tick, float(sensor))
            self.stages.ingest(self.core, [Message(self.core.state.offset, value, START)], self.plan)
            self.stages.mark(self.core.mark(self.plan))
            self.stages.send_frames()

    def commit(self):
        self.stages.commit_sources([self.core], lambda *_: self.frames.append("checkpoint"))


@pytest.fixture
def ingest():
    return Ingest()


def test_readings_wait_for_the_mark_that_can_close_a_tick_and_then_go_as_one_part(ingest):
    ingest.poll(29, range(5))
    assert ingest.frames == []
    ingest.poll(30, [7])
    ((readings, mark),) = ingest.frames
    assert readings.values.tolist() == [0, 1, 2, 3, 4, 7]
    assert mark == ingest.core.mark(ingest.plan) and mark.watermark == START + 20


def test_no_checkpoint_covers_a_reading_that_still_waits(ingest):
    ingest.poll(29, range(5))
    ingest.commit()
    (readings, mark), checkpoint = ingest.frames
    assert (len(readings.values), mark.position >> POSITION_BITS, checkpoint) == (5, 365, "checkpoint")


def test_only_so_many_wait(ingest, monkeypatch):
    monkeypatch.setattr(unsent, "_MOST_READINGS", 4)
    ingest.poll(29, range(9))
    assert [len(readings.values) for readings, _ in ingest.frames] == [4, 4]


def test_part_with_no_reading_is_sent_only_for_ticks_that_the_one_before_it_lacks(ingest):
    def part(source, tick, count):
        slots, ticks = np.arange(count), np.array([START + tick])
        return 0, Readings(source, ingest.plan.epochs[0], ticks, slots, slots, ticks[:count], np.ones(count))

    ingest.stages.queue([part("a/0", 30, 0), part("a/1", 30, 1), part("a/2", 30, 0), part("a/3", 31, 0)])
    ingest.stages.send_frames()
    assert [each.source for each in ingest.frames[0]] == ["a/0", "a/1", "a/3"]
