"""Saves readings as a long table, `time,sensor,value`, in CSV or Parquet."""

import gzip
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.runtime.spreadsheets import guarded
from shiftwatch.topics.formats.decoder import Decoded

if TYPE_CHECKING:
    from polars import DataFrame

_PART_READINGS = 500_000


def save_readings(batches: Iterable[Decoded], path: Path) -> None:
    """Write the file whole, or leave the one that was there as it is. `-` is standard output, as CSV."""
    if str(path) == "-":
        _write_csv(_parts(batches), sys.stdout.buffer)
    else:
        save_table(_parts(batches), path)


def save_table(parts: Iterable["DataFrame"], path: Path) -> None:
    """Any long table with a column `sensor`. It too is written whole or not at all."""
    write = writer_for(path)
    try:
        with tempfile.TemporaryDirectory(prefix=".shiftwatch-", dir=path.parent) as folder:
            draft = Path(folder) / path.name
            write(parts, draft)
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose another path."
        ) from None


def writer_for(path: Path) -> Callable[[Iterable["DataFrame"], Path], None]:
    """Raises InputError for a path that will not do, so that a command can ask before it starts."""
    writer = next((w for ending, w in _WRITERS.items() if path.name.lower().endswith(ending)), None)
    if writer is None:
        raise InputError(f"{path}: the name must end in {', '.join(_WRITERS)}, which says how to write it.")
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        cause = "it is not a plain file" if path.exists() else "its folder does not exist"
        raise InputError(f"{path} cannot be written: {cause}. Choose another path.")
    return writer


def _parts(batches: Iterable[Decoded]) -> Iterator["DataFrame"]:
    """Batches come one partition at a time, so each part is put in the order of time."""
    import polars as pl

    held: list[DataFrame] = []
    count = 0
    for batch in batches:
        times = pl.Series(batch.times_us).cast(pl.Datetime("us", "UTC"))
        sensors, values = pl.Series(batch.sensors, dtype=pl.String), pl.Series(batch.values, nan_to_null=True)
        held.append(pl.DataFrame({"time": times, "sensor": sensors, "value": values}))
        count += len(times)
        if count >= _PART_READINGS:
            yield pl.concat(held).sort("time", maintain_order=True)
            held, count = [], 0
    if count:
        yield pl.concat(held).sort("time", maintain_order=True)


def _write_csv(parts: Iterable["DataFrame"], file: IO[bytes] | gzip.GzipFile) -> None:
    for number, part in enumerate(parts):
        changes: dict[Any, str] = {name: guarded(name) for name in part["sensor"].unique()}
        changes = {name: cell for name, cell in changes.items() if cell != name}
        safe = part.with_columns(part["sensor"].replace(changes)) if changes else part
        text = safe.write_csv(include_header=number == 0, datetime_format="%Y-%m-%dT%H:%M:%S%.fZ")
        file.write(text.encode())


def _save_csv(parts: Iterable["DataFrame"], path: Path) -> None:
    with path.open("wb") as file:
        _write_csv(parts, file)


def _save_gzip(parts: Iterable["DataFrame"], path: Path) -> None:
    with gzip.GzipFile(path, "wb", compresslevel=3) as file:
        _write_csv(parts, file)


def _save_parquet(parts: Iterable["DataFrame"], path: Path) -> None:
    """polars cannot append to a file, so it joins the parts afterwards, in a stream."""
    import polars as pl

    pieces = []
    for number, part in enumerate(parts):
        pieces.append(path.with_name(f"{number}.part"))
        part.write_parquet(pieces[-1], compression="lz4")
    pl.scan_parquet(pieces, glob=False).sink_parquet(path)


_WRITERS = {".csv": _save_csv, ".csv.gz": _save_gzip, ".parquet": _save_parquet}
