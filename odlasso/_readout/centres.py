"""How the features change if a learnt centre moves, or the value that stands in a gap.

With x − δ for x, a product t·x becomes t·x − δ·t. Where the model has t too, that only recodes its
columns.
"""

import ast
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from odlasso._arrays import Floats
from odlasso._encoding.coding import Block, Coding, Part
from odlasso._readout import monomials
from odlasso._readout.monomials import Polynomial, monomial

_LEARNS = re.compile(r"\b(center|scale|standardize|poly|bs|cr|cs|cc)\(")


class _Move(NamedTuple):
    """A factor's column has its mean taken off, or if it ``fills`` put into its gaps."""

    factor: int
    fills: bool
    column: int = 0


def learns_constants(coding: Coding | None) -> bool:
    return bool(coding and coding.formula and any(_LEARNS.search(of.code) for of in coding.factors))


def has_means(coding: Coding) -> bool:
    """Whether its results are read at any means."""
    return learns_constants(coding) or any(of.indicator for of in coding.factors)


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
    ``causes`` names the factors that either is due to. For each move, ``columns`` has its column as
    multiples of the features and of a constant, and ``present`` its rows without a gap likewise.
    """

    def __init__(self, coding: Coding) -> None:
        self._coding, self._width = coding, len(coding.model_features)
        self._blocks = coding.all_blocks
        self._zeros = {
            at: _zero_of(of.code) if coding.formula else None
            for at, of in enumerate(coding.factors)
            if not of.pending
        }
        self._find()

    def means(self, sums: Floats, n_rows: int) -> Floats:
        """Of each move's column where it has no gap, from the features' sums over so many rows."""
        sums = np.append(sums, n_rows)
        counts = self.present @ sums
        return np.divide(self.columns @ sums, counts, out=np.zeros(len(counts)), where=counts > 0.5)

    def change(self, means: Floats) -> tuple[Any | None, Floats]:
        """What each feature gains by these moves: multiples of others, and a constant."""
        values = self._values * np.append(means, 1.0)[self._multipliers].prod(axis=1)
        rows, columns, is_constant = self._rows, self._sources, self._sources == self._width
        shift: Any = np.bincount(rows[is_constant], values[is_constant], self._width)
        if not (is_mixed := ~is_constant & (values != 0)).any():
            return None, shift
        mixed = values[is_mixed], (rows[is_mixed], columns[is_mixed])
        return sparse.csr_array(mixed, (self._width, self._width)), shift

    def _find(self) -> None:
        gains = list(self._gains())
        moves = list(dict.fromkeys(move for _, own, _ in gains for move in own))
        wanted = [rest for *_, rest in gains] + [monomial((of.factor, of.column)) for of in moves]
        wanted += [monomials.present(self._coding, of.factor) for of in moves]
        features = monomials.features(self._coding)
        solved, is_exact = monomials.solve(features, wanted, self._width)
        of_gains, of_columns, of_present = np.split(
            np.arange(len(wanted)), [len(gains), len(gains) + len(moves)]
        )
        self.columns, self.present = solved[of_columns], solved[of_present]
        self.fills = np.array([move.fills for move in moves], np.bool_)

        # A factor's centre moves in all its columns and terms, or in none. So does its fill.
        owners = [{move[:2] for move in own} for _, own, _ in gains]
        broken = set[Any]().union(*itertools.compress(owners, ~is_exact[of_gains]))
        has_no_mean = ~(is_exact[of_columns] & is_exact[of_present])
        fixed = broken | {move[:2] for move in itertools.compress(moves, has_no_mean)}
        fixed |= {(at, False) for at, zero in self._zeros.items() if zero == "bound"}

        rest, place_of = solved[of_gains].tocoo(), {move: at for at, move in enumerate(moves)}
        is_kept = np.array([fixed.isdisjoint(of) for of in owners], np.bool_)[rest.row]
        multipliers = np.full((len(gains), max((len(of[1]) for of in gains), default=0)), -1)
        for row, (_, own, _) in enumerate(gains):
            multipliers[row, : len(own)] = [place_of[move] for move in own]
        self._rows = np.array([feature for feature, *_ in gains], np.int64)[rest.row[is_kept]]
        self._sources, self._values = rest.col[is_kept], rest.data[is_kept]
        self._multipliers = multipliers[rest.row[is_kept]]

        # No first window has decided what a gap holds, so nothing rests on that.
        centred = [{at for at, fills in of if not fills} for of in owners]
        stuck = [any((at, False) in fixed for at in of) for of in centred]
        names, causes = self._coding.model_features, {at for at, fills in broken if not fills}
        causes |= {at for at, zero in self._zeros.items() if zero == "inside"}
        self.moved, self.resting = set[str](), self._beside(causes)
        for row, column in zip(rest.row, rest.col, strict=True):
            if centred[row] and column < self._width:
                (self.resting if stuck[row] else self.moved).add(names[column])
                causes |= centred[row]
        self.causes = [self._coding.factors[at].name for at in sorted(causes)]

    def _gains(self) -> Iterator[tuple[int, tuple[_Move, ...], Polynomial]]:
        """Each feature's: the moves whose means multiply it, and what they multiply."""
        start = 0
        for block in self._blocks:
            for choice in itertools.product(*([None, *self._moves(of)] for of in block.parts)):
                if not (
                    moved := {of: by for of, by in zip(block.parts, choice, strict=True) if by}
                ):
                    continue
                by_column = (
                    [moved[of]._replace(column=column) for column in of.kept]
                    if of in moved
                    else [None] * len(self._coding.names_of(of))
                    for of in reversed(block.parts)
                )
                rests = zip(
                    itertools.product(*by_column), self._expanded(block, moved), strict=True
                )
                for at, (moves, rest) in enumerate(rests):
                    yield start + at, tuple(filter(None, moves)), rest
            start += len(self._coding.features_of(block))

    def _moves(self, part: Part) -> list[_Move]:
        factor, zero = self._coding.factors[part.factor], self._zeros.get(part.factor)
        if part.marks_gaps or factor.pending or factor.levels is not None:
            return []
        centres = [_Move(part.factor, fills=False)] * (zero in ("mean", "bound"))
        return centres + [_Move(part.factor, fills=True)] * bool(
            factor.indicator and zero != "mean"
        )

    def _expanded(self, block: Block, moved: Mapping[Part, _Move]) -> Iterator[Polynomial]:
        """Its features in order, with what a move of 1 adds in place of each ``moved`` part."""
        added = {part: self._added_by(move) for part, move in moved.items()}
        return monomials.expanded(self._coding, block, added)

    def _added_by(self, move: _Move) -> Polynomial:
        if move.fills:
            return monomial(self._coding.factors[move.factor].indicator)
        return monomials.total([(-1.0, monomials.present(self._coding, move.factor))])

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
