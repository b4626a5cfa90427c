"""What a model reports after a window."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any, Literal

from odlasso._errors import OdlassoError
from odlasso._result import notebook, text
from odlasso._result.effects import voiding
from odlasso._result.fields import Contrast, Effect, GroupTest, ResultFields, columns_of

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Contrast", "Effect", "GroupTest", "Result", "amended", "result_from"]


def result_from(values: dict[str, Any]) -> "Result":
    """From all its fields. A frozen class's constructor would take 5% of a small window."""
    result = object.__new__(Result)
    object.__setattr__(result, "__dict__", values)
    return result


def amended(result: "Result", **changes: Any) -> "Result":
    """As ``dataclasses.replace``, without the constructor."""
    return result_from(vars(result) | changes)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ResultFields):
    """Inference on all rows so far. Print it for a table.

    The arrays follow ``features`` and are in the data's own units. A coefficient that cannot be
    estimated is NaN, and one of the ``warnings`` says why. ``lambda_`` and ``intercept`` belong to
    ``lasso``, the fit that predicts. ``prediction_error`` is the mean deviance of the previous
    window's lasso on this window: for the linear model, its mean squared error. ``method`` says
    which estimator gave ``estimate``: ``"least_squares"``, which for the other families is maximum
    likelihood, or ``"debiased_lasso"``. ``first_time``, ``last_time``, ``period_end``,
    ``n_skipped`` and ``n_late`` are the job's, and None in the library.

    ``intercept_estimate`` belongs to ``estimate``: it is the baseline to compute a lift from. It is
    NaN where the rows cannot tell it.

    ``response`` is its name or expression, where the rows had one. ``references`` has the level
    that each category's coefficients are compared with.

    ``confirmed`` lists the features to act on: their test holds however often it is looked at.
    With ``anytime``, so do the intervals and p-values. ``p_confirmed`` has that test's p-value for
    each of them, adjusted for the number of features. For a mark that holds over a fixed set of
    K models, require ``K * p_confirmed[name] <= 1 - level``.

    ``drift`` maps each coefficient that has changed to about the window at which it did, and
    ``drift_times`` to that window's time, where the rows had times.

    ``contrasts`` answers the setting of that name. With a ``treatment``, ``effects`` has each arm
    against ``references[treatment]``: first over all rows, then in each segment. ``segments`` has,
    for each of their categories, a test that its levels have the same effects.

    ``controls`` names the sparse controls in use. A column of a matrix is named by its index.
    """

    def to_frame(
        self, of: Literal["coefficients", "effects", "contrasts"] = "coefficients"
    ) -> "pd.DataFrame":
        """One row per feature, and one column per array; then any odds or rate ratios.

        Or one row per effect or contrast, and one column per field.
        """
        import pandas as pd

        if of == "effects":
            for alarm in voiding(self):
                warnings.warn(f"{text.VOID} {alarm}", stacklevel=2)
            return pd.DataFrame(map(vars, self.effects), columns=_names_in(Effect))
        if of == "contrasts":
            index = pd.Index(list(self.contrasts), name="contrast")
            return pd.DataFrame(map(vars, self.contrasts.values()), index, _names_in(Contrast))
        if of != "coefficients":
            raise OdlassoError(f"to_frame gives coefficients, effects or contrasts, not {of!r}")
        return pd.DataFrame(columns_of(self), index=pd.Index(self.features, name="feature"))

    def plot(self, most: int = 20) -> Any:
        """A Plotly figure of the intervals with the ``most`` largest |t|. A notebook shows it.

        Where there are effects, it shows their differences: over all rows, and ``most`` segments'.
        """
        return notebook.intervals(self, most)

    def _repr_html_(self) -> str:
        return notebook.as_html(self)

    def __repr__(self) -> str:
        return text.as_text(self)


def _names_in(kind: type[Effect | Contrast]) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]
