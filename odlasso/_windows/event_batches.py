"""A stretch of events as batches for its windows. The formula is computed once for them all."""

from odlasso._data.batch import Batch, with_metadata
from odlasso._encoding import encoder, gaps
from odlasso._encoding.controls import with_controls
from odlasso._encoding.faults import evaluated
from odlasso._windows.event_coding import KeyCoding
from odlasso._windows.state import WindowState
from odlasso._windows.stretch import Stretch

# Of X at one time, unless a window has more. It is 2 MB, which stays in a processor's cache.
_MOST_CELLS = 2**18


class EventBatches:
    """Making one drops from the ``stretch`` every event for which a term fails."""

    def __init__(self, key_coding: KeyCoding, state: WindowState, stretch: Stretch) -> None:
        assert state.coding
        assert state.events
        self._key_coding, self._state = key_coding, state
        while len(stretch):
            self._rows = stretch.table.rows(state.coding, state.events.ordered_roles)
            self._values, faults = evaluated(
                state.coding, self._rows, key_coding.windows.model.family
            )
            if not faults:
                break
            stretch.drop(faults)
        self._n_rows = self._ahead = len(stretch)
        self._encoded: tuple[int, Batch] | None = None

    def window(self, part: slice) -> tuple[Batch, list[str]]:
        """With the news of its levels, which the key's coding has gained."""
        news: list[str] = []
        if not self._encoded or part.stop > self._encoded[0] + len(self._encoded[1].y):
            news = self._encode_from(part)
        assert self._encoded
        start, batch = self._encoded
        return batch[part.start - start : part.stop - start], news

    def _encode_from(self, window: slice) -> list[str]:
        """And as far beyond as the coding stays as it is, for a level joins with its window."""
        state, size = self._state, window.stop - window.start
        n_rows = min(self._ahead, _MOST_CELLS // len(state.features), self._n_rows - window.start)
        part, news = slice(window.start, window.start + n_rows // size * size), []
        if part.stop > window.stop and self._key_coding.suits(
            state, values := gaps.part_of(self._values, part)
        ):
            self._ahead = 2 * n_rows
        else:
            part, self._ahead = window, 2 * size
            news = self._key_coding.grow(state, values := gaps.part_of(self._values, part))
        coding, rows = state.coding, self._rows
        assert coding
        X, y = encoder.matrix_of(coding, values, state.features), values[coding.response][:, 0]
        batch = Batch(X, y, state.features, ids=None if rows.ids is None else rows.ids[part])
        if coding.control_columns:
            batch = with_controls(batch, coding, rows[part])
        metadata = {role: of[part] for role, of in rows.metadata.items()}
        self._encoded = part.start, with_metadata(batch, metadata)
        return news
