"""How the user wants messages to be read."""

from dataclasses import dataclass
from pathlib import Path

KAFKAS_TIME = "@kafka"  # as --time-path


@dataclass(frozen=True)
class FormatSettings:
    """`table.decoder_for` checks these, and names the flag that is at fault."""

    format: str = "auto"
    timezone: str | None = None  # of times that state none; UTC by default
    schema: Path | None = None
    schema_registry: str | None = None
    readings_path: str | None = None
    sensor_paths: tuple[str, ...] = ()
    time_path: str | None = None
    value_path: str | None = None
    quality_path: str | None = None
    good_qualities: tuple[str, ...] = ()
    full_names: bool = False
    device_paths: tuple[str, ...] = ()
    node_ids: bool | None = None  # False for display names alone
    day_first: bool | None = None  # of dates such as 03/04/2026

    @property
    def has_paths(self) -> bool:
        has_time = self.time_path not in (None, "", KAFKAS_TIME)
        return any((self.readings_path, self.sensor_paths, has_time, self.value_path, self.quality_path))

    def __repr__(self) -> str:
        # The registry's address may hold a password.
        shown = vars(self) | {"schema_registry": self.schema_registry and "..."}
        return f"FormatSettings({', '.join(f'{name}={value!r}' for name, value in shown.items())})"
