"""How slow the slowest noise is, from how its long-run variance grows with the bandwidth.

White noise on top of a slow wander hides it from the first autocorrelation, but not from this.
"""

import math

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.covariance.hac import BANDWIDTHS
from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful

# Growth counts by as much as it passes this many of its standard errors.
_CAUTION = 2.5
# For noise whose correlation fades over r bandwidths, the growth when the bandwidth doubles.
_SPANS = np.append(0.0, np.geomspace(0.05, 20, 60))
_GROWTHS = (1 + _SPANS) ** 3 / ((1 + _SPANS / 2) ** 2 * (1 + 2 * _SPANS))


@inner_kernel
def _add(residuals: Floats, recency: Floats, phis: Floats, memory: Floats, sums: Floats) -> None:
    for rung, phi in enumerate(phis):
        slope, geometric, ramped = (1 - phi**2) / (1 + phi**2), memory[rung, 0], memory[rung, 1]
        for i, residual in enumerate(residuals):
            sums[rung] += recency[i] * residual * (residual + 2 * (geometric + slope * ramped))
            ramped = phi * (ramped + geometric + residual)
            geometric = phi * (geometric + residual)
        memory[rung, 0], memory[rung, 1] = geometric, ramped


@kernel
def _longest_span(sums: Floats, n_rows: float) -> float:
    span = 0.0
    for rung in range(len(sums) - 1):
        bandwidth = BANDWIDTHS[rung]
        if bandwidth < n_rows / 12 and sums[rung] > 0:
            growth = sums[rung + 1] / sums[rung] - _CAUTION * math.sqrt(2 * bandwidth / n_rows)
            if growth > 1:
                span = max(span, bandwidth * float(np.interp(growth, _GROWTHS, _SPANS)))
    return span


class SlowNoise(Stateful):
    """``sums`` has the residuals' kernel sum at each bandwidth, over ``n_rows`` recent rows."""

    memory: Floats = field("slow_noise.memory", len(BANDWIDTHS), 2, merge=Merge.NEVER)
    sums: Floats = field("slow_noise.sums", len(BANDWIDTHS), merge=Merge.NEVER)
    n_rows: float = field("slow_noise.n_rows", merge=Merge.NEVER)

    def add(self, residuals: Floats, recency: Floats, decay: float, revision: float) -> None:
        self.memory *= math.sqrt(revision)
        self.sums *= decay * revision
        self.n_rows = decay * self.n_rows + float(recency.sum())
        _add(residuals, recency, np.exp(-1 / BANDWIDTHS), self.memory, self.sums)

    @property
    def autocorrelation(self) -> float:
        """That of the slowest AR(1) noise which the growth at some bandwidth clearly calls for."""
        span = _longest_span(self.sums, float(self.n_rows))
        return math.exp(-1 / span) if span > 0 else 0.0
