"""How the features change if a formula's learnt centres move.

With x − δ for x, a product t·x becomes t·x − δ·t. Where the model has t too, that only recodes its
columns. To find such relations whatever the contrasts, each feature is written as a sum of
*monomials*: products of numeric columns and of indicators of single levels.
"""

import ast
import itertools
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from odlasso._arrays import Bools, Floats
from odlasso._encoding.coding import Block, Coding, Part

_LEARNS = re.compile(r"\b(center|scale|standardize|poly|bs|cr|cs|cc)\(")
_SOLVED_AT_ONCE = 256
# It lets features in an exact relation share a solution. An entry near its size is 0.
_RIDGE = 1e-11

_Polynomial = dict[frozenset[Hashable], float]
_ONE: _Polynomial = {frozenset(): 1.0}
# A factor's place, and one of its columns.
_Centre = tuple[int, int]


def learns_constants(coding: Coding | None) -> bool:
    return bool(coding and coding.formula and any(_LEARNS.search(of.code) for of in coding.factors))


def _zero_of(code: str) -> Literal["mean", "bound", "inside"] | None:
    """What a factor's zero was learnt as: the mean, the least value, or something inside it."""
    if not (n_calls := len(_LEARNS.findall(code))):
        return None
    try:
        call = ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        return "inside"
    if (
        n_calls > 1
        or not isinstance(call, ast.Call)
        or not _LEARNS.fullmatch(f"{ast.unparse(call.func)}(")
    ):
        return "inside"
    name, given = ast.unparse(call.func), {of.arg: ast.unparse(of.value) for of in call.keywords}
    extra = [ast.unparse(argument) for argument in call.args[1:]]
    if name in ("center", "scale", "standardize"):
        return "mean" if given.get("center", next(iter(extra), "True")) == "True" else None
    if name == "poly":
        return None if "True" in (given.get("raw"), *extra[1:]) else "mean"
    if given.get("constraints") == "'center'":
        return "mean"
    return None if "lower_bound" in given else "bound"


