import pytest

from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.actions.audit import audit_trail
from shiftwatch.pipeline.console.overview import (
    Health,
    count_paused,
    cover_of,
    freshness,
    health_of,
    verdict_of,
)
from shiftwatch.pipeline.console.scope import Scope
from shiftwatch.pipeline.health.status import assess
from shiftwatch.topics.names import Topics
from shiftwatch.topics.records.actions import Action
from shiftwatch.topics.records.heartbeats import ReplayProgress
from shiftwatch.topics.records.plan import NEVER, Epoch, Plan, Timing
from tests.support.generated import GRID, START, model_of
from tests.support.lines import lines_model

PLAN = Plan(id="p", partitions=1, grid=GRID, timing=Timing(), epochs=(Epoch(0, NEVER, "m"),), models={})


def status_of(*progress):
    return assess(Topics("t"), PLAN, {record.key: record for record in progress}, {}, 0)


@pytest.mark.parametrize(
    ("incident", "health", "window_start", "verdict"),
    [
        (False, "healthy", 50, "normal"),
        (False, "healthy", 0, "maintenance"),
        (False, "degraded", 50, "degraded"),
        (False, "waiting", 50, "waiting"),
        (False, "down", 0, "down"),
        (True, "down", 0, "incident"),
    ],
)
def test_quiet_is_normal_only_while_the_plant_is_watched(incident, health, window_start, verdict):
    window = Action(id="a", kind="maintenance", by="", written_ms=0, start=window_start, stop=60)
    paused = count_paused(model_of(12), audit_trail([window], GRID, 10, []))
    assert verdict_of(incident, Health(health, "", (), ()), paused == 12) == verdict


def test_a_sensor_counts_as_paused_once_and_only_while_the_model_has_it():
    def action(name, kind, *sensors):
        return Action(id=name, kind=kind, by="", written_ms=0, start=0, stop=60, sensors=sensors)

    actions = [
        action("a", "shelve", "s001", "gone"),
        action("b", "maintenance", "s001", "s002"),
        action("c", "rebaseline", "s003"),
    ]
    assert count_paused(model_of(12), audit_trail(actions, GRID, 10, [])) == 2


def test_an_area_counts_only_its_own_paused_and_silent_sensors():
    shelf = Action(
        id="a", kind="shelve", by="", written_ms=0, start=0, stop=60, sensors=("line0.m0.s0", "line1.m0.s0")
    )
    scope, silent = Scope(lines_model("paper"), "line1"), ["line1.m0.s0", "line1.m0.s1", "line2.m0.s0"]
    assert cover_of(scope, audit_trail([shelf], GRID, 10, []), silent) == (1, 38)


def test_an_agent_that_has_lost_kafka_blames_kafka_and_not_the_others():
    assert [stage.running for stage in health_of(status_of(), 1).stages] == [0, 0]
    lost = health_of(status_of(), 30)
    assert (lost.verdict, lost.stages) == ("down", ()) and "not reached Kafka for 30s" in lost.summary


@pytest.mark.parametrize(("age_s", "word"), [(12, "live"), (-5, "live"), (300, "stale")])
def test_data_is_stale_once_it_is_older_than_the_deployment_would_wait(age_s, word):
    assert freshness(PLAN, status_of(), START, (START + age_s) * SECOND_US) == word


@pytest.mark.parametrize(("finished", "word"), [(False, "replay"), (True, "ended")])
def test_a_replay_is_never_called_live(finished, word):
    replay = ReplayProgress(worker="w", written_ms=0, recording="r", reach=START, finished=finished)
    assert freshness(PLAN, status_of(replay), START, START * SECOND_US) == word
