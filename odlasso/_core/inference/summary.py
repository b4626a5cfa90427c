"""The read-out: debias, scale the variances, and test."""

from typing import Any

import numpy as np

from odlasso._core.covariance.protocol import ScoreVariance
from odlasso._core.estimators.protocol import Estimates
from odlasso._core.inference import significance
from odlasso._core.inference.alarms import drifted
from odlasso._core.inference.anytime import EveryLook
from odlasso._core.inference.diagnostics import diagnose
from odlasso._core.learner import Learner
from odlasso._core.sums.pairs import Pairs
from odlasso._data.batch import Bools, Floats
from odlasso._result import COLUMNS, GroupTest, Result


# Degenerate columns divide zero by zero. `diagnose` finds each such NaN and names its cause.
@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def summarise(learner: Learner) -> Result:
    settings, regression, path = learner.settings, learner.regression, learner.path
    moments, targets = regression.moments, learner.targets.columns
    if not moments.n_rows:
        return _without_rows(learner)
    estimates = learner.model.estimates(path)
    scores = regression.covariance.variance(moments, regression.residuals, estimates.fit)
    variance, df = estimates.variance, estimates.df
    if scores.actual is not scores.assumed:
        variance = variance * (scores.actual / scores.assumed)[: len(targets)]
        df = np.minimum(df, scores.df)
    std_error = np.sqrt(variance)

    unusable, warnings = diagnose(learner, estimates, std_error)
    estimate = estimates.estimate.copy()
    if warnings:
        estimate[unusable] = std_error[unusable] = np.nan
    every_look = EveryLook.at(moments)
    looks: significance.Looks = every_look if settings.anytime else significance.OneLook()
    margin = looks.critical_values(settings.level, df) * std_error
    p_value = looks.p_values(t := estimate / std_error, df)

    groups = {}
    for name in learner.targets.groups:
        groups[name] = _test(learner, name, estimates, scores, unusable, looks)
        if groups[name] is significance.NO_TEST:
            warnings.append(
                f"no_group_test: the coefficients of {name!r} cannot be estimated together"
            )
    return Result(
        **_facts(learner),
        sigma=estimates.sigma,
        method=estimates.method,
        intercept=learner.intercept,
        lasso=path.lasso[targets],
        estimate=estimate,
        std_error=std_error,
        ci_lower=estimate - margin,
        ci_upper=estimate + margin,
        p_value=p_value,
        p_adjusted=significance.adjusted(p_value, settings.p_adjust),
        confirmed=_confirmed(learner, every_look.p_values(t, df)),
        drift=drifted(learner),
        groups=groups,
        warnings=tuple(warnings),
    )


def _confirmed(learner: Learner, p_value: Floats) -> tuple[str, ...]:
    """A target that has no test yet counts too, for it may have one at a later look."""
    adjusted = significance.adjusted(np.fmin(p_value, 1.0), "holm")
    passed = (adjusted <= 1 - learner.settings.level).nonzero()[0].tolist()
    return tuple(map(learner.targets.names.__getitem__, passed))


def _facts(learner: Learner) -> dict[str, Any]:
    settings = learner.settings
    return {
        "window": learner.n_windows,
        "n_window": learner.n_window,
        "n_total": learner.n_total,
        "family": settings.family,
        "anytime": settings.anytime,
        "level": settings.level,
        "cov_type": settings.cov_type,
        "lambda_": learner.path.penalty,
        "prediction_error": learner.path.prediction_error,
        "features": learner.targets.names,
    }


def _without_rows(learner: Learner) -> Result:
    unknown: dict[str, Any] = {
        name: np.full(len(learner.targets.names), np.nan) for name in COLUMNS
    }
    return Result(
        **_facts(learner),
        **unknown,
        sigma=np.nan,
        intercept=np.nan,
        groups=dict.fromkeys(learner.targets.groups, significance.NO_TEST),
        warnings=("too_few_rows: every row so far has the weight 0",),
    )


def _test(
    learner: Learner,
    group: str,
    estimates: Estimates,
    scores: ScoreVariance,
    unusable: Bools,
    looks: significance.Looks,
) -> GroupTest:
    """Test the members that can be: a level with no rows yet, or no events, is no obstacle."""
    members = learner.targets.groups[group]
    varying = learner.regression.moments.varying[learner.targets.columns]
    varied = (varying & np.logical_not(estimates.separated))[members]
    members = members[varied]
    if not len(members) or unusable[members].any():
        return significance.NO_TEST
    actual, assumed = (
        Pairs(learner.targets).block(values, group)[np.ix_(varied, varied)]
        for values in (scores.actual, scores.assumed)
    )
    score = estimates.group_score(group, varied)
    robust_df = float(1 / np.mean(1 / scores.df[members]))
    return significance.wald_test(score, actual, assumed, robust_df, looks)
