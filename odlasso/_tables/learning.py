"""The coding of a model whose first window is a table. Its types say what the columns are."""

from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from odlasso._data.answers import is_yes_and_no, outcome_labels
from odlasso._data.batch import Floats
from odlasso._data.inputs import refuse_unusable
from odlasso._encoding import plain
from odlasso._encoding.cells import Missing, is_value
from odlasso._encoding.coding import Coding, Column
from odlasso._encoding.names import refuse_shared
from odlasso._encoding.readings import Labels
from odlasso._encoding.rows import OneWindow, Rows
from odlasso._errors import OdlassoError, listing
from odlasso._tables.frames import Frame, missing_value

if TYPE_CHECKING:
    from odlasso._encoding.formula_terms import Terms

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


def rows_of(frame: Frame, columns: list[Column], na_values: tuple[str, ...] = ()) -> Rows:
    refuse_shared({column.name: frame.find(column.name) for column in columns})
    values, missing = dict[str, NDArray[Any]](), Missing(na_values).in_text()
    for column in columns:
        own = values[column.name] = frame.read(column)
        if own.dtype != object:
            refuse_unusable(own[:, None], "X", (column.name,))
        if na_values and (gaps := Labels(missing)(own) == "").any():
            raise missing_value(column.name, int(gaps.argmax()))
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
        _response(frame, name) if name == terms.plain_response else _in_formula(frame, name, terms)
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


def _in_formula(frame: Frame, name: str, terms: "Terms") -> Column:
    kind, as_text = frame.kind(name), Column(name, "label", text=True)
    if kind == "category" and all(map(_is_numeral, set(frame.read(as_text).tolist()))):
        return Column(name, "number") if terms.takes_numbers_of(name) else _column(frame, name)
    if kind == "category" and terms.ranks(name):
        raise OdlassoError(
            f"the formula would compare the levels of {name!r} by the alphabet; list those that "
            f"you mean, as in I({name}.isin([...]))"
        )
    is_factor = name in terms.as_factors and not terms.computes_with(name)
    if is_factor and kind != "other" and frame.loses_digits(name):
        return as_text
    return _column(frame, name)


def _column(frame: Frame, name: str) -> Column:
    kind = frame.kind(name)
    if kind == "other":
        raise OdlassoError(
            f"the column {name!r} is of the type {frame.type_of(name)}; make it numbers or a "
            "category, or leave it out"
        )
    if kind in ("number", "boolean"):
        return Column(name, "boolean" if kind == "boolean" else "number")
    seen = set(frame.read(column := Column(name, "label", text=True)).tolist())
    if kind == "text" and sum(map(is_value, seen)) > max(_FEW_LEVELS, len(seen) / 2):
        odd = sorted(text for text in seen if not _is_numeral(text))
        raise OdlassoError(
            f"the column {name!r} holds numbers or dates as text, such as {listing(odd, most=3)}; "
            "make them numbers, or give it a categorical type"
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
        return "_" not in text and bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _unsaid(note: str) -> None:
    """The notes are for the command line. What they tell of here is an error or a warning."""
