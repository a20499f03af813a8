"""United Manufacturing Hub: the key names the tag. UMH Classic puts several tags in one message."""

from collections.abc import Iterator

from shiftwatch.topics.formats.decoder import Reading
from shiftwatch.topics.formats.field_roles import roles_of
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.limits import check_name_length
from shiftwatch.topics.formats.numbers import numbers_under, reading_in
from shiftwatch.topics.formats.raw_message import RawMessage, name_in_key
from shiftwatch.topics.values.outcomes import Malformed
from shiftwatch.topics.values.times import MILLISECOND_NS

_PREFIX = "umh.v1."
_TIME, _VALUE = "timestamp_ms", "value"


class Umh(Format):
    is_fixed_json = True
    has_layouts = True
    marks = (_TIME,)

    def claims(self, raw: RawMessage) -> bool:
        document = raw.document
        if type(document) is not dict or _TIME not in document:
            return False
        if not (self.topic.startswith(_PREFIX) or (name_in_key(raw.message.key()) or "").startswith(_PREFIX)):
            return False
        roles = roles_of(document)
        return not (roles.sensor and roles.value)

    def read(self, raw: RawMessage) -> Iterator[Reading]:
        name = self._name(raw.key_text())
        check_name_length(name)
        for record in raw.objects("a UMH message"):
            if record.get(_TIME) is None:
                raise Malformed(f'a UMH message needs "{_TIME}"')
            time_us = self.time_reader.time_us(record[_TIME], raw, MILLISECOND_NS)
            for key, value in record.items():
                if key == _VALUE and type(value) not in (dict, list):
                    if (number := reading_in(value)) is not None:
                        yield name, time_us, number
                elif key != _TIME:
                    for tag, member in numbers_under(name if key == _VALUE else f"{name}.{key}", value):
                        yield tag, time_us, member

    def _name(self, key: str | None) -> str:
        """UMH Classic splits a long topic into Kafka's topic and the key."""
        if self.topic.startswith(_PREFIX) and not (key or "").startswith(_PREFIX):
            return f"{self.topic}.{key}" if key else self.topic
        if key is None:
            raise Malformed(
                "a UMH message needs its key, which names the sensor; in a dump, write KEY<TAB>VALUE"
            )
        return key
