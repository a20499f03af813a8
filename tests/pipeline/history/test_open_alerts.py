import numpy as np

from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.monitoring.monitor import judge
from shiftwatch.detectors.monitoring.summaries import LEADER, SILENCE, Summaries
from shiftwatch.pipeline.history.open_alerts import MAX_SILENCES, OpenAlerts, sensors_in
from tests.support.generated import model_of
from tests.support.receivers import alarm


def test_silence_lasts_until_its_own_sensors_are_back():
    open_alerts = OpenAlerts()
    open_alerts.fold(alarm("silent", "first", 1, "A", "B"))
    open_alerts.fold(alarm("silent", "second", 2, "C"))
    open_alerts.fold(alarm("reporting", "x", 3, "A", "C"))
    assert {key: episode.silent for key, episode in open_alerts.open.items()} == {"first": ["B"]}


def test_silence_of_more_sensors_than_a_notice_names_lasts_until_all_are_back():
    model, ticks = model_of(12, "soft"), np.arange(3)
    turns = np.array([(0, 0, True, 149), (1, 0, False, 119), (2, 1, False, 30)], SILENCE)
    calm = Summaries(ticks, np.zeros((3, 1), np.int64), np.empty(0, LEADER), turns)
    notices = judge(model, AssetTracker(model), calm)
    assert [sensors_in(each) for each in notices] == [149, 119, 30]
    open_alerts, open_after = OpenAlerts(), []
    for notice in notices:
        open_alerts.fold(notice)
        open_after.append(len(open_alerts.open))
    assert open_after == [1, 1, 0]


def test_oldest_silences_make_way():
    open_alerts = OpenAlerts()
    for number in range(MAX_SILENCES + 5):
        open_alerts.fold(alarm("silent", str(number), number, f"T{number}"))
    assert list(open_alerts.open) == [str(number) for number in range(5, MAX_SILENCES + 5)]
