"""Which earlier incidents were like one: the same sensors the same way, or the same on a sister machine.

Likeness is the share of changes that two incidents have in common, as a cosine. A change counts for more the
nearer its two sizes are. Sisters are assets whose names differ in a number or a last letter, as pump07 and
pump10 do.
"""

import heapq
import math
import re
import sys
import threading
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from shiftwatch.detectors.incidents.alarms import Suspect
from shiftwatch.detectors.model.assets import parent_name

SHOWN = 5
_CHANGES = 8  # of an incident: the first that were named. Later ones are mostly their consequences.
_CANDIDATES = 60  # by their changes alone, whose sizes are then compared
_LEAST_LIKENESS = 0.45  # one change in common out of three and one passes; out of three and two it does not
_BY_SIZE = 0.3  # of what a change counts for
_SISTER = _OTHER_KIND = 0.9
_NUMBERING = re.compile(r"\d+[a-z]?|[ _-][a-z]$")


class Pattern(NamedTuple):
    opened_us: int
    kind: str | None
    asset: str
    own: dict[str, float]  # by sensor and change, its furthest size
    roles: dict[str, float]  # the same by what the sensor is to its machine

    @classmethod
    def of(
        cls, opened_us: int, kind: str | None, asset: str, sensors: Iterable[tuple[Suspect, float | None]]
    ) -> "Pattern":
        """`sensors` are in the order in which they were named, each with its furthest size."""
        told = list(sensors)
        # A sensor that is off only for its peers may be the sound one.
        told = [each for each in told if not each[0].against_peers] or told
        pattern = cls(opened_us, kind, asset, {}, {})
        for sensor, size in told:
            if len(pattern.own) < _CHANGES:
                pattern.own[sys.intern(f"{sensor.change} {sensor.name}")] = abs(size or 0)
                if role := _role(sensor.name, asset):
                    pattern.roles[sys.intern(f"{sensor.change}\0{role}")] = abs(size or 0)
        return pattern


class Match(NamedTuple):
    incident: str
    likeness: float  # up to 1
    sister: bool
    shared: int  # changes


class PatternIndex:
    """One thread may add to it while others search."""

    def __init__(self) -> None:
        self._patterns: dict[str, Pattern] = {}
        self._holders: dict[str, dict[str, None]] = {}  # by change, the incidents that had it
        self._lock = threading.Lock()

    def put(self, incident: str, pattern: Pattern | None) -> None:
        """With no pattern, the incident is forgotten."""
        with self._lock:
            if old := self._patterns.pop(incident, None):
                for change in (*old.own, *old.roles):
                    del self._holders[change][incident]
                    if not self._holders[change]:
                        del self._holders[change]
            if pattern:
                self._patterns[incident] = pattern
                for change in (*pattern.own, *pattern.roles):
                    self._holders.setdefault(change, {})[incident] = None

    def like(self, pattern: Pattern) -> list[Match]:
        """Of those that opened before it, the likest first, and of equals the latest."""
        with self._lock:
            found = {*self._nearest(pattern.own, pattern), *self._nearest(pattern.roles, pattern)}
            others = {key: self._patterns[key] for key in found}
        matches = [_match(key, pattern, other) for key, other in others.items()]
        matches.sort(key=lambda m: (m.likeness, others[m.incident].opened_us, m.incident), reverse=True)
        return [match for match in matches[:SHOWN] if match.likeness >= _LEAST_LIKENESS]

    def _nearest(self, changes: Iterable[str], pattern: Pattern) -> list[str]:
        shared: Counter[str] = Counter()
        for change in changes:
            shared.update(reversed(self._holders.get(change, {})))
        patterns, before_us = self._patterns, pattern.opened_us
        ranks = (
            (count * count / len(other.own), other.opened_us, key)
            for key, count in shared.items()
            if (other := patterns[key]).opened_us < before_us
        )
        return [key for *_, key in heapq.nlargest(_CANDIDATES, ranks)]


def _match(incident: str, one: Pattern, other: Pattern) -> Match:
    def compared(a: dict[str, float], b: dict[str, float], worth: float, sister: bool) -> Match:
        sizes = [sorted((a[change], b[change])) for change in a if change in b]
        common = sum(1 - _BY_SIZE * (1 - less / more if more else 0) for less, more in sizes)
        worth *= 1 if one.kind == other.kind else _OTHER_KIND
        likeness = worth * common / math.sqrt(len(one.own) * len(other.own))
        return Match(incident, round(likeness, 2), sister, len(sizes))

    own = compared(one.own, other.own, 1, sister=False)
    return max(own, compared(one.roles, other.roles, _SISTER, sister=True), key=lambda m: m.likeness)


def _role(sensor: str, asset: str) -> str | None:
    """The kind of its machine, and its name without what tells that machine from its sisters."""
    if not asset:
        return None
    machine = asset.removeprefix(parent_name(asset)).lstrip("./\\")
    if sensor.startswith(asset):
        rest = sensor.removeprefix(asset)
    else:  # as P07_FLOW on pump07
        rest = sensor.replace(machine, "")
        for number in re.findall(r"\d+", machine):
            rest = rest.replace(number, "", 1)
    return f"{_NUMBERING.sub('', machine.casefold())}\0{rest}"
