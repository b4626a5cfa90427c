"""One key's rows over many subtasks: shards parse and add up, and the keyed operator merges."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyflink.common import Row
from pyflink.datastream import ProcessFunction, RuntimeContext
from threadpoolctl import threadpool_limits

from odlasso import OdlassoError
from odlasso._runtime import Gathering, Limits, Origin, ShardOutput, Windowing
from operators._bundles import Bundles
from operators._count_window import CountWindow
from operators._records import END_OF_INPUT, PART, SAVE, Record
from operators._state import KeyState


@dataclass
class Shard(ProcessFunction):  # type: ignore[misc]
    """No row waits here past a checkpoint, or for more than ``longest_wait`` seconds."""

    windows: Windowing
    limits: Limits
    role_fields: dict[str, str]
    longest_wait: float
    threads: int

    def open(self, context: RuntimeContext) -> None:
        threadpool_limits(self.threads)
        self._gathering = Gathering(self.windows, self.limits, self.role_fields, self.longest_wait)
        self._bundles = Bundles(self._on_record)

    def process_element(self, batch: bytes, ctx: Any) -> Iterator[Any]:
        return self._bundles.take(batch)

    def _on_record(self, record: Record) -> Iterator[Row]:
        if record.origin.partition == SAVE:
            parts = self._gathering.hand_over()
        else:
            parts = self._gathering.add(record.origin, record.time)
        for key, part in parts:
            yield Row(key, Row("", PART, 0, None, part.encode()))


@dataclass
class MergingWindow(CountWindow):
    """A flush waits for the next checkpoint, by when every shard has handed over its rows."""

    def open(self, context: RuntimeContext) -> None:
        super().open(context)
        self._flushing: dict[str, None] = {}

    def _on_keyed(self, store: KeyState, record: Record) -> Iterator[Any]:
        if record.origin.partition == PART:
            return self._on_part(store, ShardOutput.decode(record.origin.value or b""))
        return super()._on_keyed(store, record)

    def _on_part(self, store: KeyState, part: ShardOutput) -> Iterator[Any]:
        if part.flush:
            self._flushing[store.key] = None
        if not part.state:
            for message in part.messages():
                yield from self._on_message(store, message.origin, message.time)
            return
        window_state = store.window_state()
        try:
            admitted, rows = self._admit(window_state, part.batch())
        except OdlassoError as error:
            for message in part.messages():
                yield from self._dead_letter(message.origin, store.key, str(error), message.size)
            return
        self._heard(store, is_new=not window_state)
        self._metrics.new_rows += part.n_rows
        if model := part.model(admitted.features):
            yield from self._emit(store, self.windows.merge(store, admitted, model, part.span))
        else:
            yield from self._emit(store, self.windows.add(store, admitted, rows, part.times()))

    def _on_flush(self, store: KeyState) -> Iterator[Any]:
        self._flushing[store.key] = None
        return iter(())

    def _on_save(self) -> Iterator[Any]:
        keys, self._flushing = self._flushing, {}
        for key in keys:
            yield from self._on_record(Record(key, None, Origin("", END_OF_INPUT, 0, None, None)))
        yield from super()._on_save()
