"""SenML, Prometheus and SiteWise."""

import json

import pytest

from shiftwatch.topics.formats.dump import dump_messages
from tests.support.messages import MS, US, S, cause, message, readings, values

PACK = [
    {"bn": "a/", "bt": S + 5, "bv": 100, "n": "t", "t": -5, "v": 1.5},
    {"n": "on", "t": -5, "vb": True},
    {"n": "label", "vs": "7"},
    {"bn": "b/", "bt": S, "bv": 0, "n": "t", "v": 2},
    {"n": "energy", "s": 9},
]


def test_senml_base_fields_hold_until_the_next_even_in_an_indented_dump():
    expected = {"a/t": 101.5, "a/on": 1, "b/t": 2, "b/energy": 9}
    assert (
        values(PACK) == values(*dump_messages(json.dumps(PACK, indent=1).encode().splitlines())) == expected
    )
    assert values({"bn": "a/", "bt": S, "e": [{"n": "t", "v": 1}]}) == {"a/t": 1}


def test_small_senml_time_counts_from_when_it_was_sent():
    assert values(message([{"n": "t", "t": -2, "v": 1}], written_ms=MS + 2_000)) == {"t": 1}


@pytest.mark.parametrize(
    ("kind", "result", "expected"),
    [
        (
            "vector",
            [{"metric": {"__name__": "up", "b": "2", "a": "1"}, "value": [S, "1"]}],
            {"up{a=1,b=2}": 1},
        ),
        ("matrix", [{"metric": {"line": "4"}, "values": [[S + 0.0, "NaN"]]}], {"value{line=4}": None}),
        ("scalar", [S, "2.5"], {"value": 2.5}),
    ],
)
def test_prometheus_series_are_named_by_all_their_labels(kind, result, expected):
    assert values({"status": "success", "data": {"resultType": kind, "result": result}}) == expected


def test_failed_prometheus_query_is_refused():
    assert "too many samples" in cause(
        {"status": "error", "errorType": "execution", "error": "too many samples"}
    )


def point(quality="GOOD", nanos=0, **value):
    return {"value": value, "quality": quality, "timestamp": {"timeInSeconds": S, "offsetInNanos": nanos}}


def test_sitewise_notification_is_named_by_its_asset_and_property():
    points = [point(nanos=5_000, integerValue=3), point("UNCERTAIN", doubleValue=1), point(nullValue={})]
    content = {
        "type": "PropertyValueUpdate",
        "payload": {"assetId": "A", "propertyId": "p", "values": points},
    }
    assert readings(content) == [("A.p", US + 5, 3), ("A.p", US, None), ("A.p", US, None)]


def test_sitewise_batch_has_an_entry_for_each_property_and_text_is_no_sensor():
    given = {"/on": point(booleanValue=True), "/recipe": point(stringValue="7")}
    entries = [
        {"entryId": "e", "propertyAlias": name, "propertyValues": [each]} for name, each in given.items()
    ]
    assert values({"entries": entries}) == {"/on": 1}


def test_collectd_names_are_built_from_the_parts_that_are_not_empty():
    sent = {"host": "gw", "plugin": "interface", "plugin_instance": "eth0", "type_instance": "", "time": S}
    octets = sent | {"type": "if_octets", "dsnames": ["rx", "tx"], "values": [1, None], "interval": 10.0}
    own_type = sent | {"type": "interface", "dsnames": ["value"], "values": [2.5]}
    assert values([octets, own_type]) == {
        "gw.interface.eth0.if_octets.rx": 1,
        "gw.interface.eth0.if_octets.tx": None,
        "gw.interface.eth0": 2.5,
    }
