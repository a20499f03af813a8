"""What becomes of open incidents when another model takes over.

They carry over, by the names of their assets and sensors. Departures carry over in the partitions, so their
reports go on. The paper's scheme keeps none, so there a sensor is only suspected until it is found again.
"""

import msgspec

from shiftwatch.detectors.incidents.alarms import Alarm, derive_id
from shiftwatch.detectors.incidents.announcing import Event, alarm_of
from shiftwatch.detectors.incidents.lifecycle import OFF, RECOVERED, SUSPECTED, Incident
from shiftwatch.detectors.incidents.register import OpenIncidents
from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.model.assets import PLANT
from shiftwatch.detectors.model.model import Model, fit_of
from shiftwatch.detectors.model.reports import DRIFT

TICKS_TO_FIND = 100


def hand_over(
    old: AssetTracker | None, model: Model, tick: int, statistic: float
) -> tuple[AssetTracker, list[Alarm]]:
    """The tracker of a model that holds from `tick`, and the alarms of incidents that end or move here."""
    if old is None:
        return AssetTracker(model), []

    absences = [
        {
            model.index[name]: each
            for sensor, each in kind.items()
            if (name := old.model.sensors[sensor]) in model.index
        }
        for kind in old.state.absences
    ]
    state, alarms = OpenIncidents({}, old.state.clock, absences), []
    for incident in old.state.incidents.values():
        if carried := _carried(incident, old.model, model, tick, state.clock):
            state.incidents[incident.id] = carried
            if _route(incident, old.model) != _route(carried, model):
                alarms.append(_rerouted(carried, model, tick))
        else:
            event = Event("cleared", "replaced", statistic, old.model.policy.threshold)
            alarms.append(alarm_of(old.model, incident, event, tick))
    return AssetTracker(model, state), alarms


def _rerouted(incident: Incident, model: Model, tick: int) -> Alarm:
    name, w = "standing" if incident.standing else "updated", max(m.w for m in incident.members.values())
    alarm = alarm_of(model, incident, Event(name, "rerouted", w, model.policy.found_w), tick)
    return msgspec.structs.replace(alarm, id=derive_id(alarm.id, model.id))  # the tick may bring news as well


def _route(incident: Incident, model: Model) -> tuple[dict[str, str], str | None]:
    severity = None if incident.kind == DRIFT else model.assets.severity_of(incident.route) or "critical"
    return model.assets.labels_of(incident.route), severity


def _carried(incident: Incident, old: Model, new: Model, tick: int, clock: int) -> Incident | None:
    members, keeps_homes = (
        {},
        old.scheme.name == new.scheme.name == "plant" or fit_of(old.id) == fit_of(new.id),
    )
    for sensor, member in incident.members.items():
        if old.sensors[sensor] in new.index:
            if member.condition in (OFF, SUSPECTED):
                member = msgspec.structs.replace(member, heard=clock + TICKS_TO_FIND, ended_by="replaced")
            if member.condition is not RECOVERED and not keeps_homes:
                # A sudden change shows again at once, so one that begins later is another. Drift takes time.
                named = tick + (TICKS_TO_FIND if incident.kind == DRIFT else TICKS_TO_FIND // 10)
                member = msgspec.structs.replace(member, condition=SUSPECTED, named=named)
            members[new.index[old.sensors[sensor]]] = member
    if all(member.condition is RECOVERED for member in members.values()):
        return None
    asset = _asset_in(incident.asset, old, new)
    # Its pages go where those of its first sensor now would.
    route = int(new.assets.routes[new.assets.of_sensor[next(iter(members))]])
    return msgspec.structs.replace(
        incident,
        asset=asset,
        members=members,
        unannounced=[new.index[old.sensors[s]] for s in incident.unannounced if old.sensors[s] in new.index],
        routed_by=None if route == new.assets.routes[asset] else route,
    )


def _asset_in(asset: int, old: Model, new: Model) -> int:
    names = (old.assets.names[each] for each in old.assets.lineage(asset))
    return next((new.assets.index[name] for name in names if name in new.assets.index), PLANT)
