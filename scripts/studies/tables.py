"""What ordinary tables hold, and a lasso finds hard. Each kind gives columns and their effects."""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.interpolate import BSpline

from odlasso._arrays import Floats, Ints
from scripts.studies.engine import Sample
from scripts.studies.streams import Draw, gaussian

Block = tuple[Floats, Floats]
Kind = Callable[[Generator, int], Block]


def among_others(kind: Kind, n_rows: int, n_features: int) -> Draw:
    """Filled up with independent columns that have no effect."""

    def draw(rng: Generator) -> Sample:
        block, effects = kind(rng, n_rows)
        X = np.hstack([block, rng.standard_normal((n_rows, n_features - len(effects)))])
        truth = np.pad(effects, (0, n_features - len(effects)))
        return Sample(X, X @ truth + rng.standard_normal(n_rows), truth)

    return draw


def _levels(rng: Generator, n_rows: int, sizes: Floats) -> Ints:
    """Every level occurs, so that no missing one can excuse the others with its warning."""
    drawn = rng.choice(len(sizes), n_rows - len(sizes), p=sizes / sizes.sum())
    return rng.permutation(np.append(np.arange(len(sizes)), drawn))


def _indicators(levels: Ints) -> Floats:
    return np.eye(levels.max() + 1)[levels, 1:]


def category(n_levels: int, effect: float) -> Kind:
    def block(rng: Generator, n_rows: int) -> Block:
        return _indicators(_levels(rng, n_rows, np.ones(n_levels))), np.full(n_levels - 1, effect)

    return block


