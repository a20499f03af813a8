"""The API and the commands of a running deployment. Names with markup, quotes and formulas run through it."""

import json
import os
from dataclasses import dataclass
from statistics import median

import pytest

from shiftwatch.detectors.times import parse_time
from shiftwatch.topics.records.actions import overrides_of
from tests.support.browser import chromium
from tests.support.console import AWKWARD, FAULT_ROW, Console, awkward_model, save_quoted, shifted_plant
from tests.support.deployment import Deployed
from tests.support.generated import START, Plant
from tests.support.program import json_lines

TOKEN = "0123456789abcdef"
NOTE = "=cmd <b>seen</b>\n\x1b[31m"


@dataclass
class Running:
    deployed: Deployed
    console: Console
    plant: Plant
    incident: str


@pytest.fixture(scope="module")
def running(bootstrap, tmp_path_factory):
    """A replay has ended, with an incident open on the awkward sensors."""
    folder, model = tmp_path_factory.mktemp("console"), awkward_model()
    plant = shifted_plant(model, dict.fromkeys(range(len(AWKWARD)), 6), 1_500)
    with Deployed(bootstrap, folder, model, "--partitions=2") as deployed:
        agent = deployed.start("run", "--port=0", env=os.environ | {"SHIFTWATCH_TOKEN": TOKEN})
        deployed.run("replay", save_quoted(plant.part(0, 500), folder / "first.csv"))
        console, alarms = Console(deployed, agent, TOKEN), deployed.alarms_until(START + 499)
        deployed.wait_for(
            lambda: sum(len(i["events"]) for i in console.get("incidents")["items"]) == len(alarms)
        )
        yield Running(deployed, console, plant, alarms[0].incident)
        assert TOKEN not in deployed.log(agent)


