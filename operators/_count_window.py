"""The keyed operator: messages in, and a result out for each window of rows."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
from pyflink.common import Row
from pyflink.datastream import KeyedProcessFunction, RuntimeContext, TimeDomain
from threadpoolctl import threadpool_limits

from odlasso import OdlassoError, OnlineDebiasedLasso, Result
from odlasso._runtime import (
    Ledger,
    Limits,
    Origin,
    Skipped,
    Windowing,
    commands,
    dead_letters,
    messages,
    results,
    saved_size,
)
from operators._commands import Commands
from operators._metrics import Metrics
from operators._records import ANSWERS, COMMAND, DEAD_LETTERS, REFUSALS
from operators._room import Room
from operators._silence import Silence
from operators._state import ManagedStore

# The only watermark that this job sees is the one that ends a bounded input.
_END_OF_INPUT = 2**63 - 1


def time_of(ctx: Any) -> int | None:
    """The Kafka record's. A line of a file has none."""
    millis: int | None = ctx.timestamp()
    return millis if millis is not None and millis >= 0 else None


@dataclass
class CountWindow(KeyedProcessFunction):  # type: ignore[misc]
    """Flink's ``count_window`` counts messages, not rows, and never purges its state.

    ``idle_after`` and ``expired_after`` are milliseconds of silence. ``largest_result`` and
    ``largest_dead_letter`` are the bytes that the sinks accept. ``sides`` names a message's
    fields of weights and the like.
    """

    windows: Windowing
    limits: Limits
    sides: dict[str, str]
    largest_result: int
    largest_dead_letter: int
    bounded: bool
    idle_after: int | None
    expired_after: int | None
    threads: int
    max_state_mb: float | None

    def open(self, context: RuntimeContext) -> None:
        # BLAS would take every core, in each of the TaskManager's slots.
        threadpool_limits(self.threads)
        self._store = ManagedStore(context)
        self._room = Room(context, self.windows, self.max_state_mb)
        self._commands = Commands(self._adopt, self.limits, self._store, self._room)
        self._metrics = Metrics(context, self._room)
        self._silence = None
        if self.idle_after or self.expired_after:
            now = time.time_ns() // 10**6
            self._silence = Silence(context, self.idle_after, self.expired_after, now)

    def process_element(self, record: Row, ctx: Any) -> Iterator[Any]:
        if record[1] == COMMAND:
            return self._on_command(record, ctx)
        return self._refusing_bad_state(ctx, self._on_message(record, ctx))

    def on_timer(self, timestamp: int, ctx: Any) -> Iterator[Any]:
        return self._refusing_bad_state(ctx, self._on_timer(timestamp, ctx))

    def _on_message(self, record: Row, ctx: Any) -> Iterator[Any]:
        store, record_key, value = self._store, record[3], record[4]
        ledger = store.ledger()
        try:
            batch = messages.parse(value, self.limits, self.sides)
            key = messages.settled_key(batch.key, record_key, self.limits)
            if key != ctx.get_current_key():
                raise OdlassoError("the message's key can be read in more than one way")
            admitted = self.windows.admit(ledger, batch) if len(batch.y) else None
            if admitted and not ledger:
                self._room.take(len(admitted[0].features))
        except OdlassoError as error:
            yield DEAD_LETTERS, self._dead_letter(Origin(*record), self._key_of(record), str(error))
            return

        if admitted:
            self._heard(ctx, is_new=not ledger)
            self._metrics.rows.inc(len(batch.y))
            yield from self._emit(key, self.windows.add(store, *admitted, time_of(ctx)))
        if batch.flush:
            yield from self._emit(key, self._flush())

    def _heard(self, ctx: Any, *, is_new: bool) -> None:
        if self.bounded and is_new:
            ctx.timer_service().register_event_time_timer(_END_OF_INPUT)
        if self._silence:
            self._silence.heard(ctx.timer_service())

    def _flush(self, *, idle: bool = False) -> Iterator[Result | Skipped]:
        return self.windows.flush(self._store)

    def _adopt(self, model: OnlineDebiasedLasso) -> Ledger:
        return self.windows.adopt(model)

    def _on_command(self, record: Row, ctx: Any) -> Iterator[Any]:
        name, _, more, _, piece = record
        self._commands.add(piece)
        if not more:
            answer = self._commands.run(key := ctx.get_current_key())
            if self._silence and not answer.startswith(commands.REFUSED):
                self._silence.forget()
                if self._store.ledger():
                    self._silence.heard(ctx.timer_service())
            yield ANSWERS, Row(name, key, answer)

    def _on_timer(self, timestamp: int, ctx: Any) -> Iterator[Any]:
        verdict = "ended" if ctx.time_domain() == TimeDomain.EVENT_TIME else "active"
        if verdict == "active" and self._silence:
            verdict = self._silence.check(ctx.timer_service(), timestamp)
        if verdict != "active":
            yield from self._emit(ctx.get_current_key(), self._flush(idle=verdict == "idle"))
        if verdict == "expired":
            self._room.free(self._store.ledger())
            self._store.clear()
            self._metrics.expired_keys.inc()

    def _emit(self, key: str, fired: Iterator[Result | Skipped]) -> Iterator[Any]:
        started = time.perf_counter()
        for result in fired:
            if isinstance(result, Skipped):
                yield DEAD_LETTERS, self._dead_letter(result.origin, key, result.reason)
                continue
            seconds, model = time.perf_counter() - started, self._store.model()
            self._metrics.window_fired(seconds, saved_size(model) if model else 0, result)
            encoded = results.encode_within(key, result, self.largest_result)
            yield Row(key, encoded, f"key {key!r}, window", result.window)
            started = time.perf_counter()

    def _key_of(self, record: Row) -> str | None:
        with contextlib.suppress(OdlassoError):
            return messages.model_key(record[4], record[3], self.limits)
        return None

    def _dead_letter(self, origin: Origin, key: str | None, reason: str) -> Row:
        topic, partition, offset, record_key, value = msgspec.structs.astuple(origin)
        letter = dead_letters.DeadLetter(
            reason=reason,
            key=key,
            topic=topic,
            partition=partition,
            offset=offset,
            size=len(value or b""),
            record_key=record_key,
            value=value,
        )
        self._metrics.dead_letters.inc()
        encoded = dead_letters.encode_within(letter, self.largest_dead_letter)
        return Row(key, encoded, f"those for input partition {partition}, offset", offset)

    @staticmethod
    def _refusing_bad_state(ctx: Any, outputs: Iterator[Any]) -> Iterator[Any]:
        """Bad messages are dead letters by now, so an error that is left is the state's."""
        try:
            yield from outputs
        except OdlassoError as error:
            yield REFUSALS, f"the state of key {ctx.get_current_key()!r} cannot be used: {error}"
