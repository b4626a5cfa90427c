"""The memory that a subtask has for its keys."""

import functools

from pyflink.datastream import RuntimeContext

from odlasso import OdlassoError
from odlasso._runtime import MOST_COPIES, Windowing, WindowState

_MB = 10**6
# The other half is for Flink, and for the copies that a checkpoint makes.
_SHARE_OF_HEAP = 0.5
_ON_DISK_MB = 100_000


class MemoryBudget:
    """A key counts at the size it will grow to, because thousands may start before any has grown.

    WindowOperator.java says how much heap holds the state, if any does. Each of several responses
    counts as a key.
    """

    def __init__(
        self, context: RuntimeContext, windows: Windowing, megabytes: float | None
    ) -> None:
        heap = int(context.get_job_parameter("odlasso.heap", 0))
        self._limit = _MB * (megabytes or _SHARE_OF_HEAP * heap / _MB or _ON_DISK_MB)
        self._remedy = "raise max_state_mb"
        if heap and not megabytes:
            self._remedy = "give Flink more heap or parallelism, or set state_backend to rocksdb"
        self.n_keys = self.n_bytes = 0
        self._key_bytes = functools.cache(windows.key_bytes)

    def count_restored(self, window_state: WindowState) -> None:
        self.take(len(window_state.features), extra=reserved_by(window_state), anyway=True)

    def take(
        self, n_features: int, replacing: int | None = None, *, extra: int = 0, anyway: bool = False
    ) -> None:
        """For a new key, or one that had another width; or raise.

        A subtask's only key is left to ``max_model_mb``.
        """
        size, others = self._key_bytes, self.n_keys - (replacing is not None)
        more = extra + size(n_features) - (0 if replacing is None else size(replacing))
        if others and more > 0 and self.n_bytes + more > self._limit and not anyway:
            raise OdlassoError(
                f"the memory budget is too small for this key: it needs another {more / _MB:,.3f} "
                f"MB, and {others:,} other keys take {self.n_bytes / _MB:,.1f} MB of the subtask's "
                f"{self._limit / _MB:,.1f} MB (max_state_mb). Reset keys, set state_ttl, or "
                f"{self._remedy}."
            )
        self.n_keys, self.n_bytes = others + 1, self.n_bytes + more

    def refuse_growth(self) -> None:
        """Levels and controls count as they come, since nothing tells how many there will be."""
        if self.n_keys > 1 and self.n_bytes > self._limit:
            raise OdlassoError(
                f"the memory budget is too small for more levels or controls: {self.n_keys:,} keys "
                f"take {self.n_bytes / _MB:,.1f} MB of the subtask's {self._limit / _MB:,.1f} MB "
                f"(max_state_mb). Reset keys, set state_ttl, or {self._remedy}."
            )

    def free(self, window_state: WindowState) -> None:
        self.n_keys -= 1
        self.n_bytes -= self._key_bytes(len(window_state.features))
        self.n_bytes -= reserved_by(window_state)


def reserved_by(window_state: WindowState | None) -> int:
    if window_state is None:
        return 0
    return (window_state.events.reserved if window_state.events else 0) + grown_by([window_state])


def grown_by(window_states: list[WindowState]) -> int:
    """The most that the logs of their levels and controls take."""
    grown = 0
    for window_state in window_states:
        grown += window_state.grown
    return MOST_COPIES * grown