def test_the_overview_says_what_changed_since_when_and_that_the_data_is_not_live(running):
    overview = running.console.get("overview")
    assert (overview["verdict"], overview["data"], overview["incident"]) == (
        "incident",
        "ended",
        running.incident,
    )
    assert {sensor["name"] for sensor in overview["urgent"]["items"][0]["sensors"][:4]} == set(AWKWARD)
    assert abs(parse_time(overview["incidents"][0]["onset"]) // 10**6 - START - FAULT_ROW) < 20
    assert overview["threshold"] > overview["recent"]["values"][100]


@pytest.mark.parametrize(
    ("view", "first", "last"), [("alarm", 100, None), ("whole", 100, 499), ("latest", 250, 499)]
)
def test_an_incidents_traces_are_the_real_readings(running, view, first, last):
    traces = running.console.get(f"incidents/{running.incident}/traces", view=view)["traces"]
    assert {trace["name"] for trace in traces} >= set(AWKWARD)
    events = running.console.get(f"incidents/{running.incident}")["events"]
    for trace in (trace for trace in traces if trace["name"] in AWKWARD):
        named = next(parse_time(e["time"]) // 10**6 - START for e in events if trace["name"] in e["sensors"])
        rows = [time // 1_000 - START for time in trace["series"]["times_ms"]]
        assert (rows[0], rows[-1]) == pytest.approx((first, last or named + 150), abs=20)
        sensor = awkward_model().index[trace["name"]]
        assert trace["series"]["values"] == running.plant.values[rows[0] : rows[-1] + 1, sensor].tolist()
        low, expected, high = (trace["expected"][key][-1] for key in ("low", "values", "high"))
        assert low < expected < high
        assert median(trace["series"]["values"][-50:]) - median(
            trace["expected"]["values"][-50:]
        ) == pytest.approx(6, abs=1)


def test_lists_are_searched_and_paged(running):
    get = running.console.get
    page, found = get("sensors", q="S00", offset=2, limit=2), get("sensors", q="S00")["items"]
    assert sorted(sensor["name"] for sensor in found) == [f"s00{number}" for number in range(4, 10)]
    assert (page["total"], page["items"]) == (6, found[2:4])
    assert get("sensor", name=AWKWARD[3])["states"] == ["incident"]
    assert [get("incidents", q=q)["total"] for q in ("<B>bold", "2025-03-01", "absent")] == [1, 1, 0]
    assert b"\"'=1+1" in running.console.fetch("api/incidents.csv")


@pytest.mark.parametrize(
    ("path", "body", "status", "reason"),
    [
        ("api/incidents/absent", None, 404, "no incident"),
        ("api/sensor/trace?name=absent", None, 404, "no sensor"),
        ("api/sensor/trace?name=s005&last=soon", None, 400, "not a duration"),
        ("api/sensors?limit=-1", None, 400, "whole number"),
        ("api/sensors?limit=1001", None, 400, "up to 1,000"),
        ("api/sensors?state=odd", None, 400, "not one of"),
        ("api/actions", b"{", 400, "body"),
        ("api/actions", b'{"kind": "shelve", "by": "x", "sensors": ["s005"]}', 400, "`for`"),
        (
            "api/actions",
            b'{"kind": "maintenance", "by": "x", "for": "1h", "sensor": "s005"}',
            400,
            "unknown field",
        ),
        ("api/actions", b'{"kind": "undo", "by": "x", "undoes": "absent"}', 400, "no action"),
        ("assets/..%2Fapp.py", None, 404, "Not Found"),
        *((fausts, None, 404, "Not Found") for fausts in ("table", "table/", "router", "graph")),
    ],
)
def test_a_bad_request_gets_its_reason(running, path, body, status, reason):
    assert reason in json.loads(running.console.fetch(path, body, status))["error"]


def test_a_refused_action_leaves_no_record(running):
    before, order = running.deployed.deployment.read_actions(), b'{"kind": "acknowledge", "by": "x"}'
    running.console.fetch("api/actions", order, 401, {"Authorization": "Bearer wrong"})
    running.console.fetch("api/actions", order, 403, {"Origin": "http://other.example"})
    assert 'Did you mean "s005"' in running.deployed.run("shelve", "s05", "--for=1h", expect=2).stderr
    assert running.deployed.deployment.read_actions() == before


def test_a_retry_with_the_same_id_is_one_action(running):
    order = {"kind": "maintenance", "from": "2030-01-01", "for": "1h", "id": "retried-1"}
    assert running.console.act(**order) == running.console.act(**order)
    assert [action.id for action in running.deployed.deployment.read_actions()].count("retried-1") == 1
    assert "another action" in running.console.act(400, kind="acknowledge", id="retried-1")["error"]


def test_after_signing_in_users_text_stays_text_on_every_page_and_in_the_terminal(running):
    printed = running.deployed.run("acknowledge", running.incident[:6], "--note", NOTE, "--by=<b>Kim").stdout
    assert printed.splitlines()[1] == "    by <b>Kim: =cmd <b>seen</b>\\n\\x1b[31m"
    with chromium() as browser:
        browser.open(f"{running.console.address}#/incidents/{running.incident}")
        browser.find("input[type=password]").send_keys(f"{TOKEN}\n")
        browser.find("figure")
        assert all("401" in error for error in browser.errors())
        shown = [name.replace("\n", "\\n") for name in AWKWARD]
        assert set(shown) <= set(browser.texts("figure .name"))
        browser.find(".note", "=cmd <b>seen</b>")
        for name in shown:
            browser.click("nav a", "Sensors")
            browser.click("td a", name)
            browser.find(".heading h1", name)
            browser.until(lambda: browser.drawn_charts() == 1)
            assert browser.all("b, img") == []
        with browser.on_a_phone():
            for page, text in (
                ("Overview", "<b>Kim"),
                ("Incidents", "more sensors"),
                ("Actions", "<b>seen"),
                ("Health", "Partition 1"),
            ):
                browser.click("nav a", page)
                browser.find("main", text)
                browser.until(lambda: not browser.overflows())
                assert browser.all("b, img") == []
        browser.find("#banner", "not live data")
        assert browser.errors() == []
    assert b"bold" not in running.console.fetch("metrics")


def test_actions_hold_from_their_named_ticks_on_every_replica_and_give_the_alarms_of_scan(
    bootstrap, tmp_path
):
    model = awkward_model()
    plant = shifted_plant(model, {5: 6, 9: -6}, 1_500)
    plant.values[1_000:1_100] += 8
    with Deployed(bootstrap, tmp_path, model, "--partitions=2") as deployed:
        agents = deployed.start("run", "--port=0"), deployed.start("global", "--port=0")
        one, other = (Console(deployed, agent) for agent in agents)

        def replay(start, stop):
            deployed.run("replay", save_quoted(plant.part(start, stop), tmp_path / f"{start}.csv"))
            return deployed.alarms_until(START + stop - 1)

        replay(0, 500)
        accepted = json.loads(deployed.run("rebaseline", "s005", "--json").stdout)
        assert (accepted["from"], accepted["offsets"]) == (
            "2025-03-01T00:08:20Z",
            [pytest.approx(6, abs=0.3)],
        )
        deployed.wait_for(lambda: one.get("actions")["total"])
        shelf = one.act(kind="shelve", sensors=["s009"], **{"for": "1d"})
        deployed.run("maintenance", "--from=2025-03-01T00:16:40Z", "--for=100s")
        assert replay(500, 1_300)[-1].event == "cleared"
        deployed.wait_for(lambda: other.get("overview")["verdict"] == "normal")
        assert "\nNOT WATCHED: s009. " in deployed.run("status").stdout
        trace = other.get("sensor/trace", name="s005", last="1h")["traces"][0]
        assert [change["offset"] for change in trace["adjustments"]] == [*accepted["offsets"], None]
        deployed.run("undo", accepted["id"][:8])
        alarms = replay(1_300, 1_500)
        assert (alarms[-1].event, [sensor.name for sensor in alarms[-1].sensors]) == ("opened", ["s005"])
        assert alarms == plant.scan(model, overrides_of(deployed.deployment.read_actions(), model.id))
        trail = json_lines(deployed.run("actions", "--json").stdout)
        assert [record["state"] for record in trail] == ["undone", "active", "ended", "done"]
        assert trail[1]["id"] == shelf["id"]
        deployed.wait_for(lambda: one.get("actions")["items"] == other.get("actions")["items"] == trail[::-1])
