"""Whether the job behind the results still runs, from its reports."""

import time
from typing import Any

from kafka.errors import KafkaError

from job._clients.job_status import JobStatus, latest_status

_ASK_SECONDS = 1
# A checkpoint starts an interval after the last, and may take a while.
_MISSED_CHECKPOINTS, _GRACE_SECONDS = 3, 10


class JobWatch:
    def __init__(self, group: str, results_topic: str) -> None:
        self._group, self._topic = group, results_topic
        self._asked = self._heard = -float("inf")
        self._refusal = ""
        self.status: JobStatus | None = None

    def ask(self, admin: Any) -> None:
        if time.monotonic() - self._asked < _ASK_SECONDS:
            return
        try:
            self.take(latest_status(admin, self._group, self._topic))
            self._refusal = ""
        except KafkaError as error:
            self._refusal = type(error).__name__
        self._asked = time.monotonic()

    def take(self, status: JobStatus | None) -> None:
        """Only the first report's age rests on the job's clock agreeing with this one."""
        if status and status != self.status:
            age = 0 if self.status else max(time.time() - status.time / 1000, 0)
            self.status, self._heard = status, time.monotonic() - age

    def saw_result(self, written: float) -> None:
        """A new result is a sign of life too, and may come before its checkpoint's report."""
        if self.status and written > self.status.time / 1000:
            self._heard = max(self._heard, time.monotonic() - max(time.time() - written, 0))

    def view(self) -> dict[str, Any]:
        if not self.status:
            return {"state": "unknown", "group": self._group, "refusal": self._refusal}
        silence = time.monotonic() - self._heard
        patience = _MISSED_CHECKPOINTS * self.status.interval / 1000 + _GRACE_SECONDS
        return {"state": "stopped" if silence > patience else "running", "silence": silence}
