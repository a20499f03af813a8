"""Keeps from the incidents the reports that tell of no fault of their own sensor.

An **echo** is a sensor that is off only against its peers, because one of those has moved. It counts as
normal for as long as that peer is off.

A **fleeting** change is a faint one that ended by itself. When its sensor makes such a change again, that
must last twice as long before it counts. So a lasting fault is told later, and is never lost.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import msgspec

from shiftwatch.detectors.incidents.lifecycle import MUCH, is_clear
from shiftwatch.detectors.model.policy import AssetPolicy
from shiftwatch.detectors.model.reports import (
    ANSWERS,
    FOUND,
    NORMAL,
    REPORT_EVERY,
    RISING,
    TOLERATED,
    Report,
)
from shiftwatch.detectors.model.scheme import AGAINST_PEERS, Scheme

_ECHO_TICKS = 3 * REPORT_EVERY  # after a sensor's last report, until those that lean on it have noticed
_PEERS_KEPT = 4_096  # sensors


class Absence(msgspec.Struct):
    """A sensor's latest time away from normal. A `clock` counts the ticks that have been judged."""

    onset: int  # a tick
    heard: int  # the clock at its latest report ...
    heard_tick: int  # ... and the tick
    w: float
    alone: bool  # it moved, and was not only off against its peers
    peak: float = 0.0
    says: int = FOUND  # its latest report
    fleeting_ticks: int = 0  # the longest of its fleeting changes ...
    fleeting_peak: float = 0.0  # ... and the furthest


class Screen:
    """`absences` are by sensor and kind, and are kept up to date in place."""

    def __init__(self, scheme: Scheme, policy: AssetPolicy, absences: list[dict[int, Absence]]) -> None:
        self._policy, self._absences = policy, absences
        self._peers_of = lru_cache(_PEERS_KEPT)(scheme.peers_of)
        self._sisters_of = lru_cache(_PEERS_KEPT)(scheme.sisters_of)

    def passed(
        self, reports: Sequence[Report], clock: int, is_known: Callable[[Report], bool]
    ) -> Iterator[Report]:
        """Of one tick. What is held back says NORMAL. `is_known` says whether an incident has the sensor."""
        for report in reports:
            if report.says != RISING:
                self._note(report, clock)
        for report in reports:
            away = report.says != NORMAL and report.says not in ANSWERS
            held = (
                away and not is_known(report) and (self._is_echo(report, clock) or self._is_fleeting(report))
            )
            yield report._replace(says=NORMAL) if held else report

    def _note(self, report: Report, clock: int) -> None:
        absences, alone = self._absences[report.kind], not report.change & AGAINST_PEERS
        last, away = absences.get(report.sensor), report.says != NORMAL and report.says not in ANSWERS
        if away and (last is None or last.says == NORMAL or last.says in ANSWERS):
            absences[report.sensor] = now = Absence(report.onset, clock, report.tick, report.w, alone)
            if last and last.says == NORMAL and clock - last.heard < self._policy.interval_rows:
                now.fleeting_ticks, now.fleeting_peak = last.fleeting_ticks, last.fleeting_peak
            last = now
        if last is None:
            return
        last.heard, last.heard_tick, last.says = clock, report.tick, report.says
        if away:
            last.w, last.peak, last.alone = (
                max(last.w, report.w),
                max(last.peak, abs(report.size)),
                last.alone or alone,
            )
        elif not is_clear(last.w, self._policy):
            last.fleeting_ticks = max(last.fleeting_ticks, report.tick - last.onset)
            last.fleeting_peak = max(last.fleeting_peak, last.peak)

    def _is_fleeting(self, report: Report) -> bool:
        now = self._absences[report.kind].get(report.sensor)
        if now is None or now.says == NORMAL or is_clear(now.w, self._policy):
            return False
        wait_ticks = 2 * min(now.fleeting_ticks, self._policy.standing_after_ticks)
        return report.tick - now.onset < wait_ticks and now.peak <= MUCH * now.fleeting_peak

    def _is_echo(self, report: Report, clock: int) -> bool:
        """One sister that has moved is outvoted."""
        own = self._absences[report.kind].get(report.sensor) if report.says != RISING else None
        if not report.change & AGAINST_PEERS or (own and own.alone):
            return False
        w = own.w if own else report.w
        moved = {
            peer for peer in self._peers_of(report.sensor) if self._explains(peer, report.onset, w, clock)
        }
        sisters = self._sisters_of(report.sensor)
        return bool(moved.difference(sisters)) or 2 * len(moved) >= max(len(sisters), 1)

    def _explains(self, peer: int, onset: int, w: float, clock: int) -> bool:
        for absence in filter(None, (absences.get(peer) for absences in self._absences)):
            # One that was labelled false reports no more, but it stays where it is.
            stays = absence.says == TOLERATED and onset <= absence.heard_tick + _ECHO_TICKS
            lasts = stays or clock <= absence.heard + _ECHO_TICKS
            if lasts and (absence.alone or absence.w > MUCH * w):
                return True
        return False
