"""Learning a formula's coding. formulaic decides its columns once, and the coding records them."""

# mypy: disable-error-code="import-untyped"

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor as TermFactor
from formulaic.parser.types import Term

from odlasso._columns.column import Column
from odlasso._columns.feedback import Note, Progress
from odlasso._columns.rows import Rows, Sample
from odlasso._encoding.coding import Block, Coding, Factor, Formula, Part, level_of
from odlasso._encoding.encoder import levels_in
from odlasso._encoding.formula.expressions import OVERRIDES, Expressions, saved
from odlasso._encoding.formula.terms import Terms
from odlasso._encoding.formula_scan import Scan
from odlasso._encoding.gaps import with_gaps
from odlasso._errors import OdlassoError

_MOST_FEATURES = 100_000
_INTERCEPT = Term([TermFactor("1", eval_method="literal")])
# Their columns add up to 1, like a category's, which formulaic does not allow for.
_CUBIC_SPLINE = re.compile(r"(cr|cs|cc)\((?!.*constraints=).*\)")


def learn(
    sample: Sample,
    columns: Sequence[Column],
    terms: Terms,
    note: Note,
    progress: Progress,
    *,
    keeps_gaps: bool,
) -> Coding:
    expressions = Expressions(terms, {})
    scan = Scan(expressions, [terms.response, *terms.factors], keeps_gaps)
    scan.run(sample, note, progress)
    _refuse_many_features(terms, scan)
    with expressions.errors("its terms"):
        learnt = {
            code: LearntFactor(expressions, code, scan.witnesses[code])
            for code in terms.factors
            if code in scan.witnesses
        }
        blocks = _blocks(terms, learnt)
    factors = tuple(
        learnt[code].factor() if code in learnt else Factor(code, terms.shown(code), pending=True)
        for code in terms.factors
    )
    constants = saved(expressions.constants)
    formula = Formula(
        terms.text, terms.target, terms.names, terms.others, constants, n_rows=sample.complete
    )
    coding = Coding(tuple(columns), terms.response, factors, blocks, formula)
    return with_gaps(coding, scan.with_gaps)


def _refuse_many_features(terms: Terms, scan: Scan) -> None:
    for term in terms.right:
        sizes = [float(len(scan.levels.get(factor.expr, [0]))) for factor in term.factors]
        if np.prod(sizes) > _MOST_FEATURES:
            name = terms.shown(str(term))
            raise OdlassoError(f"in --formula, {name!r} makes over {_MOST_FEATURES:,} columns")


def _blocks(terms: Terms, learnt: dict[str, "LearntFactor"]) -> tuple[Block, ...]:
    """Which factors lose a column depends only on which span the intercept.

    So formulaic decides it on stand-ins, and needs no row that has every factor.
    """
    stand_ins = {
        code: ["a", "b"] if code in learnt and learnt[code].spans_intercept else [0.0, 1.0]
        for code in terms.factors
    }
    looked_up = [
        Term(
            TermFactor(of.expr, eval_method="lookup") if of.expr in stand_ins else of
            for of in term.factors
        )
        for term in terms.right
    ]
    matrix = _model_matrix(looked_up, pd.DataFrame(stand_ins, index=range(2)), {})
    places, blocks = {code: place for place, code in enumerate(terms.factors)}, []
    for term, scoped_terms, _ in matrix.model_spec.structure[1:]:
        name = terms.shown(":".join(factor.expr for factor in term.factors))
        for scoped in scoped_terms:
            parts = tuple(
                learnt[code].part(places[code], each.reduced)
                if code in learnt
                else Part(places[code], names=())
                for each in scoped.factors
                for code in [each.factor.expr]
            )
            blocks.append(Block(name, parts, float(scoped.scale)))
    return tuple(blocks)


def _model_matrix(terms: Sequence[Term], frame: Any, constants: dict[str, Any]) -> Any:
    spec = ModelSpec(
        formula=SimpleFormula(terms), na_action="ignore", output="numpy", transform_state=constants
    )
    return spec.get_model_matrix(frame, context=OVERRIDES)


