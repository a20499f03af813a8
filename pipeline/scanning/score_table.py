"""What a model made of each reading, as a long table."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.monitoring.scores import Scorer
from shiftwatch.detectors.ticks import TickBlock

if TYPE_CHECKING:
    from polars import DataFrame


def score_frames(model: Model, blocks: Iterable[TickBlock], timed: bool) -> Iterator["DataFrame"]:
    """A row for each reading. Where the recording has no times, `time` is the number of its row."""
    import polars as pl

    scorer, names = Scorer(model, range(len(model.sensors))), pl.Series(model.sensors, dtype=pl.String)
    for block in blocks:
        rows, sensors = np.nonzero(np.isfinite(block.values))
        scores = scorer.advance(block)._asdict()
        ticks = scores.pop("ticks")[rows]
        times = pl.Series(model.grid.time_of(ticks)).cast(pl.Datetime("us", "UTC")) if timed else ticks
        columns = {name: pl.Series(table[rows, sensors], nan_to_null=True) for name, table in scores.items()}
        yield pl.DataFrame({"time": times, "sensor": names.gather(sensors), **columns})
