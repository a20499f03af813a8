import json
import re
from dataclasses import replace

import numpy as np
import pytest
from selenium.webdriver.common.keys import Keys

from shiftwatch.detectors.incidents.alarms import Alarm, Suspect
from shiftwatch.detectors.model.facts import PlantFacts, SensorFacts
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.detectors.times import format_time, parse_time
from shiftwatch.pipeline.learning.fitting import fit_model
from shiftwatch.pipeline.recordings.tick_table import Excerpt
from shiftwatch.pipeline.report import fit_report, scan_report
from shiftwatch.pipeline.report.fit_report import write_fit_report
from shiftwatch.pipeline.report.scan_report import write_scan_report
from shiftwatch.pipeline.report.timeline import Timeline
from tests.support.browser import chromium
from tests.support.console import AWKWARD, FAULT_ROW, awkward_model, shifted_plant
from tests.support.generated import GRID, START, Plant, model_of, normal_running
from tests.support.lines import Lines, lines_model
from tests.support.program import shared, shiftwatch


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def scanned(folder, plant, model, title="plant.csv", rows=1_000):
    whole, monitor, timeline = plant.block(model), Monitor(model), Timeline(model)
    starts = range(0, len(whole.ticks), rows)
    blocks = [TickBlock(whole.ticks[at : at + rows], whole.values[at : at + rows]) for at in starts]
    for block in blocks:
        timeline.add(*monitor.advance(block))
    timeline.end(monitor.tracker)
    write_scan_report(folder / "report.html", timeline, blocks, title)
    return folder / "report.html"


def data_of(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text(encoding="utf-8"))[1])


def charted_sizes(data, incident):
    """By sensor: how far its last readings lie from what is drawn as expected, at the end or at the alarm."""
    views, sizes = data["traces"][incident["id"]], {}
    start, stop = (parse_time(incident[key]) / 1_000 for key in ("onset", "opened"))
    for trace in (views.get("alarm", views["whole"]) if incident["cleared"] else views["whole"])["traces"]:
        times, values = (np.array(trace["series"][key]) for key in ("times_ms", "values"))
        offs = values - np.interp(times, trace["expected"]["times_ms"], trace["expected"]["values"])
        offs = (offs[(times >= start) & (times <= stop)] if incident["cleared"] else offs)[-15:]
        sizes[trace["name"]] = offs
    return sizes


@pytest.mark.parametrize(
    ("baseline", "recordings"),
    [
        (
            "tep/train.csv",
            {"tep/fault01.csv": "XM", "tep/fault04.csv": "XMV_10 is up by", "tep/fault06.csv": "XM"},
        ),
        ("long/waterworks/2017.baseline.csv.gz", {"long/waterworks/2017.watch.csv.gz": ""}),
    ],
)
def test_on_public_data_each_headline_agrees_with_the_chart_under_it(tmp_path, browser, baseline, recordings):
    model, report = tmp_path / "plant.model", tmp_path / "scan.html"
    shiftwatch("fit", shared(f"data/{baseline}"), "-o", model, "--report", tmp_path / "fit.html")
    for recording, lead in recordings.items():
        shiftwatch("scan", shared(f"data/{recording}"), "--model", model, "--report", report)
        browser.open(report.as_uri())
        assert browser.find("h1").text.startswith(lead)
        data, checked = data_of(report), 0
        for title in browser.texts("[id^=incident-] h2"):
            incident = data["incidents"][int(title.split()[1]) - 1]
            offs = charted_sizes(data, incident)
            assert set(incident["events"][0]["sensors"][:20]) <= offs.keys(), "those that opened it are drawn"
            if found := re.search(r"(\S+) (?:is|was) (up|down|high|low).* by ([\d.,]+)", title):
                size = float(found[3].replace(",", "")) * (1 if found[2] in ("up", "high") else -1)
                drawn, checked = offs[found[1]], checked + 1
                assert np.median(drawn) == pytest.approx(size, abs=max(abs(size) / 4, 1.5 * drawn.std())), (
                    title
                )
        assert checked and browser.errors() == []


def test_traces_are_the_recordings_own_readings_however_it_is_cut(tmp_path):
    model = model_of(12)
    plant = shifted_plant(model, {7: -5})
    data = data_of(scanned(tmp_path, plant, model, rows=7))
    assert data == data_of(scanned(tmp_path, plant, model))
    (incident,) = data["incidents"]
    trace = data["traces"][incident["id"]]["whole"]["traces"][0]
    rows = np.array(trace["series"]["times_ms"]) // 1_000 - START
    assert (trace["name"], trace["low"], trace["high"]) == (
        "s007",
        model.profile.low[7],
        model.profile.high[7],
    )
    assert rows[0] < FAULT_ROW - 50 and rows[-1] == len(plant.ticks) - 1
    assert trace["series"]["values"] == plant.values[rows, 7].tolist()


