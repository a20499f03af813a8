"""The fields of a model as they are stored, and the id that follows from them."""

import dataclasses
import hashlib
from collections.abc import Callable
from typing import Any, TypeAlias

import msgspec
import numpy as np

from shiftwatch.detectors.arrays import Array, StoredArray
from shiftwatch.detectors.model.assets import Origin, Severity
from shiftwatch.detectors.model.dates import Dates, SuspectStretch
from shiftwatch.detectors.ticks import TickGrid

ID_DIGITS = 16
Fields: TypeAlias = dict[str, StoredArray | bool | int | float | str | None]
Option: TypeAlias = bool | int | float | str | list[str]


class StoredAssets(msgspec.Struct):
    names: tuple[str, ...]
    parent: StoredArray
    of_sensor: StoredArray
    origin: Origin
    labels: dict[str, dict[str, str]]
    severities: dict[str, Severity]


class StoredModel(msgspec.Struct, omit_defaults=True):
    """Version 1 has none of the fields with defaults."""

    sensors: tuple[str, ...]
    grid: TickGrid
    scheme: str
    scheme_fields: Fields
    rule: str
    rule_fields: Fields
    policy: dict[str, float] | None  # of version 1, for its migration
    profile: Fields
    false_alarm_every_ticks: float
    treatments: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    ignored: tuple[str, ...]
    assets: StoredAssets | None = None
    asset_policy: Fields = {}
    dates: Dates | None = None
    suspect_stretches: tuple[SuspectStretch, ...] = ()
    units: dict[str, str] = {}
    aliases: dict[str, str] = {}
    missing: dict[str, tuple[float, ...]] = {}
    options: dict[str, Option] = {}
    fit: str = ""
    to_learn: tuple[str, ...] = ()


PLAIN = (
    "sensors",
    "grid",
    "false_alarm_every_ticks",
    "treatments",
    "notes",
    "warnings",
    "ignored",
    "dates",
    "suspect_stretches",
    "units",
    "aliases",
    "missing",
    "options",
    "fit",
    "to_learn",
)


def id_of(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()[:ID_DIGITS]


def body_of(model: Any) -> bytes:
    stored = StoredModel(
        **{name: getattr(model, name) for name in PLAIN},
        scheme=model.scheme.name,
        scheme_fields=_fields(model.scheme),
        rule=model.rule.name,
        rule_fields=_fields(model.rule),
        profile=_fields(model.profile),
        policy=None,
        assets=StoredAssets(**values_of(model.assets)),
        asset_policy=_fields(model.policy),
    )
    return msgspec.msgpack.encode(stored, enc_hook=lambda number: number.item())


def _fields(part: Any) -> Fields:
    return {name: value for name, value in values_of(part).items() if value is not None}


def values_of(part: Any) -> dict[str, Any]:
    """A dataclass's fields, as they are stored."""
    return stored_fields({field.name: getattr(part, field.name) for field in dataclasses.fields(part)})


def stored_fields(values: dict[str, Any]) -> dict[str, Any]:
    return {name: StoredArray.of(v) if isinstance(v, np.ndarray) else v for name, v in values.items()}


def loaded_fields(
    fields: dict[str, Any], load: Callable[[StoredArray], Array] = StoredArray.load
) -> dict[str, Any]:
    return {name: load(v) if isinstance(v, StoredArray) else v for name, v in fields.items()}
