"""AWS IoT SiteWise: what gateways send to it, its notifications, and the answers of its API."""

import math
from collections.abc import Iterator
from typing import Any

from shiftwatch.topics.formats.decoder import Reading
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.numbers import reading_in
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.values.outcomes import Malformed, quoted
from shiftwatch.topics.values.quality import Convention

_ENTRIES = ("entries", "successEntries", "payload")
_POINTS = ("propertyValues", "values", "assetPropertyValueHistory", "assetPropertyValue", "propertyValue")
_NUMBERS = ("doubleValue", "integerValue", "booleanValue")


class SiteWise(Format):
    is_fixed_json = True
    marks = (*_ENTRIES, *_POINTS)

    def claims(self, raw: RawMessage) -> bool:
        entries = _members(raw.first_object, _ENTRIES)
        points = _members(entries[0], _POINTS) if entries and type(entries[0]) is dict else []
        stamp = points[0].get("timestamp") if points and type(points[0]) is dict else None
        return type(stamp) is dict and "timeInSeconds" in stamp and type(points[0].get("value")) is dict

    def read(self, raw: RawMessage) -> Iterator[Reading]:
        for entry in (e for record in raw.objects("a SiteWise message") for e in _members(record, _ENTRIES)):
            if type(entry) is not dict:
                raise Malformed(f"{quoted(entry)} is not a SiteWise entry")
            ids = ".".join(entry[key] for key in ("assetId", "propertyId") if type(entry.get(key)) is str)
            name = entry.get("propertyAlias") or ids or entry.get("entryId") or raw.key_text() or self.topic
            if type(name) is not str or not name:
                raise Malformed(
                    'a SiteWise entry needs a "propertyAlias", or the ids of its asset and property'
                )
            for point in _members(entry, _POINTS):
                value = point.get("value") if type(point) is dict else None
                if type(value) is not dict:
                    raise Malformed('a SiteWise value needs an object under "value"')
                given = next((value[key] for key in _NUMBERS if value.get(key) is not None), None)
                if value.get("stringValue") is None and (number := reading_in(given)) is not None:
                    good = self.judge.is_good_by_standard(point.get("quality"), Convention.QUALITY)
                    yield (
                        name,
                        self.time_reader.time_us(point.get("timestamp"), raw),
                        number if good else math.nan,
                    )


def _members(node: dict[str, Any], keys: tuple[str, ...]) -> list[Any]:
    """What is under the first of the keys that it has, or else the object itself."""
    for key in keys:
        if key in node:
            return node[key] if type(node[key]) is list else [node[key]]
    return [node]
