"""Running one experiment many times."""

import itertools
import multiprocessing
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from odlasso import OnlineDebiasedLasso, Result
from odlasso._arrays import Floats, Ints

_Outcome = TypeVar("_Outcome")
_task: Callable[[np.random.Generator], Any]


@dataclass(frozen=True)
class Sample:
    """Rows, and the coefficients that hold at their end."""

    X: Floats
    y: Floats
    truth: Floats
    clusters: Ints | None = None


@dataclass(frozen=True)
class Experiment:
    """``draw`` makes a stream, which a model with these ``options`` takes in windows."""

    draw: Callable[[np.random.Generator], Sample]
    window: int
    options: dict[str, Any] = field(default_factory=dict)
    first_window: int | None = None
    make_model: Callable[..., OnlineDebiasedLasso] = OnlineDebiasedLasso

    def fit(self, sample: Sample, reported: Sequence[int] = ()) -> list[Result]:
        """The results of the ``reported`` windows, or else of the last."""
        results = []
        for number, model in enumerate(self.models(sample), start=1):
            if number in reported:
                results.append(model.summary())
        return results or [model.summary()]

    def models(self, sample: Sample) -> Iterator[OnlineDebiasedLasso]:
        """The one model, after each window."""
        model = self.make_model(**self.options)
        edges = [0, *range(self.first_window or self.window, len(sample.y), self.window), None]
        for rows in itertools.starmap(slice, itertools.pairwise(edges)):
            ids = {} if sample.clusters is None else {"clusters": sample.clusters[rows]}
            yield model.partial_fit(sample.X[rows], sample.y[rows], **ids)


def replicate(
    task: Callable[[np.random.Generator], _Outcome], name: str, times: int, workers: int
) -> list[_Outcome]:
    """Each replication's seed is the checksum of ``name`` and its own number, so none is chosen."""
    global _task
    _task = task
    seeds = [(zlib.crc32(name.encode()), number) for number in range(times)]
    with threadpool_limits(1):
        # The first runs here, so that the forked workers inherit compiled kernels.
        outcomes = [_run(seeds[0])]
        if workers == 1:
            return outcomes + list(map(_run, seeds[1:]))
        with multiprocessing.get_context("fork").Pool(workers) as pool:
            return outcomes + pool.map(_run, seeds[1:])


def _run(seed: tuple[int, int]) -> Any:
    return _task(np.random.default_rng(seed))


def averaged(
    task: Callable[[np.random.Generator], dict[str, float]], name: str, times: int, workers: int
) -> dict[str, float]:
    outcomes = replicate(task, name, times, workers)
    return {each: float(np.mean([outcome[each] for outcome in outcomes])) for each in outcomes[0]}


def covered(result: Result, truth: Floats) -> Floats:
    """One where the interval holds the truth. A missing interval counts as a miss."""
    return np.asarray((result.ci_lower <= truth) & (truth <= result.ci_upper), np.float64)


def markdown(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
