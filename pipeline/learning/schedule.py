"""When to learn. No I/O, no clock: every time is the plant's own.

    the first model   once the history has `learn_for` of readings, and LEAST_TICKS
    the whole plant   each time that its history has doubled, and then every `relearn_every`
    a new sensor      as long after its first reading as the first model needs, and as that time doubles
    other news        as long after a change was accepted, and half as long after a habit showed

Only the times of the latest round and of the next are stored. The rest follows from the history.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.times import SECOND_US, parse_duration
from shiftwatch.pipeline.learning.history import DAY_US
from shiftwatch.topics.records.history import Catalogue
from shiftwatch.topics.records.learning import Timetable
from shiftwatch.topics.records.plan import NEVER

LEAST_TICKS = 48  # from fewer, a fit may learn only a sensor's range, which the time of day soon leaves
_RETIRED_AFTER_US = 30 * DAY_US


@dataclass(frozen=True)
class Schedule:
    learn_for_us: int = DAY_US
    relearn_every_us: int = 7 * DAY_US

    @classmethod
    def given(cls, learn_for: str | None, relearn_every: str | None) -> Self:
        lengths = {}
        for name, text in {"learn_for": learn_for, "relearn_every": relearn_every}.items():
            flag = f"--{name.replace('_', '-')}"
            if text is not None:
                lengths[f"{name}_us"] = parse_duration(text, flag)
                if lengths[f"{name}_us"] < SECOND_US:
                    raise InputError(f"{flag}: {text!r} is too short. The least is 1s.")
        return cls(**lengths)

    def first_ticks(self, catalogue: Catalogue) -> int:
        """What a first model needs."""
        return max(-(-self.learn_for_us // catalogue.grid.tick_us), LEAST_TICKS)

    def lasting(self, catalogue: Catalogue) -> list[str]:
        """The sensors that can be learned: no setting that was sent once, and no name that came and went."""
        least = self.first_ticks(catalogue) / 2
        return [
            name
            for name, (first, last) in sorted(catalogue.sensors.items())
            if last - first + 1 >= least and catalogue.until - last <= max(last - first, 2 * least)
        ]

    def retired(self, catalogue: Catalogue) -> set[str]:
        """Names that have been silent for longer than they were heard. Those that lasted get a month."""
        least, month = self.first_ticks(catalogue), _RETIRED_AFTER_US // catalogue.grid.tick_us
        return {
            name
            for name, (first, last) in catalogue.sensors.items()
            if catalogue.until - last > max(last - first, month if 2 * (last - first + 1) >= least else least)
        }

    def of_new_sensors(
        self, catalogue: Catalogue, known: Mapping[str, int]
    ) -> Iterator[tuple[str, int, int]]:
        """Each that came late or that the model lacks, with its first tick and those at which it is due."""
        least, every = self.first_ticks(catalogue), self.relearn_every_us // catalogue.grid.tick_us
        since = min((first for first, _ in catalogue.sensors.values()), default=0)
        added = set(catalogue.added)
        ages = [least << doublings for doublings in range(max((every // least).bit_length(), 1))]
        for name in self.lasting(catalogue):
            first = catalogue.sensors[name][0]
            if name not in known or name in added or first - since > least / 2:
                yield from ((name, first, first + age) for age in ages[name in known :])

    def timetable(
        self, last: Timetable, catalogue: Catalogue, news: Iterable[tuple[str, int, int]] | None
    ) -> Timetable:
        """With what is waiting now. Before the first model there is no `news`."""
        time_of, least = catalogue.grid.time_of, self.first_ticks(catalogue)
        if news is None:
            first_us = time_of(catalogue.until + least - catalogue.heard_ticks)
            return Timetable(
                max(first_us, last.whole_us if last.looked_us > NEVER else NEVER), last.looked_us
            )
        waiting: dict[str, tuple[int, int]] = {}
        for name, since, due in sorted(news, key=lambda each: each[2]):
            if time_of(due) > last.looked_us:  # a trickle of news must not keep the agents at work
                waiting.setdefault(
                    name, (time_of(since), max(time_of(due), last.looked_us + time_of(least // 4)))
                )
        return Timetable(last.whole_us, last.looked_us, waiting)

    def after(self, last: Timetable, catalogue: Catalogue, has_model: bool) -> Timetable:
        """Once a round has ended, with or without a new model."""
        now_us, heard_us = (
            catalogue.grid.time_of(catalogue.until),
            catalogue.grid.time_of(catalogue.heard_ticks),
        )
        if not has_model:
            return Timetable(now_us + self.learn_for_us // 4, now_us)
        wait_us = min(max(heard_us, self.learn_for_us), self.relearn_every_us)
        return Timetable(last.whole_us if last.whole_us > now_us else now_us + wait_us, now_us)
