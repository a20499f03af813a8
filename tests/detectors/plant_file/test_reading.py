import codecs
import dataclasses
import inspect
import json

import pytest

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.facts import SensorFacts
from shiftwatch.detectors.plant_file.homes import assets_of, labelled
from shiftwatch.detectors.plant_file.keys import TABLES, Options, json_schema
from shiftwatch.detectors.plant_file.reading import read_plant
from shiftwatch.detectors.plant_file.sensors import PlantSensors
from shiftwatch.detectors.plant_file.toml_text import lines_of
from shiftwatch.pipeline.cli.fit import fit
from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags
from tests.support.program import ROOT

SENSORS = ["L2_P07_T", "L2_P07_TEMP_SP", "L2_FLOW", "line1.a.x", "line1.a.y", "line1.z", "line10.x", "spare"]
WHOLE = """version = 1
timezone = "Europe/Berlin"

[[asset]]
name = "line2"
sensors = ["L2_*"]
labels = { team = "utilities", site = "north" }
severity = "warning"

[[asset]]
name = "line2.pump07"
sensors = ["L2_P07_*"]
[asset.labels]
team = "pumps"

[[asset]]
name = "line1"

[[sensor]]
match = "L2_*"
unit = "bar"
least_change = "1%"

[[sensor]]
match = "*_SP"
role = "input"

[[sensor]]
match = "L2_P07_TEMP"
unit = "°C"
least_change = 0.5
follows = ["L2_P07_TEMP_SP"]
missing = [-9999]
aliases = ["L2_P07_T"]
kind = "level"

[[sensor]]
match = ["spare", "spar3"]
role = "ignore"

[[exclude]]
from = 2026-11-21T06:00:00
until = 2026-11-22
"""


def applied(text):
    known = PlantSensors(read_plant(text.encode(), "plant.toml"), SENSORS)
    watched = [name for name in known.matcher.matching("*") if name not in known.ignored("normal.csv")]
    return known, watched, assets_of(known, watched), known.facts(watched)


def test_each_sensor_gets_its_asset_and_its_facts():
    known, watched, assets, facts = applied(WHOLE)
    assets = labelled(assets, known.plant.keys)
    homes = [assets.names[asset] for asset in assets.of_sensor]
    assert homes == ["line2.pump07", "line2.pump07", "line2", "line1.a", "line1.a", "line1", ""]
    pump = assets.index["line2.pump07"]
    assert (assets.labels_of(pump), assets.severity_of(pump)) == (
        {"team": "pumps", "site": "north"},
        "warning",
    )
    assert facts == {
        "L2_P07_TEMP": SensorFacts(False, "level", ("L2_P07_TEMP_SP",), 0.5),
        "L2_P07_TEMP_SP": SensorFacts(True, least_share=0.01),
        "L2_FLOW": SensorFacts(least_share=0.01),
    }
    assert known.values("unit") == {"L2_P07_TEMP": "°C", "L2_P07_TEMP_SP": "bar", "L2_FLOW": "bar"}
    assert "spare" not in watched
    assert known.warnings == ['plant.toml, line 38: no sensor matches "spar3". Did you mean "spare"?']


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + WHOLE.replace("\n", "\r\n").encode(),
        WHOLE.encode("utf-16"),
        WHOLE.replace("\n", "\r").rstrip().encode(),
    ],
    ids=["mark and CRLF", "UTF-16", "CR"],
)
def test_a_file_reads_the_same_however_it_was_saved(data):
    assert read_plant(data, "plant.toml") == read_plant(WHOLE.encode(), "plant.toml")


