"""What a model reports after a window."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from odlasso._result import notebook, text
from odlasso._result.fields import GroupTest, ResultFields, columns_of

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["GroupTest", "Result"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ResultFields):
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

    ``response`` is its name or expression, where the rows had one. ``references`` has the level
    that each category's coefficients are compared with.

    ``confirmed`` lists the features to act on: their test holds however often it is looked at.
    With ``anytime``, so do the intervals and p-values. ``drift`` maps each coefficient that has
    changed to about the window at which it did.
    """

    def to_frame(self) -> "pd.DataFrame":
        """One row per feature, and one column per array; then any odds or rate ratios."""
        import pandas as pd

        return pd.DataFrame(columns_of(self), index=pd.Index(self.features, name="feature"))

    def plot(self, most: int = 20) -> Any:
        """A Plotly figure of the intervals with the ``most`` largest |t|. A notebook shows it."""
        return notebook.intervals(self, most)

    def _repr_html_(self) -> str:
        return notebook.as_html(self)

    def __repr__(self) -> str:
        return text.as_text(self)
