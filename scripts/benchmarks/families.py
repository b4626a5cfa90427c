"""A logistic model against a linear one on the same columns, and the watches' share of a window."""

import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np

from odlasso import OnlineDebiasedLasso
from odlasso._arrays import Floats
from odlasso._core.inference import diagnostics, significance, summary
from odlasso._core.inference.anytime import EveryLook
from odlasso._core.models.glm.model import Glm
from odlasso._core.watch.watch import Watch
from scripts.benchmarks.library import BANDED, Run, seconds
from scripts.studies import glms
from scripts.studies.streams import gaussian

N_ROWS = 30_000


def clicks() -> tuple[Floats, Floats, Floats]:
    """X, a yes or no, and a linear response with the same coefficients."""
    rng = np.random.default_rng(0)
    sample = glms.of(gaussian(N_ROWS, BANDED.n_features, 0.5), glms.SIGNALS, glms.clicks())(rng)
    return sample.X, sample.y, rng.normal(sample.X @ sample.truth)


@dataclass(frozen=True)
class Paired:
    """Each window's seconds, and whether the logistic model held rows after it."""

    logistic: Floats
    linear: Floats
    holding: Floats


def paired() -> Paired:
    X, binary, linear = clicks()
    models = OnlineDebiasedLasso(family="binomial"), OnlineDebiasedLasso()

    def window(model: OnlineDebiasedLasso, y: Floats, start: int) -> float:
        rows = slice(start, start + BANDED.window)
        return seconds(lambda: model.partial_fit(X[rows], y[rows]).summary())

    measured = []
    for start in range(0, N_ROWS, BANDED.window):
        times = window(models[0], binary, start), window(models[1], linear, start)
        glm = models[0]._fitted().model
        assert isinstance(glm, Glm)
        measured.append((*times, len(glm.held) > 0))
    return Paired(*np.array(measured, np.float64).T)


def watching_shares() -> Iterator[float]:
    """Their time over the rest's, under the debiased lasso and then under least squares."""
    spent: list[float] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            results: list[Any] = []
            spent.append(seconds(lambda: results.append(function(*arguments))))
            return results[0]

        return call

    run = Run(BANDED, OnlineDebiasedLasso())
    with ExitStack() as patched:
        parts = (
            (Watch, "add"),
            (diagnostics, "alarms"),
            (EveryLook, "p_values"),
            (significance, "confirmed"),
            (summary, "drifted"),
        )
        for owner, name in parts:
            patched.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        for skipped in (12, 50):
            run.skip(skipped)
            shares = []
            for _ in range(12):
                spent.clear()
                whole = run.window()
                shares.append(sum(spent) / (whole - sum(spent)))
            yield statistics.median(shares)
