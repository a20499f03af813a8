import asyncio
import json
import time

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient as Client
from aiohttp.test_utils import TestServer as Server

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.cli.console_flags import ConsoleFlags
from shiftwatch.pipeline.console.access import SESSION_S, Access
from shiftwatch.pipeline.console.middleware import answer, guard, sign_in
from tests.support.program import shiftwatch

TOKEN = "0123456789abcdef"
JSON = {"Content-Type": "application/json"}
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture(autouse=True)
def no_token_in_the_environment(monkeypatch):
    monkeypatch.delenv("SHIFTWATCH_TOKEN", raising=False)


def ask(access, method, path, headers=None, body=b"{}"):
    """The answer of a guarded server of our own, on loopback, whose every route would say yes."""

    async def yes(_):
        return answer("yes")

    async def asking():
        app = web.Application(middlewares=[guard(access, has_ended=lambda _: False)])
        app.add_routes([web.post("/api/session", sign_in(access)), web.route("*", "/{rest:.*}", yes)])
        async with Client(Server(app)) as client:
            return await client.request(
                method, path, headers=headers, data=body if method == "POST" else None
            )

    return asyncio.run(asking())


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2", "::1", "[::1]", "localhost"])
def test_loopback_needs_no_token(host):
    assert ConsoleFlags(host=host).access().token is None


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "0", "192.0.2.7", "monitor.example", "localhost.example"])
def test_any_other_address_needs_a_token_or_an_opt_out(host, monkeypatch):
    with pytest.raises(InputError, match="--no-token"):
        ConsoleFlags(host=host).access()
    assert ConsoleFlags(host=host, no_token=True).access().token is None
    monkeypatch.setenv("SHIFTWATCH_TOKEN", TOKEN)
    assert ConsoleFlags(host=host).access().token == TOKEN


@pytest.mark.parametrize("agent", [["global"], ["local", "--port=0"], ["ingest", "--port=0", "--topic=t"]])
def test_an_agent_refuses_an_open_port_before_it_does_anything_else(tmp_path, agent):
    done = shiftwatch(*agent, "--host=0.0.0.0", f"--kafka-config={tmp_path / 'absent'}", expect=2)
    assert "SHIFTWATCH_TOKEN" in done.stderr


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_token_file_is_read_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "token").write_bytes(f"{TOKEN}\r\n".encode(encoding))
    access = ConsoleFlags(token_file=tmp_path / "token").access()
    assert access.token == TOKEN and TOKEN not in repr(access)


@pytest.mark.parametrize("content", ["", "hunter2", f"{TOKEN}\n{TOKEN}", None])
def test_a_weak_or_missing_token_is_refused_and_not_echoed(tmp_path, content):
    if content is not None:
        (tmp_path / "token").write_text(content)
    with pytest.raises(InputError, match="token") as refusal:
        ConsoleFlags(token_file=tmp_path / "token").access()
    assert "hunter2" not in str(refusal.value) and TOKEN not in str(refusal.value)


def test_a_token_with_the_opt_out_is_a_contradiction():
    with pytest.raises(InputError, match="Leave one"):
        Access.checked("0.0.0.0", TOKEN, True, ())


@pytest.mark.parametrize(
    "host",
    [
        "other.example",
        "other.example:8470",
        "localhost.other.example",
        "127.0.0.1.other.example",
        "x@localhost",
    ],
)
@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_forged_host_can_neither_read_nor_act(method, host):
    assert (
        ask(Access(), method, "/api/actions", JSON | {"Host": host, "Origin": f"http://{host}"}).status == 403
    )


@pytest.mark.parametrize(
    "host", ["localhost:1", "LOCALHOST.", "[::1]:8470", "192.0.2.7", "Monitor.example:8"]
)
def test_addresses_and_allowed_names_are_answered(host):
    access = Access.checked("127.0.0.1", None, False, ["a.example, https://monitor.example/"])
    assert ask(access, "GET", "/api/overview", {"Host": host}).status == 200


def test_with_a_token_any_name_will_do_unless_some_are_listed():
    headers = BEARER | {"Host": "other.example"}
    assert ask(Access(TOKEN), "GET", "/api/overview", headers).status == 200
    assert ask(Access(TOKEN, frozenset({"monitor.example"})), "GET", "/api/overview", headers).status == 403


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        (JSON, 200),
        (JSON | {"Origin": "http://localhost:8470"}, 200),
        (JSON | {"Origin": "https://monitor.example"}, 200),
        (JSON | {"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"}, 200),
        (JSON | {"Origin": "http://other.example"}, 403),
        (JSON | {"Origin": "http://localhost:3000"}, 403),
        (JSON | {"Origin": "null"}, 403),
        (JSON | {"Sec-Fetch-Site": "cross-site"}, 403),
        (JSON | {"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain; x=application/json"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
    ],
)
def test_only_our_own_page_and_programs_may_act(headers, status):
    access = Access(names=frozenset({"monitor.example"}))
    assert ask(access, "POST", "/api/actions", headers | {"Host": "localhost:8470"}).status == status


def test_no_other_site_is_granted_a_preflight_or_a_frame():
    response = ask(Access(), "OPTIONS", "/api/actions", {"Origin": "http://other.example"})
    assert response.status == 403 and not any(name.startswith("Access-Control") for name in response.headers)
    assert "frame-ancestors 'none'" in ask(Access(), "GET", "/").headers["Content-Security-Policy"]


@pytest.mark.parametrize("given", ["", "Bearer ", f"Bearer {TOKEN}0", f"Basic {TOKEN}", "Bearer é"])
def test_without_the_token_the_api_is_closed(given):
    response = ask(Access(TOKEN), "GET", "/api/overview", {"Authorization": given})
    assert response.status == 401 and "Bearer" in response.headers["WWW-Authenticate"]


@pytest.mark.parametrize(
    ("path", "headers", "status"), [("/healthz", {}, 200), ("/metrics", {}, 401), ("/metrics", BEARER, 200)]
)
def test_scrapes_need_the_token_and_probes_do_not_and_neither_needs_a_known_name(path, headers, status):
    access = Access(TOKEN, frozenset({"a.example"}))
    assert ask(access, "GET", path, headers | {"Host": "global:8470"}).status == status


def test_signing_in_gives_a_cookie_that_any_replica_takes_and_no_script_reads():
    assert ask(Access(TOKEN), "POST", "/api/session", JSON, b'{"token": "wrong"}').status == 401
    response = ask(Access(TOKEN), "POST", "/api/session", JSON, json.dumps({"token": TOKEN}))
    (cookie,) = response.cookies.values()
    assert cookie["httponly"] and cookie["samesite"] == "Lax" and TOKEN not in cookie.output()
    headers = {"Cookie": f"{cookie.key}={cookie.value}"}
    assert ask(Access(TOKEN), "GET", "/api/overview", headers).status == 200
    assert ask(Access(TOKEN[::-1]), "GET", "/api/overview", headers).status == 401


def test_a_cookie_runs_out_and_cannot_be_prolonged():
    access = Access(TOKEN)
    old = access.session(time.time() - SESSION_S - 1)
    for value in (old, f"9{old}", "x.y", ""):
        assert not access.admits({}, {access.cookie: value})
