import json
import logging
import os
import pty
import subprocess
import sys

import pytest

from shiftwatch.pipeline.runtime.logs import JsonLines, TextLines
from tests.support.program import PROGRAM, json_lines, shiftwatch
from tests.support.receivers import ODD_NAME

NAMES = [ODD_NAME, "a\u2028b\x9b2J\u202e", "broken \udc80", "100%s Temperatur °C 温度"]


def record(name, **extra):
    return logging.makeLogRecord({"levelname": "WARNING", "msg": "Opened: %s", "args": (name,), **extra})


@pytest.mark.parametrize("name", NAMES)
def test_users_text_stays_inside_one_harmless_line(name):
    line = JsonLines("local", "plant").format(record(name))
    assert line.isprintable() and TextLines("local").format(record(name)).isprintable()
    assert json.loads(line)["message"] == f"Opened: {name}"


def test_extra_fields_are_added_and_replace_none_of_ours():
    fields = json.loads(JsonLines("local", "plant").format(record("x", created=0, receiver="r", stage="no")))
    assert list(fields) == ["time", "level", "message", "stage", "deployment", "pid", "logger", "receiver"]
    assert (fields["time"], fields["level"], fields["stage"]) == (
        "1970-01-01T00:00:00.000Z",
        "warning",
        "local",
    )


def test_warnings_and_crashes_are_json_too():
    script = (
        "import threading, warnings; from shiftwatch.pipeline.runtime.logs import start_logging;"
        "start_logging('s', 'd', True);"
        "warnings.warn('mind'); t = threading.Thread(target=lambda: {}['k']); t.start(); t.join(); 1 / 0"
    )
    lines = json_lines(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr)
    assert [line["level"] for line in lines] == ["warning", "critical", "critical"]
    assert lines[2]["exception"].endswith("division by zero")


def test_no_library_is_heard_below_a_warning_even_when_debugging():
    script = """
import logging
from shiftwatch.pipeline.runtime.logs import start_logging
start_logging("s", "d", True, "debug")
for name in ("botocore.parsers", "httpx", "shiftwatch.pipeline"):
    for level in (logging.DEBUG, logging.INFO, logging.WARNING):
        logging.getLogger(name).log(level, "SecretAccessKey")
"""
    lines = json_lines(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr)
    assert [line["logger"] for line in lines if line["level"] != "warning"] == ["shiftwatch.pipeline"] * 2
    assert len(lines) == 5


def test_last_words_are_json_in_a_pipe_and_text_on_a_terminal_or_when_asked():
    command = "local", "--name=no good", "--bootstrap=:"
    (line,) = json_lines(shiftwatch(*command, expect=2).stderr)
    assert line["level"] == "critical"
    assert shiftwatch(*command, "--log-format=text", expect=2).stderr.strip() == line["message"]
    screen, terminal = pty.openpty()
    subprocess.run([PROGRAM, *command], stderr=terminal)
    os.close(terminal)
    with open(screen, "rb", buffering=0) as shown:
        assert shown.read(4_096).decode().strip() == line["message"]
