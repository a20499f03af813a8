"""A model's life under `fit`, `compare`, `inspect` and `scan`."""

import json
import re
from pathlib import Path

import msgspec
import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import shiftwatch
from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.actions.audit import audit_trail
from shiftwatch.pipeline.cli.main import app
from shiftwatch.pipeline.runtime.files import load_model
from shiftwatch.topics.records.actions import Action
from tests.support.program import ROOT
from tests.support.seasons import DAY_US, START_US, Seasons


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def only(plant, *machines):
    columns = [at for at, name in enumerate(plant.sensors) if name.startswith(machines)]
    return Seasons([plant.sensors[at] for at in columns], plant.times_us, plant.values[:, columns])


def opened(model, recording):
    alarms = map(json.loads, run("scan", recording, "-m", model, "--json").stdout.splitlines())
    return [alarm["sensors"][0]["name"] for alarm in alarms if alarm["event"] == "opened"]


def test_two_outages_are_given_as_flags_with_their_true_ends():
    plant = Seasons.generate(14)
    plant.values[plant.rows(3, 3.5)] = 0
    plant.values[plant.rows(9.25, 10), :4] = plant.values[plant.rows(9.25, 10), :4][0]
    plant.shift("pump2.vibration", -1, 1.5, 3.2)  # which begins early, and must not move the start
    flags = re.findall(r"--exclude (\S+)", run("fit", plant.save("a.csv"), "-o", "a.model").stdout)
    outages = ["2025-01-09T00:00:00Z..2025-01-09T12:00:00Z", "2025-01-15T06:00:00Z..2025-01-16T00:00:00Z"]
    assert [flag for flag in flags if flag in outages] == outages
    run("fit", "a.csv", "-o", "b.model", *(f"--exclude={flag}" for flag in outages))
    assert load_model(Path("b.model")).dates.ticks == 14 * 144 - 72 - 108
    assert not any(stretch.outage for stretch in load_model(Path("b.model")).suspect_stretches)


def test_an_exclusion_that_misses_the_baseline_gets_a_warning():
    said = run(
        "fit", Seasons.generate(1, machines=1).save("a.csv"), "-o", "a.model", "--exclude=..2024-01-01"
    )
    assert "--exclude: this lies outside the recording, which runs from 2025-01-06" in said.stderr


def test_only_the_machine_that_is_new_or_overhauled_is_learned():
    plant = Seasons.generate(24)
    plant.values[:, [0, 4]] += np.random.default_rng(0).normal(size=(24 * 144, 1))  # so that they are peers
    plant.shift("pump1.vibration", 1, 10)
    plant.shift("pump1.temperature", 4, 10)
    run("fit", only(plant, "pump0", "pump1").save("a.csv", 0, 10), "-o", "a.model")
    plant.save("b.csv", 10, 20)
    said = run("fit", "b.csv", "-o", "b.model", "--update=a.model", "--only=pump1.*", "--only=pump2.*").stdout
    assert "No longer checked against these, unless --only names them too: pump0.temperature" in said
    old, new = load_model(Path("a.model")), load_model(Path("b.model"))
    assert new.sensors == tuple(plant.sensors) and new.assets.names == ("", "pump0", "pump1", "pump2")
    rows = [(m.scheme.first_residual[:4], m.scheme) for m in (old, new)]
    np.testing.assert_array_equal(*(scheme.tails[first, 0] for first, scheme in rows))
    plant.shift("pump2.pressure", 1, 22)
    assert opened("b.model", plant.save("c.csv", 20)) == ["pump2.pressure"]

    found = json.loads(run("compare", "a.model", "b.model", "c.csv", "--json").stdout)
    assert found["differences"]["added"] == plant.sensors[8:]
    assert [change["name"] for change in found["differences"]["bands"]][:1] == ["pump1.vibration"]
    assert found["scans"]["new"]["found_alone"][0]["sensors"] == ["pump2.pressure"]
    assert "only the old" in run("compare", "a.model", "b.model", "c.csv").stdout


def test_a_renamed_tag_keeps_its_fit_under_an_alias():
    plant = Seasons.generate(10, machines=1)
    run("fit", plant.save("a.csv"), "-o", "a.model")
    plant.sensors[1] = "pump0.delivery"
    Path("plant.toml").write_text('[[sensor]]\nmatch = "pump0.delivery"\naliases = ["pump0.flow"]\n')
    run(
        "fit", plant.save("b.csv"), "-o", "b.model", "--update=a.model", "--only=*.vib*", "--plant=plant.toml"
    )
    assert "Renamed, 1 sensor: pump0.flow to pump0.delivery." in run("compare", "a.model", "b.model").stdout
    assert opened("b.model", "a.csv") == opened("b.model", "b.csv") == []


