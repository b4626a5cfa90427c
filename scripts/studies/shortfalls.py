"""Designs that no other study has, on which the intervals are known to be too short or long."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from numpy.random import Generator

from odlasso import OnlineDebiasedLasso
from scripts.studies import pilots
from scripts.studies.engine import averaged
from scripts.studies.experiments import experiment

HEADER = ["Case", "Measure", "Mean"]


def _uneven_weights(rng: Generator) -> dict[str, float]:
    """The 2,000 rows count for about 40 of equal weight. Each is a cluster of its own."""
    treated, weights = rng.random(2000) < 0.5, rng.lognormal(0, 2, 2000)
    table = pd.DataFrame({"arm": np.where(treated, "B", "A"), "y": rng.normal(5 + treated)})
    found = {}
    for cov_type, clusters in (("hc", None), ("clustered", table.index)):
        model = experiment("y ~ arm", cov_type=cov_type, anytime=False)
        (effect,) = model.partial_fit(table, None, weights, clusters=clusters).summary().effects
        found[f"Covered, `{cov_type}`"] = float(effect.ci_lower <= 1 <= effect.ci_upper)
    return found


def _one_cluster_of_large_numbers(rng: Generator) -> dict[str, float]:
    """Each of 200 stores has its own slope for the arm. One is 100 times the size of the rest."""
    store, arm = np.tile(np.arange(200), 12), rng.integers(2, size=2400)
    size = np.r_[100, rng.uniform(0.5, 1.5, 199)][store]
    level, slope = rng.normal(size=(2, 200))[:, store]
    y = rng.normal(0.7 * level + 0.5 * slope * (arm - 0.5))
    model = OnlineDebiasedLasso(formula="y ~ arm * size", cov_type="clustered")
    table = pd.DataFrame({"y": y, "arm": arm, "size": size})
    for rows in (slice(1200), slice(1200, None)):
        model.partial_fit(table[rows], clusters=store[rows])
    found = model.contrast({"arm:size": 1})
    return {
        "Covered": found.ci_lower <= 0 <= found.ci_upper,
        "Warned": bool(model.summary().warnings),
    }


def _one_pilot(rng: Generator) -> dict[str, float]:
    pilot = pilots.cases()[0]
    table = pilot.draw(rng, 200, 1)
    classical = OnlineDebiasedLasso(formula="y ~ arm * pilot", reference={"pilot": "no"})
    ours, plain = (
        model.contrast(pilot.question) for model in (pilot.fit(table), classical.partial_fit(table))
    )
    ratio = (ours.ci_upper - ours.ci_lower) / (plain.ci_upper - plain.ci_lower)
    return {"Width over classical": ratio}


_CASES: dict[str, Callable[[Generator], dict[str, float]]] = {
    "An effect under very uneven weights": _uneven_weights,
    "An interaction with a number that is large in one cluster": _one_cluster_of_large_numbers,
    "An interaction with one pilot store of 200": _one_pilot,
}


def rows(replications: int, workers: int) -> Iterator[list[str]]:
    for name, once in _CASES.items():
        for measure, mean in averaged(once, name, replications, workers).items():
            yield [name, measure, f"{mean:.3f}"]
