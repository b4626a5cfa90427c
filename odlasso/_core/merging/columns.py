"""Changes of a model's columns that change none of its fitted values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from odlasso._core.covariance.clustered import Clustered
from odlasso._core.covariance.hc import White
from odlasso._core.covariance.sandwich import Sandwich
from odlasso._core.estimators.default import Default
from odlasso._core.learner import Learner
from odlasso._core.models.glm.model import Glm
from odlasso._core.sums.dense import DenseGram
from odlasso._core.sums.moments import Gram
from odlasso._data.batch import Floats, Ints


def move_origin(learner: Learner, origin: Floats) -> None:
    """Measure all that is kept from this origin. Sums about the means stay as they are."""
    moments, path = learner.stored.moments, learner.path
    shift = moments.origin - origin
    if isinstance(glm := learner.model, Glm):
        folded, own = glm.folded, shift[:-1]
        first = moments.total_weight * moments.mean[:-1]
        second = moments.squares[:-1] + first * moments.mean[:-1]
        folded.cubes += own * (3 * second + own * (3 * first + own * moments.total_weight))
        folded.eta_products += own * folded.eta_moments[0]
        glm.events.lowest += own
        glm.events.highest += own
        glm.point = glm.point.moved_by(-own)
    assert moments.values
    for values in (*_measured(learner), moments.values.lowest, moments.values.highest):
        np.add(values.T, shift[: len(values)], out=values.T)
    path.intercepts = path.intercepts + shift[-1] - path.slopes @ shift[:-1]
    moments.origin = origin.copy()


def swap_reference(learner: Learner, column: int, family: Ints) -> None:
    """Make one indicator of a ``family`` that of the reference level: 1 minus their sum."""
    regression = learner.stored
    moments, noise = regression.moments, _white(learner)
    assert moments.values
    assert isinstance(regression.estimator, Default)
    regression.estimator.precision = None
    regression.estimator.least_rss[:] = 0.0

    summed, slopes = list(_measured(learner)), [learner.path.slopes.T]
    for gram in (moments.gram, *([noise.meat.gram] if noise else [])):
        summed += _axes(gram)
    if noise:
        slopes.append(noise.past_slopes)
    if isinstance(clusters := regression.covariance, Clustered):
        summed.append(clusters.within)
        slopes.append(clusters.slopes)
    if isinstance(glm := learner.model, Glm):
        summed.append(glm.folded.eta_products)
        slopes.append(glm.point.slopes)
    for values in summed:
        values[column] = -values[family].sum(axis=0)
    for values in slopes:
        own = values[column].copy()
        values[family] -= own
        values[column] = -own

    origin = moments.origin[column] = 1 - moments.origin[family].sum()
    moments.squares, zeros = moments.gram.diagonal(), moments.values.zeros
    zeros[column] = (moments.n_rows - zeros[family]).sum()
    if moments.n_rows:
        moments.values.lowest[column] = (zeros[column] == 0) - origin
        moments.values.highest[column] = (zeros[column] < moments.n_rows) - origin
    if isinstance(glm, Glm):
        glm.folded.cubes[column] = moments.total_weight * moments.mean[column]
        glm.support.members[family] = glm.support.members[family].any()
        # Whether this level had events was not kept. Its information still tells if it had none.
        seen = np.isfinite(glm.events.lowest[:, column])
        glm.events.lowest[seen, column], glm.events.highest[seen, column] = -origin, 1 - origin


def _white(learner: Learner) -> White | None:
    covariance = learner.stored.covariance
    noise = covariance.estimator if isinstance(covariance, Sandwich) else None
    return noise if isinstance(noise, White) else None


def _measured(learner: Learner) -> Iterator[Floats]:
    """The rows and means that are measured from the origin, with the features as first axis."""
    yield learner.stored.moments.mean
    if noise := _white(learner):
        yield noise.held
    if isinstance(clusters := learner.stored.covariance, Clustered):
        yield clusters.means
    if isinstance(learner.model, Glm):
        yield learner.model.held.columns


def _axes(gram: Gram) -> list[Any]:
    return [gram.matrix, gram.matrix.T] if isinstance(gram, DenseGram) else [gram.factor]
