"""Which features the point of linearisation fits. docs/reference/method.md gives the reasons."""

import numpy as np

from odlasso._arrays import Bools, Floats
from odlasso._core.estimators.refit import Refit
from odlasso._core.estimators.selection import select
from odlasso._core.models.glm.linearised import Linearised
from odlasso._core.solvers.active_set import Signs
from odlasso._core.state.axes import COLUMNS, FEATURES
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful, Swap
from odlasso._core.sums.moments import Moments

_EVENTS_FOR_ALL, _EVENTS_FOR_DENSE, _EVENTS_A_MEMBER = 10, 5, 2
# A member stays while its |t| is this large.
_STAYS = 2.0
# One step from zero may miss a feature's own maximum by this many standard errors.
_CURVATURE_ERROR = 0.15


class Support(Stateful):
    """The ``members`` of a sparse fit. ``dense`` is whether a fit of all features predicts better.

    With ``everything``, the point is the maximum of the likelihood. ``signs`` is a warm start.
    """

    members: Bools = field("support.members", FEATURES, merge=Merge.REFIT, start=False)
    signs: Signs = field("support.signs", 1, COLUMNS, merge=Merge.KEEP, start=np.int8(0))
    dense: bool = field("support.dense", merge=Merge.REFIT, start=False)
    everything: bool = field("support.everything", merge=Merge.REFIT, start=False)

    def after_swap(self, moments: Moments, swap: Swap) -> None:
        self.members[swap.category] = self.members[swap.category].any()

    def free(self, varying: Bools) -> Bools:
        return varying if self.everything else self.members & varying

    def revise(self, rows: Linearised, n_events: float) -> None:
        moments, fit, dispersion = rows.moments, rows.regression.fit, max(rows.dispersion, 1.0)
        n_varying, n_events = moments.n_varying, n_events / dispersion
        if fit.is_least_squares and n_events >= n_varying * max(n_varying, _EVENTS_FOR_ALL):
            self.everything = True
            return
        selection = select(moments, self.signs)
        self.signs, selected = selection.signs, selection.refit.support
        wanted = self.members & moments.varying[:-1]
        wanted[selected] = True
        refit = (
            selection.refit
            if wanted.sum() == len(selected)
            else Refit(moments, np.flatnonzero(wanted))
        )
        strength = _strength(rows, refit.slopes, refit.variances * dispersion, _STAYS)
        strength[selected] = np.maximum(strength[selected], 1.0)
        if fit.is_least_squares:
            outside = _strength(rows, fit.slopes, fit.variances * dispersion, np.inf)
            # Within a relation, the slopes depend on which columns rounding has left out.
            strength = np.where(wanted, strength, outside * ~fit.collinear)
            # Akaike's criterion, with a margin for a model of few features.
            spare = n_varying - len(refit.support)
            self.dense = refit.noise.rss - fit.noise.rss > dispersion * (2 * spare + 6)
        else:
            self.dense = False
        self.everything = self.dense and n_events >= _EVENTS_FOR_DENSE * n_varying
        strongest = np.argsort(-strength, kind="stable")[
            : int(min(n_events / _EVENTS_A_MEMBER, moments.gram_rows / 2))
        ]
        self.members = np.zeros(moments.n_features, np.bool_)
        self.members[strongest] = strength[strongest] >= 1


def _strength(rows: Linearised, slopes: Floats, variances: Floats, least_t: float) -> Floats:
    """From 1 up, a feature is clear, or so skewed that its effect changes its own information."""
    t = np.abs(slopes) / np.sqrt(np.where(variances > 0, variances, np.inf))
    return np.asarray(
        np.maximum(t / least_t, np.abs(slopes * rows.skew) * t / 2 / _CURVATURE_ERROR)
    )
