"""The read-out: debias, scale the variances, and test."""

from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from odlasso._core.inference import significance
from odlasso._core.inference.alarms import drifted
from odlasso._core.inference.anytime import EveryLook
from odlasso._core.inference.diagnostics import diagnose, has_no_fit, no_group_test, skewed
from odlasso._core.inference.errors import StandardErrors, standard_errors
from odlasso._core.inference.groups import group_test
from odlasso._core.inference.joint import NO_TEST
from odlasso._core.learner import Learner
from odlasso._result import Result, result_from
from odlasso._result.fields import COLUMNS

_DEFAULTS = {of.name: of.default for of in fields(Result) if of.default is not MISSING}


# Degenerate columns divide zero by zero. `diagnose` finds each such NaN and names its cause.
@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def summary_with_errors(learner: Learner) -> tuple[Result, StandardErrors | None]:
    settings, regression, path = learner.settings, learner.regression, learner.path
    moments, targets = regression.moments, learner.targets.columns
    if not moments.n_rows:
        return _without_rows(learner), None
    estimates = learner.model.estimates(path)
    errors = standard_errors(learner, estimates)
    std_error, cautious, df = errors.reported, errors.cautious, errors.df

    changed = drifted(learner)
    unusable, warnings = diagnose(learner, estimates, std_error, changed)
    if cautious is not std_error:
        warnings += skewed(learner, np.where(unusable, 1.0, cautious / std_error))
    intercept = estimates.intercept.estimate if estimates.intercept else np.nan
    intercept_error = errors.of_intercept
    if not intercept_error < np.inf or has_no_fit(warnings):
        intercept = intercept_error = np.nan
    estimate = estimates.estimate.copy()
    if warnings:
        estimate[unusable] = std_error[unusable] = np.nan
    every_look = EveryLook.at(moments)
    looks: significance.Looks = every_look if settings.anytime else significance.OneLook()
    margin = looks.critical_values(settings.level, df) * cautious
    p_value = looks.p_values(t := estimate / cautious, df)

    groups = {}
    for name in learner.targets.groups:
        groups[name] = group_test(learner, name, estimates, errors, unusable, looks)
        if groups[name] is NO_TEST:
            warnings.append(no_group_test(learner, name, unusable))
    passed = significance.confirmed(every_look.p_values(t, df), settings.level)
    p_confirmed = {learner.targets.names[at]: value for at, value in passed.items()}
    result = _result(
        learner,
        {
            "sigma": estimates.sigma,
            "method": estimates.method,
            "intercept": learner.intercept,
            "intercept_estimate": intercept,
            "intercept_std_error": intercept_error,
            "lasso": learner.slopes[targets],
            "estimate": estimate,
            "std_error": std_error,
            "ci_lower": estimate - margin,
            "ci_upper": estimate + margin,
            "p_value": p_value,
            "p_adjusted": significance.adjusted(p_value, settings.p_adjust),
            "confirmed": tuple(p_confirmed),
            "p_confirmed": p_confirmed,
            "drift": changed,
            "groups": groups,
            "warnings": tuple(warnings),
        },
    )
    return result, errors


def _result(learner: Learner, values: dict[str, Any]) -> Result:
    return result_from({**_DEFAULTS, **_facts(learner), **values})


def looks_of(learner: Learner) -> significance.Looks:
    """Those that its intervals and p-values allow for."""
    anytime, moments = learner.settings.anytime, learner.regression.moments
    return EveryLook.at(moments) if anytime and moments.n_rows else significance.OneLook()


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
        "drift_times": {},
        "references": {},
        "contrasts": {},
        "segments": {},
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
        groups=dict.fromkeys(learner.targets.groups, NO_TEST),
        warnings=("too_few_rows: every row so far has the weight 0",),
    )
