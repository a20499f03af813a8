"""What one model's settings change from another's, and when each change holds."""

from collections.abc import Iterator, Mapping
from typing import Literal

import msgspec

from shiftwatch.detectors.model.differences import homes_of
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.plant_file.keys import MESSAGE_KEYS
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.plant_file.sensors import PlantSensors
from shiftwatch.detectors.times import format_duration
from shiftwatch.wording import counted, listed, plain


class Change(msgspec.Struct, frozen=True):
    key: str
    holds: Literal["at once", "once learned", "once ingest restarts"]
    names: list[str] = []  # of the sensors or assets that it touches
    of: Literal["sensor", "asset"] = "sensor"
    detail: str = ""

    def __str__(self) -> str:
        names = [name or "the whole plant" for name in self.names]
        whose = f"{counted(len(names), self.of)} ({listed(names, 4)})" if names else ""
        return f"{self.key}: {', '.join(filter(None, (whose, plain(self.detail))))}"


def changes_between(
    old: Model, new: Model, before: PlantSensors | None = None, after: PlantSensors | None = None
) -> list[Change]:
    """`before` and `after` save time, for a caller who has matched both files to the sensors."""
    before = before or PlantSensors(Plant.of_model(old), (*old.sensors, *old.ignored))
    after = after or PlantSensors(Plant.of_model(new), (*old.sensors, *old.ignored))
    changes = [*_of_assets(old, new, before, after), *_of_sensors(old, new, before, after)]
    return [
        change
        for change in (*changes, *_of_the_plant(old, new, before, after))
        if change.names or change.detail
    ]


def taken_away(old: Model, new: Model) -> str | None:
    """In words, if the new settings lose most of what the old had."""
    if 2 * len(new.sensors) < len(old.sensors):
        return (
            f"stops watching {len(old.sensors) - len(new.sensors):,} of {counted(len(old.sensors), 'sensor')}"
        )
    had, has = _labelled_sensors(old), _labelled_sensors(new)
    if 2 * (lost := len((had & new.index.keys()) - has)) > len(had):
        return f"takes the labels from {lost:,} of the {counted(len(had), 'sensor')} that had some"
    return None


def _labelled_sensors(model: Model) -> set[str]:
    routes = model.assets.routes[model.assets.of_sensor].tolist()
    labelled = {route for route in set(routes) if model.assets.labels_of(route)}
    return {name for name, route in zip(model.sensors, routes, strict=True) if route in labelled}


def _of_assets(old: Model, new: Model, before: PlantSensors, after: PlantSensors) -> Iterator[Change]:
    if labels := _differing(old.assets.labels, new.assets.labels):
        was, now = (
            " ".join(f"{key}={value}" for key, value in model.assets.labels.get(labels[0], {}).items())
            or "none"
            for model in (old, new)
        )
        yield Change(
            "labels", "at once", labels, "asset", f"{'the first ' * (len(labels) > 1)}was {was}, is {now}"
        )
    yield Change("severity", "at once", _differing(old.assets.severities, new.assets.severities), "asset")
    rates = (known.plant.asset_intervals(old.grid.tick_us) for known in (before, after))
    yield Change("false_alarm_every", "at once", _differing(*rates), "asset")
    homes = dict(zip(old.sensors, homes_of(old), strict=True))
    yield Change(
        "assets",
        "at once",
        [n for n, home in zip(new.sensors, homes_of(new), strict=True) if homes.get(n) != home],
    )
    stops = _differing(*({a.name: a.off_when for a in known.plant.keys.asset} for known in (before, after)))
    inside = (new.assets.sensors_in(new.assets.index[name]) for name in stops if name in new.assets.index)
    yield Change(
        "off_when", "once learned", sorted({new.sensors[s] for each in inside for s in each.tolist()})
    )


def _of_sensors(old: Model, new: Model, before: PlantSensors, after: PlantSensors) -> Iterator[Change]:
    yield Change("unit", "at once", [name for name in _differing(old.units, new.units) if name in new.index])
    renamed = {name for _, name in old.aliases.items() ^ new.aliases.items()}
    yield Change("aliases", "at once", sorted(renamed & new.index.keys()))
    yield Change("ignore", "at once", [name for name in old.sensors if name not in new.index])
    back = sorted(set(old.ignored).difference(new.ignored, old.aliases, before.aliases))
    yield Change("ignore", "once learned", back, detail="no longer ignored" * bool(back))
    for key in ("missing", "least_change", "direction", "role", "kind", "follows"):
        values = [known.values(key) for known in (before, after)]
        if key in ("role", "direction"):
            values = [
                {n: v for n, v in each.items() if v not in ("watch", "ignore", "both")} for each in values
            ]
        names = [name for name in _differing(*values) if name in new.index]
        yield Change(key, "once learned" if key in ("role", "kind", "follows") else "at once", names)


def _of_the_plant(old: Model, new: Model, before: PlantSensors, after: PlantSensors) -> Iterator[Change]:
    was, now = before.plant.keys, after.plant.keys
    intervals: dict[str, list[float]] = {
        "false_alarm_every": [model.false_alarm_every_ticks for model in (old, new)],
        "standing_after": [model.policy.standing_after_ticks for model in (old, new)],
    }
    for key, (before_ticks, after_ticks) in intervals.items():
        if before_ticks != after_ticks:
            first, second = (
                format_duration(round(each * old.grid.tick_us)) for each in (before_ticks, after_ticks)
            )
            yield Change(key, "at once", detail=f"was {first}, is {second}")
    for key in ("off_when", "pauses", "timezone"):
        yield Change(key, "once learned", list(new.sensors) if getattr(was, key) != getattr(now, key) else [])
    spans = [
        entry for entry in (*was.exclude, *now.exclude) if (entry in was.exclude) != (entry in now.exclude)
    ]
    touched = {
        name for entry in spans for each in entry.sensors or ["*"] for name in new.matcher.matching(each)
    }
    yield Change("exclude", "once learned", sorted(touched))
    for key in MESSAGE_KEYS:
        if (values := (old.options.get(key), new.options.get(key)))[0] != values[1]:
            yield Change(key, "once ingest restarts", detail=f"is {values[1]}")


def _differing(old: Mapping[str, object], new: Mapping[str, object]) -> list[str]:
    return sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))
