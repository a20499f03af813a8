"""What operators change about detection, for a span of ticks."""

from dataclasses import dataclass

FOREVER = 2**62


@dataclass(frozen=True)
class Override:
    """From tick `start` up to `stop`, sensors are shelved, have a new level, or may change."""

    id: str
    start: int
    stop: int = FOREVER
    sensors: tuple[str, ...] | None = None  # None for all
    offsets: tuple[float, ...] | None = None  # taken from each sensor's readings
    tolerated: tuple[tuple[str, float], ...] | None = None  # for each sensor, a change and its size

    @property
    def shelves(self) -> bool:
        return not (self.offsets or self.tolerated)
