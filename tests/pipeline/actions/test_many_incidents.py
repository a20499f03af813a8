import subprocess
import sys

import pytest

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.pipeline.actions.audit import Acknowledgements, audit_trail
from shiftwatch.pipeline.actions.level_estimates import reported_shifts
from shiftwatch.pipeline.actions.requests import (
    Acknowledge,
    Label,
    Maintenance,
    Rebaseline,
    Shelve,
    Situation,
    Undo,
    decide,
)
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.topics.records.actions import ACTION, Action, labels_of, overrides_of
from shiftwatch.topics.records.plan import NEVER, Epoch, Plan, Timing
from shiftwatch.topics.records.statistics import LocalStatistic
from tests.support.lines import Lines, lines_model
from tests.support.release import release_environment

NOW = Lines.START + 400


def two_faults(rows=400):
    return Lines(lines_model("paper"), rows).add("line0.m1.s1", 8, 50).add("line2.m3.s4", -6, 200)


def situation_of(lines):
    model, history, epoch = lines.model, History(), Epoch(0, NEVER, lines.model.id)
    summaries, alarms = Monitor(model).advance(lines.block)
    history.take(alarms)
    shifts = reported_shifts([LocalStatistic(0, epoch, NEVER, NOW, summaries)], model, history.open_incidents)
    plan = Plan(id="p", partitions=1, grid=model.grid, timing=Timing(), epochs=(epoch,), models={})
    return Situation(plan, model, [], history, NOW, NOW - 1, True, 0, shifts)


def test_with_several_open_a_request_must_say_which():
    situation = situation_of(two_faults())
    for request in (Acknowledge(by="Kim"), Rebaseline(by="Kim")):
        with pytest.raises(InputError, match=r"2 incidents are open: \w{8} \(line2.m3\), \w{8} \(line0.m1\)"):
            decide(request, situation, "a")


def test_an_acknowledgement_is_of_one_incident_and_lasts_until_that_pages_again():
    situation = situation_of(two_faults())
    action = decide(Acknowledge(by="Kim", incident=situation.history.open.id[:6]), situation, "a")
    acknowledgements = Acknowledgements(audit_trail([action], situation.plan.grid, NOW, []))

    def acknowledged(lines):
        incidents = situation_of(lines).history.open_incidents
        return {i.asset: (i.events[-1].event, acknowledgements.added_to(i).acknowledged) for i in incidents}

    assert acknowledged(two_faults(900)) == {"line2.m3": ("standing", True), "line0.m1": ("standing", False)}
    assert acknowledged(two_faults(600).add("line2.m3.s4", -30, 500))["line2.m3"] == ("updated", False)


def test_accepting_one_incidents_level_clears_it_and_leaves_the_other():
    situation = situation_of(two_faults())
    assert situation.shifts == pytest.approx({"line0.m1.s1": 8, "line2.m3.s4": -6}, abs=0.4)
    action = decide(Rebaseline(by="Kim", incident=situation.history.open.id), situation, "a")
    history = History()
    history.take(two_faults(900).alarms(overrides_of([action], situation.model.id)))
    ends = [(each.asset, each.cleared and each.reason) for each in history.incidents.values()]
    assert ends == [("line0.m1", None), ("line2.m3", "accepted")]


def test_a_sensor_that_has_come_back_has_no_new_level():
    assert list(situation_of(two_faults().add("line0.m1.s1", -8, 380)).shifts) == ["line2.m3.s4"]


def test_a_shelf_or_a_window_takes_an_asset_with_all_that_is_in_it():
    situation = situation_of(two_faults())
    shelf = decide(Shelve(by="Kim", asset="line0", length="1h"), situation, "a")
    assert (shelf.asset, shelf.sensors) == ("line0", situation.model.sensors[:40])
    assert situation.history.incidents[shelf.incident].asset == "line0.m1"
    window = decide(
        Maintenance(by="Kim", asset="line0.m1", sensors=("line0.m0.s9",), length="1h"), situation, "b"
    )
    assert window.sensors == situation.model.sensors[9:20]
    with pytest.raises(InputError, match=r'no asset "Line0". Did you mean "line0"'):
        decide(Shelve(by="Kim", asset="Line0", length="1h"), situation, "c")


