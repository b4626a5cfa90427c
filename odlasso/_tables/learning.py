"""The coding of a model whose first window is a table. Its types say what the columns are."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from odlasso._data.answers import is_yes_and_no, outcome_labels
from odlasso._data.batch import Floats
from odlasso._data.inputs import refuse_unusable
from odlasso._encoding import plain
from odlasso._encoding.coding import Coding, Column
from odlasso._encoding.rows import OneWindow, Rows
from odlasso._errors import OdlassoError, listing
from odlasso._tables.frames import Frame

# With fewer values than this, text that differs in most rows may still be a category.
_FEW_LEVELS = 20


def learnt(
    frame: Frame, y: Floats | None, y_name: object, formula: str | None, is_trusted: bool
) -> Coding:
    """Without ``y``, the response is on the formula's left."""
    response = y_name if isinstance(y_name, str) and y_name else "y"
    while response in frame.names:
        response = f"({response})"
    if formula is None:
        columns = [Column(response, "number"), *(_column(frame, name) for name in frame.names)]
        levels = {of.name: _levels(frame, of) for of in columns if of.kind == "label"}
        return plain.of_columns(columns, levels)
    return _by_formula(frame, y, response, formula, is_trusted)


def rows_of(frame: Frame, columns: list[Column]) -> Rows:
    values: dict[str, NDArray[Any]] = {}
    for column in columns:
        own = values[column.name] = frame.read(column)
        if own.dtype != object:
            refuse_unusable(own[:, None], "X", (column.name,))
    return Rows(values, np.arange(len(frame)))


def _by_formula(
    frame: Frame, y: Floats | None, response: str, text: str, is_trusted: bool
) -> Coding:
    from odlasso._encoding import formula
    from odlasso._encoding.formula_terms import Terms, check_syntax
    from odlasso._encoding.harmless import refuse_harmful

    if has_left := check_syntax(text):
        response = text.partition("~")[0].strip()
        if y is not None and not (response.isidentifier() or response[0] == response[-1] == "`"):
            raise computed_response(response)
        response = response.strip("`")
    elif y is None:
        raise OdlassoError("give y, or name the response on the left of the formula")

    def others(taken: list[str]) -> list[str]:
        return [name for name in frame.names if name not in taken]

    names = frame.names if y is None else tuple(dict.fromkeys([*frame.names, response]))
    terms = Terms(text, None if has_left else response, names, others, _unsaid)
    if not is_trusted:
        refuse_harmful(terms)
    given = {} if y is None else {response: y}
    columns = [
        _response(frame, name)
        if name == terms.plain_response
        else _column(frame, name, in_arithmetic=terms.computes_with(name))
        for name in terms.columns.values()
        if name not in given
    ]
    rows = rows_of(frame, columns)
    columns[:0] = [Column(name, "number") for name in given]
    sample = OneWindow(Rows(given | rows.columns, rows.lines))
    coding = formula.learn(sample, columns, terms, _unsaid, lambda *_: None)
    assert coding.formula
    return msgspec.structs.replace(
        coding, formula=msgspec.structs.replace(coding.formula, trims=False)
    )


def computed_response(name: str) -> OdlassoError:
    return OdlassoError(
        f"the formula computes its response, {name}, from X; put that column in X, and leave out y"
    )


def _column(frame: Frame, name: str, *, in_arithmetic: bool = False) -> Column:
    kind = frame.kind(name)
    if kind == "other":
        raise OdlassoError(
            f"the column {name!r} is of the type {frame.type_of(name)}; make it numbers or a "
            "category, or leave it out"
        )
    if kind in ("number", "boolean"):
        return Column(name, "boolean" if kind == "boolean" else "number")
    seen = set(frame.read(column := Column(name, "label", text=True)).tolist())
    if in_arithmetic and all(map(_is_numeral, seen)):
        return Column(name, "number")
    if kind == "text" and (numerals := sum(map(_is_numeral, seen))) > _FEW_LEVELS:
        words = sorted(text for text in seen if not _is_numeral(text))
        if numerals > len(words):
            raise OdlassoError(
                f"the column {name!r} holds numbers but also {listing(words)}; mend those, or give "
                "it a categorical type"
            )
    if kind == "text" and len(seen) > max(_FEW_LEVELS, 0.9 * len(frame)):
        raise OdlassoError(
            f"the column {name!r} differs in nearly every row, like an identifier; leave it out, "
            "or give it a categorical type"
        )
    plain.refuse_many_levels(name, len(seen))
    return column


def _response(frame: Frame, name: str) -> Column:
    if frame.kind(name) not in ("category", "text"):
        return _column(frame, name)
    seen = set(frame.read(Column(name, "label")).tolist())
    if all(map(_is_numeral, seen)):
        return Column(name, "number")
    # Nothing would tell the caller which of two other labels had become the event.
    if not (labels := outcome_labels(seen)) or not is_yes_and_no(labels):
        raise OdlassoError(
            f"the response {name!r} holds {listing(sorted(seen), most=3)}, not numbers or yes and "
            f"no; say which is the event, as in I({name} == {max(seen)[:40]!r})"
        )
    return Column(name, "boolean", labels=labels)


def _levels(frame: Frame, column: Column) -> list[str]:
    """Those that have rows. The first is the reference."""
    seen = set(frame.read(column).tolist())
    declared = [level for level in frame.declared_levels(column.name) if level in seen]
    return list(dict.fromkeys([*declared, *plain.in_order(seen)]))


def _is_numeral(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _unsaid(note: str) -> None:
    """The notes are for the command line. What they tell of here is an error or a warning."""
