"""How far the sensors of open incidents have moved by now, for those who accept that as normal.

The size in an alarm rests on a few readings, and an error in it would stay in every later one. The
statistics hold the scheme's estimate at each tick, which allows for all it knows, such as a sensor's peers.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from shiftwatch.detectors.model.model import Model
from shiftwatch.detectors.model.reports import BACK, FOUND, HOLDS, RISING, Report
from shiftwatch.detectors.model.scheme import AGAINST_PEERS, DOWN, UP, change_of
from shiftwatch.pipeline.history.incidents import IncidentRecord
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.topics.records.codecs import ForeignRecordError
from shiftwatch.topics.records.statistics import STATISTICS, LocalStatistic, Statistic

_TICKS = 600
_FIRST_MESSAGES = 16
_MOST_RECORDS = 20_000
_MOST_BYTES = 32 << 20


def latest_statistics(deployment: Deployment, last_tick: int) -> Iterator[LocalStatistic]:
    """From the topic's end, in no order, until those of each partition reach far enough back."""
    topic = deployment.topics.statistics
    low, high = deployment.log.ends(topic)
    lacking = set(range(deployment.plan.partitions))
    stop, count, read_bytes, read_records = high, _FIRST_MESSAGES, 0, 0
    while lacking and stop > low and read_records < _MOST_RECORDS and read_bytes < _MOST_BYTES:
        for entry in deployment.log.read(topic, 0, stop - count, stop):
            records: list[Statistic] = []
            with suppress(ForeignRecordError):
                records = STATISTICS.decode(entry.value)
            read_bytes, read_records = (
                read_bytes + len(entry.value or b""),
                read_records + (len(records) or 1),
            )
            for record in records:
                if isinstance(record, LocalStatistic):
                    if record.start <= last_tick - _TICKS:
                        lacking.discard(record.partition)
                    yield record
        stop, count = stop - count, 2 * count


def reported_shifts(
    records: Iterable[LocalStatistic], model: Model, incidents: Iterable[IncidentRecord]
) -> dict[str, float]:
    """Of the incidents' sensors, those whose latest report is of up or down."""
    names = (sensor.name for incident in incidents for sensor in incident.sensors if not sensor.recovered)
    wanted = [model.index[name] for name in names if name in model.index]
    found = (record.summaries.reports for record in records if record.epoch.model == model.id)
    rows = (
        row for rows in found if rows is not None for row in rows[np.isin(rows["sensor"], wanted)].tolist()
    )
    latest = {(report.sensor, report.kind): report for report in sorted(map(Report._make, rows))}
    # One that is off only against a peer that has moved has no new level of its own.
    moved = {report.sensor for report in latest.values() if not report.change & AGAINST_PEERS}
    echoes = {
        each for each in wanted if each not in moved and not moved.isdisjoint(model.scheme.peers_of(each))
    }
    # A sensor may be off both suddenly and by drift. Either size is from normal, so the later one counts.
    return {
        model.sensors[report.sensor]: float(f"{report.size:.7g}")
        for report in sorted(latest.values())
        if report.says in (FOUND, HOLDS, BACK, RISING)
        and change_of(report.change) in (UP, DOWN)
        and report.sensor not in echoes
        and not (report.says == RISING and report.change & AGAINST_PEERS)
    }
