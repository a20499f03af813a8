"""A plant file on a model that keeps its fit."""

from functools import cache

import numpy as np
import pytest

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.incidents.alarms import PAGES
from shiftwatch.detectors.model.file import decode_model, encode_model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant.applying import applied
from shiftwatch.detectors.plant_file.changes import changes_between, taken_away
from shiftwatch.detectors.plant_file.reading import read_plant
from shiftwatch.pipeline.learning.fitting import fit_model
from shiftwatch.topics.records.actions import Action, overrides_of
from tests.support.generated import GRID, START, Plant, model_of

NAMES = tuple(f"m{machine}.s{sensor}" for machine in range(3) for sensor in range(3))
TEAM = '[[asset]]\nname = "m0"\nlabels = {{ team = "{}" }}\n'


@cache
def fitted():
    values = np.random.default_rng(0).normal(10, 1, (3_000, len(NAMES)))
    return fit_model(Baseline(NAMES, np.arange(3_000), values), GRID, 1e9)


def told(text, model=None):
    return applied(model or fitted(), read_plant(text.encode(), "plant.toml"))[0]


def plant_with(*shifts, ticks=600):
    values = np.random.default_rng(1).normal(10, 1, (ticks, len(NAMES)))
    for name, size, start, stop in shifts:
        values[start:stop, NAMES.index(name)] += size
    return Plant(NAMES, START + np.arange(ticks), values)


def test_an_open_incident_goes_on_and_pages_its_new_team_once():
    day, plant = told(TEAM.format("day")), plant_with(("m0.s1", 20, 100, 400))
    alarms = plant.scan_through([(day, START), (told(TEAM.format("night"), day), START + 200)])
    assert [(alarm.event, alarm.reason, alarm.labels["team"]) for alarm in alarms] == [
        ("opened", None, "day"),
        ("updated", "rerouted", "night"),
        ("cleared", "recovered", "night"),
    ]
    assert len({alarm.incident for alarm in alarms}) == 1 and alarms[-1].time == plant.scan(day)[-1].time


def test_settings_that_move_no_alert_change_no_alarm_and_keep_accepted_levels():
    plant, model = plant_with(("m0.s1", 20, 100, 400), ("m1.s1", 20, 0, None)), told('standing_after = "2h"')
    accept = Action(
        id="a",
        kind="rebaseline",
        by="",
        written_ms=0,
        start=START,
        sensors=("m1.s1",),
        offsets=(20.0,),
        model=fitted().id,
    )
    overrides = overrides_of([accept], model.id)
    alarms = plant.scan_through([(fitted(), START), (model, START + 200)], overrides)
    assert [(a.id, a.sensors) for a in alarms] == [(a.id, a.sensors) for a in plant.scan(fitted(), overrides)]
    assert {alarm.asset for alarm in alarms} == {"m0"}


def test_an_asset_with_its_own_rate_is_keener_and_no_other_limit_changes_by_a_bit():
    old, new = fitted(), told('[[asset]]\nname = "m1"\nfalse_alarm_every = "1h"')
    inside = np.arange(len(NAMES)) // 3 == 1
    assert np.array_equal(new.scheme.watches[~inside], old.scheme.watches[~inside])
    assert (new.profile.smallest_shift[inside] < old.profile.smallest_shift[inside]).all()
    assert np.array(old.assets.names)[new.policy.thresholds != old.policy.thresholds].tolist() == ["m1"]

    def paged(model, name):
        return [(a.time, a.sensors) for a in plant_with((name, 2, 100, None)).scan(model) if a.event in PAGES]

    assert paged(new, "m1.s0")[0][0] < paged(old, "m1.s0")[0][0]
    assert paged(new, "m2.s0") == paged(old, "m2.s0") != []


@pytest.mark.parametrize("size", [4, 40])
@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_a_change_the_other_way_is_no_fault_and_nor_is_its_end(direction, sign, size):
    model = told(f'[[sensor]]\nmatch = "m0.*"\ndirection = "{direction}"')
    assert plant_with(("m0.s1", -sign * size, 100, 400)).scan(model) == []
    (opened, *_) = plant_with(("m0.s1", sign * size, 100, None)).scan(model)
    assert (opened.sensors[0].name, opened.sensors[0].change) == ("m0.s1", direction)


def test_a_least_change_holds_with_no_refit():
    model = told('[[sensor]]\nmatch = "m0.s1"\nleast_change = 10')
    assert (
        plant_with(("m0.s1", 5, 100, None)).scan(model)
        == []
        != plant_with(("m0.s1", 20, 100, None)).scan(model)
    )


@pytest.mark.parametrize("names", ['"m0.s0"\naliases = ["new"]', '"new"\naliases = ["m0.s0"]'])
def test_a_renamed_tag_stays_watched_under_its_stored_name(names):
    model = told(f'[[sensor]]\nmatch = {names}\nunit = "bar"')
    assert (model.sensors, model.matcher.resolve("new"), model.units) == (NAMES, "m0.s0", {"m0.s0": "bar"})


def test_it_says_which_changes_hold_at_once_and_applies_nothing_twice():
    text = f"""ignore = ["m2.s2"]\nfull_names = true\n{TEAM.format("day")}
        [[sensor]]\nmatch = "m1.s0"\nfollows = ["m1.s1"]\nmissing = [-1]"""
    model = decode_model(encode_model(told(text)), "")
    assert {change.key: (change.holds, change.names) for change in changes_between(fitted(), model)} == {
        "labels": ("at once", ["m0"]),
        "ignore": ("at once", ["m2.s2"]),
        "missing": ("at once", ["m1.s0"]),
        "follows": ("once learned", ["m1.s0"]),
        "full_names": ("once ingest restarts", []),
    }
    assert (model.to_learn, model.ignored, len(model.sensors)) == (("m1.s0",), ("m2.s2",), 8)
    assert model.id == told(text).id and model.id.startswith(fitted().id) and told(text, model) is model


def test_losing_most_labels_or_sensors_is_noticed():
    labelled = told(TEAM.format("day"))
    assert taken_away(labelled, told(TEAM.format("night"), labelled)) is None
    assert "labels from 3 of the 3" in taken_away(labelled, told("", labelled))
    assert "6 of 9" in taken_away(fitted(), told('ignore = ["m0.*", "m1.*"]'))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('\ntick = "5s"', "line 2: the running model was fitted with another `tick`"),
        ('ignore = ["*"]', "leaves no sensor"),
        ('[[sensor]]\nmatch = "m0.s0"\naliases = ["m0.s1"]', "line 3: the running model watches both"),
        ('[[sensor]]\nmatch = "*"\ndirection = "left"', 'line 3: .* Choose from "up"'),
        ('[[asset]]\nname = "m0"\nfalse_alarm_every = "1ms"', "line 3: 1ms is not more than one tick"),
        ('[[asset]]\nname = ""\nfalse_alarm_every = "1d"', "line 3: the whole plant's goes above"),
    ],
)
def test_a_file_that_cannot_hold_is_refused_with_its_line(text, words):
    with pytest.raises(InputError, match=words):
        told(text)


def test_the_papers_scheme_takes_labels_and_refuses_what_it_would_ignore():
    model = model_of(6, "soft")
    assert told('[[asset]]\nname = ""\nlabels = { team = "a" }', model).assets.labels_of(0) == {"team": "a"}
    with pytest.raises(InputError, match="takes only from a fit"):
        told('[[sensor]]\nmatch = "*"\ndirection = "up"', model)
