"""Time statsmodels' refit of all rows, and river's last windows. It runs in its own environment."""

import json
import sys
import time
from importlib.metadata import version

import numpy as np
import pandas as pd
import statsmodels.api as sm
from river import linear_model
from threadpoolctl import threadpool_limits

_WINDOW, _WINDOWS = 100, 20

if __name__ == "__main__":
    X, y = (np.load(sys.argv[1])[name] for name in ("X", "y"))
    table, response = pd.DataFrame(X[-_WINDOW:]), pd.Series(y[-_WINDOW:])
    rows = list(zip(table.to_dict("records"), response, strict=True))
    descent, bayesian = linear_model.LinearRegression(), linear_model.BayesianLinearRegression()
    river = f"river {version('river')}"
    peers = {
        f"statsmodels {version('statsmodels')}, a refit with intervals": lambda: (
            sm.OLS(y, sm.add_constant(X)).fit().conf_int()
        ),
        f"{river}, `BayesianLinearRegression`": lambda: [bayesian.learn_one(*row) for row in rows],
        f"{river}, one gradient step with no errors": lambda: descent.learn_many(table, response),
    }
    medians = {}
    with threadpool_limits(1):
        for name, work in peers.items():
            times = [time.perf_counter()]
            for _ in range(_WINDOWS):
                work()  # type: ignore[no-untyped-call]
                times.append(time.perf_counter())
            medians[name] = float(np.median(np.diff(times)))
    print(json.dumps(medians))
