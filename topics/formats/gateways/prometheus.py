"""The result of a Prometheus query, and the series that VictoriaMetrics exports."""

from collections.abc import Iterator
from typing import Any

from shiftwatch.topics.formats.decoder import Reading
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.influx.series import tag_suffix
from shiftwatch.topics.formats.limits import check_name_length
from shiftwatch.topics.formats.numbers import reading_in
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.values.outcomes import Malformed, quoted


class Prometheus(Format):
    is_fixed_json = True
    marks = ("data", "resultType", "metric", "errorType")

    def claims(self, raw: RawMessage) -> bool:
        first = raw.first_object
        data = first.get("data", first)
        if type(data) is dict and "resultType" in data:
            return True
        is_series = (
            type(first.get("metric")) is dict and type(first.get("values", first.get("value"))) is list
        )
        return is_series or ("errorType" in first and first.get("status") == "error")

    def read(self, raw: RawMessage) -> Iterator[Reading]:
        for answer in raw.objects("the result of a Prometheus query"):
            if answer.get("status") == "error":
                raise Malformed(f"the Prometheus query failed: {quoted(answer.get('error'))}")
            data = answer.get("data", answer)
            result = data.get("result", [data]) if type(data) is dict else None
            if type(result) is not list:
                raise Malformed("the result of a Prometheus query is not an array")
            for series in [{"metric": {}, "value": result}] if data.get("resultType") == "scalar" else result:
                yield from self._series(series, raw)

    def _series(self, series: Any, raw: RawMessage) -> Iterator[Reading]:
        labels = series.get("metric") if type(series) is dict else None
        if type(labels) is not dict or not set(map(type, labels.values())) <= {str}:
            raise Malformed('a Prometheus series needs an object of labels under "metric"')
        # Functions and sums drop the name, and leave only labels.
        name = labels.get("__name__", "value") + tag_suffix(
            {k: v for k, v in labels.items() if k != "__name__"}
        )
        check_name_length(name)
        points = series.get("values", [series["value"]] if "value" in series else [])
        if (
            type(points) is list
            and type(times := series.get("timestamps")) is list
            and len(times) == len(points)
        ):
            points = list(map(list, zip(times, points, strict=True)))
        for point in points if type(points) is list else [points]:
            if type(point) is not list or len(point) != 2:
                raise Malformed(f"{quoted(point)} is not a Prometheus sample, which is [time, value]")
            if (number := reading_in(point[1])) is not None:
                yield name, self.time_reader.time_us(point[0], raw), number
