import msgspec

from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.cores.stall_detector import StallDetector
from shiftwatch.topics.records.checkpoints import GLOBAL_CHECKPOINT
from shiftwatch.topics.records.heartbeats import (
    GlobalProgress,
    PartitionProgress,
    ReplayProgress,
    SourceProgress,
)
from shiftwatch.topics.records.statistics import Notice
from tests.support.flow import Flow
from tests.support.generated import Plant, model_of

BEAT = {"worker": "w", "written_ms": 0, "offset": 0, "counts": {}}
SOURCE = SourceProgress(
    **BEAT, source="t/0", watermark=0, reach=0, reached_ms=0, state="live", unknown_sensors=(), checkpoint=b""
)
FIRST, SECOND = (
    PartitionProgress(
        **BEAT, partition=p, closed=0, ticks_done=0, open_readings=0, waiting_for="", checkpoint_ms=0
    )
    for p in range(2)
)


class Watched:
    def __init__(self):
        self.flow, self._stall_detector = (
            Flow(model_of(12), give_up_after_us=5 * SECOND_US),
            StallDetector("me"),
        )
        self._progress, self._seconds = {}, 0

    def after(self, seconds, *beating):
        """The events that are announced while these alone send heartbeats."""
        core, alarms = self.flow.overall, []
        for _ in range(seconds):
            self._seconds += 1
            self._progress |= {beat.key: beat for beat in beating}
            self._stall_detector.hear(
                [GlobalProgress(worker="me", written_ms=1_000 * self._seconds, offset=0), *beating]
            )
            for notice in self._stall_detector.review(core.plan, core.state, self._progress):
                alarms += core.accept(core.state.offset, notice)
        self.alarms = alarms
        return [alarm.event for alarm in alarms]


def test_a_stalled_worker_is_announced_once_and_its_return_ends_the_same_incident():
    watched = Watched()
    assert watched.after(3, SOURCE, FIRST, SECOND) == watched.after(4, SOURCE, FIRST) == []
    assert watched.after(30, SOURCE, FIRST) == ["stalled"]
    (stalled,) = watched.alarms
    assert watched.after(30, SOURCE, FIRST, SECOND) == ["restored"]
    assert "partition 1" in stalled.detail and watched.alarms[0].incident == stalled.incident


def test_an_added_partition_gets_as_long_to_find_its_agent_as_any_other():
    watched = Watched()
    assert watched.after(30, SOURCE, FIRST, SECOND) == []
    watched.flow.overall.state.waiting.append([])
    watched.flow.overall.state.closed_by_partition.append(0)
    assert watched.after(5, SOURCE, FIRST, SECOND) == []
    assert watched.after(1, SOURCE, FIRST, SECOND) == ["stalled"]


def test_a_quiet_source_is_told_apart_from_a_stalled_reader():
    watched = Watched()
    assert watched.after(9, msgspec.structs.replace(SOURCE, state="quiet"), FIRST, SECOND) == ["idle"]
    assert watched.after(9, SOURCE, FIRST, SECOND) == ["restored"]
    assert watched.after(9, FIRST, SECOND) == ["stalled"]
    assert "No ingest agent reads t/0" in watched.alarms[0].detail


def test_a_replay_never_gives_up():
    replay = ReplayProgress(worker="w", written_ms=0, recording="r", reach=10, finished=False)
    assert Watched().after(100, replay, SOURCE) == []


def test_without_a_partition_the_rest_is_judged_and_replicas_announce_that_once():
    whole = Flow(model_of(12))
    whole.send(value for _, value in Plant.generate().messages())
    core = Flow(model_of(12)).overall
    for statistic in whole.statistics:
        if statistic.partition == 0:
            assert core.accept(core.state.offset, statistic) == []
    notice = Notice("stalled", "partition 1", "Cover is partial.", skip_partition=1)
    assert core.accept(core.state.offset, notice)[0].event == "stalled"
    assert core.accept(core.state.offset, notice) == []
    assert core.last_tick == whole.overall.last_tick
    assert GLOBAL_CHECKPOINT.decode(GLOBAL_CHECKPOINT.encode(core.state)).skipped == [1]
