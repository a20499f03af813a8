import numpy as np
import pytest

from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.monitoring.monitor import Monitor
from shiftwatch.detectors.ticks import TickBlock, TickGrid
from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.demo.classical import ClassicalCusum
from shiftwatch.pipeline.demo.findings import Findings
from shiftwatch.pipeline.demo.plant import SENSORS, Story
from shiftwatch.pipeline.learning.fitting import fit_model
from shiftwatch.pipeline.recordings.recording import open_recording

END, GRID = 1_800_000_000, TickGrid(SECOND_US)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_story_holds_on_other_seeds_than_the_demos(seed):
    story = Story.until(END, seed)
    model = fit_model(Baseline(SENSORS, story.baseline.ticks, story.baseline.values), GRID)
    found = Findings.of(story, Monitor(model).advance(TickBlock(story.run.ticks, story.run.values))[1])
    assert found.false_alarms == 0
    assert found.spikes > found.classical_alarms > 50
    assert found.classical_alarms_without_spikes == 0
    for detection, pump in zip(found.detections, ("line2.pump07", "line3.pump10"), strict=True):
        assert detection.delay_s < 30
        assert (detection.incident[0].asset, detection.rightly_named) == (pump, len(detection.fault.changes))
        blamed = {s.name for alarm in detection.incident for s in alarm.sensors if not s.against_peers}
        assert blamed <= detection.fault.changes.keys()


def test_the_classical_cusum_is_a_fair_rival_which_finds_the_shift_where_nothing_spikes():
    story = Story.until(END)
    soon = story.run.without_spikes[story.run.ticks < story.fault_tick + 10]
    assert ClassicalCusum(story.baseline.without_spikes).alarms(soon) > 0


def test_a_missed_shift_is_reported_as_missed():
    found = Findings.of(Story.until(END), []).detections[0]
    assert (found.incident, found.delay_s, found.rightly_named) == ((), None, 0)


def test_the_readings_do_not_depend_on_the_clock_and_survive_their_file(tmp_path):
    _, run = Story.until(END).save(tmp_path)
    with open_recording(run) as recording:
        read = np.vstack([block.values for block in recording.ticks(SENSORS, GRID)])
    assert np.array_equal(read, Story.until(END + 12_345).run.values)
