"""`shiftwatch broker`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def broker(
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The port, on 127.0.0.1. 0 takes any free one.")
    ] = 9092,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the topics here. Without it they go when the broker stops."),
    ] = None,
) -> None:
    """Run an Apache Kafka on this machine, for trials. It needs Java 17, and is fetched on first use."""
    from shiftwatch.pipeline.broker.local import local_broker
    from shiftwatch.pipeline.runtime.processes import interruptible

    with interruptible(), local_broker(port, data, creates_topics=True) as running:
        if data is None:
            print("The topics go when this broker stops. Pass --data DIR to keep them.", file=sys.stderr)
        print(f"ready {running.bootstrap}", flush=True)
        raise running.node.wait_for_failure()
