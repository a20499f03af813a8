"""How the learn agent puts the model of a round in place."""

import logging
from dataclasses import replace

import msgspec

from shiftwatch.pipeline.kafka import rollout
from shiftwatch.pipeline.kafka.deployment import WORKER, Deployment, now_ms
from shiftwatch.pipeline.kafka.holds import agreed_tick
from shiftwatch.pipeline.kafka.topic_facts import topic_ids
from shiftwatch.pipeline.learning.rounds import Outcome
from shiftwatch.topics.records.actions import ACTION, LEARNER, Action
from shiftwatch.topics.records.heartbeats import Origin

_log = logging.getLogger(__name__)


def switch(deployment: Deployment, outcome: Outcome, settings: rollout.DeploySettings) -> None:
    def record(action: Action, start: int) -> None:
        action = msgspec.structs.replace(action, start=start, written_ms=now_ms())
        deployment.writer.send(deployment.topics.actions, 0, ACTION.encode(action))

    if outcome.answers:
        with agreed_tick(deployment) as start:
            for action in outcome.answers:
                record(action, start)
        settings = replace(settings, not_before=start + 1)
    for action in outcome.carried:
        record(action, action.start)
    deployment.writer.flush()
    done = rollout.deploy(deployment, outcome.model, replace(settings, by=LEARNER, note=outcome.summary))
    for line in (*outcome.warnings, *done.warnings, done.summary):
        _log.info("%s", line)


def start_ingest_at(deployment: Deployment, starts: dict[str, list[int]]) -> None:
    """Where the first baseline ended, so that what came during the fit is watched too."""
    ids = topic_ids(deployment.admin, starts)
    for topic, ends in starts.items():
        offsets, topic_id = dict(enumerate(ends)), ids.get(topic, "")
        deployment.report(
            Origin(worker=WORKER, written_ms=now_ms(), topic=topic, offsets=offsets, topic_id=topic_id)
        )
    deployment.writer.flush()
