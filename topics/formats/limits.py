"""Limits on one message. Each is far above what plants send."""

from shiftwatch.detectors.model.limits import MAX_NAME_CHARS
from shiftwatch.topics.values.outcomes import Malformed, quoted

MAX_MESSAGE_BYTES = 8 * 2**20  # as it comes, and unpacked
MAX_NESTING = 32
MAX_ENVELOPES = 6  # one inside another
MAX_MESSAGE_READINGS = 200_000
MAX_BULK_BYTES = (
    4 * MAX_MESSAGE_READINGS
)  # a message that takes a fast path is too short to be past that limit


def check_name(name: str) -> None:
    if not name:
        raise Malformed("a sensor's name is empty")
    check_name_length(name)
    try:
        name.encode()
    except UnicodeEncodeError:
        raise Malformed(f"the name {quoted(name)} is not valid Unicode") from None


def check_name_length(name: str) -> None:
    """Also called on the start of a name, before it is copied into many."""
    if len(name) > MAX_NAME_CHARS:
        raise Malformed(f"the name {quoted(name)} is past the limit of {MAX_NAME_CHARS:,} characters")
