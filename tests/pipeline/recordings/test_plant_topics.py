"""Reading a range of the plant's topics, and `record`, on a real broker."""

import time

import pytest

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.times import format_time
from shiftwatch.pipeline.kafka import sparkplug_births
from shiftwatch.pipeline.recordings.plant_topics import PlantTopics
from shiftwatch.pipeline.recordings.time_range import TimeRange
from shiftwatch.topics.client.connection import Connection
from shiftwatch.topics.formats.settings import FormatSettings
from tests.support.kafka import create_topic, unique_name
from tests.support.messages import ISO, US, as_bytes, metric, sparkplug, triples
from tests.support.program import json_lines, shiftwatch

HOUR_MS = 3_600_000
NOW_MS = int(time.time()) * 1_000
NODE = "spBv1.0/g/{}/n"


def hours_ago(hours):
    return NOW_MS - hours * HOUR_MS


@pytest.fixture(scope="module")
def connection(bootstrap):
    return Connection(bootstrap)


def fill(connection, topic, entries, partitions=1):
    """Each entry is a partition, the time of writing, a key and a message."""
    create_topic(connection, topic, partitions)
    producer, errors = connection.producer(), []
    for partition, written_ms, key, content in entries:
        producer.produce(
            topic,
            as_bytes(content),
            key,
            partition,
            timestamp=written_ms,
            on_delivery=lambda error, _: errors.append(error),
        )
    assert producer.flush(60) == 0 and not any(errors)
    return topic


@pytest.fixture(scope="module")
def plant(connection):
    """Two days of hourly readings on two of three partitions, one of them late, and two bad messages."""

    def reading(hours):
        return {"sensor": "flow", "time": hours_ago(hours), "value": hours}

    entries = [
        (hours % 2, hours_ago(hours), None, reading(hours)) for hours in range(48, 0, -1) if hours != 5
    ]
    entries += [(0, NOW_MS, None, content) for content in (reading(5), b'{"sensor', reading(-400_000))]
    return fill(connection, unique_name("plant"), entries, partitions=3)


@pytest.fixture(scope="module")
def edge_node(connection):
    """A birth two days ago, and then only aliases."""
    birth = sparkplug(metric(name="torque", alias=1, datatype=3, int=0), time=hours_ago(49))
    entries = [(0, hours_ago(49), NODE.format("NBIRTH"), birth)]
    for hours in range(48, 0, -1):
        content = sparkplug(metric(alias=1, int=2**32 - hours), time=hours_ago(hours))
        entries.append((0, hours_ago(hours), NODE.format("NDATA"), content))
    return fill(connection, unique_name("edge"), entries)


def read(connection, *topics, since=None, until=None, newest=None):
    span = TimeRange.given(since, until, NOW_MS * 1_000)
    source = PlantTopics(connection, topics, span, FormatSettings(), newest=newest)
    return source, sorted(value for batch in source.batches() for value in batch.values.tolist())


def test_range_is_in_the_readings_own_time_and_includes_late_ones(connection, plant):
    source, values = read(connection, plant, since="7h", until="3h")
    assert values == [4, 5, 6, 7]
    assert source.tally.messages == 9  # it sought to the range


def test_bad_messages_are_counted_and_explained(connection, plant):
    source, values = read(connection, plant)
    assert values == list(range(1, 49))
    broken, clock = source.concerns()
    assert f"{plant}, partition 0, offset 25: broken JSON" in broken
    assert "clocks" in clock


def test_pattern_reads_several_topics_in_different_formats(connection, plant, edge_node):
    source, values = read(connection, f"^({plant}|{edge_node})$", since="2h")
    assert values == [-2, -1, 1, 2]  # the negative ones need a birth from long before the range
    assert source.survey.formats.keys() == {"json", "sparkplug"}


def test_newest_reads_only_the_end(connection, edge_node):
    assert read(connection, edge_node, newest=25)[1] == list(range(-25, 0))


@pytest.mark.parametrize("keys", [("spBv1.0/g/NBIRTH/n", "spBv1.0/g/DBIRTH/n/d"), ("n", "n"), (None, None)])
def test_births_that_lie_in_different_steps_of_the_search_give_what_reading_everything_does(
    connection, monkeypatch, keys
):
    def birth(key, *metrics):
        return 0, hours_ago(9), key, sparkplug(*metrics, time=hours_ago(9))

    def data(key, alias, hours):
        content = sparkplug(metric(alias=alias, int=2**32 - hours), time=hours_ago(hours))
        return 0, hours_ago(hours), key and key.replace("BIRTH", "DATA"), content

    def node(name):
        return birth(
            keys[0], metric(name="bdSeq", datatype=4, long=0), metric(name=name, alias=1, datatype=3)
        )

    entries = [
        node("torque"),
        *[data(keys[0], 1, 8)] * 7,
        birth(keys[1], metric(name="speed", alias=2, datatype=3)),
    ]
    entries += [*[data(keys[0], 1, 8)] * 7, data(keys[1], 2, 2), data(keys[0], 1, 1)]
    entries = [node("of an earlier life")] * bool(keys[0]) + entries
    monkeypatch.setattr(sparkplug_births, "STEP_MESSAGES", 4)
    source, _ = read(connection, fill(connection, unique_name("edge"), entries), since="3h")
    found = [(name, value) for batch in source.batches() for name, _, value in triples(batch)]
    assert found == [("speed", -2), ("torque", -1)]


