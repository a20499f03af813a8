"""What agents say as they run, on stderr: one line an event, as JSON for machines or as text for people."""

import json
import logging
import sys
import threading
from datetime import UTC, datetime
from types import TracebackType

from shiftwatch.wording import plain

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_log = logging.getLogger(__name__)


class JsonLines(logging.Formatter):
    """Whatever a caller passes as `extra` becomes a field."""

    def __init__(self, stage: str, deployment: str) -> None:
        super().__init__()
        self._own = {"stage": stage, "deployment": deployment}

    def format(self, record: logging.LogRecord) -> str:
        fields: dict[str, object] = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **self._own,
            "pid": record.process,
            "logger": record.name,
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        for name, value in vars(record).items():
            if name not in _STANDARD:
                fields.setdefault(name, value)
        line = json.dumps(fields, ensure_ascii=False, default=str)
        # JSON allows raw characters that steer a terminal, or that some readers take for a line's end.
        return line if line.isprintable() else json.dumps(fields, default=str)


class TextLines(logging.Formatter):
    def __init__(self, stage: str) -> None:
        super().__init__()
        self._stage = stage

    def format(self, record: logging.LogRecord) -> str:
        line = f"{_time(record)} {record.levelname:7} {self._stage}: {plain(record.getMessage())}"
        trace = self.formatException(record.exc_info).split("\n") if record.exc_info else []
        return "\n    ".join([line, *map(plain, trace)])


def start_logging(stage: str, deployment: str, as_json: bool, level: str = "info") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines(stage, deployment) if as_json else TextLines(stage))
    handler.addFilter(_is_fit_to_log)
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    if level != "debug":
        logging.getLogger("librdkafka").setLevel(logging.CRITICAL)  # we say the same in our own words
        logging.getLogger("httpx2").setLevel(logging.WARNING)  # it tells of every request
    # For a malformed request, aiohttp logs a traceback that quotes the request, token and all.
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    sys.excepthook = _crashed
    threading.excepthook = lambda crash: _crashed(crash.exc_type, crash.exc_value, crash.exc_traceback)


def _is_fit_to_log(record: logging.LogRecord) -> bool:
    """Below a warning, libraries quote what they send and receive, keys and tokens included."""
    if record.name == "root":
        return record.levelno >= logging.INFO
    return record.levelno >= logging.WARNING or record.name.partition(".")[0] in ("shiftwatch", "librdkafka")


def _is_our_fault(record: logging.LogRecord) -> bool:
    error = record.exc_info[1] if record.exc_info else None
    return type(error).__module__ != "aiohttp.http_exceptions"


def _crashed(kind: type[BaseException], error: BaseException | None, trace: TracebackType | None) -> None:
    _log.critical("Stopped by a fault in shiftwatch: %r", error, exc_info=(kind, error or kind(), trace))


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
