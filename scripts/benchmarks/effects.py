"""What an experiment's effects add to a window, against the same formula without a treatment."""

import time
from typing import Any

import numpy as np
import pandas as pd

from odlasso import OnlineDebiasedLasso
from scripts.benchmarks.library import Rows

_N_ROWS, _WARM_UP, _WINDOW = 40_000, 10_000, 100


def _table() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(_N_ROWS, 48))).add_prefix("x")
    y = 5 + table.x0 + rng.normal(size=_N_ROWS)
    arm, country = rng.choice(list("ABC"), _N_ROWS), rng.choice(list("abcdefghij"), _N_ROWS)
    return table.assign(arm=arm, country=country, y=y, click=1.0 * (y > 6.5))


def _added(
    table: pd.DataFrame, formula: str, family: Any, segments: list[str], *, encoded: bool
) -> float:
    """The two models take turns, window by window."""
    experiment = {"treatment": "arm", "segments": segments, "split": dict.fromkeys("ABC", 1)}
    options: list[dict[str, Any]] = [{"cov_type": "hc", "anytime": True}, experiment]
    models = [OnlineDebiasedLasso(formula=formula, family=family, **of) for of in options]
    for model in models:
        model.partial_fit(table[:_WARM_UP]).summary()
    (rows,), seconds = models[0]._reader().window(table, None, {}).pieces(), []
    for start in range(_WARM_UP, _N_ROWS, _WINDOW):
        window = (rows if encoded else table)[start : start + _WINDOW]
        for model in models:
            started = time.perf_counter()
            (model._update if encoded else model.partial_fit)(window).summary()
            seconds.append(time.perf_counter() - started)
    return float(np.median(seconds[1::2]) / np.median(seconds[::2])) - 1


def added_to_a_window() -> Rows:
    table, names = _table(), [f"x{j}" for j in range(48)]
    for name, formula, count, family, segments in (
        ("with interactions", "y ~ arm * ({})", 16, "gaussian", []),
        ("without interactions", "y ~ arm + {}", 48, "gaussian", []),
        ("with ten segments", "y ~ arm * (country + {})", 7, "gaussian", ["country"]),
        ("logistic", "click ~ arm * ({})", 16, "binomial", []),
    ):
        whole = formula.format(" + ".join(names[:count]))
        used = table[[*names[:count], "arm", *segments, formula.partition(" ")[0]]]
        shares = (_added(used, whole, family, segments, encoded=of) for of in (False, True))
        measured = "{:.0%} of a table's window, {:.0%} once it is encoded".format(*shares)
        yield f"What effects add at p = 50, {name}", measured
