"""Incidents and actions as CSV files, in which users' text stays text in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence

from shiftwatch.detectors.times import SECOND_US, parse_time
from shiftwatch.pipeline.actions.audit import ActionRecord, AnsweredIncident
from shiftwatch.pipeline.console.finding import TrailIndex
from shiftwatch.pipeline.runtime.spreadsheets import without_formulas
from shiftwatch.wording import plain

_INCIDENT_COLUMNS = "incident onset opened cleared sensor change size share sensor_onset acknowledged by note"
_INCIDENT_COLUMNS += " asset kind severity standing unit label recovered notes"
_INCIDENT_COLUMNS += " duration_s onset_utc opened_utc cleared_utc peak_size"
_ACTION_COLUMNS = "action written kind state by note from until sensor offset incident undoes"
_ACTION_COLUMNS += " asset label duration_s written_utc from_utc until_utc"


def incidents_csv(incidents: Iterable[AnsweredIncident], trail: Sequence[ActionRecord]) -> bytes:
    """A row for each sensor of each incident."""
    rows: list[Sequence[str | float | None]] = []
    noted = TrailIndex([record for record in trail if record.note or record.undone_by])
    for incident in incidents:
        notes = " | ".join(
            f"{r.written} {r.by} ({r.kind}): {r.note}" for r in noted.on_incident(incident) if r.note
        )
        last = incident.acknowledgements[-1] if incident.acknowledgements else None
        seen = (last.written, last.by, last.note) if last else (None, None, None)
        times = incident.onset, incident.opened, incident.cleared
        grade = incident.asset, incident.kind, incident.severity, incident.standing
        sheet = _seconds(incident.onset, incident.cleared), *map(_sheet_time, times)
        for s in incident.sensors or (None,):
            sensor = (s.name, s.change, s.size, s.share, s.onset) if s else (None,) * 5
            state = s.unit if s else None, incident.label, "yes" if s and s.recovered else "no", notes
            rows.append(
                (incident.id, *times, *sensor, *seen, *grade, *state, *sheet, s.peak_size if s else None)
            )
    return _csv(_INCIDENT_COLUMNS, rows)


def actions_csv(trail: Iterable[ActionRecord]) -> bytes:
    """A row for each sensor of each action."""
    rows: list[Sequence[str | float | None]] = []
    for r in trail:
        sheet = _seconds(r.start, r.until), *map(_sheet_time, (r.written, r.start, r.until))
        for place, name in enumerate(r.sensors or (None,)):
            offset = r.offsets[place] if r.offsets else None
            action = r.id, r.written, r.kind, r.state, r.by, r.note, r.start, r.until
            rows.append((*action, name, offset, r.incident, r.undoes, r.asset, r.label, *sheet))
    return _csv(_ACTION_COLUMNS, rows)


def _seconds(start: str, stop: str | None) -> float | None:
    return None if stop is None else (parse_time(stop) - parse_time(start)) / SECOND_US


def _sheet_time(time: str | None) -> str | None:
    """As 2026-03-01 06:00:00, which spreadsheets take for a time."""
    return time and time[:19].replace("T", " ")


def _csv(columns: str, rows: Iterable[Sequence[str | float | None]]) -> bytes:
    text = io.StringIO()
    text.write(",".join(columns.split()) + "\r\n")
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel takes it for the local code page


def _cell(value: str | float | None) -> str | float | None:
    return without_formulas(plain(value)) if isinstance(value, str) else value
