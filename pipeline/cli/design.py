"""`design`: from the size of a plant and of a fault to a threshold."""

from typing import Annotated

import typer

from shiftwatch.pipeline.cli.scheme_flags import JsonFlag, OutliersFlag, SchemeFlags, StreamsFlag


def design(
    streams: StreamsFlag,
    affected: Annotated[
        int, typer.Option(metavar="M", help="How many of them a fault is expected to shift.")
    ],
    false_alarm_every: Annotated[
        str,
        typer.Option(
            metavar="TICKS", help="The mean time between false alarms: ticks, or a duration such as 30d."
        ),
    ],
    scheme: SchemeFlags,
    outliers: OutliersFlag = None,
    tick: Annotated[
        str | None, typer.Option(metavar="DURATION", help="The time between readings. Default: 1s.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Choose α, d and the threshold of the paper's scheme, and say what to expect of them.

    It is for independent sensors and a shift in one direction. `fit` designs from your own readings.
    """
    from shiftwatch.detectors.errors import InputError
    from shiftwatch.detectors.paper.design import design
    from shiftwatch.detectors.times import false_alarm_ticks, parse_duration
    from shiftwatch.pipeline.cli.method_text import as_json_line, describe_design
    from shiftwatch.pipeline.runtime.warning import warn

    tick_us = parse_duration(tick or "1s", "--tick")
    if not tick_us:
        raise InputError("--tick must be longer than zero. Write it as 1s or 100ms.")
    found = design(
        streams, affected, false_alarm_ticks(false_alarm_every, tick_us), scheme.settings(outliers)
    )
    for warning in found.warnings:
        warn(warning)
    in_time = tick is not None or false_alarm_every.strip()[-1].isalpha()
    print(as_json_line(found) if as_json else describe_design(found, tick_us if in_time else None, scheme))
