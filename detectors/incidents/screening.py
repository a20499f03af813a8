"""Keeps from the incidents the reports that tell of no new fault of their own sensor.

An **echo** is a sensor that is off only against its peers, because one of those has moved. It counts as
normal for as long as that peer is off.

A **fleeting** change is a faint one that ended by itself within FLEETING_TICKS. When its sensor makes such a
change again, that must last twice as long before it counts. So a lasting fault is told a little later.

It also remembers whether a change is the same trouble coming back, whose incident then waits for the next.
"""

from collections.abc import Callable, Sequence

import msgspec

from shiftwatch.detectors.incidents.grouping import Grouping
from shiftwatch.detectors.incidents.lifecycle import MUCH, PART_OF_A_CYCLE, SAME_HOUR, is_clear
from shiftwatch.detectors.model.policy import AssetPolicy
from shiftwatch.detectors.model.reports import (
    ANSWERS,
    FOUND,
    NORMAL,
    REPORT_EVERY,
    RISING,
    SHELVED,
    TOLERATED,
    Report,
)
from shiftwatch.detectors.model.scheme import AGAINST_PEERS

FLEETING_TICKS = 48
_ECHO_TICKS = 5 * REPORT_EVERY  # after a sensor's last report, until those that lean on it have noticed
_ENDS = {NORMAL, *ANSWERS}
_STAYS = SHELVED, TOLERATED  # after which a sensor reports no more, but may stay where it is
_SWEEP_TICKS = 4_096


class Absence(msgspec.Struct, array_like=True):
    """A sensor's latest time away from normal."""

    found: int  # a tick, as is the next
    onset: int
    says: int = FOUND  # its latest report, ...
    tick: int = 0  # ... the tick of that ...
    heard: int = 0  # ... and the clock, which counts the ticks that have been judged
    w: float = 0.0
    peak: float = 0.0  # the size that was furthest, with its sign
    moved: bool = False  # and was not only off against its peers
    lull_ticks: int = 0  # since the one before, if this is the same trouble again
    times: int = 1
    fleeting_ticks: int = 0  # the longest of its fleeting changes ...
    fleeting_peak: float = 0.0  # ... and the furthest

    def is_over(self, clock: int) -> bool:
        """The report of its end may have been lost."""
        return self.says in _ENDS or clock > self.heard + _ECHO_TICKS


class Screen:
    """`absences` are by kind and sensor, and are kept up to date in place."""

    def __init__(self, grouping: Grouping, policy: AssetPolicy, absences: list[dict[int, Absence]]) -> None:
        self._grouping, self._policy, self._absences = grouping, policy, absences
        self._next_sweep = 0

    def held_back(
        self, reports: Sequence[Report], clock: int, known: Callable[[Report], bool]
    ) -> set[Report]:
        """Of one tick. Nothing is kept from an incident that is `known` to have the sensor."""
        if clock >= self._next_sweep:
            self._sweep(clock)
        for report in reports:
            if report.says != RISING:
                self._note(report, clock)
        away = (report for report in reports if report.says not in _ENDS and not known(report))
        return {report for report in away if self._is_echo(report, clock) or self._is_fleeting(report, clock)}

    def _sweep(self, clock: int) -> None:
        """Forget what has no more effect."""
        self._next_sweep, policy = clock + _SWEEP_TICKS, self._policy
        least = max(2 * policy.day_ticks, policy.patience_ticks, _ECHO_TICKS)
        for absences in self._absences:
            for sensor, last in list(absences.items()):
                kept = max(
                    least,
                    PART_OF_A_CYCLE * (last.tick - last.found),
                    policy.interval_rows * bool(last.fleeting_ticks),
                )
                if clock > last.heard + kept and last.says not in _STAYS:
                    del absences[sensor]

    def _note(self, report: Report, clock: int) -> None:
        absences, away = self._absences[report.kind], report.says not in _ENDS
        now = self._absence_of(report, clock)
        if now is not absences.get(report.sensor):
            if not away:
                return
            absences[report.sensor] = now
        now.says, now.tick, now.heard = report.says, report.tick, clock
        if away:
            now.w, now.peak = max(now.w, report.w), max(now.peak, report.size, key=abs)
            now.moved |= not report.change & AGAINST_PEERS
        elif now.tick - now.onset <= FLEETING_TICKS and not is_clear(now.w, self._policy):
            now.fleeting_ticks = max(now.fleeting_ticks, now.tick - now.onset)
            now.fleeting_peak = max(now.fleeting_peak, abs(now.peak))

    def _comes_back(self, last: Absence, report: Report, clock: int) -> bool:
        """The same way and no more clearly: soon after, or in the next turn of a cycle or of the day."""
        policy, lull = self._policy, clock - last.heard
        cyclic = lull <= PART_OF_A_CYCLE * (last.tick - last.found) and not is_clear(report.w, policy)
        daily = abs(report.onset - last.onset - policy.day_ticks) < SAME_HOUR * policy.day_ticks
        alike = report.size * last.peak >= 0 and report.w <= MUCH * last.w
        return alike and (lull <= policy.patience_ticks or cyclic or daily)

    def _absence_of(self, report: Report, clock: int) -> Absence:
        """The one that goes on, or else a new one, which knows what the last has shown."""
        last = self._absences[report.kind].get(report.sensor)
        if last and not last.is_over(clock):
            return last
        now = Absence(report.tick, report.onset, w=report.w)
        if last and last.says == NORMAL and clock - last.heard < self._policy.interval_rows:
            now.fleeting_ticks, now.fleeting_peak = last.fleeting_ticks, last.fleeting_peak
            if self._comes_back(last, report, clock):
                now.lull_ticks, now.times = clock - last.heard, last.times + 1
        return now

    def _is_fleeting(self, report: Report, clock: int) -> bool:
        now = self._absence_of(report, clock)
        alike = abs(now.peak) <= MUCH * now.fleeting_peak and not is_clear(now.w, self._policy)
        return alike and report.tick - now.onset < min(2 * now.fleeting_ticks, FLEETING_TICKS)

    def _is_echo(self, report: Report, clock: int) -> bool:
        if not report.change & AGAINST_PEERS or (own := self._absence_of(report, clock)).moved:
            return False
        causes = {
            peer
            for peer in self._grouping.peers_of(report.sensor)
            for absences in self._absences
            if peer in absences and _explains(absences[peer], own, clock)
        }
        sisters = self._grouping.sisters_of(report.sensor)  # of which a few are outvoted
        return bool(causes.difference(sisters)) or 2 * len(causes) >= max(len(sisters), 1)


def _explains(peer: Absence, own: Absence, clock: int) -> bool:
    lasts = peer.says in _STAYS or clock <= peer.heard + _ECHO_TICKS
    leads = peer.moved or peer.says in ANSWERS or (peer.found < own.found and peer.w > own.w)
    return lasts and leads and own.onset <= peer.tick + REPORT_EVERY * (peer.says != NORMAL)
