"""Experiments with no effect, a skewed outcome and uneven arms, looked at in every window."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from odlasso._arrays import Floats
from scripts.studies.engine import Experiment, Sample, averaged, covered

COV_TYPES = ("classical", "hc", "clustered")
ARMS = (0.01, 0.05, 0.2, 0.5, 0.99)
HEADER = ["Outcome", "Arm", *(f"`{name}`" for name in COV_TYPES)]
_ROWS_A_USER = 5

# Each is given every row's propensity, whose mean is 1.
OUTCOMES: dict[str, Callable[[Generator, Floats], Floats]] = {
    "Revenue, 0 in 98% of rows": lambda rng, of: (
        (rng.random(len(of)) < 0.02 * of) * rng.lognormal(3, 1.2, len(of))
    ),
    "Lognormal, σ = 1.5": lambda rng, of: of * rng.lognormal(0, 1.5, len(of)),
    "Clicks at 0.5%": lambda rng, of: 1.0 * (rng.random(len(of)) < 0.005 * of),
}


@dataclass(frozen=True)
class NoEffect:
    """Under ``clustered`` the arm is given to users, who differ in their propensity."""

    outcome: str
    arm: float
    cov_type: str
    family: str = "gaussian"
    window: int = 500
    n_windows: int = 40

    def draw(self, rng: Generator) -> Sample:
        n_rows = self.window * self.n_windows
        users, propensity = np.arange(n_rows), np.ones(n_rows)
        if is_clustered := self.cov_type == "clustered":
            users = rng.integers(n_rows // _ROWS_A_USER, size=n_rows)
            propensity = rng.lognormal(-0.5, 1, n_rows)[users]
        X = np.column_stack([(rng.random(n_rows) < self.arm)[users], rng.normal(size=(n_rows, 3))])
        y = OUTCOMES[self.outcome](rng, propensity)
        return Sample(X, y, np.zeros(4), users if is_clustered else None)

    def run(self, replications: int, workers: int = 1) -> dict[str, float]:
        options = {"cov_type": self.cov_type, "family": self.family}
        experiment = Experiment(self.draw, self.window, options)

        def once(rng: Generator) -> dict[str, float]:
            sample = self.draw(rng)
            results = [model.summary() for model in experiment.models(sample)]
            return {
                "confirmed": any(result.confirmed for result in results),
                "covered": covered(results[-1], sample.truth)[0],
            }

        return averaged(once, repr(self), replications, workers)


def rows(replications: int, workers: int) -> Iterator[list[str]]:
    for outcome, arm in itertools.product(OUTCOMES, ARMS):
        found = (NoEffect(outcome, arm, of).run(replications, workers) for of in COV_TYPES)
        cells = (f"{of['confirmed']:.3f}, {of['covered']:.3f}" for of in found)
        yield [outcome, f"{arm:.0%}", *cells]
