"""Experiments that do not suit a plain regression: coverage, false alarms and precision."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit
from scipy.stats import norm

from odlasso import OnlineDebiasedLasso, Result
from odlasso._arrays import Floats
from scripts.studies.engine import averaged

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(60)


class Trial(NamedTuple):
    """The true means of the control and of the last arm, in the first segment if there are any."""

    table: pd.DataFrame
    control: float
    mean: float


def _expected(function: Callable[[Floats], Floats]) -> float:
    """Of a standard normal variable."""
    return float(function(_NODES) @ _MASSES / _MASSES.sum())


def _table(treated: Any, y: Any, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame({"arm": np.where(treated, "B", "A"), "y": 1.0 * y, **columns})


def varying(rng: Generator) -> Trial:
    """The first window has the rows of least x."""
    x, treated = rng.normal(size=2000), rng.random(2000) < 0.5
    x = x[np.argsort(x > np.quantile(x, 0.05), kind="stable")]
    y = 10 + x + treated * (1 + 2 * x) + rng.normal(size=2000)
    return Trial(_table(treated, y, x=50 + 10 * x), 10, 11)


def conversions(rng: Generator) -> Trial:
    x, treated = rng.normal(size=(4, 10_000)), rng.random(10_000) < 0.5

    def chance(x: Floats, treated: Any) -> Floats:
        return np.asarray(expit(-4.2 + 0.8 * x + treated * (0.4 - 0.2 * x)))

    y = rng.random(10_000) < chance(x[0], treated)
    truth = (_expected(lambda x, arm=arm: chance(x, arm)) for arm in (0, 1))  # type: ignore[misc]
    return Trial(_table(treated, y, x=x[0], u=x[1], v=x[2], w=x[3]), *truth)


def revenue(rng: Generator) -> Trial:
    """One row in ten buys."""
    x, treated = rng.normal(size=10_000), rng.random(10_000) < 0.05
    y = (rng.random(10_000) < 0.1) * rng.lognormal(3 + 0.4 * x, 1.0) * (1 + 0.2 * treated)
    control = 0.1 * np.exp(3 + (0.4**2 + 1) / 2)
    return Trial(_table(treated, y, x=x), control, 1.2 * control)


def returning(rng: Generator) -> Trial:
    """600 users come at uneven rates, each with an arm, a covariate and a level of their own."""
    rates = rng.lognormal(0, 0.8, 600)
    user = rng.choice(600, 4000, p=rates / rates.sum())
    x, level, treated = rng.normal(size=600), rng.normal(size=600), rng.random(600) < 0.5
    y = (5 + x + level + treated * (0.5 + 2 * x))[user] + rng.normal(size=4000)
    return Trial(_table(treated[user], y, x=x[user], user=user), 5, 5.5)


def returning_buyers(rng: Generator) -> Trial:
    table = returning(rng).table
    # In each arm y is normal, with the variance of x's part and 2.
    truth = norm.sf(7, [5, 5.5], np.sqrt([3, 11]))
    return Trial(table.assign(y=1.0 * (table.y > 7)), *truth)


def near_zero(rng: Generator) -> Trial:
    """The control's mean is about three of its standard errors."""
    x, treated = rng.normal(size=2000), rng.random(2000) < 0.5
    return Trial(_table(treated, 0.12 + x + 0.2 * treated + rng.normal(size=2000), x=x), 0.12, 0.32)


def wide(rng: Generator, *, dense: bool = False, confounded: bool = False) -> Trial:
    X = rng.normal(size=(400, 500))
    for j in range(1, 500):
        X[:, j] = 0.5 * X[:, j - 1] + np.sqrt(0.75) * X[:, j]
    treated = rng.random(400) < expit(confounded * (X[:, 200] + X[:, 300]))
    slopes = np.full(500, 0.03 * dense)
    slopes[[0, 50, 100, 200, 300]] = 1, -1, 0.5, 0.2, 0.2
    y = 5 + X @ slopes + treated * (1 + X[:, 0] + 0.5 * X[:, 7]) + rng.normal(size=400)
    return Trial(_table(treated, y, **{f"x{j}": 2 + X[:, j] for j in range(500)}), 5, 6)


