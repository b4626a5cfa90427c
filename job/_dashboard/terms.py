"""What models can be compared by, and the mark that holds over all of them."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from odlasso import Result


class Term(NamedTuple):
    """An effect's ``name`` is its arm. Only an effect has a ``segment``."""

    kind: Literal["effect", "contrast", "coefficient"]
    name: str
    segment: str | None = None


def terms_of(result: Result) -> Iterator[Term]:
    yield from (Term("effect", of.arm, of.segment) for of in result.effects)
    yield from (Term("contrast", name) for name in result.contrasts)
    yield from (Term("coefficient", name) for name in result.features)


def have_same_terms(first: Result, second: Result) -> bool:
    return (
        first.features == second.features
        and first.contrasts.keys() == second.contrasts.keys()
        and [(of.arm, of.segment) for of in first.effects]
        == [(of.arm, of.segment) for of in second.effects]
    )


def confirmed_overall(result: Result, n_models: int) -> list[Term]:
    """Bonferroni's rule: each model has an equal share of the chance of a false mark.

    A model's own p-values already allow for all its looks, and for all its coefficients or effects.
    So this holds whichever term is chosen, and however the models depend on each other.
    """
    share = (1 - result.level) / n_models
    effects = (
        of for of in result.effects if of.p_confirmed is not None and of.p_confirmed <= share
    )
    return [
        *(Term("effect", of.arm, of.segment) for of in effects),
        *(Term("coefficient", name) for name, p in result.p_confirmed.items() if p <= share),
    ]
