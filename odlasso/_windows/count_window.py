"""The count window of one key, for rows and events alike, in the command line and in Flink."""

from collections.abc import Iterator
from dataclasses import dataclass

import msgspec
import numpy as np

from odlasso._arrays import Floats
from odlasso._columns.settings import flag_of
from odlasso._columns.times import as_text
from odlasso._core.footprint import refuse_oversize, state_bytes
from odlasso._data.batch import Batch
from odlasso._data.clusters import ids_of
from odlasso._data.features import Targets, aligned, features_of, refuse_repeats
from odlasso._data.inputs import refuse_unsuited
from odlasso._encoding.coding import Coding
from odlasso._errors import OdlassoError, listing
from odlasso._model import OnlineDebiasedLasso
from odlasso._result import Result, amended
from odlasso._settings import ModelSettings, WindowSettings
from odlasso._sources.messages.role_fields import WITHIN
from odlasso._windows.state import Store, WindowState, packed

# Flink's own objects for a key, and a name in both the window state and the model.
_KEY_BYTES, _NAME_BYTES = 1000, 32
# A far larger window is mostly meant to be cut short, by a flush or a timeout.
_MOST_RESERVED_ROWS = 1000
_ALL = slice(None)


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
        self, store: Store, state: WindowState, rows: Floats, times: Floats | int | None = None
    ) -> Iterator[Result]:
        """Fire every window that the admitted rows complete, and keep the rest.

        ``times`` is in milliseconds, for each row or for all.
        """
        if rows.shape[1] > state.row_width:
            for earlier in state.extend([_take_rows(store, state)]):
                _add_rows(store, earlier)
        n_waiting, end = state.pending, 0
        state.pending += len(rows)
        if n_waiting and self.is_full(state):
            rows = np.concatenate([_take_rows(store, state), rows])
        else:
            n_waiting = 0
        for part in self.cut(state):
            # After a restart with smaller windows, those that waited may fill several.
            carried = state.span if part.stop < n_waiting else None
            if (end := part.stop) > n_waiting:
                _extend_span(state, times, slice(max(part.start - n_waiting, 0), end - n_waiting))
            yield self.fire(store, state, state.unpacked(rows[part]))
            state.span = carried
        if end < len(rows):
            _extend_span(state, times, slice(max(end - n_waiting, 0), None))
            _add_rows(store, rows[end:])
        store.keep_window_state(state)

    def bulk_update(self, store: Store, batch: Batch) -> None:
        """Whole windows of a file whose results nobody sees, after the first, while none waits."""
        state = store.window_state()
        assert state
        state.fired += len(batch.y)
        refuse_oversize(self.settings_of(state), len(state.features), state.fired)
        self._model_of(store, state)._bulk_update(batch, self.sizes.window)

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
        _extend_span(state, np.array(span or (), np.float64), _ALL)
        store.keep_model(model)
        store.keep_window_state(state)
        if is_full:
            yield from self.flush(store)

    def flush(self, store: Store) -> Iterator[Result]:
        """Fire the rows that wait, if any, as a short window."""
        if (state := store.window_state()) and (state.pending or state.merged):
            yield self.fire(store, state, state.unpacked(_take_rows(store, state)))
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
        state = WindowState(features, groups, fired=n_rows)
        refuse_oversize(settings := self.settings_of(state), len(features), n_rows)
        model._adopt(settings)
        return state

    @property
    def reserved_rows(self) -> int:
        return min(max(self.sizes.window, self.sizes.size(first=True)), _MOST_RESERVED_ROWS)

    def key_bytes(self, n_features: int) -> int:
        """About the most that a key's state takes: its model, and the rows that wait.

        A model that grows with its rows counts one window.
        """
        size = self.reserved_rows
        waiting = 8 * (n_features + 1) * size
        model = state_bytes(self.model, n_features, self.model.max_rank or size, saved=True)
        return model + waiting + _KEY_BYTES + _NAME_BYTES * n_features

    def fire(self, store: Store, state: WindowState, rows: Batch) -> Result:
        """One window of the rows that ``state`` counts as waiting."""
        model = self._model_of(store, state)
        _extend_span(state, rows.times, _ALL)
        model._update(rows, same_window=state.merged > 0)
        state.merged = 0
        store.keep_model(model)
        state.pending -= len(rows.y)
        state.fired += len(rows.y)
        span, state.span, result = state.span, None, model.summary()
        if state.ignored:
            result = amended(result, warnings=(*result.warnings, _unread(state.ignored)))
        if span:
            return amended(result, first_time=as_text(span[0]), last_time=as_text(span[1]))
        return result

    def settings_of(self, state: WindowState) -> ModelSettings:
        if not state.groups:
            return self.model
        return msgspec.structs.replace(self.model, groups={**state.groups, **self.model.groups})

    def _next_size(self, state: WindowState) -> int:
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
        return WindowState(features, self.testable(batch.groups, features), coding=self.coding)

    def testable(
        self, groups: dict[str, tuple[str, ...]], features: tuple[str, ...]
    ) -> dict[str, tuple[str, ...]]:
        """The data do not know the targets, so a group outside them is no fault."""
        inferred = set(Targets.find(self.model, features).names)
        return {
            name: group for name, group in groups.items() if group and inferred.issuperset(group)
        }


def _add_rows(store: Store, rows: Floats) -> None:
    store.add_waiting(rows.astype("<f8", copy=False).tobytes())


def _take_rows(store: Store, state: WindowState) -> Floats:
    data = bytearray().join(store.take_waiting())
    return np.frombuffer(data, "<f8").reshape(-1, state.row_width)


def _unread(fields: tuple[str, ...]) -> str:
    flags = " ".join(f"{flag_of(WITHIN[name])} {name}" for name in fields)
    return f"ignored_field: messages had {listing(fields)}, which the job reads only with {flags}"


def _extend_span(state: WindowState, times: Floats | int | None, part: slice) -> None:
    if isinstance(times, int):
        earliest = latest = times
    elif times is not None and (own := np.fmin.reduce(times[part], initial=np.inf)) < np.inf:
        earliest, latest = int(own), int(np.fmax.reduce(times[part]))
    else:
        return
    first, last = state.span or (earliest, latest)
    state.span = min(first, earliest), max(last, latest)
