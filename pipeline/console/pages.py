"""Serves the console's page and its scripts, and lets people sign in."""

from collections.abc import Callable
from importlib.resources import files

from aiohttp import web

from shiftwatch.pipeline.console.access import Access
from shiftwatch.pipeline.console.middleware import CHALLENGE, guard, is_admitted, sign_in

_SHARED, _OWN = (files(f"shiftwatch.pipeline.{package}") / "assets" for package in ("report", "console"))
_TYPES = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}


def add_pages(app: web.Application, access: Access, has_ended: Callable[[str], bool]) -> None:
    """`access` then guards all of `app` but /healthz."""
    # Read now, so that an upgrade under a running agent cannot mix two versions.
    page = (_OWN / "index.html").read_bytes()
    found = [file for folder in (_SHARED, _SHARED / "vendor", _OWN) for file in folder.iterdir()]
    assets = {file.name: file.read_bytes() for file in found if file.name.rpartition(".")[2] in _TYPES}

    async def index(request: web.Request) -> web.Response:
        admitted = is_admitted(request, access, has_ended)  # if not, the page asks for the token
        status, headers = (200, {}) if admitted else (401, CHALLENGE)
        return web.Response(
            body=page, status=status, headers=headers, content_type="text/html", charset="utf-8"
        )

    async def asset(request: web.Request) -> web.Response:
        if (name := request.match_info["name"]) not in assets:
            raise web.HTTPNotFound
        return web.Response(body=assets[name], content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8")

    app.middlewares.append(guard(access, has_ended))
    app.add_routes([web.get("/", index), web.get("/assets/{name}", asset)])
    app.add_routes([web.post("/api/session", sign_in(access))])
