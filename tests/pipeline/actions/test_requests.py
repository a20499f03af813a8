from dataclasses import replace

import msgspec
import pytest

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.times import SECOND_US, format_time
from shiftwatch.pipeline.actions import requests as orders
from shiftwatch.pipeline.actions.audit import Acknowledgements, KeptTrail, audit_trail
from shiftwatch.pipeline.actions.requests import ActionRequest, Situation, decide
from shiftwatch.pipeline.actions.subjects import choose_sensors
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.topics.records.plan import NEVER, Epoch, Plan, Timing
from tests.support.console import FAULT_ROW, shifted_plant
from tests.support.generated import GRID, START, model_of

SAFE = START + 500
HOUR = 3_600


def at(tick):
    return format_time(GRID.time_of(tick))


class Operator:
    """In front of an incident that s001 opened and s005 joined."""

    def __init__(self):
        model = model_of(12, "soft")
        plant = shifted_plant(model, {1: 6})
        plant.values[FAULT_ROW + 20 :, 5] -= 6
        self.opened, self.updated = plant.scan(model)[:2]
        plan = Plan(
            id="p", partitions=1, grid=GRID, timing=Timing(), epochs=(Epoch(0, NEVER, model.id),), models={}
        )
        self.situation = Situation(
            plan, model, [], History(), SAFE, SAFE - 10, True, SAFE * SECOND_US, {"s001": 6.0}
        )
        self.situation.history.take([self.opened])

    def now(self, **changes):
        self.situation = replace(self.situation, **changes)

    def act(self, kind, **fields):
        order = msgspec.convert(
            {"kind": kind, "by": "Kim"} | {k.strip("_"): v for k, v in fields.items()}, ActionRequest
        )
        self.situation.actions.append(
            decide(order, self.situation, f"action{len(self.situation.actions):02}")
        )
        return self.situation.actions[-1]

    def trail(self, tick=SAFE, model=None):
        return audit_trail(self.situation.actions, GRID, tick, [model or self.situation.model.id])

    def states(self, tick, model=None):
        return [record.state for record in self.trail(tick, model)]

    def acknowledged(self):
        return Acknowledgements(self.trail()).added_to(self.situation.history.open).acknowledged


@pytest.fixture
def operator():
    return Operator()


def test_a_shelf_holds_from_the_first_safe_tick_and_ends_by_itself(operator):
    action = operator.act("shelve", sensors=["s003"], for_="1h", note=" loose wire ")
    assert (action.start, action.stop, action.sensors) == (SAFE, SAFE + HOUR, ("s003",))
    assert (action.by, action.note) == ("Kim", "loose wire")
    ticks = (SAFE - 1, SAFE, SAFE + HOUR - 1, SAFE + HOUR)
    assert [operator.states(tick)[0] for tick in ticks] == ["waiting", "active", "active", "ended"]


def test_a_shelf_belongs_to_the_open_incident_only_if_it_holds_one_of_its_sensors(operator):
    shelves = [operator.act("shelve", sensors=[name], for_="1h") for name in ("s001", "s003")]
    assert [shelf.incident for shelf in shelves] == [operator.opened.incident, None]


def test_the_trail_that_the_console_keeps_is_never_out_of_date(operator):
    kept, (plan, actions) = KeptTrail(), (operator.situation.plan, operator.situation.actions)
    shelves = [operator.act("shelve", sensors=["s003"], for_=length) for length in ("3s", "9s")]
    for tick in range(SAFE - 3, SAFE + 12):
        if tick == SAFE + 4:
            operator.now(safe_tick=tick + 2)
            operator.act("undo", undoes=shelves[1].id)
        assert kept.at(actions, plan, tick) == operator.trail(tick)


def test_a_shelf_shorter_than_a_tick_lasts_a_tick(operator):
    assert operator.act("shelve", sensors=["s003"], for_="1ms").stop == SAFE + 1


@pytest.mark.parametrize(
    ("replayed", "behind_hours", "end_hours"), [(False, 60, 68), (True, 60, 8), (False, 9_000, 8)]
)
def test_after_a_weekends_stop_a_shelf_counts_from_now_but_on_old_data_from_the_data(
    operator, replayed, behind_hours, end_hours
):
    operator.now(replayed=replayed, now_us=(SAFE + behind_hours * HOUR) * SECOND_US)
    action = operator.act("shelve", sensors=["s003"], for_="8h")
    assert (action.start, action.stop) == (SAFE, SAFE + end_hours * HOUR)


def test_before_any_reading_actions_have_real_times_and_can_be_cancelled(operator):
    operator.now(safe_tick=NEVER, last_tick=NEVER)
    window = operator.act("maintenance", from_=at(START), for_="1h")
    assert (window.start, window.stop) == (START, START + HOUR)
    operator.act("undo", undoes=operator.act("shelve", sensors=["s003"], for_="1h").id)
    assert operator.states(NEVER) == ["waiting", "undone", "done"]


def test_a_window_takes_times_in_any_zone_and_covers_the_whole_plant_by_default(operator):
    action = operator.act("maintenance", from_="2025-03-01T03:00+01:00", until="2025-03-01 04:00")
    assert (action.start, action.stop, action.sensors) == (START + 2 * HOUR, START + 4 * HOUR, None)


def test_a_window_that_has_begun_never_reaches_back(operator):
    action = operator.act("maintenance", from_=at(START), for_="1h")
    assert (action.start, action.stop) == (SAFE, START + HOUR)


