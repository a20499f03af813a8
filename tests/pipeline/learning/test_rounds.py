"""A model's life: what a deployment that learns by itself learns, leaves out, and lets take over."""

import re
from dataclasses import replace

import numpy as np
import pytest

from shiftwatch.detectors.incidents.alarms import PAGES, Alarm
from shiftwatch.detectors.model.dates import Dates
from shiftwatch.detectors.plant.settings import PlantSettings
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.health.learning import learning_status
from shiftwatch.pipeline.health.status import before_first_model
from shiftwatch.pipeline.learning import rounds as rounds_module
from shiftwatch.pipeline.learning.assembling import fit_prepared
from shiftwatch.pipeline.learning.backtest import Backtest, Learned
from shiftwatch.pipeline.learning.preparing import prepare
from shiftwatch.pipeline.learning.schedule import Schedule
from shiftwatch.pipeline.learning.youth import young_sensors
from shiftwatch.pipeline.recordings.batch import Batch, ReadReport
from shiftwatch.pipeline.recordings.recording import Recording
from shiftwatch.topics.records.actions import Action
from shiftwatch.topics.records.heartbeats import LearningProgress
from tests.support.seasons import DAY_US, START_US, Seasons

FLOW, VIBRATION, NOISE = "pump0.flow", "pump0.vibration", 0.1  # the noise is the vibration's


def pump(days, tick_s=600, **options):
    return Seasons.generate(days, machines=1, tick_s=tick_s, season=0, **options)


def at(day):
    return START_US + round(day * DAY_US)


def day_of(event):
    return ((parse_time(event.time) if isinstance(event, Alarm) else event.time_us) - START_US) / DAY_US


def days_of(alarms, events=PAGES, sensor=None):
    named = (a for a in alarms if sensor is None or sensor in [s.name for s in a.sensors])
    return [round(day_of(alarm), 2) for alarm in named if alarm.event in events]


def band(done, sensor):
    model = done.outcome.model
    return model.profile.low[model.index[sensor]], model.profile.high[model.index[sensor]]


def act(backtest, kind, **fields):
    """From the next tick."""
    key, start = f"{kind} {len(backtest.actions)}", backtest.watched.stop
    backtest.actions.append(Action(id=key, kind=kind, by="", written_ms=0, start=start, **fields))


def answering(plant, real=()):
    """The alarms and rounds, with an operator who knows the spans of days that were faults."""
    faulty = sum((plant.rows(*days) for days in real), np.zeros(len(plant.times_us)))
    return plant.with_column("fault", faulty).backtest(answers="fault")


@pytest.mark.parametrize("seed", range(3))
def test_a_climb_on_the_second_day_pages_and_stays_open_until_its_repair(seed):
    plant = pump(17, seed=seed)
    plant.values[:, 0] += np.interp(plant.times_us, [at(1.3), at(1.47), at(16), at(16) + 1], [0, 12, 12, 0])
    alarms, rounds = plant.backtest()
    pages = days_of(alarms)
    assert 1.3 < pages[0] <= pages[-1] <= 2.5 and 16 <= min(days_of(alarms, ["cleared"])) < 16.5
    assert band(rounds[-1], "pump0.temperature")[1] < 53 and young_sensors(rounds[-1].outcome.model) == []


@pytest.mark.parametrize(("noises_a_day", "cycle"), [(0.2, 0), (0.5, 0), (0.5, 6)])
def test_wear_is_never_learned_and_pages_again_as_it_grows(noises_a_day, cycle):
    plant = pump(45)
    days = (plant.times_us - START_US) / DAY_US
    plant.values[:, 3] += NOISE * (noises_a_day * days + cycle * np.sin(2 * np.pi * days))
    alarms, rounds = plant.backtest()
    worn = [alarm for alarm in alarms if VIBRATION in [sensor.name for sensor in alarm.sensors]]
    pages = days_of(worn)
    assert pages[0] < 20 and 2 <= len(pages) <= 6 and days_of(worn, ["cleared"]) == []
    assert np.mean(band(rounds[-1], VIBRATION)) < 2 + 2 * NOISE


def test_a_plant_that_stood_still_on_its_first_day_is_learned_as_it_runs():
    plant = pump(24)
    plant.values[plant.rows(0, 1.2)] = [20, 0, 0, 0] + 0.02 * plant.values[plant.rows(0, 1.2), 3:]
    plant.values[plant.rows(22), 1] = 0.04
    alarms, rounds = plant.backtest()
    (said,) = [done for done in rounds if "Accepted at their new level" in done.outcome.summary]
    assert day_of(said) <= 8 and max(days_of(alarms, ["cleared"])) < 8.1
    assert 22 <= min(day for day in days_of(alarms) if day > 2) < 22.1 and band(rounds[-1], FLOW)[0] > 50


