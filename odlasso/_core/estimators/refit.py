"""Least squares of the response on a few features."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf, dtrtri

from odlasso._arrays import Floats, Ints
from odlasso._core.solvers.active_set import RSS_RESOLUTION
from odlasso._core.sums.moments import Moments

# An inverse root with no larger entry has no direction to leave out.
_WELL_CONDITIONED = 1e4


@dataclass
class Noise:
    """What a least-squares fit leaves. ``usual_recency`` is one without forgetting.

    A variance that is ``known`` is one. ``sigma`` is the root of ``variance()``.
    """

    rss: float
    df: float
    total: float
    usual_recency: float
    known: bool
    sigma: float

    @classmethod
    def left(cls, moments: Moments, rss: float, n_fitted: int) -> "Noise":
        df = moments.gram_rows - n_fitted - 1
        total, recency, known = moments.squares.item(-1), moments.usual_recency, moments.unit_noise
        variance = max(rss, RSS_RESOLUTION * total) / (recency * max(df, 1.0))
        return cls(rss, df, total, recency, known, 1.0 if known else math.sqrt(variance))

    def variance(self, explained: Floats | float = 0.0, used: float = 0) -> Floats:
        """σ², once ``used`` more directions have ``explained`` part of the RSS."""
        rss = np.maximum(self.rss - explained, RSS_RESOLUTION * self.total)
        spare = self.usual_recency * max(self.df - used, 1.0)
        return np.ones_like(rss) if self.known else np.asarray(rss / spare)


class Refit:
    """``root @ root.T`` is S[T,T]⁻¹, for the ``support`` T. ``slopes`` has one value a feature."""

    def __init__(self, moments: Moments, support: Ints) -> None:
        self.support = support
        self.root = inverse_root(moments.gram.block(support, support))
        rotated = moments.gram.block(np.array([moments.response]), support)[0] @ self.root
        self.slopes = np.zeros(moments.n_features)
        self.slopes[support] = self.root @ rotated
        rss = float(moments.squares[moments.response] - rotated @ rotated)
        self.noise = Noise.left(moments, rss, len(support))

    @property
    def variances(self) -> Floats:
        """Of the slopes, over σ²."""
        variances = np.zeros(len(self.slopes))
        variances[self.support] = np.einsum("ij,ij->i", self.root, self.root)
        return variances


def inverse_root(covariance: Floats) -> Floats:
    """W with W Wᵀ the inverse of a covariance matrix, less the directions in which it is zero."""
    scale = np.sqrt(covariance.diagonal())
    if not len(scale):
        return np.zeros((0, 0))
    correlation = covariance / scale / scale[:, None]
    factor, failed = dpotrf(correlation)
    if not failed and np.abs(root := dtrtri(factor)[0]).max() < _WELL_CONDITIONED:
        return np.asarray(root / scale[:, None])
    values, vectors = eigh(correlation, check_finite=False)
    kept = values > RSS_RESOLUTION * values[-1]
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None])
