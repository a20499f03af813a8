"""A plant file from disk, and the settings of the scheme that it and the flags choose."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.plant.settings import Pause, PlantSettings
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.plant_file.reading import MAX_BYTES, read_plant
from shiftwatch.detectors.times import false_alarm_ticks, parse_duration
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for
from shiftwatch.topics.values.zones import zone_of
from shiftwatch.wording import plain

if TYPE_CHECKING:
    from shiftwatch.detectors.paper.settings import PaperSettings

PAPER_KEYS = ("rule", "alpha", "d", "r", "p0", "family", "shift", "outliers")


def load_plant(path: Path | None) -> Plant:
    if path is None:
        return Plant()
    try:
        with path.open("rb") as file:
            plant = read_plant(file.read(MAX_BYTES + 1), plain(str(path)))
    except OSError as error:
        raise InputError(
            f"{plain(str(path))}: {error.strerror}. `shiftwatch init` drafts a plant file."
        ) from None
    keys = plant.keys
    with placed(plant, "timezone"):
        zone_of(keys.timezone)
    with placed(plant, "format"):
        if keys.format not in (None, "avro"):  # which needs a schema that a flag may yet give
            decoder_for(FormatSettings(format=keys.format or ""), "")
    if keys.schema is not None:
        keys = msgspec.structs.replace(keys, schema=str((path.parent / keys.schema).absolute()))
    return replace(plant, keys=keys)


def plant_for_update(plant: Plant, old: Model, place: str) -> Plant:
    """What holds for the whole plant stays as the model has it."""
    from shiftwatch.detectors.plant.combining import check_updatable

    check_updatable(old, place)
    keys, tick_us = plant.keys, old.grid.tick_us
    every = old.false_alarm_every_ticks if keys.false_alarm_every is None else keys.false_alarm_every
    for key, same in (
        ("scheme", keys.scheme != "paper"),
        ("tick", keys.tick is None or parse_duration(keys.tick, plant.at("tick")) == tick_us),
        ("reduce", keys.reduce in (None, old.grid.reduction)),
        ("timezone", keys.timezone in (None, old.options.get("timezone")) or "timezone" not in old.options),
        ("false_alarm_every", math.isclose(false_alarm_ticks(every, tick_us), old.false_alarm_every_ticks)),
    ):
        if not same:
            raise plant.error(
                (key,), f"this holds for the whole plant, and {place} has another. Fit without --update."
            )
    return plant.with_flags({"false_alarm_every": old.false_alarm_every_ticks})


@contextmanager
def placed(plant: Plant, *path: str | int) -> Iterator[None]:
    """An error about a flag gets the line of its key, if the value came from there."""
    try:
        yield
    except InputError as error:
        if path[0] in plant.flags or not plant.line(*path):
            raise
        flag = f"--{str(path[-1]).replace('_', '-')}: "
        raise plant.error(path, str(error).removeprefix(flag)) from None


def scheme_settings(plant: Plant) -> "PlantSettings | PaperSettings":
    keys, paper = plant.keys, {name: value for name, value in plant.options.items() if name in PAPER_KEYS}
    if keys.scheme != "paper":
        if name := next(iter(paper), None):
            if name in plant.flags:
                raise InputError(f"--{name} belongs to the paper's scheme. Add --scheme paper.")
            raise plant.error((name,), f'`{name}` belongs to the paper\'s scheme. Add scheme = "paper".')
        return PlantSettings(_pauses(plant))
    if keys.off_when or keys.pauses or any(asset.off_when for asset in keys.asset):
        raise InputError("The paper's scheme knows no machines that stop. Leave out --scheme paper.")
    from shiftwatch.detectors.paper.settings import PaperSettings

    for name in paper.keys() & {"alpha", "shift", "outliers"}:
        with placed(plant, name):
            PaperSettings(**{name: paper[name]})
    return PaperSettings(**paper)


def plant_settings(plant: Plant) -> PlantSettings:
    settings = scheme_settings(plant)
    if not isinstance(settings, PlantSettings):
        raise InputError("Only the plant scheme learns by itself. Leave out the paper's, or use `fit`.")
    return settings


def _pauses(plant: Plant) -> tuple[Pause, ...]:
    conditions, lists = plant.keys.off_when or [], plant.keys.pauses or []
    if len(conditions) == 1 and not lists:
        lists = ["*"]
    with placed(plant, "off_when"):
        if len(conditions) != len(lists):
            raise InputError(
                f"There are {len(conditions)} --off-when and {len(lists)} --pauses. Give them in pairs: "
                "--off-when pump1.running=0 --pauses 'pump1.*'."
            )
        return tuple(
            Pause.parse(condition, tuple(name.strip() for name in names.split(",")))
            for condition, names in zip(conditions, lists, strict=True)
        )
