"""What many partitions cost the agents, live."""

from pathlib import Path

from benchmarks.pipeline.live import STAGES, plant_of_lines, run_live
from benchmarks.tables import print_head, print_row, verdict

_SECONDS = 40
_KEEPS_UP_S = 3.0  # a tick, and the time until the global agent's next heartbeat
# Partitions, ticks a second, sensors, and the most cores for each stage that has a target.
_CASES = (64, 10, 10_000, {"local": 0.15, "global": 0.1}), (1_024, 1, 100_000, {"global": 0.25})


def main(bootstrap: str, folder: Path) -> None:
    print_head("Many partitions, in cores", "Partitions", "Sensors", *STAGES, "Behind", "A planted step")
    for partitions, ticks_per_s, sensors, targets in _CASES:
        costs = run_live(bootstrap, folder, plant_of_lines(sensors, ticks_per_s), partitions, _SECONDS)
        cells = [
            f"{cores:.3f}; ≤ {most}: {verdict(cores <= most)}"
            if (most := targets.get(stage))
            else f"{cores:.3f}"
            for stage, cores in zip(STAGES, costs.cores, strict=True)
        ]
        behind = f"{costs.behind_s:.1f} s; ≤ {_KEEPS_UP_S:g}: {verdict(costs.behind_s <= _KEEPS_UP_S)}"
        found = "found" if costs.found else "MISSED"
        print_row(f"{partitions:,} at {ticks_per_s} Hz", f"{sensors:,}", *cells, behind, found)