def test_a_machine_that_has_stopped_teaches_nothing_and_its_start_is_no_fault():
    plant = pump(30, tick_s=1_200)
    stopped = plant.rows(16, 26)
    plant.values[stopped, 1] = 0.02 * plant.values[stopped, 3]
    alarms, rounds = plant.backtest()
    before = [done for done in rounds if day_of(done) <= 16.1][-1]
    during = [done for done in rounds if day_of(done) < 26][-1]
    assert during is not before and band(during, FLOW) == band(before, FLOW)
    assert 16 <= min(days_of(alarms)) <= max(days_of(alarms)) < 17 and max(days_of(alarms, ["cleared"])) > 26


@pytest.mark.parametrize("fault", ["stops", "steps while noisy"])
def test_a_fault_that_has_lasted_for_most_of_the_history_stays_open(fault):
    plant = pump(30, tick_s=1_200)
    if fault == "stops":
        plant.values[plant.rows(8), 3] *= 0.02
    else:
        plant.values[plant.rows(6), 3] += np.random.default_rng(1).normal(0, 5 * NOISE, plant.rows(6).sum())
        plant.shift(VIBRATION, 100 * NOISE, 9)
    alarms, rounds = plant.backtest()
    assert max(days_of(alarms, sensor=VIBRATION)) < 10 and days_of(alarms, ["cleared"], VIBRATION) == []
    assert band(rounds[-1], VIBRATION)[0] < 2 < band(rounds[-1], VIBRATION)[1] < 5


def test_an_outage_does_not_count_towards_the_first_model():
    plant = pump(5.5, tick_s=60)
    plant.values[plant.rows(1 / 24, 3)] = np.nan
    alarms, rounds = plant.backtest()
    assert day_of(rounds[0]) == pytest.approx(4 - 1 / 24, abs=0.01) and days_of(alarms) == []


@pytest.mark.parametrize(("every", "lasts", "days"), [(7, 2, 52), (30.4, 1, 124)], ids=["weekend", "month"])
def test_a_turn_down_that_has_come_three_times_pages_no_more(every, lasts, days):
    plant, starts = pump(days, tick_s=1_800), np.arange(every - lasts, days, every).round()
    plant = Seasons([VIBRATION], plant.times_us, plant.values[:, 3:])
    for start in starts:
        plant.shift(VIBRATION, -10 * NOISE, start, start + lasts)
    alarms, rounds = plant.backtest()
    pages = days_of(alarms, sensor=VIBRATION)
    assert pages[0] < starts[0] + 0.2 and pages[-1] < starts[2] + lasts
    assert any(re.search(f"unless you label it real: .*{VIBRATION}", done.outcome.summary) for done in rounds)
    assert len(days_of(alarms, ["cleared"], VIBRATION)) == len(days_of(alarms, ["opened"], VIBRATION))


def test_shifts_that_begin_after_a_holiday_are_learned_and_a_probe_that_turns_noisy_stays_open():
    plant, random = pump(24, tick_s=1_200), np.random.default_rng(1)
    days = (plant.times_us - START_US) / DAY_US
    plant.values[:, 1] = 5 + 60 * ((days > 1) & (days % 7 < 5) & (days % 1 > 0.3) & (days % 1 < 0.9))
    plant.values[:, 1] += random.normal(size=len(days))
    plant.values[days > 1.5, 3] += random.normal(0, 8 * NOISE, np.count_nonzero(days > 1.5))
    alarms, _ = plant.backtest()
    last = {alarm.incident: alarm for alarm in alarms}.values()
    still = [alarm for alarm in last if alarm.event != "cleared"]
    assert VIBRATION in {sensor.name for alarm in still for sensor in alarm.sensors if not sensor.recovered}
    assert {sensor.name for alarm in still for sensor in alarm.sensors if sensor.share} == {VIBRATION}


def test_a_season_pages_in_its_first_year_and_not_in_its_second():
    plant = Seasons.generate(640, machines=1, tick_s=3_600)
    plant = Seasons(plant.sensors[:1], plant.times_us, plant.values[:, :1])
    pages = [alarm for alarm in plant.backtest("1d", "28d")[0] if alarm.event in PAGES]
    assert 1 <= len(pages) <= 3 and day_of(pages[-1]) < 365 and {a.severity for a in pages} == {"warning"}


def test_a_fault_that_was_labelled_real_pages_however_often_it_comes():
    plant, spans = pump(42, tick_s=1_200), [(day, day + 2) for day in range(5, 42, 7)]
    for span in spans:
        plant.shift(VIBRATION, 15 * NOISE, *span)
    alarms, rounds = answering(plant, spans)
    assert {int(day) for day in days_of(alarms, sensor=VIBRATION)} == {start for start, _ in spans}
    assert band(rounds[-1], VIBRATION)[1] < 2 + 5 * NOISE and "real fault" in rounds[-1].outcome.summary


