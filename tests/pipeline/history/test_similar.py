import numpy as np
import pytest

from shiftwatch.detectors.incidents.alarms import Alarm, Suspect
from shiftwatch.pipeline.actions.audit import audit_trail
from shiftwatch.pipeline.console.seen_before import SeenBefore
from shiftwatch.pipeline.history import incidents as module
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.topics.records.actions import Action
from tests.support.generated import GRID
from tests.support.repeated_faults import recalled


def alarm(key, day, asset, *changes, event="opened"):
    time = f"2026-03-{day:02}T08:00:00Z"
    sensors = tuple(Suspect(name, "up" if size > 0 else "down", 0.5, size) for name, size in changes)
    told = {"statistic": 2, "threshold": 1, "sensors": sensors, "model": "m", "kind": "sudden"}
    return Alarm(id=key + event, incident=key, event=event, time=time, onset=time, asset=asset, **told)


def like_the_last(*alarms):
    history = History()
    history.take(alarms)
    return [(match.incident, match.sister) for match in history.like(history.incidents[alarms[-1].incident])]


def test_the_likest_is_of_the_same_kind_nine_times_in_ten():
    assert np.mean([last for seed in range(2) for _, last in recalled(seed)]) >= 0.9


def test_the_same_machine_comes_before_a_sister_and_the_other_way_or_a_later_one_is_not_like_it():
    assert like_the_last(
        alarm("same", 1, "a.pump1", ("a.pump1.flow", -3), ("a.pump1.heat", 2)),
        alarm("sister", 2, "b.pump2", ("b.pump2.flow", -3), ("b.pump2.heat", 2)),
        alarm("part", 3, "a.pump1", ("a.pump1.flow", -3)),
        alarm("reversed", 4, "a.pump1", ("a.pump1.flow", 3), ("a.pump1.heat", -2)),
        alarm("stranger", 5, "a.fan1", ("a.fan1.flow", -3), ("a.fan1.heat", 2)),
        alarm("later", 9, "a.pump1", ("a.pump1.flow", -3), ("a.pump1.heat", 2)),
        alarm("now", 6, "a.pump1", ("a.pump1.flow", -3), ("a.pump1.heat", 2)),
    ) == [("same", False), ("sister", True), ("part", False)]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (("pump07", "P07_FLOW"), ("pump10", "P10_FLOW")),
        (("Pump A", "Pump A/flow"), ("Pump B", "Pump B/flow")),
    ],
)
def test_sisters_are_known_however_their_tags_are_spelled(one, other):
    assert like_the_last(alarm("a", 1, one[0], (one[1], 3)), alarm("b", 2, other[0], (other[1], 3))) == [
        ("a", True)
    ]


def test_only_the_latest_five_of_equals_are_given_and_none_that_was_dropped(monkeypatch):
    alarms = [alarm(str(day), day, "", ("flow", 3), event="cleared") for day in range(1, 10)]
    alarms = [
        each for day, end in enumerate(alarms, 1) for each in (alarm(str(day), day, "", ("flow", 3)), end)
    ]
    assert [key for key, _ in like_the_last(*alarms)] == list("87654")
    monkeypatch.setattr(module, "MAX_INCIDENTS", 3)
    assert [key for key, _ in like_the_last(*alarms)] == list("87")


def test_an_alert_gives_the_likest_with_its_label_before_the_history_has_heard_of_it():
    history, remark = History(), {"by": "Kim", "written_ms": 0, "start": 0, "incident": "old"}
    history.take(alarm("old", 14, "p1", ("p1.flow", -3), event=event) for event in ("opened", "cleared"))
    actions = [
        Action(id="a", kind="label", label="real", note="seal\nreplaced", **remark),
        Action(id="b", kind="acknowledge", note="Going home", **remark),
    ]
    seen = SeenBefore(history, lambda: audit_trail(actions, GRID, 0, []))
    assert (
        seen.in_words(alarm("new", 20, "p1", ("p1.flow", -4)))
        == "Like 14 March, labelled real: seal\\nreplaced"
    )
    assert seen.in_words(alarm("other", 20, "p1", ("p1.flow", 4))) == ""
