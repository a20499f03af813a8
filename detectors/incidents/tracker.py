"""Keeps the open incidents of a model: each tick's reports in, alarms out.

The rules are in `lifecycle` and `grouping`. The result does not depend on how ticks are cut into blocks.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import msgspec
import numpy as np

from shiftwatch.detectors.incidents.alarms import Alarm, derive_id
from shiftwatch.detectors.incidents.announcing import Event, alarm_of
from shiftwatch.detectors.incidents.crossings import Group, crossings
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
    any_off,
    gathered_until,
    news_of,
    recovers_at,
    stands_at,
    take_size,
)
from shiftwatch.detectors.model.assets import PLANT
from shiftwatch.detectors.model.limits import MAX_OPEN_INCIDENTS
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.model.reports import (
    ACCEPTED,
    BACK,
    DRIFT,
    FOUND,
    HOLDS,
    NORMAL,
    REPORT_EVERY,
    RISING,
    SUDDEN,
    Report,
)
from shiftwatch.detectors.monitoring.asset_sums import HIGH, AssetSums
from shiftwatch.detectors.monitoring.summaries import Summaries, statistics
from shiftwatch.detectors.rules.rule import SCALE

_URGENCY = ("standing", "eased", "cleared", "updated", "opened")
_ECHO_SHARE = 0.2  # of its evidence is left to a sensor that is off only because its peer is
_TOGETHER = 5  # ticks
_LOST_AFTER = 4 * REPORT_EVERY  # a sensor that is still off would have said so, unless statistics were lost


class OpenIncidents(msgspec.Struct):
    """All that the tracker stores."""

    incidents: dict[str, Incident] = {}  # the oldest first
    clock: int = 0  # the ticks that have been judged


class AssetTracker:
    def __init__(self, model: Model, state: OpenIncidents | None = None) -> None:
        self.model, self.state = model, state or OpenIncidents()
        self.sums = AssetSums(model.assets, model.policy, range(len(model.sensors)))
        self._assets, self._policy = model.assets, model.policy
        self._grouping = Grouping(model.assets, model.scheme, model.policy)
        self._holders: dict[tuple[int, int], list[Incident]] = defaultdict(list)  # by sensor and kind
        self._events: dict[str, Event] = {}
        self._due: dict[str, tuple[int, int]] = {}  # the clock and the tick at which each needs a review
        self._suspecting: set[str] = set()
        self._next_clock = self._next_tick = -FOREVER
        self._statistic = 0.0
        for incident in self.state.incidents.values():
            self._due[incident.id] = -FOREVER, -FOREVER
            for sensor in incident.members:
                self._index(incident, sensor)

    @property
    def incidents(self) -> list[Incident]:
        """The most urgent first: critical, then not yet standing, then the latest to change."""

        def urgency(incident: Incident) -> tuple[bool, bool, int]:
            minor = incident.kind == DRIFT or self._assets.severity_of(incident.asset) == "warning"
            return minor, incident.standing, -incident.changed

        return sorted(self.state.incidents.values(), key=urgency)

    @property
    def open_ids(self) -> list[str]:
        return [incident.id for incident in self.incidents]

    def advance(self, summaries: Summaries, absent: Sequence[range] = ()) -> list[Alarm]:
        """`absent` has the sensors of partitions that are being done without. Their incidents wait."""
        if summaries.reports is None:
            return []  # there are no ticks
        ticks, reports, state = summaries.ticks, summaries.reports, self.state
        values, news = statistics(self.model, summaries).tolist(), self.sums.survey(ticks, reports)
        threshold, alarms = self._policy.threshold, []
        if not state.incidents and not any(news) and max(values, default=0.0) < threshold:
            state.clock += len(ticks)
            return []
        starts = [*reports["tick"].searchsorted(ticks).tolist(), len(reports)]
        for row, tick in enumerate(ticks.tolist()):
            state.clock += 1
            high = values[row] >= threshold or news[row] >= HIGH
            if (
                high
                or news[row]
                or self._suspecting
                or state.clock >= self._next_clock
                or tick >= self._next_tick
            ):
                self._statistic = values[row]
                now = [Report._make(each) for each in reports[starts[row] : starts[row + 1]].tolist()]
                self._take_tick(tick, now, high)
                alarms += self._conclude(tick, absent)
        return alarms

    def _take_tick(self, tick: int, reports: list[Report], high: bool) -> None:
        found: dict[tuple[int, int], list[Report]] = defaultdict(list)
        for report in reports:
            if report.says != RISING and not self._followed(report):
                found[report.kind, int(self._assets.of_sensor[report.sensor])].append(report)
        groups = [
            Group(asset, rows, max(row.w for row in rows), self._policy.found_w)
            for (_, asset), rows in found.items()
        ]
        fresh = {row.sensor for group in groups for row in group.reports if row.kind == SUDDEN}
        free: list[Report] = []
        held: list[Report] = []
        for report in (report for report in reports if report.says == RISING):
            (held if report.sensor in fresh or self._is_held(report) else free).append(report)
        if high:
            scores = np.zeros(len(held), np.int64)
            self.model.rule.score(np.array([report.w for report in held], np.float64), scores)
            rest = self._statistic - int(scores.sum()) / SCALE
            groups += crossings(free, rest, self._assets, self._policy)
        for kind in (SUDDEN, DRIFT):
            self._place([group for group in groups if group.reports[0].kind == kind], tick)

    def _is_held(self, report: Report) -> bool:
        for incident in self._holders.get((report.sensor, SUDDEN), ()):
            member = incident.members[report.sensor]
            if member.condition is SUSPECTED and report.w >= self._policy.suspect_w:
                member.heard, member.size = self.state.clock, report.size
            if member.condition is not RECOVERED:
                return True
        return False

    def _followed(self, report: Report) -> bool:
        """Apply a report to the incidents that have its sensor. False if it is a change that none takes."""
        holders, clock = self._holders.get((report.sensor, report.kind), []), self.state.clock
        holding = [each for each in holders if each.members[report.sensor].condition is not RECOVERED]
        if report.says == FOUND:
            if not holders or (holders[-1].standing and report.kind == SUDDEN):
                return bool(holding) and self._carried_over(holding[-1], report)
            self._take_change(holders[-1], report)
        elif report.says in (HOLDS, BACK):
            if report.says == BACK and len(holding) > 1:
                self._apply(holding[-1], report.sensor, News.NORMAL)
            elif report.says == BACK and holding:
                self._take_change(holding[0], report, may_page=False)
            for incident in holding:
                if incident.members[report.sensor].condition is OFF:
                    take_size(incident.members[report.sensor], report, incident, clock)
            return bool(holding) or report.says == BACK  # or else the report that found it was lost
        else:
            for incident in holding:
                member = incident.members[report.sensor]
                if report.says == NORMAL:
                    member.size = report.size
                else:
                    member.ended_by = "accepted" if report.says == ACCEPTED else "shelved"
                self._apply(incident, report.sensor, News.NORMAL if report.says == NORMAL else News.REMOVED)
        return True

    def _carried_over(self, incident: Incident, report: Report) -> bool:
        """A standing incident takes only the change that it has told already."""
        member = incident.members[report.sensor]
        if member.condition is not SUSPECTED or report.onset > member.named:
            return False
        self._take_change(incident, report)
        return True

    def _take_change(self, incident: Incident, report: Report, may_page: bool = True) -> None:
        member, clock = incident.members[report.sensor], self.state.clock
        news, reason = news_of(member, report, clock, self._policy)
        news = News.SAME if news is News.WORSE and not may_page else news
        was, onset = member.condition, member.onset
        if was in (CALM, RECOVERED):
            incident.lull_ticks = max(incident.lull_ticks, clock - member.heard)
            if not any_off(incident):
                incident.all_lull_ticks = incident.lull_ticks
        member.swings += was is CALM or reason == "reversed" or (was is OFF and member.size * report.size < 0)
        if was is not SUSPECTED or news is News.WORSE:
            incident.changed = report.tick
        self._apply(incident, report.sensor, news, reason or "smaller", report)
        member.take(report, clock)
        member.told = report.size if news is not News.SAME or was is SUSPECTED else member.told
        if news is News.WORSE:
            member.named = report.tick
        else:
            member.onset = onset

    def _apply(
        self, incident: Incident, sensor: int, news: News, reason: str = "", report: Report | None = None
    ) -> None:
        member = incident.members[sensor]
        member.condition, event = RULES.get((member.condition, news), (member.condition, None))
        if news is News.NORMAL:
            member.heard = self.state.clock
        if event == "updated" and report:
            self._update(incident, Event(event, reason, report.w, self._policy.found_w, {sensor}), [report])
        elif event:
            self._note(incident, self._quiet(event, reason or member.ended_by))
        self._review_now(incident)

    def _place(self, groups: list[Group], tick: int) -> None:
        """Add each group to the incident that it belongs with, or open one."""
        incidents, left = self.state.incidents, []
        merged: dict[tuple[int, bool], Group] = {}
        for group in groups:
            first = merged.setdefault((group.asset, group.wide), group)
            if first is not group:
                first.reports.extend(group.reports)
        for group in merged.values():
            if incident := self._grouping.incident_for(group, reversed(incidents.values())):
                self._join(incident, group, tick, "updated", "joined")
            else:
                left.append(group)
        for group in self._grouping.widened(left, incidents.values(), tick) if left else ():
            kind, full = group.reports[0].kind, len(incidents) >= MAX_OPEN_INCIDENTS
            wide = (each for each in incidents.values() if (each.asset, each.kind) == (PLANT, kind))
            if full and (incident := next(wide, None)):
                self._join(incident, group, tick, "updated", "overflow")
                continue
            lead = max(group.reports, key=lambda report: report.w)
            key = derive_id(self.model.id, "incident", tick, lead.sensor, kind)
            asset, clock = PLANT if full else group.asset, self.state.clock
            incidents[key] = Incident(key, asset, kind, lead.onset, clock, tick, tick, {}, group.wide)
            self._join(incidents[key], group, tick, "opened", "overflow" * full)

    def _join(self, incident: Incident, group: Group, tick: int, event: str, reason: str) -> None:
        clock, sensors = self.state.clock, {report.sensor for report in group.reports}
        now = {report.sensor: report for report in group.reports}
        echoes = {r.sensor for r in group.reports if self._grouping.is_echo(incident, r, now)}
        # A peer's evidence may have grown sooner than that of the sensor that moved, which still leads.
        most = max((r.w for r in group.reports if r.sensor not in echoes), default=math.inf)
        for report in group.reports:
            if report.sensor not in incident.members:
                self._index(incident, report.sensor)
            member = Member(
                SUSPECTED if report.says == RISING else OFF, 0, 0, 0.0, 0.0, tick, clock, report.size
            )
            member.take(report, clock)
            member.w = _ECHO_SHARE * min(member.w, most) if report.sensor in echoes else member.w
            incident.members[report.sensor] = member
        incident.joined = incident.changed = tick
        news = Event(event, reason, group.statistic, group.threshold, sensors)
        if reason != "joined":
            self._note(incident, news)
        elif echoes != sensors:
            self._update(incident, news, group.reports)
        self._review_now(incident)

    def _update(self, incident: Incident, event: Event, reports: list[Report]) -> None:
        if self._grouping.can_wait(incident, reports):
            incident.unannounced += sorted(event.causes)
        else:
            self._note(incident, event)

    def _index(self, incident: Incident, sensor: int) -> None:
        self._holders[sensor, incident.kind].append(incident)
        self._holders[sensor, incident.kind].sort(key=lambda each: (not each.standing, each.opened, each.id))
        self._grouping.add(incident, sensor)

    def _note(self, incident: Incident, event: Event) -> None:
        known = self._events.setdefault(incident.id, event)
        if _URGENCY.index(event.name) > _URGENCY.index(known.name):
            self._events[incident.id] = event
        else:
            known.causes |= event.causes

    def _quiet(self, name: str, reason: str) -> Event:
        return Event(name, reason, self._statistic, self._policy.threshold)

    def _review_now(self, incident: Incident) -> None:
        self._due[incident.id] = -FOREVER, -FOREVER
        self._next_clock = -FOREVER

    def _conclude(self, tick: int, absent: Sequence[range]) -> list[Alarm]:
        """Apply what the passing of time brings, and announce the tick's events."""
        clock, incidents = self.state.clock, self.state.incidents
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
            if event.name in ("opened", "updated"):
                event.causes.update(incident.unannounced)
                incident.unannounced, incident.announced = [], clock
            alarms.append(alarm_of(self.model, incident, event, tick))
            if event.name == "cleared":
                self._remove(incident)
        return alarms

    def _members_in(self, absent: Sequence[range]) -> list[Member]:
        incidents = self.state.incidents.values() if absent else ()
        return [m for each in incidents for s, m in each.members.items() if any(s in part for part in absent)]

    def _review(self, incident: Incident, tick: int) -> None:
        clock, policy, due, due_tick = self.state.clock, self._policy, FOREVER, FOREVER
        # Sensors that come back at about the same time are announced as one.
        members, still_off = incident.members.values(), any_off(incident)
        calm = [recovers_at(m, incident, policy, still_off) for m in members if m.condition is CALM]
        soonest = min(calm, default=0)
        together = max((at for at in calm if at <= soonest + _TOGETHER), default=0)
        for sensor, member in incident.members.items():
            if member.condition is OFF and clock >= member.heard + _LOST_AFTER:
                self._apply(incident, sensor, News.NORMAL)
            recovers = max(recovers_at(member, incident, policy, still_off), together)
            if member.condition in (CALM, SUSPECTED) and clock >= recovers:
                self._apply(incident, sensor, News.WAITED)
            if member.condition is not RECOVERED:
                off = member.condition is OFF
                due = min(due, member.heard + _LOST_AFTER if off else recovers)
        conditions = {member.condition for member in incident.members.values()}
        if conditions == {RECOVERED}:
            ends = {member.ended_by for member in incident.members.values()}
            reason = next(end for end in ("accepted", "shelved", "replaced", "recovered") if end in ends)
            self._note(incident, self._quiet("cleared", reason))
        elif incident.unannounced and clock >= gathered_until(incident, policy):
            self._note(incident, self._quiet("updated", "joined"))
        elif incident.unannounced:
            due = min(due, gathered_until(incident, policy))
        elif not incident.standing and OFF in conditions:
            due_tick = stands_at(incident, policy)
            if tick >= due_tick and incident.id not in self._events:
                incident.standing, due_tick = True, FOREVER
                self._note(incident, self._quiet("standing", "held"))
        if incident.id in self._events:
            due = min(due, clock + 1)
        self._due[incident.id] = due, due_tick
        (self._suspecting.add if SUSPECTED in conditions else self._suspecting.discard)(incident.id)

    def _remove(self, incident: Incident) -> None:
        del self.state.incidents[incident.id], self._due[incident.id]
        self._grouping.remove(incident)
        for sensor in incident.members:
            key = sensor, incident.kind
            self._holders[key] = [each for each in self._holders[key] if each is not incident]
            if not self._holders[key]:
                del self._holders[key]
