"""Logistic and Poisson streams with known coefficients."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from odlasso import Result
from odlasso._arrays import Floats
from scripts.studies.cases import Case, Measures, coverage
from scripts.studies.engine import Experiment, Sample
from scripts.studies.streams import gaussian

Generator = np.random.Generator
Response = Callable[[Generator, Floats], Floats]

SIGNALS = [1, 1, -1, 0.5, -0.5, 0.25]
_RATES = [0.4, 0.4, -0.4, 0.2, -0.2, 0.1]
_ONES = [1, 1, 1, -1, -1, -1]


def clicks(share: float | None = None) -> Response:
    """With this ``share`` of events, or else with no intercept."""

    def draw(rng: Generator, eta: Floats) -> Floats:
        level = brentq(lambda at: expit(eta + at).mean() - share, -30, 30) if share else 0.0
        return np.asarray(rng.random(len(eta)) < expit(eta + level), np.float64)

    return draw


def counts(rng: Generator, eta: Floats) -> Floats:
    return np.asarray(rng.poisson(np.exp(eta)), np.float64)


def bursts(rng: Generator, eta: Floats) -> Floats:
    """Negative binomial counts, whose variance is μ + μ²."""
    return counts(rng, eta + 1 + np.log(rng.exponential(size=len(eta))))


def of(
    columns: Callable[[Generator], Floats],
    signals: Sequence[float],
    response: Response,
    *,
    adjacent: bool = False,
) -> Callable[[Generator], Sample]:
    def draw(rng: Generator) -> Sample:
        X = columns(rng)
        truth = np.zeros(X.shape[1])
        places = np.arange(len(signals)) if adjacent else rng.permutation(len(truth))
        truth[places[: len(signals)]] = signals
        return Sample(X, response(rng, X @ truth), truth)

    return draw


def late_level(response: Response, n_rows: int) -> Callable[[Generator], Sample]:
    """Thirty levels that all matter, the last of which appears late; and 10 numbers."""

    def draw(rng: Generator) -> Sample:
        levels = rng.integers(np.where(np.arange(n_rows) < 0.8 * n_rows, 29, 30))
        X = np.hstack([np.eye(30)[levels, 1:], gaussian(n_rows, 10, 0.5)(rng)])
        truth = np.concatenate([rng.normal(0, 0.5, 28), [1.0, 0.5], np.zeros(9)])
        return Sample(X, response(rng, X @ truth), truth)

    return draw


def with_selections(result: Result, truth: Floats) -> Measures:
    false = any(truth[result.features.index(name)] == 0 for name in result.selected)
    return coverage(result, truth) | {"false selection": float(false)}


def with_late_level(result: Result, truth: Floats) -> Measures:
    late = result.ci_lower[28] <= truth[28] <= result.ci_upper[28]
    return with_selections(result, truth) | {"late level": float(late)}


def no_effect(result: Result, truth: Floats) -> Measures:
    """Most of these have no events, and so no interval."""
    missed = (result.ci_lower > 0) | (result.ci_upper < 0)
    return {"zero": float(1 - missed.mean()), "false selection": float(bool(result.selected))}


def cases() -> list[Case]:
    def case(
        name: str,
        draw: Callable[[Generator], Sample],
        family: str = "binomial",
        window: int = 100,
        measure: Callable[[Result, Floats], Measures] = with_selections,
        **options: object,
    ) -> Case:
        return Case(name, Experiment(draw, window, {"family": family, **options}), measure)

    def banded(n_rows: int, n_features: int = 60) -> Callable[[Generator], Floats]:
        return gaussian(n_rows, n_features, 0.5)

    def rare(rng: Generator) -> Floats:
        return np.asarray(rng.random((10_000, 30)) < 0.003, np.float64)

    def faint(rng: Generator) -> Floats:
        return np.asarray(np.sqrt(0.1) * banded(200, 500)(rng))

    return [
        case("Logistic, p=60, N=3,000", of(banded(3000), SIGNALS, clicks())),
        case("Poisson, p=60, N=3,000", of(banded(3000), _RATES, counts), "poisson"),
        case(
            "Logistic, 2% events, N=15,000", of(banded(15_000), SIGNALS, clicks(0.02)), window=500
        ),
        case(
            "Logistic, 0.3% events, N=100,000",
            of(banded(100_000), SIGNALS, clicks(0.003)),
            window=2000,
        ),
        case(
            "Logistic, 2% events, N=100,000",
            of(banded(100_000), SIGNALS, clicks(0.02)),
            window=2000,
        ),
        case("Logistic, p=500, N=200, 0.1 Σ", of(faint, _ONES, clicks()), window=50),
        case(
            "Logistic, p=1,000, N=1,200, adjacent",
            of(banded(1200, 1000), SIGNALS, clicks(), adjacent=True),
            window=400,
        ),
        case(
            "Negative binomial, p=60, N=3,000, `hc`",
            of(banded(3000), _RATES, bursts),
            "poisson",
            300,
            cov_type="hc",
        ),
        case(
            "Logistic, 30 levels, one late, N=20,000",
            late_level(clicks(), 20_000),
            window=500,
            measure=with_late_level,
        ),
        case(
            "Negative binomial, 30 levels, one late, N=20,000, `hc`",
            late_level(bursts, 20_000),
            "poisson",
            1000,
            with_late_level,
            cov_type="hc",
        ),
        case(
            "Logistic, 0.5% events, 30 indicators of 0.3%, no effect",
            of(rare, [], clicks(0.005)),
            window=2000,
            measure=no_effect,
        ),
        case(
            "Logistic, half-life 500, p=20, N=5,000",
            of(banded(5000, 20), SIGNALS, clicks()),
            window=250,
            half_life=500,
        ),
        case("Logistic, p=60, N=200,000", of(banded(200_000), SIGNALS, clicks())),
        case("Poisson, p=60, N=200,000", of(banded(200_000), _RATES, counts), "poisson"),
    ]
