"""What every request passes: the checks of `Access`, and errors turned into answers."""

import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.pipeline.console.access import SESSION_S, Access

Body = TypeVar("Body")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
CHALLENGE = {"WWW-Authenticate": 'Bearer realm="shiftwatch"'}


class NotFoundError(InputError):
    """No incident, sensor or action has that name."""


class _SignIn(msgspec.Struct):
    token: str


def answer(content: Any, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(content), status=status, content_type="application/json")


def refusal(status: int, reason: str) -> web.Response:
    response = answer({"error": reason.encode(errors="replace").decode()}, status)
    response.headers.update(CHALLENGE if status == 401 else {})
    return response


async def read_body(request: web.Request, kind: type[Body] | Any) -> Body:
    try:
        body: Body = msgspec.json.decode(await request.read(), type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"The request's body is not what this route takes: {error}. See docs/console.md."
        ) from None
    return body


def is_admitted(request: web.Request, access: Access, has_ended: Callable[[str], bool]) -> bool:
    ended = has_ended(request.cookies.get(access.cookie, ""))
    return access.admits(request.headers, {} if ended else request.cookies)


def guard(access: Access, has_ended: Callable[[str], bool] = lambda _: True) -> Middleware:
    """A server that cannot tell whether a session `has_ended` takes only the token."""

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            response = _turn_away(request, access, has_ended)
            if response is None:
                response = await handler(request)
        except NotFoundError as error:
            response = refusal(404, str(error))
        except ShiftwatchError as error:
            response = refusal(400 if isinstance(error, InputError) else 503, str(error))
        except web.HTTPClientError as error:
            response = refusal(
                error.status, f"{error.reason}. docs/console.md lists the routes and their limits."
            )
            response.headers.update(
                {name: error.headers[name] for name in ("Allow",) if name in error.headers}
            )
        response.headers.update(_HEADERS)
        return response

    return guarded


def sign_in(access: Access) -> Handler:
    async def signing_in(request: web.Request) -> web.Response:
        if not access.is_token((await read_body(request, _SignIn)).token):
            return refusal(401, "That is not this console's token. Ask whoever runs shiftwatch.")
        response = answer({})
        secure = request.headers.get("Origin", "").startswith("https:")
        session = access.session(time.time())
        response.set_cookie(
            access.cookie, session, max_age=SESSION_S, httponly=True, samesite="Lax", secure=secure
        )
        return response

    return signing_in


def sign_out(access: Access, end: Callable[[str], Awaitable[None]]) -> Handler:
    async def signing_out(request: web.Request) -> web.Response:
        if access.is_session(cookie := request.cookies.get(access.cookie, "")):
            await end(cookie)
        response = answer({})
        response.del_cookie(access.cookie)
        return response

    return signing_out


def _turn_away(
    request: web.Request, access: Access, has_ended: Callable[[str], bool]
) -> web.StreamResponse | None:
    path, headers = request.path, request.headers
    if path == "/healthz":
        return None  # it tells nothing of the plant
    host = headers.get("Host", "")
    if path != "/metrics" and not access.answers_to(host):  # Prometheus comes under any name
        return refusal(
            403,
            f"This console does not answer to {host[:100]!r}. If it should, pass that to --allow-host.",
        )
    if request.method not in ("GET", "HEAD"):
        if not access.is_own_page(headers):
            return refusal(
                403, "A page of another site may not act here. Use the console, or call the API directly."
            )
        if request.content_type != "application/json":
            return refusal(415, "Send JSON, with the header Content-Type: application/json.")
    # The page and its assets are the same in every installation, and are needed to sign in.
    public = path in ("/", "/api/session") or path.startswith("/assets/")
    if not public and not is_admitted(request, access, has_ended):
        return refusal(401, "This agent needs its token. Send the header Authorization: Bearer TOKEN.")
    return None
