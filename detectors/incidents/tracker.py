"""Each tick's reports in, alarms out: it finds the incident that each report is for.

The rules are in `screening`, `grouping` and `lifecycle`. The result does not depend on how ticks are cut into
blocks.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from shiftwatch.detectors.incidents import lifecycle
from shiftwatch.detectors.incidents.alarms import Alarm, derive_id
from shiftwatch.detectors.incidents.announcing import Event
from shiftwatch.detectors.incidents.crossings import Group, crossings
from shiftwatch.detectors.incidents.grouping import Grouping
from shiftwatch.detectors.incidents.lifecycle import (
    OFF,
    RECOVERED,
    SUSPECTED,
    Incident,
    Member,
    News,
)
from shiftwatch.detectors.incidents.register import OpenIncidents, Register
from shiftwatch.detectors.incidents.screening import Screen
from shiftwatch.detectors.model.assets import PLANT
from shiftwatch.detectors.model.limits import MAX_OPEN_INCIDENTS
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.reports import (
    ANSWERS,
    BACK,
    BLIND,
    DRIFT,
    FOUND,
    HOLDS,
    NORMAL,
    RISING,
    SUDDEN,
    Report,
)
from shiftwatch.detectors.monitoring.asset_sums import HIGH, AssetSums
from shiftwatch.detectors.monitoring.summaries import Summaries, statistics
from shiftwatch.detectors.rules.rule import SCALE


class AssetTracker:
    def __init__(self, model: Model, state: OpenIncidents | None = None) -> None:
        self.model, self.state = model, state or OpenIncidents()
        self.sums = AssetSums(model.assets, model.policy, range(len(model.sensors)))
        self._assets, self._policy = model.assets, model.policy
        self._grouping = Grouping(model.assets, model.scheme, model.policy)
        self._screen = Screen(self._grouping, model.policy, self.state.absences)
        self._register = Register(model, self.state, self._grouping)

    @property
    def incidents(self) -> list[Incident]:
        """The most urgent first: critical, then not yet standing, then the latest to change."""

        def urgency(incident: Incident) -> tuple[bool, bool, int]:
            minor = incident.kind == DRIFT or self._assets.severity_of(incident.route) == "warning"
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
            if high or news[row] or self._register.is_due(tick):
                self._register.statistic = values[row]
                now = [Report._make(each) for each in reports[starts[row] : starts[row + 1]].tolist()]
                self._take_tick(tick, now, high)
                alarms += self._register.conclude(tick, absent)
        return alarms

    def _take_tick(self, tick: int, reports: list[Report], high: bool) -> None:
        found: dict[tuple[int, int], list[Report]] = defaultdict(list)
        held_back = self._screen.held_back(reports, self.state.clock, self._is_known)
        for report in reports:
            if report.says != RISING and report not in held_back and not self._followed(report):
                found[report.kind, int(self._assets.of_sensor[report.sensor])].append(report)
        groups = [
            Group(asset, rows, max(row.w for row in rows), self._policy.found_w)
            for (_, asset), rows in found.items()
        ]
        fresh = {row.sensor for rows in (held_back, *found.values()) for row in rows}
        free: list[Report] = []
        held: list[Report] = []
        for report in (report for report in reports if report.says == RISING):
            (held if report.sensor in fresh or self._is_held(report) else free).append(report)
        if high:
            scores = np.zeros(len(held), np.int64)
            self.model.rule.score(np.array([report.w for report in held], np.float64), scores)
            rest = self._register.statistic - int(scores.sum()) / SCALE
            groups += crossings(free, rest, self._assets, self._policy)
        for kind in (SUDDEN, DRIFT):
            self._place([group for group in groups if group.reports[0].kind == kind], tick)

    def _is_known(self, report: Report) -> bool:
        return (report.sensor, report.kind) in self._register.holders

    def _is_held(self, report: Report) -> bool:
        for incident in (
            each for kind in (SUDDEN, DRIFT) for each in self._register.holders.get((report.sensor, kind), ())
        ):
            member = incident.members[report.sensor]
            if member.condition is SUSPECTED and report.w >= self._policy.suspect_w:
                member.heard, member.size = self.state.clock, report.size
            # Where its trouble is awaited, a sensor that will soon be found by itself need not open another.
            soon = 2 * report.w >= self._policy.found_w and report.size * member.held > 0
            away = member.condition is not RECOVERED or (
                soon and lifecycle.is_awaited(incident, member, self.state.clock)
            )
            if member.condition is SUSPECTED or (away and incident.kind_of(report.sensor) <= report.kind):
                return True
        return False

    def _followed(self, report: Report) -> bool:
        """Apply a report to the incidents that have its sensor. False if it is a change that none takes."""
        if report.says == FOUND:
            self._confirm_suspicion(report)
        sensor, holders = report.sensor, self._register.holders.get((report.sensor, report.kind), [])
        holding = [each for each in holders if each.members[sensor].condition is not RECOVERED]
        if report.kind == DRIFT and not holders:
            # What looks like drift in a sensor whose fault is erratic is more of that fault.
            holders = [
                each
                for each in self._register.holders.get((sensor, SUDDEN), [])
                if each.members[sensor].erratic
            ]
            if holders and report.says != FOUND:
                return True
        if report.says == FOUND:
            if not holders:
                return False
            incident, member = holders[-1], holders[-1].members[sensor]
            if member.condition is SUSPECTED:
                self._recall(incident, member, report, not lifecycle.any_off(incident))
            news, reason = lifecycle.news_of(incident, member, report, self.state.clock, self._policy)
            if news is News.WORSE and lifecycle.is_another(incident, member, report):
                return False
            self._take_change(incident, report, news, reason)
        elif report.says in (HOLDS, BACK, BLIND):
            if report.says == BACK and len(holding) > 1:
                self._register.apply(holding[-1], sensor, News.NORMAL)
            elif report.says == BACK and holding:
                news, reason = lifecycle.news_of(
                    holding[0], holding[0].members[sensor], report, self.state.clock, self._policy
                )
                self._take_change(holding[0], report, News.SAME if news is News.WORSE else news, reason)
            for incident in holding:
                if incident.members[sensor].condition is OFF:
                    lifecycle.take_size(incident, incident.members[sensor], report, self.state.clock)
            # If none holds it, the report that found it was lost.
            return bool(holding) or report.says != HOLDS
        else:
            for incident in holding:
                if report.says == NORMAL:
                    self._register.apply(incident, sensor, News.NORMAL)
                    incident.members[sensor].size, incident.members[sensor].ended_by = 0.0, "recovered"
                else:
                    for each in (sensor, *self._grouping.echoes_of(incident, sensor)):
                        incident.members[each].ended_by = ANSWERS[report.says]
                        self._register.apply(incident, each, News.REMOVED)
        return True

    def _confirm_suspicion(self, report: Report) -> None:
        """A faint change may be a drift to the sum that named it and sudden to the sensor, or the reverse."""
        sensor, other = report.sensor, (report.sensor, SUDDEN + DRIFT - report.kind)
        for incident in self._register.holders.get(other, [])[-1:]:
            member = incident.members[sensor]
            if member.condition is SUSPECTED and report.onset <= member.named:
                self._register.unindex(incident, sensor)
                member.kind = report.kind
                self._register.index(incident, sensor)

    def _take_change(self, incident: Incident, report: Report, news: News, reason: str) -> None:
        member = incident.members[report.sensor]
        clock, new_event = self.state.clock, lifecycle.is_new_event(member, report)
        first_huge = new_event and lifecycle.may_be_first_huge(incident, member, clock, self._policy)
        alone = not lifecycle.any_off(incident)
        lifecycle.take_change(incident, member, report, news, clock, self._policy)
        event = self._register.move(incident, report.sensor, news)
        if event == "updated":
            self._update(
                incident,
                Event(event, reason, member.w, self._policy.found_w, {report.sensor}),
                new_event,
                first_huge,
            )
        elif event == "eased" or (event and (alone or incident.standing)):
            incident.standing |= event == "standing"
            self._register.note(incident, self._register.quiet(event, reason))

    def _place(self, groups: list[Group], tick: int) -> None:
        """Add each group to the incident that it belongs with, or open one."""
        incidents, left = self.state.incidents, []
        merged: dict[tuple[int, bool, int], Group] = {}
        for group in groups:
            first = merged.setdefault((group.asset, group.wide, self._grouping.route_of(group)), group)
            if first is not group:
                first.reports.extend(group.reports)
        for group in merged.values():
            if incident := self._grouping.incident_for(group, reversed(incidents.values())):
                self._join(incident, group, "updated", "joined")
            elif not self._grouping.waits_for_upset(group, incidents.values()):
                left.append(group)
        for group in self._grouping.widened(left, incidents.values(), tick) if left else ():
            full = len(incidents) >= MAX_OPEN_INCIDENTS
            if full and (incident := self._grouping.overflow_for(group, incidents.values())):
                self._join(incident, group, "updated", "overflow")
            else:
                self._join(
                    self._open(group, PLANT if full else group.asset), group, "opened", "overflow" * full
                )

    def _open(self, group: Group, asset: int) -> Incident:
        lead, clock = max(group.reports, key=lambda report: report.w), self.state.clock
        key = derive_id(self.model.id, "incident", lead.tick, lead.sensor, lead.kind)
        incident = Incident(
            key, asset, lead.kind, lead.onset, clock, lead.tick, lead.tick, {}, group.wide, pages=0
        )
        if (route := self._grouping.route_of(group)) != self._assets.routes[asset]:
            incident.routed_by = route
        self.state.incidents[key] = incident
        return incident

    def _join(self, incident: Incident, group: Group, event: str, reason: str) -> None:
        clock, grouping = self.state.clock, self._grouping
        echo, told = grouping.may_be_echo(incident, group), grouping.is_part_of_the_page(incident, group)
        at_once = grouping.is_the_cause(incident, group) or (
            grouping.is_elsewhere(incident, group) and not echo
        )
        for report in sorted(group.reports, key=lambda report: -report.w):
            member = lifecycle.member_of(report, SUSPECTED if report.says == RISING else OFF, clock)
            holders = self._register.holders.get((report.sensor, report.kind))
            if holders and lifecycle.comes_back(
                held := holders[-1].members[report.sensor], clock, self._policy
            ):
                lifecycle.inherit(member, held)
            if report.says != RISING:
                self._recall(incident, member, report, event == "opened")
            if report.sensor in incident.members:
                self._register.unindex(incident, report.sensor)
            else:
                self._grouping.add(incident, report.sensor)
            incident.members[report.sensor] = member
            self._register.index(incident, report.sensor)
        incident.joined = incident.changed = group.reports[0].tick
        news = Event(
            event, reason, group.statistic, group.threshold, {report.sensor for report in group.reports}
        )
        if reason != "joined" or at_once:
            self._register.note(incident, news)
        elif not (echo or told):
            self._update(incident, news, new_event=True, first_huge=True)
        self._register.review_now(incident)

    def _recall(self, incident: Incident, member: Member, report: Report, opens: bool) -> None:
        """Trouble that has come back is waited for."""
        absence = self.state.absences[report.kind][report.sensor]
        member.times = max(member.times, absence.times)
        incident.lull_ticks = max(incident.lull_ticks, absence.lull_ticks)
        incident.all_lull_ticks = incident.lull_ticks if opens else incident.all_lull_ticks

    def _update(self, incident: Incident, event: Event, new_event: bool, first_huge: bool) -> None:
        """Page, or gather the news for the next page."""
        w = max(incident.members[sensor].w for sensor in event.causes)
        at = lifecycle.pages_at(incident, w, new_event, first_huge, self._policy)
        if self.state.clock >= at:
            self._register.note(incident, event)
            return
        if not incident.unannounced or at < incident.gathered_until:
            incident.reason, incident.gathered_until = event.reason, at
        incident.unannounced += sorted(event.causes)
