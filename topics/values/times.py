"""One time, as a message or a flag gives it, in microseconds since the Unix epoch."""

import contextlib
import math
import re
from datetime import UTC, datetime, timedelta
from typing import Any, Protocol

from shiftwatch.detectors.times import format_time
from shiftwatch.topics.values.findings import Findings
from shiftwatch.topics.values.outcomes import Malformed, quoted
from shiftwatch.topics.values.time_spellings import read_time
from shiftwatch.topics.values.zones import zone_of

SECOND_NS, MILLISECOND_NS, MICROSECOND_NS = 10**9, 10**6, 10**3
FIRST_US, LAST_US = -62_135_596_800_000_000, 253_402_300_799_999_999  # the years 1 to 9999
# A number below the bound is in that unit. Each bound is the year 5138, and 1973 in the next unit.
UNITS_BY_SIZE = ((10**11, SECOND_NS), (10**14, MILLISECOND_NS), (10**17, MICROSECOND_NS))
# Numbers such as 20260201080000. As milliseconds they would lie around the year 2600.
COMPACT_TIMES = (19 * 10**12, 21 * 10**12)
PLAUSIBLE_US = (10**15, 41 * 10**14)  # the years 2001 to 2099. Any other number may be a counter.
END_OF_1970_US = 365 * 86_400 * 10**6
AFTER_2099 = (
    "So late a time comes from a wrong unit, or from a clock that was never set and counts from 1970."
)
IN_1970 = "A time in 1970 comes from a clock that was never set, from a counter, or from a wrong unit."

_PLAUSIBLE = [(10**9 * unit, 41 * 10**8 * unit) for unit in (10**3, 1, 10**6, 10**9)] + [COMPACT_TIMES]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LONGEST_TEXT = 80
_CLOCK_SLACK_US = 1_800_000_000  # further from both readings of a repeated hour, Kafka's time settles nothing
_NUMBER = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d+)?", re.ASCII)
_COMPACT_DATE = re.compile(r"(?:19|20)\d{6}(?:\d{6})?", re.ASCII)
_DOTNET = re.compile(r"/Date\((-?\d+)(?:[-+]\d{4})?\)/", re.ASCII)
# Protobuf's and SiteWise's objects of seconds and nanoseconds.
_SPLIT_TIMES = (("seconds", "nanos"), ("timeInSeconds", "offsetInNanos"), ("epochSecond", "nano"))


class Sent(Protocol):
    """The message that a time stands in."""

    envelope_time: Any

    def written_us(self) -> int | None:
        """Kafka's timestamp."""


