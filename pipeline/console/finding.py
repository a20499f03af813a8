"""Which incidents and actions a list shows. A search finds the words that the pages use."""

from collections import defaultdict
from collections.abc import Sequence

from shiftwatch.detectors.incidents.alarms import Suspect
from shiftwatch.detectors.times import parse_time
from shiftwatch.pipeline.actions.audit import REMARKS, ActionRecord, AnsweredIncident
from shiftwatch.pipeline.delivery.wording import change_in_words
from shiftwatch.pipeline.history.incidents import IncidentRecord
from shiftwatch.pipeline.history.search import Search

_KINDS = {
    "acknowledge": "acknowledged incident",
    "label": "labelled incident",
    "shelve": "shelved",
    "maintenance": "maintenance of",
    "rebaseline": "moved the normal of",
    "undo": "undid action",
    "rewind": "set time back",
    "switch": "switched to model",
}
_STATES = {"waiting": "waiting to start", "active": "in force", "lapsed": "ended with its model"}


def finds_incident(search: Search, incident: AnsweredIncident) -> bool:
    state = "cleared" if incident.cleared else "standing" if incident.standing else "open"
    told = (*incident.sensors, *(sensor for event in incident.events[:1] for sensor in event.subjects))
    seen = "paged again since" if incident.acknowledgements else "not"
    others = len(incident.sensors) + incident.more_sensors - 1
    texts = [incident.id, incident.asset or "the plant", incident.kind, incident.severity, state]
    texts += [*incident.labels.values(), "acknowledged", None if incident.acknowledged else seen]
    texts += ["was" if incident.cleared else "is", f"and {others} more sensors changed" * (others > 0)]
    texts += [{"real": "real fault", "false": "false alarm"}.get(incident.label or "")]
    texts += [text for s in told for text in (s.name, s.change, s.unit, change_in_words(s), _size(s))]
    return search.finds(texts, (incident.onset, incident.opened, *(sensor.onset for sensor in told[:1])))


def _size(sensor: Suspect) -> str:
    """As the pages round it."""
    return f"{float(f'{abs(sensor.size or 0):.3g}'):,g}"


def actions_around(
    trail: Sequence[ActionRecord], names: set[str], from_us: int, until_us: int
) -> list[ActionRecord]:
    """Those that changed how any of the sensors was watched, and began or ended in that time."""
    return [
        r
        for r in trail
        if (r.kind == "switch" or (r.kind not in REMARKS and _covers(r, names)))
        and r.start != r.until
        and any(time and from_us <= parse_time(time) <= until_us for time in (r.start, r.until))
    ]


def finds_action(search: Search, r: ActionRecord) -> bool:
    texts = (r.id, r.kind, _KINDS.get(r.kind), r.state, _STATES.get(r.state), r.by, r.note, r.label)
    whole = ("the whole plant",) if r.kind == "maintenance" else ()
    subjects = (r.incident, r.undoes, r.model, r.asset, *(r.sensors or whole))
    return search.finds((*texts, *subjects), (r.written, r.start, r.until))


def actions_on_sensor(trail: Sequence[ActionRecord], name: str) -> list[ActionRecord]:
    return _with_undos(trail, {record.id for record in trail if _covers(record, {name})})


def actions_on_incident(trail: Sequence[ActionRecord], incident: IncidentRecord) -> list[ActionRecord]:
    """Those that name it, and those that began to hold for any of its sensors while it lasted."""
    names = {sensor.name for sensor in incident.sensors}

    def touches(record: ActionRecord) -> bool:
        if record.kind not in ("shelve", "maintenance", "rebaseline") or not _covers(record, names):
            return False
        start = parse_time(record.start)
        if record.until == record.start or start < parse_time(incident.opened):
            return False
        return start <= parse_time(incident.cleared) if incident.cleared else record.state != "waiting"

    return _with_undos(trail, {r.id for r in trail if r.incident == incident.id or touches(r)})


class TrailIndex:
    """For the actions on many incidents, without going through the whole trail for each."""

    def __init__(self, trail: Sequence[ActionRecord]) -> None:
        self._trail, undone = trail, {record.id: record for record in trail if record.undone_by}
        self._places: dict[str | None, list[int]] = defaultdict(
            list
        )  # by incident or sensor; None is the plant
        for place, record in enumerate(trail):
            subject = undone.get(record.undoes or "", record)
            keys = (subject.incident,) if subject.kind in REMARKS else subject.sensors or (None,)
            for key in keys:
                self._places[key].append(place)

    def on_incident(self, incident: IncidentRecord) -> list[ActionRecord]:
        keys = (None, incident.id, *(sensor.name for sensor in incident.sensors))
        places = sorted({place for key in keys for place in self._places.get(key, ())})
        return actions_on_incident([self._trail[place] for place in places], incident)


def _covers(record: ActionRecord, names: set[str]) -> bool:
    return record.kind == "maintenance" if record.sensors is None else not names.isdisjoint(record.sensors)


def _with_undos(trail: Sequence[ActionRecord], ids: set[str]) -> list[ActionRecord]:
    return [record for record in trail if record.id in ids or record.undoes in ids]