def counts(rng: Generator) -> Trial:
    """They are overdispersed, and B starts half way, when x has risen."""
    x = rng.normal(size=6000)
    x = x[np.argsort(x + 2 * rng.normal(size=6000))]
    treated = (np.arange(6000) >= 3000) & (rng.random(6000) < 0.5)
    y = rng.poisson(np.exp(0.5 * x + treated * (0.5 - 0.2 * x)) * rng.gamma(2, 0.5, 6000))
    return Trial(_table(treated, y, x=x), np.exp(0.125), np.exp(0.545))


def small_arm(rng: Generator) -> Trial:
    """About 50 rows, with more noise, have ten slopes of their own."""
    X, treated = rng.normal(size=(10, 1000)), rng.random(1000) < 0.05
    y = 5 + X[0] + treated + (1 + treated) * rng.normal(size=1000)
    return Trial(_table(treated, y, **{f"x{j}": X[j] for j in range(10)}), 5, 6)


def rare_segment(rng: Generator) -> Trial:
    """It has 3% of the rows. Many levels of a covariate have rows in one arm only."""
    x, treated, is_rare = rng.normal(size=3000), rng.random(3000) < 0.5, rng.random(3000) < 0.03
    shop = np.minimum(rng.zipf(2, 3000), 30)
    y = 5 + x + is_rare + treated * (1 + x + is_rare) + rng.normal(size=3000)
    columns = {"x": x, "shop": shop.astype(str), "segment": np.where(is_rare, "a", "b")}
    return Trial(_table(treated, y, **columns), 6, 8)


@dataclass(frozen=True)
class Case:
    name: str
    draw: Callable[[Generator], Trial]
    covariates: str
    window: int = 200
    options: dict[str, Any] = field(default_factory=dict)

    def run(self, replications: int, workers: int = 1) -> dict[str, float]:
        """A missing interval counts as a miss."""

        def once(rng: Generator) -> dict[str, float]:
            table, control, mean = self.draw(rng)
            # The effects need no inference on other coefficients.
            options = {"anytime": False, "infer": ["arm"], **self.options}
            model = experiment(f"y ~ arm * ({self.covariates})", **options)
            for start in range(0, len(table), self.window):
                rows = table[start : start + self.window]
                model.partial_fit(rows, clusters=rows.get("user"))
            effects = model.summary().effects
            (effect,) = (of for of in effects if of.segment == "segment[a]" or len(effects) == 1)
            return {
                "difference": effect.ci_lower <= mean - control <= effect.ci_upper,
                "lift": effect.lift_lower <= mean / control - 1 <= effect.lift_upper,
                "bounded lift": np.isfinite(effect.lift_upper),
            }

        return averaged(once, self.name, replications, workers)


def experiment(formula: str | None, **options: Any) -> OnlineDebiasedLasso:
    return OnlineDebiasedLasso(formula=formula, treatment="arm", reference={"arm": "A"}, **options)


def _sum_of(count: int) -> str:
    return " + ".join(f"x{j}" for j in range(count))


def cases() -> list[Case]:
    logistic, clustered, many = {"family": "binomial"}, {"cov_type": "clustered"}, _sum_of(500)
    return [
        Case("An effect that varies with x, after an odd first window", varying, "center(x)", 100),
        Case("2% conversions, linear", conversions, "x + u + v + w", 500),
        Case("2% conversions, logistic", conversions, "x + u + v + w", 500, logistic),
        Case("Revenue, with an arm of 5%", revenue, "x", 500),
        Case("Users who return", returning, "x", 200, clustered),
        Case("Users who return, logistic", returning_buyers, "x", 200, logistic | clustered),
        Case("A control mean near 0", near_zero, "x"),
        Case("500 covariates with their interactions, 400 rows", wide, many),
        Case("The same, where all 500 matter a little", lambda rng: wide(rng, dense=True), many),
        Case("The same, where two decide the arm", lambda rng: wide(rng, confounded=True), many),
        Case(
            "Overdispersed counts with a late arm, Poisson", counts, "x", 200, {"family": "poisson"}
        ),
        Case("An arm of 50 rows with ten slopes", small_arm, _sum_of(10)),
        Case(
            "A segment of 3%, beside rare levels",
            rare_segment,
            "x + shop",
            500,
            {"segments": ["segment"]},
        ),
    ]


