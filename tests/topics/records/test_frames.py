"""Version 2 of frames. `frozen/frame-2` holds `frozen_parts()`, and is never rewritten."""

import math
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shiftwatch.topics.records.codecs import ForeignRecordError
from shiftwatch.topics.records.frames import FRAME, POSITION_BITS, Mark, Readings, Roster, Rows
from shiftwatch.topics.records.plan import NEVER, Epoch
from tests.support import release

FROZEN = Path(__file__).with_name("frozen") / "frame-2"
EPOCH = Epoch(3, NEVER, "0123456789ab", 1)
START = 1_769_932_800
ODD = [math.nan, -math.nan, math.inf, -math.inf, -0.0, 0.0, 5e-324, 1.7976931348623157e308, 0.1 + 0.2, 1e22]
ODD += [struct.unpack("<d", struct.pack("<Q", 0x7FF0_0000_0000_0123))[0]]  # a NaN that signals


def exactly(parts):
    """With each array as its type, its shape and its bytes, which tell NaNs and zeros apart."""
    return [
        [(f.dtype, f.shape, f.tobytes()) if isinstance(f, np.ndarray) else f for f in fields]
        for fields in map(msgspec.structs.astuple, parts)
    ]


def dense(values, jitter_ms=0):
    """A reading of each column for each row, one to a message."""
    count, sensors = values.size, values.shape[1]
    ticks, places = START + np.arange(count) // sensors, np.arange(count)
    times_us = ticks * 10**6 + (places**2 * 7_919 % (jitter_ms + 1)) * 1_000
    slots = (places % sensors * 3).astype(np.int32)
    return Readings(
        "plant/0", EPOCH, np.unique(ticks), places * 2 << POSITION_BITS, slots, times_us, values.ravel()
    )


def frozen_parts():
    decimals = np.array([float(f"{n * n % 9_000 - 999}e{n % 5 * 3 - 6}") for n in range(200)])
    singles = decimals.astype(np.float32).astype(np.float64)
    mixed = np.concatenate([decimals, ODD, singles[:9]]).reshape(-1, 5)
    return [
        Roster({"plant": 2}, START * 1_000),
        dense(mixed, jitter_ms=999),
        Rows(EPOCH, START + np.arange(40) ** 2, 7, singles.reshape(40, 5)),
        Mark("plant/0", 440 << POSITION_BITS, NEVER, START + 43, 2, EPOCH),
    ]


def sealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def test_the_frozen_frame_opens_whole():
    assert exactly(FRAME.decode(FROZEN.read_bytes())) == exactly(frozen_parts())


def columns_in(packed):
    """Read as docs/architecture.md says, in plain Python."""
    stream = int.from_bytes(packed, "little")

    def take(bits):
        nonlocal stream
        stream, number = divmod(stream, 1 << bits)
        return number

    def signed():
        folded = take(take(7))
        return -(folded + 1) // 2 if folded % 2 else folded // 2

    for _ in range(9):
        count, levels, least = signed(), [], 0
        first, step, lag = (signed(), signed(), signed()) if count else (0, 0, 0)
        for place in range(count):
            if place % 64 == 0:
                least, width = least + signed(), take(7)
            earlier = levels[-lag if place >= lag else -1] if lag and place else 0
            levels.append(earlier + least + take(width))
        yield [(first + step * level + 2**63) % 2**64 - 2**63 for level in levels]


def test_the_reference_is_enough_to_read_a_frame():
    data, expected = FROZEN.read_bytes(), frozen_parts()[1]
    assert data == sealed(data[:-4])
    kind, source, epoch, packed = msgspec.msgpack.decode(data[1:-4])[1]
    ticks, offsets, places, slots, times_us, scales, digits, exceptions, bits = columns_in(packed)
    values = np.array([float(f"{number}e{scale // 2}") for scale, number in zip(scales, digits, strict=True)])
    values = np.where(np.array(scales) % 2, values.astype(np.float32), values)
    values.view(np.int64)[exceptions] = bits
    positions = np.array(offsets) * 2**22 + places
    columns = np.array(ticks), positions, np.array(slots, np.int32), np.array(times_us), values
    assert kind == 0 and exactly([Readings(source, Epoch(*epoch), *columns)]) == exactly([expected])