def test_fit_names_the_sensors_that_the_model_it_replaces_had():
    plant = Seasons.generate(3, machines=2)
    run("fit", plant.save("a.csv"), "-o", "a.model")
    said = run("fit", only(plant, "pump0").save("b.csv"), "-o", "a.model").stderr
    assert "lacks 4 sensors that the old one had, and does not watch them: pump1.temperature," in said
    facts = json.loads(run("inspect", "a.model", "--json").stdout)
    assert facts["baseline"] == {"from": "2025-01-06T00:00:00Z", "until": "2025-01-09T00:00:00Z"}
    assert (facts["settings"]["tick"], facts["stale_from"]) == ("10m", "2025-02-08T00:00:00Z")
    assert json.loads(run("inspect", "b.csv", "--json").stdout)["sensors"][0]["good"] == 432


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--update=a.model", "--only=fan*"], r'--only: a.csv has no sensor "fan\*"'),
        (["--update=a.model"], "--update and --only go together"),
        (["--update=a.model", "--only=*", "--tick=1h"], "--tick: this holds for the whole plant"),
        ([f"--update={ROOT}/tests/releases/ffa8094/paper.model", "--only=*"], "of the paper's scheme"),
        (["--exclude=2025-01-07"], "is no span of time"),
        (["--exclude=2025-01-08..2025-01-07"], "does not end after it starts"),
        (["--exclude=..2026-01-01"], "no reading that is not excluded"),
        (["--exclude=2025-01-06T01:00.."], "has 6 ticks, too few"),
    ],
)
def test_a_fit_that_is_refused_says_why_and_leaves_the_model_as_it_was(flags, cause):
    run("fit", Seasons.generate(2, machines=1).save("a.csv"), "-o", "a.model")
    before = Path("a.model").read_bytes()
    with pytest.raises(InputError, match=cause):
        run("fit", "a.csv", "-o", "a.model", *flags)
    assert Path("a.model").read_bytes() == before


def test_the_last_of_a_repeated_flag_wins_with_a_warning_that_names_the_other():
    run("fit", Seasons.generate(2, machines=1).save("a.csv"), "-o", "a.model")
    said = run("scan", "a.csv", "-m", "gone.model", "--model=a.model").stderr
    assert '--model takes one value, and was given several: "a.model" is used, and not "gone.model"' in said
    addresses = [f"--schema-registry=http://me:{word}@localhost" for word in ("secret", "other")]
    Path("a.jsonl").write_bytes(b"\n".join(Seasons.generate(1).messages(0, 9)))
    assert "secret" not in run("inspect", "a.jsonl", *addresses).stderr


def test_scores_are_the_same_in_a_file_and_in_python_from_a_long_table():
    plant = Seasons.generate(12, machines=1)
    plant.sensors[3] = "=vibration"
    plant.values[1_500, 0] = np.nan
    run("fit", plant.save("a.csv", 0, 10), "-o", "a.model")
    plant.shift("pump0.flow", 20, 11)
    for name in ("s.parquet", "s.csv"):
        run("scan", plant.save("b.csv", 10), "-m", "a.model", "--scores", name)
    table, model = pl.read_parquet("s.parquet"), shiftwatch.load("a.model")
    assert table.columns == ["time", "sensor", "value", "expected", "low", "high", "evidence"]
    assert len(table) == 4 * 288 - 1 and ",'=vibration," in Path("s.csv").read_text()
    flow = table.filter(sensor="pump0.flow")
    assert (flow["value"] - flow["expected"])[20:144].abs().max() < 5 < flow["evidence"][144:150].max()
    long = table.select("time", "sensor", "value")
    assert shiftwatch.scores(model, long).equals(table)
    alarms = shiftwatch.scan(model, long)
    assert alarms == shiftwatch.scan(model, "b.csv")
    frame = shiftwatch.alarm_table(alarms, pandas=True)
    assert (frame["event"][0], frame["sensor"][0], str(frame["time"].dt.tz)) == (
        "opened",
        "pump0.flow",
        "UTC",
    )
    assert list(shiftwatch.alarm_table([]).columns) == list(frame.columns)


def test_scan_with_no_model_shows_what_it_learned_and_keeps_json_to_alarms():
    plant = Seasons.generate(6, machines=1)
    plant.shift("pump0.vibration", 2, 4)
    said = run("scan", plant.save("a.csv"), "--learn-for=1d").stdout
    assert said.startswith("2025-01-07T00:00:00Z  LEARNED") and "1 incident in 720 ticks" in said
    lines = run("scan", "a.csv", "--learn-for=1d", "--json").stdout.splitlines()
    assert [json.loads(line)["event"] for line in lines] == ["opened", "standing"]
    with pytest.raises(InputError, match="ends within --learn-for"):
        run("scan", "a.csv", "--learn-for=7d")


def test_evaluate_takes_the_incidents_that_were_last_labelled_real_as_the_faults():
    plant = Seasons.generate(14, machines=1)
    run("fit", plant.save("a.csv", 0, 10), "-o", "a.model")
    plant.shift("pump0.vibration", 2, 11, 11.5)
    plant.shift("pump0.pressure", 2, 13, 13.5)
    grid, labels = load_model(Path("a.model")).grid, []
    for day, label in ((2, "real"), (11, "real"), (13, "real"), (13, "false")):
        onset = grid.tick_of(START_US + day * DAY_US)
        known = {"incident": str(day), "label": label, "onset": onset, "cleared": onset + 80}
        labels.append(Action(id=f"{day}{label}", kind="label", by="", written_ms=0, start=onset, **known))
    Path("trail").write_bytes(msgspec.json.Encoder().encode_lines(audit_trail(labels, grid, 0, [])))
    score = json.loads(
        run("evaluate", plant.save("b.csv", 10), "-m", "a.model", "--actions=trail", "--json").stdout
    )
    assert [(fault["start"], fault["found"]) for fault in score["faults"]] == [("2025-01-17T00:00:00Z", True)]
    assert [time[:10] for time in score["false_alarms"]] == ["2025-01-19"]
    with pytest.raises(InputError, match=r"a\.csv, line 1"):
        run("evaluate", "b.csv", "-m", "a.model", "--actions=a.csv")
