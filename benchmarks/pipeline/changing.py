"""How long `apply` takes in a large plant, from the command's start to its end."""

import resource
import time
from pathlib import Path

from benchmarks.pipeline.rig import Plant, deployment
from benchmarks.tables import print_table, verdict

_SENSORS, _MOST_S = 100_000, 10
_LABELS = "".join(
    f'[[asset]]\nname = "line{n:03}"\nlabels = {{ team = "team{n % 7}" }}\n' for n in range(100)
)
_LIMITS = """[[asset]]\nname = "line007.keen"\nsensors = ["line007.sensor00?"]\nfalse_alarm_every = "2d"
[[sensor]]\nmatch = "*0"\ndirection = "up"\nleast_change = "1%"\nunit = "bar"\n"""
_FILES = {
    "Labels for 100 lines": _LABELS,
    "A rate for one asset, and limits for 10,000 sensors": _LABELS + _LIMITS,
    "1,000 sensors ignored": 'ignore = ["line050.*"]\n' + _LABELS + _LIMITS,
}


def main(bootstrap: str, folder: Path) -> None:
    rows, file = [], folder / "plant.toml"
    with deployment(bootstrap, folder, Plant(_SENSORS).model) as deployed:
        for name, text in _FILES.items():
            file.write_text(text)
            start_s, used_s = time.monotonic(), _children_s()
            deployed.run("apply", file)
            took_s = time.monotonic() - start_s
            target = f"≤ {_MOST_S}: {verdict(took_s <= _MOST_S)}"
            rows.append((name, f"{_children_s() - used_s:.1f} s", f"{took_s:.1f} s", target))
    print_table(f"`apply` at {_SENSORS:,} sensors", ("The change", "Processor", "Wall clock", "Target"), rows)


def _children_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