class LearntFactor:
    """``witnesses`` are a few rows that show every level. Its parts settle its ``factor``."""

    def __init__(self, expressions: Expressions, code: str, witnesses: list[Rows]) -> None:
        self._expressions, self._terms, self._code = expressions, expressions.terms, code
        self._rows = Rows.joined(witnesses)
        self._values = expressions.matrix(code, self._rows)
        self._is_column = code in self._terms.columns
        self._is_category = self._values.dtype == object
        self._levels: tuple[str, ...] | None = None
        self._is_closed = False
        self._matrix = functools.cache(self._matrix_of)

    def factor(self) -> Factor:
        is_open = self._levels is not None and not self._is_closed
        return Factor(self._code, self._terms.shown(self._code), self._levels, is_open)

    @property
    def spans_intercept(self) -> bool:
        if self._is_column:
            return bool(self._is_category)
        if _CUBIC_SPLINE.fullmatch(self._code):
            return True
        scoped_terms = self._matrix(True).model_spec.structure[1].scoped_terms
        return bool(scoped_terms[0].factors[0].reduced)

    def part(self, place: int, reduced: bool) -> Part:
        if self._is_column and not self._is_category:
            return Part(place, names=(self._terms.shown(self._code),))
        own, every = self._matrix(reduced), self._matrix(False).model_spec.column_names
        names = own.model_spec.column_names[reduced:]
        if self._is_category:
            return self._category_part(place, reduced, own, len(every))
        if reduced and _CUBIC_SPLINE.fullmatch(self._code):
            names = every[1:]
        return Part(place, names=self._shown(names), kept=tuple(map(every.index, names)))

    def _category_part(self, place: int, reduced: bool, own: Any, width: int) -> Part:
        names = own.model_spec.column_names[reduced:]
        state = next(iter(own.model_spec.factor_contrasts.values()), None)
        self._is_closed |= state is None or "levels=" in self._code
        # Only hashed() keeps no state, and its levels count from 0.
        levels = list(state.levels) if state else list(range(width))
        seen = set(levels_in(self._values))
        if seen <= {"0", "1"} and all(isinstance(level, bool | np.bool_) for level in levels):
            raise ValueError("a boolean column is read as 1 and 0, so its levels are [0, 1]")
        self._levels = tuple(map(level_of, levels))
        if not seen.issubset(self._levels):
            raise ValueError(f"the values of {self._code} are neither text nor numbers")
        if state and hasattr(state.contrasts, "base"):
            coded = set(state.contrasts.get_coding_column_names(levels, reduced_rank=reduced))
            return Part(
                place, next((level_of(level) for level in levels if level not in coded), None)
            )
        if state is None and (not reduced or all("[T." in name for name in names)):
            return Part(place, "0" if reduced else None)
        self._is_closed = True
        if state:
            contrasts = np.asarray(state.get_coding_matrix(reduced_rank=reduced), float)
        else:
            rows = dict(zip(levels_in(self._values), np.asarray(own)[:, 1:], strict=True))
            self._levels, contrasts = tuple(rows), np.array(list(rows.values()))
        return Part(
            place, names=self._shown(names), contrasts=tuple(map(tuple, contrasts.tolist()))
        )

    def _matrix_of(self, reduced: bool) -> Any:
        """Alone beside an intercept it is reduced, and without one it is whole."""
        factor = TermFactor(self._code, eval_method="lookup" if self._is_column else "python")
        frame = self._expressions.frame(self._rows, [self._code])
        terms = [_INTERCEPT] * reduced + [Term([factor])]
        return _model_matrix(terms, frame, self._expressions.constants)

    def _shown(self, columns: Sequence[str]) -> tuple[str, ...]:
        trimmed = (re.sub(r"(\[(?:[A-Z]\.)?-?\d+)\.0\]", r"\1]", column) for column in columns)
        return tuple(map(self._terms.shown, trimmed))
