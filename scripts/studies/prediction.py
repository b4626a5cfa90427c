"""The error of ``predict`` on new rows, beside that of least squares."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from scripts.studies import tables
from scripts.studies.engine import Experiment, Sample, averaged

N_FEATURES = 200
SIZES = (100, 400, 1000, 4000)
HEADER = [
    "Design",
    "N = p/2",
    "N = 2p",
    "N = 5p",
    "Over least squares",
    "N = 20p",
    "Over least squares",
]
_NEW_ROWS = 2000


def errors(kind: str, n_rows: int, replications: int, workers: int = 1) -> dict[str, float]:
    """Mean squared errors, for noise of variance 1. The new rows are held out at random."""
    draw = tables.among_others(tables.KINDS[kind], n_rows + _NEW_ROWS, N_FEATURES)

    def once(rng: Generator) -> dict[str, float]:
        sample, is_new = draw(rng), rng.permutation(n_rows + _NEW_ROWS) < _NEW_ROWS
        # A wild row belongs to the past. Among the new ones it would be all of the error.
        is_new[np.abs(sample.X).max(axis=1) > 100 * np.abs(sample.X).max(axis=1).mean()] = False
        X, y, new = sample.X[~is_new], sample.y[~is_new], sample.X[is_new]
        *_, model = Experiment(draw, max(100, n_rows // 10)).models(Sample(X, y, sample.truth))
        scale = X.std(axis=0).clip(min=1e-9)
        slopes = np.linalg.lstsq((X - X.mean(axis=0)) / scale, y, rcond=None)[0] / scale
        fits = {"ours": model.predict(new), "exact": y.mean() + (new - X.mean(axis=0)) @ slopes}
        return {name: 1 + np.mean((of - new @ sample.truth) ** 2) for name, of in fits.items()}

    return averaged(once, f"{kind} {n_rows}", replications, workers)


def rows(replications: int, workers: int) -> Iterator[list[str]]:
    for kind in tables.KINDS:
        cells = [kind]
        for n_rows in SIZES:
            found = errors(kind, n_rows, replications, workers)
            cells.append(f"{found['ours']:.3f}")
            cells += [f"{found['ours'] / found['exact']:.3f}"] * (n_rows >= 5 * N_FEATURES)
        yield cells