def test_since_finds_the_readings_of_a_producer_whose_kafka_timestamps_are_old(connection):
    birth = sparkplug(metric(name="torque", alias=1, datatype=3, null=1), time=hours_ago(401))
    entries = [(2, hours_ago(100), NODE.format("NBIRTH"), birth)]
    for hours in range(400, 0, -1):
        plain = {"sensor": "flow", "time": hours_ago(hours), "value": hours}
        aliased = sparkplug(metric(alias=1, int=hours), time=hours_ago(hours))
        entries += [(0, hours_ago(100), None, plain), (2, hours_ago(100), NODE.format("NDATA"), aliased)]
        entries += [(1, hours_ago(100), None, plain)] * (hours > 100)  # this one has indeed been quiet
    source, values = read(connection, fill(connection, unique_name("plant"), entries, 3), since="50h")
    assert values == sorted([*range(1, 51)] * 2)
    assert source.tally.messages < 300


def test_transaction_that_was_aborted_is_left_out_and_its_marker_is_not_waited_for(connection):
    topic = fill(connection, unique_name("plant"), [(0, NOW_MS, None, {"time": NOW_MS, "a": 1})])
    producer = connection.producer({"transactional.id": topic})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(topic, as_bytes({"time": NOW_MS, "a": 2}))
    producer.flush(60)
    producer.abort_transaction(60)
    assert read(connection, topic)[1] == [1]


def test_empty_range_says_what_the_topic_holds(connection, plant):
    source, _ = read(connection, plant, until="9d")
    with pytest.raises(InputError, match=f"run from {format_time(hours_ago(48) * 1_000)}"):
        source.require_readings()


@pytest.mark.parametrize("name", ["no-such-topic", "^no-such-", "^("])
def test_topic_that_is_not_there_is_refused(connection, name):
    with pytest.raises(InputError, match="--topic"):
        read(connection, name)


@pytest.mark.parametrize(
    ("since", "expected_us"),
    [("90m", US - 5_400 * 10**6), ("1h ago", US - 3_600 * 10**6), (ISO, US), ("2026-02-01 09:00", US)],
)
def test_since_is_a_duration_or_a_time_in_the_given_zone(since, expected_us):
    assert TimeRange.given(since, None, US, "Europe/Berlin").since_us == expected_us


@pytest.mark.parametrize(("since", "until"), [("soon", None), ("1h", "2h"), ("2026-13-01", None)])
def test_range_that_makes_no_sense_is_refused(since, until):
    with pytest.raises(InputError, match="--since"):
        TimeRange.given(since, until, US)


@pytest.mark.parametrize("name", ["day.csv", "day.parquet"])
def test_recording_reads_back_as_the_topic_was_and_no_group_is_left(connection, tmp_path, name):
    sensors = ["=SUM(A1)", "007", 'a,"b"', "flow"]
    sent = [
        [sensor, format_time(hours_ago(hours) * 1_000), hours / 3]
        for hours in (3, 2, 1)
        for sensor in sensors
    ]
    sent[5][2] = None
    contents = [dict(zip(("sensor", "time", "value"), each, strict=True)) for each in sent] + ["{"]
    topic = fill(
        connection, unique_name(), [(n % 2, NOW_MS, None, each) for n, each in enumerate(contents)], 2
    )

    flags = "--bootstrap", connection.bootstrap, "--name", topic
    done = shiftwatch("record", "--topic", topic, "--since", "1d", "-o", tmp_path / name, *flags)

    assert "Saved 12 readings from 13 messages" in done.stderr
    assert "1 message could not be read" in done.stderr
    found = json_lines(shiftwatch("inspect", tmp_path / name, "--readings").stdout)
    assert sorted(found, key=str) == sorted(sent, key=str)
    admin = connection.admin()
    assert not [group for group in admin.list_consumer_groups().result(60).valid if topic in group.group_id]


def test_sparkplug_nodes_on_two_partitions_with_one_metric_name_get_a_warning(connection):
    topic, birth = unique_name(), sparkplug(metric(name="a", datatype=10, double=1.0, time=NOW_MS))
    fill(connection, topic, [(n % 2, NOW_MS, f"spBv1.0/g/NBIRTH/n{n % 2}", birth) for n in range(4)], 2)
    source = PlantTopics(connection, [topic], TimeRange.given(None, None, NOW_MS * 1_000), FormatSettings())
    list(source.batches())
    assert "If those are two sensors, pass --full-names." in source.concerns()[0]
