"""Ticks in, alarms out, on several cores. Partitions add up exactly, so their number changes no alarm."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.monitoring.monitor import add_up, judge
from shiftwatch.detectors.monitoring.partition_detector import PartitionDetector
from shiftwatch.detectors.monitoring.summaries import Summaries
from shiftwatch.detectors.ticks import TickBlock

_MOST_THREADS = 4  # more would only wait for the interpreter's lock
_LEAST_SENSORS_A_THREAD = 200
_BLOCKS_AHEAD = 2


def threads_for(model: Model) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, _MOST_THREADS, len(model.sensors) // _LEAST_SENSORS_A_THREAD))


def scan_blocks(
    model: Model, tracker: AssetTracker, blocks: Iterable[TickBlock], threads: int
) -> Iterator[tuple[Summaries, list[Alarm]]]:
    """What `Monitor.advance` would give for each block."""
    held = np.zeros((threads, max(1, model.rule.largest)), np.int64)
    for parts in _watched(model, blocks, threads):
        summaries = add_up(model, tracker, parts, held) if threads > 1 else parts[0]
        yield summaries, judge(model, tracker, summaries)


def _watched(model: Model, blocks: Iterable[TickBlock], threads: int) -> Iterator[list[Summaries]]:
    watches = [PartitionDetector(model, model.owned(partition, threads)) for partition in range(threads)]
    pending: deque[list[Future[Summaries]]] = deque()
    with ExitStack() as stack:
        # A thread of its own keeps each partition's blocks in order.
        workers = [stack.enter_context(ThreadPoolExecutor(1)) for _ in watches]
        for block in blocks:
            pending.append(
                [worker.submit(_advance, w, block) for worker, w in zip(workers, watches, strict=True)]
            )
            if len(pending) > _BLOCKS_AHEAD:
                yield [future.result() for future in pending.popleft()]
        for futures in pending:
            yield [future.result() for future in futures]


def _advance(detector: PartitionDetector, block: TickBlock) -> Summaries:
    return detector.advance(TickBlock(block.ticks, block.values.take(detector.inputs, axis=1)))
