"""A deployment on a real broker, whose agents are processes that a test can start, kill and ask about.

with Deployed(bootstrap, tmp_path, model_of(12), "--partitions=3") as deployed:
    deployed.start("run", "--port=0")
    deployed.run("replay", plant.save(tmp_path / "plant.csv"))
    assert deployed.alarms_until_end() == plant.scan(model_of(12))
"""

import time
from contextlib import closing, suppress
from pathlib import Path

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.pipeline.health.status import read_status
from shiftwatch.pipeline.kafka import rollout
from shiftwatch.pipeline.kafka.alarm_feed import ALARM, AlarmFeed
from shiftwatch.pipeline.kafka.deployment import Deployment
from shiftwatch.pipeline.runtime import processes
from shiftwatch.pipeline.runtime.files import save_model
from shiftwatch.topics.client.connection import Connection
from shiftwatch.topics.records.heartbeats import GlobalProgress
from shiftwatch.topics.records.rejects import REJECT
from tests.support.kafka import create_topic, unique_name
from tests.support.program import PROGRAM, shiftwatch


class Deployed:
    program, environment = (PROGRAM,), None  # what runs its commands and agents

    def __init__(self, bootstrap, folder, model, *deploy_flags, kafka_config=None):
        """`model` is a Model or its file. With None, nothing is deployed yet."""
        self.name, self.folder = unique_name(), folder
        self.flags = [f"--bootstrap={bootstrap}", f"--name={self.name}"]
        self.flags += [f"--kafka-config={kafka_config}"] if kafka_config else []
        self.connection = Connection.configured(bootstrap, kafka_config)
        if model is not None:
            self.run("deploy", self.model_file(model), *deploy_flags)
        self.deployment = Deployment(self.connection, self.name)
        self.topics = self.deployment.topics
        self._logs, self._expected_to_end = {}, set()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.kill(*self._logs)
        logs = [self.log(agent) for agent in self._logs]
        print(*(log[-3_000:] for log in logs), sep="\n")  # pytest shows this if the test fails
        with self.deployment:
            if failure is None and self.deployment.read_plan():
                rollout.undeploy(self.deployment)
        assert not any("Traceback" in log for log in logs)

    def model_file(self, model):
        if isinstance(model, Path):
            return model
        save_model(model, self.folder / f"{model.id}.model")
        return self.folder / f"{model.id}.model"

    def run(self, *arguments, **options):
        """Run a command to its end."""
        return shiftwatch(
            *arguments, *self.flags, program=self.program, **{"env": self.environment} | options
        )

    def start(self, *arguments, ends=False, **options):
        """Start an agent. Unless it `ends`, or the test ends it, its exit fails any wait."""
        path = self.folder / f"{self.name}-{len(self._logs)}-{arguments[0]}.log"
        options.setdefault("env", self.environment)
        with path.open("w") as log:
            agent = processes.start(
                [*self.program, *arguments, *self.flags], stdout=log, stderr=log, **options
            )
        self._logs[agent] = path
        if ends:
            self._expected_to_end.add(agent)
        return agent

    def log(self, agent):
        return self._logs[agent].read_text()

    def kill(self, *agents):
        self._expected_to_end.update(agents)
        for agent in agents:
            agent.kill()
            agent.wait()

    def stop(self, *agents):
        self._expected_to_end.update(agents)
        processes.stop(*agents)
        assert [agent.returncode for agent in agents] == [0] * len(agents)

    def wait_for(self, condition, timeout_s=150):
        """The first true value that `condition()` gives."""
        deadline = time.monotonic() + timeout_s
        while not (value := condition()):
            for agent in self._logs.keys() - self._expected_to_end:
                assert agent.poll() is None, self.log(agent)
            assert time.monotonic() < deadline, self.status()
            time.sleep(0.2)
        return value

    def through_outage(self, condition):
        """The condition, which is false while the brokers do not answer."""
        with suppress(ShiftwatchError):
            return condition()

    def status(self):
        if plan := self.deployment.read_plan():
            self.deployment.plan = plan  # it may have grown
        return read_status(self.deployment)

    def owners(self):
        """The process that owns each partition, or None."""
        return [p.owner and int(p.owner.rpartition(":")[2]) for p in self.status().partitions]

    def judged(self, tick):
        """Whether the alarms up to this tick are all published."""
        beat = self.deployment.read_progress().get(GlobalProgress.key)
        return beat is not None and beat.closed > tick

    def alarms(self):
        with closing(AlarmFeed(self.deployment)) as feed:
            return list(feed.catch_up())

    def alarms_until(self, tick):
        self.wait_for(lambda: self.judged(tick))
        return self.alarms()

    def alarms_until_end(self):
        lines = self.run("alarms", "--json", "--until-end").stdout.splitlines()
        return [ALARM.decode(line.encode()) for line in lines]

    def records(self, topic, partition=0):
        return [entry.value for entry in self.deployment.log.read(topic, partition)]

    def rejects(self):
        return [REJECT.decode(value) for value in self.records(self.topics.rejects)]

    def plant_topic(self, partitions=1, replicas=1, suffix=""):
        topic = f"plant-{self.name}{suffix}"
        create_topic(self.connection, topic, partitions, replicas)
        return topic

    def send(self, topic, messages):
        """Write pairs of a partition and a value, as a plant does.

        They go in as few batches as can be, so that a busy machine does not make the plant seem idle.
        """
        batching = {"linger.ms": 60_000, "batch.num.messages": 10**6, "queue.buffering.max.messages": 10**6}
        producer = self.connection.producer(batching | {"enable.idempotence": True})
        for partition, value in messages:
            producer.produce(topic, value, partition=partition)
        assert producer.flush(120) == 0
