"""Many incidents in real Chromium, through a proxy with a prefix, from two replicas in turn."""

import csv
import io
import re
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from aiohttp import web
from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys

from shiftwatch.pipeline.console.access import Access
from shiftwatch.pipeline.console.middleware import answer
from shiftwatch.pipeline.console.overview import health_of
from shiftwatch.pipeline.console.pages import add_pages
from shiftwatch.pipeline.console.sensor_list import SensorList
from shiftwatch.pipeline.health.status import before_first_model
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.pipeline.kafka.deployment import now_ms
from shiftwatch.pipeline.runtime.web_server import listen, serving_aside
from shiftwatch.topics.records.heartbeats import LearningProgress
from shiftwatch.topics.records.learning import Trial
from tests.pipeline.console.test_overview import status_of
from tests.support.lines import lines_model

# Until the page is left, these routes give what the product made of a state that this site cannot be put in.
ANSWER_WITH = """
const [answers, real] = [JSON.parse(arguments[0]), fetch];
window.fetch = async (url, options) => {
  const answer = answers[url.split(/[/?]/)[1]];
  return answer && url.split("/").length === 2 ? Response.json(answer) : real(url, options);
};
"""


def size_in(text):
    way, size = re.search(r"(up|down) by ([\d.]+)", text).groups()
    return float(size) * (1 if way == "up" else -1)


def shows(browser, selector, name, size):
    """Waits for a headline of that sensor with about that size."""
    browser.until(lambda: size_in(browser.find(selector, f"{name} is").text) == pytest.approx(size, rel=0.25))


def test_of_two_faults_each_has_its_headline_and_a_repaired_sensor_leaves_it_until_it_relapses(site):
    site.shift("line0.m0.s1", 20).shift("line0.m0.s2", 6).run(60).shift("line0.m1.s4", -8).run(70)
    browser = site.open("?asset=line0")
    browser.find(".verdict h1", "2 open incidents")
    assert [text.split()[0] for text in browser.texts(".incident h3")] == ["line0.m1.s4", "line0.m0.s1"]
    browser.until(lambda: browser.drawn_charts(".incident") == 3)
    assert browser.texts(".tile.alarm .name") == ["m0", "m1"]

    site.shift("line0.m0.s1", -20).run(120)
    shows(browser, ".incident h3", "line0.m0.s2", 6)
    assert "line0.m0.s1" not in "".join(browser.texts(".incident h3"))
    browser.click(".incident h3 a", "line0.m0.s2")
    browser.find("figure.lead", "line0.m0.s2")
    assert "raised the alarm" in browser.find("figcaption", "back to normal").text

    site.shift("line0.m0.s1", 30).run(70)
    shows(browser, "h1", "line0.m0.s1", 30)
    browser.find("figure.lead", "line0.m0.s1")
    browser.find("tr", "has failed again")
    assert browser.errors() == []


def test_the_headline_follows_a_fault_that_eases_and_reverses_and_a_zoom_outlasts_both(site):
    site.shift("line1.m0.s0", 18).run(70)
    browser = site.open(f"incidents/{site.incident('line1.m0')['id']}?view=latest")
    shows(browser, "h1", "line1.m0.s0", 18)
    chart = browser.find("figure.lead .u-over")
    ActionChains(browser.driver).click_and_hold(chart).move_by_offset(200, 0).release().perform()
    site.shift("line1.m0.s0", -13).run(130)
    shows(browser, "h1", "line1.m0.s0", 5)
    browser.find("tr", "Eased")
    site.shift("line1.m0.s0", -14).run(70)
    shows(browser, "h1", "line1.m0.s0", -9)
    browser.find("tr", "swung the other way")
    ActionChains(browser.driver).double_click(browser.find("[data-zoomed] .u-over")).perform()
    assert browser.all("[data-zoomed]") == []


def test_an_acknowledgement_leaves_out_a_sensor_that_joined_under_its_dialog(site):
    site.shift("line1.m1.s0", 12).run(8)
    browser = site.open("?asset=line1.m1")
    browser.click("button", "Acknowledge")
    site.shift("line1.m1.s1", 12).run(40)
    browser.find(".incident h3", "1 more sensor")
    browser.click("dialog button", "Acknowledge")
    browser.find(".incident .badge", "Paged again since acknowledged")
    assert site.actions()[-1].sensors == ("line1.m1.s0",)
    ActionChains(browser.driver).double_click(browser.find(".incident button", "False")).perform()
    browser.find("#toast", "pages no more")
    browser.find(".badge", "False alarm")
    assert [action.kind for action in site.actions()].count("label") == 1
    site.open("load?asset=line1.m1")
    for fact in ("Pages a day", "Labelled false"):  # the three quiet days before count too
        assert float(browser.find(".fact", fact).text.splitlines()[1]) == pytest.approx(2 / 3, abs=0.01)


