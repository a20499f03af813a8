"""Logins by token, under SASL's OAUTHBEARER: from an OpenID Connect provider, or signed for Amazon MSK."""

import asyncio
import ssl
import urllib.parse
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from shiftwatch.detectors.errors import InputError, ShiftwatchError

_TIMEOUT_S = 10
_MSK_EXTRA = "Install shiftwatch with its extra: pip install 'shiftwatch[msk]'."


@dataclass(frozen=True)
class OidcLogin:
    """The client credentials grant. librdkafka fetches and renews its own tokens. `token` is for Faust."""

    endpoint: str
    client_id: str
    client_secret: str = field(repr=False)
    scope: str | None = None
    extensions: tuple[tuple[str, str], ...] = ()
    authority: Path | None = None  # of the endpoint's certificate; None trusts what the system trusts

    def refusal(self) -> str:
        return (
            f"the token of client {self.client_id!r} was refused. Check sasl.oauthbearer.scope and "
            "sasl.oauthbearer.extensions, and that the cluster trusts this provider."
        )

    def properties(self) -> dict[str, Any]:
        given = {
            "sasl.mechanism": "OAUTHBEARER",
            "sasl.oauthbearer.method": "oidc",
            "sasl.oauthbearer.token.endpoint.url": self.endpoint,
            "sasl.oauthbearer.client.id": self.client_id,
            "sasl.oauthbearer.client.secret": self.client_secret,
            "sasl.oauthbearer.scope": self.scope,
            "sasl.oauthbearer.extensions": ",".join(map("=".join, self.extensions)),
            "https.ca.location": self.authority,
        }
        return {name: str(value) for name, value in given.items() if value}

    def token(self) -> str:
        import httpx2

        form = {"grant_type": "client_credentials"} | ({"scope": self.scope} if self.scope else {})
        place = f"The token endpoint at {urllib.parse.urlsplit(self.endpoint).netloc}"
        try:
            reply = httpx2.post(
                self.endpoint,
                data=form,
                auth=(self.client_id, self.client_secret),
                headers={"Accept": "application/json"},
                verify=ssl.create_default_context(cafile=self.authority),
                timeout=_TIMEOUT_S,
            )
            token = reply.raise_for_status().json()["access_token"]
        except httpx2.HTTPStatusError as error:
            raise ShiftwatchError(
                f"{place} answered {error.response.status_code} for client {self.client_id!r}. Check its "
                "path, and sasl.oauthbearer.client.id, .client.secret and .scope."
            ) from None
        except (OSError, httpx2.RequestError, httpx2.InvalidURL) as error:
            raise ShiftwatchError(
                f"{place} cannot be reached: {error}. Check "
                "sasl.oauthbearer.token.endpoint.url, and https.ca.location for a private authority."
            ) from None
        except (ValueError, KeyError, TypeError, RecursionError):
            token = None
        if not isinstance(token, str) or token.count(".") != 2:
            raise ShiftwatchError(
                f"{place} gave no access_token that is a JWT. Check sasl.oauthbearer.token.endpoint.url."
            )
        return token


@dataclass(frozen=True)
class MskIamLogin:
    """A token is a request signed on this machine, with whatever credentials AWS's own tools would use."""

    region: str
    profile: str | None = None
    extensions: tuple[tuple[str, str], ...] = ()

    def refusal(self) -> str:
        return (
            f"the AWS identity was refused in {self.region}. Check aws.region, and that its policy allows "
            "kafka-cluster:Connect."
        )

    def properties(self) -> dict[str, Any]:
        return {"sasl.mechanism": "OAUTHBEARER", "oauth_cb": lambda _: self._signed()}

    def token(self) -> str:
        return self._signed()[0]

    def _signed(self) -> tuple[str, float]:
        """A token, and when it expires."""
        try:
            from aws_msk_iam_sasl_signer import MSKAuthTokenProvider as signer
            from botocore.exceptions import BotoCoreError, ClientError
        except ImportError:
            raise InputError(f"MSK's IAM needs AWS's signer. {_MSK_EXTRA}") from None
        try:
            if self.profile:
                token, expires_ms = signer.generate_auth_token_from_profile(self.region, self.profile)
            else:
                token, expires_ms = signer.generate_auth_token(self.region)
        except (BotoCoreError, ClientError, ValueError, AttributeError) as error:
            # The signer fails with an AttributeError where it finds no credentials.
            cause = "none were found" if isinstance(error, AttributeError) else error
            raise ShiftwatchError(
                f"AWS credentials cannot be used: {cause}. Set AWS_PROFILE, or give the machine a role."
            ) from None
        return token, expires_ms / 1_000


def faust_token_provider(login: OidcLogin | MskIamLogin) -> Any:
    """It fetches a token for each connection, so none is ever out of date."""
    from aiokafka.abc import AbstractTokenProvider

    class Provider(AbstractTokenProvider):  # type: ignore[misc]
        async def token(self) -> str:
            return await asyncio.to_thread(login.token)

        def extensions(self) -> dict[str, str]:
            return dict(login.extensions)

    return Provider()
