"""Schemas from a registry that has Confluent's interface."""

import contextlib
import functools
import json
import re
import time
from collections import deque
from collections.abc import Mapping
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
_CONTEXT = re.compile(r":\.[^:]*:")
_REFUSALS = dict.fromkeys(
    (401, 403), "it refuses this client; check basic.auth.user.info or bearer.auth.token"
)


class _NotFoundError(Exception):
    pass


class RegistryUnavailableError(RuntimeError):
    """It is no ``OdlassoError``, so the event is not a dead letter: the job restarts, and waits."""


@dataclass(frozen=True)
class Address:
    """``url`` may list several, with commas. ``authority`` and ``certificate`` are PEM files."""

    url: str
    login: tuple[str, str] | None = field(default=None, repr=False)
    authority: str | None = None
    certificate: str | None = None
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)


class Registry:
    def __init__(self, address: Address, limits: Limits) -> None:
        self._address, self._limits = address, limits
        # The one that answered last comes first.
        self._urls = deque(url.strip().rstrip("/") for url in address.url.split(","))
        self._session = requests.Session()
        self._unknown: dict[tuple[str, str], float] = {}
        self._known = functools.lru_cache(_MOST_SCHEMAS)(self._fetch)

    def schema(self, path: str, topic: str) -> AvroSchema | None:
        """For ``ids/7`` or ``guids/...``. None stands for JSON, which is read without one."""
        if self._unknown.get((path, topic), 0) < time.monotonic():
            try:
                if isinstance(found := self._known(path, topic), str):
                    raise OdlassoError(found)
                return found
            except _NotFoundError:
                if len(self._unknown) >= _MOST_SCHEMAS:
                    self._unknown.clear()
                self._unknown[path, topic] = time.monotonic() + _UNKNOWN_SECONDS
        raise OdlassoError(
            f"the schema registry has no schema with the id {path.partition('/')[2]}, or lacks "
            "one that it refers to"
        )

    def check(self) -> None:
        """Raise ``OdlassoError`` unless some address is a registry's that takes the login."""
        causes = []
        for url in self._urls:
            try:
                if self._is_registry(url):
                    return
                status = self._get(url, "subjects").status_code
                causes.append(
                    _REFUSALS.get(
                        status, f"{url} is not a schema registry: it answers with status {status}"
                    )
                )
            except OSError as error:
                causes.append(_cause_of(error))
        raise OdlassoError(self._unusable("; ".join(dict.fromkeys(causes))))

    def _fetch(self, path: str, topic: str) -> AvroSchema | str | None:
        """Text is the reason that no event of this schema can be read."""
        entry = self._by_id(path, topic)
        if (kind := entry.get("schemaType") or "AVRO") == "JSON":
            return None
        if kind != "AVRO":
            return f"the event is {str(kind).capitalize()}, which is not read; use Avro or JSON"
        try:
            return AvroSchema(self._with_references(entry, set()), self._limits)
        except (OdlassoError, ValueError, RecursionError) as error:
            return f"the event cannot be read: {error}"

    def _by_id(self, path: str, topic: str) -> dict[str, Any]:
        """An id is unique only within a context, which the registry finds by the subject."""
        if topic and path.startswith("ids/"):
            # A subject may also be named after its record, and then none is the topic's.
            with contextlib.suppress(_NotFoundError):
                return self._entry(f"schemas/{path}?subject={quote(topic, safe='')}-value")
        return self._entry(f"schemas/{path}")

    def _with_references(self, entry: dict[str, Any], seen: set[str]) -> list[Any]:
        schemas, context = [], _CONTEXT.match(str(entry.get("subject", "")))
        for reference in entry.get("references") or ():
            subject, version = reference["subject"], int(reference["version"])
            if context and not _CONTEXT.match(subject):
                subject = context[0] + subject
            # A version that was deleted is still that of the events which refer to it.
            path = f"subjects/{quote(subject, safe='')}/versions/{version}?deleted=true"
            if path not in seen and len(seen) < _MOST_REFERENCES:
                seen.add(path)
                schemas += self._with_references({"subject": subject} | self._entry(path), seen)
        return [*schemas, json.loads(entry["schema"])]

    def _entry(self, path: str) -> dict[str, Any]:
        """Raises ``_NotFoundError`` only if a working registry says that it has no such thing."""
        deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.1
        while True:
            for _ in range(len(self._urls)):
                try:
                    reply = self._get(url := self._urls[0], path)
                    # A wrong address, or a proxy with nothing behind it, answers 404 to everything.
                    if reply.status_code == 404 and self._is_registry(url):
                        raise _NotFoundError(path)
                    reply.raise_for_status()
                    if isinstance(entry := reply.json(), dict) and "schema" in entry:
                        return entry
                    cause = "its answer holds no schema"
                except OSError as error:
                    cause = str(error)
                self._urls.rotate(-1)
            if time.monotonic() > deadline:
                raise RegistryUnavailableError(self._unusable(cause))
            time.sleep(pause := min(2 * pause, 2))

    def _is_registry(self, url: str) -> bool:
        """Older ones have no list of types."""
        for path in ("schemas/types", "subjects"):
            with contextlib.suppress(requests.JSONDecodeError):
                if (reply := self._get(url, path)).ok and isinstance(reply.json(), list):
                    return True
        return False

    def _get(self, url: str, path: str) -> requests.Response:
        address = self._address
        return self._session.get(
            f"{url}/{path}",
            auth=address.login,
            headers=address.headers,
            verify=address.authority or True,
            cert=address.certificate,
            timeout=10,
        )

    def _unusable(self, cause: str) -> str:
        return f"cannot use the schema registry at {self._address.url}: {cause}"


def _cause_of(error: BaseException) -> str:
    """requests wraps it in three others."""
    while (inner := error.__cause__ or error.__context__) is not None:
        error = inner
    return str(error)
