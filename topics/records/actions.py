"""Operators' actions. The topic is their audit trail: nothing on it is ever changed or deleted."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

import msgspec
from msgspec import structs

from shiftwatch.detectors.model.model import fit_of
from shiftwatch.detectors.model.overrides import FOREVER, Override
from shiftwatch.topics.records.codecs import JsonCodec

Verdict: TypeAlias = Literal["real", "false"]
LEARNER = "learn"  # the name of the learn agents in the audit trail


class Action(msgspec.Struct, frozen=True, kw_only=True):
    version: int = 1
    id: str
    kind: Literal["acknowledge", "shelve", "maintenance", "rebaseline", "undo", "rewind", "label", "switch"]
    by: str
    note: str = ""
    written_ms: int
    start: int  # the tick at which it takes effect
    stop: int | None = None  # the tick at which a shelf or a maintenance window ends
    sensors: tuple[str, ...] | None = None  # None in a maintenance window for the whole plant
    offsets: tuple[float, ...] | None = None  # rebaseline: each new level less the one watched so far
    model: str | None = None  # switch: the new one. rebaseline: it lapses with this one.
    incident: str | None = None
    undoes: str | None = None
    asset: str | None = None  # that was asked for. `sensors` has those that it had then.
    page: str | None = None  # acknowledge: the id of the incident's latest page, since the next ends it
    label: Verdict | None = None  # label: of `incident`, which had these `sensors` ...
    onset: int | None = None  # ... and began at this tick, as did the change that a round accepts ...
    cleared: int | None = None  # ... and had cleared at this one, or was still open
    request: str | None = None  # a digest of what was asked, which tells a retry from a correction
    changes: tuple[
        tuple[str, str, float], ...
    ] = ()  # label: each sensor, how it changed, and how far at most
    follows: str | None = None  # rebaseline: the label `false` that led to it, and with which it ends


ACTION = JsonCodec[Action]("action", Action)


def labels_of(actions: Iterable[Action]) -> dict[str, Action]:
    """By incident, its latest label that has not been undone."""
    labels: dict[str | None, Action] = {}
    for action in actions:
        if action.kind == "label":
            labels[action.id] = action
        elif action.kind == "undo":
            labels.pop(action.undoes, None)
    return {action.incident: action for action in labels.values() if action.incident}


def overrides_of(actions: Iterable[Action], model: str) -> list[Override]:
    """What the actions, in the order of their topic, change about detection under a model."""
    overrides: dict[str, Override] = {}
    for action, stop in _terms(actions):
        if action.kind == "label" and action.changes:
            sensors, tolerated = (tuple(c[0] for c in action.changes), tuple(c[1:] for c in action.changes))
            overrides[action.id] = Override(action.id, action.start, stop, sensors, tolerated=tolerated)
        elif action.kind != "label" and fit_of(action.model or model) == fit_of(model):
            overrides[action.id] = Override(action.id, action.start, stop, action.sensors, action.offsets)
    return list(overrides.values())


def pauses_in(actions: Iterable[Action]) -> list[Override]:
    """The shelves and maintenance windows."""
    terms = ((action, stop) for action, stop in _terms(actions) if action.kind in ("shelve", "maintenance"))
    return [Override(action.id, action.start, stop, action.sensors) for action, stop in terms]


class Accepted(NamedTuple):
    """A change of one sensor's level."""

    start: int
    onset: int | None  # where a round accepted it
    offset: float
    holds: bool = True  # or it has been taken back


def accepted_in(actions: Iterable[Action]) -> dict[str, list[Accepted]]:
    """By sensor, under any model. One that was carried over to the next counts once."""
    found: dict[str, dict[int, Accepted]] = {}
    for action, stop in _terms(actions):
        for name, offset in zip(action.sensors or (), action.offsets or (), strict=False):
            earlier = found.setdefault(name, {}).get(action.start)
            holds = stop == FOREVER and (earlier is None or earlier.holds)
            found[name][action.start] = Accepted(action.start, action.onset, offset, holds)
    return {name: list(by_start.values()) for name, by_start in found.items()}


def _terms(actions: Iterable[Action]) -> list[tuple[Action, int]]:
    """Each action that changes detection, with the tick at which it ends.

    A label `false` ends when another is given. It goes on as a copy with a later start when that is undone,
    and for the rest of its sensors when a round has accepted the level of some.
    """
    terms: dict[str, tuple[Action, int]] = {}
    labels: dict[str | None, list[Action]] = {}  # by incident, those that have not been undone
    holding: dict[str | None, list[str]] = {}  # by incident: the term of its label, and those that follow it
    known: dict[str | None, Action] = {}

    def end(key: str | None, tick: int) -> None:
        if key in terms:
            terms[key] = terms[key][0], min(terms[key][1], tick)

    for action in actions:
        subject = known.get(action.undoes) if action.kind == "undo" else known.setdefault(action.id, action)
        if subject and subject.kind == "label":
            given = labels.setdefault(subject.incident, [])
            before = given[-1:]
            given[:] = [each for each in given if each.id != subject.id] + [subject] * (subject is action)
            if given[-1:] != before:
                for key in holding.pop(subject.incident, ()):
                    end(key, action.start)
                if given and given[-1].label == "false":
                    terms[action.id] = structs.replace(given[-1], id=action.id, start=action.start), FOREVER
                    holding[subject.incident] = [action.id]
        elif action.kind == "undo":
            end(action.undoes, action.start)
        elif action.kind in ("shelve", "maintenance", "rebaseline"):
            terms[action.id] = action, FOREVER if action.stop is None else action.stop
            if action.follows and (keys := holding.get(action.incident)):
                label = terms[keys[0]][0]
                rest = tuple(each for each in label.changes if each[0] not in (action.sensors or ()))
                if rest != label.changes:
                    end(label.id, action.start)
                    keys[0] = f"{action.id}/rest"
                    terms[keys[0]] = (
                        structs.replace(label, id=keys[0], start=action.start, changes=rest),
                        FOREVER,
                    )
                keys.append(action.id)
    return list(terms.values())
