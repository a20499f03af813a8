"""The alarm record: the same JSON from `scan`, from `alarms` and on the alarms topic."""

import hashlib

import msgspec

VERSION = 1
INCIDENT_EVENTS = ("opened", "updated", "eased", "standing", "cleared")
PAGES = ("opened", "updated")  # the events that ask for a person


class Suspect(msgspec.Struct, frozen=True):
    """A sensor that an alarm names."""

    name: str
    change: str  # one of CHANGES; in a notice of silence, silent or reporting
    share: float  # of the evidence, from 0 to 1
    size: float | None = None  # of the change, in the sensor's own units
    onset: str | None = None
    unit: str | None = None
    recovered: bool = False
    against_peers: bool = False  # the change shows only against its peers, and `size` is from them
    times: int = 1  # that it has left normal during the incident


class Alarm(msgspec.Struct, frozen=True, kw_only=True):
    """One event of an incident, or a notice about the monitor's cover."""

    version: int = VERSION
    id: str
    incident: str
    event: str  # one of INCIDENT_EVENTS, or a notice: silent, reporting, idle, stalled, gap, restored
    time: str
    onset: str
    statistic: float
    threshold: float
    sensors: tuple[Suspect, ...]
    model: str
    detail: str = ""
    asset: str = ""  # the plant
    labels: dict[str, str] = {}
    kind: str | None = None  # sudden or drift. This and the next are None in notices.
    severity: str | None = None  # critical or warning
    reason: str | None = None  # a word for `detail`
    more_sensors: int = 0  # that the incident has beyond those that are named

    def __hash__(self) -> int:
        return hash(self.id)

    def to_json(self) -> str:
        """One with no `kind` keeps to the first fields, so that a repeat after an upgrade is the same."""
        if self.kind is not None or self.more_sensors:
            return msgspec.json.encode(self).decode()
        sensors = [_fields_before(sensor, "unit") for sensor in self.sensors]
        return msgspec.json.encode(_fields_before(self, "asset") | {"sensors": sensors}).decode()


def _fields_before(record: msgspec.Struct, field: str) -> dict[str, object]:
    names = record.__struct_fields__
    return {name: getattr(record, name) for name in names[: names.index(field)]}


def derive_id(*parts: str | int) -> str:
    """An id that depends on its parts alone."""
    return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:16]
