"""What the watches have found, as warnings: each finding once, under its likeliest cause."""

import numpy as np

from odlasso._arrays import Bools, Ints
from odlasso._core.learner import Learner
from odlasso._errors import listing
from odlasso._result.fields import INTERCEPT

_MOST_SHOWN = 5


def drifted(learner: Learner) -> dict[str, int]:
    """From which window each coefficient differs."""
    since, grown = learner.watch.drift.since, learner.watch.scales.since
    if np.count_nonzero(grown):
        # A level that becomes common has not changed its units.
        grown = grown * ~learner.regression.moments.two_valued[learner.watch.columns]
        since = np.where(grown > 0, grown, since)
    if not np.count_nonzero(since):
        return {}
    return _dated(
        learner, (since > 0) & ~np.append(_outlying(learner)[:-1], False), INTERCEPT, since
    )


def alarms(learner: Learner, changed: dict[str, int], odd_noise: bool) -> list[str]:
    """``changed`` is ``drifted``. With ``odd_noise`` another warning tells of the noise already."""
    watch, moments, found = learner.watch, learner.regression.moments, []
    if np.count_nonzero(outlying := _outlying(learner)):
        names = _with_windows(_dated(learner, outlying, "y", watch.extremes.windows), "window", {})
        found.append(
            f"outlier: a few rows have such extreme values of {names} that they can decide the "
            "estimates; if those values are wrong, fix them at the source and reset the model"
        )
    if changed:
        found.append(drift_warning(learner, changed, {}))
    if watch.variance and not odd_noise and not moments.truncated:
        ratios = watch.variance.ratios(moments.unit_noise)
        if np.count_nonzero(ratios):
            is_named = np.zeros(moments.width, np.bool_)
            is_named[watch.columns] = outlying | (watch.drift.since + watch.scales.since > 0)
            ratios[is_named[learner.targets.columns]] = 0.0
        if count := np.count_nonzero(ratios):
            noisy = [learner.targets.names[index] for index in np.argsort(-ratios)[:count]]
            found.append(
                "unequal_variance: the noise is larger in the rows that matter most for "
                f"{listing(noisy)}, whose standard errors should be up to {ratios.max():.1f} times "
                "as large; set cov_type to 'hc' (--cov-type hc)"
            )
    return found


def drift_warning(learner: Learner, changed: dict[str, int], times: dict[str, str]) -> str:
    forgets = learner.regression.moments.forgets
    remedy = (
        "wait for the old rows to fade, shorten half_life"
        if forgets
        else "set half_life (--half-life) to forget old rows"
    )
    names = _with_windows(changed, "from about window", times)
    if np.count_nonzero(learner.watch.scales.since):
        names += ", perhaps by a change of units"
    return (
        f"drift: the coefficient has changed for {names}, so the estimates mix its old and new "
        f"values; {remedy}, or reset the model"
    )


def _outlying(learner: Learner) -> Bools:
    """The ones of a rare indicator are no outliers."""
    outlying, moments = learner.watch.extremes.dominated, learner.regression.moments
    if np.count_nonzero(outlying) and (values := moments.values):
        outlying &= ~(moments.two_valued & (values.highest - values.lowest == 1))[
            learner.watch.columns
        ]
    return outlying


def _dated(learner: Learner, marked: Bools, last: str, windows: Ints) -> dict[str, int]:
    """The earliest first. ``last`` names the column that follows the features."""
    names, columns = (*learner.features, last), learner.watch.columns
    order = sorted(np.flatnonzero(marked), key=windows.__getitem__)
    return {names[columns[at]]: int(windows[at]) for at in order}


def _with_windows(windows: dict[str, int], when: str, times: dict[str, str]) -> str:
    shown = [
        f"{listing([name])} ({when} {at}{f', at {times[name]}' if name in times else ''})"
        for name, at in list(windows.items())[:_MOST_SHOWN]
    ]
    hidden = len(windows) - len(shown)
    return ", ".join(shown) + (f" and {hidden:,} more" if hidden else "")
