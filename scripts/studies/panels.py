"""Units that come back, with effects of their own, under clustered errors."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from odlasso._arrays import Floats
from scripts.studies import glms
from scripts.studies.cases import Measures
from scripts.studies.engine import Experiment, Sample, averaged, covered
from scripts.studies.watching import ALARMS, told

# Three columns belong to the unit, four partly so, and three not at all.
_UNITS_SHARE = np.repeat([1.0, 0.5, 0.0], [3, 4, 3])
_TRUTH = np.array([0.5, 0, 0, 0.5, -0.5, 0, 0, 0.5, 0, 0])


@dataclass(frozen=True)
class Panel:
    n_units: int
    n_periods: int
    by_unit: bool
    window: int = 100
    family: str = "gaussian"

    @property
    def name(self) -> str:
        order = "unit" if self.by_unit else "time"
        counts = ", Poisson" if self.family == "poisson" else ""
        return f"{self.n_units:,} units of {self.n_periods} rows, in {order} order{counts}"

    def draw(self, rng: Generator) -> Sample:
        """Half of the noise is the unit's. The ids are random."""
        units = np.arange(self.n_units)
        unit = units.repeat(self.n_periods) if self.by_unit else np.tile(units, self.n_periods)
        shares = np.append(_UNITS_SHARE, 0.5)
        values = rng.normal(size=(self.n_units, len(shares)))[unit] * np.sqrt(shares)
        values += rng.normal(size=values.shape) * np.sqrt(1 - shares)
        X, ids = values[:, :-1], rng.integers(2**40, size=self.n_units)[unit]
        y = X @ _TRUTH + values[:, -1]
        if self.family == "poisson":
            return Sample(X, glms.counts(rng, y / 2), _TRUTH / 2, ids)
        return Sample(X, y, _TRUTH, ids)

    def offline_errors(self, sample: Sample) -> Floats:
        import statsmodels.api as sm

        assert sample.clusters is not None
        family = sm.families.Poisson() if self.family == "poisson" else None
        X, groups = sm.add_constant(sample.X), np.unique(sample.clusters, return_inverse=True)[1]
        model = sm.GLM(sample.y, X, family) if family else sm.OLS(sample.y, X)
        return np.asarray(model.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse[1:])

    def run(self, replications: int, workers: int = 1) -> Measures:
        options = {"cov_type": "clustered", "family": self.family}

        def once(rng: Generator) -> Measures:
            sample = self.draw(rng)
            (result,) = Experiment(self.draw, self.window, options).fit(sample)
            hits, ratios = (
                covered(result, sample.truth),
                result.std_error / self.offline_errors(sample),
            )
            return {
                "all": hits.mean(),
                "the unit's columns": hits[:3].mean(),
                "median ratio to statsmodels": float(np.median(ratios)),
                "median gap": float(np.median(np.abs(ratios - 1))),
                "alarm": any(told(result, name) for name in ALARMS),
            }

        return averaged(once, self.name, replications, workers)


def cases() -> list[Panel]:
    sizes = [(50, 100, 100), (500, 20, 100), (100_000, 3, 10_000)]
    linear = [
        Panel(n, periods, by_unit, window)
        for n, periods, window in sizes
        for by_unit in (False, True)
    ]
    return [*linear, Panel(10, 200, True), Panel(100, 50, False, 500, "poisson")]
