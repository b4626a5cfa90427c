"""What the residuals have shown of each control outside the working set."""

from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.controls.table import KeyedTable, column
from odlasso._core.controls.wide_rows import WideRows
from odlasso._core.jit import inner_kernel
from odlasso._core.state.axes import COLUMNS

# The columns of ``sums``: a control's rows, those with the older ones halved, Σ w x and Σ w x².
COUNT, RECENT, TOTAL, SQUARES = range(_N_SUMS := 4)
# The rows of ``evidence``, for each residual r, of which e is y's:
# Σ w x r, Σ (w x r)² and Σ w²x² r e.
SCORE, OBSERVED, SHARED = range(_N_EVIDENCE := 3)
_MOST_BYTES, _FEWEST_KEPT = 40_000_000, 2**14
# A control that varies by a smaller share of its sum of squares is a constant.
_CONSTANT = 1e-9
# With fewer, its own scatter could not tell an effect from chance.
_FEWEST_ROWS = 3
# A sum of two squared t's passes a bar that is so much higher about as seldom as one does.
_SECOND_TERM = 3.0


class Residuals(NamedTuple):
    """Over all rows: Σ w, and for each residual its weighted mean and its variance."""

    weight: float
    means: Floats
    variances: Floats


class Centred(NamedTuple):
    """Some controls' rows and ``means``, and their ``squares`` and ``scores`` about those."""

    counts: Floats
    means: Floats
    squares: Floats
    scores: Floats


@inner_kernel
def _add(sums: Floats, evidence: Floats, rows: WideRows, weights: Floats, sign: float) -> None:
    for i, weight in enumerate(weights):
        for entry in range(np.uint64(rows.starts[i]), np.uint64(rows.starts[i + 1])):
            place, weighted = np.uint64(rows.controls[entry]), weight * rows.values[entry]
            sums[place, COUNT] += sign
            sums[place, RECENT] += sign
            sums[place, TOTAL] += sign * weighted
            sums[place, SQUARES] += sign * weighted * rows.values[entry]
            of_response = weighted * rows.dense[i, -1]
            for j in range(np.uint64(rows.dense.shape[1])):
                score = weighted * rows.dense[i, j]
                evidence[place, SCORE, j] += sign * score
                evidence[place, OBSERVED, j] += sign * score**2
                evidence[place, SHARED, j] += sign * score * of_response


@inner_kernel
def _test(
    sums: Floats, evidence: Floats, places: Ints, overall: Residuals, bar: float, found: Floats
) -> None:
    for i, place in enumerate(places):
        found[i] = 0.0
        count, total, raw = sums[place, COUNT], sums[place, TOTAL], sums[place, SQUARES]
        if count < _FEWEST_ROWS:
            continue
        squares = raw - total**2 / overall.weight
        of_feature = of_column = 0.0
        for j in range(len(overall.means) if squares > _CONSTANT * raw else 0):
            score = evidence[place, SCORE, j] - total * overall.means[j]
            scatter = evidence[place, OBSERVED, j] - evidence[place, SCORE, j] ** 2 / count
            variance = squares * max(overall.variances[j], scatter / raw)
            of_feature = max(of_feature, of_column)
            of_column = score**2 / variance if variance > 0 else 0.0
        # The last column is y's.
        strength = max(of_feature, of_column, of_feature + of_column - _SECOND_TERM)
        found[i] = strength if strength > bar else 0.0


@inner_kernel
def _leftovers(
    sums: Floats, evidence: Floats, overall: Residuals, places: Ints, terms: Floats
) -> None:
    for i, place in enumerate(places):
        total, raw = sums[place, TOTAL], sums[place, SQUARES]
        squares = raw - total**2 / overall.weight
        scale = 1 / (squares * (1 - 1 / sums[place, COUNT])) if squares > _CONSTANT * raw else 0.0
        of_response = evidence[place, SCORE, -1] - total * overall.means[-1]
        for j in range(terms.shape[1]):
            score = evidence[place, SCORE, j] - total * overall.means[j]
            own = evidence[place, SHARED, j] * (squares / raw)
            terms[i, j] = scale * (score * of_response - own)


class Candidates(KeyedTable):
    """The rows that it takes have the residuals as their dense columns, and its own places."""

    sums: Floats = column("sums", _N_SUMS)
    evidence: Floats = column("evidence", _N_EVIDENCE, COLUMNS)

    def __init__(self, n_features: int) -> None:
        super().__init__("sparse.candidates", n_features)
        row_bytes = 8 * (1 + _N_SUMS + _N_EVIDENCE * (n_features + 1))
        self._capacity = max(_MOST_BYTES // row_bytes, _FEWEST_KEPT)

    def add(self, rows: WideRows, weights: Floats, sign: float = 1.0) -> None:
        """With the ``sign`` -1, they are taken back."""
        _add(self.sums, self.evidence, rows, weights, sign)

    def passing(self, places: Ints, overall: Residuals, bar: float) -> tuple[Ints, Floats]:
        """Those with a squared t above the ``bar`` for any residual, and that, the highest first.

        A confounder shows in y and in a feature, so the sum of those two may pass as well.
        It takes the larger of the overall variance and that in the control's own rows, so that one
        far row cannot pass.
        """
        _test(self.sums, self.evidence, places, overall, bar, found := np.empty(len(places)))
        passed = np.flatnonzero(found)
        distinct, first = np.unique(places[passed], return_index=True)
        order = np.argsort(-found[passed[first]], kind="stable")
        return distinct[order], found[passed[first[order]]]

    def centred(self, places: Ints, overall: Residuals) -> Centred:
        totals = self.sums[places, TOTAL]
        means = totals / overall.weight if overall.weight else np.zeros(len(places))
        squares = (self.sums[places, SQUARES] - totals * means).clip(min=0)
        scores = self.evidence[places, SCORE] - np.outer(totals, overall.means)
        # Rows that were taken back leave some rounding.
        has_rows = (counts := self.sums[places, COUNT]) > 0
        return Centred(counts, means * has_rows, squares * has_rows, scores * has_rows[:, None])

    def leftovers(self, places: Ints, overall: Residuals) -> Floats:
        """What each adds to each feature's Σ w z e, estimated from products of different rows."""
        terms = np.empty((len(places), len(overall.means) - 1))
        _leftovers(self.sums, self.evidence, overall, places, terms)
        return terms

    def forget(self, places: Ints) -> None:
        self.sums[places], self.evidence[places] = 0.0, 0.0
        self.mark(places)

    def prune(self) -> None:
        """Once it is full, keep the half that has been commonest of late."""
        if self.n_rows <= self._capacity:
            return
        recent = self.sums[:, RECENT]
        recent /= 2
        least = np.sort(recent)[-(count := self._capacity // 2)]
        kept, equal = recent > least, np.flatnonzero(recent == least)
        # Among equals, the newer stay.
        kept[equal[np.count_nonzero(kept) - count :]] = True
        self.keep_only(kept)
