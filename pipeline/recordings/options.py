"""What the user may say of a recording, where the file leaves it open."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

from shiftwatch.detectors.errors import InputError
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.wording import listed

TABLE_FLAGS = frozenset(
    (
        "time_column",
        "time_format",
        "sensor_column",
        "value_column",
        "decimal",
        "separator",
        "header_line",
        "sheet",
    )
)
MESSAGE_FLAGS = frozenset(
    (
        *("format", "schema", "schema_registry", "full_names", "node_ids", "device_path"),
        *("readings_path", "sensor_path", "time_path", "value_path", "quality_path"),
    )
)


@dataclass(frozen=True)
class ReadOptions:
    """None, or an empty tuple, leaves the choice to the file."""

    timezone: str | None = None  # of times that name none; UTC by default
    day_first: bool | None = None
    time_columns: tuple[str, ...] = ()  # one, or a date and a time of day; ("none",) if there is none
    time_format: str | None = None  # strptime codes, or a unit for numbers: s, ms, us, ns, min, h, excel
    sensor_columns: tuple[str, ...] = ()
    value_columns: tuple[str, ...] = ()
    good_quality: tuple[str, ...] = ()
    decimal: Literal["point", "comma"] | None = None
    separator: str | None = None  # one character; a space stands for any run of blanks
    header_line: int | None = None  # from 1; 0 if there is none
    encoding: str | None = None
    sheet: str | None = None
    formats: FormatSettings | None = None  # for a dump of messages
    typed: frozenset[str] = frozenset()  # the flags that were typed for this very source, as keys

    def refuse(self, flags: Collection[str], source: str) -> None:
        """Stop if one of these was typed, since it has no bearing on such a source."""
        if names := [f"--{name.replace('_', '-')}" for name in sorted(self.typed.intersection(flags))]:
            raise InputError(f"{source}, so {listed(names)} would have no effect. Leave that out.")

    @property
    def for_messages(self) -> FormatSettings:
        return replace(self.formats or FormatSettings(), timezone=self.timezone, day_first=self.day_first)
