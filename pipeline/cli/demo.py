"""`demo`: the whole pipeline on a made-up plant."""

import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags

if TYPE_CHECKING:
    from shiftwatch.pipeline.demo.findings import Findings
    from shiftwatch.pipeline.demo.plant import Story
    from shiftwatch.pipeline.demo.sequence import Demo, DemoSettings
    from shiftwatch.pipeline.kafka.deployment import Deployment


def demo(
    kafka: KafkaFlags,
    no_wait: Annotated[bool, typer.Option("--no-wait", help="Print the result and exit.")] = False,
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Only write the plant's baseline.csv and run.csv, to try things on."
        ),
    ] = None,
) -> None:
    """Watch a made-up plant: its spikes raise nothing, and its two faults each get an incident.

    It uses the Kafka that you name, or else starts one in Docker or on Java. It removes all that it made.
    """
    import time

    from shiftwatch.pipeline.demo.plant import Story

    story = Story.until(int(time.time()))
    if save is None:
        _show(story, kafka, no_wait)
        return
    if taken := [name for name in ("baseline.csv", "run.csv") if (save / name).exists()]:
        raise InputError(f"{save / taken[0]} exists. Remove it, or give --save another folder.")
    try:
        save.mkdir(parents=True, exist_ok=True)
        baseline, run = story.save(save)
    except OSError as error:
        raise InputError(f"{save} cannot be written: {error.strerror}. Give --save another folder.") from None
    print(f"Wrote {baseline} (normal running) and {run} (two faults near its end).")


def _show(story: "Story", kafka: KafkaFlags, no_wait: bool) -> None:
    from shiftwatch.pipeline.demo.findings import Findings
    from shiftwatch.pipeline.demo.sequence import LIVE_HOURS, DemoSettings, run_demo
    from shiftwatch.pipeline.runtime.processes import stop_requests
    from shiftwatch.topics.names import Topics

    named = kafka.connection() if kafka.bootstrap or kafka.kafka_config else None
    settings = DemoSettings(named, kafka.kafka_config, Topics(kafka.name).name, 0 if no_wait else None)
    findings = None
    with stop_requests() as stop:
        try:
            with run_demo(story, settings, stop, _say) as done:
                findings = Findings.of(story, done.alarms)
                print("\n".join(_lines(done, findings)), flush=True)
                if not all(detection.incident for detection in findings.detections):
                    raise ShiftwatchError("A fault of the demo was not found. That is a bug of ours.")
                if done.deployment is not None and not no_wait:
                    incident = findings.detections[0].incident[0].incident
                    print(_ways_in(done.deployment, settings, done.console, incident), flush=True)
                    _say(f"\nThe plant runs on for {LIVE_HOURS}h. Ctrl-C stops it and removes everything.")
                    done.keep_running()
        except KeyboardInterrupt:
            if findings is None:
                raise ShiftwatchError("The demo was stopped, and has removed all that it made.") from None


def _ways_in(deployment: "Deployment", settings: "DemoSettings", console: str, incident: str) -> str:
    words = ["shiftwatch", "status", "--bootstrap", deployment.connection.bootstrap]
    words += ["--kafka-config", str(settings.client_file)] if settings.client_file else []
    status = shlex.join([*words, "--name", deployment.topics.name])
    return f"\nConsole   {console}\nIncident  {console}#/incidents/{incident}\nPipeline  {status}"


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _lines(done: "Demo", found: "Findings") -> Iterator[str]:
    from shiftwatch.detectors.times import SECOND_US, format_duration, format_time
    from shiftwatch.pipeline.cli.printing import describe_alarm
    from shiftwatch.pipeline.demo.on_kafka import LOCAL_AGENTS
    from shiftwatch.pipeline.demo.plant import PUMPS, SENSORS
    from shiftwatch.wording import counted

    story = done.story
    baseline = format_duration(len(story.baseline.ticks) * SECOND_US)
    yield f"\nA made-up plant: {len(SENSORS)} sensors on {PUMPS} pumps at 1 Hz, learned from {baseline}."
    if done.deployment is None:
        yield "No Kafka could be had, so the same cores ran in one process, with no console."
    else:
        yield f"Its readings went through Kafka, {LOCAL_AGENTS} local agents and the global agent."
    yield "Before what follows, one pump's bearing wore and was replaced."
    minutes = (story.fault_tick - int(story.run.ticks[0])) // 60
    yield f"\n1. For {minutes} minutes it runs normally, with {counted(found.spikes, 'spike')}."
    yield f"   shiftwatch         {counted(found.false_alarms, 'false alarm')}"
    yield (
        f"   a classical CUSUM  {counted(found.classical_alarms, 'false alarm')} "
        f"({found.classical_alarms_without_spikes} with the spikes taken out)"
    )
    for number, detection in enumerate(found.detections, 2):
        when, changes = format_time(detection.tick * SECOND_US), detection.fault.changes
        yield f"\n{number}. At {when} {detection.fault.what}, and {len(changes)} sensors shift for good."
        if detection.incident:
            others = len(detection.named.keys() - changes.keys())
            yield (
                f"   shiftwatch finds it in {detection.delay_s} s, and names {detection.rightly_named} "
                f"of the {len(changes)} and {counted(others, 'other') if others else 'no other'}:\n"
            )
        yield from map(describe_alarm, detection.incident)
        if detection.incident and (likest := done.seen_before(detection.incident[0].incident)):
            yield f"\n   It has been seen before. {likest}."
