"""A stored model, from version 1 to version 2: it gains assets, and the levels of their incidents."""

import math
import pkgutil
from typing import Any

import numpy as np
from msgspec.structs import replace

from shiftwatch.detectors.incidents.budget import SUSPECT_W, waits_of
from shiftwatch.detectors.migrations import plant_1_to_2
from shiftwatch.detectors.model.assets import PLANT, Assets
from shiftwatch.detectors.model.file import RULES
from shiftwatch.detectors.model.limits import MAX_W
from shiftwatch.detectors.model.stored import (
    StoredAssets,
    StoredModel,
    loaded_fields,
    stored_fields,
    values_of,
)
from shiftwatch.detectors.rules.rule import SCALE, Rule

_RARER = 20  # than the plant's false alarms are those of one sensor under the paper's scheme
_FAR_SHARE = 0.05  # of the readings may be spikes to one side. Version 1 did not store how many were.
_LEAST_FAR_READINGS = 5


def to_version_2(old: StoredModel) -> StoredModel:
    assets = Assets.from_names(old.sensors) or Assets.of([""] * len(old.sensors), "names")
    new, levels = {"plant": _plant, "paper": _paper}[old.scheme](old, assets)
    return replace(
        new,
        policy=None,
        assets=StoredAssets(**values_of(assets)),
        asset_policy=stored_fields(levels | waits_of(old.grid, None)),
    )


def _plant(old: StoredModel, assets: Assets) -> tuple[StoredModel, dict[str, Any]]:
    """Its thresholds are derived by the next step."""
    found_w = math.log(len(old.sensors) * old.false_alarm_every_ticks)
    scheme = plant_1_to_2.to_version_2(loaded_fields(old.scheme_fields), found_w)
    return replace(old, scheme_fields=stored_fields(scheme)), {}


def _paper(old: StoredModel, assets: Assets) -> tuple[StoredModel, dict[str, Any]]:
    """Its calibrated threshold stays. That has the whole budget, so no asset gets a sum of its own."""
    rule: Rule = pkgutil.resolve_name(RULES[old.rule])(**loaded_fields(old.rule_fields))
    policy, interval, count = old.policy or {}, old.false_alarm_every_ticks, len(old.sensors)
    threshold, looks = policy["threshold"], count * interval
    alone = _w_scoring(rule, threshold - rule.rest * count)
    # A sensor joined an incident at the W that normal running passes once in 2 × `looks` readings.
    w_per_log = _w_scoring(rule, policy["join_score"]) / math.log(2 * looks)
    found_w = min(alone, w_per_log * math.log(_RARER * looks))
    far_readings = max(_LEAST_FAR_READINGS, math.ceil(math.log(_RARER * looks) / -math.log(_FAR_SHARE)))
    following = {"found_w": found_w, "far_readings": far_readings, "return_w": math.log(_RARER * interval)}
    shrinks_by = getattr(rule, "d", 0.0)
    d = np.full(len(assets.names), shrinks_by or min(w_per_log, alone / 4))
    thresholds = np.full(len(assets.names), np.inf)
    thresholds[PLANT] = threshold if shrinks_by else 0.0
    levels = {"threshold": threshold, "d": d, "thresholds": thresholds, "found_w": found_w}
    new = replace(old, scheme_fields=old.scheme_fields | stored_fields(following))
    return new, levels | {"suspect_w": min(SUSPECT_W * w_per_log, found_w / 2)}


def _w_scoring(rule: Rule, score: float) -> float:
    """The least W that has this score."""
    low, high, scores = 0.0, MAX_W, np.zeros(1, np.int64)
    for _ in range(50):
        middle = (low + high) / 2
        rule.score(np.array([middle]), scores)
        low, high = (low, middle) if scores[0] / SCALE >= score else (middle, high)
    return high
