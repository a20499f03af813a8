"""The bounded history, and how the stretches that it wants are found in a topic."""

from pathlib import Path

import msgspec
import numpy as np
import pytest

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.pipeline.kafka.offset_ranges import Stretch
from shiftwatch.pipeline.learning import history as histories
from shiftwatch.pipeline.learning.backtest import Memory
from shiftwatch.pipeline.learning.history import PlantHistory, empty_catalogue
from shiftwatch.pipeline.recordings.seeking import TimeIndex, Unordered
from shiftwatch.topics.records.history import CATALOGUE, SHARD

MINUTE, DAY = TickGrid(60_000_000), 1_440
START = 20_000 * DAY
FROZEN = Path(__file__).with_name("frozen")


def readings(sensors, ticks):
    """Each value tells its tick and its sensor."""
    ticks = np.asarray(ticks, np.int64)
    return Baseline(tuple(sensors), ticks, (ticks - START)[:, None] + np.arange(len(sensors)) / 1_000)


def collected(history, sensors, ticks, marks=()):
    """As an agent does it, which reads only what is wanted."""
    wanted, length = history.wanted(ticks, marks), history.catalogue.length
    spans = (range(max(n * length, ticks.start), min((n + 1) * length, ticks.stop)) for n in wanted)
    addition = history.stored((readings(sensors, span) for span in spans), wanted)
    return history.extended([addition], ticks, wanted, marks)


@pytest.fixture
def empty(monkeypatch):
    monkeypatch.setattr(histories, "ROWS", (2_048, 8_192))
    return PlantHistory(empty_catalogue(MINUTE, 2), Memory())


def test_years_of_readings_take_bounded_room_and_cover_every_month_weekday_and_hour(empty):
    history, first_fault = empty, START + 3 * DAY + 700
    for day in range(0, 700, 7):
        week = range(START + day * DAY, START + (day + 7) * DAY)
        history = collected(history, "ab", week, [first_fault])
        assert history.rows <= 8_192
    kept = history.read("ba")
    np.testing.assert_array_equal(kept.values[:, ::-1], readings("ab", kept.ticks).values)
    ages = (week.stop - 1 - kept.ticks) // DAY
    assert first_fault in kept.ticks and set(ages[ages < 690] // 30) >= set(range(13))
    assert ages[ages < 690].max() <= 400 and (np.diff(kept.ticks[-DAY:]) == 1).all()
    assert len({*(kept.ticks[:-2_048] // DAY % 7)}) == 7 and len({*(kept.ticks[:-2_048] % DAY // 60)}) == 24
    assert history.catalogue.heard_ticks == pytest.approx(700 * DAY, rel=0.05)


def test_how_often_it_is_collected_changes_nothing_that_is_kept(empty):
    at_once, often = collected(empty, "ab", range(START, START + 40 * DAY)), empty
    for start in range(START, START + 40 * DAY, 360):
        often = collected(often, "ab", range(start, start + 360))
    assert often.read("ab").ticks.tolist() == at_once.read("ab").ticks.tolist()


def test_an_outage_is_no_history(empty):
    ticks = np.r_[START : START + 60, START + 3 * DAY : START + 3 * DAY + 120]
    wanted = empty.wanted(span := range(START, int(ticks[-1]) + 1), ())
    history = empty.extended([empty.stored([readings("a", ticks)], wanted)], span, wanted, ())
    assert history.catalogue.heard_ticks == 180


def test_a_group_reads_only_its_own_shards_and_a_larger_plant_has_less_room_for_each_sensor():
    names = [f"m{number:04}" for number in range(2_000)]
    history = collected(
        PlantHistory(empty_catalogue(MINUTE, 2_000), Memory()), names, range(START, START + 90)
    )
    fetched, read = [], history.store.read
    history.store.read = lambda blob: fetched.append(blob) or read(blob)
    some = history.read([*names[1_000:1_010], "unknown"][::-1])
    assert np.isnan(some.values[:, 0]).all() and some.values[0, 1] == 1.009
    assert len(fetched) <= len(history.blobs) / 4 and max(map(len, history.store.values())) < 900_000
    assert histories.rows_for(100) > histories.rows_for(10_000) > histories.rows_for(100_000) >= 2_048


def test_a_rewind_forgets_what_the_wrong_clock_wrote(empty):
    history = collected(empty, "ab", range(START, START + 2 * DAY)).rewound(START + DAY + 10, 1)
    assert history.read("a").ticks.max() < history.catalogue.until <= START + DAY + 10
    again = collected(history, "ab", range(history.catalogue.until, START + 2 * DAY))
    assert again.rows == again.catalogue.heard_ticks == 2 * DAY


def test_a_stored_history_opens_whole_and_a_newer_one_is_refused():
    """`frozen/history.1` is never rewritten."""
    catalogue, *shards = msgspec.msgpack.decode((FROZEN / "history.1").read_bytes())
    catalogue = CATALOGUE.decode(catalogue)
    blobs = [blob for stretch in catalogue.stretches.values() for blob in stretch.shards]
    kept = PlantHistory(catalogue, Memory(zip(blobs, shards, strict=True))).read(["flow", "level"])
    np.testing.assert_array_equal(kept.values, readings("ab", range(START, START + 150)).values)
    assert (catalogue.grid, catalogue.until, catalogue.heard_ticks) == (MINUTE, START + 150, 150)
    assert catalogue.sensors["flow"] == (START, START + 149) and catalogue.units == {"flow": "m³/h"}
    with pytest.raises(ShiftwatchError, match=r"version 9.*Upgrade"):
        SHARD.decode(b"\x09" + shards[0][1:])


@pytest.mark.parametrize("seed", range(5))
def test_a_span_of_time_is_found_in_a_long_partition_with_few_looks(seed):
    random, looks = np.random.default_rng(seed), []
    rates = random.choice([1, 1, 30], 50).repeat(20_000)  # it is busy and quiet by turns
    times = np.cumsum(rates) + random.integers(0, 50, len(rates))
    times[random.integers(0, len(times), 100)] = 0  # wrong clocks

    def peek(at):
        looks.append(at)
        return times[at.start : at.end].tolist()

    index = TimeIndex(Stretch("plant", 0, 0, len(times)), peek, 60)
    for since in [1, *random.integers(1, times[-1], 20), times[-1] - 1_000]:
        found, inside = (
            index.between(since, since + 5_000),
            np.flatnonzero((times >= since) & (times < since + 5_000)),
        )
        assert found.start <= inside[0] and inside[-1] < found.end < found.start + 8_000
    assert len(looks) < 400


def test_a_partition_that_was_filled_sensor_by_sensor_is_not_searched():
    times = np.tile(np.arange(10_000), 3)
    index = TimeIndex(Stretch("plant", 0, 0, len(times)), lambda at: times[at.start : at.end].tolist(), 10)
    with pytest.raises(Unordered):
        index.between(4_000, 5_000)
