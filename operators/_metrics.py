"""The operator's Flink metrics. docs/how-to/operations.md lists them."""

from pyflink.datastream import RuntimeContext

from odlasso import Result
from operators._cache import Cache
from operators._memory_budget import MemoryBudget


class Metrics:
    """Counters and integer gauges only: a Python distribution reaches Prometheus as zero."""

    def __init__(self, context: RuntimeContext, budget: MemoryBudget, cache: Cache) -> None:
        group = context.get_metrics_group().add_group("odlasso")
        # A counter takes microseconds, so rows are first added up here.
        self.new_rows, self._rows = 0, group.counter("rows")
        self.dead_letters = group.counter("deadLetters")
        self.expired_keys = group.counter("expiredKeys")
        self._windows = group.counter("windows")
        self._drifting = group.counter("driftWindows")
        self._update_micros = group.counter("updateMicros")
        self._last_update_micros = 0
        self._largest_model_bytes = 0
        group.gauge("lastUpdateMicros", lambda: self._last_update_micros)
        group.gauge("largestModelBytes", lambda: self._largest_model_bytes)
        group.gauge("keys", lambda: budget.n_keys)
        group.gauge("reservedBytes", lambda: budget.n_bytes)
        group.gauge("waitingKeys", lambda: cache.waiting.keys)
        group.gauge("waitingRows", lambda: cache.waiting.rows)

    def publish(self) -> None:
        self._rows.inc(self.new_rows)
        self.new_rows = 0

    def window_fired(self, seconds: float, model_bytes: int, result: Result) -> None:
        self._last_update_micros = round(seconds * 1e6)
        self._update_micros.inc(self._last_update_micros)
        self._largest_model_bytes = max(self._largest_model_bytes, model_bytes)
        self._windows.inc()
        if result.drift:
            self._drifting.inc()
