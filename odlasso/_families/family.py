"""The distributions of the response."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats
from odlasso._families.link import GlmLink, Identity, Link, Log, Logit
from odlasso._families.range import Range

# The working response divides by this. A floor changes no score, and next to no information.
_LEAST_VARIANCE = 1e-12


class Family:
    """As it stands, it is the Gaussian one.

    ``range`` is that of the response. ``dispersion`` is None where it must be estimated. ``ratio``
    is what the exponential of a coefficient is called.
    """

    link: Link = Identity()
    range: Range | None = None
    dispersion: float | None = None
    ratio: str | None = None


class Working(NamedTuple):
    """Rows of unit weight, as iteratively reweighted least squares takes them."""

    mean: Floats
    information: Floats
    residuals: Floats


class GlmFamily(Family, ABC):
    link: GlmLink
    dispersion = 1.0

    def working(self, y: Floats, eta: Floats) -> Working:
        """A row's score for η is its information times its residual."""
        mean = self.link.mean(eta)
        slope = self.link.slope(mean).clip(min=_LEAST_VARIANCE)
        information = slope * (slope / self.variance(mean).clip(min=_LEAST_VARIANCE))
        return Working(mean, information, (y - mean) / slope)

    def deviance(self, y: Floats, eta: Floats, weights: Floats) -> float:
        return float(2 * (self.saturated(y) - self.log_likelihood(y, eta)) @ weights)

    @abstractmethod
    def variance(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def log_likelihood(self, y: Floats, eta: Floats) -> Floats:
        """Of each row, at unit weight, less what does not depend on η."""

    @abstractmethod
    def saturated(self, y: Floats) -> Floats:
        """The largest log-likelihood that any η could give."""

    @abstractmethod
    def misses(self, y: Floats) -> Floats:
        """The share of a row's trials that were no event. A count has trials without end."""

    @abstractmethod
    def smoothed(self, y: Floats, weights: Floats, added: Floats) -> tuple[Floats, Floats]:
        """The response and weights, once each row has gained so many events, and as many misses."""

    @abstractmethod
    def excess(self, y: Floats, mean: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each row's score for overdispersion (Dean, 1992), and that score's variance."""


def _times_log(y: Floats) -> Floats:
    """y log y, which is 0 at 0."""
    return np.asarray(y * np.log(np.where(y > 0, y, 1.0)))


class Binomial(GlmFamily):
    link = Logit()
    range = Range(0.0, 1.0, "a binomial response must be from 0 to 1: a yes or no, or a share")
    ratio = "odds_ratio"

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def log_likelihood(self, y: Floats, eta: Floats) -> Floats:
        """The link must be symmetric, as the logit and the probit are."""
        return np.asarray(y * self.link.log_mean(eta) + (1 - y) * self.link.log_mean(-eta))

    def saturated(self, y: Floats) -> Floats:
        return np.asarray(_times_log(y) + _times_log(1 - y))

    def misses(self, y: Floats) -> Floats:
        return 1 - y

    def smoothed(self, y: Floats, weights: Floats, added: Floats) -> tuple[Floats, Floats]:
        return (weights * y + added) / (weights + 2 * added), weights + 2 * added

    def excess(self, y: Floats, mean: Floats, weights: Floats) -> tuple[Floats, Floats]:
        residual, variance = weights * (y - mean), weights * self.variance(mean)
        score = residual**2 - variance - (1 - 2 * mean) * residual
        return score, 2 * variance**2 * (1 - 1 / weights).clip(min=0)


class Poisson(GlmFamily):
    link = Log()
    range = Range(0.0, 1e30, "a count must be from 0 to 1e30")
    ratio = "rate_ratio"

    def variance(self, mean: Floats) -> Floats:
        return mean

    def log_likelihood(self, y: Floats, eta: Floats) -> Floats:
        return y * self.link.log_mean(eta) - self.link.mean(eta)

    def saturated(self, y: Floats) -> Floats:
        return np.asarray(_times_log(y) - y)

    def misses(self, y: Floats) -> Floats:
        return np.full(len(y), np.inf)

    def smoothed(self, y: Floats, weights: Floats, added: Floats) -> tuple[Floats, Floats]:
        return y + added / weights, weights

    def excess(self, y: Floats, mean: Floats, weights: Floats) -> tuple[Floats, Floats]:
        return (weights * (y - mean)) ** 2 - weights * y, 2.0 * np.square(weights * mean)


GLM_FAMILIES: dict[str, GlmFamily] = {"binomial": Binomial(), "poisson": Poisson()}
FAMILIES: dict[str, Family] = {"gaussian": Family(), **GLM_FAMILIES}
