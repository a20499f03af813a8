"""What a plant file says of each sensor that a recording has."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

from shiftwatch.detectors.model.facts import SensorFacts
from shiftwatch.detectors.model.matching import SensorMatcher
from shiftwatch.detectors.plant_file.checks import patterns_of, share_of
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.plant_file.toml_text import KeyPath
from shiftwatch.wording import listed, quoted

MAX_FOLLOWS = 32
_WARNINGS_SHOWN = 20


class PlantSensors:
    """`found` are the recording's names. An alias among them counts as its sensor."""

    def __init__(self, plant: Plant, found: Iterable[str]) -> None:
        self.plant, entries = plant, plant.keys.sensor
        pairs = ((alias, patterns_of(each)[0]) for each in entries for alias in each.aliases or ())
        self.aliases = {alias: name for alias, name in pairs if alias != name}
        names = dict.fromkeys(self.aliases.get(name, name) for name in found)
        self.aliases = {alias: name for alias, name in self.aliases.items() if name in names}
        self.matcher = SensorMatcher(list(names), self.aliases)
        self._matching = cache(self.matcher.matching)
        self._warnings: dict[str, None] = {}
        self._taken: set[str] = set()
        self._entries: dict[str, dict[str, int]] = defaultdict(dict)  # by key and sensor, the table that wins
        for at, entry in enumerate(entries):
            matches = self.matching(("sensor", at, "match"), patterns_of(entry))
            for key in entry.__struct_fields__:
                if key != "match" and getattr(entry, key) is not None:
                    self._entries[key].update(dict.fromkeys(matches, at))

    @property
    def warnings(self) -> list[str]:
        more = len(self._warnings) - _WARNINGS_SHOWN
        return [*self._warnings][:_WARNINGS_SHOWN] + [f"{self.plant.place}: and {more:,} more."] * (more > 0)

    def take_warnings(self) -> list[str]:
        """Those that have not been taken before."""
        fresh = [warning for warning in self.warnings if warning not in self._taken]
        self._taken.update(fresh)
        return fresh

    def warn(self, path: KeyPath, text: str) -> None:
        self._warnings[f"{self.plant.at(*path)}: {text}"] = None

    def matching(self, path: KeyPath, patterns: Sequence[str]) -> list[str]:
        """A pattern that matches nothing gets a warning."""
        for pattern in patterns:
            if not self._matching(pattern):
                cure = self.matcher.suggestion(pattern) if len(self._warnings) < _WARNINGS_SHOWN else ""
                self.warn(path, f"no sensor matches {quoted(pattern)}. {cure}")
        return list(dict.fromkeys(name for pattern in patterns for name in self._matching(pattern)))

    def values(self, key: str) -> dict[str, Any]:
        """Of a key of [[sensor]], by sensor."""
        return {name: getattr(self.plant.keys.sensor[at], key) for name, at in self._entries[key].items()}

    def ignored(self, place: str) -> tuple[str, ...]:
        """As a flag, a pattern that matches nothing is refused. `place` names the recording."""
        patterns = self.plant.keys.ignore or ()
        if "ignore" not in self.plant.flags:
            named: Sequence[str] = self.matching(("ignore",), patterns)
        else:
            named = self.matcher.select(patterns, f"--ignore: {place}")
        by_role = (name for name, role in self.values("role").items() if role == "ignore")
        return tuple(dict.fromkeys((*named, *by_role)))

    def facts(self, watched: Collection[str]) -> dict[str, SensorFacts]:
        roles, kinds, leasts, ways = map(self.values, ("role", "kind", "least_change", "direction"))
        follows, facts = self._follows(watched), {}
        for name in (
            name for name in watched if name in roles or name in kinds or name in leasts or name in ways
        ):
            least = leasts.get(name)
            amount = None if isinstance(least, str) else least
            facts[name] = SensorFacts(
                roles.get(name) == "input",
                kinds.get(name),
                (),
                amount,
                share_of(least),
                ways.get(name, "both"),
            )
        return facts | {
            name: replace(facts.get(name, SensorFacts()), follows=f) for name, f in follows.items()
        }

    def _follows(self, watched: Collection[str]) -> dict[str, tuple[str, ...]]:
        leaders: dict[int, list[str]] = {}
        for at in dict.fromkeys(self._entries["follows"].values()):
            path = ("sensor", at, "follows")
            matches = self.matching(path, self.plant.keys.sensor[at].follows or ())
            if lost := [name for name in matches if name not in watched]:
                self.warn(path, f"{listed(lost, 3)} is ignored or has no readings, and cannot be followed.")
            leaders[at] = [name for name in matches if name in watched]
            if len(leaders[at]) > MAX_FOLLOWS:
                raise self.plant.error(path, f"a sensor follows at most {MAX_FOLLOWS} others. Name fewer.")
        follows = {
            name: tuple(leaders[at]) for name, at in self._entries["follows"].items() if name in watched
        }
        try:
            TopologicalSorter(follows).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            path = ("sensor", max(self._entries["follows"][name] for name in cycle), "follows")
            chain = " follows ".join(map(quoted, cycle[:8])) + " ..." * (len(cycle) > 8)
            cure = "Let each sensor follow only what drives it."
            raise self.plant.error(path, f"`follows` goes in a circle: {chain}. {cure}") from None
        return follows
