"""Points of a series, which Telegraf's JSON and Influx's line protocol both carry."""

import math
from collections.abc import Iterator, Mapping

from shiftwatch.topics.formats.decoder import Reading
from shiftwatch.topics.formats.format import Format
from shiftwatch.topics.formats.limits import check_name_length
from shiftwatch.topics.formats.numbers import number_in
from shiftwatch.topics.values.quality import Convention, QualityJudge

QUALITY = "Quality"  # the text that Telegraf's OPC UA inputs add


def tag_suffix(tags: Mapping[str, object]) -> str:
    """What follows `measurement.field` in a sensor's name. A quality changes, so it is no part of a name."""
    pairs = ",".join(
        f"{key}={tags[key]}" for key in sorted(tags) if not (key == QUALITY and is_quality_code(tags[key]))
    )
    return f"{{{pairs}}}" if pairs else ""


def point_readings(
    measurement: str,
    suffix: str,
    tags: Mapping[str, object],
    fields: Mapping[str, object],
    time_us: int,
    reader: Format,
) -> Iterator[Reading]:
    check_name_length(measurement + suffix)
    good = is_good_point(fields.get(QUALITY, tags.get(QUALITY)), reader.judge)
    unit = tags.get("unit", tags.get("unit_of_measurement"))
    for field, value in fields.items():
        # Fields are typed, so text is not a number, whatever it looks like.
        if type(value) is not str and (number := number_in(value)) is not None:
            if unit:
                reader.findings.note_unit(f"{measurement}.{field}{suffix}", unit)
            yield f"{measurement}.{field}{suffix}", time_us, number if good else math.nan


def is_good_point(quality: object, judge: QualityJudge) -> bool:
    return not is_quality_code(quality) or judge.is_good_by_standard(quality, Convention.QUALITY)


def is_quality_code(quality: object) -> bool:
    """A product's quality, such as "A", says nothing about the readings."""
    return isinstance(quality, str) and (
        "(0x" in quality or quality.lower().removeprefix("status").startswith(("good", "bad", "uncertain"))
    )
