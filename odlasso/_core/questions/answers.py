"""Estimates and errors of any questions, or why the rows cannot give them."""

import functools
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Bools, Floats
from odlasso._core.estimators.least_squares import LeastSquares
from odlasso._core.estimators.protocol import Estimates
from odlasso._core.inference.diagnostics import has_no_fit
from odlasso._core.inference.errors import StandardErrors
from odlasso._core.learner import Learner
from odlasso._core.models.glm.model import Glm
from odlasso._core.questions import spread, weighting, windowed
from odlasso._core.questions.spread import Spread
from odlasso._result import Result

_UNIDENTIFIED = "the rows so far do not identify it: a level has no rows, or columns are collinear"
_SEPARATED = "it depends on a coefficient with no finite estimate, or too few events for one"
_UNINFERRED = "it needs coefficients that the setting infer leaves out"

_DOUBTS = ("not_centred", "not_sparse", "not_converged", "large_support", "approximate")


class Answers(NamedTuple):
    """``reasons`` marks, for each cause, the questions that it leaves at NaN."""

    estimate: Floats
    spread: Spread
    reasons: dict[str, Bools]


class Questions:
    """Asks a learner, given its ``summary_with_errors``. Callers ignore NumPy's warnings of NaN."""

    def __init__(self, learner: Learner, result: Result, errors: StandardErrors | None) -> None:
        self._learner, self._result, self._known_errors = learner, result, errors
        self._columns = learner.targets.columns

    @property
    def doubts(self) -> list[str]:
        """The result's warnings that the estimates themselves may be off."""
        return [of for of in self._result.warnings if of.startswith(_DOUBTS)]

    def answers(self, questions: Floats) -> Answers:
        if has_no_fit(self._result.warnings):
            found = _unanswered(len(questions), self._result.warnings[0].partition(": ")[2])
        elif (is_dense := self._too_dense(questions)).all():
            found = _unanswered(len(questions), self._density)
        else:
            ask = self._weighted if self._learner.regression.has_fit else self._windowed
            found = ask(questions * ~is_dense[:, None])
            found = found._replace(reasons={self._density: is_dense} | found.reasons)
        lost = np.zeros(len(questions), np.bool_)
        reasons, is_finite = {}, np.isfinite(found.estimate + np.log(found.spread.cautious))
        for reason, marks in (
            *found.reasons.items(),
            ("the rows so far hold no information on it", ~is_finite),
        ):
            if (new := marks & ~lost).any():
                reasons[reason], lost = new, lost | new
        estimate, *rest = (np.where(lost, np.nan, of) for of in (found.estimate, *found.spread))
        return Answers(estimate, Spread(*rest), reasons)

    def contrast(self, question: Floats) -> Answers:
        """One coefficient alone has the result's own numbers."""
        own, result = question[self._columns], self._result
        places = np.flatnonzero((own != 0) & np.isfinite(result.std_error))
        if len(places) == np.count_nonzero(question) == 1:
            weight, errors = own[places], self._errors
            variances = np.square(weight * [errors.reported[places], errors.cautious[places]])
            found = Spread(variances[0], variances[1], errors.df[places])
            return Answers(weight * result.estimate[places], found, {})
        found_sum = self.answers(question[None])
        # Only the coefficients know of their events, and of how long they have been seen.
        if len(places) and (self._learner.model.linearises or result.cov_type == "hac"):
            parts = (own * result.std_error)[places] ** 2
            df = np.minimum(found_sum.spread.df, spread.welch_df(parts, self._errors.df[places]))
            return found_sum._replace(spread=found_sum.spread._replace(df=df))
        return found_sum

    def covariance(self) -> tuple[Floats, bool]:
        """Of the targets, and whether its correlations hold under the model's ``cov_type``."""
        errors, regression, is_exact = self._result.std_error, self._learner.regression, True
        matrix = np.full((len(errors), len(errors)), np.nan)
        if not len(places := np.flatnonzero(np.isfinite(errors))):
            return matrix, True
        if not regression.has_fit:
            found, is_exact = windowed.correlations(self._learner, self._errors, places)
        else:
            if isinstance(fit := regression.fit, LeastSquares):
                contrasts = fit.inverse[self._columns[places]]
                products = contrasts[:, self._columns[places]]
            else:
                contrasts, _ = weighting.debiased_contrasts(regression, self._columns[places])
                products = spread.classical_products(regression.moments, contrasts)
            found = spread.correlations(regression, contrasts, products)
        found = (found + found.T) / 2
        np.fill_diagonal(found, 1.0)
        matrix[np.ix_(places, places)] = found * np.outer(errors[places], errors[places])
        return matrix, is_exact

    def _weighted(self, questions: Floats) -> Answers:
        learner, regression = self._learner, self._learner.regression
        reasons, n_events = {}, np.inf
        if isinstance(model := learner.model, Glm):
            separated, n_events = model.diverging | model.events.separating, model.events.n_events
            separated[self._columns] |= self._estimates.separated
            reasons[_SEPARATED] = np.asarray(questions[:, :-1][:, separated].any(axis=1))
        if isinstance(fit := regression.fit, LeastSquares):
            found = weighting.exact(regression.moments, fit, questions)
        else:
            found, is_sound = weighting.debiased(regression, questions)
            reasons[self._bias] = ~is_sound
        reasons = {_UNIDENTIFIED: ~found.is_identified(regression.moments)} | reasons
        return Answers(found.estimate, spread.spread_of(learner, found, max(n_events, 1)), reasons)

    def _windowed(self, questions: Floats) -> Answers:
        learner, result, errors = self._learner, self._result, self._errors
        moments = learner.regression.moments
        weights = weighting.about_means(moments, questions)
        own, is_known = weights[:, self._columns], np.isfinite(result.std_error)
        reasons = {
            _UNINFERRED: np.count_nonzero(own, axis=1) < np.count_nonzero(weights, axis=1),
            _UNIDENTIFIED: np.asarray(own[:, ~is_known].any(axis=1)),
        }
        if not len(places := np.flatnonzero(own.any(axis=0) & is_known)):
            return _unanswered(len(questions), _UNIDENTIFIED)._replace(reasons=reasons)
        own, constant = own[:, places], questions[:, -1] * moments.standardised
        correlations, is_exact = windowed.correlations(learner, errors, places)
        parts, units = own * errors.cautious[places], own * windowed.unit_errors(learner, places)
        of_mean = np.abs(constant) * result.sigma / np.sqrt(moments.effective_rows)
        if is_exact:
            variance = ((parts @ correlations) * parts).sum(axis=1) + of_mean**2
        else:
            # Whatever the correlations are, it is no larger.
            variance = (np.abs(parts).sum(axis=1) + of_mean) ** 2
        squares = ((units @ correlations) * units).sum(axis=1)
        reasons[self._bias] = ~windowed.is_sound(learner, own, places, squares)
        estimate = own @ result.estimate[places] + constant * (moments.origin + moments.mean)[-1]
        df = np.minimum(
            spread.welch_df(np.square(parts), errors.df[places]), self._estimates.df.max()
        )
        return Answers(estimate, Spread(variance, variance, df), reasons)

    def _too_dense(self, questions: Floats) -> Bools:
        regression = self._learner.regression
        if regression.has_fit and regression.fit.is_least_squares:
            return np.zeros(len(questions), np.bool_)
        return weighting.is_too_dense(regression.moments, questions)

    @property
    def _density(self) -> str:
        moments = self._learner.regression.moments
        return (
            f"it sums too many coefficients for {moments.gram_rows:.0f} rows of "
            f"{moments.n_varying} features"
        )

    @property
    def _bias(self) -> str:
        n_rows = self._learner.regression.moments.gram_rows
        return (
            f"with only {n_rows:.0f} rows, the lasso's bias in each of its coefficients could add "
            "up"
        )

    @functools.cached_property
    def _estimates(self) -> Estimates:
        return self._learner.model.estimates(self._learner.path)

    @property
    def _errors(self) -> StandardErrors:
        """A model without rows has none, and answers nothing."""
        assert self._known_errors
        return self._known_errors


def _unanswered(count: int, reason: str) -> Answers:
    unknown = np.full(count, np.nan)
    return Answers(unknown, Spread(unknown, unknown, unknown), {reason: np.ones(count, np.bool_)})
