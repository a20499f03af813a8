from collections import Counter

import pytest

from shiftwatch.pipeline.cores import stages
from shiftwatch.pipeline.delivery.replica import Replica
from tests.simulation.delivery import simulate_delivery
from tests.simulation.learning import simulate_learning
from tests.simulation.run import simulate


def test_a_thousand_seeds_of_faults_give_the_alarms_of_scan():
    tally = sum(map(simulate, range(1_000)), Counter())
    for event in ("alarms", "repeated alarms", "crashes", "freezes", "rebalances", "steps of zombies"):
        assert tally[event] > 500, tally
    assert tally["growths"] > 100 and tally["reroutings"] > 10, tally


def test_a_large_fault_pages_and_stays_open_through_rounds_gaps_shelves_and_rollbacks():
    tally = sum(map(simulate_learning, range(15)), Counter())
    assert tally["switches"] > 50 and tally["crashes"] > 15, tally


def test_a_checkpoint_written_before_its_output_is_caught_and_its_seed_named(monkeypatch):
    def checkpoint_first(outbox, write_checkpoint):
        write_checkpoint()
        outbox.flush()

    monkeypatch.setattr(stages, "commit", checkpoint_first)
    with pytest.raises(AssertionError, match=r"Seed \d+ failed") as caught:
        for seed in range(100):
            simulate(seed)
    assert isinstance(caught.value.__cause__, AssertionError)


def test_every_page_arrives_and_every_alert_resolves_whatever_befalls_the_replicas():
    # In the last two, a frozen replica wakes and fires an alert that has ended.
    tally = sum(map(simulate_delivery, [*range(150), 466, 1_562]), Counter())
    for event in ("incidents", "kills", "handovers", "freezes", "takeovers", "repeats"):
        assert tally[event] > 200, tally


def test_a_replica_that_keeps_its_queue_and_takes_on_anothers_place_is_caught(monkeypatch):
    tend = Replica.tend

    def keeping(replica, stored, now_s):
        tenure, record = replica.tenure, tend(replica, stored, now_s)
        replica.kept = tenure or getattr(replica, "kept", None)
        if replica.tenure and not tenure and replica.kept:
            replica.tenure = replica.kept
            replica.kept.queue.offset, replica.kept.queue.told = stored.offset, dict(stored.told)
        return record

    monkeypatch.setattr(Replica, "tend", keeping)
    with pytest.raises(AssertionError, match=r"Seed \d+ failed"):
        for seed in range(0, 150, 2):
            simulate_delivery(seed)


def test_a_seed_always_plays_out_the_same():
    assert simulate(7) == simulate(7) != simulate(8)
