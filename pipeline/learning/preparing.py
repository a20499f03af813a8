"""A recording and a plant file as what a fit takes."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.facts import PlantFacts
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant_file.homes import assets_of
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.plant_file.sensors import PlantSensors
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import false_alarm_ticks, format_time
from shiftwatch.pipeline.learning.plant_files import placed
from shiftwatch.pipeline.recordings.baseline import grid_of, table_of
from shiftwatch.pipeline.recordings.batch import ReadReport
from shiftwatch.pipeline.recordings.recording import Recording
from shiftwatch.pipeline.recordings.tick_table import ALWAYS_US, Excerpt, Exclusion
from shiftwatch.pipeline.recordings.time_range import TimeRange, time_in_zone
from shiftwatch.pipeline.runtime.warning import warn
from shiftwatch.wording import counted, listed, quoted


@dataclass(frozen=True)
class Setup:
    """All that a fit is told beside its readings."""

    known: PlantSensors
    grid: TickGrid
    ignored: tuple[str, ...]
    units: dict[str, str]

    def facts(self, sensors: Sequence[str]) -> PlantFacts:
        known, plant = self.known, self.known.plant
        by_sensor = known.facts(dict.fromkeys(sensors))
        return PlantFacts(assets_of(known, sensors), by_sensor, plant.keys.timezone, self.standing_after_us)

    @property
    def standing_after_us(self) -> int | None:
        return self.known.plant.duration_us("standing_after")


@dataclass(frozen=True)
class Prepared:
    """A recording as the baseline of a fit by hand."""

    setup: Setup
    excerpt: Excerpt
    report: ReadReport

    @property
    def grid(self) -> TickGrid:
        return self.excerpt.grid

    @property
    def baseline(self) -> Baseline:
        """All of it, in memory."""
        return self.excerpt.baseline(self.excerpt.sensors)


def check_times(plant: Plant) -> None:
    tick_us = plant.duration_us("tick") or 1
    with placed(plant, "false_alarm_every"):
        false_alarm_ticks(interval_of(plant), tick_us)
    plant.duration_us("standing_after")
    span_of(plant)
    _excluded_times(plant)


def span_of(plant: Plant) -> tuple[int, int] | None:
    keys = plant.keys
    if not (keys.since or keys.until):
        return None
    with placed(plant, "since" if keys.since else "until"):
        span = TimeRange.given(keys.since, keys.until, time.time_ns() // 1_000, keys.timezone)
    return span.since_us, span.until_us


def as_named(recording: Recording, plant: Plant, old: Model | None) -> tuple[Recording, PlantSensors]:
    """With names as the plant file and `old` have them, and without the values that mean "no reading"."""
    respelled = old.matcher.renamed(recording.sensors) if old else {}
    found = [respelled.get(name, name) for name in (*recording.sensors, *recording.report.not_sensors)]
    known = PlantSensors(plant, (*found, *(old.sensors if old else ())))
    renamed = {name: known.aliases.get(sensor, sensor) for name, sensor in respelled.items()}
    return recording.read_as(known.aliases | renamed, known.values("missing")), known


def set_up(recording: Recording, plant: Plant, old: Model | None = None) -> tuple[Recording, Setup]:
    """With `old`, ticks are as that model has them."""
    recording, known = as_named(recording, plant, old)
    try:
        ignored = known.ignored(recording.report.place)
        left_out = set(ignored)
        if not (sensors := [name for name in recording.sensors if name not in left_out]):
            raise InputError(f"{recording.report.place}: --ignore leaves no sensor to watch. Ignore fewer.")
        tick_us, reduction = plant.duration_us("tick"), plant.keys.reduce or "last"
        grid = old.grid if old else grid_of(recording, sensors, tick_us, reduction)
    finally:
        _say_warnings(known)
    units = (old.units if old else {}) | recording.units | known.values("unit")
    return recording, Setup(known, grid, ignored, units)


def prepare(
    recording: Recording,
    plant: Plant,
    span_us: tuple[int, int] | None = None,
    exclusions: Sequence[Exclusion] = (),
    old: Model | None = None,
) -> Prepared:
    """`exclusions` are left out beside those of the plant file."""
    recording, setup = set_up(recording, plant, old)
    stated, report = exclusions_of(setup.known), recording.report
    for at, each in enumerate(stated):
        if doubt := _excludes_nothing(each.from_us, each.until_us, recording):
            setup.known.warn(("exclude", at), doubt)
    _say_warnings(setup.known)
    for each in exclusions:
        if doubt := _excludes_nothing(each.from_us, each.until_us, recording):
            warn(f"--exclude: {doubt}")
    table = table_of(recording, recording.without(setup.ignored).sensors, setup.grid, span_us)
    excerpt = Excerpt(table, ALWAYS_US, [*stated, *exclusions] if report.timed else ())
    setup.facts(excerpt.sensors)  # for what it has to say of the plant file
    _say_warnings(setup.known)
    if not excerpt.sensors:
        raise InputError(f"{report.place} has no reading that is not excluded. Exclude less.")
    if mute := list(compress(table.sensors, excerpt.readings == 0)):
        warn(f"leaving out {counted(len(mute), 'sensor')} with no good reading: {listed(mute, 20)}.")
    return Prepared(setup, excerpt, report)


def exclusion_given(text: str, timezone: str | None) -> Exclusion:
    """Of an --exclude flag. Either end may be left open."""
    ends = text.split("..")
    if len(ends) != 2 or not any(end.strip() for end in ends):
        raise InputError(
            f"--exclude: {quoted(text)} is no span of time. Write FROM..UNTIL, as in "
            "2026-02-01T08:00:00Z..2026-02-01T20:00:00Z."
        )
    from_us, until_us = (
        time_in_zone(end, "--exclude", timezone) if end.strip() else open_us
        for end, open_us in zip(ends, ALWAYS_US, strict=True)
    )
    if until_us <= from_us:
        raise InputError(f"--exclude: {quoted(text)} does not end after it starts. Write FROM..UNTIL.")
    return Exclusion(from_us, until_us)


def _say_warnings(known: PlantSensors) -> None:
    for warning in known.take_warnings():
        warn(warning)


def interval_of(plant: Plant) -> str | float:
    return "30d" if plant.keys.false_alarm_every is None else plant.keys.false_alarm_every


def _excluded_times(plant: Plant) -> list[tuple[int, int]]:
    spans = []
    for at, entry in enumerate(plant.keys.exclude):
        from_us, until_us = (
            time_in_zone(text, plant.at("exclude", at, key), plant.keys.timezone) if text else end_us
            for key, text, end_us in zip(
                ("from", "until"), (entry.start, entry.until), ALWAYS_US, strict=True
            )
        )
        if until_us <= from_us:
            raise plant.error(("exclude", at, "until"), "`until` is not after `from`. Give a later one.")
        spans.append((from_us, until_us))
    return spans


def _excludes_nothing(from_us: int, until_us: int, recording: Recording) -> str | None:
    first_us, last_us = recording.spool.span_us
    if not recording.report.timed:
        return "the recording has no times, so this excludes nothing."
    if until_us <= first_us or last_us < from_us:
        ends = f"{format_time(first_us)} to {format_time(last_us)}"
        return f"this lies outside the recording, which runs from {ends}."
    return None


def exclusions_of(known: PlantSensors) -> list[Exclusion]:
    """Those of the plant file."""
    plant, exclusions = known.plant, []
    for at, (entry, span) in enumerate(zip(plant.keys.exclude, _excluded_times(plant), strict=True)):
        sensors = None if entry.sensors is None else known.matching(("exclude", at, "sensors"), entry.sensors)
        exclusions.append(Exclusion(*span, sensors))
    return exclusions
