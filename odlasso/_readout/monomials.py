"""Linear relations among a coding's features, whatever its contrasts.

Each feature is written as a sum of *monomials*: products of numeric columns and of indicators of
single levels or of gaps. A column or a level is its factor's place with its own place or name.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from odlasso._arrays import Bools
from odlasso._encoding.coding import Block, Coding, Part

_SOLVED_AT_ONCE = 256
# It lets features in an exact relation share a solution. An entry near its size is 0.
_RIDGE = 1e-11

Polynomial = dict[frozenset[Hashable], float]
ONE: Polynomial = {frozenset(): 1.0}


def features(coding: Coding) -> list[Polynomial]:
    return [each for block in coding.all_blocks for each in expanded(coding, block, {})]


def expanded(
    coding: Coding, block: Block, instead: Mapping[Part, Polynomial]
) -> Iterator[Polynomial]:
    """Its features in order, with these ``instead`` of each column of some parts."""
    choices = (
        [instead[of]] * len(of.kept) if of in instead else _of_part(coding, of)
        for of in reversed(block.parts)
    )
    for factors in itertools.product(*choices):
        product: Polynomial = defaultdict(float)
        for terms in itertools.product(*(each.items() for each in factors)):
            if not _is_zero(coding, term := frozenset().union(*(of for of, _ in terms))):
                product[term] += block.scale * math.prod(value for _, value in terms)
        yield product


def levels(coding: Coding, place: int) -> dict[str, Polynomial]:
    """The indicator of each level of a category."""
    factor = coding.factors[place]
    assert factor.levels
    base = coding.references.get(factor.name, factor.levels[0])
    found = {of: monomial((place, of)) for of in factor.levels if of != base}
    others = (term for indicator in found.values() for term in indicator)
    found[base] = present(coding, place) | dict.fromkeys(others, -1.0)
    return found


def present(coding: Coding, place: int) -> Polynomial:
    """1 in the rows where a factor has no gap."""
    indicator = coding.factors[place].indicator
    return ONE | ({frozenset([indicator]): -1.0} if indicator else {})


def at_level(coding: Coding, polynomial: Polynomial, place: int, level: str) -> Polynomial:
    """What it would be, had every row this level of a category."""
    gap, found = coding.factors[place].indicator, defaultdict[frozenset[Hashable], float](float)
    for term, value in polynomial.items():
        own = {of for of in term if of == gap or (isinstance(of, tuple) and of[0] == place)}
        if own <= {(place, level)}:
            found[term - own] += value
    return found


def _of_part(coding: Coding, part: Part) -> list[Polynomial]:
    factor = coding.factors[part.factor]
    if part.marks_gaps:
        return [monomial(factor.indicator)]
    if factor.levels is None:
        return [monomial((part.factor, kept)) for kept in part.kept if part.names]
    indicators = levels(coding, part.factor)
    if part.names is None:
        return [indicators[level] for level in coding.marked(part)]
    return [
        total(zip(column, map(indicators.__getitem__, factor.levels), strict=True))
        for column in zip(*part.contrasts, strict=True)
    ]


def _is_zero(coding: Coding, term: frozenset[Hashable]) -> bool:
    """A column is 0 in its own gaps."""
    return any(isinstance(of, tuple) and coding.factors[of[0]].indicator in term for of in term)


def monomial(variable: Hashable) -> Polynomial:
    return {frozenset([variable]): 1.0}


def total(terms: Iterable[tuple[float, Polynomial]]) -> Polynomial:
    added: Polynomial = defaultdict(float)
    for multiple, polynomial in terms:
        for term, value in polynomial.items():
            added[term] += multiple * value
    return added


def solve(features: list[Polynomial], wanted: list[Polynomial], width: int) -> tuple[Any, Bools]:
    """Each wanted one as a row of multiples of the features, and whether that is exact.

    The multiple of a constant goes in the column ``width``.
    """
    rows: dict[frozenset[Hashable], int] = {}
    entries = [
        (value, rows.setdefault(term, len(rows)), column)
        for column, polynomial in enumerate(
            [*features, *[{}] * (width - len(features)), ONE, *wanted]
        )
        for term, value in polynomial.items()
    ]
    values, *places = zip(*entries, strict=True)
    both = sparse.csc_array((values, places), (len(rows), width + 1 + len(wanted)))
    known, targets = both[:, : width + 1], both[:, width + 1 :]
    factor = splu(sparse.csc_matrix(known.T @ known + _RIDGE * sparse.eye(width + 1)))
    solved, errors = [sparse.csr_array((0, width + 1))], [np.zeros(0)]
    for start in range(0, len(wanted), _SOLVED_AT_ONCE):
        target = targets[:, start : start + _SOLVED_AT_ONCE].toarray()
        solution = factor.solve(known.T @ target)
        solution += factor.solve(known.T @ (target - known @ solution))
        solution[np.abs(solution) < 1e3 * _RIDGE] = 0.0
        errors.append(np.abs(known @ solution - target).max(axis=0))
        solved.append(sparse.csr_array(solution.T))
    return sparse.csr_array(sparse.vstack(solved)), np.concatenate(errors) < 1e-6
