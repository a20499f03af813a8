"""`evaluate`, and the flags of `fit` for machines that stop."""

import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.times import format_time, parse_time
from shiftwatch.pipeline.cli.main import app
from tests.support.program import shiftwatch

START_US = parse_time("2026-01-01T00:00:00Z")
FAULTS = ("2026-01-01T00:03:20..2026-01-01T00:06:39", "2026-01-01T00:13:20Z..2026-01-01T00:14:59Z")


def save(path, values, names):
    lines = [
        ",".join((format_time(START_US + row * 1_000_000), *map(str, cells)))
        for row, cells in enumerate(values)
    ]
    path.write_text("\n".join([",".join(("time", *names)), *lines]) + "\n")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A fault that is found, a change that nobody labelled, and a label with no change under it."""
    folder = tmp_path_factory.mktemp("evaluate")
    values = np.random.default_rng(0).normal(size=(3_000, 4)).round(4)
    values[:, 3] = 0
    save(folder / "normal.csv", values[:2_000, :3], "abc")
    live = values[2_000:]
    live[200:400, 1] += 10
    live[600:660, 2] -= 10
    live[200:400, 3] = live[800:900, 3] = 1
    save(folder / "live.csv", live, (*"abc", "label"))
    run("fit", folder / "normal.csv", "-o", folder / "m")
    return folder / "live.csv", "--model", folder / "m"


def test_labels_in_a_column_give_the_faults_found_their_delays_and_the_false_alarms(files):
    done = shiftwatch("evaluate", *files, "--labels", "label", "--json")
    score = json.loads(done.stdout)
    found, missed = score["faults"]
    assert found["found"] and found["delay_s"] <= 5 and found["sensors"][0] == "b" and not missed["found"]
    assert len(score["false_alarms"]) == 1 and score["faulty_ticks"] == 300 and done.stderr == ""


def test_times_give_the_same_score_as_labels(files):
    by_times = run("evaluate", *files, "--fault", FAULTS[1], "--fault", FAULTS[0])
    assert by_times == run("evaluate", *files, "--labels", "label")
    assert "Found 1 of 2 faults" in by_times and "1 false alarm in" in by_times and "missed" in by_times


def test_without_faults_every_incident_is_a_false_alarm(files):
    assert "2 false alarms" in run("evaluate", *files, "--no-faults")


def test_an_incident_that_lasts_the_whole_recording_shows_its_time_in_alarm_beside_the_count(files, tmp_path):
    save(tmp_path / "off.csv", np.random.default_rng(1).normal((20, 0, 0), size=(1_000, 3)), "abc")
    said = run("evaluate", tmp_path / "off.csv", *files[1:], "--no-faults")
    assert "1 false alarm in" in said and float(re.search(r"([\d.]+)% was in alarm", said)[1]) > 98


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "Say where the faults are"),
        (("--labels", "labl"), "it has label"),
        (("--labels", "a"), "--ignore"),
        (("--fault", "noon"), "not a time"),
        (("--fault", "2027-01-01"), "outside the recording"),
        (("--fault", "2026-01-01T00:05..2026-01-01T00:04"), "ends before"),
        (("--fault", "2026-01-01T00:01", "--fault", FAULTS[0]), "within another"),
    ],
)
def test_faults_that_cannot_be_meant_are_refused(files, flags, words):
    with pytest.raises(InputError, match=words):
        run("evaluate", *files, *flags)


def test_off_when_pauses_a_machines_sensors(tmp_path):
    values = np.random.default_rng(0).normal(size=(1_500, 2)).round(4) + 50
    save(tmp_path / "normal.csv", values[:1_000], ("fan.speed", "fan.heat"))
    values[1_200:1_400] = 0
    save(tmp_path / "live.csv", values[1_000:], ("fan.speed", "fan.heat"))
    for flags, words in (((), "1 incident"), (("--off-when", "fan.speed<10"), "No incident")):
        run("fit", tmp_path / "normal.csv", "-o", tmp_path / "m", *flags)
        assert words in run("scan", tmp_path / "live.csv", "--model", tmp_path / "m")
