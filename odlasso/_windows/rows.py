"""Count windows over rows, for one key. The command line and the Flink operator both run this."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import msgspec
import numpy as np

from odlasso._arrays import Floats
from odlasso._columns.settings import ColumnSettings, flag_of
from odlasso._columns.skips import Skips
from odlasso._columns.times import as_text
from odlasso._core.footprint import refuse_oversize, state_bytes
from odlasso._data.batch import Batch
from odlasso._data.clusters import ids_of
from odlasso._data.features import Targets, aligned, features_of, refuse_repeats
from odlasso._data.inputs import refuse_unsuited
from odlasso._data.roles import STORED_ROLES
from odlasso._encoding.coding import Coding
from odlasso._errors import OdlassoError, listing
from odlasso._model import OnlineDebiasedLasso
from odlasso._result import Result
from odlasso._settings import ModelSettings, WindowSettings
from odlasso._sources.events.left_out import LeftOut
from odlasso._sources.messages.role_fields import WITHIN

# Flink's own objects for a key, and a name in both the window state and the model.
_KEY_BYTES, _NAME_BYTES = 1000, 32
# A far larger window is mostly meant to be cut short, by a flush or a timeout.
_MOST_RESERVED_ROWS = 1000
# A result has the prediction error of the lasso of one window earlier.
_LAST_WINDOWS = 2
_ALL = slice(None)


class EventNotes(msgspec.Struct):
    """The fields that gave a key's events their key, time and metadata, and what it is to tell.

    ``reserved`` is the bytes set aside for the events that wait. From a term's fault until its next
    result, a key ``validates_eagerly``: it computes each event's terms as it arrives.
    """

    key_field: str | None
    time_field: str | None
    skipped: int = 0
    news: list[str] = []
    reserved: int = 0
    validates_eagerly: bool = msgspec.field(default=False, name="wary")
    roles: dict[str, str] = msgspec.field(default_factory=dict, name="sides")
    skips: Skips = msgspec.field(default_factory=Skips)
    left_out: LeftOut = msgspec.field(default_factory=LeftOut)

    @classmethod
    def of(cls, columns: ColumnSettings) -> "EventNotes":
        return cls(columns.key, columns.time, roles=columns.model_roles)


class WindowState(msgspec.Struct, omit_defaults=True):
    """What a key's first rows fixed, and how many rows wait and have fired since.

    ``span`` is the earliest and the latest time of the rows that wait. Once any row has brought a
    weight, an offset or a cluster, the key is ``extended``, and each has all three after its y. A
    file's rows end with their ids. ``ignored`` is as in ``Batch``.
    ``merged`` is those of the fired rows that came as a shard's sums, and are in no result yet.
    A key with several responses has one of these for each, which names its ``response``.
    """

    features: tuple[str, ...]
    groups: dict[str, tuple[str, ...]]
    pending: int = 0
    fired: int = 0
    span: tuple[int, int] | None = None
    coding: Coding | None = None
    events: EventNotes | None = None
    extended: bool = False
    ignored: tuple[str, ...] = ()
    merged: int = 0
    response: str | None = None

    @property
    def row_width(self) -> int:
        return len(self.features) + 1 + len(STORED_ROLES) * self.extended + self._n_ids

    @property
    def _n_ids(self) -> int:
        return len(self.coding.ids) if self.coding else 0

    def unpacked(self, rows: Floats) -> Batch:
        width, end = len(self.features), rows.shape[1] - self._n_ids
        y, *rest = rows[:, width:end].T
        metadata, ids = (
            dict(zip(STORED_ROLES, rest, strict=False)),
            rows[:, end:] if self._n_ids else None,
        )
        return Batch(rows[:, :width], y, self.features, metadata=metadata, ids=ids)

    def count_row(self, time: int | None) -> None:
        """One more waits."""
        self.pending += 1
        _extend_span(self, time, _ALL)

    def extend(self, waiting: list[Floats]) -> list[Floats]:
        """Become ``extended``. Returns the rows that wait, in that form."""
        plain = [self.unpacked(rows) for rows in waiting]
        self.extended = True
        return [packed(batch.X, batch, extended=True) for batch in plain]

    @classmethod
    def from_json(cls, data: bytes) -> "WindowState":
        try:
            return msgspec.json.decode(data, type=cls)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise OdlassoError(f"the saved window state is corrupt: {error}") from None


class EventStore(Protocol):
    """Where one model's state is kept, with the events that wait for it."""

    def window_state(self) -> WindowState | None: ...
    def keep_window_state(self, state: WindowState) -> None: ...
    def add_event(self, event: bytes) -> None: ...
    def take_events(self) -> list[bytes]: ...
    def model(self) -> OnlineDebiasedLasso | None: ...
    def keep_model(self, model: OnlineDebiasedLasso) -> None: ...


