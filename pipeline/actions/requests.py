"""What an operator asks for, checked and made an action that holds from a named tick. No I/O, no clock."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, TypeAlias

import msgspec

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.overrides import FOREVER
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import SECOND_US, format_duration, format_time, parse_duration, parse_time
from shiftwatch.pipeline.actions.subjects import (
    by_prefix,
    choose_incident,
    choose_sensors,
    incident_with,
    named_by,
)
from shiftwatch.pipeline.history.incidents import History, IncidentRecord
from shiftwatch.topics.names import MESSAGE_BYTES
from shiftwatch.topics.records.actions import ACTION, Action, Verdict, overrides_of
from shiftwatch.topics.records.plan import NEVER, Plan
from shiftwatch.wording import listed, quoted

MAX_NOTE_CHARS = 2_000
MAX_BY_CHARS = 100
MAX_SENSORS = 10_000  # in one action
_DAY_US = 86_400 * SECOND_US
_LONGEST_US = {"shelve": 90 * _DAY_US, "maintenance": 365 * _DAY_US}
# Readings this near the wall clock follow it, though the plant may have stopped.
_LIVE_WITHIN_US = 14 * _DAY_US
_LAST_TIME_US = parse_time("9000-01-01")


class _Request(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind", forbid_unknown_fields=True):
    by: str
    note: str = ""
    # It makes a retry harmless.
    id: Annotated[str, msgspec.Meta(pattern=r"\A[A-Za-z0-9_-]{8,64}\Z")] | None = None

    def digest(self) -> str:
        given = {name: value for name, value in msgspec.to_builtins(self).items() if value is not None}
        return hashlib.sha256(ascii(sorted(given.items())).encode()).hexdigest()[:16]


class Acknowledge(_Request, frozen=True, kw_only=True, tag="acknowledge"):
    incident: str | None = None  # by default, the only one that is open
    page: str | None = None  # the one that the operator saw; by default, the latest


class Label(_Request, frozen=True, kw_only=True, tag="label"):
    incident: str
    label: Verdict


class Shelve(_Request, frozen=True, kw_only=True, tag="shelve"):
    sensors: tuple[str, ...] = ()
    asset: str | None = None  # its sensors too, and those of the assets in it
    length: str = msgspec.field(name="for")


class Maintenance(_Request, frozen=True, kw_only=True, tag="maintenance"):
    sensors: tuple[str, ...] | None = None  # by default, the whole plant
    asset: str | None = None
    start: str | None = msgspec.field(name="from", default=None)
    until: str | None = None
    length: str | None = msgspec.field(name="for", default=None)


class Rebaseline(_Request, frozen=True, kw_only=True, tag="rebaseline"):
    sensors: tuple[str, ...] | None = None  # by default, all of the incident's that have a shift
    incident: str | None = None  # by default, the only one that is open
    offsets: tuple[float, ...] | None = None  # by default, as measured
    page: str | None = None  # the one that the operator saw. The request is refused if that is out of date.


class Undo(_Request, frozen=True, kw_only=True, tag="undo"):
    undoes: str


class Rollback(_Request, frozen=True, kw_only=True, tag="switch"):
    model: str  # to go back to, so that a switch which came in between is not undone unseen


ActionRequest: TypeAlias = Acknowledge | Label | Shelve | Maintenance | Rebaseline | Undo


@dataclass(frozen=True)
class Situation:
    plan: Plan
    model: Model  # the one that holds at `safe_tick`
    actions: Sequence[Action]
    history: History
    safe_tick: int  # the first that no stage can have passed; NEVER before any reading
    last_tick: int  # the latest that has been judged
    replayed: bool
    now_us: int
    shifts: Mapping[str, float]  # of the open incidents' sensors; needed only to re-baseline


def signature(by: str, note: str) -> tuple[str, str]:
    """Who acts, and their note, as the audit trail takes them."""
    if not (by := _text(by, "by", MAX_BY_CHARS)):
        raise InputError("The audit trail needs to know who acts. Give your name as `by`.")
    return by, _text(note, "note", MAX_NOTE_CHARS)


def decide(action_request: ActionRequest, situation: Situation, action_id: str) -> Action:
    by, note = signature(action_request.by, action_request.note)
    start = situation.safe_tick
    if start == NEVER:
        start = situation.plan.grid.tick_of(situation.now_us)
    make = partial(
        Action,
        id=action_id,
        by=by,
        note=note,
        written_ms=situation.now_us // 1_000,
        start=start,
        request=action_request.digest(),
    )
    match action_request:
        case Acknowledge():
            incident = choose_incident(situation.history, action_request.incident)
            page = action_request.page or incident.page
            action = make(
                kind="acknowledge", incident=incident.id, sensors=named_by(incident, page), page=page
            )
        case Label():
            incident = choose_incident(situation.history, action_request.incident)
            action = make(kind="label", **labelled(incident, action_request.label, situation.plan.grid))
        case Shelve():
            stop = _stop(situation, "shelve", _now_us(situation, start), action_request.length, None)
            sensors = choose_sensors(situation.model, action_request.sensors, action_request.asset)
            touched = incident_with(situation.history, sensors)
            action = make(
                kind="shelve", sensors=sensors, asset=action_request.asset, stop=stop, incident=touched
            )
        case Maintenance():
            action = make(kind="maintenance", **_window(action_request, situation, start))
        case Rebaseline():
            action = make(kind="rebaseline", model=situation.model.id, **_levels(action_request, situation))
        case Undo():
            undone = _undoable(situation, action_request.undoes)
            action = make(
                kind="undo",
                undoes=undone.id,
                incident=undone.incident,
                start=undone.start if situation.safe_tick == NEVER else start,
            )
    if len(action.sensors or ()) > MAX_SENSORS or len(ACTION.encode(action)) > MESSAGE_BYTES:
        raise InputError(
            f"{len(action.sensors or ()):,} sensors are too many: one action holds {MAX_SENSORS:,}, "
            f"and {MESSAGE_BYTES:,} bytes of names. Split them, or plan maintenance for the whole plant."
        )
    return action


def _text(text: str, what: str, most: int) -> str:
    if len(text) > most:
        raise InputError(f"`{what}` has {len(text):,} characters, and the limit is {most:,}. Shorten it.")
    return text.encode(errors="replace").decode().strip()


def labelled(incident: IncidentRecord, label: Verdict, grid: TickGrid) -> dict[str, Any]:
    """The fields of a label."""
    furthest: dict[tuple[str, str], float] = {}
    for sensor in (*incident.sensors, *(each for event in incident.events for each in event.subjects)):
        key = sensor.name, sensor.change
        furthest[key] = max(furthest.get(key, 0.0), sensor.size or 0.0, key=abs)
    return {
        "label": label,
        "incident": incident.id,
        "asset": incident.asset or None,
        "sensors": tuple(sensor.name for sensor in incident.sensors),
        "changes": tuple((*key, size) for key, size in furthest.items()),
        "onset": grid.tick_of(parse_time(incident.onset)),
        "cleared": grid.tick_of(parse_time(incident.cleared)) if incident.cleared else None,
    }


def _now_us(situation: Situation, start: int) -> int:
    """From when a length counts. After a weekend's stop, eight hours must not be spent on Friday night."""
    start_us = situation.plan.grid.time_of(start)
    live = not situation.replayed and 0 < situation.now_us - start_us < _LIVE_WITHIN_US
    return situation.now_us if live else start_us


