"""The one incident that states and checkpoints of a version 1 model hold, as one of today's."""

import msgspec

from shiftwatch.detectors.incidents.handover import TICKS_TO_FIND
from shiftwatch.detectors.incidents.lifecycle import SUSPECTED, Incident, Member
from shiftwatch.detectors.incidents.register import OpenIncidents
from shiftwatch.detectors.model.assets import PLANT
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.model.reports import SUDDEN
from shiftwatch.detectors.rules.rule import SCALE


class SingleMember(msgspec.Struct):
    score: int
    change: int
    onset: int
    size: float
    side: int = -1
    swings: int = 0


class SingleIncident(msgspec.Struct):
    id: str
    onset: int
    members: dict[int, SingleMember]
    calm_ticks: int = 0
    age_ticks: int = 0
    lull_ticks: int = 0
    longest_lull_ticks: int = 0


def as_open_incidents(old: SingleIncident, tick: int) -> OpenIncidents:
    """Evidence starts again, so its sensors are suspected. Whenever their change is found, it is no news."""
    members = {
        sensor: Member(
            SUSPECTED,
            member.change,
            member.onset,
            member.size,
            w=max(member.score, 1) / SCALE,
            named=FOREVER,
            heard=old.age_ticks + TICKS_TO_FIND,
            told=member.size,
            ended_by="replaced",
        )
        for sensor, member in old.members.items()
    }
    incident = Incident(old.id, PLANT, SUDDEN, old.onset, 0, tick - old.age_ticks, tick, members)
    return OpenIncidents({old.id: incident}, clock=old.age_ticks)
