"""Which sensors a name means, whether a person typed it or the telemetry carries it."""

import difflib
import re
import unicodedata
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from fnmatch import translate
from functools import cached_property
from itertools import islice

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.tags import short_name, without_collector
from shiftwatch.wording import listed, plain, quoted

_SUGGEST_AMONG = 5_000
_WILDCARD = re.compile(r"[*?]")
_BLANKS = re.compile(r"[\s_]+")


class SensorMatcher:
    """`aliases` leads from other names to sensors. Those in `others` are known, and are none of ours."""

    def __init__(
        self, sensors: Iterable[str], aliases: Mapping[str, str] | None = None, others: Collection[str] = ()
    ) -> None:
        self._places = sensors if isinstance(sensors, dict) else {s: at for at, s in enumerate(sensors)}
        self._aliases, self._others = aliases or {}, frozenset(others)

    def named(self, name: str) -> str | None:
        """The sensor that has this very name or alias."""
        return name if name in self._places else self._aliases.get(name)

    def resolve(self, name: str) -> str | None:
        """As `named`, or else the one sensor that differs only in case, Unicode's forms, blanks and `_`.

        Failing that, it is the one that differs only in the host of its collector.
        """
        if (sensor := self.named(name)) is not None or name in self._others:
            return sensor
        return self._by_spelling.get(_spelling(name)) or self.moved(name)

    def moved(self, name: str) -> str | None:
        series = without_collector(name)
        return self._by_series.get(series) if series else None

    def shown_as(self, name: str) -> str | None:
        """The one sensor that headlines call so."""
        return self._by_short_name.get(name.strip())

    def renamed(self, found: Collection[str]) -> dict[str, str]:
        """The names in a recording that stand for a sensor of another name, each with that sensor.

        An alias always does. So does a collector's new host. Another spelling does if the recording has no
        other name for that sensor.
        """
        pairs = [(name, sensor) for name in found if (sensor := self.resolve(name)) is not None]
        uses = Counter(sensor for _, sensor in pairs)
        return {
            n: sensor
            for n, sensor in pairs
            if n != sensor and (n in self._aliases or uses[sensor] == 1 or self.moved(n))
        }

    def matching(self, wanted: str) -> list[str]:
        """In the sensors' order. `wanted` is a name, or else a pattern in which only * and ? are special."""
        for name in (wanted, wanted.strip()):
            if (sensor := self.named(name)) is not None:
                return [sensor]
        if not (wildcard := _WILDCARD.search(pattern := wanted.strip())):
            return []
        # Brackets are common in names, as around units.
        fits = re.compile(translate(pattern.replace("[", "[[]"))).match
        return list(filter(fits, self.starting_with(pattern[: wildcard.start()])))

    def starting_with(self, prefix: str) -> list[str]:
        if not prefix:
            return list(self._places)
        start = bisect_left(self._sorted, prefix)
        stop = bisect_left(self._sorted, True, start, key=lambda name: not name.startswith(prefix))
        return sorted(self._sorted[start:stop], key=self._places.__getitem__)

    def select(self, wanted: Iterable[str], owner: str = "The model") -> tuple[str, ...]:
        """All that the names and patterns match. One that matches nothing is refused."""
        chosen: dict[str, None] = {}
        for each in wanted:
            if not (matches := self.matching(each)):
                raise InputError(f"{owner} has no sensor {quoted(each.strip())}. {self.suggestion(each)}")
            chosen |= dict.fromkeys(matches)
        return tuple(chosen)

    def suggestion(self, wanted: str) -> str:
        """A sentence for someone whose name matched nothing."""
        close = self._by_spelling.get(_spelling(wanted.strip())) or self.shown_as(wanted)
        if close is None and len(self._places) <= _SUGGEST_AMONG:
            close = closest(wanted, self._places)
        return f'Did you mean "{plain(close)}"?' if close else f"It has {listed(self._names, 4)}."

    @cached_property
    def _names(self) -> list[str]:
        return list(self._places)

    @cached_property
    def _sorted(self) -> list[str]:
        return sorted(self._places)

    @cached_property
    def _by_spelling(self) -> dict[str | None, str | None]:
        return self._by_key(_spelling)

    @cached_property
    def _by_series(self) -> dict[str | None, str | None]:
        return self._by_key(without_collector)

    @cached_property
    def _by_short_name(self) -> dict[str | None, str | None]:
        return self._by_key(short_name)

    def _by_key(self, key_of: Callable[[str], str | None]) -> dict[str | None, str | None]:
        """None where a key could be of two."""
        sensors: dict[str | None, str | None] = {}
        for name in (*self._places, *self._aliases, *self._others):
            key, sensor = key_of(name), self.named(name)
            sensors[key] = sensor if sensors.get(key, sensor) == sensor else None
        return sensors


def closest(wanted: str, names: Iterable[str]) -> str | None:
    """The name that may have been meant, if one is close."""
    by_case = {name.casefold(): name for name in islice(names, _SUGGEST_AMONG)}
    close = difflib.get_close_matches(wanted.casefold()[:200], by_case, 1)
    return by_case[close[0]] if close else None


def _spelling(name: str) -> str:
    return _BLANKS.sub(" ", unicodedata.normalize("NFKC", name).casefold())
