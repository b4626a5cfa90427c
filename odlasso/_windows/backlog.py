"""A file's rows on their way to bulk updates, where only each key's last result is wanted."""

from dataclasses import replace

import numpy as np

from odlasso._data.batch import Batch
from odlasso._data.sparse_rows import SparseRows
from odlasso._windows.count_window import Windowing
from odlasso._windows.state import Store

# A result has the prediction error of the lasso of one window earlier.
LAST_WINDOWS = 2
# It waits for so many rows a key, since more would be no quicker, or for so many cells in all.
_MOST_ROWS, _MOST_CELLS = 8_000, 2**22
# A batch's own Python objects, counted in cells. They dominate when many keys alternate.
_BATCH_CELLS = 128


class Backlog:
    """It hands back the rows of a key's first and last windows. The others go to its model."""

    def __init__(self, windows: Windowing) -> None:
        self._windows, self._n_rows, self._n_cells = windows, 0, 0
        self._waiting: dict[Store, list[Batch]] = {}

    def add(self, store: Store, batch: Batch) -> Batch:
        """Returns the rows that belong to the first window, which must be added at once."""
        n_first = 0
        if not store.model():
            state = store.window_state()
            n_first = self._windows.sizes.size(first=True) - (state.pending if state else 0)
        if len((later := batch[n_first:]).y):
            self._waiting.setdefault(store, []).append(later)
        self._n_rows += len(later.y)
        self._n_cells += later.X.size + _BATCH_CELLS
        self._n_cells += 0 if later.sparse is None else 2 * len(later.sparse.codes)
        return batch[:n_first]

    def relieve(self) -> None:
        """Update the models, if enough rows have come."""
        is_due = self._n_rows >= _MOST_ROWS * len(self._waiting) or self._n_cells >= _MOST_CELLS
        # With less than a window more, the same rows would only be joined again.
        if is_due and self._n_rows >= self._windows.sizes.size():
            self._n_rows = self._n_cells = 0
            self._waiting = {store: self.fit_unseen(store) for store in list(self._waiting)}

    def fit_unseen(self, store: Store) -> list[Batch]:
        """Update a key's model. Returns a copy of any rows that may be in its last windows."""
        if store not in self._waiting:
            return []
        batch, size = _joined(self._waiting.pop(store)), self._windows.sizes.size()
        if (n_unseen := (len(batch.y) // size - LAST_WINDOWS) * size) <= 0:
            return [batch]
        self._windows.bulk_update(store, batch[:n_unseen])
        return [_joined([batch[n_unseen:]])]


def _joined(batches: list[Batch]) -> Batch:
    """They must have the same columns and metadata, as a file's do."""
    first, ids = batches[0], [batch.ids for batch in batches if batch.ids is not None]
    absorbed = [batch.absorbed for batch in batches if batch.absorbed is not None]
    sparse = [batch.sparse for batch in batches if batch.sparse is not None]
    return replace(
        first,
        X=np.concatenate([batch.X for batch in batches]),
        y=np.concatenate([batch.y for batch in batches]),
        metadata={
            name: np.concatenate([batch.metadata[name] for batch in batches])
            for name in first.metadata
        },
        ids=np.concatenate(ids) if ids else None,
        absorbed=np.concatenate(absorbed) if absorbed else None,
        sparse=SparseRows.joined(sparse) if sparse else None,
    )
