"""A model or a recording as `inspect --json` prints it."""

import msgspec

from shiftwatch.detectors.model.differences import homes_of, settings_of
from shiftwatch.detectors.model.file import version_of
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.stored import Option
from shiftwatch.detectors.times import SECOND_US, format_time
from shiftwatch.pipeline.recordings.overview import overview_of
from shiftwatch.pipeline.recordings.recording import Recording


class TimeSpan(msgspec.Struct, frozen=True, rename={"start": "from"}):
    start: str
    until: str


class SuspectSpan(TimeSpan, frozen=True):
    sensors: tuple[str, ...]


class ModelSensor(msgspec.Struct, frozen=True):
    name: str
    asset: str
    unit: str | None
    low: float
    high: float
    treatment: str
    smallest_shift: float | None  # that it is tuned to find, in the sensor's unit
    found_in_s: float | None


class InspectedModel(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind", tag="model"):
    version: int = 1
    id: str
    format_version: int
    tick_s: float
    threshold: float
    baseline: TimeSpan | None
    baseline_ticks: int | None
    stale_from: str | None
    learned_by_itself: bool
    settings: dict[str, Option]
    suspect_stretches: list[SuspectSpan]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    ignored: tuple[str, ...]
    aliases: dict[str, str]
    sensors: list[ModelSensor]


class RecordedSensor(msgspec.Struct, frozen=True):
    name: str
    unit: str | None
    good: int
    bad: int
    least: float | None
    greatest: float | None


class InspectedRecording(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind", tag="recording"):
    version: int = 1
    read_as: dict[str, str]  # words for people, by heading
    first: str | None  # None if it has no times, as is the tick
    last: str | None
    tick_s: float | None
    gaps: int
    skipped: dict[str, int]
    sensors: list[RecordedSensor]


def facts_of_model(model: Model) -> InspectedModel:
    dates, bands = model.dates, (model.profile.low.tolist(), model.profile.high.tolist())
    shifts, ticks, unknown = (
        model.profile.smallest_shift,
        model.profile.found_in_ticks,
        [None] * len(model.sensors),
    )
    found = (
        (unknown, unknown)
        if shifts is None or ticks is None
        else (shifts.tolist(), (ticks * (model.grid.tick_us / SECOND_US)).tolist())
    )
    return InspectedModel(
        id=model.id,
        format_version=version_of(model),
        tick_s=model.grid.tick_us / SECOND_US,
        threshold=float(model.policy.threshold),
        baseline=TimeSpan(format_time(dates.from_us), format_time(dates.until_us)) if dates else None,
        baseline_ticks=dates.ticks if dates else None,
        stale_from=format_time(dates.stale_from_us) if dates else None,
        learned_by_itself=bool(dates and dates.learned_by_itself),
        settings={key: value for key, value in settings_of(model).items() if key != "baseline"},
        suspect_stretches=[
            SuspectSpan(format_time(s.from_us), format_time(s.until_us), s.sensors)
            for s in model.suspect_stretches
        ],
        notes=model.notes,
        warnings=model.warnings,
        ignored=model.ignored,
        aliases=model.aliases,
        sensors=[
            ModelSensor(name, home, model.units.get(name), low, high, treatment, shift, seconds)
            for name, home, low, high, treatment, shift, seconds in zip(
                model.sensors, homes_of(model), *bands, model.treatments, *found, strict=True
            )
        ],
    )


def facts_of_recording(recording: Recording) -> InspectedRecording:
    overview, report = overview_of(recording), recording.report
    first, last = map(format_time, recording.spool.span_us) if report.timed else (None, None)
    columns = (each.tolist() for each in (overview.good, overview.bad, overview.least, overview.greatest))
    return InspectedRecording(
        read_as=report.facts,
        first=first,
        last=last,
        tick_s=overview.tick_us / SECOND_US if report.timed else None,
        gaps=int(overview.gaps),
        skipped={reason: int(skip.count) for reason, skip in report.skips.items()},
        sensors=[
            RecordedSensor(name, recording.units.get(name), *figures)
            for name, *figures in zip(recording.sensors, *columns, strict=True)
        ],
    )
