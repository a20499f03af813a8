"""How much the incidents ask of people, in the measures of ISA-18.2."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterable
from datetime import UTC, date, datetime, time, timedelta, tzinfo

import msgspec

from shiftwatch.detectors.incidents.alarms import PAGES
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.times import SECOND_US, format_time, parse_time
from shiftwatch.pipeline.history.incidents import IncidentRecord

DAYS = 30
_ROWS = 10
_DAY_US = 86_400 * SECOND_US
_FLOOD_US = 600 * SECOND_US


class Day(msgspec.Struct, frozen=True):
    day: date
    pages: int
    false: int  # of those, the pages of incidents that were labelled false


class Load(msgspec.Struct, frozen=True, kw_only=True):
    days: list[Day]
    watched_days: float  # how long those lasted, since the first and the last are not whole; at least 1
    budget: float  # false pages a day, as asked of the fit
    peak: int  # the most pages in ten minutes ...
    peak_from: str | None  # ... and the first of them
    worst: list[tuple[str, int]]  # sensors, with the pages that each had a part in
    standing: int
    oldest: list[IncidentRecord]  # of those that stand


def load_of(
    incidents: Iterable[IncidentRecord],
    model: Model,
    until_us: int,
    from_us: int,
    false: Collection[str | None] = (),
    zone: tzinfo = UTC,
) -> Load:
    """Over the latest `DAYS` days. `from_us` is when watching began."""

    def day_of(time_us: int) -> date:
        return datetime.fromtimestamp(time_us // SECOND_US, zone).date()

    last = day_of(until_us)
    first, too_old = last - timedelta(DAYS - 1), format_time(until_us - (DAYS + 1) * _DAY_US)
    pages: Counter[tuple[date, bool]] = Counter()
    sensors: Counter[str] = Counter()
    times_us, standing = [], []
    for incident in incidents:
        standing += [incident] * bool(incident.standing and not incident.cleared)
        for event in incident.events:
            if event.event in PAGES and event.time > too_old:
                time_us = parse_time(event.time)
                if (day := day_of(time_us)) >= first:
                    pages[day, incident.id in false] += 1
                    sensors.update(sensor.name for sensor in event.subjects)
                    times_us.append(time_us)
    times_us.sort()
    counts = [bisect_left(times_us, time_us + _FLOOD_US) - at for at, time_us in enumerate(times_us)]
    from_us = max(from_us, int(datetime.combine(first, time(), zone).timestamp()) * SECOND_US)
    first = min(last, day_of(from_us))
    days = [first + timedelta(number) for number in range((last - first).days + 1)]
    standing.sort(key=lambda incident: parse_time(incident.onset))
    return Load(
        days=[Day(day, pages[day, False] + pages[day, True], pages[day, True]) for day in days],
        watched_days=max(1.0, (until_us - from_us) / _DAY_US),
        budget=_DAY_US / model.grid.tick_us / float(model.false_alarm_every_ticks),
        peak=max(counts, default=0),
        peak_from=format_time(times_us[counts.index(max(counts))]) if counts else None,
        worst=sensors.most_common(_ROWS),
        standing=len(standing),
        oldest=[incident.brief() for incident in standing[:_ROWS]],
    )