def test_a_legacy_encoding_is_refused_at_its_first_odd_letter():
    with pytest.raises(InputError, match=r"line 30: this is not UTF-8"):
        read_plant(WHOLE.encode("cp1252"), "plant.toml")


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ('"Europe/Berlin"', "Europe/Berlin", 2, "with text in quotes"),
        ('"Europe/Berlin"', "“Europe/Berlin”", 2, "straight quotes"),
        ('"*_SP"', r'"\\PI\*_SP"', 25, "single quotes"),
        ("timezone", "time_zone", 2, "Did you mean `timezone`?"),
        ("timezone", "unit", 2, "It belongs under [[sensor]]"),
        ('kind = "level"', 'tick = "1s"', 35, "Move it above the first table"),
        ("version = 1", "version = 2", 1, "Upgrade shiftwatch"),
        ("version = 1", 'tick = "fast"', 1, "is not a duration"),
        ("version = 1", 'schema_registry = "https://a:secret@host"', 1, "SHIFTWATCH_SCHEMA_REGISTRY"),
        ("[[exclude]]", "[exclude]", 41, "two pairs of brackets"),
        ('"input"', '"inputs"', 26, 'Choose from "watch", "input", "ignore"'),
        ("[-9999]", "-9999", 33, "missing = [-9999]"),
        ("[-9999]", "[nan]", 33, "never count as readings"),
        ("version = 1", "version =\xa01", 1, "invisible character"),
        ("0.5", "nan", 31, 'such as "1%"'),
        ('name = "line1"', "", 16, "has no `name`"),
        ('name = "line1"', 'name = "line2"', 16, "is on line 4 too"),
        ('name = "line1"', f'name = "{"a." * 16}a"', 17, "at most 16 levels"),
        ('name = "line1"', 'name = "line1"\nsensors = ["*FLOW"]', 18, 'both "line1" and "line2" (line 4)'),
        ('team = "pumps"', 'on-call = "pumps"', 14, "no name for Alertmanager"),
        ('team = "pumps"', 'incident = "x"', 14, 'Call yours "plant_incident"'),
        ('team = "utilities"', 'team = ""', 7, "no usable value"),
        ('role = "input"', 'follows = ["L2_P07_TEMP"]', 32, "goes in a circle"),
        ('role = "input"', 'aliases = ["x"]', 26, "aliases are of one sensor"),
        ('["spare", "spar3"]', '"spare"\naliases = ["L2_P07_T"]', 39, 'already a name of "L2_P07_TEMP"'),
    ],
)
def test_a_slip_gets_its_line_and_its_cure(old, new, line, words):
    with pytest.raises(InputError, match=f"^plant.toml, line {line}: ") as error:
        applied(WHOLE.replace(old, new, 1))
    assert words in str(error.value) and "secret" not in str(error.value)


@pytest.mark.parametrize("text", ["a = " + "[" * 5_000, "a." * 50_000 + "a = 1"], ids=["lists", "keys"])
def test_deep_nesting_is_refused(text):
    with pytest.raises(InputError, match="nested too deeply"):
        applied(text)


def test_lines_are_right_after_text_that_looks_like_keys():
    text = 'a = """\n[[b]]\nc = "1"""" # [d]\n"e.=]".f = [\n "]", # ]\n]\n[[ b ]]\n[[b]]\nc = \'"\'\n'
    lines = lines_of(text)
    assert [lines[path] for path in [("a",), ("e.=]", "f"), ("b", 0), ("b", 1, "c")]] == [1, 4, 7, 9]


def test_the_published_schema_is_current():
    assert json.loads((ROOT / "docs/plant-file.schema.json").read_text()) == json_schema()


def test_each_flag_of_fit_has_a_key_but_for_those_of_files_and_brokers():
    flags = set()
    for name, parameter in inspect.signature(fit).parameters.items():
        if not dataclasses.is_dataclass(group := parameter.annotation):
            flags.add(name)
        elif group is not KafkaFlags:
            flags.update(field.name for field in dataclasses.fields(group))
    of_one_fit = {"output", "report", "recordings", "plant_file", "exclude", "update", "only"}
    assert flags - of_one_fit == set(Options.__struct_fields__) - {"asset_tags"}  # assets have no flags


def test_the_manual_has_every_key_and_its_example_is_sound():
    page = (ROOT / "docs/plant-file.md").read_text()
    keys = [key for table in (Options, *TABLES.values()) for key in table.__struct_encode_fields__]
    assert [key for key in keys if f"`{key}`" not in page] == []
    assert applied(page.split("```toml\n")[1].split("```")[0])[0].warnings == []