def test_a_long_recording_with_many_incidents_makes_a_small_file_that_lists_them_all(tmp_path):
    model, plant = model_of(12), Plant.generate(ticks=60_000, fault_every=600)
    path = scanned(tmp_path, plant, model)
    data, opened = data_of(path), [a.incident for a in plant.scan(model) if a.event == "opened"]
    assert [incident["id"] for incident in data["incidents"]] == opened
    assert len(data["traces"]) == scan_report.MAX_TRACED < len(opened)
    assert max(data["statistic"]["values"]) > data["model"]["threshold"]
    assert path.stat().st_size < 5e6


def test_a_long_incident_can_be_seen_whole_or_around_its_alarm(tmp_path, browser):
    browser.open(scanned(tmp_path, shifted_plant(model_of(12), {7: 5}, 5_000), model_of(12)).as_uri())

    def last_reading():
        browser.find("figure.lead .chart").send_keys(Keys.END)
        return browser.find("figure.lead .readout", "2025").text

    assert "01:23:19" in last_reading()
    browser.click("button", "Around the alarm")
    assert ", 00:05:" in last_reading()
    assert browser.errors() == []


def test_a_report_with_no_incident_says_so(tmp_path, browser):
    browser.open(scanned(tmp_path, shifted_plant(model_of(12), {}), model_of(12)).as_uri())
    assert browser.find("h1").text == "No lasting shift"
    assert (browser.drawn_charts(), browser.errors()) == (1, [])


@pytest.mark.parametrize("kind", ["scan", "fit"])
def test_names_stay_text_in_a_report_that_loads_nothing_and_fits_a_phone(tmp_path, browser, kind):
    model, title = awkward_model(), "</title><b>x\udcff.csv"
    plant = shifted_plant(model, dict.fromkeys(range(len(AWKWARD)), 6))
    path = scanned(tmp_path, plant, model, title)
    if kind == "fit":
        write_fit_report(
            path, model, Excerpt.of(Baseline(model.sensors, plant.ticks, plant.values), model.grid), title
        )
    assert "<b>" not in path.read_text(encoding="utf-8")
    browser.open(path.as_uri())
    assert {name.replace("\n", "\\n") for name in AWKWARD} <= set(browser.texts("figure .name"))
    assert browser.drawn_charts("figure") == len(browser.all("figure")) >= len(AWKWARD)
    assert browser.driver.title.endswith("of </title><b>x?.csv")
    assert browser.all("b, img, [src]") == []
    assert browser.driver.execute_script("return performance.getEntriesByType('resource')") == []
    with browser.on_a_phone():
        browser.until(lambda: not browser.overflows())
    assert browser.errors() == []


def test_a_viewer_without_scripts_still_gets_the_findings(tmp_path):
    page = scanned(tmp_path, shifted_plant(model_of(12), {7: 5}), model_of(12)).read_text(encoding="utf-8")
    assert re.search("<p>s007 up[^<]*: began 2025-03-01T00:03:", page)


def test_the_fit_report_draws_odd_sensors_and_finds_them_by_name(tmp_path, browser):
    values = normal_running(np.random.default_rng(0), 2_000, 6)
    values[:, 0], values[:, 1], values[:, 2] = 0.0, np.arange(2_000) // 50 % 2, 1e12 + np.arange(2_000)
    values[np.arange(2_000) % 100 > 0, 3] = np.nan
    values[:, 4] *= 1e-12
    baseline = Baseline(
        ("constant", "switch", "counter", "seldom", "tiny", "usual"), START + np.arange(2_000), values
    )
    model = fit_model(baseline, GRID, 1e4)
    write_fit_report(tmp_path / "fit.html", model, Excerpt.of(baseline, model.grid), "odd.csv")
    browser.open((tmp_path / "fit.html").as_uri())
    assert browser.drawn_charts("figure") == 6
    browser.find("input[type=search]").send_keys("SELD")
    (caption,) = browser.texts("figcaption")
    assert model.treatments[3] in caption and "20 readings" in caption
    assert browser.errors() == []


def test_the_fit_report_of_a_large_plant_lists_every_sensor_and_draws_the_rare_kinds(tmp_path, monkeypatch):
    monkeypatch.setattr(fit_report, "MAX_DRAWN", 4)
    model = replace(model_of(12), treatments=("common",) * 11 + ("rare",))
    plant = shifted_plant(model, {})
    write_fit_report(
        tmp_path / "fit.html",
        model,
        Excerpt.of(Baseline(model.sensors, plant.ticks, plant.values), model.grid),
        "x",
    )
    sensors = data_of(tmp_path / "fit.html")["sensors"]
    assert [row[0] for row in sensors] == list(model.sensors)
    assert [row[0] for row in sensors if row[-1]] == ["s000", "s001", "s002", "s011"]


def test_a_report_is_printed_in_light_colours_whatever_the_screen_shows(tmp_path, browser):
    browser.prefer("dark")
    browser.open(scanned(tmp_path, shifted_plant(model_of(12), {7: 5}), model_of(12)).as_uri())
    for event, theme in (("beforeprint", "light"), ("afterprint", "dark")):
        browser.driver.execute_script(f"dispatchEvent(new Event('{event}'))")
        assert browser.find("html").get_attribute("data-theme") == theme
        assert browser.drawn_charts("figure.lead") == 1
    browser.prefer("light")


