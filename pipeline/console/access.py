"""Who may use the console, and from where.

A page on another site can make a browser send us requests. It is stopped in three ways:

- It cannot make its own name point at us (DNS rebinding): we answer only to names that we know.
  With a token that check is needless, since the browser holds no cookie for such a name.
- It cannot act: an action must be JSON, which no form can send, and must come from our own origin.
- It cannot frame us or read our answers: we send no CORS header, and forbid framing.
"""

import hmac
import ipaddress
import re
import secrets
import socket
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from shiftwatch.detectors.errors import InputError

SESSION_S = 30 * 86_400
_TOKEN = re.compile(r"[!-~]{16,1024}")
_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::[0-9]{1,5})?")


@dataclass(frozen=True)
class Access:
    token: str | None = field(default=None, repr=False)
    names: frozenset[str] = frozenset()  # from --allow-host
    host: str = "127.0.0.1"

    @classmethod
    def checked(cls, host: str, token: str | None, no_token: bool, allowed: Sequence[str]) -> Self:
        host = host.strip().strip("[]")
        token = None if token is None else token.strip()
        if token is not None and no_token:
            raise InputError("A token is set, and so is --no-token. Leave one of them out.")
        if token is not None and not _TOKEN.fullmatch(token):
            raise InputError(
                "The token must be one line of 16 to 1,024 ASCII characters, without spaces. "
                "Make one with `openssl rand -hex 16`."
            )
        if token is None and not no_token and not _is_loopback(host):
            raise InputError(
                f"--host {host!r} opens this agent to whoever reaches it from another machine. Set "
                "SHIFTWATCH_TOKEN or --token-file, or pass --no-token if something else guards the port."
            )
        names = set()
        for given in filter(None, (part.strip() for each in allowed for part in each.split(","))):
            if (name := _name_in(given.rpartition("://")[2].removesuffix("/"))) is None:
                raise InputError(
                    f"--allow-host: {given!r} is not a host's name. Write it as monitor.plant.example."
                )
            names.add(name)
        return cls(token, frozenset(names), host)

    @property
    def cookie(self) -> str:
        """Browsers share cookies among ports, so each token has a name of its own."""
        return f"shiftwatch-{self._signature('cookie')[:8]}"

    def answers_to(self, authority: str) -> bool:
        """Whether a Host header is ours. An address is, since no other site is served from ours."""
        name = _name_in(authority)
        if name is None:
            return False
        own = ("localhost", self.host.lower(), socket.gethostname().lower())
        if name in own or name in self.names or _address(name) is not None:
            return True
        return self.token is not None and not self.names

    def is_own_page(self, headers: Mapping[str, str]) -> bool:
        """Whether a request comes from the console itself, or from no browser at all."""
        if (site := headers.get("Sec-Fetch-Site")) is not None:
            return site == "same-origin"
        if (origin := headers.get("Origin")) is None:
            return True
        authority = origin.partition("://")[2].lower()
        # A proxy may have replaced the Host, and then the origin is an allowed name on its default port.
        return authority == headers.get("Host", "").lower() or authority in self.names

    def admits(self, headers: Mapping[str, str], cookies: Mapping[str, str]) -> bool:
        if self.token is None:
            return True
        scheme, _, given = headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and self.is_token(given):
            return True
        return self.is_session(cookies.get(self.cookie, ""))

    def is_session(self, cookie: str) -> bool:
        """Whether we gave it out, and it has not run out."""
        session, _, signature = cookie.partition(".")
        signed = self.token is not None and _same(signature, self._signature(f"session {session}"))
        return signed and int(session.partition("-")[0]) > time.time()

    def is_token(self, given: str) -> bool:
        return self.token is not None and _same(given.strip(), self.token)

    def session(self, now_s: float) -> str:
        """A cookie that every replica with the same token accepts, and that does not give the token away."""
        session = f"{int(now_s) + SESSION_S}-{secrets.token_hex(8)}"
        return f"{session}.{self._signature(f'session {session}')}"

    def _signature(self, text: str) -> str:
        return hmac.new((self.token or "").encode(), text.encode(errors="replace"), "sha256").hexdigest()


def _same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())


def _name_in(authority: str) -> str | None:
    match = _AUTHORITY.fullmatch(authority.lower())
    return None if match is None else match[1] or match[2]


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return host.lower() == "localhost" if address is None else address.is_loopback
