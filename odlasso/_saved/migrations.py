"""Bringing the arrays of an older format up to the current one, a format at a time.

A step works on the arrays alone, and never changes once it is released.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from odlasso._errors import OdlassoError
from odlasso._saved.container import VERSION, Arrays
from odlasso._settings import ModelSettings


def migrated(version: int, arrays: Arrays, settings: ModelSettings) -> Arrays:
    for older in range(version, VERSION):
        try:
            arrays = _STEPS[older](arrays, settings)
        except (LookupError, TypeError, ValueError) as error:
            raise OdlassoError(
                f"the saved model is malformed: its arrays do not fit format {older} ({error})"
            ) from None
    return arrays


def _from_format_1(old: Arrays, settings: ModelSettings) -> Arrays:
    """Format 1 projected window by window. The default now needs only the sums that it kept too."""
    renamed = {"preset.totals": "paper.totals"}
    renamed |= {f"preset.{name}": f"selection.{name}" for name in ("signs", "converged")}
    new = {renamed.get(name, name.replace("sums.", "projections.")): old[name] for name in old}
    gram = _gram(old, "moments.gram")
    new |= _stored("moments.gram", gram)
    if settings.preset == "paper" or old["moments.truncated"]:
        return new

    width, n_targets = len(old["moments.mean"]), len(old["sums.mean"])
    new |= _values_from_moments(old)
    new["projections.least_rss"] = np.zeros(n_targets)
    if settings.half_life:
        new |= _stored("squared_weights", _evenly_weighted(old, gram))
    if settings.cov_type == "classical":
        return new
    # The meat was measured from the origin, and is now measured from the means.
    mean = np.append(old["moments.mean"][:-1], 0.0)
    factored, meat = _gram(old, "scores.noise.gram")
    meat = meat - np.outer(mean, meat[-1])
    new |= _stored("meat", (factored, meat if factored else meat - np.outer(meat[:, -1], mean)))
    with np.errstate(all="ignore"):
        counts = old["scores.weighted"][:n_targets] ** 2 / old["scores.fourth"]
    new["sandwich.counts"] = np.nan_to_num(counts, nan=1.0, posinf=1.0).clip(min=1)
    if settings.cov_type == "hac":
        memory = old["scores.noise.memory"]
        memory = memory - np.outer(memory[:, -1], mean)
        new["hac.closeness"] = new["hac.closeness_memory"] = np.zeros(n_targets)
        return new | {"hac.memory": memory, "hac.rss": old["residuals.rss"]}
    held = min(512, 2**17 // width)
    return new | {
        "hc.held": np.zeros((width, held)),
        "hc.held_weights": np.zeros(held),
        "hc.folded_rss": old["residuals.rss"],
        "hc.folded_weight": old["moments.weight"],
        "hc.past_slopes": old["path.slopes"][old["path.chosen"]],
        "hc.spread": np.abs(old["residuals.rss"] - old["residuals.window_rss"]),
    }


# Whether a Gram matrix is factored, and the factor or else the matrix.
_Gram = tuple[bool, Any]


def _gram(old: Arrays, name: str) -> _Gram:
    factored = f"{name}.factor" in old
    return factored, old[f"{name}.factor" if factored else f"{name}.matrix"]


def _stored(name: str, gram: _Gram) -> dict[str, Any]:
    factored, values = gram
    if factored:
        return {f"{name}.factor": values}
    return {f"{name}.triangle": values[np.tri(len(values), dtype=np.bool_)]}


def _evenly_weighted(old: Arrays, gram: _Gram) -> _Gram:
    """Σ w² x xᵀ, as if every row had the typical weight. That guess fades with the rows."""
    (factored, values), total = gram, float(old["moments.squared_weight"])
    typical = total / float(old["moments.weight"])
    if factored:
        values = np.pad(np.sqrt(typical) * values[:-1], (0, 1))
    else:
        values = np.pad(typical * values[:-1, :-1], (0, 1))
    values[-1, -1] = np.sqrt(total) if factored else total
    return factored, values


def _values_from_moments(old: Arrays) -> dict[str, Any]:
    """Columns of zeros and ones show by Σx² = Σx, and constant ones by having no variance.

    Of any other, the range is left for the next rows to set.
    """
    origin, weight, squares = old["moments.origin"], old["moments.weight"], old["moments.squares"]
    mean, n_rows = origin + old["moments.mean"], old["moments.n_rows"]
    constant = squares == 0
    indicator = ~constant & np.isclose(squares, weight * mean * (1 - mean), rtol=1e-9, atol=0)
    return {
        "values.lowest": np.select([constant, indicator], [0.0, -origin], np.inf),
        "values.highest": np.select([constant, indicator], [0.0, 1 - origin], -np.inf),
        "values.zeros": n_rows * np.where(indicator, 1 - mean, constant & (mean == 0)),
    }


def _from_format_2(old: Arrays, settings: ModelSettings) -> Arrays:
    """Format 2 had no weights but those of forgetting. Its watches start with the next window."""
    return {
        **old,
        "n_total": old["moments.n_rows"],
        "moments.n_recent": old["moments.weight"],
        "watch.blank": np.asarray(True),
    }


def _from_format_3(old: Arrays, settings: ModelSettings) -> Arrays:
    """Format 3 had hashed its clusters, and no place for least squares among its lassos."""
    started = "watch.scales", "watch.skewness", "watch.blocks", "slow_noise", "metadata"
    new = {**old, **{f"{name}.blank": np.asarray(True) for name in started}}
    if settings.preset != "paper":
        for name in ("path.slopes", "path.intercepts"):
            new[name] = np.concatenate([old[name], old[name][-1:]])
    new["hac.stretch"] = np.asarray(1.0)
    return new | {"clusters.codes": np.full(251, np.inf), "clusters.hashed": np.asarray(True)}


# By the format that a step reads.
_STEPS: dict[int, Callable[[Arrays, ModelSettings], Arrays]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
}
