"""Intervals for the mean of y at given features, and for one new y there."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy.special import gammaincinv, ndtri, stdtrit

from odlasso._arrays import Floats
from odlasso._core.inference.summary import looks_of, summary_with_errors
from odlasso._core.learner import Learner
from odlasso._core.models.glm.model import Glm
from odlasso._core.questions.answers import Questions
from odlasso._data.batch import Batch
from odlasso._families.family import FAMILIES, Binomial
from odlasso._result import Result

_ROWS_AT_ONCE = 2048
# With more skewness, a normal interval misses twice as often as it should on one side.
_SKEWED_NOISE = 1.0
# A robust variance so many times the classical one, or so small a part, tells of unequal noise,
# if that is beyond chance.
_UNEQUAL = 1.5
_OVERDISPERSED = 1.2
_LARGE_COUNT = 1e6


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def intervals(learner: Learner, pieces: Iterable[Batch], kind: str) -> tuple[Floats, list[str]]:
    """With the warnings."""
    result, errors = summary_with_errors(learner)
    link = FAMILIES[learner.settings.family].link
    questions, bounds, lost = Questions(learner, result, errors), [np.empty((0, 2))], Counter[str]()
    for piece in pieces:
        for start in range(0, len(piece.y), _ROWS_AT_ONCE):
            rows = piece[start : start + _ROWS_AT_ONCE]
            eta, spread, reasons = questions.answers(
                np.column_stack([rows.X, np.ones(len(rows.y))])
            )
            lost.update({reason: int(marks.sum()) for reason, marks in reasons.items()})
            eta, critical = eta + rows.or_default("offsets"), _critical(learner, spread.df)
            margin = critical * np.sqrt(spread.variance)
            if kind == "mean":
                bounds.append(link.mean(eta[:, None] + np.outer(margin, [-1, 1])))
            else:
                bounds.append(_of_observation(learner, result, eta, margin))
    told = [f"{count} of the rows have no interval, since {of}" for of, count in lost.items()]
    if kind == "observation" and (doubt := _doubt(learner, result)):
        told.append(f"{doubt}, so intervals for an observation may not hold row by row")
    every = np.concatenate(bounds)
    return every, told if np.isnan(every).all() else told + questions.doubts


def _critical(learner: Learner, df: Floats) -> Floats:
    return looks_of(learner).critical_values(learner.settings.level, np.nan_to_num(df, nan=1.0))


def _of_observation(learner: Learner, result: Result, eta: Floats, margin: Floats) -> Floats:
    """Of weight 1. ``margin`` is that of η, which may hold at every look."""
    tail, model = (1 - result.level) / 2, learner.model
    if not isinstance(model, Glm):
        df = max(learner.regression.moments.gram_rows - 1, 1.0)
        if learner.regression.has_fit:
            df = learner.regression.fit.noise.df
        whole = np.hypot(margin, stdtrit(df, tail) * result.sigma)
        return np.asarray(eta[:, None] + np.outer(whole, [-1, 1]))
    link = model.family.link
    if isinstance(model.family, Binomial):
        # An outcome is left out only if it is rare at the least favourable mean.
        always, never = (link.mean(sign * eta - margin) >= result.level for sign in (1, -1))
        return np.where(np.isnan(eta)[:, None], np.nan, np.column_stack([always, ~never]))
    of_mean = np.floor(link.mean(eta[:, None] + np.outer(margin, [-1, 1])))
    mean = link.mean(eta)
    counts = _count_quantiles(
        mean, max(result.sigma**2, 1.0) + mean * (margin / ndtri(tail)) ** 2, tail
    )
    # A mean that is hardly known has longer tails than its variance tells.
    lower, upper = np.fmin(counts[:, 0], of_mean[:, 0]), np.fmax(counts[:, 1], of_mean[:, 1])
    return np.column_stack([lower, np.where(np.isinf(margin), np.inf, upper)])


def _count_quantiles(mean: Floats, dispersion: Floats, tail: float) -> Floats:
    """Of the negative binomial law. Searching takes too long for large counts, which are gamma."""
    from scipy.stats import nbinom

    tails = np.array([tail, 1 - tail])
    found = np.round(gammaincinv((mean / dispersion)[:, None], tails) * dispersion[:, None])
    is_small = mean + dispersion < _LARGE_COUNT
    excess = (dispersion[is_small, None] - 1).clip(min=1e-9)
    size = mean[is_small, None].clip(min=1e-12) / excess
    found[is_small] = nbinom.ppf(tails, size, 1 / (1 + excess))
    return np.asarray(found)


def _doubt(learner: Learner, result: Result) -> str | None:
    """The mean is near normal whatever the noise. One observation has the noise's own shape."""
    if isinstance(model := learner.model, Glm):
        is_count = not isinstance(model.family, Binomial)
        is_over = is_count and result.sigma**2 > _OVERDISPERSED
        return "y varies more than a Poisson count" if is_over else None
    if learner.watch.skewness.of_noise() > _SKEWED_NOISE:
        return "the noise is skewed"
    if any(of.startswith("unequal_variance") for of in result.warnings) or _is_unequal(learner):
        return "the noise is larger in some rows than in others, or dependent"
    return None


def _is_unequal(learner: Learner) -> bool:
    regression = learner.regression
    if not (regression.is_robust and regression.has_fit):
        return False
    scores = regression.covariance.variance(
        regression.moments, regression.residuals, regression.fit
    )
    assert scores.pooled is not None
    distance = np.abs(np.log(scores.actual[: len(scores.df)] / scores.pooled))
    return bool((distance > np.maximum(np.log(_UNEQUAL), 4 * np.sqrt(2 / scores.df))).any())
