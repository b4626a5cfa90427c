"""What a job reports of itself at each checkpoint. StatusReport.java writes it."""

import contextlib
import functools
from typing import Any, Literal

import msgspec

from odlasso._runtime import commands

Discard = Literal["reset", "restarted", "doubtful"]
_ALL_MODELS = "all"


class JobStatus(msgspec.Struct, frozen=True, dict=True):
    """Times are in milliseconds, by the job's clock, which also stamps its results.

    ``discards`` are the latest notes of models that are gone, oldest first, as "time-digest".
    If they are ``cut``, there were earlier ones.
    """

    results_topic: str
    time: int
    interval: int
    cut: bool = False
    discards: tuple[str, ...] = ()

    def discard_of(self, name: str, n_rows: int, written: float) -> Discard | None:
        """Why the model behind a result, which was ``written`` at this second, is gone, if it is.

        >>> JobStatus("results", 9000, 5000, discards=("2000-all",)).discard_of("a", 100, 1.5)
        'restarted'
        """
        if written < self._seconds.get(_ALL_MODELS, 0):
            return "restarted"
        if written <= self._seconds.get(commands.model_digest(name, n_rows), 0):
            return "reset"
        return "doubtful" if self.cut and written < min(self._seconds.values()) else None

    @functools.cached_property
    def _seconds(self) -> dict[str, float]:
        notes = (note.partition("-") for note in self.discards)
        return {digest: int(time) / 1000 for time, _, digest in notes if time.isdecimal()}


def latest_status(admin: Any, group: str, results_topic: str) -> JobStatus | None:
    """None unless the job with this consumer group has written to that topic, and reports."""
    found, group = [], f"{group}.status"
    for offset in admin.list_group_offsets(group)[group].values():
        with contextlib.suppress(msgspec.DecodeError):
            found.append(msgspec.json.decode(offset.metadata or "", type=JobStatus))
    own = (status for status in found if status.results_topic == results_topic)
    return max(own, key=lambda status: status.time, default=None)
