"""An open incident as it is now. The tracker has seen more readings than its latest alarm had."""

from collections.abc import Iterable

from msgspec.structs import replace

from shiftwatch.detectors.incidents.alarms import Suspect
from shiftwatch.detectors.incidents.announcing import suspects_of
from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.model.model import Model
from shiftwatch.pipeline.history.incidents import IncidentRecord, with_peaks


def at_present(incident: IncidentRecord, model: Model, tracker: AssetTracker | None) -> IncidentRecord:
    if tracker is None or incident.cleared or (present := tracker.state.incidents.get(incident.id)) is None:
        return incident
    aside = [model.sensors[s] for s, m in present.members.items() if m.ended_by in ("shelved", "accepted")]
    spells = _spells(incident)
    dated = (replace(s, onset=spells.get((s.name, s.change), s.onset)) for s in suspects_of(model, present))
    sensors = with_peaks(furthest_first(model, dated), incident.sensors)
    return replace(incident, sensors=sensors, set_aside=tuple(aside), model=model.id)


def _spells(incident: IncidentRecord) -> dict[tuple[str, str], str | None]:
    """Since when each sensor has had its latest change. Going further is no new onset, but a relapse is."""
    first: dict[str, Suspect] = {}
    for event in incident.events:
        for sensor in event.subjects:
            if sensor.recovered:
                first.pop(sensor.name, None)
            elif sensor.name not in first or first[sensor.name].change != sensor.change:
                first[sensor.name] = sensor
    return {(name, sensor.change): sensor.onset for name, sensor in first.items()}


def furthest_first(model: Model, sensors: Iterable[Suspect]) -> tuple[Suspect, ...]:
    """By size, in widths of each one's normal band. Evidence would rank them as they were when they paged."""

    def widths(sensor: Suspect) -> float:
        place = model.index[sensor.name]
        width = float(model.profile.high[place] - model.profile.low[place])
        return 1.0 if sensor.change == "stuck" or not width > 0 else abs(sensor.size or 0) / width

    return tuple(sorted(sensors, key=lambda sensor: (sensor.recovered, -widths(sensor))))
