"""A key's events on their way through the count window.

Once the key has a coding, a run of events is one table. Before that, each waits as its fields.
"""

from collections.abc import Generator, Iterator

import numpy as np

from odlasso._columns.settings import ColumnSettings
from odlasso._control_limits import overflowing, refuse_full
from odlasso._core.footprint import refuse_oversize
from odlasso._core.gram.factored import starts_factored
from odlasso._data.absorbed import TOO_MANY_LEVELS
from odlasso._data.batch import Batch
from odlasso._data.features import with_terms_expanded
from odlasso._encoding import references
from odlasso._errors import OdlassoError
from odlasso._result import Result, amended
from odlasso._sources.events.bundle import Arrival, Run
from odlasso._sources.events.cells import EventCells
from odlasso._sources.events.left_out import chooses_fields
from odlasso._sources.origin import KEPT_BYTES, Origin
from odlasso._windows import waiting
from odlasso._windows.admission import Admission
from odlasso._windows.count_window import Windowing
from odlasso._windows.event_batches import EventBatches
from odlasso._windows.event_coding import KeyCoding, MemoryBudget, Skipped, skipped
from odlasso._windows.state import Store, WindowState
from odlasso._windows.stretch import Stretch

# Computing a formula costs about as much as keeping the bytes of this many events until later.
_FEW = 64
_ALL = slice(None)

Outputs = Iterator[Result | Skipped]


