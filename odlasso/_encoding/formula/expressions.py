"""Computing a formula's expressions, with the constants that its transforms have learnt."""

# mypy: disable-error-code="import-untyped"

import ast
import functools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval
from numpy.typing import NDArray

from odlasso._columns.rows import Rows
from odlasso._encoding.coding import Formula
from odlasso._encoding.formula.terms import Terms
from odlasso._errors import ColumnError

OVERRIDES = {"exp10": lambda x: np.power(10.0, x)}  # formulaic's own computes x ** 10


class Expressions:
    def __init__(self, terms: Terms, constants: dict[str, Any]) -> None:
        self.terms, self.constants = terms, constants

    @classmethod
    def of(cls, formula: Formula) -> "Expressions":
        terms = terms_of(formula.in_force, formula.target, formula.names, formula.others)
        return cls(terms, _revived(formula.constants))

    def matrix(self, code: str, rows: Rows) -> NDArray[Any]:
        """Of objects if it is categorical, else of floats."""
        if code in self.terms.columns:
            return rows.columns[self.terms.columns[code]][:, None]
        with self.errors(repr(self.terms.shown(code))):
            return _as_matrix(self.value(code, rows), len(rows))

    def inputs(self, code: str) -> list[str]:
        return list(self.terms.columns_in([code]).values())

    def value(self, code: str, rows: Rows) -> Any:
        """As formulaic gives it. Only the formula's own code runs, whatever a saved model says."""
        if code not in self.terms.codes:
            raise ValueError("it is not in the formula")
        used = self.terms.columns_in([code]).items()
        scope = TRANSFORMS | OVERRIDES | {alias: pd.Series(rows.columns[n]) for alias, n in used}
        if code in self.terms.stateful:
            return stateful_eval(code, scope, None, self.constants, None)
        return eval(_compiled(code), scope)

    def frame(self, rows: Rows, codes: Sequence[str]) -> Any:
        columns = {
            alias: rows.columns[name] for alias, name in self.terms.columns_in(codes).items()
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))

    @contextmanager
    def errors(self, what: str) -> Iterator[None]:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)  # a level outside C(levels=...)
            try:
                yield
            except Exception as error:  # the formula is the user's code, and may raise anything
                cause = self.terms.shown(str(error).split("\n")[0])
                remedy = ". A power is written **, not ^" if "^" in what else ""
                fault = f"--formula cannot compute {what}: {cause}{remedy}"
                raise ColumnError(fault, what.strip("'\"")) from None


@functools.lru_cache(maxsize=256)
def terms_of(
    text: str, target: str | None, names: tuple[str, ...], others: tuple[str, ...] = ()
) -> Terms:
    return Terms(text, target, names, lambda _: list(others))


@functools.lru_cache(maxsize=1024)
def _compiled(code: str) -> Any:
    return compile(ast.parse(code, mode="eval"), "--formula", "eval")


def saved(constants: Any) -> Any:
    """As values that JSON gives back whole: it has no arrays, and no keys but text."""
    if isinstance(constants, dict):
        return {"pairs": [[saved(key), saved(value)] for key, value in constants.items()]}
    if isinstance(constants, np.ndarray):
        return {"array": constants.tolist()}
    if isinstance(constants, list | tuple):
        return [saved(item) for item in constants]
    return constants.item() if isinstance(constants, np.generic) else constants


def _revived(constants: Any) -> Any:
    if isinstance(constants, list):
        return [_revived(item) for item in constants]
    if not isinstance(constants, dict):
        return constants
    if "array" in constants:
        return np.array(constants["array"])
    return {key: _revived(value) for key, value in constants["pairs"]}


def _as_matrix(value: Any, length: int) -> NDArray[Any]:
    metadata = getattr(value, "__formulaic_metadata__", None)
    categorical = metadata is not None and metadata.kind.value == "categorical"
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        value = np.column_stack([v for k, v in value.items() if not str(k).startswith("__")])
    array = np.asarray(value)
    if array.shape[:1] != (length,):
        raise ValueError("it does not give one value for each row")
    if array.dtype.kind == "U" and not categorical:
        raise ValueError("it gives text; put it in C()")
    # As in formulaic, a column of objects is a category, and an array of them is numbers.
    if categorical or (array.dtype == object and not isinstance(value, np.ndarray)):
        array = array.astype(object)
        set(array.ravel())  # a level must be hashable
    else:
        array = array.astype(np.float64)
    return array[:, None] if array.ndim == 1 else array