class Store(EventStore, Protocol):
    """A key has rows or events. Rows have y after their features."""

    def add_rows(self, rows: Floats) -> None: ...
    def take_rows(self, width: int) -> list[Floats]: ...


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
        self,
        store: Store,
        state: WindowState,
        rows: Floats,
        times: Floats | int | None = None,
        *,
        last_only: bool = False,
    ) -> Iterator[Result]:
        """Fire every window that the admitted rows complete, and keep the rest.

        ``times`` is in milliseconds, for each row or for all. With ``last_only`` it may leave out
        any result but the last.
        """
        if rows.shape[1] > state.row_width:
            for earlier in state.extend(store.take_rows(state.row_width)):
                store.add_rows(earlier)
        n_waiting, start = state.pending, 0
        state.pending += len(rows)
        if state.pending >= self.next_size(state):
            waiting = store.take_rows(rows.shape[1])
            rows = np.concatenate([*waiting, rows]) if waiting else rows
            while len(rows) >= (size := self.next_size(state)):
                unseen = (len(rows) // size - _LAST_WINDOWS) * size
                if last_only and state.fired and not n_waiting and unseen > 0:
                    self._bulk_update(store, state, rows[:unseen])
                    rows, start = rows[unseen:], start + unseen
                own, n_waiting = max(size - n_waiting, 0), max(n_waiting - size, 0)
                # After a restart with smaller windows, those that waited may fill several.
                carried = state.span if n_waiting else None
                if own:
                    _extend_span(state, times, slice(start, start := start + own))
                yield self.fire(store, state, state.unpacked(rows[:size]))
                rows, state.span = rows[size:], carried
        if len(rows):
            _extend_span(state, times, slice(start, None))
            store.add_rows(rows)
        store.keep_window_state(state)

    def merge(
        self,
        store: Store,
        state: WindowState,
        sums: OnlineDebiasedLasso,
        span: tuple[int, int] | None,
    ) -> Iterator[Result]:
        """Sums cannot be split, so a window ends with the first that fill it."""
        n_rows, model = sums._fitted().n_total, self._model_of(store, state)
        is_full = state.pending + n_rows >= self.next_size(state)
        model._merge(sums, 0 if state.merged else 1)
        state.fired, state.merged = state.fired + n_rows, state.merged + n_rows
        _extend_span(state, np.array(span or ()), _ALL)
        store.keep_model(model)
        store.keep_window_state(state)
        if is_full:
            yield from self.flush(store)

    def flush(self, store: Store) -> Iterator[Result]:
        """Fire the rows that wait, if any, as a short window."""
        if (state := store.window_state()) and (state.pending or state.merged):
            width = state.row_width
            rows = np.concatenate([np.empty((0, width)), *store.take_rows(width)])
            yield self.fire(store, state, state.unpacked(rows))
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

    def next_size(self, state: WindowState) -> int:
        return max(self.sizes.size(first=state.fired == state.merged) - state.merged, 1)

    def fire(self, store: EventStore, state: WindowState, rows: Batch) -> Result:
        """One window of the rows that ``state`` counts as waiting."""
        model = self._model_of(store, state)
        model._update(rows, same_window=state.merged > 0)
        state.merged = 0
        store.keep_model(model)
        state.pending -= len(rows.y)
        state.fired += len(rows.y)
        span, state.span, result = state.span, None, model.summary()
        if state.ignored:
            result = replace(result, warnings=(*result.warnings, _unread(state.ignored)))
        if span:
            return replace(result, first_time=as_text(span[0]), last_time=as_text(span[1]))
        return result

    def settings_of(self, state: WindowState) -> ModelSettings:
        if not state.groups:
            return self.model
        return msgspec.structs.replace(self.model, groups={**state.groups, **self.model.groups})

    def _bulk_update(self, store: Store, state: WindowState, rows: Floats) -> None:
        self._model_of(store, state)._bulk_update(state.unpacked(rows), self.sizes.window)
        state.pending -= len(rows)
        state.fired += len(rows)

    def _model_of(self, store: EventStore, state: WindowState) -> OnlineDebiasedLasso:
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


def packed(X: Floats, batch: Batch, *, extended: bool = False) -> Floats:
    """The batch with this X, as rows that can wait."""
    after = (
        np.column_stack([batch.y, *map(batch.or_default, STORED_ROLES)])
        if extended or batch.stored_metadata
        else batch.y[:, None]
    )
    if batch.ids is not None:
        after = np.hstack([after, batch.ids])
    return np.concatenate((X, after), axis=1, out=np.empty((len(X), X.shape[1] + after.shape[1])))


def _unread(fields: tuple[str, ...]) -> str:
    flags = " ".join(f"{flag_of(WITHIN[name])} {name}" for name in fields)
    return f"ignored_field: messages had {listing(fields)}, which the job reads only with {flags}"


def _extend_span(state: WindowState, times: Floats | int | None, part: slice) -> None:
    if isinstance(times, int):
        earliest = latest = times
    elif times is not None and len(own := times[part]):
        earliest, latest = int(own.min()), int(own.max())
    else:
        return
    first, last = state.span or (earliest, latest)
    state.span = min(first, earliest), max(last, latest)
