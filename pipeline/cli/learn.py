"""`learn`: the agent that learns by itself."""

import logging
import os

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.cli.actions import AuditFlags
from shiftwatch.pipeline.cli.agent_process import run_worker, stage
from shiftwatch.pipeline.cli.agents import MoreTopics, SourceFlags
from shiftwatch.pipeline.cli.delivery_flags import LogFlags, MetricsFlags
from shiftwatch.pipeline.cli.deploy import Partitions, TimingFlags
from shiftwatch.pipeline.cli.format_flags import FormatFlags
from shiftwatch.pipeline.cli.groups import filled, given_flags
from shiftwatch.pipeline.cli.kafka_flags import KafkaFlags
from shiftwatch.pipeline.cli.learning_flags import LearningFlags
from shiftwatch.pipeline.cli.plant_flags import PlantFileFlag
from shiftwatch.pipeline.cli.reading_flags import ReadingFlags


def learn(
    source: SourceFlags,
    learning: LearningFlags,
    kafka: KafkaFlags,
    formats: FormatFlags,
    timing: TimingFlags,
    metrics: MetricsFlags,
    logs: LogFlags,
    more: MoreTopics = None,
    plant_file: PlantFileFlag = None,
    partitions: Partitions = None,
) -> None:
    """Learn a first model from the plant's topics, and keep it up to date. Start more to share the work."""
    from shiftwatch.detectors.model.model import Model
    from shiftwatch.detectors.plant_file.plant import Plant
    from shiftwatch.pipeline.agents.learn import LearnAgent
    from shiftwatch.pipeline.agents.learn_sources import LearnSettings
    from shiftwatch.pipeline.kafka.rollout import DeploySettings
    from shiftwatch.pipeline.kafka.settings import apply_if_edited, digest_of
    from shiftwatch.pipeline.learning.plant_files import load_plant, plant_settings
    from shiftwatch.pipeline.learning.preparing import check_times
    from shiftwatch.pipeline.recordings.options import ReadOptions

    if not source.topic:
        raise InputError("Name the plant's topics with --topic TOPIC, as for `ingest`.")
    flags, stated = (
        given_flags(formats) | {"timezone": source.timezone, "day_first": source.day_first},
        load_plant(plant_file),
    )

    def told(old: Model | None) -> tuple[Plant, ReadOptions]:
        plant = (Plant.of_model(old) if old else stated).with_flags(flags)
        return plant, filled(ReadingFlags(), plant.options).options(filled(formats, plant.options))

    plant_settings(told(None)[0])
    check_times(stated)
    learning, more = learning.with_files_among(more)
    settings = LearnSettings(
        [*source.topic, *more],
        learning.schedule(),
        told,
        DeploySettings(
            partitions, timing=timing.changes(), started_with=digest_of(stated) if plant_file else ""
        ),
        asked=learning.relearn_every is not None,
        from_beginning=source.from_beginning,
        history=learning.history or (),
    )
    access = metrics.access()
    with stage("learn", kafka, logs) as (deployment, stop):
        if plant_file and deployment.read_plan():
            for line in apply_if_edited(deployment, stated, AuditFlags().who()):
                logging.info("%s", line)
        run_worker("learn", LearnAgent(deployment, settings, stop), stop, metrics, access)
        os._exit(0)  # a fit cannot be interrupted, and has nothing to save
