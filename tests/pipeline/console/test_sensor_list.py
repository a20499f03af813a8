from dataclasses import replace

from shiftwatch.pipeline.actions.audit import audit_trail
from shiftwatch.pipeline.console.sensor_list import SensorList
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.pipeline.history.search import Search
from shiftwatch.topics.records.actions import Action
from tests.support.console import shifted_plant
from tests.support.generated import GRID, model_of


def sensor_list_of(model, *actions):
    taken = [
        Action(id=str(n), by="", written_ms=0, **{"start": 0} | fields) for n, fields in enumerate(actions)
    ]
    return SensorList.of(model, History(), audit_trail(taken, GRID, 10, [model.id]))


def test_a_search_among_100000_takes_words_in_any_order_and_case():
    names = tuple(f"Area{number // 1_000}/Pump{number % 1_000}/Größe" for number in range(100_000))
    sensor_list = SensorList(
        replace(model_of(12), sensors=names, treatments=("steady",) * len(names)), {}, {}, False
    )
    assert sensor_list.search(Search.of("pump999/ area99/ GRÖSSE"), None) == [names[-1]]
    assert len(sensor_list.search(Search(), None)) == 100_000


def test_sensors_with_something_the_matter_come_first_and_can_be_singled_out():
    sensor_list = sensor_list_of(
        model_of(12),
        {"kind": "shelve", "sensors": ("s007", "gone"), "stop": 20},
        {"kind": "shelve", "sensors": ("s008",), "stop": 5},
        {"kind": "maintenance", "start": 50, "stop": 60},
    )
    assert sensor_list.search(Search.of("s00"), None)[:2] == ["s007", "s000"]
    assert (sensor_list.search(Search(), "shelved"), sensor_list.search(Search(), "maintenance")) == (
        ["s007"],
        [],
    )


def test_rebaselines_add_up_and_move_the_band():
    model, moved = model_of(12), {"kind": "rebaseline", "sensors": ("s001",), "offsets": (2.0,)}
    sensor = sensor_list_of(model, moved, moved).sensor("s001")
    assert (sensor.low, sensor.offset, sensor.states) == (model.profile.low[1] + 4, 4.0, ("rebaselined",))


def test_maintenance_of_the_whole_plant_marks_every_sensor():
    sensor_list = sensor_list_of(model_of(12), {"kind": "maintenance", "stop": 60})
    assert (len(sensor_list.search(Search(), "maintenance")), sensor_list.sensor("s003").states) == (
        12,
        ("maintenance",),
    )


def test_a_silent_sensor_is_dated_from_its_last_reading():
    model, history = model_of(12), History()
    plant = shifted_plant(model, {})
    plant.values[121:, 3] = float("nan")
    history.take(plant.scan(model))
    assert SensorList.of(model, history, []).sensor("s003").silent_since == "2025-03-01T00:02:00Z"
