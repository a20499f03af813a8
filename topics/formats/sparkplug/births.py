"""What Sparkplug births have said: each device's aliases and types."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple, TypeAlias

import msgspec

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.topics.values.outcomes import Malformed

MAX_ENTRIES = 2_000_000  # names and aliases in all the births on one partition
UNKNOWN_DEVICE = ""  # of messages with no MQTT topic and no key


class BirthsUnreadError(ShiftwatchError):
    """A message may need a birth that lies in messages not yet read. Read more, and decode it again."""


class Birth(msgspec.Struct, array_like=True):
    names: dict[int, str] = {}  # by alias; empty where two unknown devices gave it two meanings
    datatypes: dict[str, int] = {}  # by name
    sensors: set[str] = set()
    is_numbered: bool = False  # the sender numbers its messages, so one with no number is a command to it


class DatedBirth(NamedTuple):
    device: str
    time_ms: int
    birth: Birth


BirthFinder: TypeAlias = Callable[[str, int], Birth | None]  # a device's birth in force at a time


def twin_name(name: str, alias: int) -> str:
    """Of two metrics with one name under one key, the one with the higher alias is called so."""
    return f"{name}#{alias}"


class Births:
    def __init__(self, state: bytes = b"", unread_before: int = 0) -> None:
        self.unread_before = unread_before  # the offset before which nobody has looked for births
        self.by_topic = set[str]()  # devices whose birth was known by its MQTT topic, since this was made
        self._births = msgspec.msgpack.decode(state, type=dict[str, Birth]) if state else {}
        self._state: bytes | None = state
        self.changes = 0
        self._aliases: dict[str, dict[str, int]] = {}  # by device and name, worked out when needed
        self._size = sum(map(_size, self._births.values()))
        self._owners = Counter(name for birth in self._births.values() for name in birth.sensors)

    def of(self, device: str) -> Birth | None:
        return self._births.get(device)

    def may_lack(self, device: str) -> bool:
        """Whether unread messages may tell more of a sender whose births are not marked as such."""
        return bool(self.unread_before) and not self._is_from_its_start(device)

    def add_earlier(self, earlier: "Births") -> None:
        """Take in what the messages just before ours have said."""
        for device, birth in list(earlier._births.items()):
            if device not in self._births:
                self._replace(device, birth)
            elif device not in earlier.by_topic and not self._is_from_its_start(device):
                earlier.extend(device, self._births[device])
                self._replace(device, birth)

    def _is_from_its_start(self, device: str) -> bool:
        """Only a node's birth has bdSeq, and those of its devices follow it."""
        return device != UNKNOWN_DEVICE and "bdSeq" in self._births.get(device, Birth()).datatypes

    def is_shared(self, sensor: str) -> bool:
        """Whether several devices have a sensor of this name."""
        return self._owners[sensor] > 1

    def record(self, device: str, birth: Birth) -> None:
        """A birth replaces the device's last one. With no key it may be any device's, so it replaces none."""
        if device == UNKNOWN_DEVICE:
            self.extend(device, birth)
        else:
            self._replace(device, birth)

    def _replace(self, device: str, birth: Birth) -> None:
        earlier = self._births.get(device, Birth())
        if birth == earlier:
            return
        self._grow(_size(birth) - _size(earlier))
        self._aliases.pop(device, None)
        for name in earlier.sensors:
            self._owners[name] -= 1
            if not self._owners[name]:
                del self._owners[name]
        self._owners.update(birth.sensors)
        self._births[device] = birth
        if not _size(birth):
            del self._births[device]

    def extend(self, device: str, birth: Birth) -> None:
        """Add to what is known of a device, at a cost that does not grow with that."""
        known = self._births.get(device, Birth(is_numbered=birth.is_numbered and device != UNKNOWN_DEVICE))
        for alias, name in list(birth.names.items()):
            if known.names.get(alias) != name and name in known.sensors:
                self._part_twins(device, known, birth, alias, name)
        if birth.names.items() <= known.names.items() and birth.datatypes.items() <= known.datatypes.items():
            return
        new_names = sum(alias not in known.names for alias in birth.names)
        self._grow(new_names + sum(name not in known.datatypes for name in birth.datatypes))
        # With no key, a birth is a rebirth if it has a known sensor, and otherwise another device's.
        is_same_device = device != UNKNOWN_DEVICE or not known.sensors.isdisjoint(birth.sensors)
        for alias, name in birth.names.items():
            earlier = known.names.get(alias, name)
            known.names[alias] = name if earlier == name or (is_same_device and earlier) else ""
        if device in self._aliases:
            self._aliases[device] |= {name: alias for alias, name in birth.names.items()}
        known.datatypes |= birth.datatypes
        self._owners.update(birth.sensors - known.sensors)
        known.sensors |= birth.sensors
        self._births[device] = known

    def _part_twins(self, device: str, known: Birth, birth: Birth, alias: int, name: str) -> None:
        """Aliases are unique within a node, so one name under two of them is on two of its devices."""
        if device not in self._aliases:
            self._aliases[device] = {name: alias for alias, name in known.names.items()}
        other = self._aliases[device].get(name)
        is_known_twin = known.names.get(alias) == twin_name(name, alias)
        if other is None or known.names.get(other) != name or (other in birth.names and not is_known_twin):
            return  # a rebirth has dealt the aliases anew
        owner, higher = (birth, alias) if alias > other else (known, other)
        twin = twin_name(name, higher)
        if owner is known:
            self._grow(1)
            self._owners[twin] += 1
            known.datatypes[twin] = known.datatypes[name]
        else:
            birth.datatypes[twin] = birth.datatypes.pop(name, 0)
            birth.sensors.discard(name)
        owner.names[higher] = twin
        owner.sensors.add(twin)

    def _grow(self, entries: int) -> None:
        if self._size + entries > MAX_ENTRIES:
            raise Malformed(
                f"the births on this partition are past the limit of {MAX_ENTRIES:,} names and aliases"
            )
        self._size, self._state = self._size + entries, None
        self.changes += 1

    def state(self) -> bytes:
        if self._state is None:
            self._state = msgspec.msgpack.encode(self._births) if self._births else b""
        return self._state


class BirthHistory:
    """Each device's births over time, for data that are read apart from them."""

    def __init__(self, births: Iterable[DatedBirth] = ()) -> None:
        self._births: dict[str, list[DatedBirth]] = {}
        self._size = 0
        self.add(births)

    def __iter__(self) -> Iterator[DatedBirth]:
        return chain.from_iterable(self._births.values())

    def add(self, births: Iterable[DatedBirth]) -> None:
        for dated in births:
            known = self._births.get(dated.device, [])
            if known and known[-1].birth == dated.birth and known[-1].time_ms <= dated.time_ms:
                continue
            while known and self._size + _size(dated.birth) >= MAX_ENTRIES:
                self._size -= _size(known.pop(0).birth) + 1
            if self._size + _size(dated.birth) < MAX_ENTRIES:
                self._size += _size(dated.birth) + 1
                self._births.setdefault(dated.device, known).append(dated)

    def of(self, device: str, time_ms: int) -> DatedBirth | None:
        """The one that was in force at the time."""
        return next((one for one in reversed(self._births.get(device, ())) if one.time_ms <= time_ms), None)


def _size(birth: Birth) -> int:
    return len(birth.names) + len(birth.datatypes)
