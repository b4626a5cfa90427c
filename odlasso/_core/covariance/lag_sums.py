"""``hac`` for the estimators that go window by window: sums of lagged scores."""

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.covariance.hac import BANDWIDTHS
from odlasso._core.jit import kernel
from odlasso._core.state.axes import PAIRS, TARGETS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.pairs import Pairs


@kernel
def _weighted_past(scores: Floats, memory: Floats, phi: float) -> Floats:
    """For each row of data (the first axis), the kernel-weighted sum of all earlier scores."""
    slope = (1 - phi**2) / (1 + phi**2)
    geometric, ramped = memory[0], memory[1]
    past = np.empty_like(scores)
    for i in range(len(scores)):
        for target in range(scores.shape[1]):
            past[i, target] = geometric[target] + slope * ramped[target]
            newest = geometric[target] + scores[i, target]
            ramped[target] = phi * (ramped[target] + newest)
            geometric[target] = phi * newest
    return past


class LagSums(Stateful):
    """Per bandwidth, the kernel-weighted products of each score with those before it.

    The right bandwidth depends on rows not yet seen, so a ladder of them is kept.
    """

    memory: Floats = field("scores.lags.memory", len(BANDWIDTHS), 2, TARGETS, merge=Merge.NEVER)
    products: Floats = field("scores.lags.products", len(BANDWIDTHS), PAIRS, merge=Merge.NEVER)

    def __init__(self, pairs: Pairs) -> None:
        super().__init__(n_targets=pairs.n_targets, n_pairs=pairs.size)
        self._pairs = pairs

    def add(self, scores: Floats, decay: float) -> None:
        """``decay`` multiplies the earlier scores."""
        self.memory *= decay
        self.products *= decay**2
        by_row = np.ascontiguousarray(scores.T)
        for rung, bandwidth in enumerate(BANDWIDTHS):
            past = _weighted_past(by_row, self.memory[rung], float(np.exp(-1 / bandwidth)))
            self.products[rung] += 2 * self._pairs.products(by_row.T, past.T)

    def at(self, bandwidth: float) -> Floats:
        """Interpolate between the two nearest rungs."""
        shares = (1 - np.abs(np.log2(BANDWIDTHS / bandwidth))).clip(min=0)
        return np.asarray(shares @ self.products)
