import pytest

from shiftwatch.pipeline.health.status import assess
from shiftwatch.topics.names import Topics
from shiftwatch.topics.records.heartbeats import (
    DeliveryProgress,
    GlobalProgress,
    PartitionProgress,
    SourceProgress,
)
from shiftwatch.topics.records.plan import NEVER, Epoch, Plan, Timing
from tests.support.generated import GRID, START

NOW_MS = START * 1_000
HOUR, DAY = 3_600, 86_400


def status_of(*beats, partitions=1, last_tick=START, skipped=(), cover=(12, 0), kafka_trouble="", **top):
    """The global agent runs, and so does the local agent of partition 0."""
    epochs = (Epoch(0, NEVER, "m"),)
    plan = Plan(id="p", partitions=partitions, grid=GRID, timing=Timing(), epochs=epochs, models={})
    fresh = {"worker": "w", "written_ms": NOW_MS, "offset": 0}
    idle = {"ticks_done": 0, "open_readings": 0, "waiting_for": "", "checkpoint_ms": 0, "counts": {}}
    beats += (
        GlobalProgress(last_tick=last_tick, skipped=skipped, sensors=12, **fresh, **top),
        PartitionProgress(
            partition=0, closed=last_tick + 1, watched=cover[0], unjudged=cover[1], **fresh, **idle
        ),
    )
    return assess(Topics("t"), plan, {beat.key: beat for beat in beats}, {}, NOW_MS, kafka_trouble)


def source(reach, state="live", reached_ms=NOW_MS, name="plant/0", worker="w"):
    rest = {"offset": 0, "watermark": reach, "counts": {}, "unknown_sensors": (), "checkpoint": b""}
    return SourceProgress(
        worker=worker, written_ms=NOW_MS, source=name, reach=reach, reached_ms=reached_ms, state=state, **rest
    )


@pytest.mark.parametrize("state", ["live", "idle"])
@pytest.mark.parametrize(
    ("offset_s", "words", "mute"),
    [(-2 * DAY, "2d in the past", True), (-5 * HOUR, "5h in the past", False), (HOUR, "1h ahead", False)],
)
def test_a_plant_whose_clock_is_wrong_is_not_healthy(state, offset_s, words, mute):
    status = status_of(source(START + offset_s, state), last_tick=START + offset_s)
    assert (status.verdict, [problem.kind for problem in status.problems]) == ("degraded", ["clock"])
    assert words in status.summary and ("page nobody" in status.summary) == mute


def test_a_source_that_only_rests_or_trails_a_little_is_not_blamed_for_its_clock():
    rested = source(START - DAY, "idle", reached_ms=NOW_MS - DAY * 1_000)
    assert (
        status_of(rested, last_tick=START - DAY).verdict == status_of(source(START - 90)).verdict == "healthy"
    )
    assert [problem.kind for problem in status_of(source(START - DAY, "quiet")).problems] == ["idle"]


@pytest.mark.parametrize(
    ("failing", "age_ms", "verdict"),
    [(True, 0, "degraded"), (False, 0, "healthy"), (True, 60_000, "healthy")],
)
def test_a_receiver_that_fails_counts_for_as_long_as_an_agent_has_it(failing, age_ms, verdict):
    beat = DeliveryProgress(
        worker="w", written_ms=NOW_MS - age_ms, receiver="r", offset=0, told={}, failing=failing
    )
    assert status_of(beat).verdict == verdict


@pytest.mark.parametrize(
    ("beats", "words"),
    [
        ([], "Start `shiftwatch ingest`"),
        ([source(NEVER), source(NEVER, name="plant/1")], "no reading has come from plant yet"),
        ([source(START)], "on their way"),
    ],
)
def test_waiting_says_what_is_waited_for(beats, words):
    status = status_of(*beats, last_tick=NEVER)
    assert status.verdict == "waiting" and words in status.summary


def test_the_summary_of_down_is_what_brought_it_down():
    status = status_of(source(START, worker=""), partitions=2, skipped=(1,))
    assert status.verdict == "down" and status.summary.startswith("No ingest agent")


def test_old_heartbeats_are_put_down_to_kafka_while_it_is_away():
    status = status_of(source(START, worker=""), partitions=2, kafka_trouble="Check the brokers.")
    assert (status.verdict, [(p.subject, p.detail) for p in status.problems]) == (
        "down",
        [("kafka", "Check the brokers.")],
    )


@pytest.mark.parametrize(
    ("cover", "state", "verdict", "share"),
    [
        ((12, 0), "live", "healthy", 1.0),
        ((9, 3), "live", "degraded", 0.75),
        ((0, 12), "live", "down", 0.0),
        ((12, 0), "quiet", "degraded", 0.0),
    ],
)
def test_the_share_of_sensors_being_watched_is_shown(cover, state, verdict, share):
    status = status_of(source(START, state), cover=cover)
    assert (status.verdict, status.watched_share) == (verdict, share)


def test_ticks_closed_past_every_source_are_not_healthy_even_after_forget():
    status = status_of(source(START), last_tick=START + 12 * HOUR)
    assert status.verdict == "degraded" and "`shiftwatch rewind`" in status.summary


def test_a_thousand_orphans_fit_in_a_line():
    assert "partitions 1, 2, 3, 4, 5, 6, 7, 8 and 991 more," in status_of(partitions=1_000).summary


def test_sensors_in_which_little_can_be_found_are_named_with_the_cure():
    (advice,) = status_of(source(START), coarse_sensors=7, coarse_names=("a", "b")).advice
    assert "a, b and 5 more" in advice and "longer baseline" in advice
    assert status_of(source(START)).advice == ()
