"""What each margin of the tuning buys: long recordings and generated plants, with that margin taken away."""

from collections.abc import Sequence
from unittest.mock import patch

from benchmarks.detection import long, plants, rivals, water
from benchmarks.detection.tables import data_folder
from benchmarks.detection.trial import Trial
from benchmarks.tables import print_head, print_row
from shiftwatch.detectors.plant import tuning

_SEEDS = (20, 21, 22)
_PLANTS = {
    "Process, short baseline": lambda seed: plants.process(seed, baseline=1_000, normal=20_000),
    "Water": water.water,
}
# The value at which a margin has no effect.
_NEUTRAL = {
    "found_margin": 0.0,
    "heavier": 1.0,
    "other_side": 1.0,
    "student": 0.0,
    "unseen_wander": 0.0,
    "least_share": 0.0,
    "level_trust": 0.0,
    "step_trust": 0.0,
    "handicap": 0.0,
    "least_sharing": 0.0,
}


def main() -> None:
    trials, defaults = [[generate(seed) for seed in _SEEDS] for generate in _PLANTS.values()], tuning.TUNING
    folder = data_folder("long")
    sets = [folder / "long" / name for name in long.SETS] if folder else []
    rows = {"The defaults": defaults}
    for name, neutral in _NEUTRAL.items():
        rows[f"`{name}` {getattr(defaults, name):g} → {neutral:g}"] = defaults._replace(**{name: neutral})
    print_head("Margins: faults found, false pages", "Margin", *(each.name for each in sets), *_PLANTS)
    for title, margins in rows.items():
        with patch.object(tuning, "TUNING", margins):
            totals = [long.run_set(each, rivals.plant, plants_steps=False) for each in sets]
            recorded = [f"{len(each.delays)}, {each.false_pages}" for each in totals]
            print_row(title, *recorded, *map(_cell, trials))


def _cell(trials: Sequence[Trial]) -> str:
    scores = [trial.run(rivals.plant)[0] for trial in trials]
    found = sum(bool(finding.incidents) for score in scores for finding in score.findings)
    return f"{found}, {sum(score.false_pages for score in scores)}"
