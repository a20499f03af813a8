import pytest

from shiftwatch.detectors.times import format_time
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for
from tests.support.messages import ISO, US, cause, message, readings, skip_reason, values

LATER = "2026-02-01T08:00:01Z"
BAD, UNCERTAIN = 0x80310000, 0x40900000


def data_set(payload, **header):
    return {"DataSetWriterId": 4, "Timestamp": ISO, **header, "Payload": payload}


def network(*messages, kind="ua-data"):
    return {"MessageId": "1", "MessageType": kind, "PublisherId": "gate", "Messages": list(messages)}


FIELD = {"Value": 1.5, "SourceTimestamp": ISO}


@pytest.mark.parametrize(
    "content",
    [
        network(data_set({"a": FIELD})),
        [network(data_set({"a": FIELD}))],
        network() | {"Messages": data_set({"a": FIELD})},
        network({"a": FIELD}),
        data_set({"a": FIELD}),
        [data_set({"a": FIELD})],
        {"a": FIELD},
        {"NodeId": "ns=2;s=a", "DisplayName": "a", "Value": FIELD},
    ],
)
def test_either_header_may_be_left_out(content):
    assert values(content) == {"a": 1.5}


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (5, 5),
        (True, 1),
        ({"Type": 6, "Body": 5}, 5),
        ({"Value": {"Type": "Double", "Body": 5}}, 5),
        ({"UaType": 11, "Value": 5, "SourceTimestamp": ISO}, 5),
        ({"UaType": 8, "Value": "-5"}, -5),
        ({"Value": "NaN"}, None),
        ({"Value": "1.5"}, 1.5),
        ({"Value": 5, "SourceTimestamp": ISO, "Unit": "bar"}, 5),
        ({"Value": 5, "Status": 0x00960000}, 5),
        ({"Value": 5, "StatusCode": {"Code": 0, "Symbol": "Good"}}, 5),
        ({"Value": 5, "Status": UNCERTAIN}, None),
        ({"Value": 5, "Status": {"Code": BAD}}, None),
        ({"Value": 5, "StatusCode": BAD, "SourceTimestamp": ISO, "Unit": "bar"}, None),
        ({"StatusCode": {"Symbol": "BadNoCommunication"}}, None),
        ({"Value": None, "StatusCode": {"Code": BAD}}, None),
        ({"Type": 19, "Body": BAD}, None),
        ({"Code": BAD, "Symbol": "BadNoCommunication"}, None),
    ],
)
def test_field_may_be_a_data_value_a_variant_or_bare(field, expected):
    assert values(network(data_set({"a": field}))) == {"a": expected}


def test_text_is_no_sensor_and_structures_are_walked():
    payload = {"s": {"UaType": 12, "Value": "7"}, "a": {"Value": [1, 2]}, "m": {"Value": {"rpm": 3}}}
    assert values(data_set(payload)) == {"a[0]": 1, "a[1]": 2, "m.rpm": 3}


def test_time_is_the_sources_then_the_servers_then_the_data_sets():
    payload = {
        "a": {"Value": 1, "SourceTimestamp": ISO, "ServerTimestamp": LATER},
        "b": {"Value": 2, "SourceTimestamp": "0001-01-01T00:00:00Z", "ServerTimestamp": ISO},
        "c": {"Value": 3},
    }
    assert readings(data_set(payload, Timestamp=LATER)) == [("a", US, 1), ("b", US, 2), ("c", US + 10**6, 3)]


@pytest.mark.parametrize("status", [BAD, BAD >> 16, {"Code": UNCERTAIN}])
def test_bad_status_in_the_header_holds_for_all_fields(status):
    assert values(data_set({"a": FIELD, "b": 2}, Status=status)) == {"a": None, "b": None}


def test_status_that_the_header_copies_from_one_field_spoils_no_other():
    payload = {"a": FIELD, "b": FIELD | {"StatusCode": BAD}}
    assert values(data_set(payload, Status=BAD)) == {"a": 1.5, "b": None}


@pytest.mark.parametrize(
    "content",
    [
        network({"DataSetWriterId": 4, "SequenceNumber": 9, "Timestamp": ISO}),
        {"SequenceNumber": 9, "MessageType": "ua-keepalive"},
        network(data_set({"Severity": 100}, MessageType="ua-event")),
        {"MessageId": "1", "MessageType": "ua-metadata", "DataSetWriterId": 4, "MetaData": {"Fields": []}},
        {"MessageId": "1", "MessageType": "ua-status", "PublisherId": "gate", "Status": 2},
    ],
)
def test_keep_alives_events_and_metadata_are_skipped(content):
    assert skip_reason(content) == "control"


def test_full_names_tell_writers_apart():
    content = network(data_set({"a": 1}), data_set({"a": 2}, DataSetWriterName="oven"))
    assert values(content, full_names=True) == {"gate/4/a": 1, "gate/oven/a": 2}


def test_unknown_message_type_is_refused_rather_than_skipped():
    assert "MessageType" in cause(network(data_set({"a": 1}), kind="ua-dta"))


def test_payload_that_is_no_object_is_refused():
    assert "Payload" in cause(network(data_set([1])))


def test_heartbeat_has_the_time_of_its_message_even_after_a_restart():
    def sent(second, source_second):
        field = {"Value": 1.0, "SourceTimestamp": format_time(US + source_second * 10**6)}
        return message(
            {"DataSetWriterId": 1, "Timestamp": format_time(US + second * 10**6), "Payload": {"a": field}}
        )

    first, second = (decoder_for(FormatSettings(), "") for _ in range(2))
    found = first.decode([sent(1, 0), sent(2, 0), sent(60, 3)]).times_us.tolist()
    second.restore(first.state())
    found += second.decode([sent(61, 3), sent(62, 4)]).times_us.tolist()
    assert [(time_us - US) // 10**6 for time_us in found] == [0, 2, 3, 61, 4]


def test_nodes_with_one_display_name_are_sensors_of_their_own():
    nodes = "ns=2;s=Pump.Temp", "http://plant#s=Oven.Temp", "ns=2;i=7"
    samples = [
        {"NodeId": n, "DisplayName": "Temp", "Value": {"Value": 1, "SourceTimestamp": ISO}} for n in nodes
    ]
    assert list(values(samples)) == ["Pump.Temp", "Oven.Temp", "Temp{id=ns=2;i=7}"]
    assert list(values(samples, node_ids=False)) == ["Temp"]
    assert list(values(samples, node_ids=True)) == ["Pump.Temp", "Oven.Temp", "ns=2;i=7"]
