"""What can go wrong. Each trouble is a generator: it yields the seconds to let pass, and checks what it must.

It starts on a plant that is well. A fault is planted while it lasts, and `run` checks the rest.
"""

from shiftwatch.pipeline.cores.offsets import COMPACTED, DELETED
from shiftwatch.topics.records.actions import Action, overrides_of
from tests.simulation.timed.world import GIVE_UP_S, LATENESS_S, SENSORS
from tests.support.generated import START, without_handovers

HOUR_S = 3_600
SOON_S = 4  # for heartbeats and a notice to go round


def set_all(gateways, **changes):
    for gateway in gateways:
        vars(gateway).update(changes)


def some(world):
    return world.random.choice((world.gateways, world.gateways[:1]))


def told(world, event, words, since=0):
    return [a for second, a in world.alarms if a.event == event and words in a.detail and second >= since]


def is_well(world):
    status = world.statuses[-1]
    return (status.verdict, status.watched) == ("healthy", len(SENSORS)) and not world.overall.state.troubles


def nothing(world):
    yield 30
    assert {status.verdict for status in world.statuses[10:]} == {"healthy"} and is_well(world)


def bad_quality_everywhere(world):
    set_all(world.gateways, good=False)
    yield GIVE_UP_S + SOON_S
    assert told(world, "stalled", "bad quality")
    assert (world.statuses[-1].verdict, world.statuses[-1].watched) == ("down", 0)
    yield world.random.choice((0, 90))
    set_all(world.gateways, good=True)
    yield 15
    assert is_well(world)


def bad_quality_on_one_gateway(world):
    world.gateways[0].good = False
    yield GIVE_UP_S + SOON_S
    assert told(world, "idle", "plant/0 are not usable") and world.statuses[-1].verdict == "degraded"
    assert world.statuses[-1].watched_share == 0.5
    yield 60
    assert world.statuses[-1].watched_share == 0.5


def a_clock_that_is_ahead_for_a_moment(world):
    gateways, ahead_s = some(world), world.random.choice((45, 600, 12 * HOUR_S, 12 * HOUR_S))
    set_all(gateways, ahead_s=ahead_s)
    yield world.random.choice((1, 8, 8, 14))
    if world.random.random() < 0.3:
        world.start_ingest()  # another agent takes over in the middle of the trial
    set_all(gateways, ahead_s=0)
    yield 20
    assert is_well(world) and not world.counts["late"]


def a_clock_that_stays_ahead(world):
    set_all(world.gateways, ahead_s=2 * HOUR_S)
    yield 75
    assert world.overall.last_tick > START + 2 * HOUR_S and not world.counts["late"]


def a_simulation_that_speeds_up(world):
    gain_s = world.random.choice((1, 7, 29, 599))
    for second in range(1, 50):
        set_all(world.gateways, ahead_s=gain_s * second)
        yield 1
    behind_s = START + world.second + gain_s * 49 - world.overall.last_tick
    assert behind_s <= 60 + 4 * (gain_s + 1) and not world.counts["late"]


def a_clock_that_is_put_right_too_late(world):
    gateways = some(world)
    set_all(gateways, ahead_s=12 * HOUR_S)
    yield 70
    set_all(gateways, ahead_s=0)
    since = world.second
    yield GIVE_UP_S + SOON_S
    assert told(world, "stalled" if len(gateways) == 2 else "idle", "`shiftwatch rewind`", since)
    world.rewind()
    yield 2 * GIVE_UP_S
    assert is_well(world) and world.overall.last_tick >= START + world.second - 10


def a_clock_that_stands_still(world):
    set_all(world.gateways, stuck_at_s=START + world.second)
    yield GIVE_UP_S + SOON_S
    assert told(world, "stalled", "stands still") and world.statuses[-1].verdict == "down"


def a_flush_and_a_pause_beside_a_clock_ahead(world):
    flusher, other = world.gateways
    other.ahead_s = 540
    yield 70
    flusher.buffering = True
    yield 4
    flusher.buffering = False
    yield 1
    flusher.buffering = True
    yield 20
    flusher.buffering = False
    yield 10
    assert world.counts["late"] <= 20 * len(flusher.sensors)
    assert world.overall.state.closed <= START + world.second
    assert "waited" in world.statuses[-1].summary


