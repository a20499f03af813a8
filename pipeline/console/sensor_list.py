"""The list of sensors: how each is watched, and what is the matter with it now."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, Self, TypeAlias

import msgspec

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.times import SECOND_US, format_time, parse_time
from shiftwatch.pipeline.actions.audit import ActionRecord
from shiftwatch.pipeline.history.incidents import History
from shiftwatch.pipeline.history.search import Search

State: TypeAlias = Literal["incident", "silent", "shelved", "maintenance", "rebaselined"]
_STATE_OF_KIND: dict[str, State] = {
    "shelve": "shelved",
    "maintenance": "maintenance",
    "rebaseline": "rebaselined",
}
_STATE_WORDS = {
    "incident": "in an incident",
    "silent": "silent",
    "shelved": "shelved",
    "maintenance": "in maintenance",
    "rebaselined": "new normal",
}


class Sensor(msgspec.Struct, frozen=True):
    name: str
    treatment: str
    low: float  # the normal band, moved by `offset`
    high: float
    offset: float  # of all re-baselines in force
    states: tuple[State, ...]
    asset: str = ""
    unit: str | None = None
    silent_since: str | None = None
    smallest_change: float | None = None  # of its level that would be found, if that is known ...
    found_in_s: float | None = None  # ... and about how soon
    too_coarse: bool = False  # that is more than its normal range


def silent_since(model: Model, history: History) -> dict[str, str]:
    """By sensor, its last reading's time. The notice came once it had missed as many ticks as it may."""

    def last_us(name: str, notice: Alarm) -> int:
        return (
            parse_time(notice.time)
            - int(model.profile.silent_after_ticks[model.index[name]]) * model.grid.tick_us
        )

    return {name: format_time(last_us(name, n)) for name, n in history.silent.items() if n.model == model.id}


@dataclass(frozen=True)
class SensorList:
    """A model's sensors as they stood at one moment. It may be searched in another thread."""

    model: Model
    states: dict[str, list[State]]
    offsets: dict[str, float]
    all_paused: bool
    silent_since: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, history: History, trail: Iterable[ActionRecord]) -> Self:
        marks: list[tuple[str, State]] = [
            (s.name, "incident") for each in history.open_incidents for s in each.sensors if not s.recovered
        ]
        silent = silent_since(model, history)
        marks += [(name, "silent") for name in silent]
        offsets: dict[str, float] = {}
        active = [record for record in trail if record.state == "active"]
        for record in active:
            marks += [(name, _STATE_OF_KIND[record.kind]) for name in record.sensors or ()]
            for name, offset in zip(record.sensors or (), record.offsets or (), strict=False):
                offsets[name] = offsets.get(name, 0.0) + offset
        states: dict[str, list[State]] = {}
        for name, state in dict.fromkeys(marks):
            if name in model.index:
                states.setdefault(name, []).append(state)
        return cls(model, states, offsets, any(record.sensors is None for record in active), silent)

    def sensor(self, name: str) -> Sensor:
        model, offset = self.model, self.offsets.get(name, 0.0)
        place = model.index[name]
        low, high = (float(edge[place]) + offset for edge in (model.profile.low, model.profile.high))
        paused: list[State] = ["maintenance"] if self.all_paused else []
        states = tuple(dict.fromkeys(self.states.get(name, []) + paused))
        asset = model.assets.names[model.assets.of_sensor[place]]
        unit, since = model.units.get(name), self.silent_since.get(name)
        sensor = Sensor(name, model.treatments[place], low, high, offset, states, asset, unit, since)
        sizes, ticks = model.profile.smallest_shift, model.profile.found_in_ticks
        if sizes is None or ticks is None or not math.isfinite(size := float(sizes[place])):
            return sensor
        found_in_s = float(ticks[place]) * model.grid.tick_us / SECOND_US
        coarse = bool(model.profile.too_coarse[place])
        return msgspec.structs.replace(sensor, smallest_change=size, found_in_s=found_in_s, too_coarse=coarse)

    def search(self, search: Search, state: State | None) -> list[str]:
        """Those whose name, state or treatment holds each word. The marked ones come first."""
        rows, model = _folded(self.model), self.model
        for test in search.tests:
            treatments = {words for words in set(model.treatments) if test(words.casefold())}
            states = {state for state, words in _STATE_WORDS.items() if test(words)}
            marked_so = {name for name, has in self.states.items() if not states.isdisjoint(has)}
            if not (self.all_paused and "maintenance" in states):
                rows = [row for row in rows if test(row[0]) or row[2] in treatments or row[1] in marked_so]
        plain = [name for _, name, _ in rows if name not in self.states]
        found = {name for _, name, _ in rows if name in self.states}
        marked = [name for name in self.states if name in found]
        if state is None or (state == "maintenance" and self.all_paused):
            return marked + plain
        return [name for name in marked if state in self.states[name]]


@lru_cache(maxsize=1)
def _folded(model: Model) -> list[tuple[str, str, str]]:
    return list(zip(map(str.casefold, model.sensors), model.sensors, model.treatments, strict=True))
