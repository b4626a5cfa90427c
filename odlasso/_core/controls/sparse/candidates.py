"""What the residuals have shown of each control outside the working set."""

from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.controls.table import KeyedTable, column
from odlasso._core.controls.wide_rows import WideRows
from odlasso._core.jit import inlined, inner_kernel
from odlasso._core.state.axes import COLUMNS

# The columns of ``sums``: a control's rows, those with the older ones halved, Σ w x, Σ w x² and
# Σ (w x²)². Its sums of x times each probe follow.
COUNT, RECENT, TOTAL, SQUARES, FOURTHS, PROBED = range(6)
N_PROBES = 8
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


class Probes(NamedTuple):
    """Noise that owes nothing to the data. Each row has a value in one probe, and 0 in the rest."""

    places: Ints
    values: Floats

    @classmethod
    def of(cls, weights: Floats, seed: int) -> "Probes":
        drawn = np.random.default_rng(seed).integers(2 * N_PROBES, size=len(weights))
        return cls(drawn >> 1, np.sqrt(weights) * (2 * (drawn & 1) - 1))

    def totals(self) -> Floats:
        return np.asarray(np.bincount(self.places, self.values, N_PROBES), np.float64)


class Centred(NamedTuple):
    """Some controls' rows and ``means``, and their ``squares`` and ``scores`` about those."""

    counts: Floats
    means: Floats
    squares: Floats
    scores: Floats


@inner_kernel
def _add(
    sums: Floats, evidence: Floats, rows: WideRows, weights: Floats, probes: Probes, sign: float
) -> None:
    for i, weight in enumerate(weights):
        probe, noise = np.uint64(PROBED + probes.places[i]), sign * probes.values[i]
        for entry in range(np.uint64(rows.starts[i]), np.uint64(rows.starts[i + 1])):
            place, weighted = np.uint64(rows.controls[entry]), weight * rows.values[entry]
            sums[place, COUNT] += sign
            sums[place, RECENT] += sign
            sums[place, TOTAL] += sign * weighted
            square = weighted * rows.values[entry]
            sums[place, SQUARES] += sign * square
            sums[place, FOURTHS] += sign * square**2
            sums[place, probe] += noise * rows.values[entry]
            of_response = weighted * rows.dense[i, -1]
            for j in range(np.uint64(rows.dense.shape[1])):
                score = weighted * rows.dense[i, j]
                evidence[place, SCORE, j] += sign * score
                evidence[place, OBSERVED, j] += sign * score**2
                evidence[place, SHARED, j] += sign * score * of_response


@inner_kernel
def _find_passing(
    sums: Floats,
    evidence: Floats,
    places: Ints,
    overall: Residuals,
    precisions: Floats,
    bar: float,
    found: Floats,
) -> None:
    per_weight = 1 / overall.weight
    for i in range(len(places)):
        place, found[i] = np.uint64(places[i]), 0.0
        total, raw, upper_bound = sums[place, TOTAL], sums[place, SQUARES], 0.0
        squares = raw - total**2 * per_weight
        for j in range(np.uint64(len(precisions))):
            upper_bound += (evidence[place, SCORE, j] - total * overall.means[j]) ** 2 * precisions[
                j
            ]
        # Nearly all fail by the overall variance alone, which takes no division.
        if (upper_bound <= bar * squares) | (sums[place, COUNT] < _FEWEST_ROWS):
            continue
        of_feature = of_column = 0.0
        for j in range(len(overall.means) if squares > _CONSTANT * raw else 0):
            score = evidence[place, SCORE, j] - total * overall.means[j]
            slope = evidence[place, SCORE, j] / raw
            scatter = evidence[place, OBSERVED, j] - slope**2 * sums[place, FOURTHS]
            variance = squares * max(overall.variances[j], scatter / raw)
            of_feature = max(of_feature, of_column)
            of_column = score**2 / variance if variance > 0 else 0.0
        # The last column is y's.
        strength = max(of_feature, of_column, of_feature + of_column - _SECOND_TERM)
        found[i] = strength if strength > bar else 0.0


@inlined
def _term_scale(sums: Floats, place: int, weight: float) -> float:
    squares = sums[place, SQUARES] - sums[place, TOTAL] ** 2 / weight
    varies = squares > _CONSTANT * sums[place, SQUARES]
    return 1 / (squares * (1 - 1 / sums[place, COUNT])) if varies else 0.0


@inner_kernel
def _leftovers(
    sums: Floats, evidence: Floats, overall: Residuals, places: Ints, terms: Floats
) -> None:
    for i, place in enumerate(places):
        total, raw = sums[place, TOTAL], sums[place, SQUARES]
        squares = raw - total**2 / overall.weight
        scale = _term_scale(sums, place, overall.weight)
        of_response = evidence[place, SCORE, -1] - total * overall.means[-1]
        for j in range(terms.shape[1]):
            score = evidence[place, SCORE, j] - total * overall.means[j]
            own = evidence[place, SHARED, j] * (squares / raw)
            terms[i, j] = scale * (score * of_response - own)


@inner_kernel
def _probed(sums: Floats, places: Ints, weight: float, totals: Floats, scores: Floats) -> None:
    for i, place in enumerate(places):
        mean, root = sums[place, TOTAL] / weight, _term_scale(sums, place, weight) ** 0.5
        for a in range(N_PROBES):
            scores[i, a] = root * (sums[place, PROBED + a] - mean * totals[a])


class Candidates(KeyedTable):
    """The rows that it takes have the residuals as their dense columns, and its own places."""

    sums: Floats = column("sums", PROBED + N_PROBES)
    evidence: Floats = column("evidence", _N_EVIDENCE, COLUMNS)

    def __init__(self, n_features: int) -> None:
        super().__init__("sparse.candidates", n_features)
        row_bytes = 8 * (1 + PROBED + N_PROBES + _N_EVIDENCE * (n_features + 1))
        self._capacity = max(_MOST_BYTES // row_bytes, _FEWEST_KEPT)

    def add(self, rows: WideRows, weights: Floats, probes: Probes, sign: float = 1.0) -> None:
        """With the ``sign`` -1, they are taken back."""
        _add(self.sums, self.evidence, rows, weights, probes, sign)

    def passing(self, places: Ints, overall: Residuals, bar: float) -> tuple[Ints, Floats]:
        """Those with a squared t above the ``bar`` for any residual, and that, the highest first.

        A confounder shows in y and in a feature, so the sum of those two may pass as well.
        It takes the larger of the overall variance and that about the control's own slope. So one
        far row passes only a control that is as far out in it, like a word that a text repeats.
        """
        found, precisions = np.empty(len(places)), 1 / overall.variances.clip(min=1e-150)
        _find_passing(self.sums, self.evidence, places, overall, precisions, bar, found)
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

    def design_effect(self, places: Ints, overall: Residuals, probe_totals: Floats) -> float:
        """By how much the variance of their leftovers' total passes the sum of their own.

        Words that come together see the same noise. Each pair of probes stands in for z and e.
        """
        scores = np.empty((len(places), N_PROBES))
        _probed(self.sums, places, overall.weight, probe_totals, scores)
        together = np.tril(scores.T @ scores, -1) ** 2
        scores *= scores
        apart = np.tril(scores.T @ scores, -1).sum()
        return max(float(together.sum() / apart), 1.0) if apart else 1.0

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
