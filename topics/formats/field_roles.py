"""What the fields of a plain JSON object are for, going by their usual names."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from shiftwatch.topics.formats.envelopes.table import COUNTING_WORDS, PAGING_WORDS
from shiftwatch.topics.values.quality import Convention
from shiftwatch.topics.values.times import MICROSECOND_NS, MILLISECOND_NS, SECOND_NS


def _ranked(words: str) -> dict[str, int]:
    return {word: rank for rank, word in enumerate(words.split())}


# Names are compared without case and punctuation. Where an object has several, the first here wins.
_UNIT_SUFFIXES = {"s": SECOND_NS, "sec": SECOND_NS, "seconds": SECOND_NS, "ms": MILLISECOND_NS, "ns": 1}
_UNIT_SUFFIXES |= {"millis": MILLISECOND_NS, "us": MICROSECOND_NS, "micros": MICROSECOND_NS, "nanos": 1}
_EPOCH_UNITS = {
    stem + suffix: unit_ns
    for stem in ("timestamp", "time", "ts", "epoch", "unixtime")
    for suffix, unit_ns in _UNIT_SUFFIXES.items()
    if stem + suffix not in ("times", "timestamps", "epochs", "tss")
}
_TIMES = _ranked(
    "sourcetimestamp sourcetime eventtime eventtimestamp sampletime measuredat observedat timestamp time "
    f"datetime tstamp {' '.join(_EPOCH_UNITS)} timestamputc timeutc utctime utc unixtime epoch epochtime ts "
    "eventts devicetimestamp zeitstempel datetimeutc tsutc isotime timeiso "
    "recordedat createdat date t servertimestamp sentat receivedat enqueuedtime enqueuedtimeutc publishtime"
)
_TIME_ARRAYS = ("timestamps", "times")
_OWN_NAMES = "sensor sensorid sensorname tag tagname tagpath tagid"
_SENSORS = _ranked(
    f"{_OWN_NAMES} metric metricname signal signalname channel point pointname pointid variable parameter "
    "fqn fullyqualifiedname measurement name nodeid item itemid path key id"
)
_DEVICES = _ranked("device deviceid devicename machine machineid asset assetid equipment equipmentid")
_VALUES = _ranked("value val reading sensorvalue tagvalue v")
_QUALITIES = _ranked("quality opcquality qualitycode qual q good isgood valid")
_STATUSES = _ranked("statuscode status")
_HEADERS = _ranked("header headers meta metadata")
_ABOUT_THE_SENDER = _HEADERS | _ranked("deviceinfo source context properties attributes tags labels")
_UNITS = _ranked("unit units uom engunit engunits engineeringunits unitofmeasure unitofmeasurement")
_BOOKKEEPING = _ranked(
    "id messageid msgid uuid seq seqno sequence sequencenumber version schema schemaversion unit units uom "
    "specversion qos retain recordnumber recordno recnbr recno rownumber seqnum fcnt fport"
)
# A day, a month and a year alone may be totals of energy.
_CALENDAR = _ranked("year month day weekday dayofweek hour minute second millisecond")
_ENVELOPES = _ranked(
    "data values payload readings measurements metrics fields sensors telemetry body after d"
)
# Such as station_id, gatewayID and serialNumber, but not "fluid".
_IDENTIFIER = re.compile(
    r"[-_ .](?i:id|uid|eui)$|[a-z0-9](?:Id|ID|EUI|Eui)$|^(?i:serial.?(?:no|number)?|imei|iccid|mac)$"
)
_KNOWN = frozenset().union(
    _TIMES,
    _TIME_ARRAYS,
    _SENSORS,
    _DEVICES,
    _VALUES,
    _QUALITIES,
    _STATUSES,
    _HEADERS,
    _UNITS,
    _BOOKKEEPING,
    _ENVELOPES,
)
_MOST_REMEMBERED = 256
_PUNCTUATION = re.compile(r"[-_ .@$]")


@dataclass(frozen=True)
class Roles:
    """Each field is the name of the key that plays the part, or None."""

    time: str | None
    date: str | None  # which a time of day needs
    time_arrays: tuple[str, ...]  # keys under which an array is of times
    sensor: str | None
    device: str | None  # None where the sensor's name needs no device before it
    value: str | None
    quality: str | None
    status: str | None  # beside a quality
    unit: str | None
    header: str | None
    sensor_is_own_name: bool  # it says "sensor" or "tag", not just "name" or "id"
    other_times: tuple[str, ...]  # the likeliest first
    identifiers: frozenset[str]  # no sensors, unless they hold fractions
    senders: tuple[str, ...]  # keys under which an object may name the device
    paging: tuple[str, ...]  # keys that a page of an API may have
    not_sensors: frozenset[str]
    envelopes: frozenset[str]  # their names stay out of the names of the sensors inside


def roles_of(keys: Iterable[str]) -> Roles:
    names = tuple(keys)
    if (roles := _remembered.get(names)) is None:
        roles = _find_roles(names)
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        if sum(map(len, names)) < 100_000:  # it is for shapes that come again and again, not for huge ones
            _remembered[names] = roles
    return roles


def _find_roles(keys: tuple[str, ...]) -> Roles:
    identifiers = frozenset(key for key in keys if is_identifier(key))
    senders = tuple(key for key in keys if word_of(key) in _DEVICES or word_of(key) in _ABOUT_THE_SENDER)
    paging = tuple(key for key in keys if word_of(key) in PAGING_WORDS or word_of(key) in COUNTING_WORDS)
    internal = {key for key in keys if key.startswith("__")}  # as Debezium adds them to a flattened row
    calendar = {key for key in keys if word_of(key) in _CALENDAR}
    is_a_date = len(calendar) > 2 and not {"hour", "minute"}.isdisjoint(map(word_of, calendar))
    words = {key: word for key in keys if (word := word_of(key)) in _KNOWN}
    keys = tuple(words)

    def best(ranks: dict[str, int]) -> str | None:
        return min(
            (key for key in keys if words[key] in ranks), key=lambda k: (ranks[words[k]], k), default=None
        )

    time, sensor, device = best(_TIMES), best(_SENSORS), best(_DEVICES)
    is_own_name = sensor is not None and words[sensor] in _OWN_NAMES.split()
    # Beside a proper time, T and TS are likelier to be temperatures than more times.
    times = {key for key in keys if words[key] in _TIMES and len(words[key]) > 2}
    others = {
        key for key in keys if words[key] in _BOOKKEEPING or words[key] in _HEADERS or words[key] in _DEVICES
    }
    return Roles(
        time=time,
        date=best({"date": 0}),
        time_arrays=tuple(
            key for key in keys if words[key] in _TIME_ARRAYS or (key == time and key not in ("t", "T", "TS"))
        ),
        sensor=sensor,
        device=None if is_own_name else device,
        value=best(_VALUES),
        quality=best(_QUALITIES) or best(_STATUSES),
        status=best(_QUALITIES) and best(_STATUSES),
        unit=best(_UNITS),
        header=best(_HEADERS),
        sensor_is_own_name=is_own_name,
        other_times=tuple(sorted(times - {time}, key=lambda key: (_TIMES[words[key]], key))),
        identifiers=identifiers,
        senders=senders,
        paging=paging,
        not_sensors=frozenset(times | others | internal | (calendar if is_a_date else set())),
        envelopes=frozenset(key for key in keys if words[key] in _ENVELOPES or words[key] in _VALUES),
    )


_remembered: dict[tuple[str, ...], Roles] = {}


def word_of(key: str) -> str:
    return _word_of(key) if len(key) < 40 else ""


def is_identifier(key: str) -> bool:
    return len(key) < 40 and _IDENTIFIER.search(key) is not None


def is_device(key: str) -> bool:
    return word_of(key) in _DEVICES or word_of(key) == "deviceinfo"


def is_own_time(key: str) -> bool:
    """Unlike the time at which a message was sent or stored, which may be days later."""
    return _TIMES[word_of(key)] < _TIMES["recordedat"]


@lru_cache(maxsize=1_024)
def _word_of(key: str) -> str:
    return _PUNCTUATION.sub("", key).lower()


@lru_cache(maxsize=256)
def epoch_unit_ns(time_key: str) -> int | None:
    """The unit that a name such as `timestamp_ms` states."""
    return _EPOCH_UNITS.get(word_of(time_key))


@lru_cache(maxsize=256)
def says_utc(time_key: str) -> bool:
    return "utc" in word_of(time_key)


@lru_cache(maxsize=256)
def convention_of_field(quality_key: str) -> Convention:
    """A status is an OPC UA code, in which 0 is good. In a quality, 0 is bad."""
    return Convention.STATUS if word_of(quality_key) in _STATUSES else Convention.QUALITY
