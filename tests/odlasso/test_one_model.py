"""Random tables give one model by every route, but for what docs/reference/routes.md lists."""

import numpy as np
import pandas as pd
import pytest

from tests.routes import ROUTES, assert_same_model, fitted

WINDOW = 40
LABELS = [
    ["north", "south", "east", "west"],
    ["Mens E-Mail", "No E-Mail", "süd, ost", 'a "b"'],
    ["A1", "A10", "A2", "b"],
]


def random_column(rng, kind, size):
    if kind == "number":
        return pd.Series(rng.lognormal(size=size) * 10.0 ** rng.integers(-4, 5) - rng.normal())
    if kind == "count":
        return pd.Series(rng.poisson(3, size), dtype="Int64")
    if kind == "boolean":
        return pd.Series(rng.random(size) < rng.uniform(0.2, 0.8), dtype="boolean")
    shares = rng.dirichlet([6] * 4)
    if kind == "code":
        return pd.Series(rng.choice([2, 7, 10, 31], size, p=shares), dtype="Int64")
    return pd.Series(rng.choice(LABELS[rng.integers(len(LABELS))], size, p=shares), dtype=object)


def with_odd_start(rng, values, may_lack):
    """Constant at first, sorted, without gaps at first, or with nothing but gaps at first."""
    n_odd, start = rng.integers(WINDOW, 3 * WINDOW), rng.choice(["usual", "constant", "sorted"])
    if start == "constant":
        values[:n_odd] = values.iloc[-1]
    elif start == "sorted":
        values = values.sort_values(ascending=bool(rng.integers(2)), ignore_index=True)
    gaps = rng.random(len(values)) < may_lack * rng.choice([0, 0.1, 0.6])
    if gaps.any() and rng.random() < 0.7:
        gaps[:n_odd] = rng.integers(2)
    return values.mask(gaps, None)


def random_case(seed):
    rng = np.random.default_rng(seed)
    size, keeps_gaps = rng.integers(600, 900), bool(seed % 2)
    kinds = ["number", *rng.choice(["number", "count", "code", "category", "boolean"], 4)]
    kinds = {f"{kind}{place}": kind for place, kind in enumerate(kinds)}
    table = pd.DataFrame(
        {
            name: with_odd_start(rng, random_column(rng, kind, size), keeps_gaps)
            for name, kind in kinds.items()
        }
    )
    ranks = table.rank(pct=True).astype(float).fillna(0.3).to_numpy()
    table["y"] = ranks @ rng.normal(size=len(kinds)) + rng.normal(size=size)
    categories = [name for name, kind in kinds.items() if kind in ("code", "category")]
    # The default reference is the one thing that a first window decides.
    options = {"reference": {name: str(table[name].dropna().iloc[-1]) for name in categories}}
    options["missing"] = "indicator" if keeps_gaps else None
    if seed % 4 > 1:
        terms = [f"C({name})" if kind == "code" else name for name, kind in kinds.items()]
        first = rng.choice(["{}", "center({})", "np.arcsinh({})"]).format(terms[0])
        options["formula"] = f"y ~ {first} * {terms[1]} + {' + '.join(terms[2:])}"
    return table, options


@pytest.mark.parametrize("seed", range(40))
def test_a_random_table_gives_one_model(seed):
    table, options = random_case(seed)
    expected = fitted("csv", table, WINDOW, **options)
    assert expected.n_total == len(table)
    for route in ROUTES[1:]:
        assert_same_model(fitted(route, table, WINDOW, **options), expected)
