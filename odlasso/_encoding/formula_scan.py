"""The passes over a sample that a formula is learnt from."""

# mypy: disable-error-code="import-untyped"

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from odlasso._arrays import Ints
from odlasso._columns.feedback import Note, Progress, counted, tally
from odlasso._columns.rows import Rows, Sample, refuse_huge
from odlasso._encoding.encoder import all_defined, defined
from odlasso._encoding.formula.expressions import Expressions
from odlasso._encoding.gaps import Values, around_gaps, gaps_of
from odlasso._encoding.plain import refuse_many_levels
from odlasso._errors import OdlassoError

SAMPLE_ROWS = 100_000
_SAMPLE_CELLS = 2_000_000


class Scan:
    """For these ``codes``, which may have the response's.

    Afterwards ``witnesses`` has, for each that had any value, a few rows that show all its levels.
    ``with_gaps`` are those that had a gap in a usable row.
    """

    def __init__(self, expressions: Expressions, codes: Sequence[str], keeps_gaps: bool) -> None:
        self._expressions, self._terms = expressions, expressions.terms
        self._codes, self._keeps_gaps = codes, keeps_gaps
        self.witnesses: dict[str, list[Rows]] = {}
        self.levels: dict[str, set[Any]] = {}
        self.with_gaps: set[str] = set()

    def run(self, sample: Sample, note: Note, progress: Progress) -> None:
        if stateful := [code for code in self._codes if code in self._terms.stateful]:
            self._learn_constants(stateful, sample, note)
            _unscale_constants(self._expressions, note)
        faults: Counter[str] = Counter()
        kept = 0
        for rows, done in sample.rows():
            values = self._evaluate(self._codes, rows)
            if not kept:
                self._refuse_row_dependence(rows, values)
            usable = np.flatnonzero(all_defined(values))
            for code in self._codes:
                faults[self._terms.shown(code)] += int(np.count_nonzero(~defined(values[code])))
                self._note_values(code, rows, values, usable)
            kept += len(usable)
            progress("Applying the formula", done)
        if not kept:
            raise OdlassoError(f"--formula leaves no row; these are not finite: {tally(faults)}")
        if skipped := sample.complete - kept:
            note(f"Skipped {counted(skipped, 'row')} where a term is not finite: {tally(faults)}.")

    def _evaluate(self, codes: Sequence[str], rows: Rows) -> Values:
        values: Values = {}
        for code in codes:
            inputs = self._expressions.inputs(code) if self._keeps_gaps else []
            values |= around_gaps(code, self._expressions.matrix, rows, inputs)
        return values

    def _note_values(self, code: str, rows: Rows, values: Values, usable: Ints) -> None:
        own, name = values[code], self._terms.shown(code)
        if code == self._terms.response and (own.dtype == object or own.shape[1] != 1):
            raise OdlassoError(f"the response {name!r} must be one column of numbers")
        if len(present := _present(code, values, usable)) < len(usable):
            self.with_gaps.add(code)
        if not len(present):
            return
        chosen = [] if code in self.witnesses else [present[0]]
        if own.dtype == object:
            known = self.levels.setdefault(code, set())
            row_of = dict(zip(own[present, 0], present, strict=True))
            chosen = [row for level, row in row_of.items() if level not in known]
            known.update(row_of)
            refuse_many_levels(name, len(known))
        else:
            refuse_huge(np.abs(own[present]).max(axis=1), name, rows.lines[present])
        if chosen:
            columns = {name: rows.columns[name] for name in self._expressions.inputs(code)}
            witnesses = Rows(columns, rows.lines)[np.array(sorted(chosen))]
            self.witnesses.setdefault(code, []).append(witnesses)

    def _learn_constants(self, stateful: list[str], sample: Sample, note: Note) -> None:
        """Learn means, scales and knots from evenly spaced rows, and bounds from the extremes."""
        terms = self._terms
        stateless = [code for code in self._codes if code not in stateful]
        arguments = [of for of in terms.learnt_from if any(of in code for code in stateful)]
        step = -(-sample.complete // min(SAMPLE_ROWS, _SAMPLE_CELLS // len(terms.columns)))
        parts: list[Rows] = []
        extremes: list[Rows] = []
        seen = 0
        for rows, _ in sample.rows():
            rows = rows[all_defined(self._evaluate([*stateless, *arguments], rows))]
            if len(rows):
                # Indices copy; a slice would keep the whole chunk alive.
                parts.append(rows[np.arange(-seen % step, len(rows), step)])
                extremes = [self._extremes(arguments, Rows.joined([*extremes, rows]))]
                seen += len(rows)
        if not seen:
            raise OdlassoError("--formula leaves no row in which every term is finite")
        if step > 1:
            parts += extremes
            note(f"The formula's means, scales and knots come from one row in every {step:,}.")
        self._evaluate(stateful, Rows.joined(parts))

    def _extremes(self, arguments: list[str], rows: Rows) -> Rows:
        values, ends = self._evaluate(arguments, rows), set[int]()
        for code in arguments:
            if len(present := _present(code, values, np.arange(len(rows)))):
                ends |= {present[end(values[code][present, 0])] for end in (np.argmin, np.argmax)}
        return rows[np.array(sorted(ends), np.int64)]

    def _refuse_row_dependence(self, rows: Rows, together: Values) -> None:
        """A term such as lag(x) or x - x.mean() would change with where the chunks are cut."""
        middle = len(rows) // 2
        cuts = [slice(0, middle), slice(middle, None), slice(middle, middle + 1)] if middle else []
        for cut in cuts:
            apart = self._evaluate(self._codes, rows[cut])
            for code in self._codes:
                if apart[code].shape[1] and not _same(together[code][cut], apart[code]):
                    raise OdlassoError(
                        f"in --formula, {self._terms.shown(code)!r} depends on other rows. Use "
                        "center() or scale(), or add it to the data."
                    )


def _present(code: str, values: Values, among: Ints) -> Ints:
    """Those of these rows in which the factor has no gap."""
    gaps = values.get(gaps_of(code))
    return among if gaps is None else among[gaps[among, 0] == 0]


def _unscale_constants(expressions: Expressions, note: Note) -> None:
    """A column that has not varied has no scale but its rounding error, and may vary later."""
    for code, learnt in expressions.constants.items():
        scale, centre = learnt.get("scale"), learnt.get("center")
        if np.ndim(scale) == 0 and scale is not None and not scale > 1e-12 * np.abs(centre or 0):
            learnt["scale"] = 1.0
            note(f"{expressions.terms.shown(code)!r} has not varied, so it is not scaled.")


def _same(one: NDArray[Any], other: NDArray[Any]) -> bool:
    if one.shape != other.shape:
        return False
    if one.dtype == object:
        return bool(((one == other) | (pd.isna(one) & pd.isna(other))).all())
    return np.allclose(one, other, rtol=1e-9, atol=1e-12, equal_nan=True)
