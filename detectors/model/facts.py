"""What people know of their plant and a baseline cannot show, as a fit takes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from shiftwatch.detectors.model.assets import Assets


@dataclass(frozen=True)
class SensorFacts:
    is_input: bool = False  # it explains others, as a set point, the load or the weather does
    kind: Literal["level", "angle", "counter", "state", "events"] | None = None  # None to find out
    follows: tuple[str, ...] = ()  # sensors to watch it against
    least_change: float | None = None  # a smaller change is no fault: in its own unit ...
    least_share: float | None = None  # ... or as a share of its level
    direction: Literal["up", "down", "both"] = "both"  # that is a fault


@dataclass(frozen=True)
class PlantFacts:
    assets: Assets | None = None  # of the baseline's sensors, in order; None to find them
    sensors: Mapping[str, SensorFacts] = field(default_factory=dict)  # by exact name
    timezone: str | None = None  # of daily and weekly cycles
    standing_after_us: int | None = None
