"""Results of any size and shape, without the cost of fitting them."""

import numpy as np

from odlasso import Result
from odlasso._output import results

MARKUP = (
    "<img src=x onerror=window.hit=1>",
    "</script><!--",
    "$x$",
    "<b>bold</b>",
    "&amp;%{x}",
    "__proto__",
)


def result(window, features=("a", "b", "c"), estimate=None, **fields):
    """By default the first feature has the largest |t|, and so on down."""
    size = len(features)
    estimate = np.linspace(1, 0.1, size) if estimate is None else np.array(estimate, float)
    error = np.where(np.isnan(estimate), np.nan, 0.25 / np.sqrt(window))
    p_value = np.exp(-((estimate / error) ** 2) / 2)
    usual = {
        "n_window": 100,
        "n_total": 100 * window,
        "lambda_": 0.1,
        "sigma": 1.0,
        "level": 0.95,
        "cov_type": "classical",
        "intercept": 0.0,
        "prediction_error": 1.1 if window > 1 else np.nan,
        "groups": {},
        "warnings": (),
    }
    return Result(
        window=window,
        features=tuple(features),
        lasso=np.nan_to_num(estimate),
        estimate=estimate,
        std_error=error,
        ci_lower=estimate - 2 * error,
        ci_upper=estimate + 2 * error,
        p_value=p_value,
        p_adjusted=p_value,
        **usual | fields,
    )


def line(key, *arguments, **fields):
    return results.encode(key, result(*arguments, **fields)).decode()


def names(count):
    return [f"x{index}" for index in range(count)]
