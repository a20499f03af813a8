"""The levels and waits that turn a statistic into incidents."""

from dataclasses import dataclass

from shiftwatch.detectors.arrays import Floats


@dataclass(frozen=True, eq=False)
class AssetPolicy:
    """When each asset has an incident, and the waits in an incident's life."""

    threshold: float  # of the whole plant's statistic, by the model's rule
    d: Floats  # [asset]: its statistic is Σ max(W − d, 0) ...
    thresholds: Floats  # ... and must reach this. The plant's own is the level at which its W are reported.
    found_w: float  # one sensor's W is a change by itself from here
    suspect_w: float  # a sensor that only a sum has named is let go once its W stays under this
    standing_after_ticks: int
    clear_after_ticks: int = 5  # that a sensor must stay normal for ...
    patience_ticks: int = 100  # ... and up to so many more, if its incident has come back from a lull
    least_open_ticks: int = 45  # time for a fault that comes and goes to show its first lull
    day_ticks: int = 0
    join_ticks: int = 48  # a change of the same asset that begins so soon after another belongs with it
    interval_rows: float = 0.0  # ticks with readings between the plant's false alarms, where that is known
