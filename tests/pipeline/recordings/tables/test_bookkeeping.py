"""Identifiers, parts of dates and summaries are no readings, and settings are no names."""

import pytest

from shiftwatch.detectors.errors import InputError

T0, T1 = "2026-02-01T08:00:00Z", "2026-02-01T08:01:00Z"


@pytest.mark.parametrize("key", ["tag", "machine"])
@pytest.mark.parametrize("header", ["ref", "serial"])
def test_long_number_kept_as_text_beside_the_value_is_no_sensor(read, key, header):
    text = f'time,{key},value,{header}\n{T0},a,1.5,="8934071100276980"\n{T1},a,2.5,="8934071100276980"\n'
    assert read(text) == [("a", T0, 1.5), ("a", T1, 2.5)]
    assert read(text.replace(",", ";").replace("T08", " 08")) == read(text)


def test_name_kept_as_text_loses_its_wrapping(read):
    assert read(f'time,sensor,value\n{T0},="0071",1.5\n') == [("0071", T0, 1.5)]


def test_parts_of_a_date_beside_the_time_are_no_sensors(read):
    text = f"time,Year,Weekday,Hour,Min,Time (fraction),a\n{T0},2026,7,8,0,0.5,1\n{T1},2026,7,8,1,0.25,2\n"
    assert read(text) == [("a", T0, 1), ("a", T1, 2)]


def test_minimum_and_totals_of_a_day_stay_sensors(read):
    assert {name for name, *_ in read(f"time,Min,Day\n{T0},3,12.5\n{T1},4,13.5\n")} == {"Min", "Day"}


def test_summaries_above_each_header_are_no_readings(read, capsys):
    blocks = (
        f",Mean:,{n}\n,Spread:,0\n,Count:,1\ntime,site,a\n{time},inlet,{n}\n"
        for n, time in enumerate([T0, T1])
    )
    assert read("".join(blocks), sensor_columns=("none",)) == [("a", T0, 0), ("a", T1, 1)]
    assert not capsys.readouterr().err


def test_key_above_the_table_names_its_numbered_columns(read):
    text = f"Channel 1:,inlet.flow\nFT2:,a description\n\ntime,CHANNEL_1,FT2\n{T0},1,2\n"
    assert read(text) == [("FT2", T0, 2), ("inlet.flow", T0, 1)]


def test_setting_of_a_logger_is_not_taken_for_the_header(read):
    with pytest.raises(InputError, match=r"line 1: .* is a setting"):
        read("Time : 09:30\n[Data]\n0800 1.5 2.5\n0815 1.6 2.6\n")


@pytest.mark.parametrize(
    ("time", "options"), [("1970-01-01 00:05:00", {}), ("1769932800", {"time_format": "ms"})]
)
def test_time_in_1970_gets_a_warning(read, capsys, time, options):
    read(f"time,a\n{time},1\n", **options)
    assert "is in 1970" in capsys.readouterr().err
