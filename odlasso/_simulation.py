"""Streams with known coefficients, after Section 4 of Han, Luo, Lin and Huang, and as events."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from scipy.signal import lfilter

from odlasso._arrays import Floats
from odlasso._data.batch import Batch

STRONG, WEAK = 1.0, 0.01
_BATCH_ROWS = 25


@dataclass(frozen=True)
class Design:
    """Normal features of unit variance, and standard normal noise.

    The correlation of features i and j is ``decay``^|i−j|, mixed with a factor that all share in
    the proportion ``common``. Half of the signals are strong and half weak. They are the first
    features, or spread evenly if ``scattered``.
    """

    n_features: int
    n_signals: int
    window: int
    decay: float = 0.0
    common: float = 0.0
    scattered: bool = False

    @property
    def coefficients(self) -> Floats:
        step = self.n_features // self.n_signals if self.scattered else 1
        signals = step * np.arange(self.n_signals)
        coefficients = np.zeros(self.n_features)
        coefficients[signals] = WEAK
        coefficients[signals[: self.n_signals // 2]] = STRONG
        return coefficients

    def sample(self, rng: np.random.Generator, n_rows: int) -> tuple[Floats, Floats]:
        """Each row takes its own draws, so a seed gives the same rows however they are batched."""
        draws = rng.standard_normal((n_rows, self.n_features + 2))
        X, factor, noise = draws[:, :-2], draws[:, -2:-1], draws[:, -1]
        if self.decay:
            X[:, 1:] *= np.sqrt(1 - self.decay**2)
            X = lfilter([1.0], [1.0, -self.decay], X, axis=1)
        X = np.sqrt(1 - self.common) * X + np.sqrt(self.common) * factor
        return X, X @ self.coefficients + noise


PAPER_WINDOWS = 12
# By the number of the paper's table.
PAPER_DESIGNS = {
    1: Design(n_features=400, n_signals=6, window=35),
    2: Design(n_features=400, n_signals=6, window=35, decay=0.5),
    3: Design(n_features=1000, n_signals=20, window=100),
    4: Design(n_features=1000, n_signals=20, window=100, decay=0.5),
}


def stream(
    designs: Mapping[str, Design], n_rows: int | None, rate: float | None, seed: int | None
) -> Iterator[Batch]:
    """``n_rows`` for each key, or for ever, in turns, at up to ``rate`` rows a second per key."""
    generators = np.random.default_rng(seed).spawn(len(designs))
    step = max(1, min(_BATCH_ROWS, int(rate or _BATCH_ROWS)))
    started, sent = time.monotonic(), 0
    while size := step if n_rows is None else min(step, n_rows - sent):
        if rate:
            time.sleep(max(started + sent / rate - time.monotonic(), 0))
        for (key, design), rng in zip(designs.items(), generators, strict=True):
            yield Batch(*design.sample(rng, size), key=key)
        sent += size


ORDERS_FORMULA = "sales ~ np.log(price) * promo + region"
ORDERS_TRUTH = "np.log(price) −6, promo 4, np.log(price):promo −1, region[south] 2, region[west] −1"


def orders(n_events: int, seed: int | None) -> Iterator[dict[str, object]]:
    """Two stores' raw events, ten minutes apart. The region west opens halfway."""
    rng, start = np.random.default_rng(seed), datetime(2026, 1, 1, 10)
    regions = {"north": 0.0, "south": 2.0, "west": -1.0}
    for index in range(n_events):
        price, promo = round(rng.uniform(1, 8), 1), bool(rng.random() < 0.3)
        region = list(regions)[rng.integers(2 if index < n_events / 2 else 3)]
        mean = 24 - 6 * np.log(price) + promo * (4 - np.log(price)) + regions[region]
        yield {
            "store": f"s{1 + index % 2}",
            "price": price,
            "region": region,
            "promo": promo,
            "ts": f"{(start + timedelta(minutes=10 * index)).isoformat()}Z",
            "sales": round(rng.normal(mean, 2)),
        }
