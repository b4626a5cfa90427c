"""Sharing the cores between BLAS and the solver.

NumPy and SciPy each bring a pool of BLAS threads, which spin for a while after every call. On all
but large matrices they take more time from the solver, and from each other, than they save.
"""

import contextlib
import functools
import threading

from threadpoolctl import ThreadpoolController

# From this many features, a call to BLAS takes tens of milliseconds and keeps its threads.
_LARGE = 2000


class _Cores:
    """The limit is the whole process's, so the first model in sets it and the last out lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._borrowers = 0
        self._before: list[int] = []

    def allowed(self) -> int:
        """The threads that the user lets BLAS have."""
        with self._lock:
            return min(self._before if self._borrowers else _blas_threads(), default=1)

    def lent_to_solver(self, n_features: int) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext() if n_features >= _LARGE else self

    def __enter__(self) -> None:
        with self._lock:
            if not self._borrowers:
                self._before = _blas_threads()
                self._limit([1] * len(self._before))
            self._borrowers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._borrowers -= 1
            if not self._borrowers:
                self._limit(self._before)

    def _limit(self, counts: list[int]) -> None:
        if min(self._before, default=1) > 1:
            for library, count in zip(_blas().lib_controllers, counts, strict=True):
                library.set_num_threads(count)


CORES = _Cores()


def _blas_threads() -> list[int]:
    return [library.get_num_threads() for library in _blas().lib_controllers]


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