class TimeReader:
    """Times that state no zone are in the given one.

    A table has other rows to settle whether the day or the month comes first. A message has not, so unless
    `day_first` says, its dates must leave no doubt on any day of the month.
    """

    def __init__(
        self, timezone: str | None, findings: Findings | None = None, day_first: bool | None = None
    ) -> None:
        self.zone, self._day_first = zone_of(timezone), day_first
        self._has_zone, self._findings = timezone is not None, findings or Findings()

    def kafkas_us(self, raw: Sent) -> int:
        if (written_us := raw.written_us()) is None:
            raise Malformed("the message has no timestamp from Kafka, which --time-path asks for")
        return self.time_us(written_us, None, MICROSECOND_NS)

    def time_us(self, stamp: object, raw: Sent | None, unit_ns: int | None = None) -> int:
        """A message's own time or, where that is None, its envelope's, and then Kafka's timestamp."""
        if stamp is None and raw is not None:
            stamp = raw.envelope_time
        if type(stamp) is str:
            time_us = self._from_text(stamp, raw, unit_ns)
        elif type(stamp) is int or type(stamp) is float:
            if unit_ns is None and COMPACT_TIMES[0] <= stamp < COMPACT_TIMES[1]:
                time_us = self._from_text(str(int(stamp)), raw, None)
            else:
                time_us = self._from_number(stamp, unit_ns)
        elif isinstance(stamp, datetime):
            time_us = self._from_moment(stamp, raw)
            if 0 < time_us < END_OF_1970_US:  # a schema has stated its unit
                time_us = self._from_number(time_us, MICROSECOND_NS)
        elif type(stamp) is dict and (parts := _seconds_and_nanos(stamp)):
            time_us = parts[0] * 1_000_000 + parts[1] // 1_000
        elif stamp is not None:
            raise Malformed(f"{quoted(stamp)} is not a time")
        elif raw is None or raw.written_us() is None:
            raise Malformed("the message has no time, nor a timestamp from Kafka; see --time-path")
        else:
            time_us = self.kafkas_us(raw)
            self._findings.warn(
                "time",
                "some messages have no plausible time of their own, and take Kafka's timestamp, which a "
                "backlog makes wrong. Name their time with --time-path, or pass --time-path @kafka if they "
                "have none.",
            )
        if not FIRST_US <= time_us <= LAST_US:
            raise Malformed(f"the time {quoted(stamp)} is outside the years 1 to 9999")
        return time_us

    def _from_number(self, number: float, unit_ns: int | None) -> int:
        """Its size overrules a stated unit that would put it into 1970, or thousands of years ahead."""
        time_us = _from_epoch(number, unit_ns)
        if unit_ns is None or END_OF_1970_US <= time_us < PLAUSIBLE_US[1] or not is_plausible(number):
            return time_us
        time_us = self.time_us(number, None)
        self._findings.warn(
            "unit",
            "some times are not in the unit that their field states, which would put them into 1970 or far "
            f"ahead. They are read by their size, the first as {format_time(time_us)}. Correct the producer.",
        )
        return time_us

    def _from_text(self, text: str, raw: Sent | None, unit_ns: int | None) -> int:
        try:
            if len(text) > _LONGEST_TEXT or "\0" in text:
                raise ValueError
            if text[4:5] == "-":
                try:
                    return self._from_moment(datetime.fromisoformat(text), raw)
                except ValueError:
                    pass
            bare = text.strip()
            is_compact = unit_ns is None and _COMPACT_DATE.fullmatch(bare)
            if not is_compact and (number := _NUMBER.fullmatch(bare)):
                return self._from_number(float(bare) if any(number.groups()) else int(bare), unit_ns)
            if dotnet := _DOTNET.fullmatch(bare):
                return _from_epoch(int(dotnet[1]), MILLISECOND_NS)
            return self._from_moment(self._moment_in(bare), raw)
        except (ValueError, OverflowError):
            raise Malformed(
                f"{quoted(text)} is not a time; send ISO 8601 (2026-02-01T08:00:00Z) or a Unix time"
            ) from None

    def _moment_in(self, text: str) -> datetime:
        written = read_time(text)
        if written is None:
            return datetime.fromisoformat(text)  # its rarest forms, such as weeks
        if written.order in ("day or month", "any") and self._day_first is None:
            raise Malformed(
                f"the time {quoted(text)} does not say whether the day or the month comes first; pass "
                "--day-first or --month-first"
            )
        written_us = written.month_first_us if self._day_first is False else written.day_first_us
        if written_us is None:
            raise ValueError
        if written.zone == "unclear" and not self._has_zone:
            raise Malformed(f"the letters in the time {quoted(text)} do not settle its zone; pass --timezone")
        moment = _EPOCH + written_us * _MICROSECOND
        return moment if written.zone == "stated" else moment.replace(tzinfo=None)

    def _from_moment(self, moment: datetime, raw: Sent | None) -> int:
        if moment.tzinfo is not None:
            return (moment - _EPOCH) // _MICROSECOND
        first_us = (moment.replace(tzinfo=self.zone) - _EPOCH) // _MICROSECOND
        if self.zone is UTC:
            return first_us
        second_us = (moment.replace(tzinfo=self.zone, fold=1) - _EPOCH) // _MICROSECOND
        if first_us == second_us:
            return first_us
        if first_us > second_us:
            raise Malformed(f"clocks in {self.zone} skip {moment}; check --timezone")
        written_us = raw.written_us() if raw else None
        if written_us is None or not first_us - _CLOCK_SLACK_US <= written_us <= second_us + _CLOCK_SLACK_US:
            raise Malformed(f"clocks in {self.zone} show {moment} twice; send times with their offset")
        return min(first_us, second_us, key=lambda time_us: abs(time_us - written_us))


def _from_epoch(number: float, unit_ns: int | None) -> int:
    if unit_ns is None:
        size = abs(number)
        for bound, unit_ns in UNITS_BY_SIZE:  # noqa: B007
            if size < bound:
                break
        else:
            unit_ns = 1
    if isinstance(number, int):
        return number * unit_ns // 1_000
    scaled = number * (unit_ns / 1_000)
    if not math.isfinite(scaled):
        raise Malformed(f"{quoted(number)} is not a time")
    return round(scaled)


def is_plausible(number: float) -> bool:
    """Whether a number is one of the years 2001 to 2099, in some unit or as 20260201080000."""
    for first, last in _PLAUSIBLE:  # noqa: SIM110
        if first <= number < last:
            return True
    return False


def _seconds_and_nanos(stamp: dict[str, Any]) -> tuple[int, int] | None:
    for whole, part in _SPLIT_TIMES:
        with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
            return int(stamp[whole]), int(stamp.get(part, 0))
    return None
