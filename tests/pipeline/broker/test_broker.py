import os
import signal
import socket
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest
from confluent_kafka import TopicPartition

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.pipeline.broker.java import find_java
from shiftwatch.pipeline.broker.local import local_broker
from shiftwatch.pipeline.runtime import processes
from shiftwatch.topics.client.connection import Connection
from tests.support.kafka import create_topic, unique_name, wait_for
from tests.support.processes import descendants, is_running
from tests.support.program import PROGRAM, shiftwatch

STAND_IN_JAVA = """#!/bin/sh
case "$*" in
-version) echo 'openjdk version "21"' >&2 ;;
*kafka.Kafka*) echo "Kafka Server started" && exec sleep 300 ;;
esac
"""


@contextmanager
def broker_command(*arguments, **options):
    command = [PROGRAM, "broker", "--port", 0, *arguments]
    with processes.start(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options) as process:
        try:
            word, address = process.stdout.readline().decode().split()
            assert word == "ready"
            yield process, Connection(address)
        finally:
            processes.stop(process)


def read(connection, topic, count):
    with closing(connection.consumer({"group.id": topic})) as consumer:
        consumer.assign([TopicPartition(topic, 0, 0)])
        return [message.value() for message in consumer.consume(count, 60)]


def test_data_outlives_a_clean_stop_and_java_does_not_outlive_a_kill(tmp_path):
    data = tmp_path / "Werk Süd 🏭"
    with broker_command("--data", data, env={**os.environ, "LC_ALL": "C"}) as (process, connection):
        producer = connection.producer({"allow.auto.create.topics": True})  # as Telegraf is, unlike ours
        producer.produce("kept", b"reading")
        assert producer.flush(60) == 0
        assert "Another broker is using" in shiftwatch("broker", "--port", 0, "--data", data, expect=1).stderr
        (java,) = descendants(process.pid)
        process.terminate()
        assert process.wait() == 0
        assert not is_running(java)
    assert [each.name for each in tmp_path.iterdir()] == [data.name]

    with broker_command("--data", data) as (process, connection):
        assert read(connection, "kept", 1) == [b"reading"]
        (java,) = descendants(process.pid)
        process.send_signal(signal.SIGKILL if sys.platform == "linux" else signal.SIGTERM)
        wait_for(lambda: not is_running(java))


def test_a_java_that_dies_is_reported_and_the_temporary_data_goes(tmp_path, tmp_path_factory):
    java = tmp_path_factory.mktemp("home") / "bin" / "java"
    java.parent.mkdir()
    java.write_text(STAND_IN_JAVA)
    java.chmod(0o755)
    environment = {**os.environ, "TMPDIR": str(tmp_path), "JAVA_HOME": str(java.parents[1])}
    with broker_command(env=environment) as (process, _):
        os.kill(*descendants(process.pid), signal.SIGKILL)
        assert process.wait() == 1
        assert b"Kafka ended by itself" in process.stderr.read()
    assert not list(tmp_path.iterdir())


def test_ctrl_c_during_the_start_leaves_nothing_behind(tmp_path):
    process = processes.start([PROGRAM, "broker", "--port", 0], env={**os.environ, "TMPDIR": str(tmp_path)})
    wait_for(lambda: list(tmp_path.glob("*/kafka.log")))
    started = wait_for(lambda: descendants(process.pid))
    process.send_signal(signal.SIGINT)
    assert process.wait() == 0
    assert not any(map(is_running, started))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_the_broker_has_the_jars_for_every_codec(bootstrap, codec):
    connection, topic = Connection(bootstrap), unique_name()
    create_topic(connection, topic)
    producer = connection.producer({"compression.type": codec})
    producer.produce(topic, b"reading" * 1000)
    assert producer.flush(60) == 0
    assert read(connection, topic, 1) == [b"reading" * 1000]


def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert f"Port {port} is in use" in shiftwatch("broker", "--port", port, expect=1).stderr


@pytest.mark.parametrize(
    ("folder", "complaint"), [(".", "other files"), ("notes", "folder"), ("a,b", "comma")]
)
def test_a_folder_that_is_not_for_kafka_is_left_as_it_is(tmp_path, folder, complaint):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match=complaint), local_broker(data=tmp_path / folder):
        pass
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]


@pytest.fixture
def install_java(tmp_path, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PATH", str(tmp_path / "path" / "bin"))
    monkeypatch.setattr(sys, "prefix", str(tmp_path))

    def install(place, version):
        java = tmp_path / place / "bin" / "java"
        java.parent.mkdir(parents=True)
        java.write_text(f"#!/bin/sh\necho 'openjdk version \"{version}\" 2025-04-15' >&2\n")
        java.chmod(0o755)
        return java

    return install


def test_missing_and_old_java_are_told_apart_and_a_new_one_is_preferred(install_java):
    with pytest.raises(ShiftwatchError, match="needs Java 17, and none was found"):
        find_java()
    install_java("home", "1.8.0_452")
    with pytest.raises(ShiftwatchError, match="java is Java 8"):
        find_java()
    new = install_java("path", "21")
    assert find_java() == new