def test_an_acknowledgement_covers_only_the_page_that_the_operator_saw():
    seen = situation_of(two_faults(205)).history.open
    later = situation_of(two_faults().add("line2.m3.s5", 30, 215))
    action = decide(Acknowledge(by="Kim", incident=seen.id, page=seen.page), later, "a")
    assert action.sensors == ("line2.m3.s4",) and len(later.history.open.sensors) == 2
    trail = audit_trail([action], later.plan.grid, NOW, [])
    assert not Acknowledgements(trail).added_to(later.history.open).acknowledged
    with pytest.raises(InputError, match="has no page"):
        decide(Acknowledge(by="Kim", incident=seen.id, page="other"), later, "b")


def test_the_levels_that_the_operator_saw_are_stored_unless_the_incident_has_changed():
    now = situation_of(two_faults())
    seen = now.history.open
    request = Rebaseline(
        by="Kim", incident=seen.id, page=seen.page, sensors=("line2.m3.s4",), offsets=(-5.5,)
    )
    assert decide(request, now, "a").offsets == (-5.5,)
    for size in (-30, 6):  # it goes much further, or comes back
        with pytest.raises(InputError, match=r"has changed since|has cleared"):
            decide(request, situation_of(two_faults().add("line2.m3.s4", size, 370)), "a")


def test_the_latest_label_that_is_not_undone_counts_and_only_false_changes_detection():
    situation = situation_of(two_faults())
    incident, actions = situation.history.open, situation.actions

    def after(request):
        actions.append(decide(request, situation, f"a{len(actions)}"))
        shown = Acknowledgements(audit_trail(actions, situation.plan.grid, NOW, [])).added_to(incident).label
        assert [action.label for action in labels_of(actions).values()] == [shown] * bool(shown)
        return shown

    assert after(Label(by="Kim", incident=incident.id[:6], label="real")) == "real"
    assert after(Label(by="Kim", incident=incident.id, label="false")) == "false"
    assert [after(Undo(by="Kim", undoes=each)) for each in ("a1", "a0")] == ["real", None]
    assert (actions[0].sensors, actions[0].cleared) == (("line2.m3.s4",), None)
    assert actions[0].onset == pytest.approx(Lines.START + 200, abs=5)
    (false,) = overrides_of(actions, "any model")
    assert (false.start, false.stop, false.sensors) == (actions[1].start, actions[2].start, ("line2.m3.s4",))
    assert false.tolerated == (
        (incident.sensors[0].change, pytest.approx(incident.sensors[0].size, rel=0.2)),
    )


def test_a_label_false_holds_again_once_a_later_one_is_undone_and_gives_way_to_an_accepted_level():
    def action(start, kind, **fields):
        return Action(id=f"a{start}", kind=kind, by="", written_ms=0, start=start, incident="i", **fields)

    actions = [
        action(1, "label", label="false", changes=(("a", "up", 1.0), ("b", "down", -2.0))),
        action(2, "label", label="real"),
        action(3, "undo", undoes="a2"),
        action(4, "rebaseline", sensors=("a",), offsets=(1.0,), follows="a1"),
        action(5, "undo", undoes="a1"),
    ]
    told = [(o.start, o.stop, o.sensors, bool(o.tolerated)) for o in overrides_of(actions, "")]
    assert told == [
        (1, 2, ("a", "b"), True),
        (3, 4, ("a", "b"), True),
        (4, 5, ("a",), False),
        (4, 5, ("b",), True),
    ]


def test_a_released_agent_skips_a_label_and_reads_the_other_actions():
    situation = situation_of(two_faults())
    requests = (
        Label(by="Kim", incident=situation.history.open.id, label="real"),
        Shelve(by="Kim", asset="line0", length="1h"),
    )
    records = [ACTION.encode(decide(request, situation, "a")) for request in requests]
    code = "from topics.actions import ACTION\n"
    code += f"print([bool(ACTION.decode_or_skip(r, '', 0)) for r in {records}])"
    done = subprocess.run(
        [sys.executable, "-c", code], env=release_environment("6217a9a"), capture_output=True, text=True
    )
    assert done.stdout == "[False, True]\n", done.stderr
