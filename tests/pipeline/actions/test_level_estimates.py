import numpy as np
import pytest

from shiftwatch.detectors.model.overrides import Override
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.pipeline.actions.level_estimates import reported_shifts
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.topics.records.actions import Action, overrides_of
from shiftwatch.topics.records.plan import NEVER, Epoch
from shiftwatch.topics.records.statistics import LocalStatistic
from tests.support.console import FAULT_ROW, shifted_plant
from tests.support.generated import START, model_of

NOW = 600


@pytest.fixture
def model():
    return model_of(12)


def measured(plant, model, actions=()):
    summaries, alarms = Monitor(model).advance(
        plant.part(0, NOW).block(model), overrides_of(actions, model.id)
    )
    history = History()
    history.take(alarms)
    assert history.open is not None
    record = LocalStatistic(0, Epoch(0, NEVER, model.id), NEVER, START + NOW, summaries)
    return reported_shifts([record], model, history.open_incidents)


@pytest.mark.parametrize(("rule", "shift"), [(None, 3), (None, -20), (None, 1_000), ("soft", 2.5)])
def test_accepting_the_measured_level_clears_the_incident_for_good_and_undo_brings_it_back(rule, shift):
    model = model_of(12, rule)
    plant = shifted_plant(model, {4: shift}, 3_000)
    shifts = measured(plant, model)
    assert shifts == {"s004": pytest.approx(shift, abs=0.25)}
    accepted = Override("a", START + NOW, START + 2_900, tuple(shifts), tuple(shifts.values()))
    alarms = [alarm for alarm in plant.scan(model, [accepted]) if alarm.event not in ("updated", "eased")]
    assert [alarm.event for alarm in alarms] == ["opened", "cleared", "opened"]
    assert alarms[1].time < "2025-03-01T00:11" and alarms[2].time >= "2025-03-01T00:48:20"


def test_of_sensors_that_move_together_only_those_that_have_shifted_get_a_new_level(model):
    shifts = measured(shifted_plant(model, {1: 6, 4: 6}, NOW), model)
    assert shifts == {"s001": pytest.approx(6, abs=0.4), "s004": pytest.approx(6, abs=0.4)}


def test_a_sensor_that_has_come_back_or_is_only_noisier_has_no_new_level(model):
    plant = shifted_plant(model, {1: 6, 2: 6}, NOW)
    plant.values[FAULT_ROW + 100 :, 2] -= 6
    plant.values[FAULT_ROW:, 3] += 2 * np.random.default_rng(0).standard_normal(NOW - FAULT_ROW)
    assert list(measured(plant, model)) == ["s001"]


def test_after_a_second_step_the_latest_level_counts(model):
    plant = shifted_plant(model, {1: 5}, NOW)
    plant.values[NOW - 100 :, 1] += 5
    assert measured(plant, model) == {"s001": pytest.approx(10, abs=1)}


def test_after_a_rebaseline_only_what_is_left_is_measured(model):
    first = Action(
        id="a",
        kind="rebaseline",
        by="",
        written_ms=0,
        start=START + NOW - 100,
        sensors=("s001",),
        offsets=(4.0,),
    )
    assert measured(shifted_plant(model, {1: 8}, NOW), model, [first]) == {"s001": pytest.approx(4, abs=0.4)}
