"""Sparse controls among a million, with few confounders and with many."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from odlasso import OnlineDebiasedLasso
from odlasso._arrays import Floats
from odlasso._columns.tokens import tokens_in
from scripts.studies.engine import averaged

EFFECT = 0.5
N_WORDS, WORDS_A_ROW = 1_000_000, 20
# The confounders are drawn from so many of the commonest words.
_COMMON = 1000


@functools.cache
def _zipf(n_words: int) -> Floats:
    shares = (1 / np.arange(1.0, n_words + 1)).cumsum()
    return np.asarray(shares / shares[-1])


def words(rng: Generator, n_rows: int, n_words: int = N_WORDS, *, in_pairs: bool = False) -> Any:
    """Counts of words with Zipf's frequencies. In pairs, a word brings its partner 4 times in 5."""
    drawn = _zipf(n_words).searchsorted(rng.random((n_rows, WORDS_A_ROW)))
    if in_pairs:
        follows = rng.random((n_rows, WORDS_A_ROW // 2)) < 0.8
        drawn[:, 1::2] = np.where(follows, drawn[:, ::2] ^ 1, drawn[:, 1::2])
    starts = np.arange(n_rows + 1) * WORDS_A_ROW
    matrix = sparse.csr_array((np.ones(drawn.size), drawn.ravel(), starts), (n_rows, n_words))
    matrix.sum_duplicates()
    return matrix


def few(rng: Generator, n_words: int) -> Floats:
    effects = np.zeros(n_words)
    effects[rng.choice(_COMMON, 50, replace=False)] = rng.choice([-1.0, 1.0], 50)
    return effects


def _fading(rng: Generator, n_words: int) -> Floats:
    effects, count = np.zeros(n_words), 5000
    sizes = 3 * np.arange(1.0, count + 1) ** -0.75
    effects[rng.permutation(count)] = sizes * rng.choice([-1.0, 1.0], count)
    return effects


def _every(rng: Generator, n_words: int) -> Floats:
    return rng.normal(0, 0.15, n_words)


def outcomes(rng: Generator, confounding: Floats, *, randomised: bool = False) -> tuple[Any, Any]:
    """Two targets, of which the second has no effect."""
    X = rng.normal(size=(len(confounding), 2)) + (not randomised) * confounding[:, None]
    return X, EFFECT * X[:, 0] + confounding + rng.normal(size=len(X))


@dataclass(frozen=True)
class Case:
    name: str
    controls: Callable[[Generator], Any]
    effects: Callable[[Generator, int], Floats]
    randomised: bool = False
    window: int = 2000
    cov_type: Any = "classical"

    def once(self, rng: Generator) -> dict[str, float]:
        controls = self.controls(rng)
        confounding = controls @ self.effects(rng, controls.shape[1])
        X, y = outcomes(rng, confounding, randomised=self.randomised)
        model, results = OnlineDebiasedLasso(cov_type=self.cov_type), []
        for start in range(0, len(y), self.window):
            rows = slice(start, start + self.window)
            model.partial_fit(X[rows], y[rows], sparse_controls=controls[rows])
            results.append(model.summary())
        warns = [any(of.startswith("not_sparse") for of in each.warnings) for each in results]
        naive, last = OnlineDebiasedLasso().partial_fit(X, y).summary(), results[-1]
        known = OnlineDebiasedLasso().partial_fit(np.column_stack([X, confounding]), y).summary()
        return {
            "bias without controls, in errors": (naive.estimate[0] - EFFECT) / naive.std_error[0],
            "covers": last.ci_lower[0] <= EFFECT <= last.ci_upper[0],
            "warns at the end": warns[-1],
            "ever warns": any(warns),
            "ever confirms the null": any("x1" in each.confirmed for each in results),
            "error over that with known confounders": last.std_error[0] / known.std_error[0],
            "thousands of controls in use": len(last.controls) / 1000,
        }

    def run(self, replications: int, workers: int) -> dict[str, float]:
        return averaged(self.once, self.name, replications, workers)


def cases(texts: Sequence[str] = (), n_rows: int = 100_000) -> Iterator[Case]:
    plain = functools.partial(words, n_rows=n_rows)
    yield Case("A randomised target", plain, few, randomised=True)
    yield Case("50 confounders", plain, few)
    yield Case("50, and words in pairs", functools.partial(plain, in_pairs=True), few)
    yield Case("5,000 that fade as rank^−0.75", plain, _fading)
    yield Case("Every word", plain, _every)
    yield Case(
        "50, in windows of 100, hc",
        functools.partial(words, n_rows=n_rows // 10),
        few,
        window=100,
        cov_type="hc",
    )
    if texts:
        counts = _counts_of_words(texts)
        yield Case("Real text, 50 planted", lambda rng: counts[rng.permutation(len(texts))], few)


def _counts_of_words(texts: Sequence[str]) -> Any:
    """As the model would split them, with the commonest word first."""
    rows = [tokens_in(text)[0] for text in texts]
    ranked = Counter(word for row in rows for word in row).most_common()
    rank_of = {word: rank for rank, (word, _) in enumerate(ranked)}
    ranks = [rank_of[word] for row in rows for word in row]
    return sparse.csr_array((np.ones(len(ranks)), ranks, np.cumsum([0, *map(len, rows)])))