class EventWindowing:
    def __init__(
        self,
        windows: Windowing,
        columns: ColumnSettings,
        max_levels: int,
        budget: MemoryBudget,
        admission: type[Admission] = Admission,
    ) -> None:
        self._windows, self._columns = windows, columns
        self._cells = EventCells(columns, windows.model.family)
        self._coding = KeyCoding(windows, columns, max_levels, budget, self._cells)
        self._admission = admission(self._coding)
        self._roles = list(columns.roles.values())

    def add(self, store: Store, run: Run) -> Outputs:
        start = 0
        while start < len(run):
            try:
                state = self._admission.state_for(store, origin := run.origin(start))
            except OdlassoError as error:
                yield Skipped(origin, str(error))
                start += 1
                continue
            if _takes_tables(state):
                start = yield from self._add_table(store, state, run, start)
            if start < len(run):
                yield from self._add_alone(store, state, run.arrival(start))
                start += 1
            store.keep_window_state(state)

    def flush(self, store: Store, *, idle: bool = False) -> Outputs:
        """Fire the events that wait, if any, as a short window.

        A key that is only ``idle`` fills its first, or one odd event could decide its columns.
        """
        state = store.window_state()
        if state and (state.pending or state.merged) and (state.coding or not idle):
            if state.pending:
                yield from self._fire_waiting(store, state, flush=True)
            if state.merged:
                yield self._result(store, state)
            store.keep_window_state(state)

    def end_period(self, store: Store, end: int) -> Outputs:
        return self._windows.end_period(store, end, self.flush(store), self._result)

    def check(self, store: Store) -> Outputs:
        """Compute the terms of the events that wait, if that needs no whole window."""
        if (state := store.window_state()) and state.pending and _takes_tables(state):
            yield from self._fire(store, state, self._take(store, state))
            store.keep_window_state(state)

    def _add_alone(self, store: Store, state: WindowState, arrival: Arrival) -> Outputs:
        assert state.events
        try:
            event = self._admission.admitted(state, arrival)
            self._admission.hold(store, state, waiting.encode(event), 1)
        except OdlassoError as error:
            yield skipped(state, arrival.origin, error)
            return
        state.events.has_only_tables = False
        if self._windows.is_full(state):
            yield from self._fire_waiting(store, state)

    def _add_table(
        self, store: Store, state: WindowState, run: Run, start: int
    ) -> Generator[Result | Skipped, None, int]:
        """As far as the first event that changes how the key is read. Returns its index."""
        stretch, end = self._read(state, run, start)
        assert state.coding
        if self._windows.is_full(state, len(stretch)):
            stretch = stretch.after(self._take(store, state)) if state.pending else stretch
            yield from self._fire(store, state, stretch)
        elif state.coding.formula and not self._can_wait_unchecked(state, stretch):
            yield from self._fire(store, state, stretch)
        else:
            yield from self._hold(store, state, stretch, _ALL, is_checked=not state.coding.formula)
        if end < len(run) and state.coding.has_pending:
            # Or the first values would be learnt from more events or fewer, as the bundles fell.
            yield from self.check(store)
        return end

    def _read(self, state: WindowState, run: Run, start: int) -> tuple[Stretch, int]:
        coding, notes, places = state.coding, state.events, run.places[start:]
        assert coding
        assert notes
        whole, is_doubtful = run.bundle.table(coding, self._cells)
        is_doubtful = is_doubtful[places]
        if chooses_fields(coding):
            is_doubtful |= notes.left_out.may_be_news(run.bundle.fields, places, coding)
        mended, faults, end = {}, [], len(run)
        for index in map(int, start + is_doubtful.nonzero()[0]):
            if self._admission.is_news(state, (arrival := run.arrival(index)).event):
                end = index
                break
            try:
                event = self._admission.admitted(state, arrival)
            except OdlassoError as error:
                faults.append((index, error.with_traceback(None)))
                continue
            if coding.has_pending and _has_untyped_value(state, event):
                end = index
                break
            mended[index] = event
        order = np.arange(start, end)
        if faults:
            order = np.delete(order, [index - start for index, _ in faults])
        table = whole[run.places[order]]
        if mended:
            table[order.searchsorted(list(mended))] = waiting.table_of(state, [*mended.values()])
        return Stretch(table, order, run.origin, faults), end

    def _can_wait_unchecked(self, state: WindowState, stretch: Stretch) -> bool:
        """They must keep their bytes then, and a dead letter should have all of those."""
        assert state.events
        most = min(state.events.event_bytes, KEPT_BYTES)
        return len(stretch) <= _FEW and all(
            of and of.n_bytes <= most for of in stretch.origins(_ALL)
        )

    def _take(self, store: Store, state: WindowState) -> Stretch:
        stretch = Stretch.of_waiting(
            *waiting.decode_table(state, self._admission.take(store, state))
        )
        state.pending = 0
        return stretch

    def _fire_waiting(self, store: Store, state: WindowState, *, flush: bool = False) -> Outputs:
        """Events that fall out here leave the window short, and it waits for more."""
        if _takes_tables(state):
            yield from self._fire(store, state, self._take(store, state), flush=flush)
            return
        events = waiting.decode(state, self._admission.take(store, state))
        learn = self._coding.learn_first_values if state.coding else self._coding.learn
        events = yield from learn(state, events)
        state.pending = 0
        if events:
            assert state.events
            state.events.has_only_tables = True
            table, origins = waiting.table_of(state, events), [of.origin for of in events]
            yield from self._fire(store, state, Stretch.of_waiting(table, origins), flush=flush)

    def _fire(
        self, store: Store, state: WindowState, stretch: Stretch, *, flush: bool = False
    ) -> Outputs:
        """Every window that these events fill. The rest wait, and no term can fail for them."""
        batches, end = EventBatches(self._coding, state, stretch), 0
        state.pending += len(stretch)
        for part in self._windows.cut(state, flush=flush):
            end = part.stop
            for origin, error in stretch.take_faults(None if flush else end - 1):
                yield skipped(state, origin, error)
            if refusal := self._oversize(state, end - part.start):
                state.pending -= end - part.start
                yield from (skipped(state, origin, refusal) for origin in stretch.origins(part))
                continue
            batch, news = batches.window(part)
            if batch.absorbed is not None:
                batch = yield from self._within_limit(store, state, batch, stretch, part)
            if len(batch.y) and self._update(store, state, batch, news):
                yield self._result(store, state)
        state.pending -= len(stretch) - end
        yield from self._hold(store, state, stretch, slice(end, None), is_checked=True)

    def _hold(
        self, store: Store, state: WindowState, stretch: Stretch, part: slice, *, is_checked: bool
    ) -> Outputs:
        for origin, error in stretch.take_faults():
            yield skipped(state, origin, error)
        if n_events := len(table := stretch.table[part]):
            origins: list[Origin | None] = [None] * n_events
            model = self._windows.model
            # A model that grows with its rows may yet refuse their window.
            if not is_checked or model.targets or model.max_rank or state.controls:
                origins = [origin and origin.cut() for origin in stretch.origins(part)]
            self._admission.hold(store, state, waiting.encode_table(table, origins), n_events)

    def _oversize(self, state: WindowState, n_rows: int) -> OdlassoError | None:
        width = len(state.features)
        try:
            if state.controls:
                refuse_full(self._windows.model, state.grown)
                self._coding.budget.refuse_growth()
            elif starts_factored(self._windows.model, width):
                settings = with_terms_expanded(self._windows.settings_of(state), state.features)
                refuse_oversize(settings, width, state.fired + n_rows)
        except OdlassoError as error:
            return error
        return None

    def _within_limit(
        self, store: Store, state: WindowState, batch: Batch, stretch: Stretch, part: slice
    ) -> Generator[Skipped, None, Batch]:
        """Those with a level too many fall out, and leave the window short."""
        model = store.model()
        is_over = overflowing(model._learner if model else None, batch)
        for row in np.flatnonzero(is_over).tolist():
            state.pending -= 1
            (origin,) = stretch.origins(slice(part.start + row, part.start + row + 1))
            yield skipped(state, origin, OdlassoError(TOO_MANY_LEVELS))
        return batch[~is_over] if is_over.any() else batch

    def _update(self, store: Store, state: WindowState, batch: Batch, news: list[str]) -> bool:
        notes = state.events
        assert notes
        notes.skips.n_rows += len(batch.y)
        notes.news += news
        return self._windows.fire(store, state, batch)

    def _result(self, store: Store, state: WindowState) -> Result:
        result, notes = self._windows.result(store, state), state.events
        assert notes
        told, notes.news = notes.news + self._standing(state), []
        return amended(result, n_skipped=notes.skipped, warnings=(*result.warnings, *told))

    def _standing(self, state: WindowState) -> list[str]:
        coding, notes = state.coding, state.events
        assert coding
        assert notes
        warnings = notes.skips.warnings([*coding.response_inputs, *self._roles])
        warnings += notes.left_out.warnings(coding.keeps_gaps)
        if unused := references.unused(coding, self._columns.reference):
            warnings.append(f"reference: {references.no_category(unused)}")
        return warnings


def _takes_tables(state: WindowState) -> bool:
    """Not while the events that wait may give the key a coding, or a factor its first value."""
    coding, notes = state.coding, state.events
    assert notes
    if not (coding and coding.has_pending):
        return coding is not None
    return notes.has_only_tables and coding.awaits_only_types


def _has_untyped_value(state: WindowState, event: waiting.Waiting) -> bool:
    assert state.coding
    cells = zip(state.coding.columns, event.cells, strict=True)
    return any(column.kind == "unknown" and cell is not None for column, cell in cells)
