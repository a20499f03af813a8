import json

import pytest

from shiftwatch.detectors.errors import InputError
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for
from tests.support.messages import (
    ISO,
    MS,
    US,
    S,
    cause,
    decode,
    message,
    readings,
    skip_reason,
    triples,
    values,
)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ({"sensor": "a", "time": ISO, "value": 1.5}, {"a": 1.5}),
        ({"TagName": "a", "TimeStamp": MS, "Value": "1.5", "unit": "bar", "seq": 9}, {"a": 1.5}),
        ({"sensor_id": 101, "ts": S, "val": 2, "latitude": 51.2}, {"101": 2}),
        ({"device": "pump", "metric": "flow", "time": ISO, "value": 3}, {"pump.flow": 3}),
        (
            {"time": ISO, "a": 1, "b": None, "on": True, "recipe": "rye", "id": 4},
            {"a": 1, "b": None, "on": 1},
        ),
        ({"time": ISO, "device_id": "p1", "flow": 1}, {"p1.flow": 1}),
        ({"time": ISO, "name": "motor", "V": 230, "I": 5}, {"motor.V": 230, "motor.I": 5}),
        ({"time": ISO, "T": 20, "Q": 0, "status": 3}, {"T": 20, "Q": 0, "status": 3}),
        (
            {"time": ISO, "data": {"oven": {"top": 1, "zones": [2, 3]}}},
            {"oven.top": 1, "oven.zones[0]": 2, "oven.zones[1]": 3},
        ),
        ({"meta": {"ts": MS}, "a": {"value": 1, "quality": "bad"}, "b": {"value": 2}}, {"a": None, "b": 2}),
        ({"time": ISO, "readings": [{"name": "a", "value": 1}, {"name": "b", "value": 2}]}, {"a": 1, "b": 2}),
        ([{"tag": "a", "t": MS, "v": 1}, {"tag": "b", "t": MS, "v": 2}], {"a": 1, "b": 2}),
        ({"schema": {"version": 1, "optional": False}, "payload": {"time": MS, "a": 1}}, {"a": 1}),
        ({"date": "2026-02-01", "time": "08:00:00", "a": 1}, {"a": 1}),
        ({"DATE": "2026-02-01", "TIME": "08:00:00", "a": 1}, {"a": 1}),
        ({"Zeitstempel": ISO, "qos": 1, "a": 1}, {"a": 1}),
        ({"sensor": {"string": "a"}, "time": {"long": MS}, "value": {"double": 1.5}}, {"a": 1.5}),
        ({"tag": "a", "time": ISO, "value": {"value": 1, "unit": "bar"}, "quality": 0}, {"a": None}),
        (
            {
                "nodeId": "a",
                "value": {"dataType": "Int16", "value": 1},
                "statusCode": {"value": 2**31},
                "ts": MS,
            },
            {"a": None},
        ),
        ({"tag": "a", "time": ISO, "value": 1, "quality": {"name": "Bad_Stale"}}, {"a": None}),
        ({"time": ISO, "t": [20, 21], "times": [3]}, {"t[0]": 20, "t[1]": 21, "times[0]": 3}),
        ({"time": ISO, "grid": [[1, 2]]}, {"grid[0][0]": 1, "grid[0][1]": 2}),
        (json.dumps(json.dumps({"time": ISO, "a": 1})), {"a": 1}),
        (f'{{"time":"{ISO}","a":NaN,"b":-Infinity,"c":1e999}}', {"a": None, "b": None, "c": None}),
        (f'\ufeff {{"time":"{ISO}","a":1}}\0', {"a": 1}),
        (f'{{"time":"{ISO}","a":1}}\n{{"time":"{ISO}","b":2}}\n', {"a": 1, "b": 2}),
    ],
)
def test_usual_shapes_need_no_flags(content, expected):
    assert values(content) == expected


@pytest.mark.parametrize(
    ("value", "number"),
    [(" 1e3 ", 1000), ("1,5", 1.5), (False, 0), ("ON", 1), (None, None), ("N/A", None), (10**400, None)],
    ids=lambda value: str(value)[:8],
)
def test_values_are_read_as_scripts_spell_them(value, number):
    assert values({"sensor": "a", "time": ISO, "value": value}) == {"a": number}


