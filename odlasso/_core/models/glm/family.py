"""The distributions of the response, each with its canonical link."""

from typing import Protocol

import numpy as np
from scipy.special import expit, logit, xlogy

from odlasso._data.batch import Floats

# No count that passes the checks has a larger logarithm.
_LARGEST_LOG = 200.0


class Family(Protocol):
    """A row's log-likelihood is its weight times y η − ``cumulant``(η)."""

    def cumulant(self, eta: Floats) -> Floats: ...
    def mean(self, eta: Floats) -> Floats: ...
    def variance(self, mean: Floats) -> Floats: ...
    def link(self, mean: float) -> float: ...

    def saturated(self, y: Floats) -> Floats:
        """The largest log-likelihood that any η could give."""

    def misses(self, y: Floats) -> Floats:
        """The share of a row's trials that were no event. A count has trials without end."""

    def smoothed(self, y: Floats, weights: Floats, added: Floats) -> tuple[Floats, Floats]:
        """The response and weights, once each row has gained so many events, and as many misses."""

    def excess(self, y: Floats, mean: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each row's score for overdispersion (Dean, 1992), and that score's variance."""


class Binomial:
    def cumulant(self, eta: Floats) -> Floats:
        return np.asarray(np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))))

    def mean(self, eta: Floats) -> Floats:
        return np.asarray(expit(eta))

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def link(self, mean: float) -> float:
        return float(logit(min(mean, 1 - 1e-15)))

    def saturated(self, y: Floats) -> Floats:
        return np.asarray(xlogy(y, y) + xlogy(1 - y, 1 - y))

    def misses(self, y: Floats) -> Floats:
        return 1 - y

    def smoothed(self, y: Floats, weights: Floats, added: Floats) -> tuple[Floats, Floats]:
        return (weights * y + added) / (weights + 2 * added), weights + 2 * added

    def excess(self, y: Floats, mean: Floats, weights: Floats) -> tuple[Floats, Floats]:
        residual, variance = weights * (y - mean), weights * self.variance(mean)
        score = residual**2 - variance - (1 - 2 * mean) * residual
        return score, 2 * variance**2 * (1 - 1 / weights).clip(min=0)


class Poisson:
    def cumulant(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def mean(self, eta: Floats) -> Floats:
        return np.asarray(np.exp(np.minimum(eta, _LARGEST_LOG)))

    def variance(self, mean: Floats) -> Floats:
        return mean

    def link(self, mean: float) -> float:
        return float(np.log(mean))

    def saturated(self, y: Floats) -> Floats:
        return np.asarray(xlogy(y, y) - y)

    def misses(self, y: Floats) -> Floats:
        return np.full(len(y), np.inf)

    def smoothed(self, y: Floats, weights: Floats, added: Floats) -> tuple[Floats, Floats]:
        return y + added / weights, weights

    def excess(self, y: Floats, mean: Floats, weights: Floats) -> tuple[Floats, Floats]:
        return (weights * (y - mean)) ** 2 - weights * y, 2.0 * np.square(weights * mean)


FAMILIES: dict[str, Family] = {"binomial": Binomial(), "poisson": Poisson()}


def deviances(family: Family, y: Floats, eta: Floats, weights: Floats) -> Floats:
    """One for each row of ``eta``."""
    return np.asarray(2 * (family.saturated(y) - y * eta + family.cumulant(eta)) @ weights)
