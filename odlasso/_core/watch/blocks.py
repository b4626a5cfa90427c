"""The long-run variance of the scores, estimated so that a change does not hide itself.

A kernel estimate takes a lasting shift for slow noise, and grows as fast as the evidence. In the
differences between neighbouring blocks of rows (Allan, 1966) a shift shows only once.
"""

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.state.axes import WATCHED
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful

_BLOCKS = 32
# A squared step counts as at most this many times the median. Noise passes it once in a hundred.
_USUAL_STEP = 15
# With forgetting, the blocks span at most this many times the recent rows.
_MOST_SPAN = 8


class ScoreBlocks(Stateful):
    """``sums`` has the scores of the last ``n_rows``, in blocks of ``length`` rows."""

    sums: Floats = field("watch.blocks.sums", WATCHED, _BLOCKS, merge=Merge.NEVER)
    length: int = field("watch.blocks.length", merge=Merge.NEVER, start=1)
    n_rows: int = field("watch.blocks.n_rows", merge=Merge.NEVER, start=0)

    def add(self, centred: Floats, multiples: Floats, n_recent: float) -> None:
        """A row's score is its multiple times x. The last column's is the multiple alone."""
        start = 0
        while start < len(multiples):
            if self.n_rows == _BLOCKS * self.length:
                self._make_space(n_recent)
            block, taken = divmod(self.n_rows, self.length)
            part = multiples[start : start + self.length - taken]
            self.sums[:-1, block] += centred[:-1, start : start + len(part)] @ part
            self.sums[-1, block] += part.sum()
            self.n_rows, start = self.n_rows + len(part), start + len(part)

    def _make_space(self, n_recent: float) -> None:
        """Join the blocks in pairs, or drop the oldest."""
        if 2 * self.n_rows <= _MOST_SPAN * n_recent:
            kept, self.length = self.sums[:, ::2] + self.sums[:, 1::2], 2 * self.length
        else:
            kept, self.n_rows = self.sums[:, 1:], self.n_rows - self.length
        self.sums = np.pad(kept, ((0, 0), (0, _BLOCKS - kept.shape[1])))

    @property
    def variance_per_row(self) -> Floats:
        """The larger of those of single blocks and of pairs."""
        whole = self.sums[:, : self.n_rows // self.length]
        pairs = whole[:, 1:] + whole[:, :-1]
        single, paired = whole[:, 1:] - whole[:, :-1], pairs[:, 2:] - pairs[:, :-2]
        return np.asarray(np.fmax(_mean_square(single) / 2, _mean_square(paired) / 4) / self.length)


def _mean_square(steps: Floats) -> Floats:
    if not (count := steps.shape[1]):
        return np.zeros(len(steps))
    squares = np.sort(steps**2)
    return np.asarray(np.minimum(squares, _USUAL_STEP * squares[:, count // 2, None]).mean(axis=1))
