"""The asset of each sensor, by a plant file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from shiftwatch.detectors.model.assets import Assets, parent_name
from shiftwatch.detectors.model.tags import series_of
from shiftwatch.detectors.plant_file.keys import PlantKeys
from shiftwatch.detectors.plant_file.sensors import PlantSensors
from shiftwatch.wording import quoted


def assets_of(known: PlantSensors, sensors: Sequence[str]) -> Assets | None:
    """None if the file puts no sensor in an asset. Names still divide what the file leaves whole."""
    tags = known.plant.keys.asset_tags
    if not (tags is not None or known.plant.keys.asset):
        return None
    by_names = Assets.from_names(sensors, tags)
    found = (
        dict(zip(sensors, (by_names.names[a] for a in by_names.of_sensor.tolist()), strict=True))
        if by_names
        else {}
    )
    stated = stated_homes(known, found)
    for tag in set(tags or ()).difference(*(series_of(sensor).tags for sensor in sensors if tags)):
        known.warn(
            ("asset_tags",), f"no sensor has a tag {quoted(tag)}. `shiftwatch init` lists those that suit."
        )
    if not any(stated.get(sensor) for sensor in sensors):
        return by_names if tags is not None else None
    homes = [stated.get(sensor, "") for sensor in sensors]
    if found:
        homes = [
            own if is_within(own, home) else home for own, home in zip(found.values(), homes, strict=True)
        ]
    return Assets.of(homes, "plant file")


def labelled(assets: Assets, keys: PlantKeys) -> Assets:
    entries = [entry for entry in keys.asset if entry.name in assets.index]
    labels = {entry.name: entry.labels for entry in entries if entry.labels}
    return replace(assets, labels=labels, severities={e.name: e.severity for e in entries if e.severity})


def stated_homes(known: PlantSensors, found: Mapping[str, str]) -> dict[str, str]:
    """By sensor. Of two assets that claim it, one must be inside the other, and that one has it.

    `found` has the asset that each sensor's name or tags give.
    """
    plant, entries = known.plant, known.plant.keys.asset
    claims: dict[str, int] = {}
    for at, entry in enumerate(entries):
        for sensor in known.matching(("asset", at, "sensors"), entry.sensors or ()):
            other = entries[claims.setdefault(sensor, at)].name
            if is_within(entry.name, other):
                claims[sensor] = at
            elif not is_within(other, entry.name):
                raise plant.error(
                    ("asset", at, "sensors"),
                    f"{quoted(sensor)} is in both {quoted(entry.name)} and {quoted(other)} (line "
                    f"{plant.line('asset', claims[sensor])}). A sensor has one asset: narrow one `sensors`.",
                )
    homes = {sensor: entries[at].name for sensor, at in claims.items()}
    for name in sorted((entry.name for entry in entries if entry.sensors is None and entry.name), key=len):
        for sensor in known.matcher.starting_with(name):
            runs_on = name[-1].isdigit() and sensor[len(name) :][:1].isdigit()  # line10 is not in line1
            if not runs_on and (sensor not in claims or is_within(name, homes[sensor])):
                homes[sensor] = name
    unlisted = {entry.name for entry in entries if entry.sensors is None}
    named = {home: next((n for n in _lineage(home) if n in unlisted), "") for home in set(found.values())}
    for sensor, home in found.items():
        if named[home] and (sensor not in homes or is_within(named[home], homes[sensor])):
            homes[sensor] = named[home]
    filled = {name for home in set(homes.values()) for name in _lineage(home)}
    for at, entry in enumerate(entries):
        if entry.name and entry.sensors is None and entry.name not in filled:
            known.warn(("asset", at), f"no sensor is in {quoted(entry.name)}. Name them with `sensors`.")
    return homes


def is_within(inner: str, outer: str) -> bool:
    return not outer or (inner.startswith(outer) and inner[len(outer) : len(outer) + 1] in "./\\")


def _lineage(name: str) -> list[str]:
    names = [name]
    while names[-1]:
        names.append(parent_name(names[-1]))
    return names
