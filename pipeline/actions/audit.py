"""The audit trail as people read it: each action with its times, and whether it is in force."""

from collections.abc import Iterable, Sequence

import msgspec

from shiftwatch.detectors.model.model import fit_of
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import format_time
from shiftwatch.pipeline.history.incidents import IncidentRecord
from shiftwatch.topics.records.actions import Action
from shiftwatch.topics.records.plan import Plan

REMARKS = ("acknowledge", "label")  # the kinds that only say something of an incident


class ActionRecord(msgspec.Struct, frozen=True, kw_only=True, rename={"start": "from"}):
    id: str
    kind: str
    state: str  # waiting, active, ended, undone or lapsed; one that changes no detection is done
    by: str
    note: str
    written: str  # by the wall clock; the next two are event times
    start: str
    until: str | None
    sensors: tuple[str, ...] | None
    offsets: tuple[float, ...] | None
    incident: str | None
    undoes: str | None
    undone_by: str | None
    asset: str | None = None
    page: str | None = None
    label: str | None = None
    onset: str | None = None  # of the incident that was labelled
    cleared: str | None = None
    model: str | None = None

    @property
    def holds(self) -> bool:
        """Whether it changes detection, or is going to."""
        return self.state in ("waiting", "active")


def audit_trail(
    actions: Sequence[Action], grid: TickGrid, last_tick: int, models: Iterable[str]
) -> list[ActionRecord]:
    """Oldest first, as of the latest tick that was judged. `models` are the one in use, and any to come."""

    def time_of(tick: int | None) -> str | None:
        return None if tick is None else format_time(grid.time_of(tick))

    undos = {action.undoes: action for action in reversed(actions) if action.kind == "undo"}
    current, trail = {None, *map(fit_of, models)}, []
    for action in {action.id: action for action in actions}.values():
        undo, stop = undos.get(action.id), action.stop
        if undo is not None and action.kind not in REMARKS:
            stop = max(action.start, undo.start if stop is None else min(stop, undo.start))
        if action.kind in (*REMARKS, "undo", "rewind", "switch"):
            state = "undone" if undo else "done"
        elif stop is not None and (stop <= last_tick or stop == action.start):
            state = "undone" if undo else "ended"
        elif (action.model and fit_of(action.model)) not in current:
            state = "lapsed"
        else:
            state = "active" if action.start <= last_tick else "waiting"
        trail.append(
            ActionRecord(
                id=action.id,
                kind=action.kind,
                state=state,
                by=action.by,
                note=action.note,
                written=format_time(action.written_ms // 1_000 * 1_000_000),
                start=format_time(grid.time_of(action.start)),
                until=time_of(stop),
                sensors=action.sensors,
                offsets=action.offsets,
                incident=action.incident,
                undoes=action.undoes,
                undone_by=undo.id if undo else None,
                asset=action.asset,
                page=action.page,
                label=action.label,
                onset=time_of(action.onset),
                cleared=time_of(action.cleared),
                model=action.model,
            )
        )
    return trail


def paused_sensors(trail: Iterable[ActionRecord]) -> set[str] | None:
    """Those that are shelved or in maintenance now. None if the whole plant is."""
    paused: set[str] = set()
    for record in trail:
        if record.state == "active" and record.kind != "rebaseline":
            if record.sensors is None:
                return None
            paused.update(record.sensors)
    return paused


def trail_of(actions: Sequence[Action], plan: Plan, last_tick: int) -> list[ActionRecord]:
    return audit_trail(
        [*actions, *plan.unrecorded(actions)], plan.grid, last_tick, models_from(plan, last_tick)
    )


def models_from(plan: Plan, tick: int) -> list[str]:
    return [epoch.model for epoch, _, stop in plan.spans() if tick < stop]


class KeptTrail:
    """Years of actions are gone through again only when one is added, starts or ends."""

    def __init__(self) -> None:
        self._trail: list[ActionRecord] = []
        self._made_of: object = None
        self._ticks = range(0)

    def at(self, actions: Sequence[Action], plan: Plan, last_tick: int) -> list[ActionRecord]:
        """`actions` only ever grows."""
        if self._made_of != (len(actions), plan.epochs) or last_tick not in self._ticks:
            edges = [tick for action in actions for tick in (action.start, action.stop) if tick is not None]
            edges += [epoch.start for epoch in plan.epochs]
            self._ticks = range(last_tick, min((tick for tick in edges if tick > last_tick), default=FOREVER))
            self._trail, self._made_of = trail_of(actions, plan, last_tick), (len(actions), plan.epochs)
        return self._trail


class AnsweredIncident(IncidentRecord, frozen=True, kw_only=True):
    acknowledged: bool  # since it last paged
    acknowledgements: tuple[ActionRecord, ...]
    label: str | None = None  # real or false, as an operator last said


class Acknowledgements:
    def __init__(self, trail: Iterable[ActionRecord]) -> None:
        self._by_incident: dict[str | None, list[ActionRecord]] = {}
        self.labels: dict[str | None, str | None] = {}
        for record in trail:
            if record.kind == "label" and record.state == "done":
                self.labels[record.incident] = record.label
            elif record.kind == "acknowledge" and record.state == "done":
                self._by_incident.setdefault(record.incident, []).append(record)

    def added_to(self, incident: IncidentRecord) -> AnsweredIncident:
        records = tuple(self._by_incident.get(incident.id, ()))
        # The release recorded no page. Its incidents paged again only when a sensor joined.
        released = [record for record in records if record.page is None]
        seen = {name for record in released for name in record.sensors or ()}
        acknowledged = any(record.page == incident.page for record in records) or (
            bool(released) and all(sensor.name in seen for sensor in incident.sensors)
        )
        return AnsweredIncident(
            **msgspec.structs.asdict(incident),
            acknowledged=acknowledged,
            acknowledgements=records,
            label=self.labels.get(incident.id),
        )
