"""What the console costs the global agent at 100,000 sensors, and whether its event loop stays free."""

import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.console import similar
from benchmarks.pipeline.rig import FrameSender, Plant, cpu_s, deployment
from benchmarks.tables import print_note, print_table
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.facts import PlantFacts
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.paper.settings import PaperSettings
from shiftwatch.detectors.ticks import TickBlock
from shiftwatch.pipeline.agents.replay import Replay
from shiftwatch.pipeline.learning.fitting import fit_model
from tests.support.console import Console
from tests.support.generated import GRID, START
from tests.support.kafka import any_broker

_SENSORS, _TICKS, _FAULT_TICK = 100_000, 280, 110
_MACHINES, _OPEN, _AT_ONCE, _REPEATS = 100_000, 1_000, 2, 20
_ASKED: tuple[tuple[str, dict[str, str]], ...] = (
    ("overview", {}),
    ("overview", {"asset": "area042"}),
    ("assets", {}),
    ("assets", {"asset": "area042"}),
    ("load", {}),
)


class _FailingPlant(Plant):
    """Six sensors, each in another partition, shift for good."""

    failed = False

    def row(self, count: int | None = None) -> np.ndarray:
        row = super().row(count)
        row[:: _SENSORS // 6 + 1] += 12 * self.failed
        return row


def main(bootstrap: str, folder: Path) -> None:
    plant = _FailingPlant(_SENSORS)
    with deployment(bootstrap, folder, plant.model) as deployed:
        deployed.start("local")
        agent, sender = deployed.start("global", "--port=0"), FrameSender(deployed, plant)
        for tick in range(_TICKS):
            plant.failed = tick >= _FAULT_TICK
            sender.send(tick)
        deployed.deployment.writer.flush()
        console, incident = Console(deployed, agent), deployed.alarms_until(START + _TICKS - 12)[-1].incident
        deployed.wait_for(lambda: console.get("incidents")["total"])

        def timed(route: str, **query: str) -> tuple[float, float]:
            start_s, before = time.monotonic(), cpu_s([agent])[0]
            console.get(route, **query)
            return time.monotonic() - start_s, cpu_s([agent])[0] - before

        traces = f"incidents/{incident}/traces"
        costs = {
            "Overview": timed("overview"),
            "Sensors, the first time": timed("sensors"),
            "Sensors, a search": timed("sensors", q="line042 sensor7"),
        }
        idle = [timed("status")[0] for _ in range(50)]
        with ThreadPoolExecutor(1) as asker:
            fetching, busy = asker.submit(timed, traces), []
            while not fetching.done():
                busy.append(timed("status")[0])
                time.sleep(0.02)
        costs["An incident's traces around its alarm"] = fetching.result()
        costs["The same again"] = timed(traces)
        found = console.get(traces)
    rows = [
        (what, f"{wall_s * 1_000:,.0f}", f"{used_s * 1_000:,.0f}") for what, (wall_s, used_s) in costs.items()
    ]
    print_table(f"The console at {_SENSORS:,} sensors", ("Request", "ms", "Agent's CPU, ms"), rows)
    print_note(f"The {len(found['traces'])} traces: {found['note'] or 'every reading was fetched.'}")
    for when, waits in (("otherwise", idle), ("while they were fetched", busy)):
        median_ms, worst_ms = np.median(waits) * 1_000, max(waits) * 1_000
        print_note(f"The event loop answered {when} in {median_ms:.0f} ms, at worst {worst_ms:.0f} ms.")


def many_incidents(bootstrap: str, folder: Path) -> None:
    """1,000 machines fail. The rows lie so far apart that their faults are not taken for one upset."""
    homes = [f"area{n // 1_000:03}.machine{n % 1_000:03}" for n in range(_MACHINES)]
    names, random = tuple(f"{home}.level" for home in homes), np.random.default_rng(0)
    baseline = Baseline(names, np.arange(200), random.standard_normal((200, _MACHINES)))
    model = fit_model(baseline, GRID, 1e9, PaperSettings(), facts=PlantFacts(Assets.of(homes, "plant file")))
    values = random.standard_normal((_OPEN // _AT_ONCE + 40, _MACHINES))
    for number, machine in enumerate(random.choice(_MACHINES, _OPEN, replace=False)):
        values[10 + number // _AT_ONCE :, machine] += 30
    block = TickBlock(START + 12 * np.arange(len(values)), values)
    with deployment(bootstrap, folder, model) as deployed:
        deployed.start("local")
        console = Console(deployed, agent := deployed.start("global", "--port=0"))
        Replay(deployed.deployment, lambda _: iter([block]), None).run(threading.Event(), lambda _: None)
        alarms = deployed.alarms_until(int(block.ticks[-1]))
        opened = sum(alarm.event == "opened" for alarm in alarms)
        deployed.wait_for(lambda: console.get("incidents", limit=0)["total"] == opened)
        rows, count = [], console.get("incidents", state="open", limit=0)["total"]
        for route, query in _ASKED:
            before = cpu_s([agent])[0]
            for _ in range(_REPEATS):
                console.get(route, **query)
            rows.append(
                (
                    f"{route} {' '.join(query.values())}",
                    f"{(cpu_s([agent])[0] - before) / _REPEATS * 1_000:,.0f}",
                )
            )
    print_table(
        f"The console with {count:,} open incidents, among {_MACHINES:,} machines",
        ("Request", "Agent's CPU, ms"),
        rows,
    )


if __name__ == "__main__":
    similar.main()
    with any_broker() as address, tempfile.TemporaryDirectory(prefix="shiftwatch-bench-") as scratch:
        main(address, Path(scratch))
        many_incidents(address, Path(scratch))
