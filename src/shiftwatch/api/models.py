"""Models: fit one, scan with it, save it and load it."""

import os
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal, Unpack, get_args

from shiftwatch.api.method import PaperOptions, paper_settings
from shiftwatch.api.tables import recording_of
from shiftwatch.api.times import duration_text, tick_length_us
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.model import model as internal
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.paper.settings import PaperSettings
from shiftwatch.detectors.plant.settings import Pause, PlantSettings
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.ticks import Reduction
from shiftwatch.pipeline.learning.assembling import fit_prepared
from shiftwatch.pipeline.learning.plant_files import PAPER_KEYS, load_plant, scheme_settings
from shiftwatch.pipeline.learning.preparing import check_times, prepare, span_of
from shiftwatch.pipeline.runtime.files import load_model, save_model
from shiftwatch.pipeline.runtime.warning import warn


class Model:
    """What `fit` learned, or `load` read. It never changes: what does is in a `State`."""

    def __init__(self, model: internal.Model) -> None:
        self._model = model

    def __repr__(self) -> str:
        return f"<shiftwatch.Model {self.id}: {self.scheme} scheme, {len(self.sensors):,} sensors>"

    @property
    def id(self) -> str:
        """A digest of its content, which every alarm repeats."""
        return self._model.id

    @property
    def scheme(self) -> str:
        return self._model.scheme.name

    @property
    def sensors(self) -> tuple[str, ...]:
        return self._model.sensors

    @property
    def tick(self) -> timedelta:
        return timedelta(microseconds=self._model.grid.tick_us)

    @property
    def threshold(self) -> float:
        return self._model.policy.threshold

    @property
    def treatments(self) -> dict[str, str]:
        """For each sensor, a few words on how it is watched."""
        return dict(zip(self.sensors, self._model.treatments, strict=True))

    @property
    def assets(self) -> dict[str, str]:
        """For each sensor, its asset: "" is the plant itself."""
        assets = self._model.assets
        return {name: assets.names[at] for name, at in zip(self.sensors, assets.of_sensor, strict=True)}

    @property
    def units(self) -> dict[str, str]:
        """By sensor, where the telemetry or the plant file gave one."""
        return dict(self._model.units)

    @property
    def notes(self) -> tuple[str, ...]:
        return self._model.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._model.warnings


def unwrapped(model: Model) -> internal.Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must come from shiftwatch.fit or shiftwatch.load, not be a {type(model)}.")
    return model._model


def fit(
    data: Any,
    *,
    sensors: Sequence[str] | None = None,
    times: Any = None,
    false_alarm_every: float | str | timedelta | None = None,
    tick: str | timedelta | None = None,
    ignore: Sequence[str] = (),
    reduce: Reduction | None = None,
    scheme: Literal["plant", "paper"] | None = None,
    off_when: Mapping[str, Sequence[str]] | None = None,
    plant: str | os.PathLike[str] | None = None,
    **paper: Unpack[PaperOptions],
) -> Model:
    """Learn normal running from an array, a data frame or a file, with a row for each tick.

    `plant` is the path of a plant file, and an argument wins over it. Where neither says, there is one false
    alarm in "30d", `reduce` is "last" and `scheme` is "plant".

    >>> import numpy as np, shiftwatch
    >>> baseline = np.random.default_rng(0).normal(size=(2000, 3))
    >>> model = shiftwatch.fit(baseline, sensors=["flow", "level", "speed"], scheme="paper")
    >>> model.sensors
    ('flow', 'level', 'speed')
    """
    if reduce not in (None, *get_args(Reduction)):
        raise InputError(f"reduce is {reduce!r}. Choose from {', '.join(get_args(Reduction))}.")
    told = load_plant(None if plant is None else Path(plant).expanduser()).with_flags(
        {
            "false_alarm_every": None
            if false_alarm_every is None
            else duration_text(false_alarm_every, "false_alarm_every"),
            "tick": None if tick is None else f"{tick_length_us(tick)}us",
            "ignore": list(_names(ignore)) or None,
            "reduce": reduce,
            "scheme": scheme,
        }
    )
    settings = _settings(told, off_when or {}, paper)
    flags: dict[str, Any] = {
        name: value
        for name, value in paper.items()
        if name in PAPER_KEYS and isinstance(value, str | int | float)
    }
    if off_when:
        flags |= {"off_when": list(off_when), "pauses": [",".join(_names(n)) for n in off_when.values()]}
    told = told.with_flags(flags)
    check_times(told)
    with recording_of(data, sensors, times, options=told.options) as recording:
        prepared = prepare(recording, told, span_of(told))
    model = fit_prepared(prepared, settings)
    for warning in model.warnings:
        warn(warning)
    return Model(model)


def scan(model: Model, data: Any, *, sensors: Sequence[str] | None = None, times: Any = None) -> list[Alarm]:
    """The alarms of a recording, in time order. They are those of `shiftwatch scan` and of the pipeline.

    >>> import numpy as np, shiftwatch
    >>> baseline, later = np.random.default_rng(0).normal(size=(2, 2000, 3))
    >>> later[1500:, 2] -= 2
    >>> (alarm,) = shiftwatch.scan(shiftwatch.fit(baseline, scheme="paper"), later)
    >>> alarm.event, alarm.sensors[0].name, alarm.sensors[0].change
    ('opened', '2', 'down')
    """
    monitor = Monitor(unwrapped(model))
    with recording_of(data, sensors, times, model.sensors, monitor.model.options) as recording:
        return [alarm for block in recording.ticks_for(monitor.model) for alarm in monitor.advance(block)[1]]


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write the file that `shiftwatch scan` and `shiftwatch deploy` read. See `load` for an example."""
    save_model(unwrapped(model), Path(path).expanduser())


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model that `save` or `shiftwatch fit` wrote.

    >>> import numpy as np, shiftwatch
    >>> model = shiftwatch.fit(np.random.default_rng(0).normal(size=(2000, 3)), scheme="paper")
    >>> shiftwatch.save(model, "pumps.model")
    >>> shiftwatch.load("pumps.model").id == model.id
    True
    """
    return Model(load_model(Path(path).expanduser()))


def _settings(
    plant: Plant, off_when: Mapping[str, Sequence[str]], paper: PaperOptions
) -> PlantSettings | PaperSettings:
    stated: Any = {name: value for name, value in plant.options.items() if name in PAPER_KEYS}
    settings, scheme = paper_settings(stated | paper), plant.keys.scheme or "plant"
    if scheme in ("plant", "paper") and not (paper or off_when):
        return scheme_settings(plant)
    if scheme == "paper":
        if off_when:
            raise InputError('off_when belongs to the plant scheme. Leave it out, or pass scheme="plant".')
        return settings
    if scheme != "plant":
        raise InputError(f'There is no scheme {scheme!r}. Choose "plant" or "paper".')
    if paper:
        raise InputError(
            f'{min(paper)} belongs to the paper\'s scheme. Leave it out, or pass scheme="paper".'
        )
    return PlantSettings(tuple(Pause.parse(when, _names(paused)) for when, paused in off_when.items()))


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(map(str, names))
