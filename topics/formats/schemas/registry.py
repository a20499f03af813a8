"""Schemas from a Schema Registry. The password in its address never reaches a message or a log."""

import ssl
import time
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, TypeAlias
from urllib.parse import unquote, urlsplit
from uuid import UUID

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.topics.formats.schemas.avro import AvroSchema
from shiftwatch.topics.formats.schemas.protobuf import ProtobufSchema
from shiftwatch.topics.values.outcomes import Malformed

if TYPE_CHECKING:
    from confluent_kafka.schema_registry import Schema as Entry

RETRY_WAIT_MS = 500  # at most, before the first of three retries. It doubles for each of the others.
_TIMEOUT_S = 5.0
_REFUSAL_KEPT_S = 60.0
_MOST_REFUSALS = 10_000
_MOST_REFERENCES = 100
_COMPILED = "serialized"
_LAST_ID = 2**31 - 1
_NOT_FOUND = (40401, 40402, 40403, 40404, 40406)  # the subject, the version, the schema; or deleted

Schema: TypeAlias = AvroSchema | ProtobufSchema


class RegistryUnavailableError(ShiftwatchError):
    """The registry does not answer. The same messages can be decoded again when it is back."""


class Registry:
    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url.strip())
            is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_sound = False
        # An @ after the host means that a / or a # in the password has cut the address in the wrong place.
        if not is_sound or "@" in parts.path + parts.query + parts.fragment:
            raise InputError(
                "--schema-registry is not an address. Write it as https://HOST:PORT or "
                "https://USER:PASSWORD@HOST, with any / ? # in the password percent-encoded."
            )
        login, _, host = parts.netloc.rpartition("@")
        self._address = f"{parts.scheme}://{host}{parts.path.rstrip('/')}"
        # It takes a while to import, and most plants have no registry.
        from confluent_kafka.schema_registry import SchemaRegistryClient

        trusted = ssl.get_default_verify_paths()  # the system's authorities, and not the client's own list
        settings = {
            "url": self._address,
            "ssl.ca.location": trusted.cafile or trusted.capath,
            "timeout": _TIMEOUT_S,
            "retries.wait.ms": RETRY_WAIT_MS,
        }
        user, _, password = map(unquote, login.partition(":"))
        self._client = SchemaRegistryClient(settings | {"basic.auth.user.info": f"{user}:{password}"})
        self._schemas: dict[int | UUID, Schema | None] = {}
        self._refusals: dict[int | UUID, tuple[float, str]] = {}

    def schema(self, schema_id: int | UUID) -> Schema | None:
        """None for a JSON Schema, whose messages are JSON.

        Raises Malformed where the registry says that the id is of no use, and ShiftwatchError where it
        says nothing: that is no fault of the message.
        """
        if schema_id not in self._schemas:
            until_s, cause = self._refusals.get(schema_id, (-float("inf"), ""))
            if time.monotonic() < until_s:
                raise Malformed(cause)
            try:
                self._schemas[schema_id] = self._load(schema_id)
            except Malformed as fault:
                if len(self._refusals) >= _MOST_REFUSALS:
                    self._refusals.clear()
                cause = f"schema {schema_id}: {fault}"
                self._refusals[schema_id] = time.monotonic() + _REFUSAL_KEPT_S, cause
                raise Malformed(cause) from None
        return self._schemas[schema_id]

    def _load(self, schema_id: int | UUID) -> Schema | None:
        if isinstance(schema_id, int) and schema_id > _LAST_ID:
            raise Malformed("no schema has such an id")  # a registry would answer as to a wrong address
        if isinstance(schema_id, int):
            fetch = partial(self._client.get_schema, schema_id)
        else:
            fetch = partial(self._client.get_schema_by_guid, str(schema_id))
        entry = self._get(fetch, by_guid=isinstance(schema_id, UUID))
        if entry.schema_type == "JSON":
            return None
        if entry.schema_type == "PROTOBUF":
            compiled = self._get(partial(fetch, fmt=_COMPILED)).schema_str or ""
            return ProtobufSchema([*self._referred(entry, set(), _COMPILED), ("message", compiled)])
        if entry.schema_type not in (None, "AVRO"):
            raise Malformed("it is neither Avro, Protobuf nor JSON")
        referred = [text.encode() for _, text in self._referred(entry, set(), None)]
        return AvroSchema((entry.schema_str or "").encode(), referred)

    def _referred(
        self, entry: "Entry", seen: set[tuple[str, int]], form: str | None
    ) -> list[tuple[str, str]]:
        """The name and text of each schema that it needs, each after those that it needs in turn."""
        texts: list[tuple[str, str]] = []
        for reference in entry.references or ():
            if (key := (reference.subject or "", reference.version or 0)) not in seen:
                seen.add(key)
                if len(seen) > _MOST_REFERENCES:
                    raise Malformed(f"it refers to more than {_MOST_REFERENCES} others")
                found = self._get(partial(self._version, *key, form))
                texts += [*self._referred(found, seen, form), (reference.name or "", found.schema_str or "")]
        return texts

    def _version(self, subject: str, version: int, form: str | None) -> "Entry":
        """A version that has been soft-deleted still serves old messages."""
        return self._client.get_version(subject, version, deleted=True, fmt=form).schema

    def _get(self, fetch: "Callable[[], Entry]", by_guid: bool = False) -> "Entry":
        """Sorts each failure into the message's fault, an outage and a mistake in the settings."""
        from confluent_kafka.schema_registry.error import SchemaRegistryError
        from httpx2 import RequestError

        # Its cache would answer with a schema's text where the compiled one is asked for.
        self._client.clear_caches()  # type: ignore[no-untyped-call]
        try:
            if isinstance((entry := fetch()).schema_str, str):
                return entry
            status = 200
        except (ValueError, TypeError, AttributeError):  # its answer is not the JSON of a schema
            status = 200
        except RequestError as error:
            raise self._unavailable(str(error) or type(error).__name__) from None
        except SchemaRegistryError as error:
            status = error.http_status_code
            if status == 404 and error.error_code in _NOT_FOUND:
                raise Malformed("the Schema Registry does not have it") from None
        if status >= 500 or status in (408, 429):
            raise self._unavailable(f"HTTP {status}")
        if status == 403:
            raise Malformed(
                "the Schema Registry does not let this login read it (HTTP 403); grant it the subject"
            )
        if by_guid and status >= 400 and status != 401:
            raise Malformed(
                f"the Schema Registry cannot look up a GUID (HTTP {status}); "
                "have the producer send the schema's id"
            )
        if status == 401:
            raise ShiftwatchError(
                f"The Schema Registry at {self._address} refuses the login (HTTP {status}). "
                "Give it as https://USER:PASSWORD@HOST in SHIFTWATCH_SCHEMA_REGISTRY."
            )
        raise ShiftwatchError(
            f"{self._address} does not answer as a Schema Registry does (HTTP {status}). "
            "Check --schema-registry."
        )

    def _unavailable(self, trouble: str) -> RegistryUnavailableError:
        return RegistryUnavailableError(
            f"The Schema Registry at {self._address} does not answer: {trouble}. "
            "Check --schema-registry, or try again when it is back."
        )


@cache
def registry_at(url: str) -> Registry:
    """One for the process, so that a schema is fetched once for all partitions."""
    return Registry(url)
