"""The kernel of long-run variances: its bandwidth, its bias and its degrees of freedom.

The lag kernel is (1 + a·lag)·φ^lag, a Matérn 3/2 curve. It is positive definite and flat at zero,
like the quadratic spectral kernel, and two running sums reproduce it exactly across windows of any
size.
"""

import math

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.jit import inner_kernel
from odlasso._core.state.axes import TARGETS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments

BANDWIDTHS = 2.0 ** np.arange(11)
# The integrals of the kernel and of its square, per unit of bandwidth.
_KERNEL_AREA = 4.0
_SQUARED_KERNEL_AREA = 2.5


def choose_bandwidth(n_rows: float, autocorrelation: float) -> float:
    """The larger of N^⅓ and 1.5 times Andrews' (1991) plug-in, kept small beside N.

    Intervals need less bias than the plug-in, which minimises squared error, would leave.
    """
    rho = min(max(autocorrelation, 0.0), 0.999)
    plug_in = (0.8 * n_rows * rho**2 / (1 - rho) ** 4) ** 0.2
    bandwidth = min(max(n_rows ** (1 / 3), 1.5 * plug_in), n_rows / 12)
    return float(min(max(bandwidth, BANDWIDTHS[0]), BANDWIDTHS[-1]))


def n_blocks(moments: Moments, bandwidth: float) -> float:
    """The independent terms that a long-run variance is worth."""
    return moments.effective_rows / (_SQUARED_KERNEL_AREA * bandwidth)


def small_sample(
    moments: Moments, bandwidth: float, observed: Floats, independent: Floats, counts: Floats
) -> tuple[Floats, Floats]:
    """A long-run variance with its bias removed, and the degrees of freedom that it leaves.

    ``independent`` and ``counts`` are the variance and degrees of freedom of independent scores.
    """
    n_rows = moments.effective_rows
    # Fitted scores add up to nearly zero, which takes this share from a long-run variance.
    observed = observed / (1 - min(_KERNEL_AREA * bandwidth / n_rows, 0.5))
    clustering = np.fmax((observed / independent)[: len(counts)], 1.0)
    return observed, np.minimum(counts / clustering, n_blocks(moments, bandwidth)).clip(min=1)


class TimeSpread(Stateful):
    """Over how many stretches of the stream each target's evidence is spread.

    A level that occurs in one short run of rows rests on one stretch, however many rows it has.
    With sᵢ for row i's share of Σ z², ``closeness`` is Σ sᵢ sⱼ φ^|i−j|, and ``memory`` Σ sᵢ φ^age.
    """

    closeness: Floats = field("hac.closeness", TARGETS, merge=Merge.NEVER)
    memory: Floats = field("hac.closeness_memory", TARGETS, merge=Merge.NEVER)

    def add(self, past: Floats, shares: Floats, bandwidth: float) -> None:
        """``past`` and the window's ``shares`` are in proportion to their parts of Σ z²."""
        total = (past + shares.sum(axis=1)).clip(min=1e-300)
        self.closeness *= (past / total) ** 2
        self.memory *= past / total
        _add_closeness(
            shares / total[:, None], self.closeness, self.memory, math.exp(-1 / bandwidth)
        )

    @property
    def df(self) -> Floats:
        """Evenly spread, that is N / (kernel area · bandwidth), as in ``small_sample``."""
        return np.asarray((2 / _SQUARED_KERNEL_AREA / self.closeness).clip(min=1))


@inner_kernel
def _add_closeness(shares: Floats, closeness: Floats, memory: Floats, phi: float) -> None:
    for i in range(shares.shape[1]):
        for target in range(len(shares)):
            share = shares[target, i]
            closeness[target] += share * (share + 2 * memory[target])
            memory[target] = phi * (memory[target] + share)
