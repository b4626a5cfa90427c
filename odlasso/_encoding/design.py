"""The one road from a source's columns to a coding: choose them, type them, and learn from rows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import msgspec

from odlasso._columns.cells import Missing
from odlasso._columns.feedback import Note, Progress
from odlasso._columns.names import folded
from odlasso._columns.profile import Profile
from odlasso._columns.readings import Conventions, settle_text
from odlasso._columns.rows import Sample
from odlasso._columns.settings import ColumnSettings
from odlasso._encoding import plain
from odlasso._encoding.coding import Coding
from odlasso._encoding.column_types import ColumnTypes, Route
from odlasso._encoding.selection import Named, predictors
from odlasso._errors import listing

if TYPE_CHECKING:
    from odlasso._encoding.formula.terms import Terms


@dataclass(frozen=True)
class Survey:
    """What a source has seen of its columns. Only the profiles that are needed are looked up.

    ``conventions`` are those of a whole file.
    """

    route: Route
    names: Sequence[str]
    profiles: Mapping[str, Profile]
    n_rows: int
    conventions: Conventions | None = None


class Design:
    """``columns`` are those that the source is to read. The first is the response's."""

    def __init__(self, survey: Survey, settings: ColumnSettings, named: Named, note: Note) -> None:
        self._survey, self._settings, self._named, self._note = survey, settings, named, note
        for name in named.categorical:
            settle_text(survey.profiles[name])
        self.terms: Terms | None = None
        if settings.formula:
            from odlasso._encoding.formula import terms

            self.terms = terms.Terms(
                settings.formula, named.target, survey.names, self._others, note
            )
            names = list(self.terms.columns.values())
            named.refuse_dropped(names)
        else:
            assert named.target is not None
            names = [named.target, *self._others([named.target])]
        profiles = [survey.profiles[name] for name in names]
        conventions = survey.conventions or Conventions.of(profiles, None, None)
        missing = Missing(settings.na_values)
        types = ColumnTypes(survey.route, named, self.terms, missing, conventions, note)
        self.columns = [types.column(profile) for profile in profiles]
        if survey.route is Route.EVENTS:
            spellings = Counter(map(folded, survey.names))
            self.columns = [
                msgspec.structs.replace(column, exact=spellings[folded(column.name)] > 1)
                for column in self.columns
            ]

    @property
    def response_columns(self) -> list[str]:
        return self.terms.response_columns if self.terms else [self.columns[0].name]

    def coding(self, sample: Sample, note: Note, progress: Progress = lambda *_: None) -> Coding:
        replace, is_file = msgspec.structs.replace, self._survey.route is Route.FILE
        # Events that follow a file need not share its decimal mark.
        columns = [replace(of, decimal=None) for of in self.columns] if is_file else self.columns
        if self.terms:
            from odlasso._encoding import formula_coding

            coding = formula_coding.learn(
                sample, columns, self.terms, note, progress, trims=is_file
            )
        else:
            orders = {of.name: self._survey.profiles[of.name].levels for of in columns}
            coding = plain.learn(sample, columns, orders, note)
        return replace(coding, roles=self._named.model_roles, na_values=self._settings.na_values)

    def _others(self, response: list[str]) -> list[str]:
        """The columns that are features unless a formula names its own."""
        survey, named = self._survey, self._named
        taken = {*response, *named.drop, named.key, *named.roles.values()}
        names = [name for name in survey.names if name not in taken]
        if survey.route is Route.FRAME:
            return names
        profiles = [of for name in names if (of := survey.profiles[name]).declared != "connector"]
        filled = {of.name: of.present + of.placeholders for of in profiles}
        if survey.route is Route.FILE:
            # One category makes no feature, and it can cost no row if none lacks it.
            whole = {name for name, count in filled.items() if count == survey.n_rows}
            return predictors(profiles, named, self._note, () if self._settings.formula else whole)
        # Or every event without it would be a dead letter.
        usual = {name for name, count in filled.items() if 2 * count > survey.n_rows}
        if rare := [of.name for of in profiles if of.name not in usual and of.present]:
            self._note(f"Left out {listing(rare, most=20)}: missing in half of the events or more.")
        return predictors([of for of in profiles if of.name in usual], named, self._note, usual)
