"""The coding of a model whose first window is a table. Its types say what the columns are."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

from odlasso._arrays import Floats
from odlasso._columns.cells import Missing, is_numeral
from odlasso._columns.column import Column
from odlasso._columns.names import column_in
from odlasso._columns.profile import Profile
from odlasso._columns.rows import OneWindow, Rows
from odlasso._columns.settings import ColumnSettings
from odlasso._encoding import first_values
from odlasso._encoding.coding import Coding
from odlasso._encoding.column_types import Route
from odlasso._encoding.design import Design, Survey
from odlasso._encoding.selection import Named
from odlasso._errors import OdlassoError
from odlasso._sources.frames.frame import Frame, missing_value

# So many rows show whether a column that is not used holds ids.
_GLANCE_ROWS = 500

Orders = dict[str, tuple[str, ...]]


def learnt(
    frame: Frame, y: Floats | None, y_name: object, settings: ColumnSettings, is_trusted: bool
) -> Coding:
    """Without ``y``, the response is on the formula's left."""
    response, is_on_left = _response(frame, y is not None, y_name, settings.formula)
    given = {} if y is None else {response: y}
    profiles = _Profiles(frame, keeps_gaps=settings.missing is not None)
    for name in given:
        profiles[name] = _of_numbers(name, len(frame))
    names = [*dict.fromkeys([*frame.names, *given])]
    survey = Survey(Route.FRAME, names, profiles, len(frame), unused=profiles.at_a_glance)
    referred = [frame.find(column_in(name)) for name in settings.reference]
    named = Named(
        None if is_on_left else response,
        with_reference=referred,
        treatment=settings.treatment and frame.find(column_in(settings.treatment)),
        segments=[frame.find(column_in(name)) for name in settings.segments],
        absorbed=tuple(tuple(map(frame.find, names)) for names in settings.absorbed),
        sparse=[*dict.fromkeys(map(frame.find, settings.sparse_controls))],
    )
    design = Design(survey, settings, named, _unsaid)
    if design.terms and not is_trusted:
        from odlasso._encoding.formula.allowlist import refuse_unlisted

        refuse_unlisted(design.terms)
    columns = [column for column in design.columns if column.name not in given]
    rows = frame.rows(columns, optional=design.optional_columns)
    return design.coding(OneWindow(Rows(given | rows.columns, rows.lines)), _unsaid)


def with_first_types(
    coding: Coding, frame: Frame, settings: ColumnSettings
) -> tuple[Coding, Orders]:
    """With a type for each column that had only gaps and now has values."""
    known = _Profiles(frame, keeps_gaps=True)
    unknown = [column.name for column in coding.columns if column.kind == "unknown"]
    profiles = {name: replace(known[frame.find(name)], name=name) for name in unknown}
    orders = {name: profile.levels for name, profile in profiles.items()}
    return first_values.typed(coding, profiles, settings, Route.FRAME, _unsaid), orders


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

    def __init__(self, frame: Frame, *, keeps_gaps: bool) -> None:
        self._frame, self._keeps_gaps = frame, keeps_gaps

    def __missing__(self, name: str) -> Profile:
        frame, kind = self._frame, self._frame.kind(name)
        if kind == "other":
            raise OdlassoError(
                f"the column {name!r} is of the type {frame.type_of(name)}; make it numbers or a "
                "category, or leave it out"
            )
        if kind == "boolean":
            profile = Profile(name, booleans=frame.n_present(name))
        elif kind == "number":
            profile = _of_numbers(name, frame.n_present(name))
            if frame.loses_digits(name):
                profile.declared, profile.is_text = "numerals", True
        else:
            profile = Profile(
                name, "text", tuple(frame.declared_levels(name)), most_distinct=math.inf
            )
            labels = frame.read(Column(name, "label")).tolist()
            profile.is_text = True
            profile.add_each(labels, range(len(labels)), Missing(()).in_text())
            if kind == "category":
                profile.declared = "codes" if all(map(is_numeral, profile.distinct)) else "category"
        if not (profile.present or profile.placeholders or self._keeps_gaps):
            raise missing_value(name, 0)
        return self.setdefault(name, profile)

    def at_a_glance(self, names: list[str]) -> Iterator[Profile]:
        first = _Profiles(self._frame.head(_GLANCE_ROWS), keeps_gaps=True)
        for name in filter(self._frame.names.__contains__, names):
            # Such a column may hold any object, and must not fail the window.
            with contextlib.suppress(ValueError, TypeError, ArithmeticError):
                yield first[name]


def _of_numbers(name: str, count: int) -> Profile:
    profile = Profile(name)
    profile.units[""] = count
    return profile


def _unsaid(note: str) -> None:
    """The notes are for the command line. What they tell of here is an error or a warning."""
