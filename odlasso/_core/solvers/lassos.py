"""Many lassos on one dense Gram matrix, as sparse rows."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.solvers.active_set import Problem, Signs, solve_each
from odlasso._core.solvers.threads import CORES

# Each round is one full KKT check. A warm start takes two or three, a cold one about ten.
MAX_ROUNDS = 500
# Threads pay only past about a millisecond of work each: this many entries of S read.
_WORTH_A_THREAD = 4_000_000


class Lassos(NamedTuple):
    """Each lasso has ``sizes`` nonzeros; their columns and values follow one another.

    ``refitted`` is least squares on the same support. ``measures`` has a row per lasso, which the
    properties name. ``signs`` is a warm start for the next time.
    """

    sizes: Ints
    columns: Ints
    shrunk: Floats
    refitted: Floats
    measures: Floats
    converged: Bools
    signs: Signs

    @property
    def levels(self) -> Floats:
        return self.measures[:, 0]

    @property
    def refitted_rss(self) -> Floats:
        return self.measures[:, 1]

    def residual_products(self, shrinkage: Floats) -> tuple[Floats, Floats]:
        """zᵀz and zᵀx, for the residual z of a fit that keeps this share of the shrinkage."""
        rss, with_itself, with_response = self.measures[:, 1:].T
        return rss + shrinkage**2 * with_itself, rss + shrinkage * with_response

    def sparse(self, values: Floats, width: int) -> csr_array:
        starts = np.concatenate(([0], np.cumsum(self.sizes)))
        return csr_array(
            (values.copy(), self.columns.copy(), starts), shape=(len(self.sizes), width)
        )

    @classmethod
    def joined(cls, parts: Sequence["Lassos"]) -> "Lassos":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def solve_dense(
    problem: Problem, responses: Ints, penalties: Floats, signs: Signs, scaled: bool, max_size: int
) -> Lassos:
    """On as many threads as BLAS may use, whose number changes nothing. Overwrites ``signs``."""

    def solve(part: slice) -> Lassos:
        arguments = responses[part], penalties[part], scaled, signs[part]
        return Lassos(*solve_each(problem, *arguments, max_size, MAX_ROUNDS), signs[part])

    # The first lasso's last support stands for the others'.
    work = signs.size * (3 + int(np.count_nonzero(signs[0])))
    threads = min(work // _WORTH_A_THREAD, len(responses))
    if threads < 2 or (threads := min(threads, CORES.allowed())) < 2:
        return solve(slice(None))
    step = -(-len(responses) // (4 * threads))
    with ThreadPoolExecutor(threads) as pool:
        parts = (slice(start, start + step) for start in range(0, len(responses), step))
        return Lassos.joined(list(pool.map(solve, parts)))
