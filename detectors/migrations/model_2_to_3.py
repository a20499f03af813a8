"""A stored model, from version 2 to version 3: the plant scheme's limits become tails.

Version 2 stored the limits of four CUSUMs, and not what the baseline had shown. Each becomes the fixed limit
of the indicator that does its job now. Slower indicators, and a scatter that dies, need a new fit.
"""

import math
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from shiftwatch.detectors.arrays import Array, Floats
from shiftwatch.detectors.migrations.plant_1_to_2 import LIMITS
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.profile import Profile
from shiftwatch.detectors.model.stored import StoredModel, loaded_fields, values_of
from shiftwatch.detectors.plant.indicators import INDICATORS, LEVEL, SCATTER, STEP
from shiftwatch.detectors.plant.limits import found_w_of
from shiftwatch.detectors.plant.promises import policy_of, with_smallest_shifts
from shiftwatch.detectors.plant.scheme import PlantScheme
from shiftwatch.detectors.plant.tables import NO_LIMIT, Shape, Tail, Traits, Watch
from shiftwatch.detectors.plant.tuning import TUNING

_ROWS = 8  # of INDICATORS: up to the scatter of 16 readings
_GATE = 3.5  # of version 2, in spreads of a step
_SOFTER = 1.25  # version 2 bounded each reading's increment, and not each block's
_STRIDE = 2.2  # of a normal law, in its usual roughness
_LOG_ROUGHNESS, _ITS_SPREAD = -1.12, 1.0  # of a normal law, in strides


def to_version_3(old: StoredModel) -> StoredModel:
    if old.scheme != "plant" or old.assets is None:
        return old
    fields, policy = loaded_fields(old.scheme_fields), loaded_fields(old.asset_policy)
    # Version 2 took the log of the readings to a false alarm for `found_w`, or 10 if that was more.
    rarity = min(float(fields.pop("parameters")[0]), math.log(len(old.sensors) * old.false_alarm_every_ticks))
    del fields["margins"]
    limits = dict(zip(LIMITS, fields.pop("limits").astype(np.float64).T, strict=True))
    traits = dict(zip(Traits._fields, fields["traits"].T, strict=True))
    sets = (limits["excursion_up"] > NO_LIMIT / 2) & (limits["drift"] == 1)
    traits["sharing"] = traits["sharing"] * ~sets[fields["first_residual"][:-1]]
    fields["traits"] = np.column_stack(list(traits.values()))
    scheme = PlantScheme(
        **fields,
        watches=np.tile(np.array(Watch(rarity), np.float32), (len(old.sensors), 1)),
        shapes=_shapes(limits, sets, fields["related"][:, 0]),
        tails=_tails(limits, sets, rarity),
        sisters=np.zeros((0, 4)),
    )
    assets, standing_us = (
        Assets(**loaded_fields(asdict(old.assets))),
        policy["standing_after_ticks"] * old.grid.tick_us,
    )
    rule, new = policy_of(assets, old.grid, math.exp(rarity) / len(old.sensors), standing_us, TUNING)
    profile = with_smallest_shifts(Profile(**loaded_fields(old.profile)), scheme, TUNING)
    parts = {"scheme_fields": scheme, "rule_fields": rule, "asset_policy": new, "profile": profile}
    return replace(old, **{name: values_of(part) for name, part in parts.items()})


def _shapes(old: dict[str, Floats], sets: Array, against: Array) -> Array:
    levels = old["jump"] < NO_LIMIT / 2
    watched = sets | (old["excursion_up"] < NO_LIMIT / 2)
    shape = Shape()._asdict() | {
        "noise": np.minimum(old["gate"] / _GATE, 1e9),
        "stride": np.where(levels, old["roughness"] * _STRIDE, 1e9),
        "rests": np.maximum(old["rests"], ~levels),
        "against": np.isin(np.arange(len(sets)), against),
        "sets": sets,
        "readings": np.maximum(old["readings"], 1e4 * ~levels) * watched,
    }
    return np.column_stack(np.broadcast_arrays(*shape.values())).astype(np.float32)


def _tails(old: dict[str, Floats], sets: Array, rarity: float) -> Array:
    follows, far = old["follow"] > 0, np.minimum(old["drift"] + old["wander"], NO_LIMIT)
    memory = np.where(follows & ~sets, np.maximum(old["memory"], old["readings"] / 8), old["memory"])
    per_block = 4 * old["shift_gain"] * old["shift_per_width"]  # the slope of a W, for a mean of four
    wide = _SOFTER * TUNING.most_step * found_w_of(rarity, TUNING) / per_block
    shift = np.maximum(old["shift_up"], old["shift_down"])
    noise = np.where(old["noise"] < NO_LIMIT / 2, np.log(old["noise"] / old["roughness"]), NO_LIMIT)
    # By aspect and scale: the limits up and down, and the width.
    # A level that followed made each shift a step.
    limits: dict[tuple[int, int], Any] = {
        (LEVEL, 0): np.where(
            follows,
            (far, far, far / 4),
            (old["excursion_up"], old["excursion_down"], 1 / old["excursion_per_width"]),
        ),
        (STEP, 0): (old["jump"], old["jump"], 1 / old["jump_per_width"]),
        (LEVEL, 1): np.where(
            follows,
            (far, far, far / 4),
            (old["shift_up"], old["shift_down"], wide),
        ),
        (STEP, 1): (*[np.where(follows, shift, NO_LIMIT)] * 2, wide),
        (SCATTER, 1): (noise + 1, NO_LIMIT, 4.0),
        (SCATTER, 2): (noise, NO_LIMIT, 2.0),
    }
    tails = np.tile(np.array(Tail(), np.float32), (len(sets), _ROWS, 1))
    for row, indicator in enumerate(INDICATORS[:_ROWS]):
        if (key := (indicator.aspect, indicator.scale)) in limits:
            (up, down, width), blocks = limits[key], memory / indicator.readings
            centre, usual = 0.0, np.where(follows, far / 4, np.sqrt(np.minimum(blocks, 1.0)))
            if indicator.aspect == SCATTER:
                centre, usual, blocks = _LOG_ROUGHNESS, _ITS_SPREAD / np.sqrt(indicator.readings), np.ones(1)
            tail = np.column_stack(
                np.broadcast_arrays(centre, usual, up, down, 1.0, np.maximum(blocks, 1.0), width)
            )
            watched = tail[:, 2:4].min(axis=1) < NO_LIMIT / 2
            tails[watched, row] = tail[watched].clip(max=NO_LIMIT)
    # A young model watched steps alone, but a departure is followed by its level.
    unwatched = np.isnan(tails[:, 0, 0])
    tails[unwatched, 0] = Tail(usual=1.0, memory=1.0)
    return tails
