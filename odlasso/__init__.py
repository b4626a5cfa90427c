"""Online debiased lasso: inference for high-dimensional linear regression on a stream.

The names in ``__all__`` are the whole public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from odlasso._errors import OdlassoError
    from odlasso._model import OnlineDebiasedLasso
    from odlasso._result import Contrast, Effect, GroupTest, Result

__all__ = ["Contrast", "Effect", "GroupTest", "OdlassoError", "OnlineDebiasedLasso", "Result"]

_HOMES = {
    "Contrast": "_result",
    "Effect": "_result",
    "GroupTest": "_result",
    "OdlassoError": "_errors",
    "OnlineDebiasedLasso": "_model",
    "Result": "_result",
}


def __getattr__(name: str) -> Any:
    """Import on first use: numba and SciPy take a second that the command line often can save."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    value.__module__ = __name__
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