def test_a_standing_change_is_accepted_at_the_level_that_the_dialog_showed(site):
    site.shift("line2.m0.s0", 6).run(640)
    browser = site.open("?label=team=team2&asset=line2.m0")
    browser.find(".verdict.warn h1", "1 standing")
    browser.click("td button", "Accept as normal")
    shown = size_in(browser.find("dialog .checks", "by").text)
    site.shift("line2.m0.s0", 1).run(140)
    assert site.consoles[0].get("shifts")["line2.m0.s0"] > shown + 0.1
    browser.find("dialog", "or another model is deployed")
    browser.click("dialog button", "Accept as normal")
    browser.find("#toast", "Recorded")
    assert site.actions()[-1].offsets == pytest.approx([shown], abs=0.005)


def test_an_unconfirmed_action_is_not_said_to_have_failed_and_cannot_be_changed(site):
    browser, before = site.open("sensors/line2.m1.s0"), len(site.actions())
    browser.click("button", "Shelve")
    site.proxy.holding = True
    browser.click("dialog button", "Shelve")
    browser.find("dialog .callout", "may still be recorded")
    assert not browser.find("dialog [name=for]").is_enabled()
    browser.click("dialog button", "Try again")
    browser.until(lambda: len(site.proxy.held) == 2)
    assert site.proxy.held[0][2] == site.proxy.held[1][2]
    assert site.proxy.release() == 201
    browser.find("#toast", "Recorded")
    (shelf,) = site.actions()[before:]
    corrected = {"kind": "shelve", "id": shelf.id, "by": "Kim", "sensors": shelf.sensors, "for": "1h"}
    site.deployed.wait_for(lambda: site.consoles[0].get("actions", q=shelf.id)["total"])
    assert "stands as it was recorded" in site.consoles[0].act(400, **corrected)["error"]


def test_the_maintenance_form_needs_a_choice_and_speaks_in_local_time(site):
    site.browser.set_zone("Europe/Berlin")
    browser, before = site.open("actions"), site.actions()
    browser.click("button", "Plan maintenance")
    browser.find("dialog [name=by]").send_keys(Keys.ENTER)
    assert browser.driver.switch_to.active_element.get_attribute("name") == "extent"
    browser.fill("dialog select", "plant")
    for start, until, words in (
        ("2025-03-30T02:30", "2025-03-30T05:00", "2025-03-30 02:30 does not exist"),
        ("2025-10-26T02:30", "2025-10-26T05:00", "comes twice"),
        ("2025-03-05T08:00", "2025-03-05T07:00", "at 5 Mar 2025, 08:00:00"),
    ):
        browser.fill("dialog [name=from]", start)
        browser.fill("dialog [name=until]", until)
        browser.click("dialog button", "Plan the window")
        browser.find("dialog .callout", words)
    assert site.actions() == before
    browser.set_zone("UTC")


def test_an_incident_and_a_sensor_show_the_window_that_cleared_it_and_its_undo(site):
    console = site.shift("line2.m2.s0", 12).run(30).consoles[0]
    incident = site.incident("line2.m2")["id"]
    console.act(kind="acknowledge", incident=incident, note="On my way")
    window = console.act(kind="maintenance", asset="line2.m2", note="Overhaul", **{"for": "1h"})
    site.run(30)
    browser = site.open(f"incidents/{incident}")
    browser.find(".verdict", "under maintenance")
    browser.click("summary", "10 sensors")
    undo = browser.find("tr", "Overhaul").find_element("css selector", "button")
    browser.driver.execute_script("arguments[0].focus()", undo)
    console.act(kind="acknowledge", incident=incident, note="Done")
    browser.find("tr", "Done")
    assert window["id"][:8] in browser.driver.switch_to.active_element.get_attribute("aria-label")
    browser.find(".listing", "line2.m2.s9")
    console.act(kind="undo", undoes=window["id"], note="Finished early")
    browser.find("tr", "Finished early")
    assert browser.driver.switch_to.active_element.tag_name != "button"
    site.open("sensors/line2.m2.s7").find("tr", "Finished early")
    content = console.fetch("api/incidents.csv?asset=line2.m2").decode("utf-8-sig")
    (row,) = csv.DictReader(io.StringIO(content))
    assert all(note in row["notes"] for note in ("On my way", "Overhaul", "Done", "Finished early"))
    assert float(row["duration_s"]) == pytest.approx(30, abs=3)
    assert re.fullmatch(r"2025-03-01 \d\d:\d\d:\d\d", row["onset_utc"])


