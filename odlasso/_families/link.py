"""How the mean μ of the response follows from the linear predictor η."""

from abc import ABC, abstractmethod

import numpy as np

from odlasso._arrays import Floats
from odlasso._families.range import Range

# No count that passes the checks has a larger logarithm.
_LARGEST_LOG = 200.0
# The exponential overflows a little above this.
_LARGEST_EXPONENT = 700.0


class Link(ABC):
    offsets: Range | None = None

    @abstractmethod
    def mean(self, eta: Floats) -> Floats: ...


class Identity(Link):
    def mean(self, eta: Floats) -> Floats:
        return eta


class GlmLink(Link):
    offsets = Range(
        -100.0, 100.0, "this family takes an offset on the log scale, where it must be within ±100"
    )

    @abstractmethod
    def eta(self, mean: float) -> float: ...

    @abstractmethod
    def log_mean(self, eta: Floats) -> Floats:
        """It stays exact where the mean itself would round to 0."""

    @abstractmethod
    def slope(self, mean: Floats) -> Floats:
        """dμ/dη."""


class Logit(GlmLink):
    def mean(self, eta: Floats) -> Floats:
        return np.asarray(1 / (1 + np.exp(np.minimum(-eta, _LARGEST_EXPONENT))))

    def eta(self, mean: float) -> float:
        return float(np.log(mean) - np.log1p(-min(mean, 1 - 1e-15)))

    def log_mean(self, eta: Floats) -> Floats:
        return np.asarray(np.minimum(eta, 0) - np.log1p(np.exp(-np.abs(eta))))

    def slope(self, mean: Floats) -> Floats:
        return mean * (1 - mean)


class Log(GlmLink):
    def mean(self, eta: Floats) -> Floats:
        return np.asarray(np.exp(np.minimum(eta, _LARGEST_LOG)))

    def eta(self, mean: float) -> float:
        return float(np.log(mean))

    def log_mean(self, eta: Floats) -> Floats:
        return eta

    def slope(self, mean: Floats) -> Floats:
        return mean
