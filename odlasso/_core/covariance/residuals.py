"""Running sums of each window's residuals."""

from dataclasses import dataclass

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.covariance.hac import choose_bandwidth
from odlasso._core.covariance.slow_noise import SlowNoise
from odlasso._core.estimators.protocol import Merger, Rss, Step
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments


@dataclass(frozen=True)
class Errors:
    """A window's residuals, and the RSS of all so far with the bandwidth that they call for.

    ``revision`` is the factor by which today's fit changes the earlier rows' sum of squared
    residuals. Without it, a poor fit in the first windows would outweigh all that follows.
    ``stretch`` is the factor by which slow noise has widened the bandwidth.
    """

    values: Floats
    added: float
    rss: float
    revision: float
    bandwidth: float
    stretch: float


def revision_of(past: float, now: float, total: float) -> float:
    """The factor that takes a part of the ``total`` RSS from ``past`` to ``now``, if any can."""
    return now / past if past > 1e-12 * abs(total) else 1.0


def _rss(moments: Moments, contrast: Floats, columns: Ints) -> float:
    return float(contrast @ moments.gram.block(columns, columns) @ contrast)


class Residuals(Stateful):
    """``lagged`` is Σ eᵢeᵢ₋₁, revised as the current RSS is. ``last`` is the latest residual."""

    window_rss: float = field("residuals.window_rss", merge=Merge.ADD)
    current_rss: float = field("residuals.rss", merge=Merge.CUSTOM)
    lagged: float = field("residuals.lagged", merge=Merge.CUSTOM)
    last: float = field("residuals.last", merge=Merge.LATEST)

    def __init__(self, seeks_slow_noise: bool) -> None:
        super().__init__()
        self.slow_noise = SlowNoise() if seeks_slow_noise else None

    def _combine(self, other: "Residuals", merger: Merger) -> None:
        ours, theirs = (rows.rss(merger.fit.slopes) for rows in (merger.ours, merger.theirs))
        self.lagged = self.autocorrelation * ours + other.autocorrelation * theirs
        self.current_rss = max(merger.fit.noise.rss, 0.0)

    def add(self, moments: Moments, step: Step) -> Errors:
        window, contrast = step.window, np.append(-step.slopes, 1.0)
        used = np.flatnonzero(contrast)
        residuals = contrast[used] @ step.centred[used]
        added, past = float(window.weights @ residuals**2), window.decay * self.current_rss
        # A truncated Gram matrix knows only the rows that the fit was made on.
        revision = 1.0
        if not moments.truncated:
            rss = step.fit.noise.rss if step.fit else _rss(moments, contrast[used], used)
            revision = revision_of(past, max(rss - added, 0.0), rss)
        whitened = residuals * np.sqrt(window.precisions)
        earlier = np.concatenate(([self.last * np.sqrt(revision)], whitened[:-1]))
        self.lagged *= window.decay * revision
        self.lagged += float(window.recency @ (whitened * earlier))
        if self.slow_noise:
            self.slow_noise.add(whitened, window.recency, window.decay, revision)
        self.last = float(whitened[-1])
        self.current_rss = past * revision + added
        self.window_rss = window.decay * self.window_rss + added
        bandwidth, stretch = 0.0, 1.0
        if self.slow_noise:
            bandwidth = self.bandwidth(moments)
            stretch = bandwidth / choose_bandwidth(moments.effective_rows, self.autocorrelation)
        return Errors(residuals, added, self.current_rss, revision, bandwidth, stretch)

    def bandwidth(self, moments: Moments) -> float:
        """That of ``hac``."""
        slowest = self.autocorrelation
        if self.slow_noise:
            slowest = max(slowest, self.slow_noise.autocorrelation)
        return choose_bandwidth(moments.effective_rows, slowest)

    @property
    def rss(self) -> Rss:
        return Rss(self.window_rss, self.current_rss)

    @property
    def autocorrelation(self) -> float:
        return self.lagged / self.current_rss if self.current_rss > 0 else 0.0
