import logging
import sys
from collections import Counter

from tests.simulation.delivery import simulate_delivery
from tests.simulation.learning import simulate_learning
from tests.simulation.run import simulate
from tests.simulation.timed.run import simulate_timed

logging.disable()  # every planted loss would be logged
runs = {"--timed": simulate_timed, "--delivery": simulate_delivery, "--learning": simulate_learning}
run = runs.get(sys.argv[1], simulate)
first, count = map(int, sys.argv[-2:])
tally = Counter()
for seed in range(first, first + count):
    tally += run(seed)
    if (seed + 1) % 5_000 == 0:
        print(f"up to seed {seed}", file=sys.stderr)
print(f"{count:,} seeds passed:", ", ".join(f"{number:,} {event}" for event, number in sorted(tally.items())))