@pytest.mark.parametrize(
    "content",
    [
        {"sensor": "a", "values": [[MS, 1], [MS + 1_000, "2"]]},
        {"a": [[ISO, 1], ["2026-02-01T08:00:01Z", 2]]},
        {"sensor": "a", "timestamps": [MS, MS + 1_000], "values": [1, 2], "count": 2},
        {"time": [S, S + 1], "a": [1, 2]},
    ],
)
def test_series_may_come_as_pairs_or_as_columns(content):
    assert readings(content) == [("a", US, 1), ("a", US + 10**6, 2)]


def test_columns_of_different_lengths_are_refused():
    assert "2 times in 'time' need arrays of that length" in cause({"time": [S, S + 1], "a": [1]})


@pytest.mark.parametrize("count", [1, 20])
def test_key_that_says_utc_overrules_the_zone(count):
    content = {"sensor": "a", "timestamp_utc": "2026-02-01 08:00:00", "value": 1}
    assert values(*[content] * count, timezone="Europe/Berlin") == {"a": 1}


def test_comma_that_may_mark_thousands_is_refused():
    assert "decimals or thousands" in cause({"sensor": "a", "time": ISO, "value": "1,234"})


def test_message_with_only_text_is_skipped():
    assert skip_reason({"sensor": "recipe", "time": ISO, "value": "rye"}) == "not_numeric"


@pytest.mark.parametrize("content", [None, b"", "{}", "[]", "\r\n"])
def test_tombstone_or_empty_message_is_skipped(content):
    assert skip_reason(content) == "empty"


def test_unnamed_reading_takes_the_key_and_then_the_topic():
    content = {"time": ISO, "value": 1}
    assert values(message(content, '"pump"'), content, topic="flow") == {"pump": 1, "flow": 1}
    assert "--sensor-path" in cause(content)
    assert "is not text" in cause(message(content, b"\0\0\0\1"), topic="flow")


def test_bare_value_takes_kafkas_time():
    assert readings(message("21.5", "a", MS)) == [("a", US, 21.5)]
    assert "--time-path" in cause(message("21.5", "a"))


GOOD = [True, 192, 216, "192", 1, 100, "Good", "GOOD_LOCAL_OVERRIDE", "ok", None]
BAD = [False, 0, 24, 64, "0", "Bad", "Uncertain", "stale", 2**31, -1]


@pytest.mark.parametrize("quality", GOOD + BAD, ids=repr)
def test_only_a_good_quality_keeps_the_value(quality):
    expected = 5 if any(quality is good for good in GOOD) else None
    assert values({"sensor": "a", "time": ISO, "value": 5, "quality": quality}) == {"a": expected}


@pytest.mark.parametrize(
    ("status", "expected"),
    [(0, 5), ("running", 5), (0x40000000, None), ("0x80310000", None), ("BadTimeout", None), ("error", None)],
)
def test_a_status_is_an_opc_ua_code_in_which_zero_is_good(status, expected):
    assert values({"sensor": "a", "time": ISO, "value": 5, "status": status}) == {"a": expected}


def test_good_quality_flag_replaces_the_usual_codes():
    contents = [{"sensor": f"q{code}", "time": ISO, "value": 5, "quality": code} for code in (0, 1, 192)]
    assert values(*contents, good_qualities=("0",)) == {"q0": 5, "q1": None, "q192": None}
    assert values(*contents, good_qualities=("any",)) == {"q0": 5, "q1": 5, "q192": 5}


def test_paths_start_at_each_reading_and_then_at_the_message():
    points = [{"ch": "a", "pv": {"x.y": 1}, "fine": True}, {"ch": "b", "pv": {"x.y": 2}, "fine": False}]
    found = values(
        {"site": {"line": 4, "at": [MS]}, "out": {"points": points}},
        readings_path="$.out.points[*]",
        sensor_paths=("site.line", "ch"),
        time_path="site.at[0]",
        value_path='pv["x.y"]',
        quality_path="fine",
    )
    assert found == {"4.a": 1, "4.b": None}


def test_key_or_topic_can_tell_devices_with_the_same_fields_apart():
    contents = [message({"time": ISO, "flow": number}, f"p{number}") for number in (1, 2)]
    assert values(*contents, topic="t", sensor_paths=("@topic", "@key")) == {"t.p1.flow": 1, "t.p2.flow": 2}


