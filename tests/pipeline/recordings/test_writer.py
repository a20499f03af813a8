import csv
import gzip
import io
import re

import polars as pl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings import writer as record_file
from shiftwatch.pipeline.recordings.writer import save_readings
from shiftwatch.pipeline.runtime.spreadsheets import guarded, unguarded
from tests.support.messages import MS, US, decode


def batch(*readings):
    return decode(*({"sensor": name, "time": MS + ms, "value": value} for name, ms, value in readings))


@pytest.mark.parametrize("name", ["r.csv", "r.csv.gz"])
def test_csv_is_in_time_order_with_exact_values_and_names_as_text(tmp_path, name):
    save_readings([batch(('a,"b"', 500, 0.1 + 0.2)), batch(("=1+1", 0, None))], tmp_path / name)
    data = (tmp_path / name).read_bytes()
    text = (gzip.decompress(data) if name.endswith(".gz") else data).decode()
    assert list(csv.reader(io.StringIO(text))) == [
        ["time", "sensor", "value"],
        ["2026-02-01T08:00:00Z", "'=1+1", ""],
        ["2026-02-01T08:00:00.500Z", 'a,"b"', "0.30000000000000004"],
    ]


@pytest.mark.parametrize(("name", "read"), [("r.parquet", pl.read_parquet), ("r.csv", pl.read_csv)])
def test_long_recording_is_written_in_parts_with_one_header(tmp_path, monkeypatch, name, read):
    monkeypatch.setattr(record_file, "_PART_READINGS", 2)
    save_readings([batch(("a", n, n)) for n in range(5)], tmp_path / name)
    assert read(tmp_path / name)["value"].to_list() == [0, 1, 2, 3, 4]
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_parquet_keeps_microseconds_and_names_unguarded(tmp_path):
    save_readings([decode({"sensor": "=a", "time": US + 1, "value": 1})], tmp_path / "r.parquet")
    assert pl.read_parquet(tmp_path / "r.parquet").cast({"time": pl.Int64}).rows() == [(US + 1, "=a", 1)]


def test_failure_leaves_the_earlier_file_as_it_was(tmp_path):
    def failing():
        yield batch(("a", 0, 1))
        raise InputError("stop")

    (tmp_path / "r.csv").write_text("earlier")
    with pytest.raises(InputError):
        save_readings(failing(), tmp_path / "r.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("name", "words"), [("r.xlsx", "must end in"), ("no/r.csv", "folder does not exist")]
)
def test_path_that_will_not_do_is_refused(tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        save_readings([], tmp_path / name)


@given(st.text("'=+-@ \t\n;\"\uff1d1a.", min_size=1, max_size=6))
@example("ok;=1+1")
def test_guard_stops_formulas_wherever_a_spreadsheet_splits_and_can_be_undone(name):
    cells = re.split("[;\t\n]", guarded(name))
    assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@\uff1d"))]
    assert unguarded(guarded(name)) == name
