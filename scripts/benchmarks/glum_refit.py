"""Time glum's logistic fit of all rows, with standard errors. It runs in its own environment."""

import json
import sys
import time
from importlib.metadata import version

import numpy as np
from glum import GeneralizedLinearRegressor
from threadpoolctl import threadpool_limits

if __name__ == "__main__":
    X, y = (np.load(sys.argv[1])[name] for name in ("X", "y"))
    with threadpool_limits(1):
        started = time.perf_counter()
        model = GeneralizedLinearRegressor(family="binomial", alpha=0).fit(X, y)
        model.std_errors(X, y, robust=False)
        print(json.dumps({f"glum {version('glum')}": time.perf_counter() - started}))
