"""What the demo found, held against what was done to its plant."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.times import SECOND_US, parse_time
from shiftwatch.pipeline.demo.classical import ClassicalCusum
from shiftwatch.pipeline.demo.plant import FAULTS, Fault, Story


@dataclass(frozen=True)
class Detection:
    fault: Fault
    tick: int  # at which it began
    incident: tuple[Alarm, ...]  # the events of the first that opened after that, on any of its sensors

    @classmethod
    def of(cls, fault: Fault, tick: int, alarms: Sequence[Alarm]) -> Self:
        opened = (alarm for alarm in alarms if alarm.event == "opened" and _tick_of(alarm) >= tick)
        found = next((a.incident for a in opened if any(s.name in fault.changes for s in a.sensors)), None)
        return cls(fault, tick, tuple(alarm for alarm in alarms if alarm.incident == found))

    @property
    def delay_s(self) -> int | None:
        return _tick_of(self.incident[0]) - self.tick if self.incident else None

    @property
    def named(self) -> dict[str, str]:
        """Each sensor that the incident says has moved, by itself or against its peers."""
        sensors = (sensor for alarm in self.incident for sensor in alarm.sensors)
        return {sensor.name: sensor.change for sensor in sensors}

    @property
    def rightly_named(self) -> int:
        return len(self.named.items() & self.fault.changes.items())


@dataclass(frozen=True)
class Findings:
    spikes: int  # these four are of the time before the first fault
    false_alarms: int
    classical_alarms: int
    classical_alarms_without_spikes: int
    detections: tuple[Detection, ...]  # one for each fault

    @classmethod
    def of(cls, story: Story, alarms: Sequence[Alarm]) -> Self:
        classical, normal = ClassicalCusum(story.baseline.without_spikes), story.run.ticks < story.fault_tick
        return cls(
            spikes=story.run.spikes(story.fault_tick),
            false_alarms=sum(
                a.event == "opened" and story.run.ticks[0] <= _tick_of(a) < story.fault_tick for a in alarms
            ),
            classical_alarms=classical.alarms(story.run.values[normal]),
            classical_alarms_without_spikes=classical.alarms(story.run.without_spikes[normal]),
            detections=tuple(Detection.of(f, story.fault_tick + f.after_s, alarms) for f in FAULTS),
        )


def _tick_of(alarm: Alarm) -> int:
    return parse_time(alarm.time) // SECOND_US
