"""Contrasts by the names of coefficients: those of the settings, and those that a caller asks."""

import difflib
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from odlasso._arrays import Floats
from odlasso._contrast_text import weights_of
from odlasso._core.inference.errors import StandardErrors
from odlasso._core.inference.summary import looks_of, summary_with_errors
from odlasso._core.learner import Learner
from odlasso._core.questions.answers import Questions
from odlasso._encoding.coding import Coding
from odlasso._errors import OdlassoError, listing
from odlasso._result import Contrast, Result

_INTERCEPT = "Intercept"
_UNKNOWN = Contrast(*[math.nan] * 5)


def add_standing(
    result: Result, errors: StandardErrors | None, learner: Learner, coding: Coding | None
) -> None:
    """A name that the model lacks may be a level that is yet to come."""
    questions, told = Questions(learner, result, errors), []
    for name, weights in learner.settings.contrasts.items():
        try:
            question = _question(learner, coding, weights_of(weights))
        except OdlassoError as error:
            result.contrasts[name], reasons = _UNKNOWN, [str(error)]
        else:
            result.contrasts[name], reasons = _answer(questions, learner, question)
        told += [f"no_contrast: {name!r} has no estimate, since {of}" for of in reasons]
    vars(result)["warnings"] = (*result.warnings, *told)


def asked(learner: Learner, coding: Coding | None, weights: Any) -> tuple[Contrast, list[str]]:
    question = _question(learner, coding, weights_of(_by_name(learner, weights)))
    questions = Questions(learner, *summary_with_errors(learner))
    found, reasons = _answer(questions, learner, question)
    told = [f"the contrast has no estimate, since {reason}" for reason in reasons]
    return found, told or questions.doubts


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def covariance(learner: Learner) -> tuple[Floats, list[str]]:
    matrix, is_exact = Questions(learner, *summary_with_errors(learner)).covariance()
    warning = (
        "with the preset 'paper' or max_rank, this matrix has robust variances but classical "
        "correlations; for a sum of coefficients use contrast(), which allows for that"
    )
    return matrix, [] if is_exact else [warning]


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _answer(questions: Questions, learner: Learner, question: Floats) -> tuple[Contrast, list[str]]:
    estimate, (variance, cautious, df), reasons = questions.contrast(question)
    if reasons:
        return _UNKNOWN, list(reasons)
    looks, error = looks_of(learner), np.sqrt(cautious)
    margin = looks.critical_values(learner.settings.level, df) * error
    p_value = looks.p_values(estimate / error, df)
    numbers = estimate, np.sqrt(variance), estimate - margin, estimate + margin, p_value
    return Contrast(*(float(of[0]) for of in numbers)), []


def _by_name(learner: Learner, weights: Any) -> Mapping[str, float] | str:
    if isinstance(weights, str):
        return weights
    names = learner.targets.names
    try:
        if hasattr(weights, "items"):
            return {_name(learner, key): float(value) for key, value in weights.items()}
        return dict(zip(names, map(float, weights), strict=True))
    except (TypeError, ValueError):
        raise OdlassoError(
            f"a contrast must map coefficients to numbers, or have a number for each of the "
            f"{len(names)} features"
        ) from None


def _name(learner: Learner, key: object) -> str:
    """As in ``infer``, a number is a column's index."""
    is_index = isinstance(key, int | np.integer) and 0 <= key < len(learner.features)
    return learner.features[int(str(key))] if is_index else str(key)


def _question(learner: Learner, coding: Coding | None, weights: Mapping[str, float]) -> Floats:
    features = learner.features
    places = {_INTERCEPT: len(features)} | {name: at for at, name in enumerate(features)}
    question = np.zeros(len(features) + 1)
    for name, weight in weights.items():
        if name in places:
            question[places[name]] = weight
        elif not (coding and _is_reference(name, features, coding)):
            near = difflib.get_close_matches(name, features)
            hint = f" (the nearest are {listing(near)})" if near else ""
            if not name[:1].isalpha():
                hint += "; write each term as a number times a name, as in 0.5*a + 0.5*b"
            raise OdlassoError(f"the model has no coefficient {name!r} so far{hint}")
    return question


def _is_reference(name: str, features: tuple[str, ...], coding: Coding) -> bool:
    """Such a coefficient is 0, and the other levels have one in its place."""
    pattern = re.escape(name)
    for factor, level in coding.references.items():
        pattern = pattern.replace(re.escape(f"{factor}[{level}]"), re.escape(factor) + r"\[[^]]*\]")
    return any(re.fullmatch(pattern, feature) for feature in features)
