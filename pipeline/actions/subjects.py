"""The sensors, asset or incident that an operator's request is about."""

from collections.abc import Sequence

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.matching import closest
from shiftwatch.detectors.model.model import Model
from shiftwatch.pipeline.history.incidents import History, IncidentRecord
from shiftwatch.wording import listed, quoted

MAX_PATTERNS = 20


def choose_sensors(model: Model, wanted: Sequence[str], asset: str | None = None) -> tuple[str, ...]:
    """Each of `wanted` is a name, a short name, or else a pattern with * and ?."""
    if not wanted and asset is None:
        raise InputError("No sensor is named. Name at least one, or an asset.")
    patterns = [each for each in wanted if ("*" in each or "?" in each) and not model.matcher.named(each)]
    if len(patterns) > MAX_PATTERNS:
        raise InputError(f"One action takes up to {MAX_PATTERNS} patterns. Split it.")
    inside = () if asset is None else _sensors_of(model, asset)
    matcher = model.matcher
    names = (each if matcher.matching(each) else matcher.shown_as(each) or each for each in wanted)
    return tuple(dict.fromkeys((*matcher.select(names), *inside)))


def choose_incident(history: History, prefix: str | None) -> IncidentRecord:
    if prefix is not None:
        return history.incidents[by_prefix(list(history.incidents), prefix, "incident", "alarms")]
    if not (found := history.open_incidents):
        raise InputError("No incident is open. To acknowledge one that has cleared, give its id.")
    if len(found) > 1:
        choices = listed([f"{each.id[:8]} ({each.asset or 'the plant'})" for each in found])
        raise InputError(f"{len(found):,} incidents are open: {choices}. Say which, by the start of its id.")
    return found[0]


def named_by(incident: IncidentRecord, page: str) -> tuple[str, ...]:
    """The sensors that an incident had at one of its pages."""
    ids = [event.id for event in incident.events]
    if page not in ids:
        raise InputError(f"Incident {incident.id[:8]} has no page {quoted(page)}. Look at it again.")
    later = {name for event in incident.events[ids.index(page) + 1 :] for name in event.sensors}
    return tuple(sensor.name for sensor in incident.sensors if sensor.name not in later)


def incident_with(history: History, sensors: Sequence[str]) -> str | None:
    """The most urgent open incident that has any of these sensors. Its page then shows why it cleared."""
    names = set(sensors)
    return next((i.id for i in history.open_incidents if any(s.name in names for s in i.sensors)), None)


def by_prefix(ids: Sequence[str], prefix: str, noun: str, where: str) -> str:
    prefix = prefix.strip()
    found = [prefix] if prefix in ids else [each for each in ids if prefix and each.startswith(prefix)]
    if not found:
        raise InputError(f"There is no {noun} {quoted(prefix)}. `shiftwatch {where}` lists them.")
    if len(found) > 1:
        raise InputError(f"{quoted(prefix)} could be {noun} {listed(found, 3)}. Give more of its id.")
    return found[0]


def _sensors_of(model: Model, asset: str) -> list[str]:
    if not asset or asset not in model.assets.index:
        close = closest(asset, model.assets.names)
        cure = f"Did you mean {quoted(close)}?" if close else "`shiftwatch inspect MODEL` lists its assets."
        raise InputError(f"The model has no asset {quoted(asset)}. {cure}")
    return [model.sensors[sensor] for sensor in model.assets.sensors_in(model.assets.index[asset])]
