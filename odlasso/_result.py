"""What a model reports after a window."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from odlasso._data.batch import Floats
from odlasso._families.family import FAMILIES, Family

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("lasso", "estimate", "std_error", "ci_lower", "ci_upper", "p_value", "p_adjusted")
INTERCEPT = "(intercept)"


@dataclass(frozen=True)
class GroupTest:
    """A test that all ``df`` coefficients of a group are zero. NaN where none is possible."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Inference on all rows so far. Print it for a table.

    The arrays follow ``features`` and are in the data's own units. A coefficient that cannot be
    estimated is NaN, and one of the ``warnings`` says why. ``lambda_`` and ``intercept`` belong to
    ``lasso``, the fit that predicts. ``prediction_error`` is the mean deviance of the previous
    window's lasso on this window: for the linear model, its mean squared error. ``method`` says
    which estimator gave ``estimate``: ``"least_squares"``, which for the other families is maximum
    likelihood, or ``"debiased_lasso"``. The times and ``n_skipped`` are the job's, and None in the
    library.

    ``intercept_estimate`` belongs to ``estimate``: it is the baseline to compute a lift from. It is
    NaN where the rows cannot tell it.

    ``confirmed`` lists the features to act on: their test holds however often it is looked at.
    With ``anytime``, so do the intervals and p-values. ``drift`` maps each coefficient that has
    changed to about the window at which it did.
    """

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

    @property
    def selected(self) -> tuple[str, ...]:
        """The features whose adjusted p-value is at most ``1 - level``."""
        significant = (self.p_adjusted <= 1 - self.level).nonzero()[0]
        return tuple(self.features[index] for index in significant)

    def to_frame(self) -> "pd.DataFrame":
        """One row per feature, and one column per array; then any odds or rate ratios."""
        import pandas as pd

        return pd.DataFrame(columns_of(self), index=pd.Index(self.features, name="feature"))

    def plot(self, most: int = 20) -> Any:
        """A Plotly figure of the intervals with the ``most`` largest |t|. A notebook shows it."""
        from odlasso._formats.notebook import intervals

        return intervals(self, most)

    def _repr_html_(self) -> str:
        from odlasso._formats.notebook import as_html

        return as_html(self)

    def __repr__(self) -> str:
        from odlasso._formats.text import as_text

        return as_text(self)


def ratio_of(result: Result) -> str | None:
    """What the exponential of a coefficient is called. A later release may know more families."""
    return FAMILIES.get(result.family, Family).ratio


def columns_of(result: Result) -> dict[str, Floats]:
    columns = {name: getattr(result, name) for name in COLUMNS}
    if ratio := ratio_of(result):
        names = {ratio: "estimate", f"{ratio}_lower": "ci_lower", f"{ratio}_upper": "ci_upper"}
        with np.errstate(over="ignore"):
            columns |= {name: np.exp(columns[source]) for name, source in names.items()}
    return columns
