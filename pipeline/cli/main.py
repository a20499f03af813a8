"""The program: the table of commands, and the one place where errors become exit codes."""

import atexit
import gc
import os
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.pipeline.cli.groups import with_groups
from shiftwatch.pipeline.cli.help import Command, Program

# Each line is a command's name, its function in this package, and its heading in --help.
COMMANDS = (
    ("init", "init:init", "Recordings"),
    ("fit", "fit:fit", "Recordings"),
    ("scan", "scan:scan", "Recordings"),
    ("inspect", "inspect:inspect", "Recordings"),
    ("compare", "compare:compare", "Recordings"),
    ("evaluate", "evaluate:evaluate", "Recordings"),
    ("record", "record:record", "Recordings"),
    ("demo", "demo:demo", "Kafka"),
    ("broker", "broker:broker", "Kafka"),
    ("deploy", "deploy:deploy", "Kafka"),
    ("apply", "settings:apply", "Kafka"),
    ("export", "settings:export", "Kafka"),
    ("topics", "topics:topics", "Kafka"),
    ("undeploy", "deploy:undeploy", "Kafka"),
    ("forget", "deploy:forget", "Kafka"),
    ("rewind", "deploy:rewind", "Kafka"),
    ("run", "agents:run", "Kafka"),
    ("ingest", "agents:ingest", "Kafka"),
    ("learn", "learn:learn", "Kafka"),
    ("replay", "replay:replay", "Kafka"),
    ("local", "agents:local", "Kafka"),
    ("global", "agents:global_", "Kafka"),
    ("alarms", "alarms:alarms", "Kafka"),
    ("status", "status:status", "Kafka"),
    ("acknowledge", "actions:acknowledge", "Operators"),
    ("label", "actions:label", "Operators"),
    ("shelve", "actions:shelve", "Operators"),
    ("maintenance", "actions:maintenance", "Operators"),
    ("rebaseline", "actions:rebaseline", "Operators"),
    ("undo", "actions:undo", "Operators"),
    ("actions", "actions:actions", "Operators"),
    ("design", "design:design", "The method"),
    ("simulate", "simulate:simulate", "The method"),
    ("study", "study:study", "The method"),
)
_ALLOCATIONS_A_COLLECTION = 200_000

app = typer.Typer(
    cls=Program, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
for _name, _function, _heading in COMMANDS:
    _command = with_groups(pkgutil.resolve_name(f"shiftwatch.pipeline.cli.{_function}"))
    app.command(_name, cls=Command, rich_help_panel=_heading)(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"shiftwatch {version('shiftwatch')}")
        raise typer.Exit


@app.callback()
def _program(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Watch plant sensors, and raise one alarm when a few of them shift for good. Spikes raise none."""


def main() -> None:
    # Imports make few cycles and many objects, and so does each Kafka message. At Python's usual rate,
    # collecting costs a fifth of a small scan, and more than decoding the messages.
    gc.set_threshold(_ALLOCATIONS_A_COLLECTION)
    atexit.register(gc.freeze)
    try:
        app(prog_name="shiftwatch")
    except ShiftwatchError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again as it flushed at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"{error.filename or 'shiftwatch'}: {error.strerror or error}.", file=sys.stderr)
        sys.exit(1)
