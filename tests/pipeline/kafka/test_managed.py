"""Clusters that refuse settings, topics that were made beforehand, and logins by token.

No provider is contacted.
"""

import json
import os

import pytest
import yaml
from confluent_kafka.admin import NewTopic
from typer.testing import CliRunner

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.pipeline.cli.main import app
from shiftwatch.pipeline.kafka import rollout
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.pipeline.kafka.provisioning import policy_warnings
from shiftwatch.pipeline.kafka.topic_facts import topic_configs
from shiftwatch.topics.client.connection import Connection
from shiftwatch.topics.names import Topics
from tests.support.deployment import Deployed
from tests.support.generated import Plant, model_of
from tests.support.kafka import unique_name, wait_for
from tests.support.managed_kafka import CLIENT_SECRET, managed_kafka
from tests.support.program import shiftwatch

WEEK = "retention.ms=604800000"


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with managed_kafka(tmp_path_factory.mktemp("managed")) as running:
        yield running


@pytest.fixture
def deployment_on(kafka):
    opened = []

    def open_one(provider):
        opened.append(Deployment(Connection(kafka.plaintext), unique_name(provider)))
        return opened[-1]

    yield open_one
    for deployment in opened:
        deployment.log.close()


@pytest.fixture
def aws(monkeypatch, tmp_path):
    """Made-up keys, and no way to look for others."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-s3cret")


def deploy(deployment, *topic_config):
    return rollout.deploy(deployment, model_of(12, "soft"), rollout.DeploySettings(topic_config=topic_config))


def wrong_settings(deployment, *topic_config):
    layout = deployment.topics.layout(deployment.plan.partitions, 1, topic_config)
    return [
        wrong for t, c in topic_configs(deployment.admin, layout).items() if (wrong := layout[t].wrong_in(c))
    ]


def make_beforehand(deployment, partitions=2):
    layout = deployment.topics.layout(partitions)
    for answer in deployment.admin.create_topics(
        [NewTopic(n, t.partitions, 1) for n, t in layout.items()]
    ).values():
        answer.result(60)
    wait_for(lambda: layout.keys() <= deployment.partition_counts().keys())


def client_file(folder, address, *lines):
    path = folder / f"{unique_name()}.properties"
    path.write_text("\n".join((f"bootstrap.servers={address}", "security.protocol=SASL_PLAINTEXT", *lines)))
    return path


def oidc_file(kafka, folder, secret=CLIENT_SECRET, scope="kafka"):
    login = {
        "token.endpoint.url": kafka.token_url,
        "client.id": "plant",
        "client.secret": secret,
        "scope": scope,
    }
    lines = [f"sasl.oauthbearer.{name}={value}" for name, value in login.items()]
    tuning = "compression.type=none", "socket.keepalive.enable=true", "metadata.max.age.ms=180000"
    return client_file(folder, kafka.oidc, "sasl.mechanism=OAUTHBEARER", *lines, *tuning)


def iam_file(kafka, folder):
    lines = (
        "sasl.mechanism=AWS_MSK_IAM",
        "aws.region=eu-west-1",
        "compression.type=zstd",
        "session.timeout.ms=45000",
    )
    return client_file(folder, kafka.iam, *lines)


@pytest.mark.parametrize(
    ("provider", "refused", "kept"),
    [
        ("confluent", "segment.bytes", "segment.ms"),
        ("msk", "segment.ms", "max.message.bytes"),
        ("redpanda", "segment.ms", "segment.bytes"),
    ],
)
def test_deploy_gives_up_only_what_a_provider_refuses(deployment_on, provider, refused, kept):
    deployment = deployment_on(provider)
    (warning,) = deploy(deployment).warnings
    assert refused in warning and kept not in warning and wrong_settings(deployment) == []


def test_a_limit_on_what_is_needed_is_refused_until_the_user_accepts_it(deployment_on):
    deployment = deployment_on("eventhubs")
    with pytest.raises(ShiftwatchError, match=r"did not create topic .*alarms.*--topic-config"):
        deploy(deployment)
    accepted = "retention.bytes=", f"alarms:{WEEK}", f"actions:{WEEK}"
    deploy(deployment, *accepted)
    assert wrong_settings(deployment, *accepted) == []


def test_topics_made_with_the_clusters_defaults_are_mended_or_refused(deployment_on):
    mended, refused = deployment_on("redpanda"), deployment_on("msk")
    for deployment in (mended, refused):
        make_beforehand(deployment)
    outcome = deploy(mended)
    assert "models's cleanup.policy from delete to compact" in outcome.warnings[-1]
    wait_for(lambda: wrong_settings(mended) == [])
    assert outcome.plan.partitions == 2 and list(policy_warnings(mended)) == []
    with pytest.raises(ShiftwatchError, match=r"would lose records.*`shiftwatch topics`"):
        deploy(refused)
    assert refused.read_plan() is None


def test_the_topics_are_printed_for_other_tools():
    def printed(*flags):
        return CliRunner().invoke(app, ["topics", "--name=Line_4", "--partitions=8", *flags]).stdout

    wanted = {topic: (t.partitions, t.config) for topic, t in Topics("Line_4").layout(8, 3).items()}
    resources = list(yaml.safe_load_all(printed("--as=strimzi")))
    assert {each["apiVersion"] for each in resources} == {"kafka.strimzi.io/v1"}
    specs = [each["spec"] for each in resources]
    assert {spec["topicName"]: (spec["partitions"], spec["config"]) for spec in specs} == wanted
    rows = map(json.loads, printed("--as=json").splitlines())
    assert {row["topic"]: (row["partitions"], row["needed"] | row["preferred"]) for row in rows} == wanted
    terraform = printed("--as=terraform", "--needed-only")
    assert terraform.count('resource "kafka_topic" "Line_4_') == len(wanted) and "segment" not in terraform


@pytest.mark.parametrize(
    "override", ["retention", "nowhere:retention.ms=1", "cleanup.policy=delete", 'a.b="']
)
def test_an_override_that_makes_no_sense_is_refused(override):
    with pytest.raises(InputError, match="--topic-config"):
        Topics("t").layout(1, 1, [override])


def test_the_demo_runs_where_most_settings_are_refused_and_the_login_is_msks(kafka, aws, tmp_path):
    flags = f"--kafka-config={iam_file(kafka, tmp_path)}", f"--name={unique_name('msk')}"
    said = shiftwatch("demo", "--no-wait", *flags).stdout
    assert "through Kafka" in said and "OPENED" in said


def test_tokens_from_an_endpoint_serve_both_clients_whatever_fausts_variables_say(kafka, tmp_path):
    """A token lasts seconds here, so those of the later connections have been renewed."""
    plant, model = Plant.generate(), model_of(12, "soft")
    variables = {
        "BROKER_URL": "amqp://127.0.0.1:1",
        "APP_VERSION": "1.2.3-beta",
        "APP_ENV_PREFIX": "",
        "FAUST_WEB_PORT": "tcp://a:1",
    }
    with Deployed(
        kafka.oidc, tmp_path, model, "--partitions=2", kafka_config=oidc_file(kafka, tmp_path)
    ) as deployed:
        agents = deployed.start("run", "--port=0", env=os.environ | variables)
        deployed.run("replay", plant.save(tmp_path / "plant.csv"))
        assert deployed.alarms_until(plant.ticks[-1]) == plant.scan(model) != []
        assert CLIENT_SECRET not in deployed.log(agents)


def test_a_login_by_token_that_fails_says_where(kafka, aws, tmp_path, monkeypatch):
    def complaint(file):
        with pytest.raises(ShiftwatchError) as failure:
            Connection.configured(None, file).check()
        assert "s3cret" not in str(failure.value)
        return str(failure.value)

    assert "answered 401 for client 'plant'" in complaint(oidc_file(kafka, tmp_path, secret="wrong-s3cret"))
    assert "token of client 'plant' was refused" in complaint(oidc_file(kafka, tmp_path, scope="mail"))
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "ANOTHERKEY")
    assert "AWS identity was refused" in complaint(iam_file(kafka, tmp_path))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert "none were found" in complaint(iam_file(kafka, tmp_path))
