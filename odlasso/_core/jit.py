"""How the kernels are compiled, and where the machine code is kept."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime.nrt import rtsys

from odlasso._cache import cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])

_CORE = Path(__file__).parent
# Reassociation lets sums vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile on first use, and keep the result on disk where some folder is writable."""
    compiled = numba.njit(**_OPTIONS, **options)(function)
    with contextlib.suppress(RuntimeError):
        compiled._cache = _QuickCache(function)  # type: ignore[no-untyped-call]
    return cast(_Function, compiled)


def inner_kernel(function: _Function) -> _Function:
    """One that allocates nothing. It counts no references, which would cost more than its work."""
    return kernel(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """A few lines that numba copies into the kernels that call them."""
    return kernel(function, inline="always")


@functools.cache
def _kernel_folder() -> Path:
    sources = (path.read_bytes() for path in sorted(_CORE.rglob("*.py")))
    return cache_folder("kernels", (source for source in sources if b"_core.jit import" in source))


class _QuickCache(caching.FunctionCache):
    """Numba's own first loads its whole compiler, which takes half a second and is not needed."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


class _ByContent(caching.InTreeCacheLocator):
    """Numba files compiled code under the source's path. Flink unpacks shipped code to a new path
    at every restart, which would put ten seconds of compiling into each recovery."""

    def get_cache_path(self) -> str:
        return str(_kernel_folder())

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> Any:
        if Path(py_file).is_relative_to(_CORE):
            return super().from_function(py_func, py_file)  # type: ignore[no-untyped-call]
        return None


getattr(caching.CacheImpl, "_locator_classes", []).insert(0, _ByContent)
