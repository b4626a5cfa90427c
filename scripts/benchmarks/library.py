"""The estimator in this process."""

import multiprocessing
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg.blas import dgemm, dsyrk

from odlasso import OnlineDebiasedLasso
from odlasso._arrays import Floats
from odlasso._simulation import Design

BANDED = Design(n_features=1000, n_signals=20, window=100, decay=0.5)
COMMON_FACTOR = Design(n_features=1000, n_signals=20, window=100, common=0.5)
DENSE = 0.1
WIDE = Design(n_features=30_000, n_signals=20, window=100, decay=0.5)
WIDE_TARGETS, WIDE_WINDOWS = range(20), 6


Rows = Iterator[tuple[str, str]]


def medians(*measures: Callable[[], float]) -> list[float]:
    """Of three turns each, because the speed of a shared machine drifts."""
    turns = [[measure() for measure in measures] for _ in range(3)]
    return [statistics.median(values) for values in zip(*turns, strict=True)]


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


class Run:
    """A model on a seeded stream."""

    def __init__(self, design: Design, model: OnlineDebiasedLasso, dense: float = 0) -> None:
        """``dense`` is the standard deviation of a further effect that every feature has."""
        self.model, self._design, self._rng = model, design, np.random.default_rng(0)
        self._effects = np.random.default_rng(1).normal(0, dense, design.n_features)

    def window(self) -> float:
        """The seconds of the next update and summary."""
        X, y = self._design.sample(self._rng, self._design.window)
        y += X @ self._effects
        return seconds(lambda: self.model.partial_fit(X, y).summary())

    def skip(self, count: int) -> "Run":
        for _ in range(count):
            self.window()
        return self

    def median(self, count: int = 12) -> float:
        return statistics.median(self.window() for _ in range(count))


def floor_timer(design: Design) -> Callable[[], float]:
    """Times one dsyrk and one dgemm on a window, in place."""
    X = np.asfortranarray(design.sample(np.random.default_rng(0), design.window)[0])
    gram, cross = (np.zeros((design.n_features,) * 2, order="F") for _ in range(2))

    def arithmetic() -> None:
        dsyrk(1.0, X, beta=1.0, c=gram, trans=1, overwrite_c=1)
        dgemm(1.0, X, X, beta=1.0, c=cross, trans_a=1, overwrite_c=1)

    return lambda: seconds(arithmetic)


def against_floor(run: Run, design: Design, windows: int) -> tuple[Floats, Floats]:
    """The seconds of each window, and of the floor right after it: a shared machine drifts."""
    floor = floor_timer(design)
    times, floors = np.array([(run.window(), floor()) for _ in range(windows)]).T
    return times, floors


def steady(design: Design, make: Callable[[], OnlineDebiasedLasso], repeats: int = 3) -> float:
    """The median over windows 13 to 24, and then over the repeats."""
    return statistics.median(Run(design, make()).skip(12).median() for _ in range(repeats))


@dataclass(frozen=True)
class Memory:
    """Bytes: the saved model, and the most that was allocated at once, the model included."""

    state: int
    peak: int


def memory(design: Design, windows: int = 24) -> Memory:
    tracemalloc.start()
    model = Run(design, OnlineDebiasedLasso()).skip(windows).model
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return Memory(len(model.to_bytes()), peak)


def wide() -> tuple[float, int]:
    """The seconds per window and the peak resident bytes of a new process."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_wide)


def _wide() -> tuple[float, int]:
    run = Run(WIDE, OnlineDebiasedLasso(targets=WIDE_TARGETS))
    return run.median(WIDE_WINDOWS), peak_resident_bytes("self")


def peak_resident_bytes(process: int | str) -> int:
    """As Linux counts them."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))
