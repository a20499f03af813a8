"""A fit by groups gives the model of a fit in one piece, in bounded memory."""

import dataclasses
import gc
import re
import weakref

import loky
import numpy as np
import pytest

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.file import decode_model, encode_model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.monitoring.scores import Scorer
from shiftwatch.detectors.plant.combining import Part, combine
from shiftwatch.detectors.plant.fit import PlantSettings, fit_plant
from shiftwatch.detectors.plant.settings import Pause
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.ticks import TickBlock, TickGrid
from shiftwatch.pipeline.learning import groups
from shiftwatch.pipeline.learning.assembling import fit_prepared, tasks_of
from shiftwatch.pipeline.learning.preparing import prepare
from shiftwatch.pipeline.recordings import baseline, tick_table
from shiftwatch.pipeline.recordings.tick_table import Excerpt, Exclusion, TickTable
from tests.support.generated import normal_running
from tests.support.plants import pump_station
from tests.support.seasons import Seasons

GRID = TickGrid(10)


def test_a_table_on_disk_gives_back_any_part_less_its_exclusions(monkeypatch):
    monkeypatch.setattr(tick_table, "_CHUNK_VALUES", 28)
    ticks, values = np.arange(100, 200, 2), np.random.default_rng(0).normal(size=(50, 4))
    table = TickTable("abcd", GRID)
    for rows in np.split(np.arange(50), [3, 4, 30]):
        table.add(TickBlock(ticks[rows], values[rows]))
    gaps = [Exclusion(1_200, 1_400, ["b", "x"]), Exclusion(1_300, 1_500), Exclusion(0, 9_000, ["d"])]
    excerpt = Excerpt(table, (1_100, 1_900), gaps)
    values[(ticks >= 120) & (ticks < 140), 1] = np.nan
    kept = (ticks >= 110) & (ticks < 190) & ~((ticks >= 130) & (ticks < 150))
    read = excerpt.baseline(["c", "b"])
    assert excerpt.sensors == ("a", "b", "c") and read.ticks.tolist() == ticks[kept].tolist()
    np.testing.assert_array_equal(read.values, values[kept][:, [2, 1]])
    np.testing.assert_array_equal(np.vstack([b.values for b in excerpt.blocks("ab")]), values[kept][:, :2])


def test_a_model_that_is_cut_up_and_shuffled_judges_each_sensor_as_before():
    plant, station = Seasons.generate(21, machines=2), pump_station(21 * 144)
    sensors, values = (*plant.sensors, *station), np.column_stack([plant.values, *station.values()])
    grid, ticks = TickGrid(600_000_000), plant.times_us // 600_000_000
    settings = PlantSettings((Pause.parse("on=0", ("air",)),))
    model = fit_plant(Baseline(sensors, ticks, values), grid, 1e5, settings)
    assert all(len(getattr(model.scheme, name)) for name in ("related", "modes", "cycles", "pauses"))
    order = np.random.default_rng(0).permutation(len(sensors))
    parts = [Part(model, sensors[start::3]) for start in range(3)]
    other = combine(parts, [sensors[at] for at in order], model, None, 1e5, None)
    values[2_000:, ::2] += 3
    before = Scorer(model, range(len(sensors))).advance(TickBlock(ticks, values))
    other = decode_model(encode_model(other), "it")
    after = Scorer(other, range(len(sensors))).advance(TickBlock(ticks, values.take(order, axis=1)))
    for one, another in zip(before[1:], after[1:], strict=True):
        np.testing.assert_array_equal(one[:, order], another)
    assert other.treatments == tuple(model.treatments[at] for at in order)


def test_groups_keep_peers_together_and_the_number_of_cores_changes_no_model(monkeypatch):
    monkeypatch.setattr(groups, "GROUP_VALUES", 5_000)
    plant = Seasons([f"s{n}" for n in range(12)], np.arange(1_000) * 10**6, np.empty(0))
    plant.values = normal_running(np.random.default_rng(0), 1_000, 12)
    with plant.recording() as recording:
        prepared = prepare(recording, Plant())
    sensors = plant.sensors
    tasks = tasks_of(
        prepared.setup, PlantSettings(), sensors, sensors, 1_000, lambda rows: plant.values[:rows]
    )
    assert [task.group.sensors for task in tasks] == [tuple(plant.sensors[at::3]) for at in range(3)]
    models = []
    for count in (1, 2):
        monkeypatch.setattr(loky, "cpu_count", lambda count=count: count)
        models.append(fit_prepared(prepared, PlantSettings()))
    assert models[0].id == models[1].id and models[0].sensors == tuple(plant.sensors)
    assert all({peer % 3 for peer in models[0].scheme.peers_of(s)} == {s % 3} for s in range(12))
    whole = fit_plant(prepared.baseline, prepared.grid, models[0].false_alarm_every_ticks)
    assert dataclasses.astuple(whole.policy)[3:] == dataclasses.astuple(models[0].policy)[3:]


@pytest.mark.parametrize("rows", [604_800, 6_048_000])
def test_a_group_is_no_larger_for_a_longer_baseline_and_sees_every_hour(rows):
    chosen = groups.rows_to_learn_from(rows, 1_000)
    assert len(chosen) <= groups.MOST_ROWS and (np.diff(chosen) > 0).all() and chosen[-1] < rows
    assert len(np.unique(chosen % 86_400 // 900)) == 96
    names = [f"m{n // 10}.s{n}" for n in range(1_000)]
    planned = groups.plan_groups(names, set(names), len(chosen), None, {}, (), lambda n: np.zeros((n, 1_000)))
    assert sorted(name for group in planned for name in group.sensors) == sorted(names)
    assert max(len(group.sensors + group.guests) for group in planned) * len(chosen) <= groups.GROUP_VALUES


def test_a_warning_gives_the_length_of_the_baseline_and_not_that_of_our_sample_of_it(monkeypatch):
    monkeypatch.setattr(groups, "_MOST_ROWS_OF_FEW", 19_200)
    with Seasons.generate(2, machines=1, tick_s=5).recording() as recording:
        model = fit_prepared(prepare(recording, Plant()), PlantSettings())
    (length,) = re.findall(r"too short for this false-alarm rate: ([\d.]+)d,", " ".join(model.warnings))
    assert float(length) == pytest.approx(2, rel=0.1) and "it learned from 19,200" in model.notes[-1]


def test_a_groups_readings_are_freed_as_soon_as_it_is_fitted():
    values = normal_running(np.random.default_rng(0), 100, 3)
    fit_plant(Baseline(tuple("abc"), np.arange(100), values.copy()), GRID, 1e5)  # loads the compiled code
    gc.disable()
    try:
        fit_plant(Baseline(tuple("abc"), np.arange(100), values), GRID, 1e5)
        held = weakref.ref(values)
        del values
        assert held() is None
    finally:
        gc.enable()


def test_a_baseline_past_the_limit_is_refused_early_with_a_tick_that_would_do(monkeypatch):
    monkeypatch.setattr(baseline, "MAX_VALUES", 600_000)
    with Seasons.generate(2, tick_s=1).recording() as recording:
        with pytest.raises(InputError, match=r"600,000 is the limit .* last 12.\dh with --since.* --tick 4s"):
            prepare(recording, Plant())
        assert recording.spool.share_read < 0.2
        assert len(prepare(recording, Plant().with_flags({"tick": "4s"})).excerpt.rows) == 43_200
