"""pyfixest on a file, or one pass of Vowpal Wabbit. It runs in its own environment.

The arguments are the file and, for pyfixest, the formula and the kind of errors. It prints JSON.
"""

import json
import sys
import time


def _pyfixest(path: str, formula: str, vcov: str) -> dict[str, tuple[float, float]]:
    import pandas as pd
    import pyfixest

    table = pd.read_csv(path) if path.endswith(".csv") else pd.read_parquet(path)
    # Its default stops while the estimates are still a ten-thousandth of an error off.
    exactly = {"demeaner": pyfixest.MapDemeaner(fixef_tol=1e-11)} if vcov == "exact" else {}
    fit = pyfixest.feols(formula, table, vcov="iid" if exactly else vcov, **exactly)
    return {name: (fit.coef()[name], fit.se()[name]) for name in fit.coef().index}


def _vowpal_wabbit(path: str) -> float:
    """The seconds of the pass alone, from text, with as many weights as there are words."""
    from vowpalwabbit import Workspace

    started = time.perf_counter()
    Workspace(f"--data {path} --bit_precision 20 --quiet").finish()
    return time.perf_counter() - started


if __name__ == "__main__":
    print(json.dumps(_pyfixest(*sys.argv[1:]) if sys.argv[2:] else _vowpal_wabbit(sys.argv[1])))
