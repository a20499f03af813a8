"""How often the likest earlier incident is of the same kind, and what finding it costs among 20,000."""

import time

import numpy as np

from benchmarks.tables import print_head, print_row, print_table, verdict
from shiftwatch.detectors.incidents.alarms import Alarm, Suspect
from shiftwatch.detectors.times import SECOND_US, format_time
from shiftwatch.pipeline.console.seen_before import SeenBefore
from shiftwatch.pipeline.history.incidents import MAX_INCIDENTS, History
from tests.support.repeated_faults import recalled

_PLANTS, _ASKED, _MOST_MS = range(100, 110), 30, 50
_HISTORIES = (  # how many machines, how many sensors each has, and the fewest and most in an incident
    ("1,000 sister machines, 1 to 5 of 20 sensors", 1_000, 20, (1, 5)),
    ("One machine, always the same 20 sensors", 1, 20, (20, 20)),
)


def _history(machines: int, sensors: int, named: tuple[int, int]) -> History:
    random, history = np.random.default_rng(0), History()
    for number in range(MAX_INCIDENTS):
        asset, at = f"pump{random.integers(machines)}", format_time(number * 600 * SECOND_US)
        chosen = np.sort(random.choice(sensors, random.integers(named[0], named[1] + 1), replace=False))
        told = tuple(Suspect(f"{asset}.s{each}", "up", 0.1, random.uniform(1, 9)) for each in chosen)
        key = f"{number:016x}"
        alarm = Alarm(
            id=key,
            incident=key,
            event="opened",
            time=at,
            onset=at,
            statistic=2,
            threshold=1,
            sensors=told,
            model="m",
            asset=asset,
            kind="sudden",
        )
        history.take([alarm])
    return history


def main() -> None:
    print_head(f"`similar` among {MAX_INCIDENTS:,} incidents", "History", "Median CPU, ms", "Worst", "Target")
    for title, machines, sensors, named in _HISTORIES:
        history, costs_ms = _history(machines, sensors, named), []
        seen = SeenBefore(history, list)
        for incident in list(history.incidents.values())[-_ASKED:]:
            began_s = time.process_time()
            seen.precedents(history.like(incident))
            costs_ms.append(1_000 * (time.process_time() - began_s))
        print_row(
            title, f"{np.median(costs_ms):.1f}", f"{max(costs_ms):.1f}", verdict(max(costs_ms) < _MOST_MS)
        )
    right = np.array([recalled(seed) for seed in _PLANTS])
    rows = [
        (when, f"{column.mean():.1%}", f"{column.mean(axis=1).min():.1%}")
        for when, column in (("At the first page", right[..., 0]), ("At the last alarm", right[..., 1]))
    ]
    print_table("The likest is of the same kind", ("When", f"On {len(_PLANTS)} plants", "On the worst"), rows)


if __name__ == "__main__":
    main()
