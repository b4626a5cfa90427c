"""Robust joint tests of a category: their size, and their power beside the classical test's."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from scipy.stats import chi2, ncx2

from scripts.studies.engine import Experiment, Sample, averaged

HEADER = [
    "Errors",
    "Terms",
    "Levels",
    "Size",
    "Power against classical",
    "Size, hard noise",
    "No test, hard noise",
    "Size, noisy rare levels",
]
N_ROWS = 3000
# The effect is such that a χ² test with known variance has this power.
_POWER = 0.6


@functools.cache
def _centrality(n_terms: int) -> float:
    grid = np.linspace(1, 100, 400)
    return float(np.interp(_POWER, ncx2.sf(chi2.isf(0.05, n_terms), n_terms, grid), grid))


@dataclass(frozen=True)
class Category:
    """Uneven levels have shares that fall as rank^−1.3, in random order.

    With ``is_hard`` the noise is what the errors are for: its deviation differs by level, or half
    of it is the cluster's, whose rows also tend to share a level. With ``rare_noise`` each
    level has its own deviation, and that of the rarest four fifths is multiplied by ``rare_noise``.
    """

    cov_type: str
    n_terms: int
    is_even: bool
    n_clusters: int = 200
    is_hard: bool = False
    has_effect: bool = False
    # The seeds come from the repr. Without this field in it, a case keeps its levels.
    rare_noise: float | None = field(default=None, repr=False)

    def draw(self, rng: Generator) -> Sample:
        n_levels, ids = self.n_terms + 1, rng.integers(self.n_clusters, size=N_ROWS)
        shares = rng.permutation(np.arange(1.0, n_levels + 1) ** (0 if self.is_even else -1.3))
        levels = rng.choice(n_levels, N_ROWS, p=shares / shares.sum())
        noise = rng.normal(size=N_ROWS)
        if self.is_hard and self.cov_type == "clustered":
            levels = np.where(rng.random(N_ROWS) < 0.5, levels[ids], levels)
            noise += rng.normal(size=self.n_clusters)[ids]
        elif self.is_hard:
            noise *= rng.lognormal(0, 0.5, n_levels)[levels]
        levels[:n_levels] = np.arange(n_levels)
        if self.rare_noise:
            is_rare = np.bincount(levels).argsort().argsort() < 0.8 * n_levels
            noise *= np.where(is_rare, self.rare_noise, 1)[levels]
            noise *= rng.lognormal(0, 0.5, n_levels)[levels]
        X, effects = np.eye(n_levels)[levels, 1:], rng.normal(size=n_levels)[levels]
        effects -= effects.mean()
        y = noise + self.has_effect * _centrality(self.n_terms) ** 0.5 * effects / np.linalg.norm(
            effects
        )
        return Sample(X, y, np.zeros(self.n_terms), ids)

    def p_value(self, sample: Sample, cov_type: str) -> float:
        options = {"cov_type": cov_type, "groups": {"g": range(self.n_terms)}}
        sample = sample if cov_type == "clustered" else replace(sample, clusters=None)
        (result,) = Experiment(self.draw, 1000, options).fit(sample)
        return result.groups["g"].p_value

    def run(self, replications: int, workers: int = 1) -> dict[str, float]:
        def once(rng: Generator) -> dict[str, float]:
            robust = self.p_value(sample := self.draw(rng), self.cov_type)
            classical = self.has_effect and self.p_value(sample, "classical") <= 0.05
            return {"rejects": robust <= 0.05, "no test": np.isnan(robust), "classical": classical}

        return averaged(once, repr(self), replications, workers)


def rows(replications: int, workers: int) -> Iterator[list[str]]:
    kinds = {
        "`hc`": ("hc", 200),
        "200 clusters": ("clustered", 200),
        "30 clusters": ("clustered", 30),
    }
    for kind, n_terms, is_even in itertools.product(kinds, (2, 10, 100), (True, False)):
        plain = Category(kinds[kind][0], n_terms, is_even, kinds[kind][1])
        size, hard = (of.run(replications, workers) for of in (plain, replace(plain, is_hard=True)))
        power = replace(plain, has_effect=True).run(replications // 2, workers)
        noisy = replace(plain, rare_noise=2).run(replications, workers)
        yield [
            *(kind, str(n_terms), "Even" if is_even else "Uneven"),
            *(f"{size['rejects']:.3f}", f"{power['rejects'] / power['classical']:.2f}"),
            *(f"{hard['rejects']:.3f}", f"{hard['no test']:.2f}", f"{noisy['rejects']:.3f}"),
        ]
