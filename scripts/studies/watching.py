"""Streams whose results are looked at in every window."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from odlasso import Result
from odlasso._arrays import Floats
from scripts.studies import glms, streams
from scripts.studies.cases import Measures
from scripts.studies.engine import Experiment, Sample, averaged
from scripts.studies.streams import Columns, Draw, gaussian, planted

ALARMS = ("drift", "unequal_variance", "outlier")
_TWO = [1.0, -0.5]
_CHANGE, _WILD = 70, 7


@dataclass(frozen=True)
class Watched:
    name: str
    experiment: Experiment
    measure: Callable[[Iterator[Result], Floats], Measures]

    def run(self, replications: int, workers: int = 1) -> Measures:
        def once(rng: Generator) -> Measures:
            sample = self.experiment.draw(rng)
            results = (model.summary() for model in self.experiment.models(sample))
            return self.measure(results, sample.truth)

        return averaged(once, self.name, replications, workers)


def told(result: Result, name: str) -> str:
    return "".join(warning for warning in result.warnings if warning.startswith(f"{name}:"))


def ever_wrong(results: Iterator[Result], truth: Floats) -> Measures:
    missed, marked, methods = np.zeros(len(truth), np.bool_), set[str](), set[str]()
    alarmed = False
    for result in results:
        missed |= (result.ci_lower > truth) | (result.ci_upper < truth)
        marked.update(result.confirmed)
        methods.add(result.method)
        alarmed |= any(told(result, name) for name in ALARMS)
    true = {result.features[index] for index in np.flatnonzero(truth)}
    return {
        "false confirmed": bool(marked - true),
        "ever missed": missed.mean(),
        "true confirmed": len(true.intersection(result.confirmed)) / len(true),
        "both methods": len(methods) == 2,
        "any alarm": alarmed,
    }


def false_alarms(results: Iterator[Result], truth: Floats) -> Measures:
    raised = {name for result in results for name in ALARMS if told(result, name)}
    return {"any": bool(raised), **{name: name in raised for name in ALARMS}}


def named_in_time(results: Iterator[Result], truth: Floats) -> Measures:
    found = [result.drift for result in results][_CHANGE - 1 :]
    return {
        "named": any("x10" in each for each in found),
        "dated within 5": abs(found[-1].get("x10", 0) - _CHANGE) <= 5,
        "others named": any(each.keys() - {"x10"} for each in found),
    }


def finally_told(warning: str, words: str) -> Callable[[Iterator[Result], Floats], Measures]:
    return lambda results, _: {"named": words in told(list(results)[-1], warning)}


def t5_noise(rng: Generator, X: Floats) -> Floats:
    return np.asarray(rng.standard_t(5, len(X)) * 0.6**0.5)


def persistent(columns: Columns) -> Columns:
    return lambda rng: np.asarray(lfilter([0.6], [1, -0.8], columns(rng), axis=0))


def changing(size: float, n_windows: int, response: glms.Response | None = None) -> Draw:
    """The coefficient of x10 starts at 1, and is ``size`` larger for the last ``n_windows``."""

    def draw(rng: Generator) -> Sample:
        X, truth = gaussian(100 * (_CHANGE - 1 + n_windows), 50, 0.5)(rng), np.zeros(50)
        truth[[10, 30]] = _TWO
        eta = X @ truth + size * X[:, 10] * (np.arange(len(X)) >= 100 * (_CHANGE - 1))
        return Sample(X, response(rng, eta) if response else rng.normal(eta), truth)

    return draw


def noisy_group(rng: Generator) -> Sample:
    X, truth = gaussian(2000, 50, 0.5)(rng), np.zeros(50)
    X[:, 10], truth[[10, 30]] = rng.random(len(X)) < 0.1, _TWO
    return Sample(X, rng.normal(X @ truth, 1 + 2 * X[:, 10]), truth)


def wild_cell(size: float, in_response: bool = False) -> Draw:
    def draw(rng: Generator) -> Sample:
        sample = planted(gaussian(2000, 50, 0.5), _TWO)(rng)
        column = sample.y if in_response else sample.X[:, 10]
        column[100 * (_WILD - 1) + rng.integers(100)] = size
        return sample

    return draw


def _steady(n_windows: int, window: int) -> dict[str, Experiment]:
    banded = gaussian(n_windows * window, 50, 0.5)
    return {
        "p=50, Σ=0.5^|i−j|": Experiment(planted(banded, _TWO), window),
        "t₅ noise": Experiment(planted(banded, _TWO, t5_noise), window),
        "Noise tied to a column, `hc`": Experiment(
            planted(banded, _TWO, streams.noise_tied_to_first), window, {"cov_type": "hc"}
        ),
        "Autocorrelated columns and noise, `hac`": Experiment(
            planted(persistent(banded), _TWO, streams.ar1_noise), window, {"cov_type": "hac"}
        ),
        "Logistic, p=25": Experiment(
            glms.of(gaussian(n_windows * window, 25, 0.5), _TWO, glms.clicks()),
            window,
            {"family": "binomial"},
        ),
    }


def anytime_cases(n_windows: int = 1000) -> list[Watched]:
    """Windows of 30 rows, so that each stream starts with more features than rows."""
    factor = gaussian(30 * n_windows, 200, 0, 0.5)
    experiments = _steady(n_windows, 30)
    experiments["p=200, all correlations 0.5"] = Experiment(planted(factor, _TWO), 30)
    experiments["Half-life 300, for 20 half-lives"] = Experiment(
        planted(gaussian(6000, 50, 0.5), _TWO), 30, {"half_life": 300}
    )
    return [
        Watched(f"Anytime: {name}", replace(of, options=of.options | {"anytime": True}), ever_wrong)
        for name, of in experiments.items()
    ]


def steady_cases(n_windows: int = 200) -> list[Watched]:
    experiments, banded = _steady(n_windows, 100), gaussian(100 * n_windows, 20, 0.5)
    experiments["Poisson, p=20"] = Experiment(
        glms.of(banded, [0.4, -0.2], glms.counts), 100, {"family": "poisson"}
    )
    experiments["Half-life 1,000, p=20"] = Experiment(
        planted(banded, _TWO), 100, {"half_life": 1000}
    )
    return [Watched(f"Steady: {name}", of, false_alarms) for name, of in experiments.items()]


def fault_cases() -> list[Watched]:
    logistic = Experiment(changing(-2, 2, glms.clicks()), 100, {"family": "binomial"})
    in_x10, in_y = (finally_told("outlier", f"'{of}' (window {_WILD})") for of in ("x10", "y"))
    return [
        Watched(
            "A shift of 0.2σ, in 15 windows", Experiment(changing(0.2, 15), 100), named_in_time
        ),
        Watched(
            "A flip from 1 to −1, in 2 windows", Experiment(changing(-2, 2), 100), named_in_time
        ),
        Watched(
            "The same flip, for 100 windows", Experiment(changing(-2, 100), 100), named_in_time
        ),
        Watched("The same flip, logistic", logistic, named_in_time),
        Watched(
            "Noise three times as large in a 10% group, N=2,000",
            Experiment(noisy_group, 100),
            finally_told("unequal_variance", "'x10'"),
        ),
        Watched("One cell of 1e30, N=2,000", Experiment(wild_cell(1e30), 100), in_x10),
        Watched("One cell of 50 standard deviations", Experiment(wild_cell(50), 100), in_x10),
        Watched("One response of −9999", Experiment(wild_cell(-9999, True), 100), in_y),
    ]


def cases() -> list[Watched]:
    return [*anytime_cases(), *steady_cases(), *fault_cases()]
