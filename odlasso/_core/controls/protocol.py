"""What absorbed ids and sparse controls both do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.estimators.refit import inverse_root
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments
from odlasso._data.batch import Batch

# A column of which the controls leave a smaller share of the sum of squares has only rounding left.
_EXPLAINED = 1e-10


class Arriving(NamedTuple):
    """A window. ``rows`` is its [X y] from the model's origin. Clusters have ``buckets``."""

    batch: Batch
    rows: Floats
    weights: Floats
    buckets: Ints | None


@dataclass(frozen=True)
class Partialled:
    """The regression that the controls leave, by its ``gram`` matrix of the features and y.

    It is worth ``n_rows`` rows with an intercept. ``meat`` is the variance of its scores, with a
    constant in y's place, and None for classical errors. ``bias_allowance`` is as in ``Moments``.
    ``most_counts`` bounds the clusters that each feature's estimate rests on.
    """

    gram: Floats
    n_rows: float
    meat: Floats | None = None
    warnings: tuple[str, ...] = ()
    bias_allowance: float = 1.0
    most_counts: Floats | float = np.inf


class Taken(NamedTuple):
    """A window's ``rows`` with the controls taken out, and the regression that they have joined.

    That is only as exact as the watches need. ``errors`` are those of the fit before the window.
    """

    rows: Floats
    weights: Floats
    errors: Floats
    so_far: Partialled


class Controls(Stateful, ABC):
    """Every method's ``moments`` are those of the rows as they came, and have any new ones."""

    @abstractmethod
    def add(self, window: Arriving, moments: Moments, slopes: Floats) -> Taken:
        """``slopes`` are the fit's so far."""

    @abstractmethod
    def partialled(self, moments: Moments) -> Partialled:
        """Changes nothing that is saved."""

    @abstractmethod
    def contributions(self, batch: Batch, moments: Moments, slopes: Floats) -> Floats:
        """What each row's controls, with the intercept, add to a prediction from the origin."""

    @abstractmethod
    def regroup(self, moves: Ints) -> None:
        """Move each bucket of clusters."""

    @abstractmethod
    def is_sound(self) -> bool:
        """Whether saved arrays suit each other. The compiled loops check no index."""

    def n_unseen(self, batch: Batch) -> int:
        """The rows that it can only predict as for an average level."""
        return 0

    @property
    def names(self) -> tuple[str, ...]:
        """Those that results report."""
        return ()


def without_explained(gram: Floats, before: Floats) -> Floats:
    """With zeros for the columns that have next to nothing left of these sums of squares."""
    is_left = gram.diagonal() > _EXPLAINED * before
    is_left[-1] = gram[-1, -1] > 0
    return np.asarray(gram * np.outer(is_left, is_left))


def inverse_of(matrix: Floats) -> Floats:
    """Of a covariance matrix, less the directions in which it is zero."""
    inverse, varies = np.zeros_like(matrix), matrix.diagonal() > 0
    block = (slice(None), slice(None)) if varies.all() else np.ix_(varies, varies)
    root = inverse_root(matrix[block])
    inverse[block] = root @ root.T
    return inverse


def residual_contrast(gram: Floats) -> Floats:
    """[X y] times this is the residual of least squares."""
    return np.append(-inverse_of(gram[:-1, :-1]) @ gram[:-1, -1], 1.0)
