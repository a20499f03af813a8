"""Models and states as releases wrote them, with the alarms that they gave then. Never write them again."""

from pathlib import Path

import numpy as np
import pytest

import shiftwatch
from tests.support.program import json_lines

FROZEN = Path(__file__).with_name("frozen")
STATE_AFTER_TICKS = 70
WITH_STATES = ["soft-normal", "version-2/plant", "version-2/paper"]


def readings_for(name):
    return np.genfromtxt((FROZEN / name).parent / "readings.csv", delimiter=",", skip_header=1)


def openings_of(name):
    return [a for a in json_lines((FROZEN / f"{name}.jsonl").read_text()) if a["event"] == "opened"]


@pytest.mark.parametrize("name", [*WITH_STATES, "top-laplace", "chan-logistic"])
def test_a_frozen_model_finds_the_faults_that_its_release_found(name):
    alarms = shiftwatch.scan(shiftwatch.load(FROZEN / f"{name}.model"), readings_for(name))
    found = {(sensor.name, sensor.change) for alarm in alarms for sensor in alarm.sensors}
    leaders = {(a["sensors"][0]["name"], a["sensors"][0]["change"]) for a in openings_of(name)}
    assert found >= leaders != set()


@pytest.mark.parametrize("name", WITH_STATES)
def test_a_frozen_state_has_its_open_incidents_and_does_not_open_them_again(name):
    model, opened = shiftwatch.load(FROZEN / f"{name}.model"), openings_of(name)
    state = shiftwatch.State.from_bytes(model, (FROZEN / f"{name}.state").read_bytes())
    opened = [alarm for alarm in opened if alarm["time"] <= state.time]
    assert set(state.incidents) == {alarm["incident"] for alarm in opened} != set()
    alarms = [a for row in readings_for(name)[STATE_AFTER_TICKS:] for a in shiftwatch.update(state, row)]
    again = {alarm.sensors[0].name for alarm in alarms if alarm.event == "opened"}
    assert again.isdisjoint(alarm["sensors"][0]["name"] for alarm in opened)
