"""Cells as times. Whether the day or the month comes first is settled by the whole file."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from shiftwatch.detectors.arrays import Bools, Ints
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.times import SECOND_US, format_time
from shiftwatch.pipeline.recordings.batch import ReadReport
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.tables.cells import factorised
from shiftwatch.pipeline.recordings.times.numbers import NO_TIME, UNITS, number_times
from shiftwatch.topics.values.time_spellings import WrittenTime, read_time
from shiftwatch.topics.values.times import END_OF_1970_US, IN_1970, is_plausible
from shiftwatch.topics.values.zones import unknown_zone, zone_of
from shiftwatch.wording import quoted

_FIRST_US, _LAST_US = -5_000_000_000 * SECOND_US, 253_000_000_000 * SECOND_US  # the years 1811 and 9987
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NOT_A_TIME = WrittenTime(None, None, "certain", "none")
_WITHOUT_COLONS = (
    (r"^([12][0-9]{7})[Tt _-]?([0-9]{2})([0-9]{2})([0-9]{2})", "${1} ${2}:${3}:${4}"),
    (r"^(.{5,}[0-9])[ Tt-]([0-9]{1,2})\.([0-9]{2})\.([0-9]{2})", "${1} ${2}:${3}:${4}"),
)
_WITHIN_THE_HOUR = (
    r"^(?P<before>[^:]*[ Tt](?:[01]?[0-9]|2[0-3])):(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>[0-5][0-9])(?:[.,:](?P<fraction>[0-9]{1,12}))?)?(?P<after>(?:[^0-9:.,].*)?)$"
)


@dataclass(frozen=True)
class Times:
    """`NO_TIME` where a cell is not a time. The two differ only in the hour that clocks repeat."""

    earlier_us: Ints
    later_us: Ints


class Clock:
    def __init__(self, options: ReadOptions, place: str) -> None:
        self._options, self._place = options, place
        self._zone, self._offset_us = _zone_of(options.timezone)
        self._proofs: dict[bool, str] = {}  # by day_first, the first cell that proves it
        self._doubt: str | None = None
        self._in_1970: str | None = None
        self._orders_used: set[bool] = set()
        self.met_local = False

    def read(
        self, cells: pl.Series, unit: str | None, offset_us: int | None, where: Callable[[int], str]
    ) -> Times:
        """`unit` is that of numbers, or else their size tells it. `offset_us` is the zone in the header."""
        firsts = np.flatnonzero(cells.ne_missing(cells.shift()).to_numpy())  # long tables repeat each time
        texts, counts = cells.gather(firsts), np.diff(firsts, append=len(cells))

        def shown(row: int) -> str:
            return f"{where(int(firsts[row]))}: {quoted(texts[row])}"

        times_us, local = self._read(texts, unit, shown)
        times_us[(times_us < _FIRST_US) | (times_us > _LAST_US)] = NO_TIME
        local = local & (times_us != NO_TIME)
        for row in np.flatnonzero((times_us >= 0) & (times_us < END_OF_1970_US))[:1].tolist():
            # Numbers that count from the start of the recording are meant to lie there.
            if unit is None or is_plausible(times_us[row] / UNITS[unit]):
                self._in_1970 = self._in_1970 or shown(row)
        if offset_us is not None:
            times_us[local] -= offset_us
            local[:] = False
        earlier, later = self._in_utc(times_us, local, shown)
        return Times(earlier.repeat(counts), later.repeat(counts))

    def settle(self, report: ReadReport) -> bool:
        """Whether the file has to be read again, with what is known now."""
        if self._doubt and not self._proofs:
            raise InputError(
                f"{self._place}, {self._doubt}, and no other row settles it. "
                "Pass --day-first or --month-first."
            )
        if self._in_1970:
            report.warn(f"{self._in_1970} is in 1970. {IN_1970}", "1970")
        if self.met_local:
            zone = self._options.timezone or "UTC, since the file names none (see --timezone)"
            report.facts["time zone"], report.assumed_utc = zone, not self._options.timezone
        again = bool(self._proofs) and bool(self._orders_used - set(self._proofs))
        self._orders_used = set()
        return again

    def _read(self, texts: pl.Series, unit: str | None, shown: Callable[[int], str]) -> tuple[Ints, Bools]:
        """Microseconds as the wall clock has them, and which of those still need a zone."""
        pattern = self._options.time_format
        if unit:
            return number_times(texts, unit)
        if pattern and pattern not in UNITS:
            return _by_format(texts, pattern), np.full(len(texts), not re.search("%[:#]*[zs+]", pattern))
        first = texts[0] if len(texts) else ""
        if first[4:5] == "-" and first[10:11] in ("T", " "):
            zulu = first.endswith("Z")
            times_us = _by_pattern(texts, f"%Y-%m-%d{first[10]}%H:%M:%S%.f{'Z' * zulu}")
            if times_us.min() >= _FIRST_US:
                return times_us, np.full(len(texts), not zulu)
        times_us, local = number_times(texts, None)
        if len(rest := np.flatnonzero(times_us == NO_TIME)):
            times_us[rest], local[rest] = self._read_dates(
                texts.gather(rest), lambda row: shown(int(rest[row]))
            )
        return times_us, local

    def _read_dates(self, texts: pl.Series, shown: Callable[[int], str]) -> tuple[Ints, Bools]:
        """Each distinct hour is read once, and the minutes and seconds are added to it."""
        for old, new in _WITHOUT_COLONS:
            texts = texts.str.replace(old, new)
        parts = texts.str.extract_groups(_WITHIN_THE_HOUR).struct.unnest()
        hours, which = factorised((parts["before"] + ":00" + parts["after"]).fill_null(texts))
        written = [read_time(hour) or _NOT_A_TIME for hour in hours]
        firsts = np.unique(which, return_index=True)[1].tolist()
        for time, row in zip(written, firsts, strict=True):
            self._weigh(time, row, shown)
        day_first = self._day_first()
        if any(None not in time[:2] and time.day_first_us != time.month_first_us for time in written):
            self._orders_used.add(day_first)
        chosen = (time.day_first_us if day_first else time.month_first_us for time in written)
        hours_us = np.array([NO_TIME if time_us is None else time_us for time_us in chosen])[which]
        fraction = parts["fraction"].str.pad_end(6, "0").str.head(6)
        minute, second, fraction_us = (
            part.cast(pl.Int64).fill_null(0).to_numpy()
            for part in (parts["minute"], parts["second"], fraction)
        )
        times_us = np.where(
            hours_us == NO_TIME, NO_TIME, hours_us + (60 * minute + second) * SECOND_US + fraction_us
        )
        return times_us, np.array([time.zone != "stated" for time in written])[which]

    def _weigh(self, time: WrittenTime, row: int, shown: Callable[[int], str]) -> None:
        """Note what a time proves or leaves in doubt, and refuse what no other row can settle."""
        day_first_us, month_first_us = time[:2]
        if time.order == "any" and self._options.day_first is None:
            raise InputError(
                f"{self._place}, {shown(row)} could begin with the year, the day or the "
                "month. Pass --day-first, --month-first, or --time-format '%y-%m-%d %H:%M:%S'."
            )
        if time.zone == "unclear" and not self._options.timezone:
            raise InputError(
                f"{self._place}, {shown(row)} names its zone by letters that do not "
                "settle it. Pass --timezone, such as America/Chicago."
            )
        if day_first_us == month_first_us:
            return
        if day_first_us is None or month_first_us is None:
            if (month_first_us is None) not in self._proofs:
                self._proofs[month_first_us is None] = shown(row)
        elif time.order != "dotted" and not self._doubt and self._options.day_first is None:
            one, other = (_EPOCH + timedelta(microseconds=us) for us in (day_first_us, month_first_us))
            self._doubt = f"{shown(row)} could be {one.day} {one:%B} or {other.day} {other:%B}"

    def _day_first(self) -> bool:
        given = self._options.day_first
        if given is not None:
            if (not given) in self._proofs:
                flag, part = ("--day-first", "day") if given else ("--month-first", "month")
                raise InputError(
                    f"{self._place}, {self._proofs[not given]} does not begin with the {part}. Leave out "
                    f"{flag}."
                )
            return given
        if len(self._proofs) > 1:
            raise InputError(
                f"{self._place}, {self._proofs[True]} begins with the day, but {self._proofs[False]} with "
                "the month. Export the file again with one kind of date."
            )
        return next(iter(self._proofs), True)

    def _in_utc(self, times_us: Ints, local: Bools, shown: Callable[[int], str]) -> tuple[Ints, Ints]:
        self.met_local |= bool(local.any())
        times_us[local] -= self._offset_us
        if not (self._zone and local.any()):
            return times_us, times_us
        wall = pl.Series(times_us[local]).cast(pl.Datetime("us"))
        earlier, later = times_us.copy(), times_us.copy()
        for result, choice in ((earlier, "earliest"), (later, "latest")):
            zoned = wall.dt.replace_time_zone(self._zone, ambiguous=pl.Series([choice]), non_existent="null")
            result[local] = zoned.dt.epoch("us").fill_null(NO_TIME).to_numpy()
        missing = local & (earlier == NO_TIME)
        # Under a day order that is still a guess, the date itself may be wrong.
        if missing.any() and not (self._doubt and not self._proofs):
            row = int(missing.argmax())
            raise InputError(
                f"{self._place}, {shown(row)} does not exist in {self._zone}: clocks went forward on "
                f"{format_time(int(times_us[row]))[:10]}. If this clock keeps one offset all year, "
                "pass that, as in --timezone +01:00."
            )
        return earlier, later


def _by_format(texts: pl.Series, pattern: str) -> Ints:
    """Polars is quick, and Python's strptime takes the formats that it does not, such as a lone hour."""
    times_us, is_known = np.full(len(texts), NO_TIME), False
    if not re.search(r"(?<!\.)%f", pattern):  # which Polars takes for a count of nanoseconds
        with contextlib.suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException, ValueError):
            times_us, is_known = _by_pattern(texts, pattern.replace(".%f", "%.f")), True
    for row in np.flatnonzero(times_us == NO_TIME).tolist():
        try:
            moment = datetime.strptime(texts[row].strip(), pattern)  # noqa: DTZ007
        except (ValueError, re.error) as error:
            if not is_known and not str(error).startswith(("time data", "unconverted", "day ", "second ")):
                raise InputError(
                    f"--time-format: {quoted(pattern)} cannot be used. Write it as '%d/%m/%Y %H:%M:%S', "
                    f"or give a unit: {', '.join(UNITS)}."
                ) from None
        else:
            times_us[row] = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(
                microseconds=1
            )
    return times_us


def _by_pattern(texts: pl.Series, pattern: str) -> Ints:
    times = texts.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    return times.dt.epoch("us").fill_null(NO_TIME).to_numpy(writable=True)


def _zone_of(name: str | None) -> tuple[str | None, int]:
    """A zone with rules, or else a fixed offset."""
    zone = zone_of(name)
    if not isinstance(zone, ZoneInfo):
        return None, (zone.utcoffset(None) or timedelta()) // timedelta(microseconds=1)
    try:
        pl.Series([0]).cast(pl.Datetime("us")).dt.replace_time_zone(zone.key)
    except pl.exceptions.PolarsError:  # its table of zones is its own
        raise unknown_zone(zone.key) from None
    return zone.key, 0
