"""What a decoder is: a batch of one source's messages in, columns of readings out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np

from shiftwatch.detectors.arrays import Floats, Ints

Reading: TypeAlias = tuple[str, int, float]  # sensor, time in microseconds, value


class Message(Protocol):
    """The part of a Kafka message that decoders use. confluent-kafka's own class fits it."""

    def value(self) -> bytes | None: ...
    def key(self) -> bytes | None: ...
    def timestamp(self) -> tuple[int, int]:
        """The kind of Kafka's timestamp (0 if there is none), and its milliseconds."""


@dataclass(frozen=True)
class Decoded:
    """Readings in the order of their messages. Every message has readings, a failure or a skip."""

    names: list[str]  # some may be there twice, or belong to no reading
    codes: Ints  # each reading's sensor, as a place among the names
    times_us: Ints
    values: Floats  # NaN for a bad or missing value
    messages: Ints  # each reading's place in the batch
    failures: list[tuple[int, str]]  # malformed messages: the place, and the cause
    skips: list[tuple[int, str]]  # sound messages with no reading: the place, and one of a few fixed reasons

    @cached_property
    def sensors(self) -> list[str]:
        """Each reading's."""
        return list(map(self.names.__getitem__, self.codes.tolist()))

    def counted(self, codes: Ints) -> Counter[str]:
        """How often each sensor is among these codes, in the order in which they first come."""
        firsts, counts = np.full(len(self.names), len(codes)), np.bincount(codes, minlength=len(self.names))
        np.minimum.at(firsts, codes, np.arange(len(codes)))
        order, counted = np.argsort(firsts)[: np.count_nonzero(counts)], Counter[str]()
        for code, count in zip(order.tolist(), counts[order].tolist(), strict=True):
            counted[self.names[code]] = counted.get(self.names[code], 0) + count
        return counted


class Decoder(Protocol):
    """Reads one source. The result for a message never depends on how the batches are cut."""

    def decode(self, messages: Sequence[Message]) -> Decoded:
        """Never raises for a message's content: a bad message is a failure, and spoils no other."""

    def state(self) -> bytes:
        """What later messages need of earlier ones, such as aliases. It goes into checkpoints."""

    def restore(self, state: bytes) -> None: ...
