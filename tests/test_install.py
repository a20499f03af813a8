"""What an installed program offers a shell. .ci/check-wheel tries the install itself."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.support.program import PROGRAM, ROOT, shiftwatch


def test_the_version_is_the_projects():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert shiftwatch("--version").stdout == f"shiftwatch {version}\n"


def test_only_shiftwatch_is_on_the_import_path(tmp_path):
    names = {"detectors", "topics", "pipeline", "compiler", "api", "tests", "benchmarks", "shiftwatch"}
    code = f"import importlib.util; print(*filter(importlib.util.find_spec, {names}))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "shiftwatch\n"


def test_help_loads_no_heavy_library():
    environment = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    lines = shiftwatch("--help", env=environment).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in loaded
    assert not loaded & {"numba", "numpy", "scipy", "polars", "faust", "confluent_kafka", "aiohttp"}


def test_the_image_pins_every_dependency_within_its_bounds():
    pins = dict(line.split("==") for line in (ROOT / "infra/requirements.txt").read_text().split())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for needed in map(Requirement, project["dependencies"] + project["optional-dependencies"]["msk"]):
        if not needed.marker or needed.marker.evaluate({"sys_platform": "linux"}):
            assert needed.specifier.contains(pins.get(needed.name, "0")), f"{needed}: run `make pins`."


@pytest.mark.parametrize(("typed", "offered"), [("dem", "demo"), ("demo --no", "--no-wait")])
def test_bash_completes_commands_and_flags(typed, offered):
    script = f"""
        eval "$(shiftwatch --show-completion)"
        COMP_WORDS=(shiftwatch {typed}) COMP_CWORD={len(typed.split())}
        _shiftwatch_completion shiftwatch
        echo "${{COMPREPLY[@]}}"
    """
    environment = {**os.environ, "PATH": f"{Path(PROGRAM).parent}:{os.environ['PATH']}"}
    assert subprocess.check_output(["bash", "-c", script], env=environment, text=True).split() == [offered]


def test_help_shows_no_type_beside_a_plain_flag():
    text = shiftwatch("--help").stdout + shiftwatch("demo", "--help").stdout
    assert "--no-wait" in text
    assert "<bool>" not in text
