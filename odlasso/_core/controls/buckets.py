"""Clustered errors under controls: the buckets of the clusters, and the scores in each."""

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.controls.products import CONTROLS
from odlasso._core.controls.wide_rows import WideRows
from odlasso._core.jit import inner_kernel
from odlasso._core.state.axes import COLUMNS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.state.stateful import Stateful
from odlasso._data.clusters import N_BUCKETS

_ROUGH = 1.1


class Buckets(Stateful):
    """Each cluster has a bucket of its own while there are enough, and then all go by their hashes.

    ``codes`` are those of the clusters in the order in which they came, until they are ``hashed``.
    """

    codes: Floats = field("buckets.codes", N_BUCKETS, merge=Merge.BY_HOLDER, start=np.inf)
    hashed: bool = field("buckets.hashed", merge=Merge.BY_HOLDER, start=False)

    def admit(self, codes: Floats, *, hashes: bool = False) -> tuple[Ints, Ints | None]:
        """The bucket of each. If that has them hashed, also where each earlier bucket must go."""
        if self.hashed:
            return _remainders(codes), None
        known = self.codes[np.isfinite(self.codes)]
        united = np.append(known, np.setdiff1d(codes, known))
        if hashes or len(united) > N_BUCKETS:
            moves, self.hashed = _padded(_remainders(known)), True
            return _remainders(codes), moves
        self.codes[: len(united)], order = united, united.argsort()
        return order[united[order].searchsorted(codes)], None

    def unite(self, other: "Buckets") -> tuple[Ints | None, Ints]:
        """Where our buckets must go, if anywhere, and where the other's must."""
        theirs, ours = self.admit(other.codes[np.isfinite(other.codes)], hashes=other.hashed)
        return ours, np.arange(N_BUCKETS) if other.hashed else _padded(theirs)


def _remainders(codes: Floats) -> Ints:
    return codes.astype(np.int64) % N_BUCKETS


def _padded(moves: Ints) -> Ints:
    """An empty bucket may go anywhere."""
    return np.pad(moves, (0, N_BUCKETS - len(moves)))


def regrouped(by_bucket: Floats, moves: Ints) -> Floats:
    """Along the last axis. Buckets that meet become one."""
    return np.asarray(by_bucket @ np.eye(N_BUCKETS)[moves])


@inner_kernel
def _add_rows(
    rows: WideRows, buckets: Ints, multiples: Floats, power: int, dense: Floats, controls: Floats
) -> None:
    for i, bucket in enumerate(buckets):
        for j in range(len(dense) - 1):
            dense[j, bucket] += multiples[i] * rows.dense[i, j] ** power
        dense[-1, bucket] += multiples[i]
        for entry in range(rows.starts[i], rows.starts[i + 1]):
            controls[rows.controls[entry], bucket] += multiples[i] * rows.values[entry] ** power


class BucketScores(Stateful):
    """Each bucket's Σ w x e, and its Σ w x², for the features and a constant, and for the controls.

    So the scores of any projection follow, however much later it is found.
    """

    scores: Floats = field(
        "buckets.scores", COLUMNS, N_BUCKETS, merge=Merge.BY_HOLDER, holds=Holds.PRODUCTS
    )
    squares: Floats = field("buckets.squares", COLUMNS, N_BUCKETS, merge=Merge.BY_HOLDER)
    control_scores: Floats = field(
        "buckets.control_scores", CONTROLS, N_BUCKETS, merge=Merge.BY_HOLDER
    )
    control_squares: Floats = field(
        "buckets.control_squares", CONTROLS, N_BUCKETS, merge=Merge.BY_HOLDER
    )

    def __init__(self, n_features: int) -> None:
        super().__init__(n_features=n_features)

    def grow(self, n_controls: int) -> None:
        if added := n_controls - len(self.control_scores):
            self.control_scores = np.pad(self.control_scores, ((0, added), (0, 0)))
            self.control_squares = np.pad(self.control_squares, ((0, added), (0, 0)))

    def append_constants(self, values: Floats) -> None:
        """As for ``Products``."""
        scores, squares = self.control_scores, self.control_squares
        self.control_scores = np.vstack([scores, np.outer(values, scores[0])])
        self.control_squares = np.vstack([squares, np.outer(values**2, squares[0])])

    def keep_only(self, kept: Bools) -> None:
        self.control_scores = self.control_scores[kept]
        self.control_squares = self.control_squares[kept]

    def regroup(self, moves: Ints) -> None:
        for name in self.fields:
            setattr(self, name, regrouped(getattr(self, name), moves))

    def absorb(self, other: "BucketScores", places: Ints) -> None:
        """The other's controls have these ``places`` among ours, and its buckets are ours."""
        self.scores += other.scores
        self.squares += other.squares
        self.control_scores[places] += other.control_scores
        self.control_squares[places] += other.control_squares

    def follow_fit(self, coefficients: Floats) -> None:
        """At today's fit the scores add up to 0, so the earlier rows' must make up for the new.

        Only a Gram matrix for each bucket would tell its part. It gets its share of each feature's
        squares, which must not have the new rows yet. What is shared out is the total less the
        controls times these: shares of each column's own total would not cancel as the columns do.
        """
        totals, squares = self._less_controls(coefficients)[:-1].sum(axis=1), self.squares[:-1]
        self.scores[:-1] -= totals[:, None] * (
            squares / squares.sum(axis=1)[:, None].clip(min=1e-300)
        )

    def add_scores(self, rows: WideRows, buckets: Ints, multiples: Floats) -> None:
        _add_rows(rows, buckets, multiples, 1, self.scores, self.control_scores)

    def add_squares(self, rows: WideRows, buckets: Ints, weights: Floats) -> None:
        _add_rows(rows, buckets, weights, 2, self.squares, self.control_squares)

    def most_counts(self, coefficients: Floats, whole: Floats, left: Floats) -> Floats:
        """How many equal buckets each feature's variation lies in, once the controls are out.

        The ``whole`` sums of squares then fall to those that are ``left``. A bucket keeps at least
        the difference between the sizes of the feature and of the controls' part there, which is
        all of it where a few clusters are treated, or a few are not.
        """
        own, parts = self.squares[:-1], coefficients[:, :-1].T ** 2 @ self.control_squares
        parts *= ((whole - left).clip(min=0) / parts.sum(axis=1).clip(min=1e-300))[:, None]
        least = (np.sqrt(own) - np.sqrt(parts)) ** 2 / left.clip(min=1e-300)[:, None]
        # The controls' part is only about right. More than the whole shows that it is too rough.
        least *= least.sum(axis=1, keepdims=True) < _ROUGH
        rest = (1 - least.sum(axis=1, keepdims=True)).clip(min=0)
        shares = least + rest * own / whole.clip(min=1e-300)[:, None]
        return np.asarray(1 / (shares**2).sum(axis=1).clip(min=1 / N_BUCKETS))

    def meat(self, coefficients: Floats) -> Floats:
        """Of the features less the controls times these, and of the constant."""
        scores = self._less_controls(coefficients)
        return np.asarray(scores @ scores.T)

    def _less_controls(self, coefficients: Floats) -> Floats:
        scores = self.scores.copy()
        scores[:-1] -= coefficients[:, :-1].T @ self.control_scores
        return scores
