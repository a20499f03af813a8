"""Echoes, fleeting changes and trouble that comes back page no more than they must, and hide no fault."""

import numpy as np
import pytest

from tests.support.plants import Run, noise

each_seed = pytest.mark.parametrize("seed", range(3))
DAY = 288  # ticks of five minutes


def pages(run):
    return [event for event in run.events() if event.kind != "cleared"]


def following_one_load(seed, count):
    load = noise(count=1, memory=0.95, seed=seed)["s0"]
    return {name: 10 * load + own for name, own in noise(count=count, seed=seed + 10).items()}


@each_seed
@pytest.mark.parametrize(("count", "size"), [(3, 200), (4, 25), (4, 200), (6, 25)])
def test_the_peers_of_a_sensor_that_has_moved_are_not_named(seed, count, size):
    run = Run(following_one_load(seed, count))
    run.live["s1"][300:900] += size
    opened, cleared = run.events()
    assert opened.names == cleared.names == ["s1"] and 900 <= cleared.row < 1_000


@each_seed
def test_peers_that_may_as_well_have_moved_are_named_second_in_the_one_page(seed):
    run = Run(following_one_load(seed, 3))
    run.live["s1"][300:900] += 25
    opened, cleared = run.events()
    assert opened.names[0] == "s1" and all(sensor.against_peers for sensor in opened.sensors[1:])
    assert 900 <= cleared.row < 1_000


@each_seed
def test_the_echoes_of_a_spike_do_not_add_up_to_an_alarm(seed):
    loads = np.column_stack(list(noise(15_000, 2, 0.95, seed).values())) - 50
    mixed = 5 * loads @ np.random.default_rng(seed).normal(size=(2, 8))
    run = Run(
        {name: mixed[:, k] + own for k, (name, own) in enumerate(noise(15_000, 8, 0.5, 9).items())}, 10_000
    )
    for number, start in enumerate(range(100, 4_900, 100)):
        run.values[start : start + 3, number % 8] += 20
    assert run.events() == []


@each_seed
def test_a_peer_that_fails_later_by_itself_is_no_echo(seed):
    run = Run(following_one_load(seed, 4))
    run.live["s1"][300:] += 25
    run.live["s2"][1_000:] -= 60
    first, second = pages(run)
    assert first.names[0] == "s1" and second.names[0] == "s2" and 1_000 <= second.row < 1_012


@each_seed
def test_a_fleeting_change_soon_stops_paging_and_the_same_change_pages_when_it_lasts(seed):
    run = Run(noise(16_000, 3, seed=seed))
    for start in range(200, 12_000, 600):
        run.live["s1"][start : start + 12] += 3
    run.live["s1"][12_500:] += 3
    *fleeting, lasting = pages(run)
    assert 1 <= len(fleeting) <= 20 / 2 and fleeting[-1].row < 12_000 and 12_500 <= lasting.row < 12_580


@each_seed
def test_a_huge_change_is_not_held_back_after_a_fleeting_one(seed):
    run = Run(noise(count=3, seed=seed))
    run.live["s1"][200:212] += 3
    run.live["s1"][1_000:] += 30
    assert [page.row // 12 for page in pages(run)][-1] == 1_000 // 12


@each_seed
def test_trouble_at_the_same_hour_of_each_day_becomes_one_incident(seed):
    run = Run(noise(30 * DAY, 3, seed=seed), 15 * DAY, tick_s=300)
    for day in range(1, 10):
        run.live["s1"][day * DAY : day * DAY + 20] += 10
    events = run.events()
    assert len(pages(run)) == 2 and events[-1].kind == "cleared" and 9 * DAY < events[-1].row < 11 * DAY


def test_a_faint_change_the_other_way_is_new_trouble():
    run = Run(noise(11_000, 3))
    for number, start in enumerate(range(0, 8_000, 2_000)):
        run.live["s1"][start + 100 : start + 1_100] += 1.5 * (-1) ** number
    assert run.kinds() == ["opened", "cleared"] * 4
    assert np.all(np.array([page.row for page in pages(run)]) % 2_000 < 200)
