"""The little of Flink's REST interface that starting and watching a job need."""

import http.client
import json
import ssl
import urllib.request
from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import quote

from job._config.kafka_properties import TIMEOUT_SECONDS
from odlasso import OdlassoError

ENDED = ("FINISHED", "CANCELED", "FAILED")


class Rest:
    def __init__(self, address: str, tls: ssl.SSLContext | None = None) -> None:
        self.address, self.url = address, f"{'https' if tls else 'http'}://{address}"
        # Flink's own client uses no proxy either.
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
        )

    def request(self, path: str, body: object = None) -> Any:
        """A GET, or with a body a POST."""
        data = None if body is None else json.dumps(body).encode()
        try:
            with self._opener.open(f"{self.url}/{path}", data, timeout=TIMEOUT_SECONDS) as reply:
                return json.load(reply)
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise OdlassoError(f"cannot reach Flink at {self.address}: {cause}") from None

    def configuration(self) -> dict[str, str]:
        return {entry["key"]: entry["value"] for entry in self.request("jobmanager/config")}

    def version(self) -> str:
        return str(self.request("config")["flink-version"])

    def metrics(self, job_id: str, names: Sequence[str]) -> Iterator[tuple[str, str]]:
        """Each subtask's value of the operators' metrics with these names."""
        for vertex in self.request(f"jobs/{job_id}")["vertices"]:
            path = f"jobs/{job_id}/vertices/{vertex['id']}/metrics"
            listed = [metric["id"] for metric in self.request(path)]
            for name in names:
                if ids := ",".join(quote(of) for of in listed if of.endswith(f".{name}")):
                    yield from ((name, of["value"]) for of in self.request(f"{path}?get={ids}"))

    def running_names(self) -> list[str]:
        return [
            job["name"]
            for job in self.request("jobs/overview")["jobs"]
            if job["state"] not in ENDED
        ]

    def all_tasks_run(self, job_id: str) -> bool:
        return all(
            task["status"] == "RUNNING" for task in self.request(f"jobs/{job_id}")["vertices"]
        )

    def start_checkpoint(self, job_id: str) -> None:
        self.request(f"jobs/{job_id}/checkpoints", {})

    def has_checkpointed(self, job_id: str) -> bool:
        return bool(self.request(f"jobs/{job_id}/checkpoints")["counts"]["completed"])

    def last_failure(self, job_id: str) -> tuple[int, str] | None:
        """Its time and its stack trace."""
        history = self.request(f"jobs/{job_id}/exceptions?maxExceptions=1")["exceptionHistory"]
        return next(((e["timestamp"], e["stacktrace"]) for e in history["entries"]), None)
