import numpy as np
import pytest

from shiftwatch.pipeline.learning.backtest import Learned
from shiftwatch.topics.records.actions import Action
from tests.support.seasons import DAY_US, Seasons

NAME = "pump0.vibration"


@pytest.mark.parametrize("stopped_days", [0, 0.7])
def test_the_round_at_the_time_that_the_model_page_gives_learns_the_accepted_level(stopped_days):
    plant, promised = Seasons.generate(7, machines=1, tick_s=600, season=0), []
    plant.shift(NAME, 1.0, 4.5)
    plant.values[plant.rows(4.7, 4.7 + stopped_days)] = np.nan

    def accept(backtest, event):
        if not backtest.actions and not isinstance(event, Learned) and event.event == "opened":
            level = {"sensors": (NAME,), "offsets": (1.0,), "model": event.model}
            start = backtest.watched.stop
            backtest.actions.append(
                Action(id="a", kind="rebaseline", by="", written_ms=0, start=start, **level)
            )
            promised.append(backtest.learner.timetable().waiting[NAME][1])

    rounds = plant.backtest(operator=accept)[1]
    done = next(each for each in rounds if each.time_us >= promised[0])
    assert done.time_us - promised[0] < DAY_US / 24
    model = done.outcome.model
    assert model.profile.low[model.index[NAME]] > 2.5 and not done.outcome.carried
