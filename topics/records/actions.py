"""Operators' actions. The topic is their audit trail: nothing on it is ever changed or deleted."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

import msgspec
from msgspec import structs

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
    onset: int | None = None  # ... and began at this tick ...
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
        if action.kind != "label" and action.model in (None, model):
            overrides[action.id] = Override(action.id, action.start, stop, action.sensors, action.offsets)
        elif action.kind == "label" and action.changes:
            sensors, tolerated = (tuple(c[0] for c in action.changes), tuple(c[1:] for c in action.changes))
            overrides[action.id] = Override(action.id, action.start, stop, sensors, tolerated=tolerated)
    return list(overrides.values())


def accepted_in(actions: Iterable[Action]) -> dict[str, list[tuple[Action, float]]]:
    """By sensor, each change of its level that was accepted under any model, and has not been taken back."""
    accepted: dict[tuple[str, int], tuple[Action, float]] = {}  # one that was carried over comes again
    ended = set()
    for action, stop in _terms(actions):
        for name, offset in zip(action.sensors or (), action.offsets or (), strict=False):
            accepted.setdefault((name, action.start), (action, offset))
            ended.update([(name, action.start)] * (stop < FOREVER))
    by_sensor: dict[str, list[tuple[Action, float]]] = {}
    for key in (key for key in accepted if key not in ended):
        by_sensor.setdefault(key[0], []).append(accepted[key])
    return by_sensor


def _terms(actions: Iterable[Action]) -> list[tuple[Action, int]]:
    """Each action that changes detection, with the tick at which it ends.

    A label holds until another is given, and again, as a copy with a later start, once that is undone.
    """
    terms: dict[str, tuple[Action, int]] = {}
    labels: dict[str | None, list[Action]] = {}  # by incident, those that have not been undone
    holding: dict[str | None, list[str]] = {}  # by incident, the terms that end with its present label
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
            if action.follows:
                holding.setdefault(action.incident, []).append(action.id)
    return list(terms.values())
