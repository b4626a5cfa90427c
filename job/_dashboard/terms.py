"""What models can be compared by, and the mark that holds over all of them."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from odlasso import Result

# About the best for 50 models, and within a factor of two of the best from 5 to 1,000.
_DECAY = 0.25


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


def share_of_each(n_models: int) -> float:
    """Of the chance of a false mark, while there are so many models.

    Bonferroni's 1 / K would do for a fixed set. But models join one by one, the K-th was tested
    with the share for K, and those shares must add up to one. These do, as their sum telescopes.

    >>> [round(1 / share_of_each(count)) for count in (1, 30, 1000)]
    [6, 287, 22508]
    """
    return float(n_models**-_DECAY - (n_models + 1) ** -_DECAY)


def confirmed_overall(result: Result, n_models: int) -> list[Term]:
    """A model's own p-values already allow for all its looks, and all its coefficients or effects.

    So this holds whichever term is chosen, and however the models depend on each other.
    """
    share = (1 - result.level) * share_of_each(n_models)
    effects = (
        of for of in result.effects if of.p_confirmed is not None and of.p_confirmed <= share
    )
    return [
        *(Term("effect", of.arm, of.segment) for of in effects),
        *(Term("coefficient", name) for name, p in result.p_confirmed.items() if p <= share),
    ]
