"""The routes under /api. Each parses, asks and answers."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any, Literal, TypeAlias

import msgspec
from aiohttp import web

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.detectors.incidents.alarms import Alarm
from shiftwatch.detectors.times import parse_duration, parse_time
from shiftwatch.pipeline.actions.audit import Acknowledgements, ActionRecord, AnsweredIncident, KeptTrail
from shiftwatch.pipeline.actions.requests import ActionRequest, Rollback
from shiftwatch.pipeline.actions.rollback import earlier_model
from shiftwatch.pipeline.actions.service import ActionService
from shiftwatch.pipeline.agents.global_agent import GlobalAgent
from shiftwatch.pipeline.console import finding
from shiftwatch.pipeline.console.asset_map import asset_map
from shiftwatch.pipeline.console.exports import actions_csv, incidents_csv
from shiftwatch.pipeline.console.history_follower import HistoryFollower
from shiftwatch.pipeline.console.kafka_executor import KafkaExecutor
from shiftwatch.pipeline.console.middleware import NotFoundError, answer, read_body
from shiftwatch.pipeline.console.model_summary import StoredModel, model_summary
from shiftwatch.pipeline.console.overview import OUT_OF_TOUCH_S, overview
from shiftwatch.pipeline.console.queries import number_in, page_of, search_in, word_in, zone_in
from shiftwatch.pipeline.console.scope import Scope
from shiftwatch.pipeline.console.seen_before import RecalledIncident, SeenBefore
from shiftwatch.pipeline.console.sensor_list import SensorList, State
from shiftwatch.pipeline.console.trace_cache import TraceCache
from shiftwatch.pipeline.history.downsampling import milliseconds
from shiftwatch.pipeline.history.incidents import IncidentRecord
from shiftwatch.pipeline.history.load import load_of
from shiftwatch.pipeline.history.machine import machine_of, surroundings_of
from shiftwatch.pipeline.history.present import at_present
from shiftwatch.pipeline.history.traces import (
    SENSORS_AT_ONCE,
    Span,
    Traces,
    View,
    drawing_order,
    sensor_spans,
)
from shiftwatch.pipeline.history.tracing import changed_alone
from shiftwatch.pipeline.kafka.deployment import now_ms
from shiftwatch.topics.records.plan import NEVER
from shiftwatch.wording import quoted

_SENSOR_TICKS = 600
_NEIGHBOURS = 24
_ECHO_S = 3.0

IncidentState: TypeAlias = Literal["open", "urgent", "settled", "standing", "cleared"]
_IN_STATE: dict[IncidentState, Callable[[IncidentRecord], object]] = {
    "open": lambda incident: not incident.cleared,
    "urgent": lambda incident: not incident.is_settled,
    "settled": lambda incident: incident.is_settled,
    "standing": lambda incident: incident.standing,
    "cleared": lambda incident: incident.cleared,
}


class Api:
    def __init__(self, agent: GlobalAgent, guarded: bool) -> None:
        self._guarded = guarded
        self.history_follower, self._kept = HistoryFollower(agent), KeptTrail()
        self._seen_before = SeenBefore(self.history_follower.history, self._trail)
        self._agent, self._trace_cache, self._office = (
            agent,
            TraceCache(agent),
            KafkaExecutor(agent, "actions"),
        )

    def close(self) -> None:
        for part in (self.history_follower, self._trace_cache, self._office):
            part.close()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/overview", self.overview),
            web.get("/api/status", self.status),
            web.get("/api/model", self.model),
            web.get("/api/model/earlier", self.earlier_model),
            web.get("/api/model/file", self.model_file),
            web.get("/api/assets", self.assets),
            web.get("/api/load", self.load),
            web.get("/api/notices", self.notices),
            web.get("/api/incidents", self.incidents),
            web.get("/api/incidents.csv", self.incidents_csv),
            web.get("/api/incidents/{id}", self.incident),
            web.get("/api/incidents/{id}/traces", self.incident_traces),
            web.get("/api/incidents/{id}/machine", self.incident_machine),
            web.get("/api/sensors", self.sensors),
            web.get("/api/sensor", self.sensor),
            web.get("/api/sensor/trace", self.sensor_trace),
            web.get("/api/shifts", self.shifts),
            web.get("/api/actions", self.actions),
            web.get("/api/actions.csv", self.actions_csv),
            web.post("/api/actions", self.act),
        ]

    async def overview(self, request: web.Request) -> web.Response:
        history, scope = self.history_follower.history, self._scope(request)
        return answer(overview(self._agent, history, self._trail(), scope, self._guarded))

    async def status(self, _: web.Request) -> web.Response:
        return answer(self._agent.status)

    async def model(self, _: web.Request) -> web.Response:
        return answer(model_summary(self._agent.core.model, self._agent.deployment.plan))

    async def earlier_model(self, _: web.Request) -> web.Response:
        in_use, key = self._agent.core.model, earlier_model(self._agent.deployment.plan)
        if key is None:
            raise NotFoundError("This deployment has had only one model.")
        return answer(await self._office.run(lambda: StoredModel.of(self._office.model(key), in_use)))

    async def model_file(self, _: web.Request) -> web.Response:
        name, model = self._agent.deployment.topics.name, self._agent.core.model
        headers = {"Content-Disposition": f'attachment; filename="{name}-{model.id}.model"'}
        content = await self._office.run(lambda: self._office.deployment.model_file(model.id))
        return web.Response(body=content, content_type="application/octet-stream", headers=headers)

    async def assets(self, request: web.Request) -> web.Response:
        incidents, offset = (
            (await self.history_follower.read()).open_incidents,
            number_in(request, "offset", 0),
        )
        return answer(
            await asyncio.to_thread(asset_map, self._scope(request), incidents, self._sensor_list(), offset)
        )

    async def load(self, request: web.Request) -> web.Response:
        history, core, scope = await self.history_follower.read(), self._agent.core, self._scope(request)
        false = {key for key, label in Acknowledgements(self._trail()).labels.items() if label == "false"}
        until_us = now_ms() * 1_000 if core.last_tick == NEVER else core.plan.grid.time_of(core.last_tick)
        # A deployment that an earlier release began has no record of its first tick.
        ticks = (core.state.first_tick, *(epoch.start for epoch in core.plan.epochs[1:]))
        times_us = [core.plan.grid.time_of(tick) for tick in ticks if tick > NEVER]
        times_us += [parse_time(each.onset) for each in islice(history.incidents.values(), 1)]
        incidents = filter(scope.has, list(history.incidents.values()))
        load = await asyncio.to_thread(
            load_of, incidents, core.model, until_us, min([until_us, *times_us]), false, zone_in(request)
        )
        oldest: list[IncidentRecord] = list(map(self._shown(), load.oldest))
        return answer(msgspec.structs.replace(load, oldest=oldest))

    async def notices(self, request: web.Request) -> web.Response:
        def shown(notice: Alarm) -> dict[str, Any]:
            return msgspec.structs.asdict(notice) | {"written": self.history_follower.written(notice)}

        return answer(page_of(request, list(reversed((await self.history_follower.read()).notices)), shown))

    async def incidents(self, request: web.Request) -> web.Response:
        return answer(page_of(request, await self._find_incidents(request), self._shown()))

    async def incidents_csv(self, request: web.Request) -> web.Response:
        found, trail = await self._find_incidents(request), self._trail()
        present = [at_present(each, self._agent.core.model, self._agent.core.tracker) for each in found]
        incidents = map(Acknowledgements(trail).added_to, present)
        return self._file("incidents", await asyncio.to_thread(incidents_csv, incidents, trail))

    async def incident(self, request: web.Request) -> web.Response:
        incident = await self._incident(request)
        matches = await asyncio.to_thread(self.history_follower.history.like, incident)
        similar = self._seen_before.precedents(matches)
        return answer(RecalledIncident(**msgspec.structs.asdict(incident), similar=similar))

    async def incident_machine(self, request: web.Request) -> web.Response:
        incident, core = await self._incident(request), self._agent.core
        view: View = word_in(request, "view", View) or "alarm"
        model, grid, leader = core.model, core.plan.grid, drawing_order(incident)[:1] or [""]
        machine = await asyncio.to_thread(machine_of, model, incident, _NEIGHBOURS)
        (span,) = sensor_spans(incident, leader, view, grid, core.last_tick).values()
        # The model of that time knows where the readings lie.
        stored = incident.model if incident.model in core.plan.models else model.id
        found = await self._trace_cache.traces(
            (incident.id, view, "machine"), stored, dict.fromkeys(machine.members, span), machine.members
        )
        around = await asyncio.to_thread(surroundings_of, machine, found.traces, model.units, found.note)
        names = {*machine.members, *(sensor.name for sensor in incident.sensors)}
        from_us, until_us = grid.time_of(span.start), grid.time_of(min(span.stop, core.last_tick))
        actions = finding.actions_around(self._trail(), names, from_us, until_us)
        times = {"from_ms": milliseconds(from_us), "until_ms": milliseconds(until_us)}
        times["tick_ms"] = milliseconds(grid.tick_us)
        return answer(msgspec.structs.asdict(around) | times | {"actions": actions[-_NEIGHBOURS:]})

    async def incident_traces(self, request: web.Request) -> web.Response:
        incident, core = await self._incident(request), self._agent.core
        view: View = word_in(request, "view", View) or "alarm"
        count = min(SENSORS_AT_ONCE, number_in(request, "limit", SENSORS_AT_ONCE))
        names = drawing_order(incident)[number_in(request, "offset", 0) :][:count]
        spans = sensor_spans(incident, names, view, core.plan.grid, core.last_tick)
        return answer(
            await self._trace_cache.traces(
                (incident.id, view), incident.model, spans, changed_alone(incident)
            )
        )

    async def sensors(self, request: web.Request) -> web.Response:
        sensor_list, scope = self._sensor_list(), self._scope(request)
        search, state = search_in(request), word_in(request, "state", State)

        def find() -> list[str]:
            names = sensor_list.search(search, state)
            return names if scope.is_whole else list(filter(scope.has_sensor, names))

        return answer(page_of(request, await asyncio.to_thread(find), sensor_list.sensor))

    async def sensor(self, request: web.Request) -> web.Response:
        return answer(self._sensor_list().sensor(self._name(request)))

    async def sensor_trace(self, request: web.Request) -> web.Response:
        name, core, ticks = self._name(request), self._agent.core, _SENSOR_TICKS
        if "last" in request.query:
            ticks = max(2, parse_duration(request.query["last"], "last") // core.plan.grid.tick_us)
        if core.last_tick == NEVER:
            return answer(Traces((), "No tick has closed yet."))
        span = Span(core.last_tick + 1 - ticks, core.last_tick + 1)
        return answer(await self._trace_cache.traces(ticks, core.model.id, {name: span}))

    async def shifts(self, _: web.Request) -> web.Response:
        await self.history_follower.read()
        return answer(await self._office.run(lambda: self._service().shifts()))

    async def actions(self, request: web.Request) -> web.Response:
        return answer(page_of(request, await self._find_actions(request)))

    async def actions_csv(self, request: web.Request) -> web.Response:
        return self._file("actions", await asyncio.to_thread(actions_csv, await self._find_actions(request)))

    async def act(self, request: web.Request) -> web.Response:
        order: ActionRequest | Rollback = await read_body(request, ActionRequest | Rollback)
        if time.monotonic() - self._agent.alive_s > OUT_OF_TOUCH_S:
            raise ShiftwatchError(
                "Kafka is out of reach, so this request was not sent. Try again when it is back."
            )
        await self.history_follower.read()
        return answer(await self._office.run(lambda: self._submit(order)), 201)

    def _submit(self, order: ActionRequest | Rollback) -> ActionRecord:
        record = self._service().submit(order)
        # Whatever is asked next, by this operator or another, must already see it.
        deadline_s = time.monotonic() + _ECHO_S
        while time.monotonic() < deadline_s and all(
            a.id != record.id for a in self._agent.follower.actions[::-1]
        ):
            time.sleep(0.02)
        return record

    def _service(self) -> ActionService:
        follower, office = self._agent.follower, self._office
        return ActionService(
            office.deployment,
            office.model,
            follower.progress.copy,
            follower.actions.copy,
            self.history_follower.history.copy,
        )

    def _sensor_list(self) -> SensorList:
        return SensorList.of(self._agent.core.model, self.history_follower.history, self._trail())

    def _trail(self) -> list[ActionRecord]:
        return self._kept.at(
            self._agent.follower.actions, self._agent.deployment.plan, self._agent.core.last_tick
        )

    async def _incident(self, request: web.Request) -> AnsweredIncident:
        incident = await self._named(request.match_info["id"])
        if incident is None:
            raise NotFoundError(f"This deployment has no incident {quoted(request.match_info['id'])}.")
        return self._shown()(incident)

    async def _named(self, start: str) -> IncidentRecord | None:
        """The start of an id is enough."""
        incidents = (await self.history_follower.read()).incidents
        keys = [start] if start in incidents else [key for key in incidents if key.startswith(start.lower())]
        if len(keys) > 1:
            raise InputError(
                f"{len(keys):,} incidents have an id that begins {quoted(start)}. Give more of it."
            )
        return incidents[keys[0]] if keys else None

    def _shown(self) -> Callable[[IncidentRecord], AnsweredIncident]:
        acknowledgements, core = Acknowledgements(self._trail()), self._agent.core
        return lambda incident: acknowledgements.added_to(at_present(incident, core.model, core.tracker))

    def _scope(self, request: web.Request) -> Scope:
        return Scope(self._agent.core.model, request.query.get("asset", ""), request.query.get("label", ""))

    async def _find_incidents(self, request: web.Request) -> list[IncidentRecord]:
        history, search, scope = await self.history_follower.read(), search_in(request), self._scope(request)
        state, sensor = word_in(request, "state", IncidentState), request.query.get("sensor")
        answered = Acknowledgements(self._trail()).added_to
        present = {
            each.id: each for each in map(self._shown(), history.open_incidents if search.tests else ())
        }
        found = (
            list(reversed(history.incidents.values()))
            if state in (None, "cleared")
            else history.open_incidents
        )

        def wanted(incident: IncidentRecord) -> bool:
            return (
                (sensor is None or any(each.name == sensor for each in incident.sensors))
                and (state is None or bool(_IN_STATE[state](incident)))
                and (scope.is_whole or scope.has(incident))
                and (
                    not search.tests
                    or finding.finds_incident(search, present.get(incident.id) or answered(incident))
                )
            )

        return await asyncio.to_thread(lambda: list(filter(wanted, found)))

    async def _find_actions(self, request: web.Request) -> list[ActionRecord]:
        records, query = self._trail(), request.query
        if "incident" in query:
            incident = await self._named(query["incident"])
            named = [record for record in records if record.incident == query["incident"]]
            records = finding.actions_on_incident(records, incident) if incident else named
        if "sensor" in query:
            records = finding.actions_on_sensor(records, query["sensor"])
        if "kind" in query:
            records = [record for record in records if record.kind == query["kind"]]
        search = search_in(request)
        if not search.tests:
            return records[::-1]
        return await asyncio.to_thread(list, filter(partial(finding.finds_action, search), records[::-1]))

    def _name(self, request: web.Request) -> str:
        if (name := request.query.get("name", "")) not in self._agent.core.model.index:
            raise NotFoundError(f"The model in use has no sensor {quoted(name)}.")
        return name

    def _file(self, subject: str, content: bytes) -> web.Response:
        disposition = f'attachment; filename="{self._agent.deployment.topics.name}-{subject}.csv"'
        headers = {"Content-Disposition": disposition}
        return web.Response(body=content, content_type="text/csv", charset="utf-8", headers=headers)
