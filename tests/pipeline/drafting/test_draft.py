import re
import tomllib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.plant_file.homes import assets_of
from shiftwatch.detectors.plant_file.reading import read_plant
from shiftwatch.detectors.plant_file.sensors import PlantSensors
from shiftwatch.pipeline.drafting.draft import draft_of
from shiftwatch.pipeline.drafting.guesses import guesses_of
from shiftwatch.pipeline.recordings.batch import ROW_US, Batch, ReadReport
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.recording import Recording, open_recording
from shiftwatch.topics.client.connection import Connection
from tests.support.generated import Plant
from tests.support.kafka import create_topic
from tests.support.program import shiftwatch


def drafted(columns, units=None):
    values = np.column_stack(list(columns.values())).astype(float)
    batch = Batch(list(columns), np.arange(len(columns)), np.arange(len(values)) * ROW_US, values)
    with Recording([batch], ReadReport("normal\n.csv", units=units or {})) as recording:
        return draft_of(recording, {"schema_registry": "https://a:secret@host", "day_first": True})


def with_suggestions(text):
    return re.sub(r'(?m)^# (?=\[\[|\]|\w+ = | +")', "", text)


def test_what_the_recording_states_is_set_and_what_it_suggests_is_a_comment():
    noise = np.random.default_rng(0).normal(size=200)
    columns = {
        "pump.tempSetPoint": noise,
        "pump.speed": np.where(np.arange(200) % 50, noise, -9999),
        "pump.hours": np.arange(900, 1_100),  # it passes 999
        "fan.mode": np.arange(200) // 30 % 3,
        "fan.download": noise.round(),
    }
    text = drafted(columns, {"pump.speed": "rpm"})
    assert "secret" not in text
    assert tomllib.loads(text) == {
        "version": 1,
        "day_first": True,
        "asset": [{"name": "fan"}, {"name": "pump"}],
        "sensor": [{"match": ["pump.speed"], "unit": "rpm"}],
    }
    assert tomllib.loads(with_suggestions(text))["sensor"][1:5] == [
        {"match": ["pump.tempSetPoint"], "role": "input"},
        {"match": ["pump.hours"], "kind": "counter"},
        {"match": ["fan.mode"], "kind": "state"},
        {"match": ["pump.speed"], "missing": [-9999]},
    ]


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.lists(
        st.text("ab1./\\*? \n\"'#[]=\x1b\x7f\u2028°😀", min_size=1, max_size=6),
        min_size=1,
        max_size=12,
        unique=True,
    )
)
def test_any_names_stay_text_and_the_draft_changes_no_asset(names):
    text = drafted(dict.fromkeys(names, np.arange(30)), dict.fromkeys(names, names[0]))
    assert text.replace("\n", "").isprintable()
    read_plant(with_suggestions(text).encode(), "plant.toml")
    known = PlantSensors(read_plant(text.encode(), "plant.toml"), names)
    assert known.values("unit") == dict.fromkeys(names, names[0])
    found = Assets.from_names(names)
    stated = assets_of(known, names) or found  # where the file lists none, the fit goes by the names
    assert (stated and [stated.names[a] for a in stated.of_sensor]) == (
        found and [found.names[a] for a in found.of_sensor]
    )
    assert known.warnings == []


def test_a_draft_from_a_topic_is_all_that_fit_needs_and_is_never_overwritten(bootstrap, tmp_path):
    connection = Connection(bootstrap)
    create_topic(connection, topic := f"draft.{tmp_path.name}")
    producer = connection.producer()
    for _, value in Plant.generate(count=3, ticks=300, fault_every=9_999).messages():
        producer.produce(topic, value)
    assert producer.flush(60) == 0
    flags = {"cwd": tmp_path}
    shiftwatch("init", "--topic", topic, "--format=json", "--bootstrap", bootstrap, **flags)
    fitted = shiftwatch(
        "fit", "--plant=plant.toml", "--scheme=paper", "-om", "--bootstrap", bootstrap, **flags
    )
    assert 'format = "json"' in fitted.stdout and "plant.toml" not in fitted.stderr
    assert "may hold your edits" in shiftwatch("init", "--topic", topic, expect=2, **flags).stderr


def test_load_of_a_computer_is_not_taken_for_an_input(tmp_path):
    path = tmp_path / "normal.csv"
    path.write_text("system.load1{host=a},gw.load.midterm,load_one,cpu_load,boiler.load\n1,2,3,4,5\n")
    with open_recording(path, ReadOptions()) as recording:
        assert guesses_of(recording).inputs == ["boiler.load"]
