"""Puts the console on the global agent's web server."""

import asyncio
from collections.abc import AsyncIterator, Callable

from aiohttp import web

from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.pipeline.actions.audit import KeptTrail
from shiftwatch.pipeline.agents.global_agent import GlobalAgent
from shiftwatch.pipeline.console.access import Access
from shiftwatch.pipeline.console.api import Api
from shiftwatch.pipeline.console.middleware import sign_out
from shiftwatch.pipeline.console.pages import add_pages
from shiftwatch.pipeline.console.seen_before import SeenBefore
from shiftwatch.pipeline.console.sessions import EndedSessions
from shiftwatch.topics.records.plan import NEVER


def add_console(app: web.Application, agent: GlobalAgent, access: Access) -> Callable[[Alarm], str]:
    """Call this before the server starts. Returns what words the likest earlier incident for alerts."""
    api, ended = Api(agent, guarded=access.token is not None), EndedSessions(agent)
    follower, kept = api.history_follower, KeptTrail()

    async def running(_: web.Application) -> AsyncIterator[None]:
        following = asyncio.create_task(follower.follow())
        yield
        following.cancel()
        api.close()
        ended.close()

    add_pages(app, access, ended.has)
    app.cleanup_ctx.append(running)
    app.add_routes([web.delete("/api/session", sign_out(access, ended.end)), *api.routes()])
    # Delivery has a thread of its own, and no page waits for the history.
    seen = SeenBefore(
        follower.history, lambda: kept.at(agent.follower.actions[:], agent.deployment.plan, NEVER)
    )
    return lambda alarm: seen.in_words(alarm) if follower.is_whole else ""
