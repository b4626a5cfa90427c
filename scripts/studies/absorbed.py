"""Robust and clustered intervals under absorbed ids, on panels that strain them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from odlasso import OnlineDebiasedLasso
from scripts.studies.engine import averaged

EFFECT = 0.5
_N_STORES, _N_WEEKS = 40, 12


def shoppers(rng: Generator, rows_a_level: int, n_rows: int, shared_by: str | None) -> Any:
    """The noise grows with x's own variation. With clusters, both vary together within them."""
    user = rng.permutation(np.arange(n_rows) // rows_a_level)
    table = pd.DataFrame({"user": user})
    table["store"], table["week"] = rng.integers([_N_STORES, _N_WEEKS], size=(n_rows, 2)).T
    own, noise = rng.normal(size=(2, n_rows))
    noise *= np.abs(own)
    if shared_by:
        # Each cluster has a slope of its own, which no id absorbs.
        noise += own * rng.normal(size=n_rows)[table[shared_by]]
    effects = {name: rng.normal(size=n_rows)[table[name]] for name in ("user", "store", "week")}
    return table.assign(own=own, noise=noise, **{f"of_{n}": of for n, of in effects.items()})


def _with_effects(table: Any, ids: str) -> Any:
    effects = sum(table[f"of_{name}"] for name in ids.split(" + "))
    x = table.own + effects
    return table.assign(x=x, y=EFFECT * x + 2 * effects + table.noise)


def rollout(
    rng: Generator, n_units: int, n_treated: int, persistence: float, order: str = "week"
) -> Any:
    """Some units are treated from the middle of 20 weeks on. They are the noisier, at first."""
    unit, week = np.divmod(np.arange(20 * n_units), 20)
    noise = rng.normal(size=(n_units, 20))
    for step in range(1, 20):
        noise[:, step] += persistence * noise[:, step - 1]
    x = 1.0 * ((unit < n_treated) & (week >= 10))
    scale = np.where((unit < n_treated) & (week < 10), 2.0, 1.0)
    y = EFFECT * x + rng.normal(size=n_units)[unit] + np.sin(week) + scale * noise.ravel()
    table = pd.DataFrame({"user": unit, "week": week, "x": x, "y": y})
    # In the order of the users, the smaller group comes first.
    return table.sort_values(
        order, kind="stable", ascending=order == "week" or 2 * n_treated <= n_units
    )


@dataclass(frozen=True)
class Case:
    name: str
    draw: Callable[[Generator], Any]
    ids: str
    cluster_by: str | None = None
    window: int = 200

    def once(self, rng: Generator) -> dict[str, float]:
        cov_type: Any = "clustered" if self.cluster_by else "hc"
        model = OnlineDebiasedLasso(formula=f"y ~ x | {self.ids}", cov_type=cov_type)
        table = self.draw(rng)
        for start in range(0, len(table), self.window):
            rows = table[start : start + self.window]
            weights = rows.get("weight")
            model.partial_fit(rows, None, weights, clusters=rows.get(self.cluster_by))
        result = model.summary()
        return {
            "covers": result.ci_lower[0] <= EFFECT <= result.ci_upper[0],
            "variance": result.std_error[0] ** 2,
            "squared error": (result.estimate[0] - EFFECT) ** 2,
            "warns": bool(result.warnings),
        }

    def run(self, replications: int, workers: int) -> dict[str, float]:
        found = averaged(self.once, self.name, replications, workers)
        ratio = float(np.sqrt(found["variance"] / found["squared error"]))
        return {"covers": found["covers"], "error over spread": ratio, "warns": found["warns"]}


def _shoppers(ids: str, rows_a_level: int, cluster_by: str | None) -> Case:
    def draw(rng: Generator) -> Any:
        n_rows = max(2400, 30 * rows_a_level)
        return _with_effects(shoppers(rng, rows_a_level, n_rows, cluster_by), ids)

    errors = f"clustered by {cluster_by}" if cluster_by else "hc"
    return Case(f"{ids}, {rows_a_level} rows a user, {errors}", draw, ids, cluster_by)


def _weighted(rng: Generator) -> Any:
    table = shoppers(rng, 4, 2400, None).assign(weight=rng.lognormal(0, 1.5, 2400))
    return _with_effects(table.assign(noise=table.noise / np.sqrt(table.weight)), "user + week")


def _skewed(rng: Generator) -> Any:
    table = shoppers(rng, 4, 2400, None).assign(own=1.0 * (rng.random(2400) < 0.05))
    table = table.assign(noise=rng.lognormal(0, 1.5, 2400))
    return table.assign(x=table.own, y=EFFECT * table.own + table.of_user + table.noise)


def cases() -> Iterator[Case]:
    for cluster_by in (None, "user", "store"):
        for ids in ("user", "user + week", "user + store + week"):
            yield from (_shoppers(ids, rows_a_level, cluster_by) for rows_a_level in (2, 200))
    yield _shoppers("user + week", 3, None)
    yield Case("Very uneven weights, hc", _weighted, "user + week")
    yield Case("Skewed noise and an arm of 5%, hc", _skewed, "user")
    for order in ("week", "user"):
        for n_units, n_treated, cluster_by in (
            (100, 20, None),
            (100, 20, "user"),
            (12, 6, "user"),
            (100, 3, "user"),
            (100, 1, "user"),
            (100, 97, "user"),
        ):
            sizes = n_units, n_treated, 0.8 * bool(cluster_by), order
            errors = "clustered" if cluster_by else "hc"
            yield Case(
                f"Rollout to {n_treated} of {n_units} users, in order of {order}, {errors}",
                lambda rng, sizes=sizes: rollout(rng, *sizes),  # type: ignore[misc]
                "user + week",
                cluster_by,
                window=n_units,
            )
