"""The cases of the coverage study: an experiment each, and what to measure on its last window."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odlasso import Result
from odlasso._arrays import Floats
from odlasso._core.inference.significance import adjusted
from odlasso._simulation import STRONG, WEAK, Design
from scripts.studies import streams, tables
from scripts.studies.engine import Experiment, averaged, covered
from scripts.studies.streams import gaussian, of_design, planted

_SIX = [1, 1, -1, 0.5, -0.5, 0.25]

Measures = dict[str, float]
Measure = Callable[[Result, Floats], Measures]


def coverage(result: Result, truth: Floats) -> Measures:
    hits = covered(result, truth)
    return {
        "all": hits.mean(),
        "zero": hits[truth == 0].mean(),
        "nonzero": hits[truth != 0].mean(),
        "length": float(np.nanmedian(result.ci_upper - result.ci_lower)),
    }


def overall(result: Result, truth: Floats) -> Measures:
    return {"all": covered(result, truth).mean()}


def by_signal(result: Result, truth: Floats) -> Measures:
    hits = covered(result, truth)
    sizes = {"zero": 0, "weak": WEAK, "strong": STRONG}
    return {
        "all": hits.mean(),
        **{name: hits[truth == size].mean() for name, size in sizes.items()},
    }


def with_first(result: Result, truth: Floats) -> Measures:
    hits = covered(result, truth)
    return {"all": hits.mean(), "that column": hits[0]}


def error_rates(result: Result, truth: Floats) -> Measures:
    def false_share(selected: Floats) -> float:
        return float(np.sum((selected <= 0.05) & (truth == 0)) / max(np.sum(selected <= 0.05), 1))

    return {
        "family-wise (Holm)": float(false_share(result.p_adjusted) > 0),
        "false discovery (BH)": false_share(adjusted(result.p_value, "bh")),
        "false discovery (BY)": false_share(adjusted(result.p_value, "by")),
        "null group": float(np.mean([test.p_value <= 0.05 for test in result.groups.values()])),
    }


@dataclass(frozen=True)
class Case:
    """``times`` multiplies the replications, where each gives only one or a few observations."""

    name: str
    experiment: Experiment
    measure: Measure = coverage
    times: int = 1

    def run(self, replications: int, workers: int = 1) -> Measures:
        def once(rng: np.random.Generator) -> Measures:
            sample = self.experiment.draw(rng)
            (result,) = self.experiment.fit(sample)
            measured = self.measure(result, sample.truth[: len(result.features)])
            return measured | {
                "least squares": result.method == "least_squares",
                "warned": bool(result.warnings),
            }

        return averaged(once, self.name, self.times * replications, workers)


def simulated_cases() -> list[Case]:
    banded, factor = Design(100, 6, 50, decay=0.5), Design(200, 6, 50, common=0.5)
    null_groups = {"groups": {f"g{start}": range(start, start + 5) for start in range(10, 200, 38)}}
    moderate = [0.2, -0.2] * 5
    return [
        Case(
            "p=200, Σ=0.9^|i−j|, adjacent, N=2,000",
            Experiment(of_design(Design(200, 6, 100, 0.9), 2000), 100),
            by_signal,
        ),
        Case(
            "p=200, all correlations 0.5, N=100", Experiment(of_design(factor, 100), 50), by_signal
        ),
        Case(
            "p=200, all correlations 0.5, N=800", Experiment(of_design(factor, 800), 50), by_signal
        ),
        Case(
            "p=50, Σ=0.5^|i−j|, N=200,000",
            Experiment(of_design(Design(50, 10, 1000, 0.5), 200_000), 1000),
            by_signal,
        ),
        Case(
            "Tests: p=200, Σ=0.5^|i−j|, N=400",
            Experiment(of_design(Design(200, 10, 100, 0.5), 400), 100, null_groups),
            error_rates,
            5,
        ),
        Case(
            "Tests: p=200, all correlations 0.5, N=400",
            Experiment(of_design(factor, 400), 100, null_groups),
            error_rates,
            5,
        ),
        Case(
            "Tests: autocorrelated columns and noise, `hac`",
            Experiment(
                planted(streams.persistent, _SIX, streams.ar1_noise, among=10),
                200,
                {"cov_type": "hac", "groups": {"a": range(10, 15), "b": range(30, 33)}},
            ),
            error_rates,
            5,
        ),
        Case(
            "Half-life 200, steady, p=100, N=3,000",
            Experiment(of_design(banded, 3000), 100, {"half_life": 200}),
            by_signal,
        ),
        Case(
            "Half-life 200, ten half-lives after a jump",
            Experiment(streams.jumping(banded, 1000, 2000), 100, {"half_life": 200}),
            with_first,
            2,
        ),
        Case(
            "Ten signals of 0.2, p=200, Σ=0.5^|i−j|, N=400",
            Experiment(planted(gaussian(400, 200, 0.5), moderate), 100),
        ),
        Case(
            "Forty signals of 0.3, p=200, Σ=0.5^|i−j|, N=400",
            Experiment(planted(gaussian(400, 200, 0.5), [0.3] * 40), 100),
        ),
        Case("Five factors, p=200, N=400", Experiment(planted(streams.five_factors, _SIX), 100)),
        Case(
            "Pairs correlated at 0.99, p=100, N=600",
            Experiment(planted(streams.near_duplicates, _SIX), 50),
        ),
        Case(
            "Indicators that are 1 in 4% of rows, p=200, N=600",
            Experiment(planted(streams.rare_indicators, _SIX), 100),
        ),
        Case(
            "t₃ columns and noise, p=200, N=400",
            Experiment(planted(streams.heavy_tailed, _SIX, streams.heavy_noise), 100),
        ),
        Case(
            "Columns that change half-way, p=100, N=800",
            Experiment(planted(streams.drifting, _SIX), 50),
        ),
        Case(
            "Windows of one row, p=30, N=150", Experiment(planted(gaussian(150, 30, 0.5), _SIX), 1)
        ),
        Case(
            "Autocorrelated columns and noise, `hac`, windows of 20",
            Experiment(
                planted(streams.persistent, _SIX, streams.ar1_noise), 20, {"cov_type": "hac"}
            ),
        ),
        Case(
            "Ten levels in runs of 100 rows, `hac`",
            Experiment(planted(streams.levels_in_runs, _SIX), 100, {"cov_type": "hac"}),
            times=4,
        ),
        Case(
            "Noise tied to a column, `hc`, p=200, N=400",
            Experiment(
                planted(gaussian(400, 200, 0.5), _SIX, streams.noise_tied_to_first),
                100,
                {"cov_type": "hc"},
            ),
            with_first,
            2,
        ),
    ]


def nonzero(result: Result, truth: Floats) -> Measures:
    return {"nonzero": covered(result, truth)[truth != 0].mean()}


def table_case(kind: str, n_rows: int) -> Case:
    """Five times the replications: the intervals of one term mostly miss together."""
    draw = tables.among_others(tables.KINDS[kind], n_rows, 200)
    return Case(f"{kind}, N={n_rows}", Experiment(draw, n_rows // 2, first_window=20), nonzero, 5)


def rank_cap_cases() -> list[Case]:
    """The signals are among the 20 targets."""
    designs = {
        "Σ=0.5^|i−j|": gaussian(1200, 1000, 0.5),
        "all correlations 0.5": gaussian(1200, 1000, 0, 0.5),
    }
    return [
        Case(
            f"Rank cap {cap or 'none'}: p=1,000, N=1,200, {name}",
            Experiment(
                planted(columns, _SIX, among=20), 100, {"targets": range(20), "max_rank": cap}
            ),
        )
        for name, columns in designs.items()
        for cap in (None, 300, 100)
    ]


def public_data_cases(folder: Path) -> list[Case]:
    def beijing(noise: streams.Noise, cov_type: str) -> Experiment:
        # Shuffled, so that the first column, to which noise may be tied, is any of them.
        X = streams.beijing(folder, 24 * 348)
        draw = planted(lambda rng: rng.permutation(X, axis=1), _SIX, noise)
        return Experiment(draw, 348, {"cov_type": cov_type})

    stocks = Experiment(planted(lambda _: streams.sp500(folder), _SIX), 21, first_window=63)
    return [
        Case("S&P 500 columns, p=386, N=252", stocks),
        Case(
            "S&P 500 columns, an index of all 386",
            Experiment(streams.index_of(streams.sp500(folder)), 63),
            overall,
        ),
        Case("Beijing columns, independent noise", beijing(streams.normal_noise, "classical")),
        Case("Beijing columns, AR(1) noise, `classical`", beijing(streams.ar1_noise, "classical")),
        Case("Beijing columns, AR(1) noise, `hac`", beijing(streams.ar1_noise, "hac")),
        Case(
            "Beijing columns, noise tied to one, `classical`",
            beijing(streams.noise_tied_to_first, "classical"),
            with_first,
        ),
        Case(
            "Beijing columns, noise tied to one, `hc`",
            beijing(streams.noise_tied_to_first, "hc"),
            with_first,
            2,
        ),
    ]