def test_one_label_false_ends_the_incident_and_only_a_larger_or_another_change_pages_again():
    plant = pump(32)
    for saturday in (12, 19, 26):
        plant.shift(VIBRATION, -10 * NOISE, saturday, saturday + 2)
    plant.shift(VIBRATION, -60 * NOISE, 14.5, 14.6)
    plant.shift(VIBRATION, 30 * NOISE, 30, 30.5)
    alarms, _ = answering(plant, [(14.5, 14.6), (30, 30.5)])
    opened, cleared, *_ = [alarm for alarm in alarms if alarm.event in ("opened", "cleared")]
    assert cleared.reason == "false" and day_of(cleared) - day_of(opened) == pytest.approx(30 / 144)
    assert [int(day) for day in days_of(alarms, sensor=VIBRATION)] == [12, 14, 30]


def test_a_label_false_outlives_a_rollback_and_undo_takes_it_back():
    plant, models = pump(17), []
    for day in (9, 12, 14, 16):
        plant.shift(VIBRATION, 10 * NOISE, day, day + 0.4)

    def operator(backtest, event):
        if isinstance(event, Learned):
            models.append(event.outcome.model)
            if day_of(event) == 15:
                backtest.switch_to(models[2], backtest.watched.stop + 1)
        elif event.event == "cleared" and day_of(event) < 10:
            backtest.switch_to(models[2], backtest.watched.stop + 1)
            backtest.learner.adopt(models[2], at(8))

    def undoing(backtest, event):
        operator(backtest, event)
        if isinstance(event, Learned) and day_of(event) == 15:
            act(backtest, "undo", undoes=backtest.actions[0].id)

    labelled = plant.with_column("fault", np.zeros(len(plant.times_us)))
    for who, pages in ((operator, [9]), (undoing, [9, 16])):
        models.clear()
        assert [int(day) for day in days_of(labelled.backtest(operator=who, answers="fault")[0])] == pages


@pytest.mark.parametrize("answer", ["false", "accept"])
def test_a_lasting_change_that_was_answered_is_the_new_normal_and_the_old_level_is_not(answer):
    plant = pump(33)
    plant.shift(VIBRATION, 10 * NOISE, 10)
    plant.shift(VIBRATION, 10 * NOISE, 31, 31.5)

    def accepting(backtest, event):
        if getattr(event, "event", "") == "standing" and not backtest.actions:
            fields = {"sensors": (VIBRATION,), "offsets": (event.sensors[0].size,)}
            act(backtest, "rebaseline", model=event.model, **fields)

    alarms, rounds = answering(plant, [(31, 32)]) if answer == "false" else plant.backtest(operator=accepting)
    assert [int(day) for day in days_of(alarms)] == [10, 31] and days_of(alarms, ["cleared"])[0] < 11.5
    assert all(np.ptp(band(done, VIBRATION)) < 8 * NOISE for done in rounds)
    assert band(rounds[-1], VIBRATION)[0] > 2.5