INTEGERS = st.integers(-(2**63), 2**63 - 1) | st.sampled_from([0, 1, 1_000, -(2**63), 2**63 - 1, 2**62])
DECIMALS = st.builds(
    "{}e{}".format, st.integers(-(10**15), 10**15) | st.integers(0, 9_999), st.integers(-40, 25)
)
FLOATS = st.floats() | st.floats(width=32) | st.sampled_from(ODD) | DECIMALS.map(float)


@st.composite
def column(draw, numbers, count, dtype):
    """A few numbers, in turns or at random, so that long columns are cheap to draw."""
    few = np.array(draw(st.lists(numbers, min_size=1, max_size=9)), dtype)
    seed = draw(st.integers(0, 3))
    return np.random.default_rng(seed).choice(few, count) if seed else np.resize(few, count)


@given(st.data(), st.sampled_from([0, 1, 2, 63, 64, 65, 300]))
def test_any_readings_come_back_to_the_bit(draws, count):
    ticks, positions, times_us = (draws.draw(column(INTEGERS, n, np.int64)) for n in (3, count, count))
    slots = draws.draw(column(st.integers(0, 2**31 - 1), count, np.int32))
    values = draws.draw(column(FLOATS, 3 * count, np.float64)).reshape(3, count)
    parts = [
        Readings("a/0", EPOCH, ticks, positions, slots, times_us, values[0]),
        Rows(EPOCH, ticks, 5, values),
    ]
    assert exactly(FRAME.decode(bytes(FRAME.encode(parts)))) == exactly(parts)


def test_random_bits_come_back_and_take_little_more_room_than_they_had():
    numbers = np.random.default_rng(0).integers(-(2**63), 2**63, (4, 5_000))
    part = Readings(
        "a/0", EPOCH, *numbers[:2], numbers[1].astype(np.int32), numbers[2], numbers[3].view(float)
    )
    data = bytes(FRAME.encode([part]))
    assert exactly(FRAME.decode(data)) == exactly([part]) and len(data) < 1.1 * part.size_bytes


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_dense_readings_of_four_digits_take_under_five_bytes_whatever_their_sizes_and_times(dtype):
    digits = np.random.default_rng(0).integers(1_000, 10_000, (10, 100))
    values = [[float(f"{number}e{at % 9 - 7}") for at, number in enumerate(row)] for row in digits]
    part = dense(np.array(values, dtype).astype(np.float64), jitter_ms=999)
    assert len(FRAME.encode([part])) < 5 * digits.size


def test_a_frame_that_is_cut_short_or_has_a_bit_changed_is_refused():
    data = FROZEN.read_bytes()
    for at in range(1, len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :]):
            with pytest.raises(ForeignRecordError, match="no frame"):
                FRAME.decode(damaged)


def test_nonsense_under_a_right_checksum_is_refused_or_has_columns_that_match():
    body, random, refused = FROZEN.read_bytes()[:-4], np.random.default_rng(0), 0
    for _ in range(3_000):
        damaged = np.frombuffer(body, np.uint8).copy()
        damaged[random.integers(1, len(body), 2)] = random.integers(0, 256, 2)
        try:
            parts = FRAME.decode(sealed(damaged.tobytes()))
        except ForeignRecordError:
            refused += 1
            continue
        for part in (part for part in parts if isinstance(part, Readings)):
            assert len(part.positions) == len(part.slots) == len(part.times_us) == len(part.values) == 220
    assert refused > 100


def test_the_release_stops_at_a_new_frame_and_asks_for_an_upgrade():
    code = f"from topics.frames import FRAME; FRAME.decode(open({str(FROZEN)!r}, 'rb').read())"
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=release.release_environment("6217a9a"),
        capture_output=True,
        text=True,
    )
    assert "ShiftwatchError: A frame on Kafka has format version 2" in done.stderr