def test_missing_path_is_named_with_its_flag():
    assert "nothing at --value-path data.pv" in cause({"time": ISO, "data": {}}, value_path="data.pv")


@pytest.mark.parametrize(
    ("settings", "flag"),
    [
        ({"value_path": "a..b["}, "--value-path"),
        ({"format": "xml"}, "--format"),
        ({"format": "influx", "time_path": "t"}, "takes no paths"),
        ({"timezone": "Mars/Olympus"}, "--timezone"),
        ({"format": "avro"}, "--schema"),
    ],
)
def test_unsound_setting_is_refused_before_any_message(settings, flag):
    with pytest.raises(InputError, match=flag):
        decode(**settings)


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize("status", ["E", 3, "{odd}"])
def test_status_that_is_not_understood_is_bad_and_reported_until_the_flag_settles_it(status, count):
    for good_qualities, value in (((), None), ((str(status),), 5)):
        decoder = decoder_for(FormatSettings(good_qualities=good_qualities), "")
        decoded = decoder.decode([message({"tag": "a", "time": ISO, "value": 5, "status": status})] * count)
        assert set(triples(decoded)) == {("a", US, value)}
        assert ("--good-quality" in str(decoder.findings.warnings)) == (value is None)


@pytest.mark.parametrize(
    "content",
    [
        {"values": [{"id": "a", "v": 5, "q": "fine", "t": MS}]},
        {"DataSetWriterId": 1, "Timestamp": ISO, "Payload": {"a": {"Value": 5, "Status": "fine"}}},
        {"time": ISO, "quality": "fine", "a": 5},
    ],
)
def test_good_quality_flag_holds_in_every_format(content):
    assert values(content) == {"a": None}
    assert values(content, good_qualities=("fine",)) == values(content, good_qualities=("any",)) == {"a": 5}


def test_identifiers_are_no_sensors():
    content = {
        "time": ISO,
        "station_id": 4,
        "gatewayID": "17",
        "serialNumber": 9,
        "fluid": 1,
        "motor_id": 0.5,
    }
    assert values(content) == {"fluid": 1, "motor_id": 0.5}


@pytest.mark.parametrize("count", [1, 20])
def test_status_of_failure_overrules_a_good_quality(count):
    contents = [
        {"tag": word, "time": ISO, "value": 5, "quality": 192, "status": word} for word in ("fault", "K")
    ]
    assert values(*contents * count) == {"fault": None, "K": 5}


def test_code_among_several_sensors_is_one_of_them_with_a_warning_until_the_flag_settles_it():
    content = message({"time": ISO, "a": 5, "quality": 0})
    decoder = decoder_for(FormatSettings(), "")
    assert decoder.decode([content]).sensors == ["a", "quality"]
    assert "--good-quality" in str(decoder.findings.warnings)
    assert values(content, good_qualities=("192",)) == {"a": None}


@pytest.mark.parametrize(("digits", "value"), [("MDk=", 123.45), ("1234", -26588.24)])
def test_decimal_of_no_fixed_scale_is_one_value(digits, value):
    decimal = {"scale": 2, "value": digits}
    assert values({"ts": MS, "a": decimal | {"scale": 2.0}}) == {"a": value}
    assert values({"ts": MS, "flow": decimal}, {"ts": MS, "tag": "a", "value": decimal}) == {
        "flow": value,
        "a": value,
    }
    assert values({"ts": MS, "n": "a", "pv": decimal}, sensor_paths=("n",), value_path="pv") == {"a": value}


def test_name_leaves_out_the_paths_that_are_empty():
    sent, paths = {"ts": MS, "a": "", "b": "x", "c": None, "value": 1}, ("a", "b", "c")
    assert values(sent, sensor_paths=paths) == {"x": 1}
    assert "not a sensor's name" in cause(sent | {"b": ""}, sensor_paths=paths)


def test_missing_value_makes_no_sensor_of_its_quality():
    assert values(message({"ts": MS, "OpcQuality": 24, "Value": None, "Text": None}, "a")) == {"a": None}


def test_parts_of_a_date_are_no_sensors_unlike_totals():
    assert values({"ts": MS, "day": 1, "hour": 8, "minute": 0, "a": 1}) == {"a": 1}
    assert values({"ts": MS, "day": 12, "month": 300, "year": 900}).keys() == {"day", "month", "year"}
