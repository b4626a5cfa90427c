"""The rows of a window that a formula or the family cannot take."""

import numpy as np

from odlasso._columns.rows import Rows
from odlasso._data.inputs import LARGEST_VALUE
from odlasso._encoding import encoder
from odlasso._encoding.coding import GAP, Coding
from odlasso._encoding.gaps import Values
from odlasso._errors import ColumnError, OdlassoError
from odlasso._families.family import FAMILIES
from odlasso._settings import FamilyName

# By the place of the row.
Faults = dict[int, OdlassoError]


def evaluated(coding: Coding, rows: Rows, family: FamilyName = "gaussian") -> tuple[Values, Faults]:
    """The factors' values, which hold only if no row has a reason against it."""
    try:
        values = encoder.evaluate(coding, rows)
        _require_numbers(coding, values)
    except OdlassoError as error:
        if len(rows) == 1:
            return {}, {0: error}
        # A spline, say, refuses the whole window for one value beyond its bounds.
        half = len(rows) // 2
        _, first = evaluated(coding, rows[:half], family)
        _, second = evaluated(coding, rows[half:], family)
        faults = first | {half + place: reason for place, reason in second.items()}
        return {}, faults or dict.fromkeys(range(len(rows)), error)
    faults = _faults_in(coding, values) if coding.formula or coding.keeps_gaps else {}
    if allowed := FAMILIES[family].range:
        for place in allowed.outside(y := values[coding.response][:, 0]):
            fault = f"the response is {y[place]:g}; {allowed.rule}"
            faults.setdefault(place, ColumnError(fault, coding.shown(coding.response)))
    return values, dict(sorted(faults.items()))


def _require_numbers(coding: Coding, values: Values) -> None:
    """An expression that gave numbers in the first window may give text for a later value."""
    numeric = {factor.code: factor.name for factor in coding.factors if factor.levels is None}
    for code, name in (numeric | {coding.response: "the response"}).items():
        try:
            values[code] = values[code].astype(np.float64, copy=False)
        except (TypeError, ValueError):
            raise OdlassoError(f"{name!r} is not a number") from None


def _faults_in(coding: Coding, values: Values) -> Faults:
    faults: Faults = {}
    names = {factor.code: repr(factor.name) for factor in coding.factors}
    for code, own in values.items():
        usable = (
            encoder.defined(own)
            if own.dtype == object
            else (np.abs(own) <= LARGEST_VALUE).all(axis=1)
        )
        for place in np.flatnonzero(~usable).tolist():
            fault = f"{names.get(code, 'the response')} is not a finite number"
            faults.setdefault(place, ColumnError(fault, coding.shown(code)))
    for factor in coding.factors:
        if factor.levels is not None and not factor.open:
            known = {*factor.levels, *[GAP] * coding.keeps_gaps}
            for place, level in enumerate(encoder.levels_in(values[factor.code])):
                if level not in known:
                    fault = (
                        f"{factor.name!r} has a fixed list of levels, and {level!r} is not in it"
                    )
                    faults.setdefault(place, ColumnError(fault, factor.name))
    for block in (block for block in coding.blocks if block.parts[1:] or block.scale != 1):
        numbers = [values[coding.factors[part.factor].code] for part in block.parts]
        with np.errstate(all="ignore"):
            sizes = [np.abs(own).max(axis=1, initial=0) for own in numbers if own.dtype != object]
            huge = np.abs(block.scale * np.prod(sizes, axis=0)) > LARGEST_VALUE if sizes else []
        for place in np.flatnonzero(huge).tolist():
            fault = f"{block.term!r} is beyond ±{LARGEST_VALUE:g}"
            faults.setdefault(place, ColumnError(fault, block.term))
    return faults
