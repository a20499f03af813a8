import random

import pytest

from shiftwatch.pipeline.delivery import checkpoint
from shiftwatch.pipeline.delivery import queue as queue
from shiftwatch.pipeline.delivery.alertmanager import Alertmanager
from shiftwatch.pipeline.delivery.queue import DeliveryQueue
from shiftwatch.pipeline.delivery.webhook import Webhook
from tests.support.receivers import alarm


@pytest.fixture(autouse=True)
def short_memory(monkeypatch):
    monkeypatch.setattr(queue, "IDS_REMEMBERED", 8)
    monkeypatch.setattr(queue, "CHECKPOINT_EVERY_RECORDS", 3)


def told_through_restarts(rig, seed):
    """Incidents come and go, a sensor stays silent throughout, and the receiver is sometimes down."""
    chance, alarms = random.Random(seed), []
    rig.publish(alarm("silent", "dead", rig.now, "T9"))
    for step in range(60):
        event = ("opened", "silent", "updated", "reporting", "cleared")[step % 5]
        name = f"{event} {step}" if event in ("silent", "reporting") else str(step // 5)
        alarms.append(alarm(event, name, rig.now, "T1"))
        rig.publish(alarms[-1], *alarms[-3:][: chance.randrange(2)])  # sometimes with a repeat
        rig.up = chance.random() < 0.7
        rig.run(chance.choice((1, 1, 20)))
        if chance.random() < 0.3:
            rig.restart()
    rig.up = True
    rig.publish(alarm("reporting", "back", rig.now, "T9"))
    rig.run(60)
    return rig.received


@pytest.mark.parametrize("kind", [Webhook, Alertmanager])
@pytest.mark.parametrize("seed", range(5))
def test_a_start_from_a_memo_tells_the_same_as_one_from_the_beginning(rig_of, monkeypatch, kind, seed):
    quick, thorough = rig_of(kind), rig_of(kind)
    told = told_through_restarts(quick, seed)
    monkeypatch.setattr(checkpoint, "MAX_BYTES", 0)
    assert told == told_through_restarts(thorough, seed) != []
    for rig in (quick, thorough):
        rig.restart()
    assert thorough.queue.first == 0 and quick.queue.first >= len(quick.topic) - 8 - 3


def test_a_memo_that_cannot_be_read_only_costs_time():
    assert DeliveryQueue(500, {}, b"from another release").first == 0