def test_what_was_shelved_is_not_learned():
    plant = pump(17)
    plant.shift(VIBRATION, 10 * NOISE, 8.5, 14)
    plant.shift(VIBRATION, 10 * NOISE, 16)

    def shelving(backtest, event):
        if isinstance(event, Learned) and day_of(event) == 8:
            act(backtest, "shelve", sensors=(VIBRATION,), stop=at(14.1) // 600_000_000)

    assert [int(day) for day in days_of(plant.backtest(operator=shelving)[0])] == [16]


def test_a_new_machine_alone_is_learned_a_day_after_it_came_and_says_what_it_would_show():
    plant = Seasons.generate(14.5, machines=2, season=0)
    plant.values[plant.rows(0, 12), 4:] = np.nan
    plant.shift("pump1.vibration", 30 * NOISE, 13.5)
    alarms, rounds = plant.backtest()
    added = next(done for done in rounds if day_of(done) > 12)
    assert day_of(added) == 13 and added.outcome.summary.startswith("Learned 4 of 8 sensors")
    assert set(young_sensors(added.outcome.model)) >= set(plant.sensors[4:])
    assert "a change must be large to show: about" in added.outcome.summary
    assert [alarm.sensors[0].name for alarm in alarms if alarm.event in PAGES] == ["pump1.vibration"]


def test_a_model_of_two_years_is_not_replaced_by_one_of_days_and_a_new_sensor_joins_it():
    with pump(730, tick_s=3_600, start_us=at(-730)).recording() as recording:
        old = fit_prepared(prepare(recording, Plant()), PlantSettings())
    plant = pump(16, tick_s=3_600)
    with plant.with_column("pump0.speed", plant.values[::-1, 3]).recording() as recording:
        backtest = Backtest(recording, Plant(), Schedule())
        backtest.switch_to(old, at(0) // old.grid.tick_us)
        rounds = [event for event in backtest.run() if isinstance(event, Learned)]
    new = backtest.learner.model
    assert new.sensors == (*old.sensors, "pump0.speed") and new.dates.ticks == old.dates.ticks
    assert new.profile.high[:4].tolist() == old.profile.high.tolist()
    assert all(done.outcome.summary.startswith("Learned 1 of 5") for done in rounds)


def stored_with(plant, names, times_us):
    """The last model, and the bytes of the history, when each of `names` is sent at its few times."""
    sensors = np.arange(len(names)).repeat(times_us.shape[1])
    batches = [
        Batch(plant.sensors, np.arange(4), plant.times_us, plant.values),
        Batch(names, sensors, times_us.ravel(), np.ones(times_us.size)),
    ]
    with Recording(batches, ReadReport("The plant")) as recording:
        backtest = Backtest(recording, Plant().with_flags({"tick": "10m"}), Schedule())
        assert days_of(event for event in backtest.run() if isinstance(event, Alarm)) == []
    return backtest.learner, sum(map(len, backtest.learner.history.store.values()))


def test_settings_that_are_sent_once_do_not_keep_the_sensors_from_being_watched():
    plant = pump(2.5)
    learner, _ = stored_with(plant, [f"setting{n}" for n in range(2_100)], np.full((2_100, 1), START_US))
    assert set(learner.model.sensors) == set(plant.sensors)


def test_names_that_come_and_go_cost_no_more_than_their_readings_and_are_retired():
    sizes = []
    for days in (5, 15):
        plant = pump(days + 0.1)
        names = [f"job{number:05}" for number in range(len(plant.times_us))]
        learner, size = stored_with(plant, names, plant.times_us[:, None] + np.arange(3) * 60_000_000)
        sizes.append(size)
    assert sizes[1] < 3.3 * sizes[0] and len(learner.history.catalogue.sensors) < 200
    assert set(learner.model.sensors) == set(plant.sensors)


def test_a_sensor_with_too_few_readings_does_not_count_as_watched():
    plant = pump(1.2)
    seldom = np.where(np.arange(len(plant.times_us)) % 100, np.nan, plant.values[:, 3])
    with plant.with_column("pump0.lab", seldom).recording() as recording:
        list((backtest := Backtest(recording, Plant(), Schedule())).run())
    assert (len(backtest.monitor.model.sensors), backtest.monitor.watch.unwatched) == (5, 1)


def test_a_sensor_that_has_long_been_silent_is_retired():
    plant = pump(46, tick_s=1_800)
    plant.values[plant.rows(5), 3] = np.nan
    *_, last = plant.backtest()[1]
    assert set(last.outcome.model.sensors) == set(plant.sensors[:3])


def test_a_fit_that_has_gone_deaf_fails_its_trial_and_the_rest_takes_over(monkeypatch):
    def deafened(task, baseline, validates, fit=rounds_module.fit_task):
        if len(baseline.ticks) > 1_000:
            column = baseline.values[:, baseline.sensors.index(VIBRATION)]
            column += np.random.default_rng(0).normal(0, 50 * NOISE, len(column))
        return fit(task, baseline, validates)

    monkeypatch.setattr(rounds_module, "fit_task", deafened)
    *_, before, last = pump(9).backtest()[1]
    assert last.outcome.summary.endswith(f"since they did worse: {VIBRATION}.") and last.outcome.trial.passed
    assert band(last, VIBRATION) == band(before, VIBRATION) and band(last, FLOW) != band(before, FLOW)


def test_status_says_when_there_can_be_no_first_model_and_when_rounds_keep_failing():
    beat = LearningProgress(worker="w", written_ms=0, state="failed", detail="No room.", failures=1)
    status = before_first_model("plant", beat, 0)
    assert (status.verdict, status.problems[0].detail) == ("down", "No room.")
    failing = LearningProgress(worker="w", written_ms=0, state="learning", failures=3)
    assert learning_status(failing, None, None, 0).detail.startswith("Learning has failed 3 times in a row.")


def test_a_model_that_was_deployed_by_hand_is_called_stale_once_the_season_has_turned():
    dates = Dates(at(0), at(7), 1_008)
    fresh, old = (learning_status(None, dates, at(day), 0) for day in (36, 38))
    assert (fresh.state, fresh.stale, fresh.age_s) == ("off", False, 29 * 86_400)
    assert old.stale and "7d that ended 31d ago" in old.advice and "--relearn-every" in old.advice
    assert learning_status(None, replace(dates, learned_by_itself=True), at(8), 0).state == "stopped"
