"""The window of one key, for rows and events alike, in the command line and in Flink.

A count of rows ends it, or a period of event time, or a flush.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
import numpy as np

from odlasso._arrays import Floats
from odlasso._columns.settings import flag_of
from odlasso._columns.times import as_text
from odlasso._control_limits import (
    overflowing,
    refuse_full,
    refuse_other_kind,
    refuse_rows,
    refuse_start,
)
from odlasso._core.event_clock import plausible
from odlasso._core.footprint import refuse_oversize, state_bytes
from odlasso._core.watch.timeline import Timeline
from odlasso._data.absorbed import TOO_MANY_LEVELS
from odlasso._data.batch import Batch
from odlasso._data.clusters import ids_of
from odlasso._data.features import Targets, aligned, features_of, refuse_repeats
from odlasso._data.inputs import refuse_unsuited
from odlasso._data.sparse_rows import SparseRows
from odlasso._encoding.coding import Coding
from odlasso._errors import OdlassoError, listing
from odlasso._model import OnlineDebiasedLasso, saved_size
from odlasso._result import Result, amended
from odlasso._settings import ModelSettings, WindowSettings
from odlasso._sources.messages.role_fields import WITHIN
from odlasso._windows.state import PackedRows, Store, WindowState, packed

# Flink's own objects for a key, and a name in both the window state and the model.
_KEY_BYTES, _NAME_BYTES = 1000, 32
# A far larger window is mostly meant to be cut short, by a flush or a timeout.
_MOST_RESERVED_ROWS = 1000
# With a larger share of late rows, the periods no longer say when the rows happened.
_MUCH_LATE = 0.05

_Output = TypeVar("_Output")


@dataclass(frozen=True)
class Windowing:
    """``features``, if given, are every key's; otherwise a key's first rows fix its own.

    ``coding`` is that of a file, whose rows all keys share.
    """

    model: ModelSettings
    sizes: WindowSettings
    features: tuple[str, ...] | None = None
    coding: Coding | None = None

    def admit(self, state: WindowState | None, batch: Batch) -> tuple[WindowState, Floats]:
        """Match rows to their key, or raise ``OdlassoError``. Nothing is changed either way."""
        state = state or self._open(batch)
        X, n_features = aligned(batch.X, batch.features, state.features), len(state.features)
        refuse_oversize(self.settings_of(state), n_features, state.fired + state.pending + len(X))
        refuse_unsuited(batch, self.model)
        refuse_other_kind(state.controls, batch.control_kind)
        refuse_full(self.model, state.grown)
        ignored = {*state.ignored, *batch.ignored}
        # Rows that were exported while they waited have the cluster 0 for none.
        if (
            batch.clusters is not None
            and self.model.cov_type != "clustered"
            and ids_of(batch.clusters).any()
        ):
            ignored.add("clusters")
        if len(ignored) > len(state.ignored):
            state = msgspec.structs.replace(state, ignored=tuple(sorted(ignored)))
        return state, packed(X, batch, extended=state.extended)

    def add(
        self,
        store: Store,
        state: WindowState,
        rows: Floats,
        times: Floats | int | None = None,
        sparse: SparseRows | None = None,
    ) -> Iterator[Result]:
        """Fire every window that the admitted rows complete, and keep the rest.

        ``times`` is in milliseconds, for each row or for all.
        """
        each = np.full(len(rows), float(times)) if isinstance(times, int) else times
        if rows.shape[1] > state.row_width or (each is not None and not state.timed):
            _reshape_waiting(store, state, rows.shape[1] > state.row_width, each is not None)
        if each is None and state.timed:
            each = np.full(len(rows), np.nan)
        held = PackedRows(rows, each, sparse)
        if state.pending and self.is_full(state, len(rows)):
            held, state.pending = held.after(_take_rows(store, state)), 0
        state.pending, end = state.pending + len(held.rows), 0
        for part in self.cut(state):
            end = part.stop
            if self.fire(store, state, state.unpacked(*held.part(part))):
                yield self.result(store, state)
        if end < len(held.rows):
            _add_rows(store, held.part(slice(end, None)) if end else held)
        store.keep_window_state(state)

    def bulk_update(self, store: Store, batch: Batch) -> None:
        """Whole windows of a file whose results nobody sees, after the first, while none waits."""
        state = store.window_state()
        assert state
        state.fired += len(batch.y)
        refuse_oversize(self.settings_of(state), len(state.features), state.fired)
        self._count_late(state, batch.times)
        model = self._model_of(store, state)
        refuse_rows(self.model, model._learner, batch, len(state.features))
        model._bulk_update(batch, self.sizes.size())

    def is_full(self, state: WindowState, more: int = 0) -> bool:
        """Whether the rows that wait, and so many more, end a window."""
        return state.pending + more >= self._next_size(state)

    def cut(self, state: WindowState, *, flush: bool = False) -> Iterator[slice]:
        """The windows among the rows that wait. Each must be fired before the next is asked for."""
        n_rows = state.pending
        while self.is_full(state) or (flush and state.pending):
            start = n_rows - state.pending
            yield slice(start, min(start + self._next_size(state), n_rows))

    def merge(
        self,
        store: Store,
        state: WindowState,
        sums: OnlineDebiasedLasso,
        span: tuple[int, int] | None,
    ) -> Iterator[Result]:
        """Sums cannot be split, so a window ends with the first that fill it."""
        n_rows, model = sums._fitted().n_total, self._model_of(store, state)
        is_full = self.is_full(state, n_rows)
        model._merge(sums, 0 if state.merged else 1)
        state.fired, state.merged = state.fired + n_rows, state.merged + n_rows
        if span:
            _extend_span(state, np.array(span, np.float64))
            model._readout.date_window(model._fitted(), span[0])
        store.keep_model(model)
        store.keep_window_state(state)
        if is_full:
            yield from self.flush(store)

    def flush(self, store: Store) -> Iterator[Result]:
        """Fire the rows that wait, if any, as a short window."""
        if (state := store.window_state()) and (state.pending or state.merged):
            self.fire(store, state, state.unpacked(*_take_rows(store, state)))
            yield self.result(store, state)
            store.keep_window_state(state)

    def end_period(
        self,
        store: Store,
        end: int,
        flush: Iterator[_Output],
        result: Callable[[Store, WindowState], Result] | None = None,
    ) -> Iterator[_Output | Result]:
        """``flush`` has not begun. A ``first_window`` is filled, however many periods it takes.

        Where a count or a flush has already ended the period's last window, its ``result`` repeats.
        """
        if (state := store.window_state()) and (state.fired or not self.sizes.first_window):
            for of in flush:
                if isinstance(of, Result):
                    state.closed = state.fired
                    yield amended(of, period_end=as_text(end))
                else:
                    yield of
            if state.closed < state.fired:
                yield amended((result or self.result)(store, state), period_end=as_text(end))
            state.latest, state.closed = max(state.latest, end), state.fired
            store.keep_window_state(state)

    def adopt(self, model: OnlineDebiasedLasso) -> WindowState:
        """Put a model from elsewhere under these settings, or raise. Returns its window state."""
        learner = model._fitted()
        features, n_rows = learner.features, learner.n_total
        if self.features and self.features != features:
            raise OdlassoError(
                f"the model's features are {listing(features)}, and the setting features has "
                f"{listing(self.features)}"
            )
        # Its other groups came with its rows, as a category's do.
        groups = {
            name: tuple(map(str, members))
            for name, members in model._settings.groups.items()
            if name not in self.model.groups
        }
        state = WindowState(features, groups, fired=n_rows, controls=learner.control_kind)
        refuse_start(self.model, state.controls, len(features))
        state.grown = saved_size(model) if state.controls else 0
        refuse_oversize(settings := self.settings_of(state), len(features), n_rows)
        model._adopt(settings)
        return state

    @property
    def reserved_rows(self) -> int:
        return min(max(self.sizes.size(), self.sizes.size(first=True)), _MOST_RESERVED_ROWS)

    def key_bytes(self, n_features: int) -> int:
        """About the most that a key's state takes: its model, and the rows that wait.

        A model that grows with its rows counts one window.
        """
        size = self.reserved_rows
        waiting = 8 * (n_features + 2) * size
        model = state_bytes(self.model, n_features, self.model.max_rank or size, saved=True)
        return model + waiting + Timeline.USUAL_BYTES + _KEY_BYTES + _NAME_BYTES * n_features

    def fire(self, store: Store, state: WindowState, rows: Batch) -> bool:
        """Update the model with rows that ``state`` counts as waiting. True if a result is due."""
        model = self._model_of(store, state)
        if rows.absorbed is not None and overflowing(model._learner, rows).any():
            raise OdlassoError(TOO_MANY_LEVELS)
        if rows.times is not None:
            _extend_span(state, rows.times)
        self._count_late(state, rows.times)
        model._update(rows, same_window=state.merged > 0)
        store.keep_model(model)
        if state.controls and model._learner:
            state.grown = saved_size(model)
        state.pending -= len(rows.y)
        state.fired += len(rows.y)
        state.merged += len(rows.y)
        return self.sizes.ends_by_count

    def result(self, store: Store, state: WindowState) -> Result:
        """It ends the window."""
        result, span, facts = self._model_of(store, state).summary(), state.span, dict[str, Any]()
        state.merged, state.span = 0, None
        told = [_unread(state.ignored)] if state.ignored else []
        if self.sizes.every and state.late > _MUCH_LATE * state.fired:
            told.append(_misplaced(state))
        if told:
            facts["warnings"] = (*result.warnings, *told)
        if span:
            facts |= {"first_time": as_text(span[0]), "last_time": as_text(span[1])}
        if self.sizes.orders_rows:
            facts["n_late"] = state.late
        return amended(result, **facts) if facts else result

    def settings_of(self, state: WindowState) -> ModelSettings:
        if not state.groups:
            return self.model
        return msgspec.structs.replace(self.model, groups={**state.groups, **self.model.groups})

    def _count_late(self, state: WindowState, times: Floats | None) -> None:
        if times is not None and self.sizes.orders_rows:
            known = plausible(times, state.latest)
            latest = np.fmax.accumulate(np.append(state.latest, known))
            state.late += int(np.count_nonzero((times < latest[:-1]) | (times > latest[1:])))
            state.latest = latest.item(-1)

    def _next_size(self, state: WindowState) -> int:
        if not self.sizes.ends_by_count:
            return self.sizes.size(first=not state.fired)
        return max(self.sizes.size(first=state.fired == state.merged) - state.merged, 1)

    def _model_of(self, store: Store, state: WindowState) -> OnlineDebiasedLasso:
        settings = self.settings_of(state)
        model = store.model() or OnlineDebiasedLasso._with(settings)
        model._widen(state.features, settings.groups, state.coding)
        return model._adopt(settings)

    def _open(self, batch: Batch) -> WindowState:
        features = self.features or features_of(batch)
        members = [name for group in batch.groups.values() for name in group]
        refuse_repeats(members, "features in groups")
        if unknown := sorted(set(members).difference(features)):
            raise OdlassoError(f"groups lists unknown features {listing(unknown)}")
        refuse_start(self.model, batch.control_kind, len(features))
        groups = self.testable(batch.groups, features)
        return WindowState(features, groups, coding=self.coding, controls=batch.control_kind)

    def testable(
        self, groups: dict[str, tuple[str, ...]], features: tuple[str, ...]
    ) -> dict[str, tuple[str, ...]]:
        """The data do not know the targets, so a group outside them is no fault."""
        inferred = set(Targets.find(self.model, features).names)
        return {
            name: group for name, group in groups.items() if group and inferred.issuperset(group)
        }


def _add_rows(store: Store, rows: PackedRows) -> None:
    for piece in rows.stored():
        store.add_waiting(piece)


def _take_rows(store: Store, state: WindowState) -> PackedRows:
    return state.waiting_rows(store.take_waiting())


def _reshape_waiting(store: Store, state: WindowState, extended: bool, timed: bool) -> None:
    """The key's rows bring more than those that wait, which get the defaults."""
    rows, times, sparse = _take_rows(store, state)
    if extended:
        (rows,) = state.extend([rows])
    if timed and times is None:
        times, state.timed = np.full(len(rows), np.nan), True
    if len(rows):
        _add_rows(store, PackedRows(rows, times, sparse))


def _unread(fields: tuple[str, ...]) -> str:
    flags = " ".join(f"{flag_of(WITHIN[name])} {name}" for name in fields)
    return (
        f"ignored_field: messages had {listing(fields)}, which the job ignored; it reads them only "
        f"with {flags}"
    )


def _misplaced(state: WindowState) -> str:
    return (
        f"out_of_order: {state.late:,} of {state.fired:,} rows were late or far ahead, and were "
        "counted in the period in which they arrived. This key's event time has reached "
        f"{as_text(int(state.latest))}; if that is right, give a longer max_lateness "
        "(--max-lateness)"
    )


def _extend_span(state: WindowState, times: Floats) -> None:
    if (earliest := np.fmin.reduce(times, initial=np.inf)) < np.inf:
        first, last = state.span or (earliest, earliest)
        state.span = int(min(first, earliest)), int(max(last, np.fmax.reduce(times)))