@dataclass(frozen=True)
class Watched:
    """No effect, with a result after each window. Segments fall in size from 28% to 1.4%."""

    name: str
    outcome: Callable[[Generator, Floats], Floats]
    shares: tuple[float, ...] = (1 / 3,) * 3
    n_segments: int = 20
    n_looks: int = 500
    rows_a_user: int = 1
    times: int = 1

    def run(self, replications: int, workers: int = 1) -> dict[str, float]:
        def once(rng: Generator) -> dict[str, float]:
            results = list(self._results(rng))
            return {
                "ever confirmed": any(of.confirmed for each in results for of in each.effects),
                "segments ever differ": any(
                    of.segments["segment"].p_value < 0.05 for of in results
                ),
                "ever sample_ratio": any(_tells_ratio(result) for result in results),
            }

        return averaged(once, self.name, replications * self.times, workers)

    def _results(self, rng: Generator) -> Iterator[Result]:
        n_rows, arms = 100 * self.n_looks, list("ABC")[: len(self.shares)]
        user, sizes = np.arange(n_rows), 1 / np.arange(1, self.n_segments + 1)
        if is_clustered := self.rows_a_user > 1:
            user = rng.integers(n_rows // self.rows_a_user, size=n_rows)
        x, segment = rng.normal(size=n_rows), rng.choice(len(sizes), n_rows, p=sizes / sizes.sum())
        columns = {
            "arm": rng.choice(arms, n_rows, p=self.shares)[user],
            "segment": segment.astype(str)[user],
            "x": x,
            "y": self.outcome(rng, 0.5 * x + is_clustered * rng.normal(size=n_rows)[user]),
        }
        model = experiment(
            "y ~ arm * x",
            segments=["segment"],
            split=dict.fromkeys(arms, 1),
            cov_type="clustered" if is_clustered else None,
            infer=["x"],
        )
        # Reading a table for each window would take longer than the fits.
        given = {"cluster_by": user} if is_clustered else {}
        intake = model._reader().window(pd.DataFrame(columns), None, given)
        model._coding, (rows,) = intake.coding, intake.pieces()
        return (model._update(rows[at : at + 100]).summary() for at in range(0, n_rows, 100))


def _tells_ratio(result: Result) -> bool:
    return any(warning.startswith("sample_ratio") for warning in result.warnings)


def _normal(rng: Generator, signal: Floats) -> Floats:
    return signal + rng.normal(size=len(signal))


def _revenue(rng: Generator, signal: Floats) -> Floats:
    return np.asarray((rng.random(len(signal)) < 0.05) * rng.lognormal(signal, 1.0))


def watched() -> list[Watched]:
    return [
        Watched("Normal noise", _normal, times=2),
        Watched("Revenue, 0 in 95% of rows", _revenue),
        Watched("Users of five rows", _normal, rows_a_user=5),
        Watched("Two arms of 48% and 52%, 30,000 rows", _normal, (0.48, 0.52), 2, 300),
    ]


PRECISION_HEADER = ["Covariates", "Rows a feature", "Error over the oracle's", "Rows saved"]


def precision(count: int, rows_a_feature: int, replications: int, workers: int) -> dict[str, float]:
    """The covariates share half of the variance evenly, and each has an interaction."""
    n_rows = rows_a_feature * (2 * count + 1)

    def once(rng: Generator) -> dict[str, float]:
        X, treated = rng.normal(size=(count, n_rows)), rng.random(n_rows) < 0.5
        explained = X.sum(axis=0) / np.sqrt(count)
        y = 5 + explained + 0.2 * treated + rng.normal(size=n_rows)
        table = _table(treated, y, **{f"x{j}": X[j] for j in range(count)})
        adjusted = experiment(f"y ~ arm * ({_sum_of(count)})").partial_fit(table)

        def of_two_means(values: Floats) -> float:
            return sum(values[of].var(ddof=1) / of.sum() for of in (treated, ~treated))

        variance = adjusted.summary().effects[0].std_error ** 2
        return {"ours": variance, "oracle": of_two_means(y - explained), "plain": of_two_means(y)}

    found = averaged(once, f"precision {count} {rows_a_feature}", replications, workers)
    return {
        "ratio": float(np.sqrt(found["ours"] / found["oracle"])),
        "saved": 1 - found["ours"] / found["plain"],
    }


def precision_rows(replications: int, workers: int) -> Iterator[list[str]]:
    for count in (2, 10, 50):
        for rows in (5, 10, 100):
            found = precision(count, rows, replications, workers)
            yield [str(count), str(rows), f"{found['ratio']:.3f}", f"{found['saved']:.0%}"]
