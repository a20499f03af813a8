"""What a user may tell the fit beyond the baseline."""

import math
import re
from dataclasses import dataclass
from typing import Self

from shiftwatch.detectors.errors import InputError

_CONDITION = re.compile(r"(?P<sensor>.*[^<>=\s])\s*(?P<test><=|>=|==|=|<|>)\s*(?P<value>[^<>=]+)", re.DOTALL)
_WORDS = {"false": 0.0, "off": 0.0, "true": 1.0, "on": 1.0}


@dataclass(frozen=True)
class Pause:
    """While `sensor` reads from `low` to `high` a machine is off, and its sensors are not watched."""

    sensor: str
    low: float
    high: float
    paused: tuple[str, ...] = ("*",)  # names, or patterns with * and ?

    @classmethod
    def parse(cls, condition: str, paused: tuple[str, ...] = ("*",)) -> Self:
        """Read a condition such as `pump.running=0` or `pump.speed<10`."""
        match = _CONDITION.fullmatch(condition.strip())
        value = _number(match["value"]) if match else math.nan
        if match is None or not math.isfinite(value):
            raise InputError(
                f"--off-when: {condition!r} is not a condition. Write a sensor, one of = < <= > >=, "
                "and a number: 'pump.running=0' or 'pump.speed<10'."
            )
        low, high = {
            "<": (-math.inf, math.nextafter(value, -math.inf)),
            "<=": (-math.inf, value),
            ">": (math.nextafter(value, math.inf), math.inf),
            ">=": (value, math.inf),
        }.get(match["test"], (value, value))
        return cls(match["sensor"], low, high, paused)


@dataclass(frozen=True)
class PlantSettings:
    pauses: tuple[Pause, ...] = ()
    plant_sensors: int | None = None  # that share the false-alarm budget, if the baseline has only some
    only: frozenset[str] | None = None  # to learn; the others serve only as peers, switches and inputs
    validates: bool = True  # whether the fit is first tried forwards in time


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return _WORDS.get(text.lower(), math.nan)
