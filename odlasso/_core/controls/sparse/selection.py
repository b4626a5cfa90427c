"""The paper's estimator, with its regressions confined to a working set of the controls.

Each row's features are projected off the members of its day, which leaves z. The estimate solves
Σ w z (y − Xβ − the members' part) = 0 with today's members and today's coefficients, so one that
joined late is corrected for all its past. A control joins once it explains y or any feature, which
is double selection (Belloni, Chernozhukov and Hansen, 2014).
"""

import math

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.controls.buckets import BucketScores
from odlasso._core.controls.products import CONTROLS, Products
from odlasso._core.controls.protocol import (
    Arriving,
    Controls,
    Partialled,
    Taken,
    inverse_of,
    residual_contrast,
    without_explained,
)
from odlasso._core.controls.sparse.candidates import N_PROBES, Candidates, Probes, Residuals
from odlasso._core.controls.sparse.leftover import leftover_of
from odlasso._core.controls.sparse.working_set import PAST_SHARE, WorkingSet, solved
from odlasso._core.controls.wide_rows import WideRows
from odlasso._core.state.axes import COLUMNS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.sums.moments import Moments
from odlasso._data.batch import Batch
from odlasso._data.sparse_rows import SparseRows
from odlasso._settings import CovType

MOST_MEMBERS = 1000
_ROWS_A_MEMBER = 5
# Controls that come together all pass at first, so the strongest join before the rest are judged.
_MOST_AT_ONCE = 100
_MOST_ROUNDS = 20
# The members' coefficients are found anew once there are this many times their rows.
_REFIT_GROWTH = 1.05
# A control with so many times the bar would add much to the variance of the window that shows it.
_STRONG = 1.5
_FEWEST_CANDIDATES = 100
# Where today's members leave a smaller share of what z had, z was only those that had yet to join.
_LEAST_TOLD = 1e-4
# Early on, confounders hide in a few rows each. What must hold at every look allows for a bias of
# so many rows' scores, which is that of about eight controls just under the bar.
_HIDDEN = 100.0
_WATCHED_ALLOWANCE = 3.0

_NOT_SPARSE = (
    "not_sparse: many sparse controls have effects too small to be selected, but together they may "
    "bias the estimates, so nothing is confirmed; if every level of an id matters, absorb that id, "
    "as in 'y ~ x | user'"
)


