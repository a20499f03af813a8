"""Joins earlier incidents to what operators said of them, for the API and for the text of alerts."""

from collections.abc import Callable, Iterable
from functools import lru_cache

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.model.limits import MAX_OPEN_INCIDENTS
from shiftwatch.pipeline.actions.audit import Acknowledgements, ActionRecord, AnsweredIncident
from shiftwatch.pipeline.history.incidents import History, continued
from shiftwatch.pipeline.history.precedents import Note, Precedent, precedents_of
from shiftwatch.pipeline.history.similar import Match


class RecalledIncident(AnsweredIncident, frozen=True, kw_only=True):
    similar: tuple[Precedent, ...]


class SeenBefore:
    """For one thread. `trail` gives the same list for as long as nothing in it has changed."""

    def __init__(self, history: History, trail: Callable[[], list[ActionRecord]]) -> None:
        self._history, self._trail = history, trail
        self._read: list[ActionRecord] | None = None
        self._labels: dict[str | None, str | None] = {}
        self._notes: dict[str, list[Note]] = {}
        # Alertmanager is told of every open incident again and again.
        self._matches = lru_cache(2 * MAX_OPEN_INCIDENTS)(self._search)

    def precedents(self, matches: Iterable[Match]) -> tuple[Precedent, ...]:
        if (trail := self._trail()) is not self._read:
            self._read, self._labels, self._notes = trail, Acknowledgements(trail).labels, {}
            for r in trail:
                if r.incident and r.note and not r.undone_by:
                    self._notes.setdefault(r.incident, []).append(Note(r.written, r.by, r.kind, r.note))
        return precedents_of(matches, self._history, self._labels, self._notes)

    def in_words(self, alarm: Alarm) -> str:
        """The likest, or nothing. The history need not have heard of the alarm yet."""
        found = self.precedents(self._matches(alarm))
        return found[0].in_words(alarm.time) if found else ""

    def _search(self, alarm: Alarm) -> list[Match]:
        return self._history.like(continued(self._history.incidents.get(alarm.incident), alarm))
