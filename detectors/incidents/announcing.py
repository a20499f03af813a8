"""An event of an incident as an alarm. Its sensors, sizes, shares and onset are those of this event."""

from collections.abc import Collection
from dataclasses import dataclass, field

from shiftwatch.detectors.incidents.alarms import Alarm, Suspect, derive_id
from shiftwatch.detectors.incidents.lifecycle import MUCH, RECOVERED, Incident, Member
from shiftwatch.detectors.model.limits import MAX_NAMED, MAX_OPEN_INCIDENTS
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.reports import DRIFT, KINDS
from shiftwatch.detectors.model.scheme import AGAINST_PEERS, CHANGES, NOISIER
from shiftwatch.detectors.times import format_time
from shiftwatch.wording import counted

_DETAILS = {
    "joined": "More sensors have changed.",
    "further": "A sensor has gone much further.",
    "reversed": "A sensor has swung the other way.",
    "changed": "A sensor has failed in another way.",
    "relapsed": "A sensor that had recovered has failed again.",
    "overflow": f"{MAX_OPEN_INCIDENTS:,} incidents are open, which is the limit. New faults join this one.",
    "smaller": "A sensor has come much nearer to normal.",
    "recovered": "Back to normal.",
    "accepted": "The new level was accepted as normal.",
    "false": "Labelled false. The same change of these sensors will not page again.",
    "shelved": "Shelved, or under maintenance.",
    "replaced": "A new model took over, which does not watch these sensors, or finds them normal.",
    "rerouted": "Its labels or its severity have changed, so it comes to you now.",
    "returned": "The same trouble has come back.",
    "held": "The new level has held. The sensors are watched from there, and their next change is news.",
}


@dataclass
class Event:
    """What has happened to an incident in one tick."""

    name: str
    reason: str
    statistic: float
    threshold: float
    causes: set[int] = field(default_factory=set)
    urgent: set[int] = field(default_factory=set)  # those of them whose news has not been waiting


def alarm_of(model: Model, incident: Incident, event: Event, tick: int) -> Alarm:
    pages = event.name in ("opened", "updated")
    suspects = suspects_of(model, incident, event.causes if pages else (), event.urgent)
    more = len(incident.members) - len(suspects)
    detail = _DETAILS.get(event.reason, "") + f" It has {counted(more, 'more sensor')}." * (more > 0)
    onset = suspects[0].onset if event.name == "updated" else None
    severity = "warning" if incident.kind == DRIFT else model.assets.severity_of(incident.route) or "critical"
    return Alarm(
        id=derive_id(incident.id, event.name, tick),
        incident=incident.id,
        event=event.name,
        time=format_time(model.grid.time_of(tick)),
        onset=onset or format_time(model.grid.time_of(incident.onset)),
        statistic=round(event.statistic, 6),
        threshold=round(event.threshold, 6),
        sensors=suspects,
        model=model.id,
        detail=detail.strip(),
        asset=model.assets.names[incident.asset],
        labels=model.assets.labels_of(incident.route),
        kind=KINDS[incident.kind],
        severity=severity,
        reason=event.reason or None,
        more_sensors=more,
    )


def suspects_of(
    model: Model, incident: Incident, causes: Collection[int] = (), first: Collection[int] = ()
) -> tuple[Suspect, ...]:
    """The sensors as they are now. The evidence is shared among the causes, or else those still off."""
    members = incident.members
    off = {sensor for sensor, member in members.items() if member.condition is not RECOVERED}
    sharing = causes or off or members.keys()
    # One that has moved by itself comes before one that is about as far off against its peers.
    w = {s: member.w / (MUCH if member.change & AGAINST_PEERS else 1) for s, member in members.items()}
    total = sum(w[sensor] for sensor in sorted(sharing))
    ranked = sorted(members, key=lambda s: (s not in first, s not in sharing, s not in off, -w[s], s))
    return tuple(
        _suspect(model, sensor, members[sensor], w[sensor] / total if sensor in sharing else 0.0)
        for sensor in ranked[:MAX_NAMED]
    )


def _suspect(model: Model, sensor: int, member: Member, share: float) -> Suspect:
    size = abs(member.size) if member.shown_change == NOISIER else member.size
    return Suspect(
        model.sensors[sensor],
        CHANGES[member.shown_change],
        round(share, 4),
        float(f"{size:.4g}"),
        format_time(model.grid.time_of(member.onset)),
        unit=model.units.get(model.sensors[sensor]),
        recovered=member.condition is RECOVERED and member.ended_by == "recovered",
        against_peers=bool(member.change & AGAINST_PEERS),
        times=member.times,
    )
