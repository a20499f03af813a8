"""The history that a deployment learns from, as it is stored.

Time is cut into stretches of `length` ticks, and stretch n begins at tick n × `length`. Each one that is kept
is cut by the sensors' names into shards. The catalogue lists them all, and is replaced whole.
"""

import msgspec

from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.topics.records.codecs import BinaryCodec
from shiftwatch.topics.records.plan import NEVER, Blob


class Shard(msgspec.Struct, frozen=True):
    """Some sensors over one stretch."""

    sensors: tuple[str, ...]  # sorted
    packed: bytes  # every tick of the stretch at which the plant sent anything, and a row of values for each


class KeptStretch(msgspec.Struct, frozen=True):
    firsts: tuple[str, ...]  # the first sensor of each shard
    shards: tuple[Blob, ...]
    rows: int
    heard_ticks: int  # that its rows cover, outages aside


class Catalogue(msgspec.Struct, frozen=True):
    grid: TickGrid
    length: int  # of a stretch, in ticks
    first_size: int = 0  # the number of sensors that were seen before any was collected
    until: int = NEVER  # the first tick that has not been collected
    heard_ticks: int = 0  # of all the plant's past that it stands for, also where no stretch was kept
    rewinds: int = 0  # of the plan
    sensors: dict[str, tuple[int, int]] = {}  # the ticks of each one's first and latest reading
    units: dict[str, str] = {}
    added: tuple[str, ...] = ()  # the sensors that it has added to a model which has seen more than it has
    stretches: dict[int, KeptStretch] = {}


SHARD = BinaryCodec[Shard]("shard of the history", Shard)
CATALOGUE = BinaryCodec[Catalogue]("catalogue of the history", Catalogue)
