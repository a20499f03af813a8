"""What becomes of open incidents when another model takes over.

They carry over, by the names of their assets and sensors. The new model starts with no evidence, so each
sensor is only suspected until that model finds its change again, which is then no news.
"""

import msgspec

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.incidents.announcing import Event, alarm_of
from shiftwatch.detectors.incidents.lifecycle import RECOVERED, SUSPECTED, Incident
from shiftwatch.detectors.incidents.tracker import AssetTracker, OpenIncidents
from shiftwatch.detectors.model.assets import PLANT
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.reports import DRIFT

TICKS_TO_FIND = 100


def hand_over(
    old: AssetTracker | None, model: Model, tick: int, statistic: float
) -> tuple[AssetTracker, list[Alarm]]:
    """The tracker of a model that holds from `tick`, and the alarms of incidents that end here."""
    if old is None:
        return AssetTracker(model), []
    state, alarms = OpenIncidents(clock=old.state.clock), []
    for incident in old.state.incidents.values():
        if carried := _carried(incident, old.model, model, tick, state.clock):
            state.incidents[incident.id] = carried
        else:
            event = Event("cleared", "replaced", statistic, old.model.policy.threshold)
            alarms.append(alarm_of(old.model, incident, event, tick))
    return AssetTracker(model, state), alarms


def _carried(incident: Incident, old: Model, new: Model, tick: int, clock: int) -> Incident | None:
    members = {}
    for sensor, member in incident.members.items():
        if old.sensors[sensor] in new.index:
            if member.condition is not RECOVERED:
                # A sudden change shows again at once, so one that begins later is another. Drift takes time.
                named = tick + (TICKS_TO_FIND if incident.kind == DRIFT else TICKS_TO_FIND // 10)
                member = msgspec.structs.replace(
                    member,
                    condition=SUSPECTED,
                    named=named,
                    heard=clock + TICKS_TO_FIND,
                    ended_by="replaced",
                )
            members[new.index[old.sensors[sensor]]] = member
    if all(member.condition is RECOVERED for member in members.values()):
        return None
    names = (old.assets.names[asset] for asset in old.assets.lineage(incident.asset))
    asset = next((new.assets.index[name] for name in names if name in new.assets.index), PLANT)
    return msgspec.structs.replace(incident, asset=asset, members=members, unannounced=[])
