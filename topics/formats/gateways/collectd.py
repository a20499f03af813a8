"""collectd's JSON, as its write_kafka and write_http plugins send it: an array of lists of values."""

from collections.abc import Iterator

from shiftwatch.topics.formats.decoder import Reading
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.limits import check_name_length
from shiftwatch.topics.formats.numbers import reading_in
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.values.outcomes import Malformed

_PARTS = ("host", "plugin", "plugin_instance", "type", "type_instance")


class Collectd(Format):
    is_fixed_json = True
    marks = ("dsnames",)

    def claims(self, raw: RawMessage) -> bool:
        return raw.first_object.keys() >= {"dsnames", "values", "plugin"}

    def read(self, raw: RawMessage) -> Iterator[Reading]:
        for record in raw.objects("collectd's JSON"):
            parts = {key: record.get(key, "") for key in _PARTS}
            sources, values = record.get("dsnames"), record.get("values")
            if not (type(sources) is list and type(values) is list and len(sources) == len(values)):
                raise Malformed('collectd\'s "values" need as many "dsnames" beside them')
            if not set(map(type, (*parts.values(), *sources))) <= {str}:
                raise Malformed("the parts of a name from collectd must be text")
            if parts["type"] == parts["plugin"]:
                del parts["type"]
            stem = ".".join(filter(None, parts.values()))
            check_name_length(stem)
            time_us = self.time_reader.time_us(record.get("time"), raw)
            for source, value in zip(sources, values, strict=True):
                if (number := reading_in(value)) is not None:
                    yield stem if source == "value" else f"{stem}.{source}", time_us, number
