"""The fields of a result."""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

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


@dataclass(frozen=True)
class Contrast:
    """A weighted sum of coefficients, and the test that it is zero. NaN where rows cannot tell."""

    estimate: float
    std_error: float
    ci_lower: float
    ci_upper: float
    p_value: float


@dataclass(frozen=True)
class Effect:
    """An arm against the reference, on the response's scale, averaged over the rows so far.

    ``segment`` is None for all rows, or a level such as ``country[US]``. ``mean`` is what those
    rows would give in this arm, and ``control_mean`` in the reference. ``std_error``, the interval
    and ``p_value`` belong to their ``difference``. A ``lift`` of 0.1 is 10%; its bounds are
    infinite while the control's mean may be 0. ``confirmed`` holds for all effects and all looks at
    once, and ``p_confirmed`` is the p-value behind it, or None without the mark. What the rows
    cannot tell yet is NaN.
    """

    arm: str
    segment: str | None
    mean: float
    control_mean: float
    difference: float
    std_error: float
    ci_lower: float
    ci_upper: float
    lift: float
    lift_lower: float
    lift_upper: float
    p_value: float
    confirmed: bool
    p_confirmed: float | None = None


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
    contrasts: dict[str, Contrast] = field(default_factory=dict)
    treatment: str | None = None
    effects: tuple[Effect, ...] = ()
    segments: dict[str, GroupTest] = field(default_factory=dict)
    drift_times: dict[str, str] = field(default_factory=dict)
    period_end: str | None = None
    n_late: int | None = None
    controls: tuple[str, ...] = ()
    p_confirmed: dict[str, float] = field(default_factory=dict)

    @property
    def selected(self) -> tuple[str, ...]:
        """The features whose adjusted p-value is at most ``1 - level``."""
        return tuple(compress(self.features, (self.p_adjusted <= 1 - self.level).tolist()))


def unconfirmed(effects: Iterable[Effect]) -> tuple[Effect, ...]:
    return tuple(replace(of, confirmed=False, p_confirmed=None) for of in effects)


def confirmed_among(result: ResultFields, names: Container[str]) -> dict[str, Any]:
    """The fields of a result in which only these features may keep their mark."""
    return {
        "confirmed": tuple(name for name in result.confirmed if name in names),
        "p_confirmed": {name: p for name, p in result.p_confirmed.items() if name in names},
    }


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
