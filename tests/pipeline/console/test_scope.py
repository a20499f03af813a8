import pytest

from shiftwatch.pipeline.actions.audit import audit_trail
from shiftwatch.pipeline.console.asset_map import asset_map
from shiftwatch.pipeline.console.scope import Scope
from shiftwatch.pipeline.console.sensor_list import SensorList
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.topics.records.actions import Action
from tests.support.lines import Lines, lines_model


@pytest.fixture(scope="module")
def history():
    """A change stands on line 0, and a new one is open on line 2."""
    history = History()
    history.take(Lines(lines_model("paper"), 800).add("line0.m1.s1", 8, 50).add("line2.m3", 6, 750).alarms())
    return history


def tiles(history, **scope):
    model = lines_model("paper")
    shelf = Action(id="a", kind="shelve", by="", written_ms=0, start=0, stop=9, sensors=("line2.m1.s0",))
    sensor_list = SensorList.of(model, history, audit_trail([shelf], model.grid, 1, []))
    found = asset_map(Scope(model, **scope), history.open_incidents, sensor_list, 0)
    return [(tile.name, tile.sensors, tile.urgent, tile.standing, tile.paused) for tile in found.items]


def test_the_map_puts_the_worst_assets_first_at_each_level(history):
    assert tiles(history) == [("line2", 40, 1, 0, 1), ("line0", 40, 0, 1, 0), ("line1", 40, 0, 0, 0)]
    assert tiles(history, asset="line2")[:2] == [("line2.m3", 10, 1, 0, 0), ("line2.m1", 10, 0, 0, 1)]
    assert tiles(history, label="team=team0") == [("line0", 40, 0, 1, 0)]
    assert tiles(history, asset="line2.m3") == tiles(history, asset="absent") == []


@pytest.mark.parametrize(
    ("asset", "label", "sensors", "assets"),
    [
        ("", "", 120, ["line2.m3", "line0.m1"]),
        ("line0", "", 40, ["line0.m1"]),
        ("", "team=team2", 40, ["line2.m3"]),
        ("", "team2", 40, ["line2.m3"]),
        ("", "team", 0, []),
        ("line0", "team=team2", 0, []),
        ("line", "", 0, []),
    ],
)
def test_a_scope_has_the_sensors_and_incidents_of_its_asset_and_label(history, asset, label, sensors, assets):
    scope = Scope(lines_model("paper"), asset, label)
    assert (scope.sensors, [i.asset for i in history.open_incidents if scope.has(i)]) == (sensors, assets)
