"""The open incidents: which hold each sensor, what is due to each as time passes, and their alarms."""

from collections import defaultdict
from collections.abc import Sequence

import msgspec

from shiftwatch.detectors.incidents import lifecycle
from shiftwatch.detectors.incidents.alarms import PAGES, Alarm
from shiftwatch.detectors.incidents.announcing import Event, alarm_of
from shiftwatch.detectors.incidents.grouping import Grouping
from shiftwatch.detectors.incidents.lifecycle import (
    CALM,
    OFF,
    RECOVERED,
    RULES,
    SUSPECTED,
    Incident,
    Member,
    News,
)
from shiftwatch.detectors.incidents.screening import Absence
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER

_URGENCY = ("standing", "eased", "cleared", "updated", "opened")
_ENDS = ("accepted", "false", "shelved", "replaced", "recovered")  # the first that any sensor has is told
_TOGETHER = 5  # ticks


class OpenIncidents(msgspec.Struct):
    """All that the tracker stores."""

    incidents: dict[str, Incident] = {}  # the oldest first
    clock: int = 0  # the ticks that have been judged
    absences: list[dict[int, Absence]] = msgspec.field(default_factory=lambda: [{}, {}])  # by kind and sensor


class Register:
    def __init__(self, model: Model, state: OpenIncidents, grouping: Grouping) -> None:
        self._model, self._policy, self._state, self._grouping = model, model.policy, state, grouping
        self.holders: dict[tuple[int, int], list[Incident]] = defaultdict(list)  # by sensor and kind
        self.statistic = 0.0  # of the plant, at this tick
        self._events: dict[str, Event] = {}
        self._due: dict[str, tuple[int, int]] = {}  # the clock and the tick at which each needs a review
        self._suspecting: set[str] = set()
        self._next_clock = self._next_tick = -FOREVER
        for incident in state.incidents.values():
            self._due[incident.id] = -FOREVER, -FOREVER
            for sensor in incident.members:
                self.index(incident, sensor)
                grouping.add(incident, sensor)

    def is_due(self, tick: int) -> bool:
        """Whether this tick needs a look even if it has no news."""
        return bool(self._suspecting) or self._state.clock >= self._next_clock or tick >= self._next_tick

    def apply(self, incident: Incident, sensor: int, news: News) -> None:
        if event := self.move(incident, sensor, news):
            self.note(incident, self.quiet(event, incident.members[sensor].ended_by))

    def move(self, incident: Incident, sensor: int, news: News) -> str | None:
        """Return the event that RULES gives."""
        member, was = incident.members[sensor], incident.members[sensor].condition
        member.condition, event = RULES.get((was, news), (was, None))
        if member.condition is CALM and was is OFF:
            lifecycle.take_calm(member, self._state.clock)
        self.review_now(incident)
        return event

    def index(self, incident: Incident, sensor: int) -> None:
        holders = self.holders[sensor, incident.kind_of(sensor)]
        holders.append(incident)
        holders.sort(key=lambda each: (not each.standing, each.opened, each.id))

    def unindex(self, incident: Incident, sensor: int) -> None:
        key = sensor, incident.kind_of(sensor)
        self.holders[key] = [each for each in self.holders[key] if each is not incident]
        if not self.holders[key]:
            del self.holders[key]

    def note(self, incident: Incident, event: Event) -> None:
        known = self._events.setdefault(incident.id, event)
        if _URGENCY.index(event.name) > _URGENCY.index(known.name):
            self._events[incident.id] = event
        else:
            known.causes |= event.causes

    def quiet(self, name: str, reason: str) -> Event:
        return Event(name, reason, self.statistic, self._policy.threshold)

    def review_now(self, incident: Incident) -> None:
        self._due[incident.id] = -FOREVER, -FOREVER
        self._next_clock = -FOREVER

    def conclude(self, tick: int, absent: Sequence[range]) -> list[Alarm]:
        """Apply what the passing of time brings, and announce the tick's events."""
        clock, incidents = self._state.clock, self._state.incidents
        for member in self._members_in(absent):
            member.heard = clock if member.condition is not CALM else member.heard
        if clock >= self._next_clock or tick >= self._next_tick:
            for key in [key for key, due in self._due.items() if clock >= due[0] or tick >= due[1]]:
                self._review(incidents[key], tick)
            self._next_clock = min((due[0] for due in self._due.values()), default=FOREVER)
            self._next_tick = min((due[1] for due in self._due.values()), default=FOREVER)
        alarms = []
        for key in sorted(self._events, key=lambda key: (incidents[key].opened, incidents[key].asset, key)):
            incident, event = incidents[key], self._events.pop(key)
            if event.name in PAGES:
                event.urgent = event.causes.copy()
                event.causes.update(incident.unannounced)
                incident.unannounced, incident.announced, incident.pages = [], clock, incident.pages + 1
                incident.strongest = max(incident.strongest, *(incident.members[s].w for s in event.causes))
            alarms.append(alarm_of(self._model, incident, event, tick))
            if event.name == "cleared":
                self._remove(incident)
        return alarms

    def _members_in(self, absent: Sequence[range]) -> list[Member]:
        incidents = self._state.incidents.values() if absent else ()
        return [m for each in incidents for s, m in each.members.items() if any(s in part for part in absent)]

    def _review(self, incident: Incident, tick: int) -> None:
        clock, policy, members = self._state.clock, self._policy, incident.members
        due = due_tick = FOREVER
        still_off = lifecycle.any_off(incident)
        # Sensors that come back at about the same time are announced as one.
        calm = [
            lifecycle.waits_until(m, incident, still_off, policy)
            for m in members.values()
            if m.condition is CALM
        ]
        soonest = min(calm, default=0)
        together = max((at for at in calm if at <= soonest + _TOGETHER), default=0)
        for sensor, member in members.items():
            while member.condition is not RECOVERED:
                at = max(
                    lifecycle.waits_until(member, incident, still_off, policy),
                    together * (member.condition is CALM),
                )
                if clock < at:
                    due = min(due, at)
                    break
                self.apply(incident, sensor, News.WAITED)
        conditions = {member.condition for member in members.values()}
        incident.unannounced = [s for s in incident.unannounced if lifecycle.still_news(members[s])]
        if conditions == {RECOVERED} and clock < (due := lifecycle.clears_at(incident)):
            pass
        elif conditions == {RECOVERED}:
            ends = {member.ended_by for member in members.values()}
            self.note(incident, self.quiet("cleared", next(end for end in _ENDS if end in ends)))
        else:
            may_stand = not incident.standing and OFF in conditions
            due_tick = lifecycle.stands_at(incident, policy) if may_stand else FOREVER
            gathered = incident.gathered_until if incident.unannounced else FOREVER
            if clock >= gathered:
                self.note(incident, self.quiet("updated", incident.reason or "joined"))
            elif tick >= due_tick and incident.id not in self._events:
                incident.standing, due_tick = True, FOREVER
                self.note(incident, self.quiet("standing", "held"))
            due = min(due, gathered)
        if incident.id in self._events:
            due = min(due, clock + 1)
        self._due[incident.id] = due, due_tick
        (self._suspecting.add if SUSPECTED in conditions else self._suspecting.discard)(incident.id)

    def _remove(self, incident: Incident) -> None:
        del self._state.incidents[incident.id], self._due[incident.id]
        self._grouping.remove(incident)
        for sensor in incident.members:
            self.unindex(incident, sensor)
