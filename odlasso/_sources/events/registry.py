"""Schemas from a registry that has Confluent's interface."""

import functools
import json
import time
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import requests

from odlasso._errors import OdlassoError
from odlasso._settings import Limits
from odlasso._sources.events.avro import AvroSchema

_PATIENCE_SECONDS = 30
_MOST_SCHEMAS, _MOST_REFERENCES = 1000, 100
# How long an id is remembered as unknown, so that a flood of such events asks only now and then.
_UNKNOWN_SECONDS = 5


class RegistryUnavailableError(RuntimeError):
    """It is no ``OdlassoError``, so the event is not a dead letter: the job restarts, and waits."""


@dataclass(frozen=True)
class Address:
    """``authority`` and ``certificate`` are PEM files."""

    url: str
    login: tuple[str, str] | None = field(default=None, repr=False)
    authority: str | None = None
    certificate: str | None = None


class Registry:
    def __init__(self, address: Address, limits: Limits) -> None:
        self._address, self._limits = address, limits
        self._session = requests.Session()
        self._unknown: dict[str, float] = {}
        self._known = functools.lru_cache(_MOST_SCHEMAS)(self._fetch)

    def schema(self, path: str) -> AvroSchema | None:
        """For ``ids/7`` or ``guids/...``. None stands for JSON, which is read without one."""
        if self._unknown.get(path, 0) < time.monotonic():
            try:
                if isinstance(found := self._known(path), str):
                    raise OdlassoError(found)
                return found
            except LookupError:
                if len(self._unknown) >= _MOST_SCHEMAS:
                    self._unknown.clear()
                self._unknown[path] = time.monotonic() + _UNKNOWN_SECONDS
        raise OdlassoError(
            f"the schema registry has no schema with the id {path.partition('/')[2]}"
        )

    def _fetch(self, path: str) -> AvroSchema | str | None:
        """Text is the reason that no event of this schema can be read."""
        entry = self._entry(f"schemas/{path}")
        if (kind := entry.get("schemaType") or "AVRO") == "JSON":
            return None
        if kind != "AVRO":
            return f"the event is {str(kind).capitalize()}, which is not read; use Avro or JSON"
        try:
            return AvroSchema(self._with_references(entry, set()), self._limits)
        except (OdlassoError, ValueError, RecursionError) as error:
            return f"the event cannot be read: {error}"

    def _with_references(self, entry: dict[str, Any], seen: set[str]) -> list[Any]:
        schemas = []
        for reference in entry.get("references") or ():
            subject, version = quote(reference["subject"], safe=""), int(reference["version"])
            path = f"subjects/{subject}/versions/{version}"
            if path not in seen and len(seen) < _MOST_REFERENCES:
                seen.add(path)
                schemas += self._with_references(self._entry(path), seen)
        return [*schemas, json.loads(entry["schema"])]

    def _entry(self, path: str) -> dict[str, Any]:
        """Raises ``LookupError`` only if a working registry says that it has no such thing."""
        deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.1
        while True:
            try:
                if (reply := self._get(path)).status_code == 404:
                    # A wrong address, or a proxy with nothing behind it, answers 404 to everything.
                    other = self._get("schemas/types")
                    if other.ok and isinstance(other.json(), list):
                        raise LookupError(path)
                reply.raise_for_status()
                if isinstance(entry := reply.json(), dict) and "schema" in entry:
                    return entry
                cause = "its answer holds no schema"
            except OSError as error:
                cause = str(error)
            if time.monotonic() > deadline:
                raise RegistryUnavailableError(
                    f"cannot use the schema registry at {self._address.url}: {cause}"
                )
            time.sleep(pause := min(2 * pause, 2))

    def _get(self, path: str) -> requests.Response:
        address = self._address
        return self._session.get(
            f"{address.url.rstrip('/')}/{path}",
            auth=address.login,
            verify=address.authority or True,
            cert=address.certificate,
            timeout=10,
        )
