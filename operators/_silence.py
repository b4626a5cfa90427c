"""Noticing keys that have gone quiet, with one processing-time timer per key."""

from typing import Literal, Protocol

from operators._state import Times

Verdict = Literal["active", "idle", "expired"]


class Key(Protocol):
    def silence(self) -> Times | None: ...
    def keep_silence(self, times: Times | None) -> None: ...


class Silence:
    """Flink's own state TTL would expire a key's model, rows and window state at different times.

    Times are in milliseconds. A key is idle after ``idle_after`` and expired after
    ``expired_after``; either may be None. The methods return when a new timer is due, if one is.
    """

    def __init__(self, idle_after: int | None, expired_after: int | None, now: int) -> None:
        self._spans = sorted(span for span in (idle_after, expired_after) if span)
        self._expired_after = expired_after
        self._started = now

    def heard(self, key: Key, now: int) -> int | None:
        _, due = key.silence() or (0, 0)
        # An earlier timer stays: when it fires, it sets the next.
        stays = now < due <= now + self._spans[0]
        key.keep_silence((now, due if stays else now + self._spans[0]))
        return None if stays else now + self._spans[0]

    def check(self, key: Key, timestamp: int, now: int) -> tuple[Verdict, int | None]:
        heard, due = key.silence() or (0, 0)
        if due != timestamp:
            return "active", None
        # Time that the job spent down is no silence: the key's messages may be waiting in Kafka.
        since, now = max(heard, self._started), max(timestamp, now)
        passed = [span for span in self._spans if since + span <= now]
        if self._expired_after in passed:
            key.keep_silence(None)
            return "expired", None
        ahead = self._spans[len(passed) :]
        key.keep_silence((heard, due := since + ahead[0] if ahead else 0))
        return "idle" if passed else "active", due or None
