"""The coding of a model whose first window is a table. Its types say what the columns are."""

import math

from odlasso._arrays import Floats
from odlasso._columns.cells import Missing, is_numeral
from odlasso._columns.column import Column
from odlasso._columns.profile import Profile
from odlasso._columns.rows import OneWindow, Rows
from odlasso._columns.settings import ColumnSettings
from odlasso._encoding.coding import Coding
from odlasso._encoding.column_types import Route
from odlasso._encoding.design import Design, Survey
from odlasso._encoding.selection import Named
from odlasso._errors import OdlassoError
from odlasso._sources.frames.frame import Frame


def learnt(
    frame: Frame, y: Floats | None, y_name: object, settings: ColumnSettings, is_trusted: bool
) -> Coding:
    """Without ``y``, the response is on the formula's left."""
    response, is_on_left = _response(frame, y is not None, y_name, settings.formula)
    given = {} if y is None else {response: y}
    profiles = _Profiles(frame)
    for name in given:
        profiles[name] = _of_numbers(name, len(frame))
    survey = Survey(Route.FRAME, [*dict.fromkeys([*frame.names, *given])], profiles, len(frame))
    design = Design(survey, settings, Named(None if is_on_left else response), _unsaid)
    if design.terms and not is_trusted:
        from odlasso._encoding.formula.allowlist import refuse_unlisted

        refuse_unlisted(design.terms)
    rows = frame.rows([column for column in design.columns if column.name not in given])
    return design.coding(OneWindow(Rows(given | rows.columns, rows.lines)), _unsaid)


def computed_response(name: str) -> OdlassoError:
    return OdlassoError(
        f"the formula computes its response, {name}, from X; put that column in X, and leave out y"
    )


def _response(frame: Frame, has_y: bool, y_name: object, formula: str | None) -> tuple[str, bool]:
    """Its name, and whether the formula has it."""
    if formula:
        from odlasso._encoding.formula.terms import check_syntax

        if check_syntax(formula):
            left = formula.partition("~")[0].strip()
            if has_y and not (left.isidentifier() or left[0] == left[-1] == "`"):
                raise computed_response(left)
            return left.strip("`"), True
        if not has_y:
            raise OdlassoError("give y, or name the response on the left of the formula")
    name = y_name if isinstance(y_name, str) and y_name else "y"
    while name in frame.names:
        name = f"({name})"
    return name, False


class _Profiles(dict[str, Profile]):
    """Each is made when it is asked for, since a column that is not used may hold anything."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame

    def __missing__(self, name: str) -> Profile:
        frame, kind = self._frame, self._frame.kind(name)
        if kind == "other":
            raise OdlassoError(
                f"the column {name!r} is of the type {frame.type_of(name)}; make it numbers or a "
                "category, or leave it out"
            )
        if kind == "boolean":
            profile = Profile(name, booleans=len(frame))
        elif kind == "number":
            profile = _of_numbers(name, len(frame))
            if frame.loses_digits(name):
                profile.declared, profile.is_text = "numerals", True
        else:
            profile = Profile(name, "text", tuple(frame.declared_levels(name)), math.inf)
            labels = frame.read(Column(name, "label")).tolist()
            profile.is_text = True
            profile.add_each(labels, range(len(labels)), Missing(()).in_text())
            if kind == "category":
                profile.declared = "codes" if all(map(is_numeral, set(labels))) else "category"
        return self.setdefault(name, profile)


def _of_numbers(name: str, count: int) -> Profile:
    profile = Profile(name)
    profile.units[""] = count
    return profile


def _unsaid(note: str) -> None:
    """The notes are for the command line. What they tell of here is an error or a warning."""