def test_an_incident_shows_its_machine_what_came_first_and_the_same_on_a_sister(site):
    console = site.shift("line0.m2.s7", -9).run(40).shift("line0.m2.s7", 9).run(150).consoles[0]
    earlier = site.incident("line0.m2")["id"]
    console.act(kind="label", incident=earlier, label="real", note="<b>Seal</b> replaced")
    console.act(kind="shelve", sensors=["line0.m3.s3"], **{"for": "1h"})
    site.run(20).shift("line0.m3.s3", 12).run(30).shift("line0.m3.s7", -9).run(60)
    key = site.incident("line0.m3")["id"]
    likest = console.get(f"incidents/{key}")["similar"][0]
    assert (likest["id"], likest["label"], likest["sister"]) == (earlier, "real", True)

    browser = site.open(f"incidents/{key[:8]}")
    browser.find(".verdict", "on line0.m2, labelled real: <b>Seal</b> replaced")
    browser.find(".verdict", "If you answer False. From the next tick")
    browser.find("tr", "a sister machine")
    browser.find(".machine figcaption", "rose by")
    assert browser.texts(".machine figure .name")[0] == "line0.m3.s3"
    assert browser.find("p", "Stayed normal").text.count("line0.m3.") == 8
    order = [text.split()[0] for text in browser.texts(".sequence .what")]
    assert order == ["Shelved", "line0.m3.s3", "line0.m3.s7", "The"]
    with browser.on_a_phone():
        browser.until(lambda: not browser.overflows())
    assert browser.errors() == []


def test_a_live_table_keeps_a_selection_and_a_click_that_is_under_way(site):
    browser = site.shift("line1.m2.s7", 12).run(70).open("incidents?asset=line1.m2")
    link, before = browser.find("td a"), browser.find("tbody").text
    browser.driver.execute_script("getSelection().selectAllChildren(document.querySelector('td .name'))")
    site.run(70)
    browser.until(lambda: browser.find("tbody").text != before)
    assert browser.driver.execute_script("return getSelection().toString()") == "line1.m2.s7"
    before = browser.find("tbody").text
    ActionChains(browser.driver).click_and_hold(link).perform()
    site.run(70)
    browser.until(lambda: browser.find("tbody").text != before)
    ActionChains(browser.driver).release().perform()
    browser.find("h2", "Seen before")


def test_back_closes_a_dialog_and_returns_to_where_the_list_was(site):
    browser = site.open("sensors")
    browser.find(".pager")
    browser.driver.execute_script("scrollTo(0, 900); document.querySelectorAll('td a')[30].click()")
    browser.click("button", "Shelve")
    browser.find("dialog")
    browser.driver.back()
    browser.find(".pager")
    assert (browser.all("dialog"), browser.driver.execute_script("return scrollY")) == ([], 900)


def test_a_search_finds_the_words_that_a_list_shows(site):
    site.consoles[0].act(kind="shelve", sensors=["line2.m1.s3"], **{"for": "1h"})
    words = site.shift("line2.m1.s7", -9).run(30).open("incidents?asset=line2.m1").find("td a").text
    for query in (words, "not acknowledged line2.m1"):
        site.open(f"incidents?q={query}").find("td", "line2.m1.s7")
    site.open("sensors?q=shelved line2").find("td", "line2.m1.s3")


def test_an_area_counts_its_own_sensors_and_is_not_green_while_they_are_paused(site):
    site.open("?label=team1&asset=line1.m3").find(".verdict", "No shift")
    site.consoles[0].act(kind="maintenance", asset="line1.m3", **{"for": "1h"})
    site.run(5).browser.find(".verdict.warn", "No sensor here is watched")
    assert " of 40 sensors" in site.open("?label=team1").find(".verdict", "being watched").text
    site.open("?label=packing").find("h1", "No sensor is in this part")


def test_health_does_not_call_agents_stopped_that_it_cannot_hear(site):
    status = status_of()
    answers = {
        "overview": site.consoles[0].get("overview") | {"health": health_of(status, 30)},
        "status": status,
    }
    browser = site.open("health")
    browser.find("td", "Global agent")
    browser.driver.execute_script(ANSWER_WITH, msgspec.json.encode(answers).decode())
    browser.find("tr", "Running, without Kafka")
    assert "Stopped" not in browser.find("tbody", "Not known").text


def test_a_sensor_says_what_change_would_be_found_and_the_cure_if_that_is_too_large(site):
    model, name = lines_model("plant"), "line0.m0.s5"
    coarse = replace(model, profile=replace(model.profile, smallest_shift=np.full(120, 50.0)))
    browser = site.open(f"sensors/{name}")
    browser.find(".fact", "Not known")
    for each, selector, text in (
        (model, ".fact", "if it lasts about"),
        (coarse, ".callout", "No change under 50"),
    ):
        sensor = SensorList.of(each, History(), []).sensor(name)
        browser.driver.execute_script(ANSWER_WITH, msgspec.json.encode({"sensor": sensor}).decode())
        browser.find(selector, text)


