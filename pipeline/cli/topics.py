"""`topics`: what a deployment needs, for those who make topics with other tools."""

import json
import re
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated

import typer

from shiftwatch.pipeline.cli.deploy import TopicConfig
from shiftwatch.topics.names import MAX_PARTITIONS, TopicLayout, Topics


class Form(StrEnum):
    TABLE = "table"
    JSON = "json"
    TERRAFORM = "terraform"
    STRIMZI = "strimzi"


def topics(
    name: Annotated[str, typer.Option(envvar="SHIFTWATCH_NAME", help="The deployment.")] = "shiftwatch",
    partitions: Annotated[
        int, typer.Option(min=1, max=MAX_PARTITIONS, metavar="P", help="Of the readings.")
    ] = 4,
    replication: Annotated[int, typer.Option(min=1, metavar="N", help="Copies of each topic.")] = 3,
    topic_config: TopicConfig = None,
    form: Annotated[Form, typer.Option("--as", help="How to print them.")] = Form.TABLE,
    needed_only: Annotated[
        bool, typer.Option("--needed-only", help="Leave out the settings that a cluster may refuse.")
    ] = False,
    learning: Annotated[bool, typer.Option("--learning", help="Add the topic that `learn` needs.")] = False,
    cluster: Annotated[str, typer.Option(metavar="NAME", help="Strimzi's name of the cluster.")] = "kafka",
) -> None:
    """Print the topics that `deploy` would create, with their settings. It needs no broker."""
    from dataclasses import replace

    from shiftwatch.pipeline.cli.printing import table

    layout = Topics(name).layout(partitions, replication, topic_config or (), learning)
    layout = {topic: replace(t, preferred={}) if needed_only else t for topic, t in layout.items()}
    if form is Form.TABLE:
        rows = [row for topic, wanted in layout.items() for row in _rows(topic, wanted)]
        print("\n".join(table([("Topic", "Partitions", "Setting", ""), *rows])))
    for topic, wanted in layout.items():
        if form is Form.JSON:
            print(json.dumps({"topic": topic, "replication": replication, **vars(wanted)}))
        elif form is Form.TERRAFORM:
            print("\n".join(_terraform(topic, wanted, replication)))
        elif form is Form.STRIMZI:
            print("\n".join(_strimzi(topic, wanted, replication, cluster)))


def _rows(topic: str, wanted: TopicLayout) -> Iterator[tuple[str, ...]]:
    for number, (name, value) in enumerate(wanted.config.items()):
        head = ("", "") if number else (topic, str(wanted.partitions))
        yield *head, f"{name}={value}", "needed" if name in wanted.needed else ""


def _terraform(topic: str, wanted: TopicLayout, replication: int) -> Iterator[str]:
    label = re.sub(r"^(?=\d)|\W", "_", topic)
    yield f'resource "kafka_topic" "{label}" {{'
    yield f'  name               = "{topic}"'
    yield f"  partitions         = {wanted.partitions}"
    yield f"  replication_factor = {replication}"
    yield "  config = {"
    yield from (f'    "{name}" = "{value}"' for name, value in wanted.config.items())
    yield "  }\n}\n"


def _strimzi(topic: str, wanted: TopicLayout, replication: int, cluster: str) -> Iterator[str]:
    yield "---\napiVersion: kafka.strimzi.io/v1\nkind: KafkaTopic\nmetadata:"
    yield f"  name: {re.sub('[^a-z0-9]+', '-', topic.lower())}"
    yield f"  labels:\n    strimzi.io/cluster: {json.dumps(cluster)}"
    yield f"spec:\n  topicName: {topic}\n  partitions: {wanted.partitions}"
    yield f"  replicas: {replication}\n  config:"
    yield from (f'    {name}: "{value}"' for name, value in wanted.config.items())
