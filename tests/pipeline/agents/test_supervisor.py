import threading
import time

import pytest

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.pipeline.agents import supervisor
from shiftwatch.pipeline.runtime import processes
from tests.support.kafka import wait_for


@pytest.fixture
def starts(monkeypatch):
    """When workers were started. Each dies of a segmentation fault at once."""
    times = []

    def crashing(*_, **__):
        times.append(time.monotonic())
        return processes.start(["sh", "-c", "ulimit -c 0; kill -SEGV $$"])

    monkeypatch.setattr(processes.Children, "shiftwatch", crashing)
    monkeypatch.setattr(supervisor, "_CHECK_EVERY_S", 0.01)
    monkeypatch.setattr(supervisor, "_PAUSES_S", (0, 0.3))
    return times


def test_a_worker_that_dies_at_each_start_is_tried_ever_later_and_then_stops_the_run(starts, caplog):
    stop = threading.Event()
    with (
        pytest.raises(ShiftwatchError, match=r"`local` worker died 3 times in a row.*Segmentation fault"),
        supervisor.supervise_workers([supervisor.Job("local", [])], stop),
    ):
        wait_for(stop.is_set)
    assert len(starts) == 3 and starts[2] - starts[1] >= 0.3
    assert "Starting another in 0.3 s" in caplog.text


def test_crashes_that_are_far_apart_never_stop_the_run(starts, monkeypatch):
    monkeypatch.setattr(supervisor, "_STEADY_S", 0)
    with supervisor.supervise_workers([supervisor.Job("local", [])], stop := threading.Event()):
        wait_for(lambda: len(starts) > 4 or stop.is_set())
        assert not stop.is_set()