def overlapping_levels(rng: Generator, n_rows: int) -> Block:
    """One row in twenty has a second level."""
    X, effects = category(20, 0.5)(rng, n_rows)
    X[rng.choice(n_rows, n_rows // 20), rng.integers(19, size=n_rows // 20)] = 1
    return X, effects


def levels_among_flags(rng: Generator, n_rows: int) -> Block:
    """Twenty levels, shuffled among 40 independent indicators that are 1 in a tenth of the rows."""
    (X, effects), order = category(20, 0.5)(rng, n_rows), rng.permutation(59)
    return np.hstack([X, rng.random((n_rows, 40)) < 0.1])[:, order], np.pad(effects, (0, 40))[order]


def rare_levels(rng: Generator, n_rows: int) -> Block:
    """Their shares fall as 1/k², in random order, so the reference is mostly rare too."""
    sizes = rng.permutation(np.arange(1.0, 21) ** -2)
    return _indicators(_levels(rng, n_rows, sizes)), rng.normal(1, 0.5, 19)


def sorted_levels(rng: Generator, n_rows: int) -> Block:
    """The reference comes last."""
    return _indicators(np.sort(_levels(rng, n_rows, np.ones(20)))[::-1]), np.full(19, 0.5)


def crossed(rng: Generator, n_rows: int) -> Block:
    """Two categories of ten levels, which agree in half the rows."""
    first, second = (_levels(rng, n_rows, np.ones(10)) for _ in range(2))
    second = np.where(rng.random(n_rows) < 0.5, first, second)
    return np.hstack([_indicators(first), np.eye(10)[second, 1:]]), np.full(18, 0.5)


def crossed_with_products(rng: Generator, n_rows: int) -> Block:
    cells = _levels(rng, n_rows, np.ones(20))
    first, second = _indicators(cells // 5), _indicators(cells % 5)
    products = (first[:, :, None] * second[:, None, :]).reshape(n_rows, -1)
    return np.hstack([first, second, products]), np.repeat([0.5, -0.5], [7, 12])


def nested(rng: Generator, n_rows: int) -> Block:
    """Five regions of five stores. Each region's first store is its reference."""
    stores = _levels(rng, n_rows, np.ones(25))
    within = np.eye(25)[stores][:, np.arange(25) % 5 > 0]
    return np.hstack([_indicators(stores // 5), within]), rng.normal(0.5, 0.3, 24)


def slopes_by_level(rng: Generator, n_rows: int) -> Block:
    x, levels = rng.normal(2, 1, (n_rows, 1)), _indicators(_levels(rng, n_rows, np.ones(10)))
    return np.hstack([x, levels, x * levels]), np.repeat([1, -0.5, 0.3], [1, 9, 9])


def powers(degree: int) -> Kind:
    grid = np.linspace(0, 10, 500)
    effects = np.polynomial.polynomial.polyfit(grid, np.sin(grid / 1.5), degree)[1:]
    return lambda rng, n: (rng.uniform(0, 10, (n, 1)) ** np.arange(1, degree + 1), effects)


def spline(n_pieces: int) -> Kind:
    """A cubic B-spline basis, less its first function."""
    knots = np.pad(np.linspace(0, 1, n_pieces - 1), 3, mode="edge")
    effects = 1 + np.sin(np.linspace(0.5, 4, n_pieces))

    def block(rng: Generator, n_rows: int) -> Block:
        return BSpline.design_matrix(rng.random(n_rows), knots, 3).toarray()[:, 1:], effects

    return block


def products(rng: Generator, n_rows: int) -> Block:
    """Four numbers that are not centred, and the product of each two."""
    X = rng.normal(5, 1, (n_rows, 4))
    pairs = [X[:, i] * X[:, j] for i, j in itertools.combinations(range(4), 2)]
    return np.column_stack([X, *pairs]), np.repeat([-3.0, 0.2], [4, 6])


def near_sum(n_parts: int, apart: bool = False) -> Kind:
    """Parts and their total, which is a little off. Only what it is off by has an effect.

    ``apart`` scatters them among 200 columns.
    """

    def block(rng: Generator, n_rows: int) -> Block:
        parts = rng.standard_normal((n_rows, n_parts))
        total = parts.sum(axis=1) + 0.1 * rng.standard_normal(n_rows)
        X, effects = np.column_stack([parts, total]), np.append(np.ones(n_parts), -1.0)
        if not apart:
            return X, effects
        order, others = rng.permutation(200), rng.standard_normal((n_rows, 199 - n_parts))
        return np.hstack([X, others])[:, order], np.pad(effects, (0, 199 - n_parts))[order]

    return block


def shares(rng: Generator, n_rows: int) -> Block:
    """Twenty shares of a whole, less the first, against which all others have one effect."""
    return 20 * rng.dirichlet(np.ones(20), n_rows)[:, 1:], np.full(19, 0.5)


def wild_row(rng: Generator, n_rows: int) -> Block:
    """One row of 20 columns is a thousand times too large."""
    X = gaussian(n_rows, 20, 0.5)(rng)
    X[rng.integers(n_rows)] *= 1000
    return X, np.pad([1, 1, -1, 0.5, -0.5], (0, 15))


def dense(common: float) -> Kind:
    """Every one of 200 columns has an effect."""
    return lambda rng, n: (gaussian(n, 200, 0, common)(rng), rng.normal(0.05, 0.1, 200))


def sparse(decay: float, common: float) -> Kind:
    effects = np.pad([1, 1, -1, 0.5, -0.5, 0.25], (0, 194))
    return lambda rng, n: (gaussian(n, 200, decay, common)(rng), rng.permutation(effects))


KINDS: dict[str, Kind] = {
    "20 levels": category(20, 0.5),
    "50 levels": category(50, 0.5),
    "Rare levels": rare_levels,
    "Levels that overlap": overlapping_levels,
    "Levels scattered among flags": levels_among_flags,
    "Rows sorted by level": sorted_levels,
    "Crossed categories": crossed,
    "Crossed, with products": crossed_with_products,
    "Nested categories": nested,
    "A slope for each level": slopes_by_level,
    "Powers up to 3": powers(3),
    "Powers up to 5": powers(5),
    "A spline of 5 columns": spline(5),
    "A spline of 12 columns": spline(12),
    "Products of numbers": products,
    "A near-sum of 3": near_sum(3),
    "A near-sum of 3, scattered": near_sum(3, apart=True),
    "A near-sum of 30": near_sum(30),
    "Shares of a whole": shares,
    "One wild row": wild_row,
    "Dense effects": dense(0),
    "Dense effects, all correlations 0.5": dense(0.5),
    "Sparse, Σ=0.5^|i−j|": sparse(0.5, 0),
    "Sparse, all correlations 0.5": sparse(0, 0.5),
}
