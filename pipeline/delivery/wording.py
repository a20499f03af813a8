"""Alarms as words for someone who has just been woken. Names stay on one line, and short."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from urllib.parse import quote

from shiftwatch.detectors.incidents.alarms import INCIDENT_EVENTS, PAGES, Alarm, Suspect
from shiftwatch.detectors.model.tags import short_name
from shiftwatch.wording import counted, plain

_IN_SUMMARY = 3
_IN_DESCRIPTION = 10
_NAME_LENGTH = 200


def never_seen(_: Alarm) -> str:
    return ""


@dataclass(frozen=True)
class DeploymentInfo:
    deployment: str
    console_url: str = ""
    seen_before: Callable[[Alarm], str] = never_seen  # the likest earlier incident, in words

    def link(self, alarm: Alarm) -> str:
        if self.console_url and alarm.event in INCIDENT_EVENTS:
            return f"{self.console_url}/#/incidents/{quote(alarm.incident, safe='')}"
        return self.console_url and f"{self.console_url}/"


def summary(alarm: Alarm) -> str:
    if alarm.event not in INCIDENT_EVENTS:
        named = names([sensor.name for sensor in alarm.sensors], _IN_SUMMARY)
        return f"{plain(alarm.detail).removesuffix('.')}: {named}" if named else plain(alarm.detail)
    changes = _first(
        [f"{_name(short_name(s.name))} {change_in_words(s)}" for s in alarm.sensors], _IN_SUMMARY
    )
    if not changes:
        return "The plant has changed, with no sensor standing out"
    count = sum(not sensor.recovered for sensor in alarm.sensors) + alarm.more_sensors
    start = f"{counted(count, 'sensor')} changed" if alarm.event in PAGES else alarm.event.capitalize()
    return f"{start}{f' in {_name(alarm.asset)}' if alarm.asset else ''}: {changes}"


def description(alarm: Alarm, seen_before: str = "") -> str:
    """Of an incident."""
    lines = [
        f"Began about {alarm.onset}. At {alarm.time} the statistic was {alarm.statistic:.1f}, "
        f"against a threshold of {alarm.threshold:.1f}."
    ]
    lines += [plain(alarm.detail)] if alarm.reason else []
    lines += [seen_before] if seen_before else []
    shown = alarm.sensors[:_IN_DESCRIPTION]
    for sensor in shown:
        share = f", {sensor.share:.0%} of the evidence" if sensor.share or not alarm.kind else ""
        lines.append(f"- {_name(sensor.name)} {change_in_words(sensor)}{share}")
    if more := len(alarm.sensors) + alarm.more_sensors - len(shown):
        lines.append(f"and {more:,} more")
    return "\n".join(lines)


def change_in_words(sensor: Suspect) -> str:
    if sensor.recovered:
        return "back to normal"
    if sensor.change not in ("up", "down"):
        return {"rhythm": "out of its rhythm"}.get(sensor.change, sensor.change)
    size = f" by {abs(sensor.size):g} {plain(sensor.unit or '')}".rstrip() if sensor.size else ""
    if sensor.against_peers:
        return f"{'high' if sensor.change == 'up' else 'low'} for its peers{size}"
    return sensor.change + size


def names(sensors: Sequence[str], at_most: int = _IN_DESCRIPTION) -> str:
    return _first([_name(name) for name in sensors], at_most)


def _first(items: list[str], at_most: int) -> str:
    return ", ".join(items[:at_most]) + (" and more" if len(items) > at_most else "")


def _name(name: str) -> str:
    return plain(name if len(name) <= _NAME_LENGTH else name[: _NAME_LENGTH - 1] + "…")
