"""The keyed operator: messages in, and a result out for each window of rows."""

import contextlib
import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyflink.common import Row
from pyflink.datastream import KeyedProcessFunction, RuntimeContext
from threadpoolctl import threadpool_limits

from odlasso import OdlassoError, OnlineDebiasedLasso, Result
from odlasso._runtime import (
    Batch,
    Floats,
    Limits,
    Origin,
    PlainRows,
    Records,
    Skipped,
    Windowing,
    WindowState,
    adopted_for_rows,
    commands,
    dead_letters,
    messages,
    results,
    saved_size,
)
from operators._bundles import Bundles
from operators._cache import Cache
from operators._commands import Commands
from operators._framing import unpickled
from operators._memory_budget import MemoryBudget, grown_by
from operators._metrics import Metrics
from operators._notices import DeadLetterNotices
from operators._records import (
    ANSWERS,
    COMMAND,
    DEAD_LETTERS,
    END_OF_INPUT,
    NOTICES,
    PERIOD_END,
    REASONS,
    REFUSALS,
    RESTORED,
    SAVE,
)
from operators._response_state import ResponseState
from operators._silence import Silence
from operators._state import Backend, KeyState

_LAST_WATERMARK = 2**63 - 1


@dataclass
class CountWindow(KeyedProcessFunction):  # type: ignore[misc]
    """Flink's ``count_window`` counts messages, not rows, and never purges its state.

    ``idle_after`` and ``expired_after`` are milliseconds of silence. ``largest_result`` and
    ``largest_dead_letter`` are the bytes that the sinks accept. ``role_fields`` names a message's
    fields of weights and the like.
    """

    windows: Windowing
    limits: Limits
    role_fields: dict[str, str]
    largest_result: int
    largest_dead_letter: int
    bounded: bool
    idle_after: int | None
    expired_after: int | None
    threads: int
    max_state_mb: float | None
    cache_mb: float
    cached_keys: int | None

    def open(self, context: RuntimeContext) -> None:
        # BLAS would take every core, in each of the TaskManager's slots.
        threadpool_limits(self.threads)
        self._backend = Backend(context)
        self._budget = MemoryBudget(context, self.windows, self.max_state_mb)
        self._cache = Cache(
            self._backend,
            self._new_state,
            1e6 * self.cache_mb,
            self.cached_keys,
        )
        self._commands = self._new_commands()
        self._metrics = Metrics(context, self._budget, self._cache)
        self._notices = DeadLetterNotices()
        self._plain = PlainRows(self.windows.model, self.limits)
        self._bundles = Bundles(self._on_records)
        self._silence = None
        if self.idle_after or self.expired_after:
            self._silence = Silence(self.idle_after, self.expired_after, _now())

    def process_element(self, batch: bytes, ctx: Any) -> Iterator[Any]:
        self._timers = ctx.timer_service()
        yield from self._bundles.take(batch)
        self._metrics.publish()

    def _new_state(self, key: str, window_state: list[bytes]) -> KeyState:
        return KeyState(key, self._backend, window_state)

    def _new_commands(self) -> Commands:
        return Commands(self._adopt, self.limits, self._budget)

    def _on_records(self, kind: int, keys: list[str], records: Records) -> Iterator[Any]:
        if kind == 0:
            yield from self._on_messages(keys, records)
            return
        for key, (origin, millis) in zip(keys, records, strict=True):
            if kind == SAVE:
                yield from self._on_save()
            elif kind == RESTORED:
                self._count_restored(origin.value or b"")
            else:
                yield from self._for_key(key, self._on_signal, origin, millis)

    def _for_key(self, key: str, work: Callable[..., Iterator[Any]], *given: Any) -> Iterator[Any]:
        """``work`` takes the key's state first."""
        store = self._cache.state_of(key)
        try:
            yield from work(store, *given)
        except OdlassoError as error:
            # Bad messages are dead letters by now, so an error that is left is the state's.
            yield REFUSALS, Row(f"the state of key {key!r} cannot be used: {error}")
        if self._cache.measure(store):
            yield from self._cache.trim()

    def _on_save(self) -> Iterator[Any]:
        if counts := self._notices.counts():
            yield REASONS, Row(json.dumps(counts))
        yield from self._cache.save()

    def _count_restored(self, saved: bytes) -> None:
        try:
            window_states = [WindowState.from_json(each) for each in unpickled(saved)]
        except OdlassoError:
            # It is refused when its key is next heard, unless a command has replaced it.
            window_states = [WindowState((), {})]
        for window_state in window_states:
            self._budget.count_restored(window_state)
            self._cache.count_restored(window_state)

    def _on_signal(self, store: KeyState, origin: Origin, millis: int | None) -> Iterator[Any]:
        if origin.partition == COMMAND:
            return self._on_command(store, origin)
        if origin.partition == PERIOD_END:
            return self._end_period(store, origin.offset)
        return self._on_timer(store, None if origin.partition == END_OF_INPUT else millis)

    def _on_messages(self, keys: list[str], records: Records) -> Iterator[Any]:
        by_key = defaultdict(list)
        for key, record in zip(keys, records, strict=True):
            by_key[key].append(record)
        for key, own in by_key.items():
            yield from self._for_key(key, self._on_own_messages, own)

    def _on_own_messages(
        self, store: KeyState, records: list[tuple[Origin, int | None]]
    ) -> Iterator[Any]:
        """Plain rows that follow each other go on as one batch."""
        rows: list[bytes] = []
        times: list[int | None] = []
        for origin, millis in records:
            state = None if self.role_fields else store.window_state()
            features = state.features if state and not (state.extended or state.controls) else None
            if features and (row := self._plain.read(origin, store.key, features)):
                rows.append(row)
                times.append(millis)
                continue
            yield from self._on_plain_rows(store, rows, times)
            rows, times = [], []
            yield from self._on_message(store, origin, millis)
        yield from self._on_plain_rows(store, rows, times)

    def _on_plain_rows(
        self, store: KeyState, rows: list[bytes], times: list[int | None]
    ) -> Iterator[Any]:
        if rows and (state := store.window_state()):
            self._heard(store, is_new=False)
            self._metrics.new_rows += len(rows)
            matrix = np.frombuffer(bytearray().join(rows), "<f8").reshape(len(rows), -1)
            millis = np.array(times, np.float64) if times[1:] else times[0]
            yield from self._emit(store, self.windows.add(store, state, matrix, millis))

    def _on_message(self, store: KeyState, origin: Origin, millis: int | None) -> Iterator[Any]:
        window_state = store.window_state()
        try:
            batch = messages.parse(origin.value, self.limits, self.role_fields)
            if messages.settled_key(batch.key, origin.record_key, self.limits) != store.key:
                raise OdlassoError("the message's key can be read in more than one way")
            admitted = self._admit(window_state, batch) if len(batch.y) else None
        except OdlassoError as error:
            yield from self._dead_letter(origin, self._key_of(origin), str(error))
            return
        if admitted:
            self._heard(store, is_new=not window_state)
            self._metrics.new_rows += len(batch.y)
            yield from self._emit(store, self.windows.add(store, *admitted, millis, batch.sparse))
        if batch.flush:
            yield from self._on_flush(store)

    def _admit(self, window_state: WindowState | None, batch: Batch) -> tuple[WindowState, Floats]:
        admitted = self.windows.admit(window_state, batch)
        if not window_state:
            self._budget.take(len(admitted[0].features))
        elif window_state.controls:
            self._budget.refuse_growth()
        return admitted

    def _on_flush(self, store: KeyState) -> Iterator[Any]:
        return self._flush(store)

    def _flush(self, store: KeyState, *, idle: bool = False) -> Iterator[Any]:
        return self._emit(store, self.windows.flush(store))

    def _end_period(self, store: KeyState, end: int) -> Iterator[Any]:
        return self._emit(store, self.windows.end_period(store, end, self.windows.flush(store)))

    def _adopt(self, name: str, model: OnlineDebiasedLasso) -> WindowState:
        return adopted_for_rows(self.windows, model)

    def _heard(self, store: KeyState, *, is_new: bool) -> None:
        if self.bounded and is_new:
            self._backend.select(store.key)
            self._timers.register_event_time_timer(_LAST_WATERMARK)
        if self._silence:
            self._wake(store, self._silence.heard(store, _now()))

    def _wake(self, store: KeyState, due: int | None) -> None:
        if due:
            self._backend.select(store.key)
            self._timers.register_processing_time_timer(due)

    def _on_command(self, store: KeyState, piece: Origin) -> Iterator[Any]:
        self._commands.add(piece.value or b"")
        if not piece.offset:
            answer, discarded = self._commands.run(store)
            if self._silence and not answer.startswith(commands.REFUSED):
                # The key's timer still fires, and finds nothing due.
                store.keep_silence(None)
                if store.window_state():
                    self._heard(store, is_new=False)
            yield ANSWERS, Row(piece.topic, store.key, answer, discarded)

    def _on_timer(self, store: KeyState, timestamp: int | None) -> Iterator[Any]:
        """The end of the input has no ``timestamp``."""
        verdict = "ended" if timestamp is None else "active"
        if timestamp is not None and self._silence:
            verdict, due = self._silence.check(store, timestamp, _now())
            self._wake(store, due)
        if verdict != "active":
            yield from self._flush(store, idle=verdict == "idle")
        if verdict == "expired":
            self._drop(store)
            self._metrics.expired_keys.inc()

    def _drop(self, store: KeyState) -> None:
        for window_state in store.window_states():
            self._budget.free(window_state)
        store.clear()

    def _emit(
        self, store: KeyState, fired: Iterator[Result | tuple[ResponseState, Result] | Skipped]
    ) -> Iterator[Any]:
        started, grown = time.perf_counter(), grown_by(store.window_states())
        for outcome in fired:
            if isinstance(outcome, Skipped):
                yield from self._dead_letter(outcome.origin, store.key, outcome.reason)
                continue
            own, result = (store, outcome) if isinstance(outcome, Result) else outcome
            yield self._published(own.key, own.model(), result, started)
            started = time.perf_counter()
        self._budget.n_bytes += grown_by(store.window_states()) - grown

    def _published(
        self, key: str, model: OnlineDebiasedLasso | None, result: Result, started: float
    ) -> Row:
        seconds = time.perf_counter() - started
        self._metrics.window_fired(seconds, saved_size(model) if model else 0, result)
        encoded = results.encode_within(key, result, self.largest_result)
        return Row(key, encoded, f"key {key!r}, window", result.window)

    def _key_of(self, origin: Origin) -> str | None:
        with contextlib.suppress(OdlassoError):
            return messages.model_key(origin.value, origin.record_key, self.limits)
        return None

    def _dead_letter(self, origin: Origin, key: str | None, reason: str) -> Iterator[Any]:
        letter = dead_letters.DeadLetter(
            reason=reason,
            key=key,
            topic=origin.topic,
            partition=origin.partition,
            offset=origin.offset,
            size=origin.size or len(origin.value or b""),
            record_key=origin.record_key,
            truncated=origin.size is not None,
            value=origin.value,
        )
        self._metrics.dead_letters.inc()
        encoded = dead_letters.encode_within(letter, self.largest_dead_letter)
        series = f"those for input partition {origin.partition}, offset"
        yield DEAD_LETTERS, Row(key, encoded, series, origin.offset)
        if notice := self._notices.of(letter):
            yield NOTICES, Row(notice)


def _now() -> int:
    return time.time_ns() // 10**6
