"""The fields of a result."""

import math
from dataclasses import dataclass, field

import numpy as np

from odlasso._arrays import Floats
from odlasso._families.family import FAMILIES, Family

COLUMNS = ("lasso", "estimate", "std_error", "ci_lower", "ci_upper", "p_value", "p_adjusted")
INTERCEPT = "(intercept)"


@dataclass(frozen=True)
class GroupTest:
    """A test that all ``df`` coefficients of a group are zero. NaN where none is possible."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ResultFields:
    """``Result`` describes them, and adds the ways to show them."""

    window: int
    n_window: int
    n_total: int
    lambda_: float
    sigma: float
    level: float
    cov_type: str
    intercept: float
    prediction_error: float
    features: tuple[str, ...]
    lasso: Floats
    estimate: Floats
    std_error: Floats
    ci_lower: Floats
    ci_upper: Floats
    p_value: Floats
    p_adjusted: Floats
    groups: dict[str, GroupTest]
    warnings: tuple[str, ...]
    method: str = "debiased_lasso"
    first_time: str | None = None
    last_time: str | None = None
    n_skipped: int | None = None
    family: str = "gaussian"
    anytime: bool = False
    confirmed: tuple[str, ...] = ()
    drift: dict[str, int] = field(default_factory=dict)
    intercept_estimate: float = math.nan
    intercept_std_error: float = math.nan
    response: str | None = None
    references: dict[str, str] = field(default_factory=dict)

    @property
    def selected(self) -> tuple[str, ...]:
        """The features whose adjusted p-value is at most ``1 - level``."""
        significant = (self.p_adjusted <= 1 - self.level).nonzero()[0]
        return tuple(self.features[index] for index in significant)


def ratio_of(result: ResultFields) -> str | None:
    """What the exponential of a coefficient is called. A later release may know more families."""
    return FAMILIES.get(result.family, Family).ratio


def columns_of(result: ResultFields) -> dict[str, Floats]:
    columns = {name: getattr(result, name) for name in COLUMNS}
    if ratio := ratio_of(result):
        names = {ratio: "estimate", f"{ratio}_lower": "ci_lower", f"{ratio}_upper": "ci_upper"}
        with np.errstate(over="ignore"):
            columns |= {name: np.exp(columns[source]) for name, source in names.items()}
    return columns