def a_gateway_that_sends_once_after_an_outage(world):
    gateway = world.gateways[0]
    for _ in range(2):
        since, gateway.on = world.second, False
        yield GIVE_UP_S + SOON_S
        assert told(world, "idle", "No readings come from plant/0", since)
        yield 10
        gateway.on = True
        yield 2


def ingest_losing_ground(world):
    world.ingest_rates = [1, 1]
    yield 60
    status = world.statuses[-1]
    assert status.verdict == "degraded" and "ingest stage is" in status.summary and 35 <= status.lag_s <= 45
    assert told(world, "idle", "alarms come late")
    world.ingest_rates = [50, 50]
    yield 20
    assert is_well(world) and not world.counts["late"]


def local_agents_that_beat_but_do_no_work(world):
    """Stands for a cause that nobody foresaw."""
    world.local_rate = 0
    yield 50
    assert world.statuses[-1].verdict == "down" and told(world, "stalled", "no tick is judged")
    if lost := world.random.choice((0, 20)):
        world.frames_kept_from = world.locals[0].state.offset + lost
    world.local_rate = 100
    yield 15
    assert is_well(world) and bool(told(world, "gap", "lost frames")) == bool(lost)


def retention_in_a_backlog(world):
    world.ingest_rates[0] = 1
    yield 12
    world.gateways[0].partition.retain(world.unread_from(0), keep=world.random.choice((1, 9)))
    world.ingest_rates[0] = 50
    yield SOON_S
    assert told(world, "gap", "to retention") and world.counts[DELETED]


def retention_that_empties_a_partition(world):
    world.stop_ingest()
    yield 8
    world.gateways[0].on = False
    world.gateways[0].partition.retain(world.unread_from(0), keep=0)
    world.start_ingest()
    yield SOON_S
    assert told(world, "gap", "to retention")
    world.gateways[0].on = True


def compaction(world):
    world.stop_ingest()
    yield 8
    world.gateways[1].partition.compact(world.unread_from(1))
    world.start_ingest()
    yield SOON_S
    assert told(world, "gap", "to compaction") and world.counts[COMPACTED]


def a_topic_made_anew(world):
    world.stop_ingest()
    for number, gateway in enumerate(world.gateways):
        gateway.partition.renew(world.unread_from(number))
    yield world.random.choice((3, world.second + 3))  # so that it passes the old offset
    world.start_ingest()
    yield 15
    assert told(world, "gap", "made anew") and is_well(world) and not world.counts["late"]


def a_switch_and_a_shelf_in_a_backlog(world):
    def shelve(tick):
        sensors = (world.faulty,)
        shelf = Action(id="a", kind="shelve", by="", written_ms=0, start=tick, stop=tick + 9, sensors=sensors)
        world.actions.append(shelf)

    world.stop_ingest()
    yield 90
    world.ingest_rates = world.random.sample((40, 12), 2)
    world.start_ingest()
    yield 2
    for wish in world.random.sample((world.switch_at, shelve), 2):
        world.change(wish)
        yield 2
    yield 35
    judged = world.plant.part(0, world.overall.last_tick + 1 - START)
    overrides = overrides_of(world.actions, world.first.id)
    expected = judged.scan_switching(world.first, world.other, world.plan.epochs[-1].start, overrides)
    found = [alarm for _, alarm in world.alarms if alarm.sensors]
    assert without_handovers(found) == expected != [] and world.second - len(judged.ticks) <= LATENESS_S + 2
    assert not world.counts["other_model"] and not world.counts["late"]


TROUBLES = (
    nothing,
    bad_quality_everywhere,
    bad_quality_on_one_gateway,
    a_clock_that_is_ahead_for_a_moment,
    a_clock_that_stays_ahead,
    a_simulation_that_speeds_up,
    a_clock_that_is_put_right_too_late,
    a_clock_that_stands_still,
    a_flush_and_a_pause_beside_a_clock_ahead,
    a_gateway_that_sends_once_after_an_outage,
    ingest_losing_ground,
    local_agents_that_beat_but_do_no_work,
    retention_in_a_backlog,
    retention_that_empties_a_partition,
    compaction,
    a_topic_made_anew,
    a_switch_and_a_shelf_in_a_backlog,
)
