"""The warnings that a model's coding gives in every result."""

import re

from odlasso._columns.cells import BASE64, looks_like_base64
from odlasso._columns.names import with_absorbed
from odlasso._core.learner import Learner
from odlasso._data.answers import is_reversed
from odlasso._encoding.coding import GAP, POOL, Coding, Factor, Part
from odlasso._encoding.plain import lookalikes
from odlasso._encoding.selection import is_id_name
from odlasso._errors import listing, suggestion


def standing(coding: Coding) -> list[str]:
    """Those that change only with the coding."""
    warnings = [f"formula: {caution}" for caution in _formula_cautions(coding)]
    if empty := _terms_without_columns(coding):
        warnings.append(
            f"left_out: no coefficient yet for {listing(empty)}, because a column in it has had "
            "only one level, or no value at all"
        )
    for factor in coding.factors:
        levels = [level for level in factor.levels or () if level not in (POOL, GAP)]
        if alike := lookalikes(levels):
            warnings.append(
                f"similar_levels: in {factor.name!r}, {listing(alike)} look alike but are fitted "
                "as separate levels; if they are the same, fix the spelling at the source"
            )
        if looks_like_base64(levels):
            warnings.append(
                f"base64: {factor.name!r} is read as a category, but looks like {BASE64}"
            )
        if factor.awaited:
            reference = coding.references[factor.name]
            hint = suggestion(reference, set(levels) - {reference})
            warnings.append(
                f"reference: {factor.name!r} has had no row of its reference level {reference!r}, "
                f"so its other levels cannot be compared with that level yet.{hint}"
            )
    for column in coding.columns:
        if len(column.labels) == 2 and is_reversed(column.labels):
            warnings.append(
                f"reversed_labels: this model reads {column.labels[1]!r} as 1, but a new model "
                "would read it as 0, so their coefficients have opposite signs"
            )
    return warnings


def pooled_factors(coding: Coding) -> list[int]:
    return [place for place, factor in enumerate(coding.factors) if POOL in (factor.levels or ())]


def pooled_levels(coding: Coding, places: list[int], learner: Learner) -> list[str]:
    """``places`` are the ``pooled_factors``."""
    warnings = []
    for place in places:
        factor = coding.factors[place]
        n_levels = len(set(factor.levels or ()) - {POOL, GAP})
        share = _pooled_share(coding, place, factor, learner)
        rows = "" if share is None else f", with {_percent(share)} of the rows,"
        warnings.append(
            f"pooled_levels: {factor.name!r} has {n_levels:,} levels that are fitted separately, "
            f"and all others{rows} are pooled into one. The model does not control for their "
            "differences, so its other estimates can be biased; absorb the column, as in "
            f"{with_absorbed(factor.name)!r}, or raise max_levels, and start a new model"
        )
    return warnings


def id_features(features: tuple[str, ...]) -> list[int]:
    return [place for place, name in enumerate(features) if is_id_name(name) and "(" not in name]


def ids_as_numbers(learner: Learner, places: list[int]) -> list[str]:
    """``places`` are the ``id_features``. One of two values is its own indicator."""
    moments, names = learner.model.raw_moments, []
    for place in places if moments.values and moments.n_rows else ():
        assert moments.values
        ends = moments.values.lowest[place], moments.values.highest[place]
        is_whole = all((end + moments.origin[place]).is_integer() for end in ends)
        if is_whole and moments.varying[place] and not moments.two_valued[place]:
            names.append(learner.features[place])
    if not names:
        return []
    name = names[0] if names[0].isidentifier() else f"`{names[0]}`"
    return [
        f"id_as_number: {listing(names)} looks like an id, but is fitted as a number with one "
        f"slope, which does not control for it; absorb it, as in {with_absorbed(names[0])!r}, or "
        f"write C({name}) in a formula to fit each level, or I({name}) if it really is a number"
    ]


def _formula_cautions(coding: Coding) -> tuple[str, ...]:
    formula = coding.formula
    # Only these signs can lose a term, and parsing loads formulaic.
    if not formula or not re.search(r"[-*^:/0]", formula.in_force):
        return ()
    from odlasso._encoding.formula.meaning import cautions

    categories = frozenset(of.name for of in coding.factors if of.levels is not None)
    return cautions(formula.in_force, formula.names, categories)


def _terms_without_columns(coding: Coding) -> list[str]:
    """Of those that the user typed."""
    if not coding.formula:
        return []
    filled = {of.term for of in coding.blocks if all(map(coding.names_of, of.parts))}
    skipped = filled.union(coding.formula.others)
    return [*dict.fromkeys(block.term for block in coding.blocks if block.term not in skipped)]


def _pooled_share(coding: Coding, place: int, factor: Factor, learner: Learner) -> float | None:
    """From the pool's indicator, or failing that from its first product."""
    pool = coding.names_of(Part(place))[(factor.levels or ()).index(POOL)]
    moments, features = learner.regression.moments, learner.features
    holding = [at for at, name in enumerate(features) if f":{pool}:" in f":{name}:"]
    if not holding or not moments.n_rows:
        return None
    column = features.index(pool) if pool in features else holding[0]
    if moments.values:
        return float(1 - moments.values.zeros[column] / moments.n_rows)
    if features[column] != pool:
        return None
    if moments.standardised:
        return float(moments.origin[column] + moments.mean[column])
    return float(moments.squares[column] / moments.total_weight)


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"