def test_a_search_and_its_page_outlast_back_and_a_switch_of_zone(site):
    browser = site.open("sensors")
    browser.find(".search").send_keys("line[ m?.s")
    browser.find(".empty", "No sensor matches")
    browser.fill(".search", "m?.s?")
    browser.click("button", "Next")
    browser.find(".pager", "51")
    browser.find("td a").send_keys(Keys.ENTER)
    browser.find("h2", "Readings")
    browser.driver.back()
    for _ in range(2):
        browser.find(".pager", "51")
        assert browser.find(".search").get_attribute("value") == "m?.s?"
        browser.click(".tools button")


def test_signing_out_ends_the_session_and_a_note_outlasts_a_lost_one(site):
    browser = site.open("sensors/line2.m3.s0")
    browser.find("h2", "Readings")
    (cookie,) = browser.driver.get_cookies()
    headers = {"Cookie": f"{cookie['name']}={cookie['value']}"}

    def statuses():
        return {site.proxy.forward("GET", "/api/status", b"", headers)[0] for _ in range(8)}

    browser.driver.execute_script("window.kept = fetch; window.fetch = () => Promise.reject()")
    browser.click("button", "Sign out")
    browser.find("#toast", "still signed in")
    browser.driver.execute_script("window.fetch = kept")
    assert statuses() == {200}
    browser.click("button", "Sign out")
    browser.until(lambda: statuses() == {401})
    browser.find("h1", "Sign in")
    assert "line" not in browser.driver.execute_script("return document.body.textContent")
    browser.find("input[type=password]").send_keys(f"{site.TOKEN}\n")
    browser.click("button", "Shelve")
    browser.find("dialog [name=note]").send_keys("A long story")
    browser.driver.delete_all_cookies()
    browser.click("dialog button", "Shelve")
    browser.find("dialog input[type=password]").send_keys(f"{site.TOKEN}\n")
    browser.find("tr", "A long story")


def test_the_model_is_rolled_back_from_its_page_and_the_trail_says_by_whom(site):
    first = site.lines.model
    site.deployed.run("deploy", site.deployed.model_file(replace(first, notes=("Another.",))))
    browser = site.run(5).open("model")
    browser.click("button", "Roll back")
    assert "120 sensors" in browser.find("dialog .facts", "In use until").text
    browser.click("dialog button", "Roll back")
    assert "Kim" in browser.find("tr", f"Switched to model {first.id}").text
    site.run(5)
    browser.until(lambda: first.id in browser.find("tr", "In use").text)
    assert "not the one before" in site.consoles[0].act(400, kind="switch", model=first.id)["error"]


def test_before_the_first_model_the_page_needs_the_token_and_speaks_in_local_time(site):
    detail, app = "The first model is learned at 2025-03-01T12:00:00Z.", web.Application()
    beat = LearningProgress(worker="w", written_ms=0, state="waiting", detail=detail)
    add_pages(app, Access(site.TOKEN[::-1]), lambda _: False)

    async def overview(_):
        return answer(before_first_model("t", beat, 0))

    app.add_routes([web.get("/api/overview", overview)])
    browser = site.browser
    browser.set_zone("Europe/Berlin")
    with listen("127.0.0.1", 0) as listener, serving_aside(app, listener):
        browser.open(f"http://127.0.0.1:{listener.getsockname()[1]}/")
        browser.find("input[type=password]").send_keys(f"{site.TOKEN[::-1]}\n")
        browser.find(".verdict", "learned at 1 Mar 2025, 13:00:00")
    browser.set_zone("UTC")


def test_the_console_says_what_is_being_learned_and_how_the_last_trial_went(site):
    trial = Trial(True, 3, 1, steps=20, found_old=15, found_new=18, summary="It pages less, and finds more.")
    detail, deployment = "Learning line1 anew, until about noon.", site.deployed.deployment
    fields = {
        "state": "learning",
        "detail": detail,
        "groups": 12,
        "groups_done": 5,
        "young": 10,
        "trial": trial,
    }

    def shown(selector, text):
        """The heartbeat must stay fresh, however slow the machine."""
        deployment.report(LearningProgress(worker="test", written_ms=now_ms(), **fields))
        deployment.writer.flush()
        return text in "".join(site.browser.texts(selector))

    browser = site.open("")
    browser.until(lambda: shown(".callout", detail))
    browser.click(".callout a", "The model")
    for text in ("5 of 12 groups", "Passed", trial.summary, "Too new"):
        browser.until(lambda text=text: shown(".card", text))
    deployment.writer.send(deployment.topics.progress, 0, None, LearningProgress.key.encode())
    deployment.writer.flush()
