"""What a kind of receiver must provide: the next request, and what follows from its answer."""

from typing import NamedTuple, Protocol

from shiftwatch.pipeline.delivery.freshness import FreshnessFilter


class Request(NamedTuple):
    body: bytes
    headers: tuple[tuple[str, str], ...] = ()


class Failure(NamedTuple):
    cause: str
    status: int | None = None
    retry_after_s: int = 0


class Sender(Protocol):
    """It is made from a `DeliveryQueue` and a `DeploymentInfo`. No I/O, no clock."""

    def request(self, freshness: FreshnessFilter) -> Request | None: ...

    def accepted(self, now_ms: int) -> None:
        """The receiver took the latest request."""

    def declined(self, status: int) -> bool:
        """The receiver answered it with this HTTP status. Returns whether its alarm is given up."""
