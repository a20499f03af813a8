"""The code of a release, taken from the repository's history and run with today's libraries."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).parents[2]
# By commit: the folder that holds its importable packages, and the module of its command line.
RELEASES = {"6217a9a": (".", "pipeline"), "ffa8094": ("src", "shiftwatch")}


def release_folder(commit):
    """It is kept in the virtual environment, so that its kernels are compiled only once."""
    folder = Path(sys.prefix) / f"release-{commit}"
    if not folder.exists():
        command = ["git", "archive", commit, "--", ".", ":!tests", ":!benchmarks", ":!docs"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise RuntimeError(
                f"{ROOT} lacks the release, commit {commit} ({archive.stderr.decode().strip()}). "
                "In a shallow clone, run `git fetch --unshallow`. Outside a clone, make one."
            )
        with tempfile.TemporaryDirectory(dir=sys.prefix) as scratch:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(Path(scratch, "code"), filter="data")
            with suppress(OSError):  # another process was first
                Path(scratch, "code").rename(folder)
    return folder


def release_environment(commit):
    """With these variables, Python imports the release's packages in place of today's."""
    packages = release_folder(commit) / RELEASES[commit][0]
    return {"PYTHONPATH": os.pathsep.join(map(str, (packages, ROOT))), "PYTHONSAFEPATH": "1"}


def release_program(commit):
    return sys.executable, "-m", RELEASES[commit][1]
