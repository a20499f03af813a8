"""How the other agents wait while `learn` works on the first model."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from socket import socket

import msgspec
from aiohttp import web
from prometheus_client.core import Metric

from shiftwatch.pipeline.console.access import Access
from shiftwatch.pipeline.console.pages import add_pages
from shiftwatch.pipeline.health.status import Status, before_first_model
from shiftwatch.pipeline.kafka.deployment import Deployment, now_ms
from shiftwatch.pipeline.kafka.learning_topic import awaits_first_model, latest_learning
from shiftwatch.pipeline.metrics.families import Families
from shiftwatch.pipeline.metrics.overall import FAILURES_MEANING
from shiftwatch.pipeline.metrics.routes import add_monitoring
from shiftwatch.pipeline.runtime.web_server import serving_aside

_LOOK_EVERY_S = 1.0


class _Waiter:
    def __init__(self, status: Status) -> None:
        self.alive_s, self.status = time.monotonic(), status

    async def json(self, _: web.Request) -> web.Response:
        return web.Response(body=msgspec.json.encode(self.status), content_type="application/json")

    def metrics(self, new: Families) -> Iterator[Metric]:
        meaning = "1 for the verdict of `shiftwatch status`."
        yield new.gauges("verdict", meaning, ["verdict"], [(self.status.verdict, 1)])
        yield new.gauge("learning_failures", FAILURES_MEANING, self.status.learning.failures)


def wait_for_first_model(
    stage: str, deployment: Deployment, stop: threading.Event, served: tuple[socket, Access] | None
) -> bool:
    """False if it was asked to stop meanwhile. The agent's port answers all the while."""
    if not awaits_first_model(deployment):
        return True
    logging.info("Waiting for the first model.")
    name = deployment.topics.name
    waiter = _Waiter(before_first_model(name, latest_learning(deployment), now_ms()))
    with ExitStack() as stack:
        if served:
            app = web.Application()
            add_pages(app, served[1], has_ended=lambda _: False)  # nobody can sign out yet
            app.add_routes([web.get("/api/overview", waiter.json), web.get("/api/status", waiter.json)])
            add_monitoring(app, stage, name, waiter, waiter.metrics if stage == "global" else lambda _: ())
            stack.enter_context(serving_aside(app, stack.enter_context(served[0].dup())))
        while awaits_first_model(deployment):
            waiter.status = before_first_model(name, latest_learning(deployment), now_ms())
            waiter.alive_s = time.monotonic()
            if stop.wait(_LOOK_EVERY_S):
                return False
    return True
