"""What cannot be estimated, and the warnings that say so. Each starts with its name and a colon."""

import math
from collections.abc import Sequence

import numpy as np

from odlasso._arrays import Bools, Floats
from odlasso._core.estimators.identification import maybe_inexact
from odlasso._core.estimators.penalties import projection_penalty
from odlasso._core.estimators.precision import rows_to_invert
from odlasso._core.estimators.protocol import Estimates
from odlasso._core.footprint import outgrows
from odlasso._core.inference.alarms import alarms
from odlasso._core.jit import inner_kernel
from odlasso._core.learner import Learner
from odlasso._core.sums.moments import Moments
from odlasso._errors import listing

_FEWEST_ROWS = 5
_EXACT_FIT = 1e-12
_CLEARLY_WIDER = 1.2
# So many more rows would make the errors smaller by a factor of 1.2.
_MANY_REPEATS = 0.44


def diagnose(
    learner: Learner, estimates: Estimates, std_error: Floats, changed: dict[str, int]
) -> tuple[Bools, list[str]]:
    """Returns the targets to report as NaN, and the warnings. ``changed`` is ``drifted``."""
    settings, regression, targets = learner.settings, learner.regression, learner.targets.columns
    moments = regression.moments
    n_rows = moments.gram_rows
    unusable = np.zeros(len(targets), np.bool_)
    warnings = []

    if obstacle := learner.model.obstacle:
        return ~unusable, [obstacle]
    exact, spare = estimates.fit and estimates.fit.is_least_squares, estimates.residual_df
    blind = not exact and projection_penalty(moments) >= 1
    if (n_rows < _FEWEST_ROWS or blind or spare < 2) and not (exact and moments.unit_noise):
        warnings.append(
            f"too_few_rows: {n_rows:.0f} rows are too few for inference on "
            f"{moments.n_features} features"
        )
        # The paper's formulas are reported as they stand.
        if settings.preset != "paper":
            return ~unusable, warnings
    if obstacle := regression.covariance.obstacle:
        return ~unusable, [obstacle]
    if not moments.varying.item(-1) and not moments.unit_noise:
        return ~unusable, [*warnings, "constant_response: y has not varied"]

    reportable = np.empty(len(targets), np.bool_)
    is_regular = _mark_reportable(estimates.estimate, std_error, estimates.collinear, reportable)
    if is_regular and moments.n_varying == moments.n_features and estimates.separated is False:
        return unusable, warnings + _cautions(learner, estimates, changed)
    inexact = maybe_inexact(moments, estimates.collinear)
    for found, warning in (
        (
            estimates.explained,
            "explained_by_controls: the absorbed ids or sparse controls explain all the variation "
            "in {}, so no separate effect can be estimated; drop the feature, or the control that "
            "explains it",
        ),
        (
            ~moments.varying[targets],
            "constant_feature: no variation so far in {}; a feature has no estimate until it "
            "varies",
        ),
        (
            inexact[targets],
            "not_identified: the effects of {} cannot be separated, because the columns are "
            "collinear to within rounding error; if they are powers or products, centre the "
            "columns before forming them",
        ),
        (
            estimates.collinear[targets],
            "not_identified: the effects of {} cannot be separated, because the columns are "
            "exactly collinear; drop a redundant one",
        ),
        (
            estimates.separated,
            "separation: no finite estimate, or too few events for one, for {}; wait for more "
            "rows with the rare outcome, or combine a rare level with another",
        ),
        (
            ~reportable,
            "not_estimable: the rows so far cannot separate the effect of {} from those of the "
            "other features; wait for more rows",
        ),
    ):
        if np.count_nonzero(found) and (new := found & ~unusable).any():
            warnings.append(warning.format(_named(learner, new)))
            unusable |= new
    return unusable, warnings + _cautions(learner, estimates, changed)


@inner_kernel
def _mark_reportable(estimate: Floats, std_error: Floats, collinear: Bools, marks: Bools) -> bool:
    """Returns whether all are, and no feature is collinear."""
    is_regular = True
    for i in range(len(marks)):
        marks[i] = math.isfinite(estimate[i]) and 0 < std_error[i] < math.inf
        is_regular &= marks[i]
    for is_collinear in collinear:
        is_regular &= not is_collinear
    return is_regular


def has_no_fit(warnings: Sequence[str]) -> bool:
    """Whether those of ``diagnose`` leave no estimate at all, not even the intercept's."""
    causes = "too_few_rows", "constant_response", "separation: y has"
    return bool(warnings) and warnings[0].startswith(causes)


def no_group_test(learner: Learner, group: str, unusable: Bools) -> str:
    members = learner.targets.groups[group]
    if learner.settings.cov_type == "clustered" and not unusable[members].any():
        return (
            f"no_group_test: some coefficients of {group!r} depend on too few clusters for a joint "
            "test; wait for more clusters"
        )
    return (
        f"no_group_test: the coefficients of {group!r} cannot all be estimated together, so the "
        "group has no joint test"
    )


