"""The restricted correction: each zᵣ is also projected off the selected features.

Write T for the selected features and R for T without r. The error of the estimate then holds no
term from any coefficient in R, however poorly the lasso fitted it (Zhang and Zhang, 2014).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators.protocol import GroupScore
from odlasso._core.estimators.refit import Refit, inverse_root
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._data.features import Targets


@dataclass(frozen=True)
class Products:
    """Sums over all rows of each zᵣ times: some columns of [X y], xᵣ, and (by ``Pairs``) zₛ."""

    with_columns: Callable[[Ints], Floats]
    with_target: Floats
    squares: Floats


def restricted_correction(
    moments: Moments, targets: Ints, products: Products, refit: Refit
) -> tuple[Floats, Floats, Floats]:
    """Each target's estimate, classical variance and degrees of freedom."""
    support, noise = refit.support, refit.noise
    cross = products.with_columns(np.append(support, moments.response))
    z_on_support = cross[:, :-1] @ refit.root
    x_on_support = moments.gram.block(support, targets).T @ refit.root
    # The products of z with y, with xᵣ and with itself, once z is projected off all of T.
    with_y = cross[:, -1] - cross[:, :-1] @ refit.slopes[support]
    with_x = products.with_target - np.einsum("ij,ij->i", z_on_support, x_on_support)
    with_z = products.squares[: len(targets)] - np.einsum("ij,ij->i", z_on_support, z_on_support)

    # Outside T, the direction under test must not count as noise too, or the t law is lost.
    noise_variance = noise.variance(with_y * (with_y / with_z), used=1)
    df = np.full(len(targets), noise.df - 1)

    # Inside T, one direction is put back: the part of xᵣ that R does not explain.
    columns, inside, place = np.intersect1d(targets, support, return_indices=True)
    rows = refit.root[place]
    loading = np.einsum("ij,ij->i", z_on_support[inside], rows)
    with_x[inside] = loading / np.einsum("ij,ij->i", rows, rows)
    with_y[inside] += with_x[inside] * refit.slopes[columns]
    with_z[inside] += with_x[inside] * loading
    noise_variance[inside], df[inside] = noise.variance(), noise.df

    return with_y / with_x, noise_variance * (with_z / with_x) / with_x, df


def restricted_contrasts(
    moments: Moments, targets: Ints, contrasts: Floats, refit: Refit
) -> Floats:
    """The same for projections that are contrasts, each scaled to give its target's estimate."""
    support, root = refit.support, refit.root
    cross = moments.gram.times(contrasts)
    on_support = cross[:, support] @ root
    with_x = cross[np.arange(len(targets)), targets]
    with_x -= np.einsum("ij,ij->i", on_support, moments.gram.block(support, targets).T @ root)
    _, inside, place = np.intersect1d(targets, support, return_indices=True)
    rows = root[place]
    with_x[inside] = np.einsum("ij,ij->i", on_support[inside], rows) / (rows**2).sum(axis=1)

    contrasts[:, support] -= on_support @ root.T
    contrasts /= with_x[:, None]
    contrasts[np.ix_(inside, support)] += rows @ root.T
    return contrasts


def restricted_group_score(
    moments: Moments, targets: Targets, products: Products, support: Ints, name: str, tested: Bools
) -> GroupScore:
    """The same, for a group at once: R is T without any of its members."""
    members = targets.groups[name][tested]
    refit = Refit(moments, np.setdiff1d(support, targets.columns[members]))
    cross = products.with_columns(np.append(refit.support, moments.response))[members]
    score = cross[:, -1] - cross[:, :-1] @ refit.slopes[refit.support]
    z_on_support = cross[:, :-1] @ refit.root
    squares = Pairs(targets).among(products.squares, name, tested)
    spread = squares - z_on_support @ z_on_support.T
    if not (spread.diagonal() > 0).all():
        return GroupScore(score, spread, math.nan)
    rotated = score @ inverse_root(spread)
    noise_variance = refit.noise.variance(float(rotated @ rotated), used=len(rotated))
    return GroupScore(score, noise_variance * spread, refit.noise.df - len(rotated))