class SparseControls(Controls):
    """With z for the features and e for y's residual, the columns of [z e] are the *residuals*.

    ``with_columns`` is their products with [X y], and ``with_members`` with the members as the
    Gram matrix has them. ``missed`` is what that lacks from before each joined. ``gram`` is that
    of z and of what the members leave of y. ``n_fitted`` is the rows' worth of noise that the
    members' fits have taken up.
    """

    with_columns: Floats = field("sparse.with_columns", COLUMNS, COLUMNS, merge=Merge.NEVER)
    with_members: Floats = field("sparse.with_members", CONTROLS, COLUMNS, merge=Merge.NEVER)
    missed: Floats = field("sparse.missed", CONTROLS, COLUMNS, merge=Merge.NEVER)
    gram: Floats = field("sparse.residual_gram", COLUMNS, COLUMNS, merge=Merge.NEVER)
    probe_totals: Floats = field("sparse.probe_totals", N_PROBES, merge=Merge.NEVER)
    rss: float = field("sparse.rss", merge=Merge.NEVER)
    n_fitted: float = field("sparse.n_fitted", merge=Merge.NEVER)
    n_at_refit: int = field("sparse.n_at_refit", merge=Merge.NEVER, start=0)

    def __init__(self, n_features: int, cov_type: CovType) -> None:
        super().__init__(n_features=n_features)
        self.candidates, self.members = Candidates(n_features), WorkingSet(n_features)
        self.with_members, self.missed = np.zeros((2, 1, n_features + 1))
        self.meat = Products("sparse.meat", n_features) if cov_type == "hc" else None
        self.scores = BucketScores(n_features) if cov_type == "clustered" else None
        if robust := self.meat or self.scores:
            robust.grow(1)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.members.names)

    def add(self, window: Arriving, moments: Moments, slopes: Floats) -> Taken:
        (batch, dense, weights, buckets), members = window, self.members
        assert batch.sparse is not None
        coded = WideRows(dense, batch.sparse.starts, batch.sparse.codes, batch.sparse.values)
        rows, others = members.parted(coded)
        left, is_due = rows.partialled(members.coefficients), self._is_due(moments)
        errors = left @ np.append(-slopes, 1.0)
        is_large = moments.n_rows >= _REFIT_GROWTH * (moments.n_rows - len(weights))
        probes = Probes.of(weights, seed=moments.n_rows)
        self.probe_totals += probes.totals()
        # Where the window matters to a control, that joins at once and the window is judged again.
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            if is_due:
                left = self._refit(rows, weights, moments)
            gram = self.gram + left.T @ (left * weights[:, None])
            residuals, contrast = left.copy(), self._contrast(gram, moments)
            residuals[:, -1] = left @ contrast
            places = self.candidates.admit(others.controls)
            evidence = others._replace(dense=residuals, controls=places)
            self.candidates.add(evidence, weights, probes)
            overall = self._overall(moments.n_rows, residuals, weights)
            passing, strength = self._passing(places, overall)
            joining = passing[: self._room(moments.n_rows)]
            if not (len(joining) and (is_large or strength > _STRONG) and rounds_left):
                break
            self.candidates.add(evidence, weights, probes, -1.0)
            self._join(joining, batch.sparse, moments.n_rows - len(weights), contrast)
            (rows, others), is_due = members.parted(coded), True
        self.gram = gram
        self.n_fitted += is_due * members.size * len(weights) / moments.n_rows
        self._add_rows(rows, residuals, weights, buckets)
        if strength > _STRONG:
            self._evict(overall, strength)
            self.n_at_refit = 0 if self._room(moments.n_rows) else self.n_at_refit
        self._join(passing[: self._room(moments.n_rows)], batch.sparse, moments.n_rows, contrast)
        self.candidates.prune()
        meat = self.scores.meat(np.zeros_like(self.missed)) if self.scores else None
        # The watches see no correction of the past, whose lack would pass for a change.
        allowance = _WATCHED_ALLOWANCE * _bias_allowance(moments)
        gram = without_explained(gram, moments.squares)
        so_far = Partialled(gram, self._n_rows(moments), meat, bias_allowance=allowance)
        return Taken(left, weights, errors, so_far)

    def partialled(self, moments: Moments) -> Partialled:
        """As two-stage least squares, with z for the instruments."""
        members, width, n_rows = self.members, moments.width, self._n_rows(moments)
        cross = self.with_members + self.missed
        both = solved(members.gram, np.hstack([members.gram.cross, cross]))
        coefficients, of_residuals = both[:, :width], both[:, width:]
        products = (self.with_columns - cross.T @ coefficients)[:-1]
        # The correction rests on the rows' noise too, which it gives these weights in all.
        half = of_residuals.T @ (self.with_members - cross / 2)
        squares = (self.gram - half - half.T)[:-1, :-1]
        noise = max(self.rss, 1e-300) / max(n_rows - width, 1)
        overall = self._overall(moments.n_rows)
        confounders = members.counts[1:][self._confounding(coefficients, overall, moments)]
        leftover = leftover_of(self.candidates, overall, confounders, self.probe_totals)
        products[:, -1] -= leftover.bias
        is_left = without_explained(self.gram, moments.squares).diagonal()[:-1] > 0
        inverse = inverse_of((squares + leftover.variance / noise) * np.outer(is_left, is_left))
        products[:, :-1] *= is_left
        gram = products.T @ inverse @ products
        gram = without_explained((gram + gram.T) / 2, moments.squares)
        is_told = np.append(gram.diagonal()[:-1] > _LEAST_TOLD * self.gram.diagonal()[:-1], True)
        gram *= np.outer(is_told, is_told)
        gram[-1, -1] = self.rss - residual_contrast(gram)[:-1] @ gram[:-1, -1]
        meat = None
        if self.meat or self.scores:
            own = self.meat.partialled(of_residuals) if self.meat else None
            own = self.scores.meat(of_residuals) if self.scores else own
            assert own is not None
            own = own[:-1, :-1] * moments.n_rows / max(n_rows - width, 1) + leftover.variance
            weighting = inverse @ products[:, :-1]
            meat = np.pad(weighting.T @ own @ weighting, (0, 1))
        suspected = float((leftover.suspected * inverse.diagonal()).max() / noise)
        allowance = _bias_allowance(moments) + suspected
        return Partialled(gram, n_rows, meat, (_NOT_SPARSE,) * leftover.is_clear, allowance)

    def contributions(self, batch: Batch, moments: Moments, slopes: Floats) -> Floats:
        assert batch.sparse is not None
        sparse, nothing = batch.sparse, np.zeros((len(batch.y), 1))
        coded = WideRows(nothing, sparse.starts, sparse.codes, sparse.values)
        rows, _ = self.members.parted(coded)
        effects = self.members.coefficients @ np.append(-slopes, 1.0)
        return -rows.partialled(effects[:, None].copy())[:, 0]

    def regroup(self, moves: Ints) -> None:
        assert self.scores
        self.scores.regroup(moves)

    def is_sound(self) -> bool:
        members, count = self.members, len(self.members.codes)
        return (
            len(members.names) + 1 == count == len(self.missed)
            and members.gram.fits(count)
            and (not self.meat or self.meat.fits(count))
            and (not self.scores or len(self.scores.control_scores) == count)
        )

    def _confounding(self, coefficients: Floats, overall: Residuals, moments: Moments) -> Bools:
        """The members that explain both y and a feature."""
        own = coefficients.copy()
        own[:, -1] = coefficients @ self._contrast(self.gram, moments)
        strengths = self.members.strengths(own, overall.variances)[1:] / self._bar(overall)
        return np.asarray(np.minimum(strengths[:, :-1].max(axis=1), strengths[:, -1]) > 1)

    def _n_rows(self, moments: Moments) -> float:
        return max(moments.n_rows - self.n_fitted, 1.0)

    def _is_due(self, moments: Moments) -> bool:
        return moments.n_rows >= _REFIT_GROWTH * self.n_at_refit

    def _contrast(self, gram: Floats, moments: Moments) -> Floats:
        return residual_contrast(without_explained(gram, moments.squares))

    def _refit(self, rows: WideRows, weights: Floats, moments: Moments) -> Floats:
        """With a window that the sums lack so far. Returns what the new fit leaves of it."""
        gram = self.members.gram.copy()
        gram.add_squares(rows, weights)
        self.members.coefficients, self.n_at_refit = solved(gram, gram.cross), moments.n_rows
        return rows.partialled(self.members.coefficients)

    def _overall(
        self, n_rows: int, residuals: Floats | None = None, weights: Floats | None = None
    ) -> Residuals:
        """Of so many rows, of which the sums lack any that are given."""
        weight, totals = float(self.members.gram.triangle[0]), self.with_members[0]
        squares = np.append(self.gram.diagonal()[:-1], self.rss)
        if residuals is not None and weights is not None:
            weight, totals = weight + weights.sum(), totals + weights @ residuals
            squares += weights @ residuals**2
        return Residuals(float(weight), totals / (weight or 1.0), squares / max(n_rows, 1))

    def _bar(self, overall: Residuals) -> float:
        """The square of √(log p) standard errors for one feature. More features raise it."""
        n_candidates = max(self.candidates.n_rows, _FEWEST_CANDIDATES)
        return math.log(n_candidates) + 2 * math.log(len(overall.means) / 2)

    def _passing(self, places: Ints, overall: Residuals) -> tuple[Ints, float]:
        """Those of these that could join, strongest first, and how many times the bar that has."""
        passing, strengths = self.candidates.passing(places, overall, bar := self._bar(overall))
        return passing, float(strengths.max(initial=0.0)) / bar

    def _room(self, n_rows: int) -> int:
        return min(min(MOST_MEMBERS, n_rows // _ROWS_A_MEMBER) - self.members.size, _MOST_AT_ONCE)

    def _evict(self, overall: Residuals, strength: float) -> None:
        """If the set is full, some members that are clearly weaker than a candidate of this one."""
        if self.members.size < MOST_MEMBERS:
            return
        strengths = self.members.strengths(self.members.coefficients, overall.variances).max(axis=1)
        strengths[0] = np.inf
        bar = strength / _STRONG * self._bar(overall)
        kept = strengths >= min(bar, np.sort(strengths)[_MOST_AT_ONCE])
        self.with_members, self.missed = self.with_members[kept], self.missed[kept]
        self.members.keep_only(kept)
        if robust := self.meat or self.scores:
            robust.keep_only(kept)

    def _join(self, places: Ints, sparse: SparseRows, n_rows: int, contrast: Floats) -> None:
        """The sums have so many rows. ``contrast`` has made y's residuals."""
        if not len(places):
            return
        overall, codes = self._overall(n_rows), self.candidates.keys[places]
        past = self.candidates.centred(places, overall)
        self.candidates.forget(places)
        scores = past.scores.copy()
        scores[:, -1] -= scores[:, :-1] @ contrast[:-1]
        self.members.join(codes, sparse.names_of(codes), past._replace(scores=scores))
        self.with_members = np.vstack(
            [self.with_members, np.outer(past.means, self.with_members[0])]
        )
        self.missed = np.vstack([self.missed, past.scores])
        if self.scores:
            self.scores.append_constants(past.means)
        if self.meat:
            self.meat.append_constants(past.means)
            new = self.meat.diagonal_places()[-len(places) :]
            self.meat.triangle[new] += PAST_SHARE * past.squares * overall.variances[-1]

    def _add_rows(
        self, rows: WideRows, residuals: Floats, weights: Floats, buckets: Ints | None
    ) -> None:
        weighted, multiples = residuals * weights[:, None], weights * residuals[:, -1]
        self.members.add(rows, weights)
        self.with_columns += weighted.T @ rows.dense
        rows.add_products_with(weighted, self.with_members)
        self.rss += float(multiples @ residuals[:, -1])
        instruments = rows._replace(dense=residuals)
        if self.meat:
            self.meat.add_squares(instruments, np.square(multiples))
        if self.scores and buckets is not None:
            self.scores.add_scores(instruments, buckets, multiples)
            self.scores.follow_fit(np.zeros_like(self.missed))
            self.scores.add_squares(instruments, buckets, weights)


def _bias_allowance(moments: Moments) -> float:
    return 1 + _HIDDEN**2 / moments.n_rows
