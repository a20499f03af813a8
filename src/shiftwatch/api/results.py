"""Scores and alarms as data frames."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import narwhals.stable.v2 as nw

from shiftwatch.api.models import Model, unwrapped
from shiftwatch.api.tables import recording_of
from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.scanning.score_table import score_frames

if TYPE_CHECKING:
    from polars import DataFrame

_OF_ALARM = ("id", "incident", "event", "asset", "kind", "severity", "reason", "model", "detail")


def scores(model: Model, data: Any, *, sensors: Sequence[str] | None = None, times: Any = None) -> Any:
    """A row for each reading: time, sensor, value, expected, low, high and evidence.

    It is a pandas data frame if `data` is one, and otherwise one of Polars.

    >>> import numpy as np, shiftwatch
    >>> baseline, later = np.random.default_rng(0).normal(size=(2, 2000, 3))
    >>> table = shiftwatch.scores(shiftwatch.fit(baseline, scheme="paper"), later)
    >>> table.shape, table.columns[2:]
    ((6000, 7), ['value', 'expected', 'low', 'high', 'evidence'])
    """
    import polars as pl

    inner = unwrapped(model)
    with recording_of(data, sensors, times, inner.sensors, inner.options) as recording:
        frame = pl.concat(score_frames(inner, recording.ticks_for(inner), recording.report.timed))
    return _as_pandas(frame) if nw.dependencies.is_pandas_dataframe(data) else frame


def alarm_table(alarms: Iterable[Alarm], *, pandas: bool = False) -> Any:
    """A row for each sensor of each alarm, as a data frame of Polars or of pandas.

    >>> import numpy as np, shiftwatch
    >>> baseline, later = np.random.default_rng(0).normal(size=(2, 2000, 3))
    >>> later[1500:, 2] -= 2
    >>> alarms = shiftwatch.scan(shiftwatch.fit(baseline, scheme="paper"), later)
    >>> shiftwatch.alarm_table(alarms).select("event", "sensor", "change").rows()
    [('opened', '2', 'down')]
    """
    import polars as pl

    time = pl.Datetime("us", "UTC")
    schema: dict[str, Any] = {"time": time, "onset": time} | dict.fromkeys(
        (*_OF_ALARM, "sensor", "change", "unit"), pl.String()
    )
    schema |= dict.fromkeys(("size", "share", "statistic", "threshold"), pl.Float64())
    rows = [
        (
            parse_time(alarm.time),
            parse_time((s and s.onset) or alarm.onset),
            *(getattr(alarm, name) for name in _OF_ALARM),
            *((s.name, s.change, s.unit, s.size, s.share) if s else (None,) * 5),
            alarm.statistic,
            alarm.threshold,
            bool(s and s.recovered),
        )
        for alarm in alarms
        for s in alarm.sensors or (None,)
    ]
    frame = pl.DataFrame(rows, schema | {"recovered": pl.Boolean()}, orient="row")
    return _as_pandas(frame) if pandas else frame


def _as_pandas(frame: "DataFrame") -> Any:
    """Column by column, since Polars' own way needs PyArrow."""
    import polars as pl

    columns = {column.name: column.to_numpy() for column in frame}
    table = nw.from_dict(columns, backend="pandas")
    times = [column.name for column in frame if column.dtype == pl.Datetime]
    return table.with_columns(nw.col(name).dt.replace_time_zone("UTC") for name in times).to_native()
