"""Learning a formula's coding. formulaic decides its columns once, and the coding records them."""

# mypy: disable-error-code="import-untyped"

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Term
from numpy.typing import NDArray

from odlasso._columns.column import Column
from odlasso._columns.feedback import Note, Progress, counted, tally
from odlasso._columns.rows import Rows, Sample, refuse_huge
from odlasso._encoding.coding import Block, Coding, Factor, Formula, Part, level_of
from odlasso._encoding.encoder import all_defined, defined, levels_in
from odlasso._encoding.formula.expressions import OVERRIDES, Expressions, saved
from odlasso._encoding.formula.terms import Terms
from odlasso._encoding.plain import note_categories, refuse_many_levels
from odlasso._errors import OdlassoError

SAMPLE_ROWS = 100_000
_SAMPLE_CELLS = 2_000_000
_MOST_FEATURES = 100_000


def learn(
    sample: Sample,
    columns: Sequence[Column],
    terms: Terms,
    note: Note,
    progress: Progress,
    *,
    trims: bool,
) -> Coding:
    expressions = Expressions(terms, {})
    scan = _Scan(expressions)
    if terms.stateful:
        scan.learn_constants(sample, note)
        _unscale_constants(expressions, note)
    witnesses = scan.witnesses(sample, note, progress)
    scan.refuse_many_features()
    with expressions.errors("its terms"):
        factors, blocks = _Layout(expressions, witnesses).of_terms()
    formula = Formula(
        terms.text, terms.target, terms.names, terms.others, saved(expressions.constants), trims
    )
    coding = Coding(tuple(columns), terms.response, factors, blocks, formula)
    note_categories(coding, note)
    return coding


def _unscale_constants(expressions: Expressions, note: Note) -> None:
    """A column that has not varied has no scale but its rounding error, and may vary later."""
    for code, learnt in expressions.constants.items():
        scale, centre = learnt.get("scale"), learnt.get("center")
        if np.ndim(scale) == 0 and scale is not None and not scale > 1e-12 * np.abs(centre or 0):
            learnt["scale"] = 1.0
            note(f"{expressions.terms.shown(code)!r} has not varied, so it keeps its own units.")


class _Layout:
    """``witnesses`` are a few rows that show every level."""

    def __init__(self, expressions: Expressions, witnesses: Rows) -> None:
        self._expressions, self._terms, self._witnesses = expressions, expressions.terms, witnesses
        self._values = expressions.evaluate(self._terms.factors, witnesses)
        self._places = {code: place for place, code in enumerate(self._terms.factors)}
        self._levels: dict[str, tuple[str, ...]] = {}
        self._closed: set[str] = set()

    def of_terms(self) -> tuple[tuple[Factor, ...], tuple[Block, ...]]:
        shown, blocks = self._terms.shown, []
        for term, scoped_terms, _ in self._matrix(self._terms.right).model_spec.structure[1:]:
            name = shown(":".join(factor.expr for factor in term.factors))
            for scoped in scoped_terms:
                parts = tuple(
                    self._part(each.factor.factor, each.reduced) for each in scoped.factors
                )
                blocks.append(Block(name, parts, float(scoped.scale)))
        factors = tuple(
            Factor(code, shown(code), levels, levels is not None and code not in self._closed)
            for code in self._terms.factors
            for levels in [self._levels.get(code)]
        )
        return factors, tuple(blocks)

    def _part(self, factor: Any, reduced: bool) -> Part:
        code, place = factor.expr, self._places[factor.expr]
        if self._values[code].dtype != object and code in self._terms.columns:
            return Part(place, names=(self._terms.shown(code),))
        # Alone beside an intercept it is reduced, and without one it is whole.
        whole = self._matrix([Term([factor])])
        own = self._matrix([self._terms.right[0], Term([factor])]) if reduced else whole
        every, names = whole.model_spec.column_names, own.model_spec.column_names[reduced:]
        shown = tuple(map(self._feature_name, names))
        if self._values[code].dtype != object:
            return Part(place, names=shown, kept=tuple(map(every.index, names)))

        state = next(iter(own.model_spec.factor_contrasts.values()), None)
        if state is None or "levels=" in code:
            self._closed.add(code)
        # Only hashed() keeps no state, and its levels count from 0.
        levels = list(state.levels) if state else list(range(len(every)))
        seen = set(levels_in(self._values[code]))
        if seen <= {"0", "1"} and all(isinstance(level, bool | np.bool_) for level in levels):
            raise ValueError("a boolean column is read as 1 and 0, so its levels are [0, 1]")
        self._levels[code] = tuple(map(level_of, levels))
        if not seen.issubset(self._levels[code]):
            raise ValueError(f"the values of {code} are neither text nor numbers")
        if state and hasattr(state.contrasts, "base"):
            coded = set(state.contrasts.get_coding_column_names(levels, reduced_rank=reduced))
            return Part(
                place, next((level_of(level) for level in levels if level not in coded), None)
            )
        if state is None and (not reduced or all("[T." in name for name in names)):
            return Part(place, "0" if reduced else None)
        self._closed.add(code)
        if state:
            contrasts = np.asarray(state.get_coding_matrix(reduced_rank=reduced), float)
        else:
            rows = dict(zip(levels_in(self._values[code]), np.asarray(own)[:, 1:], strict=True))
            self._levels[code], contrasts = tuple(rows), np.array(list(rows.values()))
        return Part(place, names=shown, contrasts=tuple(map(tuple, contrasts.tolist())))

    def _matrix(self, terms: Sequence[Term]) -> Any:
        codes = [factor.expr for term in terms for factor in term.factors]
        spec = ModelSpec(
            formula=terms if isinstance(terms, SimpleFormula) else SimpleFormula(terms),
            na_action="ignore",
            output="numpy",
            transform_state=self._expressions.constants,
        )
        frame = self._expressions.frame(self._witnesses, codes)
        return spec.get_model_matrix(frame, context=OVERRIDES)

    def _feature_name(self, column: str) -> str:
        return self._terms.shown(re.sub(r"(\[(?:[A-Z]\.)?-?\d+)\.0\]", r"\1]", column))


