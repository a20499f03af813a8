"""A recording in words, for `inspect`."""

from collections.abc import Iterator

import msgspec

from shiftwatch.detectors.times import format_duration, format_time
from shiftwatch.pipeline.inspecting.model_text import Rows
from shiftwatch.pipeline.recordings.batch import ROW_US
from shiftwatch.pipeline.recordings.overview import Overview, readings_of
from shiftwatch.pipeline.recordings.recording import Recording
from shiftwatch.wording import counted, listed

_FIRST_FACTS = (
    "format",
    "sheet",
    "other sheets",
    "encoding",
    "separator",
    "decimal mark",
    "header",
    "layout",
)


def recording_facts(recording: Recording, overview: Overview) -> Rows:
    report = recording.report
    headings = dict.fromkeys([*(h for h in _FIRST_FACTS if h in report.facts), *report.facts])
    rows: Rows = [(heading, report.facts[heading]) for heading in headings]
    rows.append(("sensors", f"{len(recording.sensors):,}"))
    rows.append(("readings", f"{overview.good.sum():,} good, {overview.bad.sum():,} bad or missing"))
    first_us, last_us = recording.spool.span_us
    if report.timed:
        span = f"{format_time(first_us)} to {format_time(last_us)} ({format_duration(last_us - first_us)})"
        rate = (
            f", {overview.good.sum() * 1e6 / (last_us - first_us + overview.tick_us):,.4g} readings a second"
        )
        rows += [
            ("span", span),
            ("tick", format_duration(overview.tick_us) + rate),
            ("gaps", _gaps(overview)),
        ]
    else:
        rows.append(("rows", f"{last_us // ROW_US + 1:,}"))
    by_reason: dict[str, list[str]] = {}
    for name, why in report.not_sensors.items():
        by_reason.setdefault(why, []).append(name)
    rows += [("not a sensor", f"{listed(names)}: {why}") for why, names in by_reason.items() if why]
    if report.unused_columns:
        rows.append(("columns not used", listed(list(report.unused_columns))))
    for reason, skip in report.skips.items():
        rows.append(("skipped", f"{skip.count:,} × {reason}" + f" (first: {skip.first})" * bool(skip.first)))
    return rows


def sensor_facts(recording: Recording, overview: Overview, at_most: int | None) -> Rows:
    rows: Rows = [("sensor", "good", "bad", "every", "least", "greatest", "unit")]
    for sensor, name in enumerate(recording.sensors[:at_most]):
        good, span_us = overview.good[sensor], int(overview.last_us[sensor]) - int(overview.first_us[sensor])
        every = format_duration(span_us / (good - 1)) if good > 1 and recording.report.timed else "-"
        extremes = (f"{end[sensor]:.6g}" if good else "-" for end in (overview.least, overview.greatest))
        rows.append(
            (name, f"{good:,}", f"{overview.bad[sensor]:,}", every, *extremes, recording.units.get(name, ""))
        )
    return rows if recording.units else [row[:-1] for row in rows]


def reading_lines(recording: Recording) -> Iterator[str]:
    """`[sensor, time, value]` a line, many lines at once. Without times, the row's number stands in."""
    for sensors, times_us, values in readings_of(recording):
        times = {
            time_us: format_time(time_us) if recording.report.timed else time_us // ROW_US
            for time_us in set(times_us.tolist())
        }
        names = map(recording.sensors.__getitem__, sensors.tolist())
        readings = zip(names, map(times.__getitem__, times_us.tolist()), values.tolist(), strict=True)
        yield msgspec.json.Encoder().encode_lines(readings).decode()


def _gaps(overview: Overview) -> str:
    longest = [
        f"{format_duration(g.length_us)} after {format_time(g.after_us)}" for g in overview.longest_gaps
    ]
    if overview.gaps > len(longest):
        return f"{counted(overview.gaps, 'gap')}, the longest being {', '.join(longest)}"
    return ", ".join(longest) or "none"
