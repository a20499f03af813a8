"""Delivery beside a global agent. It has a thread and an event loop of its own, so no receiver, and no
look-up of a receiver's name, can hold up detection."""

import asyncio
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.pipeline.delivery.settings import DeliverySettings
from shiftwatch.pipeline.delivery.wording import DeploymentInfo, never_seen
from shiftwatch.pipeline.delivery.worker import DeliveryWorker
from shiftwatch.pipeline.kafka.deployment import WORKER, Deployment
from shiftwatch.topics.records.heartbeats import Progress

_GRACE_S = 2.0  # for a request that is under way as we stop


@contextmanager
def delivering(
    deployment: Deployment,
    progress: Callable[[], Mapping[str, Progress]],
    settings: DeliverySettings,
    worker: str = WORKER,
    seen_before: Callable[[Alarm], str] = never_seen,
) -> Iterator[list[DeliveryWorker]]:
    """Enter it before the agent runs: a receiver that is new gets the alarms from now on."""
    if not settings.receivers:
        yield []
        return
    info = DeploymentInfo(deployment.topics.name, settings.console_url, seen_before)
    delivery_workers = [
        DeliveryWorker(deployment, progress, settings, one, worker, info) for one in settings.receivers
    ]
    if any(one.key not in progress() for one in delivery_workers):
        # In this order, so that no receiver begins after an alarm that another replica owes it.
        _, end = deployment.log.ends(deployment.topics.alarms)
        stored = deployment.read_progress()
        for one in delivery_workers:
            if one.key not in stored:
                one.enrol(end)
        deployment.writer.flush()
    stop, stopped = threading.Event(), threading.Event()

    async def deliver() -> None:
        tasks = [
            asyncio.create_task(delivery_worker.run(stop.is_set)) for delivery_worker in delivery_workers
        ]
        while not stop.is_set():
            await asyncio.sleep(0.1)
        await asyncio.wait(tasks, timeout=_GRACE_S)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        for delivery_worker in delivery_workers:
            delivery_worker.let_go()
        stopped.set()

    threading.Thread(target=asyncio.run, args=(deliver(),), name="delivery", daemon=True).start()
    try:
        yield delivery_workers
    finally:
        stop.set()
        stopped.wait(2 * _GRACE_S)
    deployment.writer.flush()
