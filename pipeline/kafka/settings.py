"""Applying a plant file to a running deployment: a switch to the same fit, with other settings."""

import hashlib
from dataclasses import dataclass, replace

import msgspec

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.plant.applying import applied
from shiftwatch.detectors.plant_file.changes import Change, changes_between, taken_away
from shiftwatch.detectors.plant_file.keys import PlantKeys
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.pipeline.kafka import rollout
from shiftwatch.pipeline.kafka.deployment import Deployment


@dataclass(frozen=True)
class Proposal:
    old: Model
    new: Model  # the same one, if nothing changes
    changes: list[Change]
    warnings: list[str]
    doubt: str | None  # why somebody must confirm it


def digest_of(plant: Plant) -> str:
    """Of what it says, whatever its comments and layout."""
    return hashlib.sha256(msgspec.json.encode(plant.keys)).hexdigest()[:16]


def propose(deployment: Deployment, plant: Plant) -> Proposal:
    old = deployment.model(deployment.plan.epochs[-1].model)
    new, warnings = applied(old, plant)
    if new is old:
        return Proposal(old, old, [], warnings, None)
    loss = "is empty, and so takes every setting away" if plant.keys == PlantKeys() else taken_away(old, new)
    return Proposal(old, new, changes_between(old, new), warnings, loss and f"{plant.place} {loss}.")


def apply(deployment: Deployment, proposal: Proposal, settings: rollout.DeploySettings) -> rollout.Outcome:
    """One record of the plan makes all of it hold."""
    why = [f"Note: {settings.note}"] if settings.note else []
    note = " ".join((*(f"{change}." for change in proposal.changes), *why))
    plan = msgspec.structs.replace(
        deployment.plan, applied=True, started_with=settings.started_with or deployment.plan.started_with
    )
    return rollout.switch(deployment, plan, proposal.new, replace(settings, note=note))


def apply_if_edited(deployment: Deployment, plant: Plant, by: str) -> list[str]:
    """For a command that is started again and again with the same file, and must undo no later `apply`."""
    plan, digest = deployment.plan, digest_of(plant)
    if plan.started_with == digest:
        return []
    proposal = propose(deployment, plant)
    if proposal.doubt:
        cure = f"If that is meant, run `shiftwatch apply --yes {plant.place}` first. Nothing has changed."
        raise InputError(f"{proposal.doubt} {cure}")
    if proposal.new is proposal.old:
        rollout.publish(deployment, plan, msgspec.structs.replace(plan, started_with=digest))
        return proposal.warnings
    outcome = apply(deployment, proposal, rollout.DeploySettings(by=by, started_with=digest))
    return [*proposal.warnings, outcome.summary, *(f"{each} ({each.holds})" for each in proposal.changes)]
