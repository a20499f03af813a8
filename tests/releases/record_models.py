"""Records a release's models and states: `python -m tests.releases.record_models COMMIT`.

Only the release's own code writes them, through its public API, and only once.
"""

import json
import os
import sys

from tests.releases.plant import BASELINE_ROWS, FOLDER, STATE_ROWS, readings
from tests.support.release import release_environment


def record(folder):
    import shiftwatch

    names, times, values = readings()
    plant_file = {"plant": folder / "plant.toml"} if (folder / "plant.toml").exists() else {}
    steady = ["tank.heat", "spare"]
    fits = {
        "plant": {"off_when": {"mill.on=0": ["mill.*"]}, "ignore": ["spare"], **plant_file},
        "paper": {"scheme": "paper", "ignore": [name for name in names if name not in steady], "shift": 2.0},
    }
    for name, keywords in fits.items():
        baseline = {"sensors": names, "times": times[:BASELINE_ROWS], "false_alarm_every": "1000d"}
        model = shiftwatch.fit(values[:BASELINE_ROWS], **baseline, **keywords)
        state = shiftwatch.State(model)
        for row in range(BASELINE_ROWS, BASELINE_ROWS + STATE_ROWS[name]):
            shiftwatch.update(state, dict(zip(names, values[row], strict=True)), times[row])
        with (folder / f"{name}.json").open("x") as file:
            facts = {"id": model.id, "treatments": model.treatments, "incident": state.incident}
            print(json.dumps(facts, indent=1, default=dict), file=file)
        shiftwatch.save(model, folder / f"{name}.model")
        (folder / f"{name}.state").write_bytes(state.to_bytes())


if __name__ == "__main__":
    environment = release_environment(sys.argv[1])
    if not environment.items() <= os.environ.items():
        os.execve(sys.executable, sys.orig_argv, os.environ | environment)
    record(FOLDER / sys.argv[1])
