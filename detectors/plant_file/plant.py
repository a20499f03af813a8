"""A plant file that has been read, with the flags that win over it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import msgspec

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.stored import Option
from shiftwatch.detectors.plant_file.keys import TABLES, Options, PlantKeys
from shiftwatch.detectors.plant_file.toml_text import KeyPath
from shiftwatch.detectors.times import false_alarm_ticks, parse_duration

# A model has fields of its own for the first three. The rest say only where the baseline came from.
_NOT_STORED = ("tick", "reduce", "false_alarm_every", "topic", "since", "until")


@dataclass(frozen=True)
class Plant:
    """`Plant()` stands for no file."""

    keys: PlantKeys = field(default_factory=PlantKeys)
    place: str = ""
    lines: Mapping[KeyPath, int] = field(default_factory=dict)
    flags: frozenset[str] = frozenset()  # the keys that flags gave

    @classmethod
    def of_model(cls, model: Model) -> Self:
        """All that its fit was told, so that another fit can be told the same."""
        keys: dict[str, Any] = {
            name: msgspec.json.decode(f"[{','.join(value)}]")
            if name in TABLES and isinstance(value, list)
            else value
            for name, value in model.options.items()
            if name in PlantKeys.__struct_fields__
        }
        keys |= {"tick": f"{model.grid.tick_us}us", "reduce": model.grid.reduction}
        keys |= {"false_alarm_every": model.false_alarm_every_ticks}
        return cls(msgspec.convert(keys, PlantKeys), f"The plant file of model {model.id}")

    def stored(self) -> dict[str, Option]:
        """As `Model.options`. Each table is a JSON text, which costs an agent little memory."""
        kept = {name: value for name, value in self.options.items() if name not in _NOT_STORED}
        if "@" in kept.get("schema_registry", ""):
            del kept["schema_registry"]  # it holds a password
        if kept.get("scheme") == "plant":
            del kept["scheme"]
        for name in TABLES:
            if tables := getattr(self.keys, name):
                kept[name] = [msgspec.json.encode(table).decode() for table in tables]
        return kept

    @property
    def options(self) -> dict[str, Any]:
        """Those that are set."""
        pairs = ((name, getattr(self.keys, name)) for name in Options.__struct_fields__)
        return {name: value for name, value in pairs if value is not None}

    def with_flags(self, flags: Mapping[str, Any]) -> Self:
        """`flags` is by key. None is a flag that was not given."""
        given = {name: value for name, value in flags.items() if value is not None}
        keys = msgspec.structs.replace(self.keys, **given)
        return replace(self, keys=keys, flags=self.flags.union(given))

    def duration_us(self, key: str) -> int | None:
        text = getattr(self.keys, key)
        return None if text is None else parse_duration(text, self.at(key))

    def interval_ticks(self, tick_us: int) -> float:
        """Between the whole plant's false alarms."""
        every = "30d" if self.keys.false_alarm_every is None else self.keys.false_alarm_every
        return false_alarm_ticks(every, tick_us, self.at("false_alarm_every"))

    def asset_intervals(self, tick_us: int) -> dict[str, float]:
        """By name, the ticks between the false alarms of each asset that has its own budget."""
        return {
            asset.name: false_alarm_ticks(every, tick_us, self.at("asset", at, "false_alarm_every"))
            for at, asset in enumerate(self.keys.asset)
            if (every := asset.false_alarm_every) is not None
        }

    def line(self, *path: str | int) -> int | None:
        return next((self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines), None)

    def at(self, *path: str | int) -> str:
        """Where a key was given: on a line of the file, or as a flag."""
        if path[0] in self.flags:
            return f"--{str(path[0]).replace('_', '-')}"
        return f"{self.place}, line {line}" if (line := self.line(*path)) else self.place

    def error(self, path: KeyPath, text: str) -> InputError:
        return InputError(f"{self.at(*path)}: {text}")
