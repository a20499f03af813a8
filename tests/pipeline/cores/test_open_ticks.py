import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from shiftwatch.detectors.ticks import TickGrid, reduce_readings
from shiftwatch.pipeline.cores.open_ticks import OpenTicks, blocks_of
from shiftwatch.topics.records.checkpoints import PARTITION_CHECKPOINT, HeldReadings, PartitionCheckpoint

TICKS, START = 6, 10**9


@given(st.integers(0, 2**32), st.sampled_from([3, 40_000]), st.sampled_from(["last", "mean", "median"]))
def test_ticks_close_to_the_same_rows_however_readings_came_and_were_stored(seed, width, reduction):
    random, grid = np.random.default_rng(seed), TickGrid(1_000, 300, reduction)
    waiting, sent, blocks = OpenTicks(grid, []), [], []
    for count in random.choice([1, 2, 20, 300, 1_200], 8):
        times_us = grid.time_of(START) - grid.lead_us + 100 * random.integers(0, 10 * TICKS, count)
        sent.append(
            (random.integers(0, width, count, np.int32), times_us, random.choice([-0.0, 1.5, 7], count))
        )
        waiting.add(HeldReadings.of(0, np.unique(grid.tick_of(times_us)), *sent[-1]))
    slots, times_us, values = map(np.concatenate, zip(*sent, strict=True))
    far, kept = waiting.take_from(START + TICKS - 1), grid.tick_of(times_us) < START + TICKS - 1
    assert sum(len(piece.values) for piece in far) == np.count_nonzero(~kept)
    for stop in (*np.sort(START + random.integers(0, TICKS, 3)).tolist(), START + TICKS):
        blocks += blocks_of(grid, width, waiting.take_before(stop))
        assert waiting.readings == np.count_nonzero(kept & (grid.tick_of(times_us) >= stop))
        if random.random() < 0.5:
            stored = PARTITION_CHECKPOINT.encode(PartitionCheckpoint(held=waiting.stored()))
            waiting = OpenTicks(grid, PARTITION_CHECKPOINT.decode(stored).held)
    whole = reduce_readings(grid, width, slots[kept], times_us[kept], values[kept])
    assert [tick for block in blocks for tick in block.ticks] == whole.ticks.tolist()
    assert b"".join(block.values.tobytes() for block in blocks) == whole.values.tobytes()
