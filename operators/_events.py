"""The keyed operator for raw events, and the step that finds an Avro event's key."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import msgspec
from pyflink.common import Row
from pyflink.datastream import KeyedProcessFunction, RuntimeContext

from odlasso import OdlassoError, OnlineDebiasedLasso, Result
from odlasso._runtime import (
    ColumnSettings,
    Event,
    EventReader,
    EventWindowing,
    Limits,
    OneResponse,
    Origin,
    WindowState,
    adopted_for_events,
    by_response,
    is_flush,
)
from operators._count_window import CountWindow
from operators._records import Record
from operators._state import KeyState

if TYPE_CHECKING:
    from odlasso._runtime import Address


@dataclass(frozen=True)
class Events:
    """How the input's events are read. It has ``responses`` only if there are several."""

    columns: ColumnSettings
    max_levels: int
    registry: "Address | None" = None

    @functools.cached_property
    def responses(self) -> list[OneResponse]:
        return by_response(self.columns)


@dataclass
class EventWindow(CountWindow):
    events: Events

    def open(self, context: RuntimeContext) -> None:
        super().open(context)
        columns = self.events.columns
        self._reader = EventReader(columns, self.limits, self.events.registry)
        self._windows = EventWindowing(self.windows, columns, self.events.max_levels, self._budget)

    def _hold(self, store: KeyState, record: Record) -> int:
        """An event with the fields x and y is no message of a row."""
        return 0

    def _on_message(self, store: KeyState, origin: Origin, millis: int | None) -> Iterator[Any]:
        try:
            events = self._reader.events(origin.value, origin.topic)
        except OdlassoError as error:
            yield from self._dead_letter(origin, None, str(error))
            return
        for event, value in events:
            own = origin if value is origin.value else msgspec.structs.replace(origin, value=value)
            yield from self._on_event(store, event, own, millis)

    def _on_event(
        self, store: KeyState, event: Event, origin: Origin, millis: int | None
    ) -> Iterator[Any]:
        try:
            if self._reader.key(event) != store.key:
                raise OdlassoError("the event's key can be read in more than one way")
        except OdlassoError as error:
            yield from self._dead_letter(origin, None, str(error))
            return
        if is_flush(event.fields):
            yield from self._on_flush(store)
            return
        is_new = self.bounded and not store.window_state()
        yield from self._add(store, event, origin, millis)
        if (self.bounded or self._silence) and store.window_state():
            self._heard(store, is_new=is_new)

    def _add(
        self, store: KeyState, event: Event, origin: Origin, millis: int | None
    ) -> Iterator[Any]:
        return self._emit(store, self._windows.add(store, event, origin, millis))

    def _flush(self, store: KeyState, *, idle: bool = False) -> Iterator[Any]:
        return self._emit(store, self._windows.flush(store, idle=idle))

    def _published(
        self, key: str, model: OnlineDebiasedLasso | None, result: Result, started: float
    ) -> Row:
        # An event is not known to be a row until its window fires.
        self._metrics.new_rows += result.n_window
        return super()._published(key, model, result, started)

    def _adopt(self, name: str, model: OnlineDebiasedLasso) -> WindowState:
        return adopted_for_events(self.windows, self.events.columns, model)


@dataclass
class EventKey(KeyedProcessFunction):  # type: ignore[misc]
    """Puts the key in front of an event that Java cannot read. The window refuses bad ones."""

    events: Events
    limits: Limits

    def open(self, context: RuntimeContext) -> None:
        self._reader = EventReader(self.events.columns, self.limits, self.events.registry)

    def process_element(self, record: Row, ctx: Any) -> Iterator[Row]:
        topic, partition, offset, record_key, value = record
        try:
            events = self._reader.events(value, topic)
        except OdlassoError:
            yield Row("", record)
            return
        for event, own in events:
            key = ""
            with contextlib.suppress(OdlassoError):
                key = self._reader.key(event)
            yield Row(key, Row(topic, partition, offset, record_key, own))
