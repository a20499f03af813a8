import threading
from contextlib import contextmanager
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from confluent_kafka import TopicPartition

from shiftwatch.pipeline.cores.partitioner import SensorPartitioner
from shiftwatch.pipeline.history.lately import last_week
from shiftwatch.pipeline.history.readings import DELETED, REPLACED, SAMPLED, ReadingsReader
from shiftwatch.pipeline.history.traces import Span
from shiftwatch.pipeline.kafka import rollout
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.topics.client.connection import Connection
from shiftwatch.topics.records.frames import FRAME, Mark, Readings, Roster
from shiftwatch.topics.records.plan import NEVER, Epoch
from tests.support.console import shifted_plant
from tests.support.generated import GRID, START, model_of
from tests.support.kafka import unique_name

TICKS = 6_000
WANTED = {"s001": 1, "s010": 10}


@contextmanager
def deployed(bootstrap, model):
    with Deployment(Connection.configured(bootstrap, None), unique_name()) as deployment:
        rollout.deploy(deployment, model, rollout.DeploySettings(2))
        yield deployment
        rollout.undeploy(deployment)


def ingest(deployment, model, plant, rows):
    """Write frames as ingest does: one for each pair of a source and a row."""
    partitioner, epoch, block = SensorPartitioner(model, 2), Epoch(0, NEVER, model.id), plant.block(model)
    for source, row in rows:
        tick, sensors = int(block.ticks[row]), np.arange(len(model.sensors))
        ticks = np.full(len(sensors), tick)
        whole = Readings(source, epoch, ticks, sensors, sensors, GRID.time_of(ticks), block.values[row])
        for partition, part in partitioner.readings(whole):
            for frame in [[part, Mark(source, 0, tick - 10, tick)]] + [[Roster({"p": 1}, 0)]] * (
                row % 4 == 0
            ):
                deployment.writer.send(deployment.topics.readings, partition, bytes(FRAME.encode(frame)))
    deployment.writer.flush()


@pytest.fixture(scope="module")
def plant():
    return shifted_plant(model_of(12), {}, TICKS)


@pytest.fixture(scope="module")
def deployment(bootstrap, plant):
    with deployed(bootstrap, model_of(12)) as filled:
        filled.writer.send(filled.topics.readings, 0, b"not a frame")
        ingest(filled, model_of(12), plant, [("p/0", row) for row in range(TICKS)])
        yield filled


def find(deployment, start, stop, models=None, **limits):
    reader = ReadingsReader(deployment, threading.Event(), **limits)
    return reader.find(models or [model_of(12)], list(WANTED), Span(START + start, START + stop))


def rows_of(found, plant):
    """The rows of the plant that each series shows, which must be its true readings."""
    rows = [[time // 1_000 - START for time in series.times_ms] for series in found.series]
    for series, own, sensor in zip(found.series, rows, WANTED.values(), strict=True):
        assert series.values == plant.values[own, sensor].tolist()
    return rows


def test_the_last_week_has_the_readings_that_were_sent_under_an_earlier_model(bootstrap, plant):
    old = model_of(12)
    with deployed(bootstrap, old) as deployment:
        ingest(deployment, old, plant, [("p/0", row) for row in range(200)])
        rollout.deploy(deployment, new := replace(old, notes=("later",)), rollout.DeploySettings())
        deployment.model.cache_clear()  # as for a command, which has to fetch the earlier one
        np.testing.assert_array_equal(last_week(deployment, new).values, plant.values[:189])
        deployment.plan = msgspec.structs.replace(deployment.plan, epochs=deployment.plan.epochs[1:])
        assert find(deployment, 0, 100, [new]).note == REPLACED


@pytest.mark.parametrize("start", [-100, 1_637, 3_276, TICKS - 100])
def test_any_span_is_found_exactly(deployment, plant, start):
    found = find(deployment, start, start + 250)
    assert rows_of(found, plant) == [list(range(max(0, start), min(TICKS, start + 250)))] * 2
    assert not found.note


def test_a_short_span_costs_a_fraction_of_the_topic(deployment):
    assert find(deployment, 4_000, 4_250).cost_bytes < find(deployment, 0, TICKS).cost_bytes / 4


def test_a_span_over_the_budget_is_sampled_from_end_to_end_and_says_so(deployment, plant):
    found = find(deployment, 0, TICKS, budget_bytes=3_000_000)
    assert found.note == SAMPLED and found.cost_bytes < 4_000_000
    for rows in rows_of(found, plant):
        assert np.diff([0, *rows, TICKS]).max() < TICKS / 20


def test_readings_of_a_source_whose_reader_was_behind_are_found_and_repeats_count_once(bootstrap, plant):
    with deployed(bootstrap, model_of(12)) as deployment:
        even, odd = [("p/0", row) for row in range(0, 3_000, 2)], [("p/1", row) for row in range(1, 400, 2)]
        ingest(deployment, model_of(12), plant, odd[:5] + even + odd)
        assert rows_of(find(deployment, 0, 300), plant) == [list(range(300))] * 2


def test_a_trace_goes_on_across_a_new_model_and_says_what_retention_took(bootstrap, plant):
    first = model_of(12)
    second = replace(first, sensors=first.sensors[::-1])
    with deployed(bootstrap, first) as deployment:
        ingest(deployment, first, plant, [("p/0", row) for row in range(100)])
        ingest(deployment, second, plant, [("p/0", row) for row in range(100, 200)])
        assert rows_of(find(deployment, 0, 200, [first, second]), plant) == [list(range(200))] * 2
        places = [TopicPartition(deployment.topics.readings, partition, 50) for partition in range(2)]
        for answer in deployment.admin.delete_records(places).values():
            answer.result()
        found = find(deployment, 0, 200, [first, second])
        assert (found.note, rows_of(found, plant)) == (DELETED, [list(range(40, 200))] * 2)
        assert not find(deployment, 60, 200, [first, second]).note
