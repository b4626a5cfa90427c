"""Clustered estimates that rest on a few pilot stores, with a column that varies within them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from odlasso import OnlineDebiasedLasso
from scripts.studies.cases import Measures
from scripts.studies.engine import averaged

_N_PERIODS = 12
_REFERENCES = {"pilot": "no", "region": "a"}


@dataclass(frozen=True)
class Pilot:
    """Each store has a slope of its own for ``varied``, whose mean is 0. So is the ``question``."""

    name: str
    varied: str
    category: str
    question: Mapping[str, float]
    family: str = "gaussian"

    def draw(self, rng: Generator, n_stores: int, n_pilots: int) -> pd.DataFrame:
        """In time order. The pilots are the region a."""
        store = np.tile(np.arange(n_stores), _N_PERIODS)
        is_pilot, n = store < n_pilots, len(store)
        table = pd.DataFrame(
            {
                "store": store,
                "pilot": np.where(is_pilot, "yes", "no"),
                "region": np.where(is_pilot, "a", np.where(store % 2, "b", "c")),
                "arm": rng.integers(2, size=n),
                "after": 1 * (np.arange(n) >= n / 2),
                "price": rng.normal(size=n),
            }
        )
        level, slope = rng.normal(size=(2, n_stores))[:, store]
        eta = 0.7 * level + 0.5 * slope * (table[self.varied] - table[self.varied].mean())
        is_count = self.family == "poisson"
        return table.assign(y=rng.poisson(np.exp(2 + eta / 2)) if is_count else rng.normal(eta))

    def fit(self, table: pd.DataFrame) -> OnlineDebiasedLasso:
        model = OnlineDebiasedLasso(
            formula=f"y ~ {self.varied} * {self.category}",
            family="poisson" if self.family == "poisson" else "gaussian",
            cov_type="clustered",
            reference={self.category: _REFERENCES[self.category]},
        )
        for window in (table[: len(table) // 2], table[len(table) // 2 :]):
            model.partial_fit(window, clusters=window.store)
        return model

    def run(self, replications: int, workers: int = 1) -> Measures:
        def once(rng: Generator) -> Measures:
            hits = {}
            for n_pilots, n_stores in ((1, 200), (1, 600), (2, 600), (4, 600), (30, 600)):
                found = self.fit(self.draw(rng, n_stores, n_pilots)).contrast(self.question)
                hits[f"{n_pilots} of {n_stores}"] = float(found.ci_lower <= 0 <= found.ci_upper)
            return hits

        return averaged(once, self.name, replications, workers)


def cases() -> list[Pilot]:
    return [
        Pilot("The arm's interaction", "arm", "pilot", {"arm:pilot[yes]": 1}),
        Pilot("The same, Poisson", "arm", "pilot", {"arm:pilot[yes]": 1}, "poisson"),
        Pilot("The arm's effect there", "arm", "pilot", {"arm": 1, "arm:pilot[yes]": 1}),
        Pilot("A difference in differences", "after", "pilot", {"after:pilot[yes]": 1}),
        Pilot("A number's interaction", "price", "pilot", {"price:pilot[yes]": 1}),
        Pilot("The arm's, against pilots as the reference", "arm", "region", {"arm:region[b]": 1}),
        Pilot("A number's slope in that reference", "price", "region", {"price": 1}),
    ]
