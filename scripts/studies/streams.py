"""Designs and noises beyond the paper's, with planted coefficients."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

from odlasso._arrays import Floats
from odlasso._simulation import Design
from scripts.studies.engine import Sample

Draw = Callable[[Generator], Sample]
Columns = Callable[[Generator], Floats]
Noise = Callable[[Generator, Floats], Floats]

BEIJING = "PRSA_data_2010.1.1-2014.12.31.csv"
SP500 = "sp500_2010_daily_returns.csv"


def normal_noise(rng: Generator, X: Floats) -> Floats:
    return rng.standard_normal(len(X))


def heavy_noise(rng: Generator, X: Floats) -> Floats:
    return rng.standard_t(3, len(X)) / 3**0.5


def ar1_noise(rng: Generator, X: Floats) -> Floats:
    return np.asarray(lfilter([0.51**0.5], [1, -0.7], rng.standard_normal(len(X))))


def noise_tied_to_first(rng: Generator, X: Floats) -> Floats:
    return np.asarray(np.abs(X[:, 0]) * rng.standard_normal(len(X)))


def of_design(design: Design, n_rows: int) -> Draw:
    return lambda rng: Sample(*design.sample(rng, n_rows), design.coefficients)


def planted(
    columns: Columns, sizes: list[float], noise: Noise = normal_noise, among: int | None = None
) -> Draw:
    """Coefficients of these sizes, on columns chosen anew each time, ``among`` the first or all."""

    def draw(rng: Generator) -> Sample:
        X = columns(rng)
        truth = np.zeros(X.shape[1])
        truth[rng.choice(among or len(truth), len(sizes), replace=False)] = sizes
        return Sample(X, X @ truth + noise(rng, X), truth)

    return draw


def index_of(X: Floats) -> Draw:
    """A weighted mean of every column, with almost no noise: as far from sparse as can be."""

    def draw(rng: Generator) -> Sample:
        weights = rng.lognormal(size=X.shape[1])
        weights /= weights.sum()
        return Sample(X, X @ weights + 0.001 * normal_noise(rng, X), weights)

    return draw


def jumping(design: Design, before: int, after: int) -> Draw:
    """The first coefficient falls from 1 to -1."""

    def draw(rng: Generator) -> Sample:
        (X, y), truth = design.sample(rng, before + after), design.coefficients
        y[before:] -= 2 * X[before:, 0]
        truth[0] -= 2
        return Sample(X, y, truth)

    return draw


def gaussian(n_rows: int, n_features: int, decay: float = 0, common: float = 0) -> Columns:
    return lambda rng: Design(n_features, 2, n_rows, decay, common).sample(rng, n_rows)[0]


def heavy_tailed(rng: Generator) -> Floats:
    return rng.standard_t(3, (400, 200)) / 3**0.5


def rare_indicators(rng: Generator) -> Floats:
    return (rng.random((600, 200)) < 0.04).astype(np.float64)


def levels_in_runs(rng: Generator) -> Floats:
    return np.repeat(np.eye(10)[rng.permutation(10), 1:], 100, axis=0)


def five_factors(rng: Generator) -> Floats:
    X = rng.standard_normal((400, 5)) @ rng.standard_normal((5, 200))
    return _standardised(X + rng.standard_normal(X.shape))


def near_duplicates(rng: Generator) -> Floats:
    X = np.repeat(rng.standard_normal((600, 50)), 2, axis=1)
    return X + 0.1 * rng.standard_normal(X.shape)


def drifting(rng: Generator) -> Floats:
    """Independent at first; then correlated, shifted and three times as spread."""
    return np.vstack([gaussian(400, 100)(rng), 2 + 3 * gaussian(400, 100, decay=0.8)(rng)])


def persistent(rng: Generator) -> Floats:
    """Each column is autocorrelated in time, at 0.8."""
    return np.asarray(lfilter([0.6], [1, -0.8], gaussian(2000, 50, decay=0.5)(rng), axis=0))


@functools.cache
def sp500(folder: Path) -> Floats:
    returns = pd.read_csv(folder / SP500).select_dtypes("number").drop(columns="SP500")
    return _standardised(returns.to_numpy())


@functools.cache
def beijing(folder: Path, n_rows: int) -> Floats:
    """Weather, wind and season, with their products."""
    table = pd.read_csv(folder / BEIJING).dropna().iloc[:n_rows]
    numeric = _standardised(table[["DEWP", "TEMP", "PRES", "Iws"]].to_numpy(np.float64))
    levels = (table["cbwd"], table["month"] % 12 // 3)
    terms = [
        *np.hsplit(numeric, 4),
        *(pd.get_dummies(x, drop_first=True).to_numpy() for x in levels),
    ]
    products = [
        (a[:, :, None] * b[:, None, :]).reshape(n_rows, -1)
        for a, b in itertools.combinations(terms, 2)
    ]
    return _standardised(np.hstack([*terms, *products]))


def _standardised(X: Floats) -> Floats:
    return np.asarray((X - X.mean(axis=0)) / X.std(axis=0))
