"""The memory that a subtask has for its keys."""

import json

from pyflink.datastream import RuntimeContext

from odlasso import OdlassoError
from odlasso._runtime import Windowing, WindowState

_MB = 10**6
# The other half is for Flink, and for the copies that a checkpoint makes.
_SHARE_OF_HEAP = 0.5
_ON_DISK_MB = 100_000


class MemoryBudget:
    """A key counts at the size it will grow to, because thousands may start before any has grown.

    WindowOperator.java says which keys were restored, and how much heap holds them, if any does.
    Each of several responses counts as a key.
    """

    def __init__(
        self, context: RuntimeContext, windows: Windowing, megabytes: float | None
    ) -> None:
        self._windows = windows
        heap = int(context.get_job_parameter("odlasso.heap", 0))
        self._limit = _MB * (megabytes or _SHARE_OF_HEAP * heap / _MB or _ON_DISK_MB)
        self._remedy = "raise max_state_mb"
        if heap and not megabytes:
            self._remedy = "give Flink more heap or parallelism, or set state_backend to rocksdb"
        census = json.loads(context.get_job_parameter("odlasso.census", "{}"))
        self.n_bytes: int = census.pop("reserved", 0)
        self.n_bytes += sum(n * windows.key_bytes(int(width)) for width, n in census.items())
        self.n_keys: int = sum(census.values())

    def take(
        self, n_features: int, replacing: int | None = None, *, extra: int = 0, anyway: bool = False
    ) -> None:
        """For a new key, or one that had another width; or raise.

        A subtask's only key is left to ``max_model_mb``.
        """
        size, others = self._windows.key_bytes, self.n_keys - (replacing is not None)
        more = extra + size(n_features) - (0 if replacing is None else size(replacing))
        if others and more > 0 and self.n_bytes + more > self._limit and not anyway:
            raise OdlassoError(
                f"no room for this key: {others:,} others take {self.n_bytes / _MB:,.1f} MB of "
                f"their subtask's max_state_mb, {self._limit / _MB:,.1f}, and it needs "
                f"{more / _MB:,.3f}. Reset keys, set state_ttl, or {self._remedy}."
            )
        self.n_keys, self.n_bytes = others + 1, self.n_bytes + more

    def free(self, window_state: WindowState) -> None:
        self.n_keys -= 1
        self.n_bytes -= self._windows.key_bytes(len(window_state.features))
        self.n_bytes -= reserved_by(window_state)


def reserved_by(window_state: WindowState | None) -> int:
    return window_state.events.reserved if window_state and window_state.events else 0
