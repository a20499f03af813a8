"""Telegraf's JSON output: one metric, or a batch of them under "metrics".

Scripts also send the points of InfluxDB's clients, which say "measurement" for "name", and "time".
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.topics.formats.bulk.columns import BulkRead, Columns
from shiftwatch.topics.formats.bulk.json_columns import ScannedBatch, Shape
from shiftwatch.topics.formats.bulk.times import NO_TIME, from_ints
from shiftwatch.topics.formats.decoder import Message, Reading
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.influx.points import BATCH, POINT, readings_in, stamps_in
from shiftwatch.topics.formats.influx.series import point_readings, tag_suffix
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.values.outcomes import Malformed, Reason, Skipped

_ONE_METRIC, _BATCH = Shape(POINT), Shape(BATCH)


class Telegraf(Format):
    is_fixed_json = True
    marks = ("metrics", "fields")

    def claims(self, raw: RawMessage) -> bool:
        first = raw.first_object
        batch = first.get("metrics")
        return any(map(_is_metric, batch[:2] if type(batch) is list and batch else [first]))

    def read(self, raw: RawMessage) -> Iterator[Reading]:
        metrics: list[Any] = []
        for record in raw.objects("Telegraf's JSON"):
            batch = record.get("metrics")
            metrics += batch if type(batch) is list else [record]
        if not metrics:
            raise Skipped(Reason.EMPTY)
        for metric in metrics:
            if not _is_metric(metric):
                raise Malformed('a Telegraf metric needs a "name" and an object of "fields"')
            name, tags = metric.get("name", metric.get("measurement")), metric.get("tags") or {}
            if (
                not (type(name) is str and name)
                or type(tags) is not dict
                or {dict, list} & set(map(type, tags.values()))
            ):
                raise Malformed("a Telegraf metric's name and tags must be text")
            stamp = metric.get("timestamp", metric.get("time"))
            time_us = self.time_reader.time_us(stamp, raw, _odd_unit_ns(stamp))
            yield from point_readings(name, tag_suffix(tags), tags, metric["fields"], time_us, self)

    def bulk_reader(self, raw: RawMessage) -> BulkRead | None:
        keys = raw.first_object.keys()
        if keys == BATCH.keys():
            return self._read_batches
        return self._read_metrics if keys == POINT.keys() else None

    def _read_metrics(self, messages: Sequence[Message]) -> Columns:
        return self._readings_in(_ONE_METRIC.read(messages))

    def _read_batches(self, messages: Sequence[Message]) -> Columns:
        return self._readings_in(_BATCH.read(messages))

    def _readings_in(self, table: ScannedBatch) -> Columns:
        return readings_in(table, self._times(stamps_in(table)), self, is_json=True)

    def _times(self, stamps: Ints) -> Ints:
        if not len(stamps):
            return stamps
        low, high = int(stamps.min()), int(stamps.max())
        unit_ns = _odd_unit_ns(low)
        if 0 < high < 2 * low and unit_ns == _odd_unit_ns(high) and (unit_ns or 1_000) >= 1_000:
            return from_ints(stamps, unit_ns)
        different, codes = np.unique(stamps, return_inverse=True)
        times_us = np.full(len(different), NO_TIME)
        for code, stamp in enumerate(different.tolist()):
            with suppress(Malformed):
                times_us[code] = self.time_reader.time_us(stamp, None, _odd_unit_ns(stamp))
        return times_us[codes]


def _odd_unit_ns(stamp: object) -> int | None:
    """`json_timestamp_units` may be any power of ten. These sizes are the years 2001 to 2065 in one."""
    if type(stamp) is not int or not 10**10 <= stamp < 10**18:
        return None
    digits = str(stamp)
    return int(10 ** (19 - len(digits))) if digits < "3" else None


def _is_metric(node: Any) -> bool:
    return (
        type(node) is dict and ("name" in node or "measurement" in node) and type(node.get("fields")) is dict
    )
