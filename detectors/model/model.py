"""The model: all that is needed to turn readings into alarms."""

from dataclasses import dataclass, field
from functools import cached_property

from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.dates import Dates, SuspectStretch
from shiftwatch.detectors.model.matching import SensorMatcher
from shiftwatch.detectors.model.missing import MissingValues
from shiftwatch.detectors.model.policy import AssetPolicy
from shiftwatch.detectors.model.profile import Profile
from shiftwatch.detectors.model.scheme import Scheme
from shiftwatch.detectors.model.stored import Option, body_of, id_of
from shiftwatch.detectors.rules.rule import Rule
from shiftwatch.detectors.ticks import TickGrid


def with_fit(fit: str, digest: str) -> str:
    """The id of a model whose settings have changed begins with that of its fit."""
    return f"{fit}-{digest[:8]}" if fit else digest


def fit_of(model_id: str) -> str:
    return model_id.partition("-")[0]


@dataclass(frozen=True, eq=False)
class Model:
    """What `fit` learned. It never changes; the running state is kept apart."""

    sensors: tuple[str, ...]
    grid: TickGrid
    scheme: Scheme
    rule: Rule
    policy: AssetPolicy
    profile: Profile
    false_alarm_every_ticks: float
    treatments: tuple[str, ...]  # for each sensor, a few words on how it is watched
    assets: Assets
    notes: tuple[str, ...] = ()  # what the fit has to say of the whole, such as how far to trust the rate
    warnings: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()  # sensors left out on purpose, which need no mention when they are met
    dates: Dates | None = None  # None if the baseline's times are not known
    suspect_stretches: tuple[SuspectStretch, ...] = ()
    units: dict[str, str] = field(default_factory=dict)  # by sensor, where they are known
    aliases: dict[str, str] = field(default_factory=dict)  # other names, each with its sensor
    missing: dict[str, tuple[float, ...]] = field(default_factory=dict)  # by sensor: "no reading"
    options: dict[str, Option] = field(default_factory=dict)  # of the fit, by their keys in a plant file
    fit: str = ""  # if its settings have changed since, the id that it was fitted with
    to_learn: tuple[str, ...] = ()  # sensors with settings that hold only once they are learned anew

    @cached_property
    def id(self) -> str:
        """A digest of the stored form. A model that was read from a file keeps the id it was written with."""
        return with_fit(self.fit, id_of(body_of(self)))

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: sensor for sensor, name in enumerate(self.sensors)}

    @cached_property
    def matcher(self) -> SensorMatcher:
        return SensorMatcher(self.index, self.aliases, self.ignored)

    @cached_property
    def missing_values(self) -> MissingValues:
        return MissingValues(self.missing, self.sensors)

    def owned(self, partition: int, partitions: int) -> range:
        """The sensors of a partition. Neighbours stay together, since they are the likeliest peers."""
        count = len(self.sensors)
        return range(count * partition // partitions, count * (partition + 1) // partitions)
