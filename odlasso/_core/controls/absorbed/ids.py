"""Least squares with an effect for each level of some ids, exact in any order of the rows.

The first id's levels are taken out by their running means. The further ids' levels are *controls*:
indicators, whose Gram matrix within the first id's levels is solved when a fit is needed.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.controls.absorbed.cells import Cells
from odlasso._core.controls.absorbed.groups import Deviations, Groups
from odlasso._core.controls.absorbed.unequal import LevelNoise, Noise
from odlasso._core.controls.products import Products
from odlasso._core.controls.protocol import (
    Arriving,
    Controls,
    Partialled,
    Taken,
    residual_contrast,
    without_explained,
)
from odlasso._core.controls.table import KeyedTable, column
from odlasso._core.controls.wide_rows import WideRows
from odlasso._core.estimators.identification import UNRESOLVED
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.sums.moments import Moments
from odlasso._data.absorbed import MOST_FURTHER_LEVELS
from odlasso._data.batch import Batch
from odlasso._settings import CovType

# A control's key has its id's number in so many low bits, and its code above them.
_ID_BITS = 8
# The deviations of one piece of a window take about 32 bytes for each.
_MOST_ENTRIES = 2**21


class _Fit(NamedTuple):
    """``effects`` are those of the controls on each column, and leave the ``gram`` matrix."""

    effects: Floats
    rank: int
    gram: Floats
    contrast: Floats


class FurtherLevels(KeyedTable):
    weights: Floats = column("weights")


class Absorbed(Controls):
    """``fitted_rss`` adds up the residuals that robust errors have used, each by its day's fit."""

    fitted_rss: float = field("absorbed.fitted_rss", merge=Merge.CUSTOM)

    def __init__(self, n_features: int, cov_type: CovType) -> None:
        super().__init__()
        self.levels = Groups("absorbed.levels", n_features)
        self.further = FurtherLevels("absorbed.further")
        self.gram = Products("absorbed.gram", n_features)
        self.noise = LevelNoise(n_features) if cov_type == "hc" else None
        self.cells = Cells(n_features) if cov_type == "clustered" else None
        self._known_fit: _Fit | None = None

    def add(self, window: Arriving, moments: Moments, slopes: Floats) -> Taken:
        (batch, dense, weights, buckets), before = window, self._fit().effects
        assert batch.absorbed is not None
        levels = self.levels.admit(batch.absorbed[:, 0].astype(np.int64))
        controls = self._admit_further(_further_keys(batch).ravel(), weights)
        starts = np.arange(len(levels) + 1) * (batch.absorbed.shape[1] - 1)
        rows = WideRows(dense, starts, controls, np.ones(len(controls)))
        before = np.vstack([before, np.zeros((self.further.n_rows - len(before), moments.width))])
        parts = []
        while len(levels):
            touched = np.unique(levels) if self.cells else levels
            if self.cells:
                self.cells.take_off(self.levels, touched)
            noise = LevelNoise.of_rows(rows) if self.noise else None
            found, left = self._add_piece(levels, rows, weights, noise)
            done, (effects, _, _, contrast) = len(left), self._fit()
            if self.cells and buckets is not None:
                piece = levels[:done], buckets[:done], rows.before(done), weights[:done]
                self.cells.add_within(*piece, effects, contrast, _MOST_ENTRIES)
                self.cells.put_back(self.levels, touched, effects, contrast)
                self.cells.scores.follow_fit(effects)
                self.cells.scores.add_squares(found.rows, buckets[:done], found.weights)
                buckets = buckets[done:]
            errors = found.rows.partialled(before) @ np.append(-slopes, 1.0)
            parts.append((left, found.weights, errors))
            levels, rows, weights = levels[done:], rows.after(done), weights[done:]
        left, weights, errors = map(np.concatenate, zip(*parts, strict=True))
        meat = self.cells.scores.meat(self._fit().effects) if self.cells else None
        return Taken(
            left, weights, errors, Partialled(self._fit().gram, self._n_rows(moments), meat)
        )

    def partialled(self, moments: Moments) -> Partialled:
        effects, _, gram, contrast = self._fit()
        n_rows, meat = self._n_rows(moments), None
        most_counts: Floats | float = np.inf
        if self.noise:
            meat = self.noise.meat.partialled(effects)
        elif self.cells:
            scores, squares = self.cells.scores, (self.gram.dense.diagonal(), gram.diagonal())
            meat = scores.meat(effects)
            most_counts = scores.most_counts(effects, *(of[:-1] for of in squares))
        if meat is not None and self.fitted_rss > 0:
            # Each fit took up some of its own rows' noise, and the first ones nearly all.
            spare = max(n_rows - np.count_nonzero(gram.diagonal()[:-1]) - 1, 1)
            n_deviations = moments.n_rows - self.levels.n_rows
            meat *= (
                max(float(contrast @ gram @ contrast), 0) / spare * n_deviations / self.fitted_rss
            )
        return Partialled(gram, n_rows, meat, most_counts=most_counts)

    def contributions(self, batch: Batch, moments: Moments, slopes: Floats) -> Floats:
        """A level without rows has the mean effect of its id."""
        assert batch.absorbed is not None
        contrast, effects = np.append(-slopes, 1.0), self._fit().effects
        own, ids = effects @ contrast, self.further.keys % 2**_ID_BITS
        n_further = batch.absorbed.shape[1] - 1
        usual = np.bincount(ids, own * self.further.weights, n_further) / moments.total_weight
        controls = self.further.find(_further_keys(batch).ravel()).reshape(len(batch.y), n_further)
        of_further = np.where(controls < 0, usual, np.append(own, 0.0)[controls]).sum(axis=1)
        levels = self.levels.find(batch.absorbed[:, 0].astype(np.int64))
        known, places = np.unique(levels.clip(min=0), return_inverse=True)
        of_level = (self.levels.as_rows(known)[0].partialled(effects) @ contrast)[places]
        of_level[levels < 0] = moments.mean @ contrast - usual.sum()
        return np.asarray(of_level + of_further)

    def n_unseen(self, batch: Batch) -> int:
        assert batch.absorbed is not None
        keys, levels = _further_keys(batch), self.levels.find(batch.absorbed[:, 0].astype(np.int64))
        is_new = (self.further.find(keys.ravel()) < 0).reshape(keys.shape).any(axis=1)
        return int(np.count_nonzero(is_new | (levels < 0)))

    def overflowing(self, batch: Batch) -> Bools:
        """The rows with a further level that comes after the last for which there is room."""
        keys, room = _further_keys(batch), MOST_FURTHER_LEVELS - self.further.n_rows
        new, first = np.unique(keys.ravel()[self.further.find(keys.ravel()) < 0], return_index=True)
        return np.asarray(np.isin(keys, new[first.argsort()[room:]]).any(axis=1))

    def regroup(self, moves: Ints) -> None:
        assert self.cells
        self.cells.regroup(moves)

    def is_sound(self) -> bool:
        count = self.further.n_rows
        return (
            self.gram.fits(count)
            and self.levels.is_sound(count)
            and (not self.noise or self.noise.is_sound(self.levels, count))
            and (not self.cells or self.cells.suits(self.levels, count))
        )

    def _combine(self, other: "Absorbed", context: None) -> None:
        """Each of the other's levels and cells comes as one row, of its means."""
        places = self._admit_further(other.further.keys, other.further.weights)
        levels, every = self.levels.admit(other.levels.keys), np.arange(other.levels.n_rows)
        if self.cells and other.cells:
            self.cells.take_off(self.levels, levels)
            other.cells.take_off(other.levels, every)
            self.cells.scores.absorb(other.cells.scores, places)
        if self.noise and other.noise:
            self.noise.meat.absorb(other.noise.meat, places)
        self.gram.absorb(other.gram, places)
        self.fitted_rss += other.fitted_rss
        rest = every
        while len(rest):
            rows, pairs = other.levels.as_rows(rest)
            noise = other.noise.of_levels(rest, pairs) if other.noise else None
            rows = rows._replace(controls=places[rows.controls])
            _, left = self._add_piece(levels[rest], rows, other.levels.weights[rest], noise)
            rest = rest[len(left) :]
        if self.cells and (cells := other.cells):
            rows, _ = cells.as_rows(np.arange(cells.n_rows))
            rows, fit = rows._replace(controls=places[rows.controls]), self._fit()
            piece = levels[cells.levels], cells.buckets, rows, cells.weights
            self.cells.add_within(*piece, fit.effects, fit.contrast, _MOST_ENTRIES)
            self.cells.put_back(self.levels, levels, fit.effects, fit.contrast)

    def merge(self, other: "Absorbed", context: None = None) -> None:
        self._combine(other, context)

    def _admit_further(self, keys: Ints, weights: Floats) -> Ints:
        """Each weight belongs to equally many keys in a row."""
        controls = self.further.admit(keys)
        each = weights.repeat(len(keys) // max(len(weights), 1))
        self.further.weights += np.bincount(controls, each, count := self.further.n_rows)
        self.gram.grow(count)
        if self.noise:
            self.noise.meat.grow(count)
        if self.cells:
            self.cells.scores.grow(count)
        return controls

    def _add_piece(
        self, levels: Ints, rows: WideRows, weights: Floats, noise: Noise | None
    ) -> tuple[Deviations, Floats]:
        """Some of the first rows. Returns their deviations, and what the new fit leaves of them."""
        found = self.levels.add(levels, rows, weights, self.further.n_rows, _MOST_ENTRIES)
        self.gram.add_squares(found.rows, found.weights)
        self._known_fit = None
        left = found.rows.partialled(self._fit().effects)
        residuals = left @ self._fit().contrast
        self.fitted_rss += float(found.weights @ residuals**2)
        if self.noise and noise:
            self.noise.add(self.levels, found, residuals, noise)
        return found, left

    def _n_rows(self, moments: Moments) -> int:
        """Each level costs one, but for those that the others make up."""
        return moments.n_rows - self.levels.n_rows - self._fit().rank + 1

    def _fit(self) -> _Fit:
        if self._known_fit is None:
            self._known_fit = _solve(self.gram)
        return self._known_fit

    def after_swap(self, moments: Moments, swap: object) -> None:
        self._known_fit = None


def _further_keys(batch: Batch) -> Ints:
    assert batch.absorbed is not None
    codes = batch.absorbed[:, 1:].astype(np.int64)
    return np.asarray(codes << _ID_BITS | np.arange(codes.shape[1]))


def _solve(sums: Products) -> _Fit:
    """The levels of an id add up to a constant, so some are left out, and have the effect 0."""
    effects, gram, rank = np.zeros_like(sums.cross), sums.dense, 0
    if (squares := sums.triangle[sums.diagonal_places()]).any():
        scale, matrix = 1 / np.sqrt(np.where(squares > 0, squares, np.inf)), sums.upper()
        matrix *= scale
        matrix *= scale[:, None]
        factor, pivots, rank, _ = dpstrf(matrix, tol=UNRESOLVED, overwrite_a=1)
        basis, factor = pivots[:rank] - 1, np.asfortranarray(factor[:rank, :rank])
        cross = sums.cross[basis] * scale[basis, None]
        half = solve_triangular(factor, cross, "T", check_finite=False)
        effects[basis] = solve_triangular(factor, half, check_finite=False) * scale[basis, None]
        gram = gram - half.T @ half
    gram = without_explained(gram, sums.dense.diagonal())
    return _Fit(effects, int(rank), gram, residual_contrast(gram))
