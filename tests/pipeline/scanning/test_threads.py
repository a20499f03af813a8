import pytest

from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.pipeline.scanning.threads import scan_blocks
from tests.support.generated import Plant, model_of


@pytest.mark.parametrize("rule", [None, "top"])
@pytest.mark.parametrize("threads", [1, 3])
def test_threads_change_no_alarm(rule, threads):
    model, plant = model_of(12, rule), Plant.generate()
    blocks = [plant.part(start, start + 37).block(model) for start in range(0, len(plant.ticks), 37)]
    alarms = [a for _, alarms in scan_blocks(model, AssetTracker(model), blocks, threads) for a in alarms]
    assert alarms and alarms == plant.scan(model)
