from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shiftwatch.detectors.times import parse_time
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for
from tests.support.messages import ISO, MS, NS, US, S, cause, message, readings
from tests.topics.formats.invariants import check_times


def at(time, written_ms=None):
    return message({"sensor": "a", "time": time, "value": 1}, written_ms=written_ms)


@pytest.mark.parametrize(
    "time",
    [
        *(S, MS, US, NS, NS + 999, float(S), str(MS)),
        "2026-02-01T08:00:00",
        "2026-02-01 08:00:00.0000000Z",
        "2026-02-01T09:00:00+01:00",
        "2026-02-01T03:00:00-0500",
        "2026-02-01T09:00+01:00[Europe/Berlin]",
        "2026-02-01 09:00:00 +0100 CET",
        "2026/2/1 8:00:00 UTC",
        "01.02.2026 08:00:00",
        "20260201T080000Z",
        *("20260201080000", 20260201080000),
        "Sun, 01 Feb 2026 08:00:00 GMT",
        f"/Date({MS}+0100)/",
    ],
)
def test_every_spelling_of_a_time_is_the_same_time(time):
    assert readings(at(time)) == [("a", US, 1)]
    assert readings(*[at(time)] * 20) == [("a", US, 1)] * 20  # enough to be read in bulk


@pytest.mark.parametrize(
    "time", ["03/04/2026 08:00", "08:00:00", "", "2026-02-30", None, True, [1], 1e300, 10**30]
)
def test_time_that_is_ambiguous_or_impossible_is_refused(time):
    assert "time" in cause(at(time))


def test_fields_name_can_state_the_unit():
    assert readings({"sensor": "a", "timestamp_ms": 5_000, "value": 1}) == [("a", 5_000_000, 1)]


@pytest.mark.parametrize("zone", ["+01:00", "UTC+1", "+0100"])
def test_zone_may_be_an_offset(zone):
    assert readings(at("2026-02-01 09:00:00"), timezone=zone)[0][1] == US


def test_zone_applies_only_to_times_that_state_none():
    found = readings(at("2026-02-01 09:00:00"), at("2026-02-01T08:00:00Z"), at(S), timezone="Europe/Berlin")
    assert [time_us for _, time_us, _ in found] == [US] * 3


@pytest.mark.parametrize("utc", ["2026-10-25T00:30:00Z", "2026-10-25T01:30:00Z"])
def test_kafkas_time_settles_the_hour_that_comes_twice(utc):
    written_ms = parse_time(utc) // 1_000 + 2_000
    found = readings(*[at("2026-10-25 02:30:00", written_ms)] * 300, timezone="Europe/Berlin")
    assert set(found) == {("a", parse_time(utc), 1)}


def test_local_time_that_nothing_settles_is_refused():
    assert "twice" in cause(at("2026-10-25 02:30:00"), timezone="Europe/Berlin")
    assert "skip" in cause(at("2026-03-29 02:30:00"), timezone="Europe/Berlin")


MOMENTS = st.builds(
    lambda offset_us, minutes: (
        datetime(2026, 2, 1, 8, tzinfo=UTC) + timedelta(microseconds=offset_us)
    ).astimezone(timezone(timedelta(minutes=minutes))),
    st.integers(-(10**15), 10**15),
    st.integers(-720, 840),
)


@given(st.lists(MOMENTS, min_size=1, max_size=30))
def test_iso_times_are_exact_in_a_long_batch(moments):
    moments = (moments * 300)[:300]
    found = readings(*(at(moment.isoformat()) for moment in moments))
    assert [time_us for _, time_us, _ in found] == [parse_time(moment.isoformat()) for moment in moments]


@given(
    st.lists(st.tuples(MOMENTS, st.integers(0, 32), st.sampled_from("09:.-Z \né")), min_size=1, max_size=8)
)
def test_column_of_damaged_times_reads_as_each_does_alone(damages):
    texts = [moment.isoformat() for moment, _, _ in damages]
    damaged = [text[:at] + mark + text[at + 1 :] for text, (_, at, mark) in zip(texts, damages, strict=True)]
    check_times(texts + damaged + [text[:-6] for text in damaged], "Europe/Berlin")


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize(
    ("times", "written_ms"),
    [
        ({"timestamp": 612_000_000, "received_at": ISO}, None),
        ({"timestamp": 1_200_000_000, "time": ISO}, None),
        ({"timestamp": 51_234.5}, MS),
        ({"timestamp": S, "received_at": "2026-03-01T00:00:00Z"}, 5),
        ({"timestamp": {"seconds": S}}, None),
    ],
)
def test_plausible_time_goes_before_a_counter(times, written_ms, count):
    contents = [message({"sensor": "a", "value": 1} | times, written_ms=written_ms)] * count
    assert readings(*contents) == [("a", US, 1)] * count


@pytest.mark.parametrize("count", [1, 20])
def test_kafkas_time_gets_a_warning_unless_it_was_asked_for(count):
    for settings, warned in (({}, True), ({"time_path": "@kafka"}, False)):
        decoder = decoder_for(FormatSettings(**settings), "")
        decoded = decoder.decode([message({"sensor": "a", "value": 1}, written_ms=MS)] * count)
        assert (set(decoded.times_us), bool(decoder.findings.warnings)) == ({US}, warned)


def test_time_path_takes_a_small_number_as_it_is():
    assert readings(at(5, MS), time_path="time") == [("a", 5_000_000, 1)]


def warned(*contents, **settings):
    decoder = decoder_for(FormatSettings(**settings), "")
    decoded = decoder.decode([message(content, "a", MS) for content in contents])
    return set(decoded.times_us.tolist()), " ".join(decoder.findings.warnings.values())


TYPED = {"type": "struct", "fields": [{"field": "ts", "name": "org.apache.kafka.connect.data.Timestamp"}]}


@pytest.mark.parametrize(
    "content",
    [
        {"timestamp_ms": S, "a": 1},
        {"time_sec": str(MS), "a": 1},
        {"schema": TYPED, "payload": {"ts": S, "a": 1}},
    ],
)
def test_time_in_another_unit_than_its_field_states_is_read_by_its_size_with_a_warning(content):
    times_us, warning = warned(*[content] * 20)
    assert times_us == {US}
    assert "not in the unit" in warning


@pytest.mark.parametrize(
    "content", ["m x=1 300", f"m x=1 {86_400 * 10**9}", {"time": "1970-01-01T00:05:00Z", "a": 1}]
)
def test_time_in_1970_gets_a_warning(content):
    assert "clock that was never set" in warned(*[content] * 20)[1]


@pytest.mark.parametrize("count", [1, 20])
def test_kafkas_time_is_taken_in_any_format_when_asked_for(count):
    assert warned(*[f"m x=1 {S + 60}"] * count, time_path="@kafka") == ({US}, "")