def _stop(situation: Situation, kind: str, from_us: int, length: str | None, until: str | None) -> int:
    if (length is None) == (until is None):
        raise InputError("A maintenance window needs its end. Give either `until` or `for`.")
    until_us = (
        from_us + parse_duration(length, "for") if length is not None else parse_time(until or "", "until")
    )
    if until_us <= from_us:
        raise InputError(
            f"That would end no later than it begins, at {format_time(from_us)}. Give a later end."
        )
    if until_us - from_us > _LONGEST_US[kind] or until_us > _LAST_TIME_US:
        raise InputError(
            f"That would last {format_duration(until_us - from_us)}, and the limit is "
            f"{format_duration(_LONGEST_US[kind])}. To leave a sensor out for good, fit again with --ignore."
        )
    return -(-until_us // situation.plan.grid.tick_us)


def _window(action_request: Maintenance, situation: Situation, earliest: int) -> dict[str, Any]:
    grid = situation.plan.grid
    if action_request.start is None:
        start, from_us = earliest, _now_us(situation, earliest)
    else:
        from_us = parse_time(action_request.start, "from")
        if not -_LAST_TIME_US // 4 < from_us < _LAST_TIME_US:
            raise InputError(f"from: {action_request.start!r} is out of range. Check its year.")
        start = max(situation.safe_tick, from_us // grid.tick_us)
    stop = _stop(situation, "maintenance", from_us, action_request.length, action_request.until)
    if stop <= start:
        raise InputError(
            f"That window is over: readings have reached {format_time(grid.time_of(start))}, and "
            "what has been judged stays as it is. Give a later end. A time that names no zone is UTC."
        )
    wanted, asset = action_request.sensors, action_request.asset
    sensors = (
        None if wanted is None and asset is None else choose_sensors(situation.model, wanted or (), asset)
    )
    return {"start": start, "stop": stop, "sensors": sensors, "asset": asset}


def _levels(action_request: Rebaseline, situation: Situation) -> dict[str, Any]:
    model, shifts, history = situation.model, situation.shifts, situation.history
    if action_request.sensors is not None:
        sensors = choose_sensors(model, action_request.sensors)
    elif history.open is None:
        raise InputError("No incident is open, so there is no new level. Name a sensor, and give its offset.")
    else:
        sensors = tuple(s.name for s in choose_incident(history, action_request.incident).sensors)
    owner = None if action_request.incident is None else choose_incident(history, action_request.incident)
    if owner and owner.cleared:
        raise InputError(f"Incident {owner.id[:8]} has cleared, so it has no new level.")
    seen = action_request.page
    if seen is not None and (owner is None or owner.page != seen or not shifts.keys() >= set(sensors)):
        raise InputError("The incident has changed since these levels were measured. Look at it again.")
    for override in overrides_of(situation.actions, model.id):
        edges = (override.start, override.stop) if override.start < override.stop else ()
        waits = any(situation.last_tick < edge < FOREVER for edge in edges)
        if (
            override.offsets
            and waits
            and (both := [name for name in override.sensors or () if name in sensors])
        ):
            raise InputError(
                f"The level of {listed(both, 3)} is already being changed by action {override.id[:8]}. "
                "Wait until that has taken effect."
            )
    if action_request.offsets is not None:
        if (
            action_request.sensors is None
            or len(action_request.offsets) != len(sensors)
            or len(sensors) != len(action_request.sensors)
        ):
            raise InputError("Give one offset for each sensor, and name each sensor once, without a pattern.")
        if not all(math.isfinite(offset) and abs(offset) < 1e300 for offset in action_request.offsets):
            raise InputError("An offset must be a finite number, in the sensor's own units.")
        return {
            "sensors": sensors,
            "offsets": action_request.offsets,
            "incident": owner.id if owner else incident_with(history, sensors),
        }
    level = tuple(name for name in sensors if name in shifts)
    if not level or (action_request.sensors is not None and len(level) < len(sensors)):
        raise InputError(
            f"No shifted level is measured now for {listed([n for n in sensors if n not in shifts], 3)}. "
            "If it is noisier or stuck, shelve it or fit again. If you know its shift, give the offset."
        )
    offsets = tuple(shifts[name] for name in level)
    return {
        "sensors": level,
        "offsets": offsets,
        "incident": owner.id if owner else incident_with(history, level),
    }


def _undoable(situation: Situation, prefix: str) -> Action:
    actions = {action.id: action for action in situation.actions}
    action = actions[by_prefix(list(actions), prefix, "action", "actions")]
    if action.kind == "undo":
        raise InputError(f"Action {action.id[:8]} is itself an undo. Take the first action again instead.")
    if action.kind == "rewind":
        raise InputError(f"Action {action.id[:8]} is a rewind. Time goes forward again by itself.")
    if action.kind == "switch":
        raise InputError(f"Action {action.id[:8]} is a switch of models. To go back, deploy the earlier one.")
    if earlier := next((other for other in situation.actions if other.undoes == action.id), None):
        raise InputError(f"Action {action.id[:8]} has already been undone, by {quoted(earlier.by)}.")
    if action.stop is not None and action.stop <= situation.safe_tick:
        ended = format_time(situation.plan.grid.time_of(action.stop))
        raise InputError(
            f"Action {action.id[:8]} ends by itself at {ended}, before an undo could take effect."
        )
    return action
