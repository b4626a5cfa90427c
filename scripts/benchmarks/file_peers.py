"""Fit a Parquet file as a peer's user would, with standard errors. It runs in its own environment.

The arguments are the kind of fit and the file. It prints each estimate and error as JSON.
"""

import json
import sys
from typing import Any

import pandas as pd


def _pyfixest(table: Any, vcov: object) -> dict[str, tuple[float, float]]:
    import pyfixest

    terms = " + ".join(table.columns.difference(["y", "user"]))
    fit = pyfixest.feols(f"y ~ {terms}", table, vcov=vcov)
    return {name: (fit.coef()[name], fit.se()[name]) for name in fit.coef().index}


def _glum(table: Any) -> dict[str, tuple[float, float]]:
    from glum import GeneralizedLinearRegressor

    y, X = table.pop("y"), table.astype({"g": "category"})
    model = GeneralizedLinearRegressor(family="binomial", alpha=0, drop_first=True).fit(X, y)
    errors = model.std_errors(X, y, robust=False)
    return dict(zip(model.feature_names_, zip(model.coef_, errors[1:], strict=True), strict=True))


if __name__ == "__main__":
    kind, table = sys.argv[1], pd.read_parquet(sys.argv[2])
    vcov = {"hc": "hetero", "clustered": {"CRV1": "user"}}.get(kind)
    print(json.dumps(_pyfixest(table, vcov) if vcov else _glum(table)))
