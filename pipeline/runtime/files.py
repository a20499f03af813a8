"""Reading and writing the user's files, with errors that name them."""

import os
import shutil
import tempfile
from pathlib import Path

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.file import decode_file, encode_model
from shiftwatch.detectors.model.model import Model

SCRATCH_VARIABLE = "SHIFTWATCH_SCRATCH_BYTES"


def write_whole(path: Path, data: bytes) -> None:
    """Write a file, or leave the one that was there as it is."""
    draft = path.parent / f".{path.name}.{os.getpid()}.part"
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # a device or a pipe is written to, never replaced
            return
        try:
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another path.") from None


def scratch_bytes(used: int = 0) -> int:
    """The room for temporary files, beyond those of ours that take `used` bytes.

    A pod sees its node's free space, and is evicted at a limit that only its manifest can tell us.
    """
    free, limit = shutil.disk_usage(tempfile.gettempdir()).free, os.environ.get(SCRATCH_VARIABLE, "").strip()
    if limit and not limit.isdecimal():
        raise InputError(f"{SCRATCH_VARIABLE} is {limit!r}. Give a number of bytes, such as 32000000000.")
    return min(free, max(0, int(limit) - used)) if limit else free


def save_model(model: Model, path: Path) -> None:
    write_whole(path, encode_model(model))


def load_model(path: Path) -> Model:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path, or make a model with `shiftwatch fit`."
        ) from None
    return decode_file(data, str(path))
