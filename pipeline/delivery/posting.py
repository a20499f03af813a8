"""One HTTP request to a receiver, and its failure in words that hold no part of the URL's path or login."""

import os
import ssl
from http.client import responses
from importlib.metadata import version
from urllib.parse import quote
from urllib.request import getproxies, proxy_bypass

import aiohttp
from yarl import URL

from shiftwatch.pipeline.delivery.sender import Failure, Request
from shiftwatch.pipeline.delivery.settings import Receiver

TIMEOUT_S = 10.0
_LONGEST_WAIT_S = 300


def open_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        # No connection is kept, since firewalls drop idle ones without a word.
        connector=aiohttp.TCPConnector(force_close=True, ssl=ssl.create_default_context()),
        timeout=aiohttp.ClientTimeout(total=TIMEOUT_S),
        headers={"Content-Type": "application/json", "User-Agent": f"shiftwatch/{version('shiftwatch')}"},
        cookie_jar=aiohttp.DummyCookieJar(),
    )


async def post(session: aiohttp.ClientSession, receiver: Receiver, request: Request) -> Failure | None:
    headers = dict(request.headers)
    if receiver.authorization:
        headers["Authorization"] = receiver.authorization
    try:
        # A redirect would turn the POST into a GET, or take the alarm to a host that nobody named.
        async with session.post(
            _as_given(receiver),
            data=request.body,
            headers=headers,
            allow_redirects=False,
            proxy=_proxy(receiver),
        ) as answer:
            status, retry_after = answer.status, answer.headers.get("Retry-After", "")
        return None if 200 <= status < 300 else _declined(status, retry_after)
    except (aiohttp.ClientError, OSError, ValueError) as error:
        return Failure(_cause(error))


def _as_given(receiver: Receiver) -> URL:
    """The library would tidy its escapes, and so spoil a signature."""
    rest = quote(receiver.url.removeprefix(receiver.origin), safe="%/?:@!$&'()*+,;=[]")
    return URL(f"{URL(receiver.origin)}{rest}", encoded=True)


def _proxy(receiver: Receiver) -> str | None:
    """By HTTPS_PROXY and NO_PROXY. The library's own look-up would also send logins from ~/.netrc."""
    scheme, _, host = receiver.origin.partition("://")
    proxy = None if proxy_bypass(host) else getproxies().get(scheme)
    return f"http://{proxy}" if proxy and "://" not in proxy else proxy


def _declined(status: int, retry_after: str) -> Failure:
    cause = f"it answered {status} {responses.get(status, '')}".rstrip()
    if 300 <= status < 400:
        cause += ", and redirects are not followed. Give the final URL"
    elif status in (401, 403):
        cause += ". Check the login or the token"
    elif status in (404, 405):
        cause += ". Check the URL's path"
    wait_s = int(retry_after[:9]) if retry_after.isdecimal() else 0
    return Failure(cause, status, min(wait_s, _LONGEST_WAIT_S))


def _cause(error: Exception) -> str:
    """The library's own messages quote the URL, so none is passed on."""
    if isinstance(error, TimeoutError):
        return f"it did not answer within {TIMEOUT_S:g} s"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        reason = getattr(error.certificate_error, "verify_message", "no reason given")
        return f"its certificate is not trusted ({reason}). For a private CA, set SSL_CERT_FILE"
    if isinstance(error, aiohttp.ClientSSLError):
        return "TLS failed. Check whether the URL should start with http://"
    if isinstance(error, aiohttp.ClientProxyConnectionError | aiohttp.ClientHttpProxyError):
        return "the proxy did not let us through. Check HTTP_PROXY, HTTPS_PROXY and NO_PROXY"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its host name was not found"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return f"it gave no HTTP answer ({type(error).__name__})"
