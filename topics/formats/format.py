"""What a format is: it knows its own messages, and reads them one at a time."""

from collections.abc import Iterable
from typing import Any

from shiftwatch.topics.formats.bulk.columns import BulkRead
from shiftwatch.topics.formats.decoder import Reading
from shiftwatch.topics.formats.origins import Origin, outer_origins
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.values.findings import Findings
from shiftwatch.topics.values.quality import QualityJudge
from shiftwatch.topics.values.times import TimeReader


class Format:
    """One instance reads one source."""

    takes_paths = False
    has_layouts = False  # its JSON may be read in bulk by trial, since it keeps no state
    marks: tuple[str, ...] | None = None  # it claims a JSON object only with one of these keys; None for any
    is_fixed_json = False  # JSON in a shape that its producer lays down

    def __init__(self, settings: FormatSettings, topic: str, findings: Findings) -> None:
        self.settings = settings
        self.findings = findings
        self.topic = topic
        self.time_reader = TimeReader(settings.timezone, findings, settings.day_first)
        self.judge = QualityJudge(settings.good_qualities, findings)

    def claims(self, raw: RawMessage) -> bool:
        """Whether `auto` takes the message for this format. No earlier message has a say."""
        raise NotImplementedError

    def content(self, raw: RawMessage) -> RawMessage | None:
        """What a schema makes of the message, if the format has one. It may be in an envelope in turn."""
        return None

    def read(self, raw: RawMessage) -> Iterable[Reading]:
        """Raises Malformed or Skipped."""
        raise NotImplementedError

    def bulk_reader(self, raw: RawMessage) -> BulkRead | None:
        """What reads many messages like this one at once, where they have no fixed layout."""
        return None

    def around(self, raw: RawMessage) -> Iterable[dict[str, Any]]:
        """The objects around the reading that `read` gave last, the outermost first."""
        return (raw.first_object,)

    def origins(self, raw: RawMessage) -> Iterable[Origin]:
        """Of the reading that `read` gave last. A sensor that has several under one label gets a warning."""
        return outer_origins(raw, self.topic)

    def state(self) -> bytes:
        return b""

    def restore(self, state: bytes) -> None:
        """Go back to what `state` returned. Empty bytes are the state at the start."""