class _Scan:
    """The passes over the sample."""

    def __init__(self, expressions: Expressions) -> None:
        self._terms, self._evaluate = expressions.terms, expressions.evaluate
        self._codes = [self._terms.response, *self._terms.factors]
        self._levels: dict[str, set[Any]] = {}

    def learn_constants(self, sample: Sample, note: Note) -> None:
        """Learn means, scales and knots from evenly spaced rows, and bounds from the extremes."""
        terms = self._terms
        stateless = [code for code in self._codes if code not in terms.stateful]
        step = -(-sample.complete // min(SAMPLE_ROWS, _SAMPLE_CELLS // len(terms.columns)))
        parts: list[Rows] = []
        extremes: list[Rows] = []
        seen = 0
        for rows, _ in sample.rows():
            rows = rows[all_defined(self._evaluate([*stateless, *terms.learnt_from], rows))]
            if len(rows):
                # Indices copy; a slice would keep the whole chunk alive.
                parts.append(rows[np.arange(-seen % step, len(rows), step)])
                extremes = [self._extremes(Rows.joined([*extremes, rows]))]
                seen += len(rows)
        if not seen:
            raise OdlassoError("--formula leaves no row in which every term is finite")
        if step > 1:
            parts += extremes
            note(f"The formula's means, scales and knots come from one row in every {step:,}.")
        self._evaluate(list(terms.stateful), Rows.joined(parts))

    def _extremes(self, rows: Rows) -> Rows:
        arguments = self._evaluate(list(self._terms.learnt_from), rows).values()
        ends = {int(end(values[:, 0])) for values in arguments for end in (np.argmin, np.argmax)}
        return rows[np.array(sorted(ends), np.int64)]

    def witnesses(self, sample: Sample, note: Note, progress: Progress) -> Rows:
        """Count the rows that a term cannot take, and pick a few that show every level."""
        faults: Counter[str] = Counter()
        witnesses: list[Rows] = []
        kept = 0
        for rows, done in sample.rows():
            results = self._evaluate(self._codes, rows)
            if not kept:
                self._refuse_row_dependence(rows, results)
            response = results[self._terms.response]
            if response.dtype == object or response.shape[1] != 1:
                name = self._terms.shown(self._terms.response)
                raise OdlassoError(f"the response {name!r} must be one column of numbers")
            usable = np.flatnonzero(all_defined(results))
            chosen = set() if kept else set(usable[:1])
            for code, values in results.items():
                name = self._terms.shown(code)
                faults[name] += int(np.count_nonzero(~defined(values)))
                if values.dtype == object:
                    known = self._levels.setdefault(code, set())
                    row_of = dict(zip(values[usable, 0], usable, strict=True))
                    chosen |= {row for level, row in row_of.items() if level not in known}
                    known.update(row_of)
                    refuse_many_levels(name, len(known))
                else:
                    refuse_huge(np.abs(values[usable]).max(axis=1), name, rows.lines[usable])
            if chosen:
                witnesses.append(rows[np.array(sorted(chosen))])
            kept += len(usable)
            progress("Applying the formula", done)
        if not kept:
            raise OdlassoError(f"--formula leaves no row; these are not finite: {tally(faults)}")
        if skipped := sample.complete - kept:
            note(f"Skipped {counted(skipped, 'row')} where a term is not finite: {tally(faults)}.")
        return Rows.joined(witnesses)

    def _refuse_row_dependence(self, rows: Rows, together: dict[str, NDArray[Any]]) -> None:
        """A term such as lag(x) or x - x.mean() would change with where the chunks are cut."""
        middle = len(rows) // 2
        cuts = [slice(0, middle), slice(middle, None), slice(middle, middle + 1)] if middle else []
        for cut in cuts:
            for code, apart in self._evaluate(self._codes, rows[cut]).items():
                if not _same(together[code][cut], apart):
                    raise OdlassoError(
                        f"in --formula, {self._terms.shown(code)!r} depends on other rows. Use "
                        "center() or scale(), or add it to the data."
                    )

    def refuse_many_features(self) -> None:
        for term in self._terms.right:
            sizes = [float(len(self._levels.get(factor.expr, [0]))) for factor in term.factors]
            if np.prod(sizes) > _MOST_FEATURES:
                name = self._terms.shown(str(term))
                raise OdlassoError(f"in --formula, {name!r} makes over {_MOST_FEATURES:,} columns")


def _same(one: NDArray[Any], other: NDArray[Any]) -> bool:
    if one.shape != other.shape:
        return False
    if one.dtype == object:
        return bool(((one == other) | (pd.isna(one) & pd.isna(other))).all())
    return np.allclose(one, other, rtol=1e-9, atol=1e-12, equal_nan=True)
