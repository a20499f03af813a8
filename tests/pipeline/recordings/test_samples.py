import json

import pytest

from shiftwatch.detectors.errors import InputError
from shiftwatch.topics.formats.settings import FormatSettings
from tests.support.program import shared
from tests.support.recordings import in_order, read_file


def test_every_sample_reads_as_expected():
    folder = shared("formats")
    samples = json.loads((folder / "expected.json").read_text())
    assert len(samples) >= 23
    for name, expected in samples.items():
        schema = (folder / name).with_suffix(".avsc")
        readings, _ = read_file(
            folder / name, formats=FormatSettings(schema=schema if schema.exists() else None)
        )
        # The answers list no booleans, which we read as on/off sensors.
        assert [reading for reading in readings if ".running{" not in reading[0]] == in_order(expected), name


def test_every_sample_of_a_bridge_or_a_logger_reads_as_expected():
    folder = shared("formats/wild")
    samples = json.loads((folder / "expected.json").read_text())
    assert len(samples) >= 21
    for name, expected in samples.items():
        assert read_file(folder / name)[0] == in_order(expected), name


def test_every_sample_that_went_wrong_reads_as_expected_or_is_refused():
    folder = shared("formats/more")
    samples = json.loads((folder / "expected.json").read_text())
    assert len(samples) >= 10
    for name, expected in samples.items():
        if name in ("channel-sections.lev", "date-lines.txt"):
            with pytest.raises(InputError, match="logger's own layout"):
                read_file(folder / name)
        else:
            assert read_file(folder / name, day_first="day-first" in name or None)[0] == in_order(expected), (
                name
            )