def skewed(learner: Learner, ratios: Floats) -> list[str]:
    """``ratios`` are those of the errors that intervals use, to the classical ones."""
    if not (widened := ratios > _CLEARLY_WIDER).any():
        return []
    return [
        f"skewed: a few large values of y dominate the estimates of {_named(learner, widened)}, "
        f"whose intervals and tests therefore use standard errors up to {np.nanmax(ratios):.1f} "
        "times the classical ones shown; set cov_type to 'hc' (--cov-type hc) to report robust "
        "standard errors"
    ]


def _cautions(learner: Learner, estimates: Estimates, changed: dict[str, int]) -> list[str]:
    """Reasons to distrust numbers that are still reported."""
    settings, regression = learner.settings, learner.regression
    moments, cautions = regression.moments, []
    if estimates.unprojected is not False and np.count_nonzero(estimates.unprojected):
        names = _named(learner, estimates.unprojected)
        cautions.append(
            f"not_converged: the solver stopped early on the debiasing step for {names}, whose "
            "intervals may be wrong; look for nearly equal columns"
        )
    if not (learner.path.converged and estimates.converged):
        cautions.append(
            "not_converged: the solver stopped early on the lasso, so the estimates may be wrong; "
            "look for nearly equal columns"
        )
    if estimates.uncentred:
        cautions.append(
            "not_centred: the preset 'paper' has no intercept, but these data are not centred; "
            "use the default preset"
        )
    if moments.truncated:
        cautions.append(
            f"approximate: the past is kept at rank {settings.max_rank} (max_rank), so the "
            "intervals are approximate"
        )
    if warning := outgrows(settings, moments.n_features):
        cautions.append(warning)
    if estimates.support_size and estimates.support_size > moments.gram_rows / 3:
        cautions.append(
            f"large_support: {estimates.support_size} features are fitted to only "
            f"{moments.gram_rows:.0f} rows, so the intervals may be too short; wait for more rows, "
            "or use fewer features"
        )
    if not estimates.sparse:
        cautions.append(
            "not_sparse: the features that the lasso left out still explain y together, so the "
            f"estimates may be biased; {_towards_least_squares(learner)}"
        )
    cautions += learner.model.cautions(np.count_nonzero(learner.watch.drift.since) > 0)
    rho, linear = regression.residuals.autocorrelation, not learner.model.linearises
    if learner.metadata.n_repeats and _counts_merged_rows(learner):
        cautions.append(
            "merged_rows: y and the weights are whole numbers, so a weight may be a count of "
            "identical rows. If so, the standard errors are too large, because each row counts "
            "once; send the rows one by one. If the weights mean something else, multiply them by "
            "a fraction to silence this warning"
        )
    if linear and estimates.sigma**2 * moments.n_recent < _EXACT_FIT * moments.squares.item(-1):
        cautions.append(
            "exact_fit: y is an exact linear function of the features, so the standard errors show "
            "only rounding error; drop any column that gives the response away"
        )
    elif settings.cov_type in ("classical", "hc") and _is_autocorrelated(rho, moments):
        cautions.append(
            f"autocorrelation: successive residuals have correlation {rho:.2f}, which these "
            "intervals ignore; set cov_type to 'hac' (--cov-type hac)"
        )
    odd_noise = bool(cautions) and any(
        of.startswith(("overdispersion", "exact_fit")) for of in cautions
    )
    return cautions + alarms(learner, changed, odd_noise)


def _is_autocorrelated(rho: float, moments: Moments) -> bool:
    return abs(rho) > 0.1 and abs(rho) > 4 / math.sqrt(moments.effective_rows)


def _counts_merged_rows(learner: Learner) -> bool:
    """A family's own variance, and that of a cluster, are the same for merged rows."""
    metadata, moments = learner.metadata, learner.regression.moments
    return (
        not metadata.n_means
        and metadata.n_repeats > _MANY_REPEATS * moments.n_rows
        and not moments.unit_noise
        and learner.settings.cov_type != "clustered"
    )


def _towards_least_squares(learner: Learner) -> str:
    needed = rows_to_invert(learner.regression.moments)
    if learner.regression.moments.gram_rows >= needed:
        return "set method to 'auto' (--method auto) for least squares"
    if (cap := learner.settings.max_rank) and cap <= learner.regression.moments.n_features:
        return f"least squares needs {needed:,} rows, and no max_rank"
    rows = (
        "effective rows, and so a longer half_life"
        if learner.regression.moments.forgets
        else "rows"
    )
    return f"least squares needs fewer features, or {needed:,} {rows}"


def _named(learner: Learner, marked: Bools | bool) -> str:
    return listing([learner.targets.names[index] for index in np.flatnonzero(marked)])
