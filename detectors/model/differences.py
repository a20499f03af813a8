"""What differs between two models."""

from collections.abc import Iterator

import msgspec
import numpy as np

from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.stored import Option
from shiftwatch.detectors.times import format_duration, format_time
from shiftwatch.wording import counted, listed, plain

_MOVED = 0.25  # of the old band's width, at either end
_SHOWN = 5


class SensorChange(msgspec.Struct, frozen=True):
    name: str
    old: str | tuple[float, float]
    new: str | tuple[float, float]


class Differences(msgspec.Struct, frozen=True):
    added: list[str]
    removed: list[str]
    renamed: dict[str, str]  # by the old name, which is an alias now
    settings: dict[str, tuple[Option | None, Option | None]]
    bands: list[SensorChange]  # normal bands that have moved, the furthest first
    treatments: list[SensorChange]
    assets: list[SensorChange]
    routes: list[str]  # the assets whose own labels or severity differ

    @property
    def lacking(self) -> str | None:
        """The one difference that is worth a warning."""
        if not self.removed:
            return None
        return (
            f"The new model lacks {counted(len(self.removed), 'sensor')} that the old one had, and does not "
            f"watch {'them' if self.removed[1:] else 'it'}: {listed(self.removed, 20)}."
        )

    def lines(self) -> Iterator[str]:
        """All but what is `lacking`."""
        for key, (old, new) in self.settings.items():
            shown = not (isinstance(old, list) or isinstance(new, list))
            yield plain(f"{key}: was {old}, is {new}." if shown else f"The plant file's `{key}` has changed.")
        if names := [name or "the whole plant" for name in self.routes]:
            yield f"Other labels or severity, {counted(len(names), 'asset')}: {listed(names, _SHOWN)}."
        for words, names in (
            ("Added", self.added),
            ("Renamed", [f"{old} to {new}" for old, new in self.renamed.items()]),
            ("Normal band moved", [f"{c.name} ({_band(c.old)}, now {_band(c.new)})" for c in self.bands]),
            ("Watched in another way", [change.name for change in self.treatments]),
            ("In another asset", [change.name for change in self.assets]),
        ):
            if names:
                yield f"{words}, {counted(len(names), 'sensor')}: {listed(names, _SHOWN)}."


def differences(old: Model, new: Model) -> Differences:
    now_called = {name: new.matcher.named(name) for name in old.sensors}
    pairs = [(old.index[name], new.index[now]) for name, now in now_called.items() if now is not None]
    before, after = np.array(pairs, np.int64).reshape(-1, 2).T
    bands = [
        np.column_stack([model.profile.low[sensors], model.profile.high[sensors]])
        for model, sensors in ((old, before), (new, after))
    ]
    with np.errstate(all="ignore"):
        moves = np.abs(bands[1] - bands[0]).max(axis=1) / (bands[0][:, 1] - bands[0][:, 0])
    moved = np.flatnonzero(moves > _MOVED)
    known, was, now = set(now_called.values()), settings_of(old), settings_of(new)

    def changed(olds: tuple[str, ...], news: tuple[str, ...]) -> list[SensorChange]:
        return [SensorChange(new.sensors[b], olds[a], news[b]) for a, b in pairs if olds[a] != news[b]]

    return Differences(
        added=[name for name in new.sensors if name not in known],
        removed=[name for name, now in now_called.items() if now is None],
        renamed={name: now for name, now in now_called.items() if now and now != name},
        settings={key: (was.get(key), now.get(key)) for key in was | now if was.get(key) != now.get(key)},
        bands=[
            SensorChange(new.sensors[after[at]], *(tuple(band[at].tolist()) for band in bands))
            for at in moved[np.argsort(-moves[moved], kind="stable")].tolist()
        ],
        treatments=changed(old.treatments, new.treatments),
        assets=changed(homes_of(old), homes_of(new)),
        routes=[name for name in new.assets.names if _route(old, name) != _route(new, name)],
    )


def settings_of(model: Model) -> dict[str, Option]:
    """By their keys in a plant file, and its baseline."""
    settings: dict[str, Option] = {
        "scheme": model.scheme.name,
        "tick": format_duration(model.grid.tick_us),
        "reduce": model.grid.reduction,
        "false_alarm_every": format_duration(model.false_alarm_every_ticks * model.grid.tick_us),
    }
    if dates := model.dates:
        settings["baseline"] = f"{format_time(dates.from_us)}..{format_time(dates.until_us)}"
    return settings | model.options


def homes_of(model: Model) -> tuple[str, ...]:
    assets = model.assets
    return (
        tuple(assets.names[at] for at in assets.of_sensor.tolist()) if assets else ("",) * len(model.sensors)
    )


def _route(model: Model, asset: str) -> object:
    return model.assets.labels.get(asset), model.assets.severities.get(asset)


def _band(band: str | tuple[float, float]) -> str:
    return " to ".join(f"{end:.4g}" for end in band)
