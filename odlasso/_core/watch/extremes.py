"""Whether a few rows make up much of a column's sum of squares."""

import numpy as np

from odlasso._core.watch.seen import Seen
from odlasso._data.batch import Bools

_FEW = 8
# They must hold this share, and each lie this many of the other rows' deviations from the mean.
_SHARE, _FAR = 1 / 3, 20.0
_FEWEST_OTHERS = 5


class Extremes:
    """Per column of [X y]: the ``largest`` weighted squares in rising order, and the ``total``.

    ``windows`` tells when the very largest came. ``counts`` is the rows that differ from the
    origin, so that a column that is mostly zero is judged by its other values.
    """

    def __init__(self, width: int) -> None:
        self.largest = np.zeros((width, _FEW))
        self.windows = np.zeros(width, np.int64)
        self.total = np.zeros(width)
        self.counts = np.zeros(width)

    def add(self, seen: Seen, window: int) -> None:
        squares = seen.centred**2
        squares *= seen.precisions
        self.largest *= seen.decay
        self.total = seen.decay * self.total + squares.sum(axis=1)
        self.counts = seen.decay * self.counts + np.count_nonzero(seen.columns, axis=1)
        peaks = squares.max(axis=1)
        if len(changed := np.flatnonzero(peaks > self.largest[:, 0])):
            self.windows[peaks > self.largest[:, -1]] = window
            both = np.hstack([self.largest[changed], squares[changed]])
            self.largest[changed] = np.sort(np.partition(both, -_FEW, axis=1)[:, -_FEW:], axis=1)

    @property
    def dominated(self) -> Bools:
        found = np.zeros(len(self.total), np.bool_)
        if len(suspects := np.flatnonzero(_FEW * self.largest[:, -1] > _SHARE * self.total)):
            falling, total = self.largest[suspects, ::-1], self.total[suspects, None]
            held, others = (
                falling.cumsum(axis=1),
                self.counts[suspects, None] - np.arange(1, _FEW + 1),
            )
            far = (falling * others > _FAR**2 * (total - held)) & (others >= _FEWEST_OTHERS)
            found[suspects] = (far & (held > _SHARE * total)).any(axis=1)
        return found
