"""Results of any size and shape, without the cost of fitting them."""

import math
from dataclasses import replace

import numpy as np

from odlasso import Contrast, Effect, GroupTest, Result
from odlasso._output import results

MARKUP = (
    "<img src=x onerror=window.hit=1>",
    "</script><!--",
    "$x$",
    "<b>bold</b>",
    "&amp;%{x}",
    "__proto__",
)


def result(window, features=("a", "b", "c"), estimate=None, error=None, **fields):
    """By default the first feature has the largest |t|, and so on down."""
    size = len(features)
    estimate = np.linspace(1, 0.1, size) if estimate is None else np.array(estimate, float)
    error = np.where(np.isnan(estimate), np.nan, error or 0.25 / np.sqrt(window))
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


def effect(arm, segment, difference, error, control=0.1):
    lower, upper = difference - 2 * error, difference + 2 * error
    lifts = (of / control for of in (difference, lower, upper))
    p_value = math.exp(-((difference / error) ** 2) / 2)
    numbers = control + difference, control, difference, error, lower, upper, *lifts, p_value
    return Effect(arm, segment, *numbers, p_value < 0.001, p_value if p_value < 0.001 else None)


def experiment(window, levels=20, **fields):
    """B gains 0.01, and 0.05 in the last segment. The first has no rows, and no ends the second."""
    error, segments = 0.004 / math.sqrt(window), [f"country[c{at}]" for at in range(levels)]
    effects = [effect("B", None, 0.01, error), effect("C", None, -0.0004, error)]
    for at, segment in enumerate(segments):
        gain = 0.05 if at == levels - 1 else 0.01 + 0.004 * math.sin(at)
        own = [effect("B", segment, gain, 4 * error), effect("C", segment, 0.001, 4 * error)]
        if at == 0:
            own = [Effect(arm, segment, *[math.nan] * 10, False) for arm in "BC"]
        elif at == 1:
            own = [replace(of, lift_lower=-math.inf, lift_upper=math.inf) for of in own]
            own[1] = replace(own[1], ci_lower=-math.inf, ci_upper=math.inf)
        effects += own
    usual = {
        "response": "visit",
        "treatment": "arm",
        "references": {"arm": "A", "country": "c0"},
        "effects": tuple(effects),
        "segments": {"country": GroupTest(61.5, 38, 0.009)} if levels else {},
        "contrasts": {"b_c": Contrast(0.0104, 0.002, 0.0064, 0.0144, 1e-6)},
    }
    return result(window, ("arm[B]", "arm[C]", "age"), **usual | fields)


def line(key, *arguments, **fields):
    return results.encode(key, result(*arguments, **fields)).decode()


def names(count):
    return [f"x{index}" for index in range(count)]
