"""Count windows over a key's events. Each is checked at once, and encoded with its window."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import msgspec
import numpy as np

from odlasso._columns.column import Column
from odlasso._columns.rows import Rows
from odlasso._columns.settings import ColumnSettings
from odlasso._core.footprint import refuse_oversize
from odlasso._core.gram.factored import starts_factored
from odlasso._data.batch import Batch, with_metadata
from odlasso._data.features import refuse_repeats
from odlasso._encoding import encoder, levels
from odlasso._encoding.coding import STAND_IN, Coding
from odlasso._encoding.faults import evaluated
from odlasso._errors import OdlassoError
from odlasso._families.family import FAMILIES
from odlasso._result import Result
from odlasso._sources.events.cells import EventCells
from odlasso._sources.events.fields import Fields, refuse_change
from odlasso._sources.events.first_window import FirstWindow, require_named_fields
from odlasso._sources.origin import Origin
from odlasso._windows import waiting
from odlasso._windows.rows import EventNotes, Store, Windowing, WindowState, packed
from odlasso._windows.waiting import Waiting

# One huge first event must not take the room of all other keys.
_LARGEST_TYPICAL_BYTES = 2**14


@dataclass(frozen=True)
class Skipped:
    origin: Origin
    reason: str


class MemoryBudget(Protocol):
    def take(
        self, n_features: int, replacing: int | None = None, *, extra: int = 0, anyway: bool = False
    ) -> None:
        """Count a key at this width and so many more bytes, or raise ``OdlassoError``."""


Outputs = Iterator[Result | Skipped]


class EventWindowing:
    def __init__(
        self, windows: Windowing, columns: ColumnSettings, max_levels: int, budget: MemoryBudget
    ) -> None:
        self._windows, self._columns, self._budget = windows, columns, budget
        self._max_levels, self._family = max_levels, windows.model.family
        self._cells = EventCells(columns, self._family)
        self._responses = FAMILIES[self._family].range

    def add(self, store: Store, fields: Fields, origin: Origin, time: int | None) -> Outputs:
        """``time`` is the Kafka record's, which stands in where no field is named."""
        stored = store.window_state()
        state = stored or WindowState((), {}, events=EventNotes.of(self._columns))
        assert state.events
        if not state.events.reserved:
            # In the first window, an event waits both as its bytes and as its fields.
            size = 2 * min(len(origin.value or b""), _LARGEST_TYPICAL_BYTES)
            extra, width = size * self._windows.reserved_rows, len(state.features)
            try:
                self._budget.take(
                    width, width if stored else None, extra=extra, anyway=bool(stored)
                )
            except OdlassoError as error:
                yield Skipped(origin, str(error))
                return
            state.events.reserved = extra
        try:
            event = self._admitted(coding := state.coding, fields, origin, time)
            if coding and state.events.validates_eagerly:
                _, faults = evaluated(coding, _rows_of(coding.columns, [event]), self._family)
                if faults:
                    raise OdlassoError(faults[0])
        except OdlassoError as error:
            yield _skipped(state, origin, str(error))
        else:
            store.add_event(waiting.encode(event))
            state.pending += 1
            if state.pending >= self._windows.next_size(state):
                yield from self._fire(store, state, flush=False)
        store.keep_window_state(state)

    def flush(self, store: Store, *, idle: bool = False) -> Outputs:
        """Fire the events that wait, if any, as a short window.

        A key that is only ``idle`` fills its first, or one odd event could decide its columns.
        """
        if (state := store.window_state()) and state.pending and (state.coding or not idle):
            yield from self._fire(store, state, flush=True)
            store.keep_window_state(state)

    def _admitted(
        self, coding: Coding | None, fields: Fields, origin: Origin, time: int | None
    ) -> Waiting:
        refuse_change(fields)
        metadata = self._cells.metadata(fields)
        if "time" in metadata:
            time = int(metadata.pop("time"))
        if coding is None:
            require_named_fields(fields, self._columns)
            return Waiting(fields, time, origin, metadata)
        cells, model = self._cells.read(fields, coding.columns), self._windows.model
        # Only a formula can fail later, or a model that grows with its rows.
        may_fail = coding.formula or model.targets or model.max_rank
        if self._responses and not coding.formula and cells[0] not in self._responses:
            raise OdlassoError(f"the response is {cells[0]:g}; {self._responses.rule}")
        return Waiting(cells, time, origin if may_fail else None, metadata)

    def _fire(self, store: Store, state: WindowState, *, flush: bool) -> Outputs:
        """Events that fall out here leave the window short, and it waits for more."""
        events = waiting.decode(store.take_events())
        if state.coding is None:
            events = yield from self._settle(state, events)
        while events and (len(events) >= (size := self._windows.next_size(state)) or flush):
            assert state.coding
            window, events = events[:size], events[size:]
            values, faults = evaluated(
                state.coding, _rows_of(state.coding.columns, window), self._family
            )
            faults = faults or self._oversize(state, len(window))
            assert state.events
            state.events.validates_eagerly = bool(faults)
            if not faults:
                yield self._result(store, state, window, values)
                continue
            for place, reason in faults.items():
                yield _skipped(state, window[place].origin, reason)
            events = [event for place, event in enumerate(window) if place not in faults] + events
        state.pending = len(events)
        for event in events:
            store.add_event(waiting.encode(event))

    def _settle(
        self, state: WindowState, held: list[Waiting]
    ) -> Generator[Skipped, None, list[Waiting]]:
        """Learn the coding. If that fails, the window is lost and the next one tries again."""
        notes, left, events = list[str](), held, []
        try:
            seen = [event.cells for event in held if isinstance(event.cells, dict)]
            first = FirstWindow(seen, self._columns, notes.append)
            for event in held:
                try:
                    assert isinstance(event.cells, dict)
                    cells = self._cells.read(event.cells, first.columns)
                    events.append(msgspec.structs.replace(event, cells=cells))
                except OdlassoError as error:
                    yield _skipped(state, event.origin, str(error))
            if left := events:
                wanted = self._windows.model.named_features
                coding = first.coding(_rows_of(first.columns, events))
                self._recode(state, levels.at_first(coding, self._max_levels, map(str, wanted)))
        except OdlassoError as error:
            for event in left:
                yield _skipped(
                    state, event.origin, f"this key's first window makes no model: {error}"
                )
            return []
        assert state.events
        state.events.news = [f"guessed: {' '.join(notes)}"] if notes and events else []
        return events

    def _recode(self, state: WindowState, coding: Coding, *, anyway: bool = False) -> None:
        """Put the key under this coding, or raise and change nothing."""
        # Counted before the names are made, which could be millions.
        width, n_rows = max(coding.n_features, 1), state.fired + state.pending
        if not anyway:
            refuse_oversize(self._windows.model, width, n_rows)
        features = coding.features or (STAND_IN,)
        refuse_repeats(features, "feature names")
        # A category that has outgrown the targets loses its test, rather than test a part.
        groups = self._windows.testable(state.groups | coding.groups, features)
        if not anyway:
            refuse_oversize(self._windows.settings_of(WindowState(features, groups)), width, n_rows)
        self._budget.take(width, len(state.features), anyway=anyway)
        state.features, state.groups, state.coding = features, groups, coding

    def _oversize(self, state: WindowState, n_rows: int) -> dict[int, str]:
        width = len(state.features)
        try:
            if starts_factored(self._windows.model, width):
                refuse_oversize(self._windows.settings_of(state), width, state.fired + n_rows)
        except OdlassoError as error:
            return dict.fromkeys(range(n_rows), str(error))
        return {}

    def _result(
        self, store: Store, state: WindowState, window: Sequence[Waiting], values: encoder.Values
    ) -> Result:
        before, notes = state.coding, state.events
        assert before
        assert notes
        if (coding := levels.grown(before, values, self._max_levels)) is not before:
            try:
                self._recode(state, coding)
            except OdlassoError:
                self._recode(state, coding := levels.grown(before, values, 0), anyway=True)
        X, y = encoder.matrices(coding, values)
        times = [event.time for event in window if event.time is not None]
        state.span = (min(times), max(times)) if times else None
        metadata = {
            role: np.array([event.metadata[role] for event in window]) for role in notes.roles
        }
        rows = packed(
            X if X.shape[1] else np.zeros((len(y), 1)), with_metadata(Batch(X, y), metadata)
        )
        result = self._windows.fire(store, state, rows)
        told, notes.news = notes.news + levels.news(before, coding), []
        warnings = (*result.warnings, *told, *levels.standing_warnings(coding))
        return replace(result, n_skipped=notes.skipped, warnings=warnings)


def _skipped(state: WindowState, origin: Origin | None, reason: str) -> Skipped:
    assert state.events
    assert origin
    state.events.skipped += 1
    return Skipped(origin, reason)


def _rows_of(columns: Sequence[Column], events: Sequence[Waiting]) -> Rows:
    cells = zip(*(event.cells for event in events), strict=True)
    arrays = {
        column.name: np.array(values, object if column.holds_labels else np.float64)
        for column, values in zip(columns, cells, strict=True)
    }
    return Rows(arrays, np.arange(1, len(events) + 1))
