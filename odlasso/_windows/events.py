"""Count windows over a key's events. Each is checked at once, and encoded with its window."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from odlasso._columns.settings import ColumnSettings
from odlasso._core.footprint import refuse_oversize
from odlasso._core.gram.factored import starts_factored
from odlasso._data.batch import Batch, with_metadata
from odlasso._data.features import with_terms_expanded
from odlasso._encoding import references
from odlasso._encoding.coding import Coding
from odlasso._encoding.faults import evaluated
from odlasso._encoding.gaps import Values
from odlasso._encoding.shared import Encoder
from odlasso._errors import ColumnError, OdlassoError
from odlasso._families.family import FAMILIES
from odlasso._result import Result
from odlasso._sources.events.cells import EventCells
from odlasso._sources.events.fields import Annotations, Event
from odlasso._sources.events.first_window import require_named_fields
from odlasso._sources.events.left_out import chooses_fields
from odlasso._sources.origin import Origin
from odlasso._windows import waiting
from odlasso._windows.event_coding import KeyCoding, MemoryBudget, Skipped, ids_in, rows_of, skipped
from odlasso._windows.rows import EventNotes, EventStore, Windowing, WindowState
from odlasso._windows.waiting import Waiting

# One huge first event must not take the room of all other keys.
_LARGEST_TYPICAL_BYTES = 2**14


Outputs = Iterator[Result | Skipped]


class MemoryBudgetError(OdlassoError):
    """The memory budget refuses a new key."""


class EventWindowing:
    def __init__(
        self,
        windows: Windowing,
        columns: ColumnSettings,
        max_levels: int,
        budget: MemoryBudget,
        encoder: Encoder | None = None,
    ) -> None:
        self._windows, self._columns, self._budget = windows, columns, budget
        self._family, self._encoder = windows.model.family, encoder or Encoder()
        self._cells = EventCells(columns, self._family)
        self._coding = KeyCoding(windows, columns, max_levels, budget, self._cells)
        self._responses = FAMILIES[self._family].range

    def add(self, store: EventStore, event: Event, origin: Origin, time: int | None) -> Outputs:
        """``time`` is the Kafka record's, which stands in where no field is named."""
        try:
            state = self.state_for(store, origin)
        except MemoryBudgetError as error:
            yield Skipped(origin, str(error))
            return
        try:
            admitted = self.admitted(state, event, origin, time)
        except OdlassoError as error:
            yield skipped(state, origin, error)
            store.keep_window_state(state)
            return
        if self.hold(store, state, admitted):
            yield from self.fire(store, state)

    def state_for(self, store: EventStore, origin: Origin) -> WindowState:
        """With a share of the memory budget for events like this one."""
        stored = store.window_state()
        state = stored or WindowState((), {}, events=EventNotes.of(self._columns))
        assert state.events
        if not state.events.reserved:
            # In the first window, an event waits both as its bytes and as its fields.
            size = 2 * min(len(origin.value or b""), _LARGEST_TYPICAL_BYTES)
            extra = size * self._windows.reserved_rows + self._coding.bytes_beside_model(state)
            width = len(state.features)
            try:
                self._budget.take(
                    width, width if stored else None, extra=extra, anyway=bool(stored)
                )
            except OdlassoError as error:
                raise MemoryBudgetError(str(error)) from None
            state.events.reserved = extra
        # It can be set at a restart, since the rows so far had no gaps.
        if self._columns.missing and state.coding and not state.coding.keeps_gaps:
            state.coding = msgspec.structs.replace(state.coding, keeps_gaps=True)
        return state

    def hold(self, store: EventStore, state: WindowState, admitted: Waiting) -> bool:
        """Returns whether the window is full."""
        store.add_event(waiting.encode(admitted))
        state.pending += 1
        store.keep_window_state(state)
        return state.pending >= self._windows.next_size(state)

    def flush(self, store: EventStore, *, idle: bool = False) -> Outputs:
        """Fire the events that wait, if any, as a short window.

        A key that is only ``idle`` fills its first, or one odd event could decide its columns.
        """
        if (state := store.window_state()) and state.pending and (state.coding or not idle):
            yield from self.fire(store, state, flush=True)

    def admitted(
        self, state: WindowState, event: Event, origin: Origin, time: int | None
    ) -> Waiting:
        """Or raise."""
        coding, notes, model = state.coding, state.events, self._windows.model
        assert notes
        event.refuse_change()
        if coding and chooses_fields(coding):
            notes.news += notes.left_out.notice(event, coding, self._columns)
        metadata = self._cells.metadata(event)
        if "time" in metadata:
            time = int(metadata.pop("time"))
        if coding is None:
            require_named_fields(event, self._columns)
            return Waiting(event.fields, time, origin, metadata, [], event.annotations)
        cells = self._cells.read(event, coding.columns, coding.optional_columns)
        if self._responses and not coding.formula and cells[0] not in self._responses:
            fault = f"the response is {cells[0]:g}; {self._responses.rule}"
            raise ColumnError(fault, coding.response)
        # Only a formula can fail later, a first value, or a model that grows with its rows.
        may_fail = coding.formula or coding.has_pending or model.targets or model.max_rank
        ids = ids_in(event, coding.ids) if coding.ids else []
        admitted = Waiting(cells, time, origin if may_fail else None, metadata, ids)
        if event.annotations and coding.has_pending:
            admitted.annotations = Annotations(times=event.annotations.times)
        if notes.validates_eagerly and not coding.has_pending:
            for error in evaluated(coding, rows_of(coding.columns, [admitted]), self._family)[
                1
            ].values():
                raise error
        return admitted

    def fire(self, store: EventStore, state: WindowState, *, flush: bool = False) -> Outputs:
        """Events that fall out here leave the window short, and it waits for more."""
        events = waiting.decode(store.take_events())
        if state.coding is None:
            events = yield from self._coding.learn(state, events)
        elif state.coding.has_pending:
            events = yield from self._coding.learn_first_values(state, events)
        while events and (len(events) >= (size := self._windows.next_size(state)) or flush):
            assert state.coding
            assert state.events
            window, events = events[:size], events[size:]
            values, faults = self._encoder.evaluated(
                state.coding, rows_of(state.coding.columns, window), self._family
            )
            faults = faults or self._oversize(state, len(window))
            state.events.validates_eagerly = bool(faults)
            if not faults:
                yield self._result(store, state, window, values)
                continue
            for place, error in faults.items():
                yield skipped(state, window[place].origin, error)
            events = [event for place, event in enumerate(window) if place not in faults] + events
        state.pending = len(events)
        for event in events:
            store.add_event(waiting.encode(event))
        store.keep_window_state(state)

    def _oversize(self, state: WindowState, n_rows: int) -> dict[int, OdlassoError]:
        width = len(state.features)
        try:
            if starts_factored(self._windows.model, width):
                settings = with_terms_expanded(self._windows.settings_of(state), state.features)
                refuse_oversize(settings, width, state.fired + n_rows)
        except OdlassoError as error:
            return dict.fromkeys(range(n_rows), error)
        return {}

    def _result(
        self, store: EventStore, state: WindowState, window: Sequence[Waiting], values: Values
    ) -> Result:
        notes, news = state.events, self._coding.grow(state, values)
        coding = state.coding
        assert coding
        assert notes
        times = [event.time for event in window if event.time is not None]
        state.span = (min(times), max(times)) if times else None
        X, y = self._encoder.matrix(coding, values, state.features), values[coding.response][:, 0]
        ids = np.array([event.ids for event in window]) if coding.ids else None
        metadata = {
            role: np.array([event.metadata[role] for event in window]) for role in notes.roles
        }
        result = self._windows.fire(
            store, state, with_metadata(Batch(X, y, state.features, ids=ids), metadata)
        )
        notes.skips.n_rows += len(window)
        told, notes.news = notes.news + news, []
        return replace(
            result,
            n_skipped=notes.skipped,
            warnings=(*result.warnings, *told, *self._standing(coding, notes)),
        )

    def _standing(self, coding: Coding, notes: EventNotes) -> list[str]:
        required = [*coding.response_inputs, *self._columns.roles.values()]
        warnings = notes.skips.warnings(required) + notes.left_out.warnings(coding.keeps_gaps)
        if unused := references.unused(coding, self._columns.reference):
            warnings.append(f"reference: {references.no_category(unused)}")
        return warnings
