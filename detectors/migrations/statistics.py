"""Statistics from a local agent that runs a version 1 model with an earlier release.

They have no reports. Global agents are upgraded first, and must go on finding faults in them meanwhile.
"""

from dataclasses import replace

import numpy as np

from shiftwatch.detectors.model.assets import PLANT
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.reports import REPORT, RISING, SUDDEN
from shiftwatch.detectors.monitoring.summaries import Summaries, in_order
from shiftwatch.detectors.rules.rule import SCALE


def with_reports(summaries: Summaries, model: Model) -> Summaries:
    """Each tick's leaders stand in for the sensors whose W is rising."""
    if summaries.reports is not None:
        return summaries
    leaders, reports = summaries.leaders, np.zeros(len(summaries.leaders), REPORT)
    for field in ("tick", "sensor", "change", "onset", "size"):
        reports[field] = leaders[field]
    reports["kind"], reports["says"] = SUDDEN, RISING
    reports["w"] = leaders["score"] / SCALE + model.policy.d[PLANT]
    return replace(summaries, reports=in_order(reports))
