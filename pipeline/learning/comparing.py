"""Two models side by side, on paper and on a recording."""

import msgspec
import numpy as np

from shiftwatch.detectors.incidents.evaluation import episodes_of, score
from shiftwatch.detectors.incidents.tracker import AssetTracker
from shiftwatch.detectors.model.differences import Differences, differences
from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.times import format_time
from shiftwatch.pipeline.recordings.recording import Recording
from shiftwatch.pipeline.scanning.threads import scan_blocks, threads_for


class Found(msgspec.Struct, frozen=True):
    opened: str
    sensors: tuple[str, ...]


class Scan(msgspec.Struct, frozen=True):
    incidents: int
    pages: int
    in_alarm: float  # the share of the time with an incident that is not yet standing
    found_alone: list[Found]  # incidents that the other model had none like: on a same sensor, at a same time


class Comparison(msgspec.Struct, frozen=True, kw_only=True):
    version: int = 1
    old: str
    new: str
    differences: Differences
    scans: dict[str, Scan] | None = None  # by "old" and "new"


def comparison(old: Model, new: Model, recording: Recording | None) -> Comparison:
    found = Comparison(old=old.id, new=new.id, differences=differences(old, new))
    if recording is None:
        return found
    scores, incidents = {}, {}
    for who, model in (("old", old), ("new", new)):
        ticks, alarms, time_of = [], [], model.grid.time_of
        for summaries, said in scan_blocks(
            model, AssetTracker(model), recording.ticks_for(model), threads_for(model)
        ):
            ticks.append(summaries.ticks)
            alarms += said
        episodes = episodes_of(alarms, model.grid)
        scores[who] = score(np.concatenate(ticks), [], episodes)
        incidents[who] = [
            (
                time_of(each.span.start),
                time_of(each.span.stop),
                {new.matcher.named(name) or name: None for _, names in each.announcements for name in names},
            )
            for each in episodes
        ]
    scans = {}
    for who, other in (("old", "new"), ("new", "old")):
        alone = [
            Found(format_time(start), tuple(names))
            for start, stop, names in incidents[who]
            if not any(a < stop and start < b and names.keys() & theirs for a, b, theirs in incidents[other])
        ]
        scans[who] = Scan(len(incidents[who]), scores[who].pages, scores[who].in_alarm, alone)
    return msgspec.structs.replace(found, scans=scans)