def test_a_sensor_that_joins_later_has_to_be_acknowledged_too(operator):
    assert not operator.acknowledged()
    assert operator.act("acknowledge").incident == operator.opened.incident
    assert operator.acknowledged()
    operator.situation.history.take([operator.updated])
    assert not operator.acknowledged()
    again = operator.act("acknowledge", incident=operator.opened.incident[:8])
    assert operator.acknowledged()
    operator.act("undo", undoes=again.id)
    assert not operator.acknowledged()


def test_a_rebaseline_takes_the_measured_shifts_and_lapses_with_its_model(operator):
    operator.situation.history.take([operator.updated])
    action = operator.act("rebaseline")
    assert (action.sensors, action.offsets, action.stop) == (("s001",), (6.0,), None)
    assert (operator.states(SAFE), operator.states(SAFE, "another")) == (["active"], ["lapsed"])


def test_two_operators_cannot_accept_the_same_shift_twice(operator):
    first = operator.act("rebaseline")
    with pytest.raises(InputError, match="already being changed"):
        operator.act("rebaseline")
    operator.act("undo", undoes=first.id)
    assert operator.act("rebaseline", sensors=["s001"], offsets=[5.5]).offsets == (5.5,)


def test_an_undo_ends_an_action_once_and_both_stay_in_the_trail(operator):
    shelf = operator.act("shelve", sensors=["s003"], for_="1h")
    operator.now(safe_tick=SAFE + 60)
    undo = operator.act("undo", undoes=shelf.id)
    assert (operator.states(SAFE + 59), operator.states(SAFE + 60)) == (
        ["active", "done"],
        ["undone", "done"],
    )
    assert (operator.trail()[0].until, operator.trail()[0].undone_by) == (at(SAFE + 60), undo.id)
    for target, reason in (
        (shelf.id, "already been undone"),
        (undo.id, "itself an undo"),
        ("action", "could be"),
    ):
        with pytest.raises(InputError, match=reason):
            operator.act("undo", undoes=target)


@pytest.mark.parametrize(
    ("kind", "fields", "reason"),
    [
        ("shelve", {"sensors": ["S003"], "for": "1h"}, 'Did you mean "s003"'),
        ("shelve", {"sensors": [], "for": "1h"}, "at least one"),
        ("shelve", {"sensors": ["s003"], "for": "8"}, "not a duration"),
        ("shelve", {"sensors": ["s003"], "for": "0s"}, "later end"),
        ("shelve", {"sensors": ["s003"], "for": "1y"}, "limit is 90d"),
        ("shelve", {"sensors": ["s*"] * 21, "for": "1h"}, "20 patterns"),
        ("maintenance", {}, "needs its end"),
        ("maintenance", {"sensors": [], "for": "1h"}, "at least one"),
        ("maintenance", {"for": "1h", "until": "2026-01-01"}, "either"),
        ("maintenance", {"from": "tomorrow", "for": "1h"}, "not a time"),
        ("maintenance", {"from": "9999-12-31", "for": "2d"}, "year"),
        ("maintenance", {"from": "0001-01-01T00:00+05:00", "for": "2d"}, "year"),
        ("maintenance", {"from": "2024-01-01", "for": "1h"}, "is over"),
        ("rebaseline", {"sensors": ["s001", "s002"]}, "No shifted level .* s002"),
        ("rebaseline", {"offsets": [1.0]}, "one offset for each"),
        ("rebaseline", {"sensors": ["s00*"], "offsets": [1.0]}, "one offset for each"),
        ("rebaseline", {"sensors": ["s001"], "offsets": [float("nan")]}, "finite"),
        ("acknowledge", {"incident": ""}, "no incident"),
        ("acknowledge", {"by": " "}, "who acts"),
        ("acknowledge", {"note": "x" * 2_001}, "limit is 2,000"),
        ("undo", {"undoes": "nothing"}, "no action"),
    ],
)
def test_a_bad_order_is_refused_with_its_reason(operator, kind, fields, reason):
    with pytest.raises(InputError, match=reason):
        operator.act(kind, **fields)


@pytest.mark.parametrize("kind", ["acknowledge", "rebaseline"])
def test_with_no_incident_there_is_nothing_to_accept(operator, kind):
    operator.now(history=History())
    with pytest.raises(InputError, match="No incident is open"):
        operator.act(kind)


def test_an_action_too_large_for_kafka_is_refused(operator, monkeypatch):
    monkeypatch.setattr(orders, "MESSAGE_BYTES", 200)
    with pytest.raises(InputError, match="too many"):
        operator.act("shelve", sensors=["*"], for_="1h")


def test_a_name_is_tried_as_it_is_before_it_is_taken_for_a_pattern():
    model = replace(model_of(12), sensors=("a*", "ab", "T [°C] 1", "T [°C] 2", " pad"))
    assert choose_sensors(model, ["a*", " pad", " ab\r"]) == ("a*", " pad", "ab")
    assert choose_sensors(model, ["T [°C] ?", "T [°C] 1"]) == ("T [°C] 1", "T [°C] 2")


def test_a_sensor_may_be_named_as_a_headline_has_it_unless_two_are():
    names = [f"pump.flow{{host=edge{n},line=L1,machine=P{max(n, 1)}}}" for n in range(12)]
    model = replace(model_of(12, "soft"), sensors=tuple(names))
    assert choose_sensors(model, ["L1.P7.pump.flow"]) == (names[7],)
    assert names[7] in model.matcher.suggestion("L1.P7.pump.flow")
    with pytest.raises(InputError, match="has no sensor"):
        choose_sensors(model, ["L1.P1.pump.flow"])