def test_a_report_of_one_incident_dates_it_by_its_first_sensor_and_tells_what_else_moved(tmp_path, browser):
    model = lines_model("paper")
    lines = Lines(model, 420).add("line0.m0.s1", 6, 200).add("line0.m0.s2", 30, 215)
    path = scanned(tmp_path, Plant(model.sensors, START + np.arange(420), lines.values), model)
    browser.open(path.as_uri())
    assert browser.find("h1").text.startswith("line0.m0.s2")
    assert re.search(r"began at about .* 00:03:(1|2)", browser.find(".verdict").text)
    assert "2 times" in browser.find(".fact", "Paged").text
    assert [text.split()[0] for text in browser.texts(".sequence .what")] == [
        "line0.m0.s1",
        "The",
        "line0.m0.s2",
    ]
    assert browser.find("p", "Stayed normal").text.count("line0.m0.") == 8
    browser.click("button", "Draw all 8")
    browser.until(lambda: browser.drawn_charts(".machine") == 8)
    assert browser.errors() == []


def made_up_report(folder, plant, change):
    """With one alarm on s007, on that sensor's own evidence, while the plant's statistic stays at rest."""
    model, (onset, time) = model_of(12), (format_time(GRID.time_of(START + row)) for row in (300, 400))
    timeline, sensors = Timeline(model), (Suspect("s007", change, 1.0, 0.1, onset),)
    told = {"statistic": 9.0, "threshold": 6.0, "sensors": sensors, "model": model.id, "kind": "sudden"}
    alarm = Alarm(id="a", incident="a", event="opened", time=time, onset=onset, **told)
    timeline.add(Monitor(model).advance(shifted_plant(model, {}, 500).block(model))[0], [alarm])
    write_scan_report(folder / "report.html", timeline, [plant.block(model)], "made up")
    return folder / "report.html"


def test_the_statistic_passes_its_threshold_wherever_an_incident_opens(tmp_path):
    data = data_of(made_up_report(tmp_path, shifted_plant(model_of(12), {}, 500), "up"))
    assert data["statistic"]["values"][400] == pytest.approx(1.5 * data["model"]["threshold"], rel=0.01)


ROWS = np.arange(500)


@pytest.mark.parametrize(
    ("change", "readings", "title", "ratio"),
    [
        ("quieter", np.random.default_rng(0).normal(size=500) * np.where(ROWS < 300, 1, 0.1), "Scatter", 0.1),
        ("rhythm", 1.0 * (np.where(ROWS < 300, 3, 6) > ROWS % 12), "Duty", 2),
        ("rhythm", 1.0 * (ROWS // np.where(ROWS < 300, 8, 4) % 2), "Cycles", 2),
    ],
)
def test_a_change_of_scatter_or_rhythm_gets_a_chart_of_that(
    tmp_path, browser, change, readings, title, ratio
):
    plant = shifted_plant(model_of(12), {}, 500)
    plant.values[:, 7] = readings
    browser.open(made_up_report(tmp_path, plant, change).as_uri())
    figures = re.search(r"([\d.]+) before the onset, and ([\d.]+)", browser.find(".measure", title).text)
    assert float(figures[2]) / float(figures[1]) == pytest.approx(ratio, rel=0.35)
    assert (browser.drawn_charts(".measure"), browser.errors()) == (1, [])


def test_a_set_point_and_a_start_come_before_the_fault_and_what_followed_them_is_not_blamed(
    tmp_path, browser
):
    random, names = (
        np.random.default_rng(0),
        ("plant.demand", "plant.on", "pump.flow", "pump.heat", "pump.hum"),
    )

    def readings(demand):
        follows = np.outer(demand, [1, 1, 0]) + random.normal(size=(len(demand), 3))
        return np.column_stack([demand, np.ones(len(demand)), follows])

    baseline = Baseline(names, np.arange(4_000), readings(random.uniform(20, 80, 40).round().repeat(100)))
    model = fit_model(baseline, GRID, 1e6, facts=PlantFacts(sensors={names[0]: SensorFacts(is_input=True)}))
    pauses = np.array([[sensor, 1, -np.inf, 0.5, 0] for sensor in (2, 3, 4)])
    model = replace(model, scheme=replace(model.scheme, pauses=pauses))
    values = readings(np.where(ROWS < 270, 35.0, 70.0))
    values[225:245, 1] = 0
    values[300:, 3] += 12
    browser.open(scanned(tmp_path, Plant(names, START + ROWS, values), model).as_uri())
    assert [text for text in browser.texts(".sequence .what") if text.startswith("plant.")][:3] == [
        "plant.on says that the machine stopped",
        "plant.on says that the machine started",
        "plant.demand went from 35 to 70",
    ]
    assert "Moved as expected" in browser.find(".machine figcaption", "pump.flow").text
    assert "pump.hum" in browser.find("p", "Stayed normal").text
