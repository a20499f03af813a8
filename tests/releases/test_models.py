"""Each release's models and states open whole and do their job. Their alarms may differ from its own."""

import hashlib
import json
import zlib
from datetime import timedelta

import msgspec
import numpy as np
import pytest

import shiftwatch
from shiftwatch.detectors.model.file import decode_model, encode_model
from shiftwatch.detectors.times import SECOND_US, parse_time
from tests.releases.plant import BASELINE_ROWS, FAULTS, FOLDER, STATE_ROWS, TICK_S, readings
from tests.support.generated import normal_running
from tests.support.release import RELEASES

NAMES, TIMES, VALUES = readings()[0], *(each[BASELINE_ROWS:] for each in readings()[1:])
PAGES = ("opened", "updated")
AFTERMATH_ROWS = 20
each_release = pytest.mark.parametrize("release", [*RELEASES, "version-3"])  # of the model file
each_scheme = pytest.mark.parametrize("scheme", ["plant", "paper"])


def stored(release, scheme, suffix):
    return FOLDER / release / f"{scheme}.{suffix}"


def unpacked(file):
    """Its first line and its content. Two compressors may pack the same content differently."""
    header, _, rest = file.partition(b"\n")
    return header, zlib.decompress(rest[32:])


def row_of(alarm):
    return (parse_time(alarm.time) // SECOND_US - int(TIMES[0].astype(np.int64))) // TICK_S


def updates(state, rows):
    named = ((dict(zip(NAMES, VALUES[row], strict=True)), TIMES[row]) for row in rows)
    return [alarm for each in named for alarm in shiftwatch.update(state, *each)]


@each_release
@each_scheme
def test_a_model_opens_with_its_id_sensors_and_settings_and_is_saved_as_it_was(release, scheme, tmp_path):
    file, then = stored(release, scheme, "model"), json.loads(stored(release, scheme, "json").read_text())
    model, inner = shiftwatch.load(file), decode_model(file.read_bytes(), file.name)
    assert (model.id, model.scheme, model.tick) == (then["id"], scheme, timedelta(seconds=TICK_S))
    assert list(model.sensors) == list(then["treatments"]) == [n for n in NAMES if n not in inner.ignored]
    assert inner.false_alarm_every_ticks * TICK_S == timedelta(days=1_000).total_seconds()
    shiftwatch.save(model, tmp_path / "again.model")
    assert (tmp_path / "again.model").read_bytes() == file.read_bytes()
    assert unpacked(encode_model(inner)) == unpacked(file.read_bytes())


@each_release
def test_a_plant_model_has_its_assets_and_peers(release):
    model = decode_model(stored(release, "plant", "model").read_bytes(), release)
    homes = [model.assets.names[asset] for asset in model.assets.of_sensor]
    assert homes == [name.rpartition(".")[0] for name in model.sensors]
    assert model.index["line.b"] in model.scheme.peers_of(model.index["line.a"])


def test_a_model_keeps_what_its_plant_file_said():
    model = decode_model(stored("ffa8094", "plant", "model").read_bytes(), "the model")
    assert (model.units, model.aliases) == ({"tank.heat": "°C"}, {"tank.temperature": "tank.heat"})
    assert (model.missing, model.options["timezone"]) == ({"tank.heat": (-9999,)}, "Europe/Berlin")
    assert model.assets.labels_of(model.assets.index["line"]) == {"team": "utilities"}
    assert model.assets.severity_of(model.assets.index["tank"]) == "warning"


@each_release
@each_scheme
def test_a_model_finds_each_planted_fault_and_pages_for_nothing_else(release, scheme):
    """The plant's modes, pauses, cycles, counter and drift would all page if they had been lost."""
    model = shiftwatch.load(stored(release, scheme, "model"))
    alarms = shiftwatch.scan(model, VALUES, sensors=NAMES, times=TIMES)
    pages, faults = [a for a in alarms if a.event in PAGES], [f for f in FAULTS if f[0] in model.sensors]
    for name, start, stop, size in faults:
        named = {(s.name, s.change) for a in pages if start <= row_of(a) < stop for s in a.sensors}
        assert (name, "up" if size > 0 else "down") in named
    spans = [range(start, stop + AFTERMATH_ROWS) for _, start, stop, _ in faults]
    assert [alarm for alarm in pages if not any(row_of(alarm) in span for span in spans)] == []


@pytest.mark.parametrize("release", RELEASES)
def test_a_model_of_sensors_that_move_together_keeps_to_its_false_alarm_rate(release):
    model = shiftwatch.load(stored(release, "twelve", "model"))  # one false alarm in a million ticks
    alarms = shiftwatch.scan(model, normal_running(np.random.default_rng(5), 500_000, 12))
    assert sum(alarm.event == "opened" for alarm in alarms) <= 3  # chance gives more once in 500 runs


@each_release
@each_scheme
def test_a_state_keeps_its_incident_open_while_the_fault_lasts_and_then_clears_it(release, scheme):
    model, taken = shiftwatch.load(stored(release, scheme, "model")), STATE_ROWS[scheme]
    incident = json.loads(stored(release, scheme, "json").read_text())["incident"]
    (repair,) = [stop for _, start, stop, _ in FAULTS if start < taken < stop]
    state = shiftwatch.State.from_bytes(model, stored(release, scheme, "state").read_bytes())
    assert state.incidents == (incident,)
    assert "opened" not in [alarm.event for alarm in updates(state, range(taken, repair))]
    state = shiftwatch.State.from_bytes(model, state.to_bytes())
    assert state.incidents == (incident,)
    later = updates(state, range(repair, repair + 180))
    assert (incident, "cleared") in [(alarm.incident, alarm.event) for alarm in later]


@pytest.mark.parametrize("lost", ["cut", "tuning", "peers"])
def test_a_model_that_cannot_be_migrated_gets_its_cause(lost):
    header, _, rest = stored("6217a9a", "plant", "model").read_bytes().partition(b"\n")
    fields = msgspec.msgpack.decode(zlib.decompress(rest[32:]))
    del fields["scheme_fields"][lost]
    packed = zlib.compress(msgspec.msgpack.encode(fields))
    with pytest.raises(shiftwatch.InputError, match=f"old.model is not a model that .*{lost}"):
        decode_model(header + b"\n" + hashlib.sha256(packed).digest() + packed, "old.model")
