"""The job's work without Flink: a model per key, held in memory."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from odlasso._columns.feedback import Progress
from odlasso._data.batch import DEFAULT_KEY, TURNS, Batch
from odlasso._model import OnlineDebiasedLasso
from odlasso._result import Result, amended
from odlasso._windows.backlog import Backlog
from odlasso._windows.count_window import Windowing
from odlasso._windows.state import WindowState


def fit_batches(
    windows: Windowing,
    batches: Iterable[Batch],
    stores: "dict[str, MemoryStore] | None" = None,
    *,
    last_only: bool = False,
    warnings_of: Callable[[str], list[str]] = lambda key: [],
    progress: Progress = lambda *_: None,
) -> Iterator[tuple[str, Result]]:
    """Every window's result. At the end, each key's last rows fire a short one.

    The models are left in ``stores``, if that is given. With ``last_only`` it may leave out any
    result but each key's last. ``warnings_of`` gives the source's own for a key.
    """

    def told(key: str, results: Iterable[Result]) -> Iterator[tuple[str, Result]]:
        for result in results:
            more = warnings_of(key)
            yield key, amended(result, warnings=(*result.warnings, *more)) if more else result

    def fired(store: MemoryStore, batch: Batch) -> Iterator[Result]:
        if len(batch.y):
            admitted = windows.admit(store.window_state(), batch)
            yield from windows.add(store, *admitted, batch.times, batch.sparse)

    def ended(store: MemoryStore) -> Iterator[Result]:
        if store.period_end is not None:
            yield from windows.end_period(store, store.period_end, windows.flush(store))

    def by_period(store: MemoryStore, batch: Batch, period: int) -> Iterator[Result]:
        ends = (batch.metadata[TURNS] // period + 1) * period
        starts = np.flatnonzero(np.diff(ends, prepend=-np.inf)).tolist()
        for part in map(slice, starts, [*starts[1:], None]):
            if (end := int(ends[part.start])) != store.period_end:
                yield from ended(store)
                store.period_end = end
            yield from fired(store, batch[part])

    stores, backlog = {} if stores is None else stores, Backlog(windows)
    period = windows.sizes.period_millis
    for batch in batches:
        if len(batch.y):
            store = stores.setdefault(key := batch.key or DEFAULT_KEY, MemoryStore())
            if period:
                yield from told(key, by_period(store, batch, period))
                continue
            yield from told(key, fired(store, backlog.add(store, batch) if last_only else batch))
            backlog.relieve()
    for done, (key, store) in enumerate(stores.items(), 1):
        for batch in backlog.fit_unseen(store):
            yield from told(key, fired(store, batch))
        yield from told(key, ended(store))
        yield from told(key, windows.flush(store))
        progress("Finishing", done / len(stores))


class MemoryStore:
    """``period_end`` is that of its latest rows."""

    def __init__(self) -> None:
        self.period_end: int | None = None
        self._window_state: WindowState | None = None
        self._waiting: list[bytes] = []
        self._model: OnlineDebiasedLasso | None = None

    def window_state(self) -> WindowState | None:
        return self._window_state

    def keep_window_state(self, state: WindowState) -> None:
        self._window_state = state

    def add_waiting(self, stored: bytes) -> None:
        self._waiting.append(stored)

    def take_waiting(self) -> list[bytes]:
        stored, self._waiting = self._waiting, []
        return stored

    def model(self) -> OnlineDebiasedLasso | None:
        return self._model

    def keep_model(self, model: OnlineDebiasedLasso) -> None:
        self._model = model
