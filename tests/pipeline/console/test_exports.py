import csv
import io

import pytest

from shiftwatch.pipeline.actions.audit import Acknowledgements, audit_trail
from shiftwatch.pipeline.console.exports import actions_csv, incidents_csv
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.topics.records.actions import Action
from tests.support.console import awkward_model, shifted_plant
from tests.support.generated import GRID


def rows_of(content, delimiter=","):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""), delimiter=delimiter))


def test_each_sensor_of_an_incident_is_one_row_with_its_name_as_text_and_its_size_as_a_number():
    history = History()
    history.take(shifted_plant(awkward_model(), dict.fromkeys(range(4), -6)).scan(awkward_model()))
    content = incidents_csv([Acknowledgements([]).added_to(history.open)], [])
    heading, *rows = rows_of(content)
    assert content.count(b"\n") == 1 + len(rows) == 1 + len(history.open.sensors)
    sizes = {row[heading.index("sensor")]: float(row[heading.index("size")]) for row in rows}
    for name in (awkward_model().sensors[0], "'=1+1;'@SUM(A1)", awkward_model().sensors[2], "two\\nlines"):
        assert sizes[name] < 0


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize(
    "text", ["=1", "+1", "-1", "@A", " =1", "\t=1", "a\r\n=1", 'a",=1', "a;=1", 'a;"=1', "\uff1d1"]
)
def test_no_text_becomes_a_formula_wherever_a_spreadsheet_splits(text, delimiter):
    action = Action(
        id="-a", kind="shelve", by=text, note=text, written_ms=0, start=0, stop=1, sensors=(text,)
    )
    rows = rows_of(actions_csv(audit_trail([action], GRID, 0, [])), delimiter)
    assert len(rows) == 2
    assert not [cell for cell in rows[1] if cell.lstrip(' "\t').startswith(tuple("=+-@\uff1d"))]


def test_a_cleared_incident_keeps_the_furthest_that_its_sensor_went():
    history, plant = History(), shifted_plant(awkward_model(), {7: -6}, ticks=1_500)
    plant.values[300:, 7] += 6
    history.take(plant.scan(awkward_model()))
    (incident,) = history.incidents.values()
    heading, row, *_ = rows_of(incidents_csv([Acknowledgements([]).added_to(incident)], []))
    assert incident.cleared and float(row[heading.index("peak_size")]) == pytest.approx(-6, rel=0.4)