class Centres:
    """``moved`` are the features whose coefficients change with the centres.

    ``resting`` are those that depend on a learnt constant in a way that no recoding undoes, and
    ``causes`` names the factors that either is due to.
    """

    def __init__(self, coding: Coding) -> None:
        self._coding, self._width = coding, len(coding.model_features)
        self._blocks = coding.all_blocks
        self._zeros = {
            at: _zero_of(of.code) for at, of in enumerate(coding.factors) if not of.pending
        }
        self._columns = [each for block in self._blocks for each in self._expanded(block)]
        self._find()

    def offsets(self, sums: Floats, n_rows: int) -> Floats:
        """Each centred column's mean, from the features' sums over so many rows."""
        sums = np.append(sums, n_rows)
        counts = self._counts @ sums
        return np.divide(self._totals @ sums, counts, out=np.zeros(len(counts)), where=counts > 0.5)

    def change(self, offsets: Floats) -> tuple[Any | None, Floats]:
        """What each feature gains as the centres move: multiples of others, and a constant."""
        padded = np.append(-offsets, 1.0)
        values = self._values * padded[self._multipliers].prod(axis=1)
        rows, columns, is_constant = self._rows, self._sources, self._sources == self._width
        shift: Any = np.bincount(rows[is_constant], values[is_constant], self._width)
        if is_constant.all():
            return None, shift
        mixed = values[~is_constant], (rows[~is_constant], columns[~is_constant])
        return sparse.csr_array(mixed, (self._width, self._width)), shift

    def _find(self) -> None:
        terms = list(self._changes())
        centres = list(dict.fromkeys(centre for _, moved, _ in terms for centre in moved))
        own = [_monomial(centre) for centre in centres]
        wanted = [rest for *_, rest in terms] + own + [self._present(at) for at, _ in centres]
        solved, is_exact = _solve([*self._columns, _ONE], wanted, self._width)
        owners = [{at for at, _ in moved} for _, moved, _ in terms] + 2 * [
            {at} for at, _ in centres
        ]
        broken = {
            at
            for of, exact in zip(owners, is_exact[: len(terms)], strict=False)
            if not exact
            for at in of
        }
        unknown = {at for of, exact in zip(owners, is_exact, strict=True) if not exact for at in of}
        unknown |= {at for at, zero in self._zeros.items() if zero == "bound"}
        broken |= {at for at, zero in self._zeros.items() if zero == "inside"}

        rest, (totals, counts) = (
            solved[: len(terms)].tocoo(),
            np.split(np.arange(len(terms), len(wanted)), 2),
        )
        self._totals, self._counts = solved[totals], solved[counts]
        is_kept = np.array([unknown.isdisjoint(of) for of in owners[: len(terms)]], np.bool_)[
            rest.row
        ]
        place_of = {centre: place for place, centre in enumerate(centres)}
        multipliers = np.full((len(terms), max((len(of[1]) for of in terms), default=0)), -1)
        for row, (_, moved, _) in enumerate(terms):
            multipliers[row, : len(moved)] = [place_of[centre] for centre in moved]
        self._rows = np.array([feature for feature, *_ in terms], np.int64)[rest.row[is_kept]]
        self._sources, self._values = rest.col[is_kept], rest.data[is_kept]
        self._multipliers = multipliers[rest.row[is_kept]]

        features, is_feature = self._coding.model_features, rest.col < self._width
        self.moved = {features[at] for at in rest.col[is_kept & is_feature]}
        self.resting = {features[at] for at in rest.col[~is_kept & is_feature]} | self._beside(
            broken
        )
        causes = broken.union(*(owners[row] for row in rest.row[is_feature]))
        self.causes = [self._coding.factors[at].name for at in sorted(causes)]

    def _changes(self) -> Iterator[tuple[int, tuple[_Centre, ...], _Polynomial]]:
        """Each feature's gain: the centres whose offsets multiply it, and what they multiply."""
        start = 0
        for block in self._blocks:
            movable = [of for of in block.parts if self._is_movable(of)]
            for count in range(1, len(movable) + 1):
                for moved in itertools.combinations(movable, count):
                    rests = self._expanded(block, moved)
                    choices = (
                        [(of.factor, kept) for kept in of.kept]
                        if of in moved
                        else [None] * len(self._coding.names_of(of))
                        for of in reversed(block.parts)
                    )
                    for at, (centres, rest) in enumerate(
                        zip(itertools.product(*choices), rests, strict=True)
                    ):
                        yield start + at, tuple(filter(None, centres)), rest
            start += len(self._coding.features_of(block))

    def _is_movable(self, part: Part) -> bool:
        return self._zeros.get(part.factor) in ("mean", "bound") and not part.marks_gaps

    def _expanded(self, block: Block, moved: Sequence[Part] = ()) -> Iterator[_Polynomial]:
        """Its features in order, with a constant in place of each column of the ``moved`` parts."""
        choices = (
            [self._present(of.factor)] * len(of.kept) if of in moved else self._of_part(of)
            for of in reversed(block.parts)
        )
        for factors in itertools.product(*choices):
            product: _Polynomial = defaultdict(float)
            for terms in itertools.product(*(each.items() for each in factors)):
                monomial = frozenset().union(*(of for of, _ in terms))
                product[monomial] += block.scale * float(np.prod([value for _, value in terms]))
            yield product

    def _of_part(self, part: Part) -> list[_Polynomial]:
        factor = self._coding.factors[part.factor]
        if part.marks_gaps:
            return [_monomial(factor.indicator)]
        if factor.levels is None:
            return [_monomial((part.factor, kept)) for kept in part.kept if part.names]
        base = self._coding.references.get(factor.name, factor.levels[0])
        levels = {of: _monomial((part.factor, of)) for of in factor.levels if of != base}
        others = (monomial for indicator in levels.values() for monomial in indicator)
        levels[base] = self._present(part.factor) | dict.fromkeys(others, -1.0)
        if part.names is None:
            return [levels[level] for level in self._coding.marked(part)]
        return [
            _sum(zip(column, map(levels.__getitem__, factor.levels), strict=True))
            for column in zip(*part.contrasts, strict=True)
        ]

    def _present(self, place: int) -> _Polynomial:
        """1 in the rows where a factor has no gap."""
        indicator = self._coding.factors[place].indicator
        return _ONE | ({frozenset([indicator]): -1.0} if indicator else {})

    def _beside(self, factors: set[int]) -> set[str]:
        """The features that share a column with any term of these factors."""
        coding = self._coding

        def columns_of(block: Block) -> set[str]:
            return {
                name for of in block.parts for name in coding.inputs(coding.factors[of.factor].code)
            }

        affected = [of for of in self._blocks if any(part.factor in factors for part in of.parts)]
        columns = set().union(*map(columns_of, affected))
        return {
            name
            for of in self._blocks
            if columns & columns_of(of)
            for name in coding.features_of(of)
        }


def _monomial(variable: Hashable) -> _Polynomial:
    return {frozenset([variable]): 1.0}


def _sum(terms: Iterable[tuple[float, _Polynomial]]) -> _Polynomial:
    total: _Polynomial = defaultdict(float)
    for multiple, polynomial in terms:
        for monomial, value in polynomial.items():
            total[monomial] += multiple * value
    return total


def _solve(basis: list[_Polynomial], wanted: list[_Polynomial], width: int) -> tuple[Any, Bools]:
    """Each wanted one as a row of multiples of the basis, and whether that is exact.

    The last of the basis is the constant, which goes in the column ``width``.
    """
    rows: dict[frozenset[Hashable], int] = {}
    entries = [
        (value, rows.setdefault(monomial, len(rows)), column)
        for column, polynomial in enumerate(
            [*basis[:-1], *[{}] * (width + 1 - len(basis)), basis[-1], *wanted]
        )
        for monomial, value in polynomial.items()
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
